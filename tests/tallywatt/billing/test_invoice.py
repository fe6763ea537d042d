import datetime as dt
import json
import re
import shutil
from decimal import Decimal
from html.parser import HTMLParser
from importlib.resources import files
from unittest.mock import patch
from xml.etree import ElementTree

import pypdfium2
import pytest
import xmlschema
import zxingcpp

from tallywatt.billing.invoicing.journal import Journal, read_journal
from tallywatt.billing.places import read_places
from tallywatt.billing.receipt import MonthReceipt
from tallywatt.io.stored import read_stored
from tests.paths import SAMPLES
from tests.tallywatt.billing.months import IBANS, ISSUER, KWH, MEMBERS, Community, text_of
from tests.tallywatt.commands import command, contents, rows_of

DATED = ("--date", "2024-07-03")


@pytest.fixture(scope="module")
def issued(tmp_path_factory):
    community = Community(tmp_path_factory.mktemp("issued"))
    ended = community.invoice("first", *DATED)
    assert ended.status == 0, ended.err
    return community, community.folder / "first", ended


@pytest.fixture
def unprinted():
    """Most of a run's time goes into PDFs and schemas, which other tests read."""
    with (
        patch("tallywatt.billing.invoice.pdf_of", return_value=b""),
        patch("tallywatt.billing.invoicing.sepa.try_valid_xml"),
    ):
        yield


def figures(folder):
    return [tuple(row.values())[:6] for row in rows_of(folder / "invoices.csv")]


def pdf_texts(folder):
    return [text_of(folder / row["file"]) for row in rows_of(folder / "invoices.csv")]


def test_each_side_of_a_member_gets_one_document_at_its_own_vat(issued):
    # 101.3 x 0.175 = 17.7275, and 20% of 17.73 is 3.546.
    assert figures(issued[1]) == [
        ("00001", "flat", "invoice", "17.73", "3.55", "21.28"),
        ("00002", "roof", "invoice", "5.83", "0.32", "6.15"),
        ("00003", "roof", "credit", "-15.84", "-0.87", "-16.71"),
        ("00004", "farm", "credit", "-7.72", "0.00", "-7.72"),
    ]


def test_a_pdf_reads_back_in_its_language_on_one_page(issued):
    expected = (
        [
            "Rechnung 00001",
            "21,28 €",
            "03.07.2024",
            "17.07.2024",
            "Juni 2024: 10,64 €",
            "M-1",
            "Ringstraße 4",
        ],
        ["Facture 00002", "6,15 €", "17 juil. 2024", "TVA à 5,5 %", "Taux réduit", "12, rue du Port"],
        ["Autofacturation 00003", "Vous recevez 16,71 €", "90,50 kWh"],
        ["Credit note (self-billing) 00004", "You receive €7.72", "Jul 3, 2024", "ATU12345678"],
    )
    for text, parts in zip(pdf_texts(issued[1]), expected, strict=True):
        assert [part for part in parts if part not in text] == []
    assert {len(pypdfium2.PdfDocument(path)) for path in issued[1].glob("*.pdf")} == {1}


def test_only_an_invoice_to_be_paid_by_transfer_has_a_code_and_a_scanner_reads_it(issued):
    pictures = [
        pypdfium2.PdfDocument(path)[0].render(2).to_pil() for path in issued[1].glob("*_0000[12].pdf")
    ]
    (code,) = (code for picture in pictures for code in zxingcpp.read_barcodes(picture, zxingcpp.QRCode))

    assert code.text.split("\n") == [
        *("BCD", "002", "1", "SCT", ""),
        *("Energiegemeinschaft Sonnenhang", "NL91ABNA0417164300", "EUR6.15", "", "", "00002"),
    ]


@pytest.mark.parametrize(
    ("file", "schema", "number", "amount", "iban"),
    [
        ("direct-debits.xml", "pain.008.001.08", "00001", "21.28", IBANS[0]),
        ("payouts.xml", "pain.001.001.09", "00003", "16.71", IBANS[2]),
    ],
)
def test_a_bank_file_passes_its_schema_and_holds_the_invoices_sums(
    issued, file, schema, number, amount, iban
):
    xmlschema.validate(issued[1] / file, str(files("sepaxml") / "schemas" / f"{schema}.xsd"))
    root = ElementTree.parse(issued[1] / file)

    def texts(tag):
        return [element.text for element in root.iterfind(f".//{{*}}{tag}")]

    assert (texts("EndToEndId"), texts("InstdAmt"), texts("CtrlSum")) == ([number], [amount], [amount] * 2)
    assert set(texts("IBAN")) == {iban, "NL91ABNA0417164300"}
    assert texts("ReqdColltnDt") + texts("Dt") == ["2024-07-17"]


