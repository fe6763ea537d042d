"""MSCONS and SDAT, written here from their public descriptions."""

import datetime as dt

import pytest

from tallywatt.data.meters.folder import read_exports
from tallywatt.data.meters.members import gather_members
from tallywatt.data.meters.reader import read_export
from tallywatt.data.meters.summary import summarise
from tallywatt.errors import InputError
from tallywatt.io.choices import MeterChoices

START = dt.datetime(2025, 10, 26, 0, 30)  # in UTC, half an hour before the clocks go back
QUARTER = dt.timedelta(minutes=15)


@pytest.fixture
def read(tmp_path):
    def read(text, **choices):
        (tmp_path / "m").write_text(text, "utf-8")
        return summarise(read_export(tmp_path / "m", MeterChoices(**choices)), None)

    return read


def found(summary):
    return [(c["allocation"] or c["direction"], c["meter"], c["total_kwh"]) for c in summary["channels"]]


def series(code, *values):
    text = f"LIN+1'PIA+5+{code.replace(':', '?:')}:SRW'"
    for n, value in enumerate(values):
        since, until = (f"{START + QUARTER * step:%Y%m%d%H%M}?+00" for step in (n, n + 1))
        text += (
            f"QTY+{value if ':' in str(value) else f'220:{value}'}'DTM+163:{since}:303'DTM+164:{until}:303'"
        )
    return text


def message(body, point="DE1", issued="202510270800", function=9):
    text = f"UNH+1+MSCONS:D:04B:UN:2.4c'BGM+7+A?'1+{function}'DTM+137:{issued}?+00:303'LOC+172+{point}'{body}"
    return f"{text}UNT+{text.count(chr(39))}+1'"


def interchange(*messages):
    return f"UNA:+.? 'UNB+UNOC:3+1:500+2:500+251027:0800+1'{''.join(messages)}UNZ+{len(messages)}+1'"


BOTH = interchange(
    message(
        series("1-1:1.29.0", 0.5, "67:0.25", "20:9", 1) + series("1-1:2.29.0", 0, 2) + series("1-1:3.29.0", 7)
    )
)


@pytest.mark.parametrize(
    "text",
    [
        BOTH,
        BOTH[9:],
        BOTH.replace("'D", "'\r\nD"),
        BOTH.replace("+", "|").replace("?|", "+").replace(":0.", ":0,"),
    ],
)
def test_mscons_gives_each_direction_through_the_clock_change(read, text):
    summary = read(text)
    assert (summary["format"], found(summary)) == ("MSCONS", [("import", "DE1", 1.75), ("export", "DE1", 2)])
    first = summary["channels"][0]
    assert (first["start"], first["end"], first["blank"]) == (
        "2025-10-26T02:30:00+02:00",
        "2025-10-26T02:30:00+01:00",
        1,
    )
    assert "UNT counts" not in " ".join(summary["conclusions"])


@pytest.mark.parametrize(
    ("messages", "expected"),
    [
        ([message(series("1-1:1.5.0", "220:4:KWT", "220:2:KWT"))], 1.5),
        ([message(series("1-1:1.29.0", 1, 0.5) + series("1-1:1.5.0", 4, 2))], 1.5),
        ([message(series("1-1:1.29.0", 3), issued="202511010800"), message(series("1-1:1.29.0", 1, 2))], 5),
        ([message(series("1-1:1.29.0", 1)), message(series("1-1:1.29.0", 7), function=1)], 1),
        (
            [
                message(
                    "DTM+163:202510260000?+02:303'DTM+672:15:806'LIN+1'PIA+5+1-1?:1.29.0'QTY+220:1'QTY+220:2'"
                )
            ],
            3,
        ),
        (
            [
                message(f"LIN+1'PIA+5+1-1?:1.8.{tariff}'QTY+220:{count}'DTM+7:2025{month}010000?+00:303'")
                for tariff, month, count in ((1, 10, 500), (2, 10, 80), (1, 11, 620), (2, 11, 110))
            ],
            150,
        ),
    ],
)
def test_mscons_counts_power_versions_and_running_counts_once(read, messages, expected):
    assert [each for each in found(read(interchange(*messages))) if each[0] != "other"] == [
        ("import", "DE1", expected)
    ]


def test_an_austrian_community_keeps_its_allocation_apart(read):
    consumer = (
        series("1-1:1.9.0 G.01", "46:2:KWH") + series("1-1:2.9.0 G.02", 3) + series("1-1:2.9.0 G.03", 2)
    )
    plant = series("1-1:2.9.0 G.01", 3) + series("1-1:2.9.0 P.01", 1)
    assert found(read(interchange(message(consumer, "::87:AT1"), message(plant, "::87:AT2")))) == [
        *(("import", "AT1", 2), ("other", "AT1", 3), ("allocated", "AT1", 2)),
        *(("export", "AT2", 3), ("surplus", "AT2", 1)),
    ]


