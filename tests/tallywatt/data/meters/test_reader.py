import csv
import datetime as dt
import zipfile

import openpyxl
import pytest

from tallywatt.data.meters.reader import read_export
from tallywatt.data.meters.summary import summarise
from tallywatt.errors import InputError
from tallywatt.io import sheet
from tallywatt.io.choices import MeterChoices


@pytest.fixture
def read(tmp_path):
    def read(text, name="m.csv", fill=None, **choices):
        if text is not None:
            (tmp_path / name).write_text(text, encoding="utf-8")
        return summarise(read_export(tmp_path / name, MeterChoices(**choices)), fill)

    return read


def totals(summary):
    return {channel["name"]: channel["total_kwh"] for channel in summary["channels"]}


def said(summary):
    return " ".join(summary["conclusions"])


def hourly(header, *rows):
    return "\n".join([header, *(f"2025-06-21 {hour:02}:00,{row}" for hour, row in enumerate(rows))])


def nem12_day(date, value, quality="A", updated=""):
    return f"300,{date},{','.join([str(value)] * 48)},{quality},,,{updated},\n"


def green_button(*kinds, start=1750456800, offset_s=7200):
    """Each kind is the flow, unit code, power of ten and hourly values of one MeterReading."""
    entries = [f"<content><e:LocalTimeParameters><e:tzOffset>{offset_s}</e:tzOffset></e:LocalTimeParameters>"]
    for n, (flow, uom, power, _) in enumerate(kinds):
        entries += [
            f'<link rel="self" href="/RT/{n}"/><content><e:ReadingType><e:flowDirection>{flow}'
            f"</e:flowDirection><e:uom>{uom}</e:uom><e:powerOfTenMultiplier>{power}</e:powerOfTenMultiplier>"
            "</e:ReadingType>",
            f'<link rel="self" href="/MR/{n}"/><link rel="related" href="/RT/{n}"/>'
            "<content><e:MeterReading/>",
        ]
    for n, (*_, values) in enumerate(kinds):
        readings = "".join(
            f"<e:IntervalReading><e:timePeriod><e:duration>3600</e:duration><e:start>{start + 3600 * hour}"
            f"</e:start></e:timePeriod><e:value>{value}</e:value></e:IntervalReading>"
            for hour, value in enumerate(values)
        )
        link = f'<link rel="self" href="/MR/{n}/IntervalBlock/1"/>'
        entries.append(f"{link}<content><e:IntervalBlock>{readings}</e:IntervalBlock>")
    body = "".join(f"<entry>{entry}</content></entry>" for entry in entries)
    return f'<feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi">{body}</feed>'