def test_the_administrator_is_told_who_is_in_no_bank_file_and_why(issued):
    assert 'a direct debit needs a mandate: "roof"' in issued[2].out


def test_a_member_s_files_hold_nothing_of_another_and_the_market_no_personal_detail(issued):
    community, folder, _ = issued
    own = [text_of(path) if path.suffix == ".pdf" else path.read_text() for path in folder.glob("flat_*")]
    market = "".join(content.decode() for content in contents(community.market).values() if content)

    assert len(own) == 3
    assert not re.search(r"roof|farm\b|90[.,]5|33[.,]3\b|0x0202", "".join(own), re.IGNORECASE)
    assert "134,6\xa0kWh" in (folder / "flat_2024-06.html").read_text(), "the community's total"
    assert not re.search(f"Flat 1|Ringstra|{IBANS[0]}|M-1|Sonnenhang", market)


class Words(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(page)

    def handle_starttag(self, tag, _):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("name", ["=1+1", "<b>& {nb} **x** {amount}"])
def test_a_name_stays_text_everywhere(tmp_path, name):
    members = f"participant,name,iban\n{name},{name},{IBANS[1]}\n"
    community, out = Community(tmp_path, {name: (0, 10)}, members), tmp_path / "out"
    assert community.invoice("out").status == 0
    page = Words(next(out.glob("*.html")).read_text())

    assert rows_of(out / "invoices.csv")[0]["participant"] == ("'=1+1" if name == "=1+1" else name)
    assert name in pdf_texts(out)[0]
    assert name in page.text and "b" not in page.tags
    assert ElementTree.parse(out / "payouts.xml").findtext(".//{*}Cdtr/{*}Nm") == name


def test_names_in_europe_s_scripts_print_and_long_ones_are_kept_whole(tmp_path):
    names = "Łucja Żółć Őz Ţăndărică Þór Ğül Ħal Ελένη Ψ Їжак Ђорђе ნინო Անի " * 4
    address = "\n".join(["A very long line of an address, to the end of the window and beyond"] * 4)
    members = f'participant,name,address,vat_note\n李,{names},"{address}",{"note " * 55}\n'

    assert Community(tmp_path, {"李": (10, 0)}, members).invoice("out").status == 0
    (text,) = pdf_texts(tmp_path / "out")
    assert names.strip() in text and text.count("beyond") == 4 and "You pay €1.75" in text


def test_a_script_that_our_font_lacks_is_refused_until_a_font_is_named(tmp_path):
    from fontTools.ttLib import TTFont

    community = Community(tmp_path, {"flat": (10, 0)}, "participant,name\nflat,李\n")
    ended = community.invoice("out")
    assert ended.status == 2 and 'line 2: "李"' in ended.err and "font =" in ended.err

    font = TTFont(files("tallywatt.billing.printing") / "fonts" / "NotoSans-Regular.ttf")
    for table in font["cmap"].tables:
        table.cmap[ord("李")] = "X"
    font.save(tmp_path / "more.ttf")
    (tmp_path / "issuer.toml").write_text(ISSUER + 'font = "more.ttf"')
    assert community.invoice("out").status == 0
    assert "李" in pdf_texts(tmp_path / "out")[0]


def test_another_language_is_one_file(tmp_path):
    community = Community(tmp_path, {"flat": (10_000, 0)}, "participant,name,language\nflat,Flat,it\n")
    assert "must be one of de, en, fr" in community.invoice("out").err

    (tmp_path / "languages").mkdir()
    (tmp_path / "languages" / "it.toml").write_text('invoice = "Fattura"\ntransfer = "Paghi {amount}"')
    assert "transfer must keep the words in braces" in community.invoice("out").err

    (tmp_path / "languages" / "it.toml").write_text(r'invoice = "Fattura"' "\n" r'net = "Netto\u0300"')
    assert community.invoice("out").status == 0
    assert re.search("Fattura 00001 giugno 2024.*Nettò.*1.750,00 €", pdf_texts(tmp_path / "out")[0])


def test_a_correction_bills_the_difference_at_the_first_vat_and_shows_both_versions(tmp_path):
    community = Community(tmp_path, {"flat": KWH["flat"]})
    community.invoice("first")
    first = contents(tmp_path / "first")
    community.billed({"flat": (95, 0)})
    (tmp_path / "members.csv").write_text(MEMBERS.replace(",20,", ",10,"))

    refused = community.invoice("first")
    assert refused.status == 2 and "never changes" in refused.err
    assert community.invoice("second").status == 0
    assert figures(tmp_path / "second") == [("00002", "flat", "correction", "-1.10", "-0.22", "-1.32")]
    assert re.search(
        "Berichtigt Nr. 00001.*16,63 €.*-17,73 €.*erhalten 1,32", pdf_texts(tmp_path / "second")[0]
    )
    assert contents(tmp_path / "first") == first


def test_cents_do_not_add_up_over_many_corrections(tmp_path, unprinted):
    community = Community(tmp_path, {"flat": (10, 0)})
    for step in range(12):
        community.billed({"flat": (kwh := 10 + Decimal("0.02") * step, 0)})
        community.invoice(f"out-{step}")
        documents = read_journal(community.market).documents
        assert abs(sum(each.net for each in documents) - kwh * Decimal("0.175")) <= Decimal("0.005")
    assert [each.serial for each in documents] == [1, 2, 3, 4, 5]


def test_a_rerun_issues_nothing_and_the_next_month_goes_on_counting(tmp_path, unprinted):
    community = Community(tmp_path)
    community.invoice("june")
    before = contents(tmp_path)

    assert "Nothing to issue" in community.invoice("june").out
    assert contents(tmp_path) == before
    assert community.invoice("again").status == 0
    assert figures(tmp_path / "again") == [] and len(contents(tmp_path / "again")) == 1

    community.billed({"flat": (1, 0)}, "2024-07")
    assert "no later one can be dated" in community.invoice("july", *DATED, month="2024-07").err
    community.invoice("july", month="2024-07")
    assert figures(tmp_path / "july")[0][:3] == ("00005", "flat", "invoice")


@pytest.mark.parametrize("moment", ["before the numbers", "after the numbers", "after the folder"])
def test_a_run_that_is_killed_ends_with_the_documents_of_one_that_is_not(tmp_path, issued, unprinted, moment):
    community, save = Community(tmp_path), Journal.save

    def dying(journal, market):
        if moment != "before the numbers" and journal.unwritten:
            save(journal, market)
        if moment != "after the folder" or not journal.unwritten:
            raise SystemExit(143)

    with patch.object(Journal, "save", dying):
        assert community.invoice("out", *DATED).status == 143
    assert (tmp_path / "out").exists() == (moment == "after the folder")
    if moment != "before the numbers":
        community.billed(KWH | {"flat": (1, 0)})

    assert community.invoice("out", *DATED).status == 0
    assert figures(tmp_path / "out") == figures(issued[1])
    assert read_journal(community.market) == read_journal(issued[0].market)


def test_a_draft_takes_no_number_and_makes_no_bank_file(tmp_path):
    community = Community(tmp_path, {"flat": KWH["flat"]})

    assert community.invoice("draft", "--draft").status == 0
    assert "Rechnung Entwurf" in pdf_texts(tmp_path / "draft")[0]
    assert not list((tmp_path / "draft").glob("*.xml")) and not read_journal(community.market).documents


def test_a_wrong_vat_is_mended_by_cancelling_and_issuing_afresh(tmp_path):
    community = Community(tmp_path, {"flat": KWH["flat"]})
    community.invoice("first")
    (tmp_path / "members.csv").write_text(MEMBERS.replace(",20,", ",10,"))

    assert 'pays back on "00001", which nobody' in community.invoice("second", "--reissue", "flat").out
    assert figures(tmp_path / "second") == [
        ("00002", "flat", "correction", "-17.73", "-3.55", "-21.28"),
        ("00003", "flat", "invoice", "17.73", "1.77", "19.50"),
    ]
    assert "Storniert Nr. 00001" in pdf_texts(tmp_path / "second")[0]
    assert "Members owe 19.50 EUR" in command("unpaid", community.market).out
    assert "Nothing to issue" in community.invoice("third").out


def test_what_a_member_supplies_may_have_its_own_vat(tmp_path, unprinted):
    members = "participant,name,vat_percent,credit_vat_percent\nroof,Roof,20,13\n"
    Community(tmp_path, {"roof": (100, 100)}, members).invoice("out")

    assert [row[4] for row in figures(tmp_path / "out")] == ["3.50", "-2.28"]


def test_what_deposits_have_paid_is_not_collected_again(tmp_path):
    community = Community(tmp_path)
    community.billed({"flat": KWH["flat"]}, prepaid=True)
    said = " ".join(community.invoice("out").out.split())

    assert "only VAT is collected. They are play money" in said
    assert "Sie zahlen</span> 3,55" in (tmp_path / "out" / "flat_2024-06.html").read_text(encoding="utf-8")
    assert ElementTree.parse(tmp_path / "out" / "direct-debits.xml").findtext(".//{*}CtrlSum") == "3.55"
    assert "verrechnet -17,73 € Sie zahlen 3,55 €" in pdf_texts(tmp_path / "out")[0]


@pytest.mark.parametrize(
    ("issuer", "billed", "currency"),
    [
        ('name = "A"', {"timezone": "Europe/Zurich"}, "CHF"),
        ('name = "A"', {"timezone": "UTC"}, "EUR"),
        (ISSUER, {"currency": "usd"}, "USD"),
        (ISSUER + 'currency = "GBP"', {}, "GBP"),
    ],
)
def test_the_currency_is_stated_or_follows_the_place(tmp_path, unprinted, issuer, billed, currency):
    community = Community(tmp_path, issuer=issuer)
    community.billed(KWH, **billed)

    assert f"Gross, {currency}" in community.invoice("out").out
    assert not list((tmp_path / "out").glob("*.xml"))


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("members.csv", IBANS[2], IBANS[2][:-1] + "7", "line 3: iban"),
        (
            "members.csv",
            "farm,The",
            "fram,The",
            'no row for "farm". Add one with that under participant. Did you mean "fram"',
        ),
        ("issuer.toml", "0417", "0471", "iban is"),
        ("issuer.toml", "DE98", "DE89", "creditor_id is"),
        ("issuer.toml", "vat_id", "vatid", "Did you mean vat_id?"),
        ("issuer.toml", "vat_id", "bic", "no BIC"),
        ("issuer.toml", "vat_id", "currency", "no currency code"),
    ],
)
def test_a_fault_is_named_before_anything_is_written(tmp_path, file, old, new, message):
    community = Community(tmp_path)
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))

    ended = community.invoice("out")

    assert ended.status == 2 and message in ended.err and file in ended.err
    assert not (tmp_path / "out").exists() and not (community.market / "invoices.json").exists()


