"""`issuer.toml`: who sends the invoices."""

import re
from pathlib import Path
from typing import Annotated

from babel.core import get_global
from babel.numbers import get_territory_currencies
from pydantic import AfterValidator, BeforeValidator, Field, ValidationError

from agents.sections import Section
from tallywatt.billing.invoicing import fields
from tallywatt.errors import InputError
from tallywatt.io.problems import describe
from tallywatt.io.text import quoted
from tallywatt.io.toml import read_toml

_MAX_BYTES = 2**20
_SIGNS = {"€": "EUR", "EURO": "EUR", "EUROS": "EUR", "£": "GBP"}

STARTER = """\
# Who sends the invoices. Only the name is needed.
name = ""
address = ""        # such as "Main Street 1, 1234 Town"
contact = ""        # where members can ask, such as an e-mail address
vat_id = ""
iban = ""           # members pay into this account, and are paid from it
creditor_id = ""    # from your bank, for direct debits
due_days = 14
language = "en"     # or "de" or "fr", for members that state none
"""


def _named(text: str) -> str:
    if not (name := fields.one_line(text)):
        raise ValueError("is empty. Write the community's name between the quotes.")
    return name


def _lines(written: object) -> object:
    if isinstance(written, list) and all(isinstance(line, str) for line in written):
        written = "\n".join(written)
    if not isinstance(written, str):
        raise ValueError("must be text in quotes.")
    return fields.address_lines(written)


def _prefix(text: str) -> str:
    if not re.fullmatch(r"(?:[A-Za-z0-9][A-Za-z0-9-]{0,15})?", text):
        raise ValueError(f'is {quoted(text)}, but must be up to 16 letters, digits and hyphens, as in "EC-".')
    return text


_Text = Annotated[str, AfterValidator(fields.one_line)]


class Issuer(Section):
    name: Annotated[str, AfterValidator(_named)]
    address: Annotated[tuple[str, ...], BeforeValidator(_lines)] = ()
    contact: _Text = ""
    vat_id: _Text = ""
    iban: Annotated[str, AfterValidator(fields.checked_iban)] = ""
    bic: Annotated[str, AfterValidator(fields.checked_bic)] = ""
    creditor_id: Annotated[str, AfterValidator(fields.checked_creditor_id)] = ""
    due_days: Annotated[int, Field(ge=0, le=365)] = 14
    language: _Text = "en"
    currency: _Text = ""
    number_prefix: Annotated[str, AfterValidator(_prefix)] = ""
    font: str = ""
    """A file beside this one, for letters that ours lacks."""


def read_issuer(path: Path) -> Issuer:
    document = read_toml(path, _MAX_BYTES)
    try:
        return Issuer.model_validate(document)
    except ValidationError as error:
        raise InputError(f"{path}: {describe(error, Issuer, document)}") from None


def currency_of(issuer: Issuer, path: Path, billed: str, timezone: str) -> tuple[str, str]:
    """Return the invoices' currency, and the reason for it if nobody has stated one."""
    own, scenarios = (_SIGNS.get(text.upper(), text.upper()) for text in (issuer.currency, billed))
    is_code = {text: text in get_global("all_currencies") for text in (own, scenarios)}
    if own and is_code[scenarios] and own != scenarios:
        raise InputError(f"{path}: currency is {own}, but the month was billed in {scenarios}. Remove it.")
    if stated := own or scenarios:
        if not is_code[stated]:
            raise InputError(
                f'{quoted(stated)} is no currency code. Write one in {path}, as in currency = "USD".'
            )
        return stated, ""
    zone = get_global("zone_aliases").get(timezone, timezone)
    countries = {"the IBAN": issuer.iban[:2], "the time zone": get_global("zone_territories").get(zone, "")}
    found = ((get_territory_currencies(country), f"by {what}") for what, country in countries.items())
    codes, reason = next((each for each in found if each[0]), (["EUR"], "by default"))
    return codes[-1], f"The currency is {codes[-1]}, {reason}. To state it, set currency in {path}."