def sdat(*blocks, status=9, created="2025-10-27T08:00:00Z"):
    def block(point, product, *volumes):
        observations = "".join(
            f"<r:Observation><r:Position><r:Sequence>{n}</r:Sequence></r:Position><r:Volume>{volume}</r:Volume>"
            "</r:Observation>"
            for n, volume in enumerate(volumes, 1)
            if volume is not None
        )
        return (
            "<r:MeteringData><r:Interval><r:StartDateTime>2025-10-26T00:30:00Z</r:StartDateTime><r:EndDateTime>"
            "2025-10-26T01:15:00Z</r:EndDateTime></r:Interval><r:Resolution><r:Resolution>15</r:Resolution>"
            f"<r:Unit>MIN</r:Unit></r:Resolution><r:{point}MeteringPoint><r:VSENationalID>CH1</r:VSENationalID>"
            f"</r:{point}MeteringPoint><r:Product><r:ID><r:ebIXCode>{product}</r:ebIXCode></r:ID><r:MeasureUnit>KWH"
            f"</r:MeasureUnit></r:Product>{observations}</r:MeteringData>"
        )

    head = f"<r:InstanceDocument><r:Creation>{created}</r:Creation><r:Status>{status}</r:Status>"
    head += "</r:InstanceDocument>"
    body = "".join(block(*each) for each in blocks)
    return (
        f'<r:ValidatedMeteredData_16 xmlns:r="http://www.strom.ch">{head}{body}</r:ValidatedMeteredData_16>'
    )


ENERGY, LOCAL, RESIDUAL = 8716867000030, 2404050010123, 2404050010124


def test_sdat_places_values_by_their_position(read):
    summary = read(sdat(("Consumption", ENERGY, 1, None, 2), ("Production", ENERGY, 0.5)))
    assert (summary["format"], found(summary)) == ("SDAT-CH", [("import", "CH1", 3), ("export", "CH1", 0.5)])
    assert summary["channels"][0]["gaps"] == [
        {"start": "2025-10-26T02:45:00+02:00", "end": "2025-10-26T02:00:00+01:00"}
    ]


@pytest.mark.parametrize("whole", [[], [("Consumption", ENERGY, 3)]])
def test_a_swiss_community_counts_its_local_and_residual_energy_once(read, whole):
    summary = read(sdat(("Consumption", LOCAL, 1), ("Consumption", RESIDUAL, 2), *whole))
    assert found(summary) == [("allocated", "CH1", 1), ("other", "CH1", 2), ("import", "CH1", 3)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (BOTH[:-60], "cut short"),
        (BOTH.replace("220:0.5", "220:x"), 'segment 8 .* "x" is no number'),
        (BOTH.replace("202510260045", "202513260045"), "month must be"),
        (BOTH.replace("MSCONS", "UTILMD"), "not MSCONS"),
        (interchange(message("LIN+1'PIA+5+1-1?:1.29.0'QTY+220:1'")), "no period"),
        (interchange(message(series("own code", "220:1:KWH"))), '--column "own code=import"'),
        (interchange(message(series("7-20:99.33.17", 1))), "no readings of electric energy"),
        (sdat(("Consumption", ENERGY, 1, 1, 1, 1)), "position 4, outside"),
        (sdat(("Exchange", ENERGY, 1)), "which way"),
        (sdat(("Consumption", ENERGY, 1), status=1), "no readings"),
    ],
    ids=lambda value: value[-20:],
)
def test_an_unusable_message_is_refused_with_its_cause(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


@pytest.mark.parametrize(
    "written",
    [
        lambda day, kwh: interchange(message(series("1-1:1.29.0", kwh), issued=f"202510{day}0800")),
        lambda day, kwh: sdat(("Consumption", ENERGY, kwh), created=f"2025-10-{day}T08:00:00Z"),
    ],
    ids=["MSCONS", "SDAT"],
)
def test_a_correction_in_a_file_of_its_own_counts_whatever_the_files_are_called(tmp_path, written):
    (tmp_path / "correction.txt").write_text(written(29, 2))
    (tmp_path / "original.txt").write_text(written(27, 9))
    (member,), _ = gather_members(read_exports([tmp_path], MeterChoices(), ()).exports)
    assert [channel.kwh.tolist() for channel in member.channels] == [[2]]