def test_files_that_are_missing_are_started_and_then_need_only_a_name(tmp_path, unprinted):
    community = Community(tmp_path, {"=a": (1, 0), "Ö": (0, 1)})
    (tmp_path / "members.csv").unlink()
    (issuer := tmp_path / "issuer.toml").unlink()

    assert "started for you" in community.invoice("out").err
    assert "name is empty" in community.invoice("out").err
    issuer.write_text(issuer.read_text().replace('name = ""', 'name = "Street"'))
    assert "name no account" in community.invoice("out").out
    assert len(figures(tmp_path / "out")) == 2


def test_members_whose_names_look_alike_get_files_of_their_own(tmp_path, unprinted):
    kwh = dict.fromkeys(("Mühle", "muhle", "../x"), (1, 0))
    Community(tmp_path, kwh, "participant,name\n" + "".join(f"{name},A\n" for name in kwh)).invoice("out")

    assert {json.loads(path.read_text())["member"] for path in (tmp_path / "out").glob("*.json")} == set(kwh)


def test_payments_are_recorded_once_and_the_rest_is_listed(tmp_path, unprinted):
    community = Community(tmp_path)
    community.invoice("out", *DATED)

    def left(*payment):
        assert not payment or command("paid", community.market, *payment).status == 0
        listing = command("unpaid", community.market).out
        return {line.split()[1]: line.split()[-1] for line in listing.splitlines() if "2024-06" in line}

    assert f" {(dt.date.today() - dt.date(2024, 7, 17)).days} " in command("unpaid", community.market).out
    for _ in range(2):
        assert left(*(tmp_path / "out").glob("*.xml")) == {"00002": "6.15", "00004": "-7.72"}
    assert left("2", "--amount", "4") == {"00002": "2.15", "00004": "-7.72"}
    assert left("00004", "--amount", "7.00") == {"00002": "2.15", "00004": "-0.72"}
    assert left("2", "4") == {}
    assert left("1", "--undo") == {"00001": "21.28"}
    assert command("paid", community.market, "1", "9").status == 2
    assert left() == {"00001": "21.28"}


def test_a_stored_month_goes_on_with_the_digests_that_the_ledger_has(tmp_path, unprinted):
    community = Community(tmp_path)
    shutil.copytree(SAMPLES / "month-1", community.market, dirs_exist_ok=True)
    receipt = read_stored(community.market / "receipt.json", MonthReceipt)

    assert "Nothing to issue" in community.invoice("out", month="2023-10").out
    assert "Members owe 9.11 EUR" in command("unpaid", community.market).out
    assert read_places(community.market).members == {"flat": [""], "roof": ["R1", "R2"]}
    assert receipt.documents == read_journal(community.market).documents[:1]
    assert receipt.documents[0].digest().hex().startswith("787cdff504df88fd2adf15d3aabcd75c")
