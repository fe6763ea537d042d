import datetime as dt
import tomllib
from decimal import Decimal
from importlib.resources import files

import openpyxl
import pytest

from tallywatt.billing.invoicing.fields import address_lines
from tallywatt.billing.invoicing.members import read_members
from tallywatt.errors import InputError
from tests.tallywatt.billing.months import IBANS

HEADER = "participant,name,address,iban,mandate,mandate_date,vat_percent"
EXPECTED = ("Jörg", ("Weg 1", "1234 Ort"), IBANS[0], "7", dt.date(2024, 1, 15), Decimal("5.5"))


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "members.csv").write_bytes(text.encode(encoding))
    return read_members(tmp_path / "members.csv", ["Flat 1"])[0]


def details(members):
    member = members["Flat 1"]
    return member.name, member.address, member.iban, member.mandate, member.mandate_date, member.vat_percent


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (f'{HEADER}\nFlat 1,Jörg,"Weg 1, 1234 Ort",{IBANS[0]},7,2024-01-15,5.5', "utf-8-sig"),
        (
            f"Members 2024;;\r\n\r\n{HEADER.replace(',', ';').upper()};Phone\r\n"
            "flat  1 ;Jörg;Weg 1, 1234 Ort;at61 1904 3002 3457 3201;7;15.01.2024;5,5 %;123\r\n;;;;\r\n",
            "cp1252",
        ),
        (
            "Name\tParticipant\tAddress\tIBAN\tMandate\tMandate date\tVAT %\n"
            f'Jo\u0308rg\u200b\tFlat 1\t"Weg 1\n1234 Ort"\t{IBANS[0]}\t7\t1/15/2024\t5.50\n',
            "utf-16",
        ),
    ],
)
def test_a_list_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    assert details(read(tmp_path, text, encoding)) == EXPECTED


def test_a_workbook_reads_like_a_csv(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(HEADER.split(","))
    book.active.append(["Flat 1", "Jörg", "Weg 1\n1234 Ort", IBANS[0], 7, dt.datetime(2024, 1, 15), 5.5])
    book.save(tmp_path / "members.xlsx")

    assert details(read_members(tmp_path / "members.xlsx", ["Flat 1"])[0]) == EXPECTED


def test_semicolons_are_found_in_a_list_without_a_digit(tmp_path):
    assert read(tmp_path, "participant;name\na;Doe, Jo\n")["a"].name == "Doe, Jo"


def test_one_date_that_is_clear_decides_the_others(tmp_path):
    rows = f"{HEADER}\na,A,,{IBANS[0]},1,01/02/2024,\nb,B,,{IBANS[0]},2,13/02/2024,\n"
    assert read(tmp_path, rows)["a"].mandate_date == dt.date(2024, 2, 1)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (f"a,A,,{IBANS[0]},1,01/02/2024,", "line 2: mandate_date is 01/02/2024, which can be read two ways"),
        (f"a,A,,{IBANS[0]},1,2199-01-01,", "in the future"),
        (f"a,A,,{IBANS[0]},1,,", "mandate_date is empty, but a direct debit needs it"),
        (f"a,A,,{IBANS[0]},1.23E+11,2024-01-01,", "a spreadsheet has rounded it"),
        ("a,A,,,,,0.2", "may mean 20%"),
        ("a,A,,,,,-5", "must be a percentage"),
        ("a,A,,,,,#N/A", "must be a percentage"),
        ("a,A,,,,,NaN", "must be a percentage"),
        ("a,,,,,,", "name is empty"),
        ("a,A,Weg 1, 1234 Ort,,,,20", "more cells than the header"),
        ("a,A,,,,,\na,B,,,,,", 'line 3: "a" is also in line 2'),
        ("a,A,,AT00,,,\nb,B,,,,,x", "(?s)line 2: iban.*line 3: vat_percent"),
    ],
)
def test_a_doubtful_row_is_refused_with_its_place(tmp_path, row, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, f"{HEADER}\n{row}\n")


def test_a_dash_is_no_vat_and_wide_digits_are_digits(tmp_path):
    members = read(tmp_path, f"{HEADER}\na,A,,,,,-\nb,B,,,,,\uff12\uff10\n")
    assert [member.vat_percent for member in members.values()] == [0, 20]


def test_a_misspelt_column_does_not_lose_the_vat_in_silence(tmp_path):
    with pytest.raises(InputError, match="Did you mean vat_percent"):
        read(tmp_path, "participant,name,vat_precent\na,A,20\n")


def test_a_house_number_stays_with_its_street():
    assert address_lines("Calle Mayor, 12, 28013 Madrid") == ("Calle Mayor, 12", "28013 Madrid")
    assert address_lines("3 bis, rue Haute, Lyon") == ("3 bis, rue Haute", "Lyon")


def test_each_language_that_ships_has_every_word():
    folder = files("tallywatt.billing.printing") / "languages"
    keys = [tuple(tomllib.loads(path.read_text(encoding="utf-8"))) for path in folder.iterdir()]
    assert len(keys) == 3 and len(set(keys)) == 1