LAYOUTS = {
    "Octopus Energy": (
        "Consumption (kWh), Start, End\n0.25, 2025-10-26T01:30:00+01:00, 2025-10-26T01:00:00+00:00\n"
        "0.5, 2025-10-26T01:00:00+00:00, 2025-10-26T01:30:00+00:00\n",
        {"import": 0.75},
        ("2025-10-26T01:30:00+01:00", "2025-10-26T01:30:00+00:00"),
    ),
    "Fluvius": (
        "Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);EAN-code;Register;Volume;Eenheid\n"
        '01-02-2025;06:45:00;01-02-2025;07:00:00;="54";Afname Nacht;0,125;kWh\n'
        '01-02-2025;06:45:00;01-02-2025;07:00:00;="54";Injectie Nacht;0,000;kWh\n'
        '01-02-2025;07:00:00;01-02-2025;07:15:00;="54";Afname Dag;1,250;kWh\n'
        '01-02-2025;07:00:00;01-02-2025;07:15:00;="54";Injectie Dag;0,500;kWh\n'
        '01-02-2025;07:00:00;01-02-2025;07:15:00;="54";Afname Dag;9,000;m³\n',
        {"import": 1.375, "export": 0.5},
        ("2025-02-01T06:45:00+01:00", "2025-02-01T07:15:00+01:00"),
    ),
    "Enedis": (
        "Identifiant PRM;Date de début;Date de fin;Grandeur métier;Unité;Horodate;Valeur;Pas;Indice\n"
        "07;2025-06-01 00:00:00;2025-07-01 00:00:00;PROD;W;2025-06-21 12:30:00;1000;PT30M;0\n"
        "07;2025-06-01 00:00:00;2025-07-01 00:00:00;PROD;W;2025-06-21 13:00:00;500;PT30M;0\n",
        {"export": 0.75},
        ("2025-06-21T12:00:00+02:00", "2025-06-21T13:00:00+02:00"),
    ),
    "ESB Networks": (
        "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time\n"
        "1,88,2.0,Active Import Interval (kW),02-01-2025 00:00\n"
        "1,88,0.5,Active Export Interval (kW),02-01-2025 00:00\n"
        "1,77,0.0,Active Export Interval (kW),01-01-2025 23:30\n"
        "1,77,1.0,Active Import Interval (kW),01-01-2025 23:30\n",
        {"import": 1.5, "export": 0.25},
        ("2025-01-01T23:00:00+00:00", "2025-01-02T00:00:00+00:00"),
    ),
    "Netz NÖ": (
        "\ufeffMesszeitpunkt;Gemessener Verbrauch (kWh);Ersatzwert;\n"
        "30.03.2025 01:45;1,010;;\n30.03.2025 03:00;1,020;;\n30.03.2025 03:15;1,030;;\n",
        {"import": 3.06},
        ("2025-03-30T01:30:00+01:00", "2025-03-30T03:15:00+02:00"),
    ),
    "Green Button CSV": (
        "\nName,SOMEONE\nAccount Number,5\n\n"
        "TYPE,DATE,START TIME,END TIME,IMPORT (kWh),EXPORT (kWh),COST,NOTES\n"
        "Electric usage,6/3/25,23:30,23:44,0.2,0,$0.09\nElectric usage,6/3/25,23:45,23:59,0.3,1,-$0.09\n",
        {"import": 0.5, "export": 1},
        ("2025-06-03T23:30:00+00:00", "2025-06-04T00:00:00+00:00"),
    ),
    "NEM12": (
        "100,NEM12,202506230000,A,B\n200,N1,E1B1Q1,1,E1,,S,Wh,30,\n"
        + nem12_day(20250621, 500)
        + "200,N1,E1B1Q1,2,B1,,S,KWH,30,\n"
        + nem12_day(20250621, ".25")
        + "200,N1,E1B1Q1,3,Q1,,S,kVArh,30,\n"
        + nem12_day(20250621, 9)
        + "900\n",
        {"import N1 E1": 24, "export N1 B1": 12},
        ("2025-06-21T00:00:00+10:00", "2025-06-22T00:00:00+10:00"),
    ),
    "Green Button XML": (
        green_button((1, 72, 0, [250, 500]), (19, 72, -3, [0, 1_500_000]), (1, 169, 0, [7, 7])),
        {"import": 0.75, "export": 1.5},
        ("2025-06-21T00:00:00+02:00", "2025-06-21T02:00:00+02:00"),
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_its_totals_at_the_right_times(read, layout):
    text, expected, span = LAYOUTS[layout]
    summary = read(text)
    assert (summary["format"], totals(summary)) == (layout, expected)
    for channel in summary["channels"]:
        assert (channel["start"], channel["end"], channel["gaps"]) == (*span, [])
        assert channel["name"].startswith(channel["direction"])


def test_a_community_report_names_its_members_and_counts_no_energy_twice(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Zeitraum von", dt.datetime(2025, 6, 21)])
    used, covered, fed = "Gesamtverbrauch [KWH]", "Eigendeckung Erzeugung [KWH]", "Gesamte Erzeugung [KWH]"
    rows = [
        ["MeteringpointID", "AT1", "MM", "AT1", "AT2", "AT3", "TOTAL"],
        ["Name", "Attic", None, "Attic", None, "Barn"],
        ["Period start", *[dt.datetime(2025, 6, 21)] * 6],
        ["Metering Interval", "QH", None, "QH", None, "QH"],
        ["Metercode", used, None, covered, "Keine Daten verfügbar", fed, used],
        ["Spaltensumme", 2, "L1", 0.5, 0, 4, 2],
        *([dt.datetime(2025, 6, 21, hour), 0.5, "L1", 0.125, None, 1, 0.5] for hour in range(4)),
    ]
    readings = book.create_sheet("Energiedaten")
    for row in rows:
        readings.append(row)
    book.save(tmp_path / "r.xlsx")
    summary = read(None, "r.xlsx")
    assert [(c["name"], c["direction"], c["member"], c["total_kwh"]) for c in summary["channels"]] == [
        ("import AT1", "import", "Attic", 2),
        ("covered by the community AT1", "other", "Attic", 0.5),
        ("export AT3", "export", "Barn", 4),
        ("import TOTAL", "other", "TOTAL", 2),
    ]
    assert 'no data: "AT2"' in said(summary)


@pytest.mark.parametrize(
    ("text", "flows"),
    [
        (hourly("Zeit,1-1:1.29.0 [kWh],1-1:2.29.0 [kWh],Blindenergie [kvarh]", "1,2,9", "1,2,9"), (2, 4)),
        (hourly("Datum,Bezug (kW),Bezug (kWh),Preis (ct/kWh)", "1,1,30", "2,2,30"), (3, 0)),
        (
            hourly("time,Consumption Wh,Production Wh,Import Wh,Export Wh", *["900,700,300,100"] * 2),
            (0.6, 0.2),
        ),
        (hourly("time,a kWh,b kWh,Total kWh", "1,2,3", "1,2,3"), (6, 0)),
        (hourly("time,Feed-in (kWh)", -1, 0, -2), (0, 3)),
        (hourly("time,Zählerstand (kWh)", 10, 11, 13.5), (3.5, 0)),
        (hourly("time,kWh", 7000, 7001, 7001.5, 7003, 7004), (4, 0)),
        (hourly("time,Usage (k Wh)", 1, 2), (3, 0)),
        (
            hourly("time,Import (kWh),Export (Wh),Contract", "1.5 kWh,250Wh,6 kW", "2,500 wh,6 kW"),
            (3.5, 0.75),
        ),
        (hourly("time,MPAN,Unit,value", "x1,kWh,1", "X1,KWH,2"), (3, 0)),
        (hourly("time,Register,kWh", *["Import,1"] * 3) + hourly("", "Verlust,5", "Verlust,5"), (3, 0)),
        ("Date from,Time,kWh\n45800,45829.0,1\n45800,45829.5,2", (3, 0)),
        (hourly("Identifiant;Unite\n1;W\nHorodate,Valeur".replace(";", ","), 1000, 500), (1.5, 0)),
        ("CUPS;Fecha;Hora;Consumo_kWh\nES1;21/06/2025;1;0,5\nES1;21/06/2025;2;0,25\n", (0.75, 0)),
        (
            "Usage in kWh\nCustomer,date," + ",".join(f"{hour % 24}:00" for hour in range(1, 25)) + "\n"
            "7,21/06/2025" + ",1" * 24 + "\n7,22/06/2025" + ",2" * 24,
            (72, 0),
        ),
    ],
)
def test_layouts_with_no_entry_of_their_own_are_read(read, text, flows):
    channels = read(text)["channels"]
    sums = [sum(c["total_kwh"] for c in channels if c["direction"] == way) for way in ("import", "export")]
    assert sums == pytest.approx(flows)
    assert not any(channel["gaps"] for channel in channels)
    assert len({channel["name"] for channel in channels}) == len(channels)


def test_meters_listed_row_by_row_are_kept_apart(read):
    text = hourly("time,Meter ID,kWh", "101,1", "101,1") + hourly("", "102,2", "102,2")
    assert [(c["member"], c["total_kwh"]) for c in read(text)["channels"]] == [("101", 2), ("102", 4)]


def test_stamps_from_one_step_after_midnight_to_midnight_mark_the_end(read):
    text = "Tag;Uhrzeit;kWh\n" + "".join(f"21.06.2025;{hour:02}:00;1\n" for hour in range(1, 25))
    assert read(text)["channels"][0]["start"] == "2025-06-21T00:00:00+00:00"
    assert read(text, stamps="start")["channels"][0]["start"] == "2025-06-21T01:00:00+00:00"


def test_a_repeated_hour_counts_twice_even_when_no_zone_is_given(read):
    text = "time,kWh\n" + "".join(f"2025-11-02 {h}:00,{kwh}\n" for h, kwh in [(0, 1), (1, 2), (1, 2), (2, 3)])
    summary = read(text)
    assert totals(summary) == {"import": 8}
    assert "America/New_York" in said(summary)
    with pytest.raises(InputError, match=r"line 3 and line 4 give different .* --timezone"):
        read(text.replace("00,2", "00,5", 1), timezone="Asia/Tokyo")


def test_readings_in_the_skipped_hour_are_kept_as_winter_time(read):
    summary = read(hourly("time,kWh", 1, 2, 3, 4).replace("06-21", "03-30"), timezone="Europe/Berlin")
    assert totals(summary) == {"import": 10}
    assert summary["channels"][0]["end"] == "2025-03-30T05:00:00+02:00"


@pytest.mark.parametrize(
    ("fill", "total", "filled"), [(None, 11, 0), ("zero", 11, 2), ("interpolate", 16, 2)]
)
def test_gaps_are_reported_and_filled_only_when_asked(read, fill, total, filled):
    text = hourly("time,kWh", 1, "", "gone", 4, 6).replace("2025-06-21 02:00,gone\n", "")
    (channel,) = read(text, fill=fill)["channels"]
    assert [channel[key] for key in ("total_kwh", "filled", "blank", "absent")] == [total, filled, 1, 1]
    assert channel["gaps"] == [{"start": "2025-06-21T01:00:00+00:00", "end": "2025-06-21T03:00:00+00:00"}]


def test_what_was_not_read_is_named(read):
    summary = read(hourly("time,kWh", 1, "#REF!", 2) + "\n2025-06-21 02:00,2\nTotal,3")
    assert totals(summary) == {"import": 3}
    for words in ('"#REF!" in line 3', 'Line 6 has "Total"', "counted once", "assumed to be import"):
        assert words in said(summary)


def test_choices_overrule_the_file(read):
    text = hourly("time,Import (kWh)", 100, 300)
    assert totals(read(text, unit="Wh")) == {"import": 0.4}
    assert totals(read(text, readings="cumulative")) == {"import": 200}
    assert read(text, direction="export")["channels"][0]["direction"] == "export"


def test_a_download_called_export_is_feed_in_only_if_it_ever_stops(read):
    assert totals(read(hourly("time,kWh", 0, 2), "export.csv")) == {"export": 2}
    assert totals(read(hourly("time,kWh", 1, 2), "export.csv")) == {"import": 3}


def test_nem12_takes_the_latest_version_of_a_day_and_null_readings_as_blank(read):
    text = "200,N1,E1,1,E1,,S,kWh,30,\n" + nem12_day(20250621, 2, updated=20250702000000)
    text += nem12_day(20250621, 1, updated=20250701000000) + nem12_day(20250622, 1, "V") + "400,1,8,N,,\n"
    summary = read(text)
    assert (totals(summary), summary["channels"][0]["blank"]) == ({"import N1 E1": 136}, 8)
    assert "may be cut short" in said(summary)


def test_nem12_saved_with_decimal_commas_keeps_its_values(read):
    text = ("200,N1,E1,1,E1,,S,kWh,30,\n" + nem12_day(20250621, 1.125)).replace(",", ";").replace(".", ",")
    assert totals(read(text)) == {"import N1 E1": 54}


def test_nem12_saved_with_a_point_after_every_number_keeps_its_values(read):
    text = "200.0,N1,E1,1,E1,,S,kWh,30.0,\n" + nem12_day("20250621.0", "2.0").replace("300,", "300.0,")
    assert totals(read(text)) == {"import N1 E1": 96}


def test_xml_is_read_in_the_encoding_that_it_declares(read, tmp_path):
    prolog = b'<?xml version="1.0" encoding="windows-1251"?><!-- \xcf\xe5\xea\xe0\xf0 -->'
    (tmp_path / "m.xml").write_bytes(prolog + green_button((1, 72, 0, [250])).encode())
    assert totals(read(None, "m.xml")) == {"import": 0.25}


def test_green_button_stamps_without_an_offset_are_placed_by_the_zone(read):
    text = green_button((1, 72, 0, [1, 2]), start=1750464000, offset_s=0)
    assert read(text, timezone="America/Los_Angeles")["channels"][0]["start"] == "2025-06-21T00:00:00-07:00"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (hourly("time,value", 1, 2), "nothing gives the unit .* --unit kWh"),
        (hourly("time,price (EUR/kWh)", 1, 2), "no column of energy"),
        ("time,kWh\n01/02/2025 00:00,1\n01/02/2025 01:00,1", "--date-order day-first"),
        (LAYOUTS["NEM12"][0].replace("500,", "", 1), "line 3 does not have 48 numbers"),
        (LAYOUTS["NEM12"][0].replace("Wh,30", "Wh,0", 1), "line 2 .* interval length"),
        (LAYOUTS["Green Button XML"][0][:-30], "not usable XML"),
        (green_button((1, 72, 0, ["x"])), '<value> holds "x"'),
        ('<!DOCTYPE feed [<!ENTITY a "aaaa">]><feed>&a;</feed>', "entities"),
        (hourly("time,Usage (kWh)", "1 kWh", "900 Wh"), 'line 2 has "1 kWh"'),
        (hourly("time,Usage (kWh)", "500 Wh", "900 Wh"), 'line 2 has "500 Wh"'),
        (hourly("time,Unit,value", "m3,1", "m3,2"), 'electric energy or power, but "m3"'),
        (LAYOUTS["NEM12"][0].replace("500,", "#REF!,", 1), 'line 3 has "#REF!"'),
        ("<feed>" * 41, "limit of 40 levels"),
        ("PK\x03\x04 cut short", "not a readable .xlsx"),
    ],
)
def test_an_unusable_export_is_refused_with_its_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_workbook_that_unpacks_out_of_all_proportion_is_refused(read, tmp_path):
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", b" " * (9 * 2**20))
    with pytest.raises(InputError, match="unpacks to more than"):
        read(None, "big.xlsx")


def test_a_workbook_with_entities_is_refused(read, tmp_path):
    openpyxl.Workbook().save(tmp_path / "plain.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "plain.xlsx") as plain,
        zipfile.ZipFile(tmp_path / "e.xlsx", "w") as archive,
    ):
        for name in plain.namelist():
            prolog = b'<!DOCTYPE x [<!ENTITY a "a">]>' if "sheet1" in name else b""
            archive.writestr(name, prolog + plain.read(name))
    with pytest.raises(InputError, match=r"not a readable \.xlsx"):
        read(None, "e.xlsx")


def test_a_table_at_the_limit_of_cells_is_read_and_one_row_more_is_refused(read, monkeypatch):
    monkeypatch.setattr(sheet, "MAX_CELLS", 6)
    assert totals(read(hourly("time,kWh", 1, 2))) == {"import": 3}
    with pytest.raises(InputError, match="over the limit"):
        read(hourly("time,kWh", 1, 2, 3))


def test_every_real_export_gives_its_known_totals(shared):
    folder = shared / "data/meters"
    expected = list(csv.DictReader((folder / "expected_totals.csv").read_text().splitlines()))
    files = {row["file"] for row in expected}
    assert files == {path.name for path in folder.iterdir()} - {"expected_totals.csv"}
    found = {
        (file, channel["name"]): channel
        for file in files
        for channel in summarise(read_export(folder / file, MeterChoices()), None)["channels"]
    }
    for row in expected:
        channel = found.pop((row["file"], row["channel"]))
        for key in ("interval_minutes", "intervals", "blank", "total_kwh"):
            assert channel[key] == pytest.approx(float(row[key]), abs=1e-9), (row, key)
        assert channel["absent"] == 0
    assert {channel["direction"] for channel in found.values()} == {"other"}
