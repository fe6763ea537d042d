"""What members.csv and issuer.toml have in common. Each reader raises ValueError with the cause and cure."""

import re
import unicodedata

from schwifty import BIC, IBAN
from schwifty.exceptions import SchwiftyException

from tallywatt.io.text import quoted

MAX_TEXT_CHARACTERS = 300
MAX_ADDRESS_LINES = 6

_HOUSE_NUMBER = re.compile(r"\d{1,3} ?(?:[a-z]|bis|ter)?", re.IGNORECASE)


def one_line(text: str) -> str:
    """Return text with single spaces, and without the invisible marks that come with pasting."""
    kept = (c for c in " ".join(text.split()) if unicodedata.category(c) not in ("Cc", "Cf"))
    line = unicodedata.normalize("NFC", "".join(kept)).strip()
    if len(line) > MAX_TEXT_CHARACTERS:
        raise ValueError(f"is longer than {MAX_TEXT_CHARACTERS} characters. Shorten it.")
    return line


def address_lines(text: str) -> tuple[str, ...]:
    """Split at line breaks, or else at commas. A house number stays with its street."""
    lines = [line for line in map(one_line, text.splitlines()) if line]
    if len(lines) == 1:
        parts, lines = [part.strip() for part in re.split("[,;]", lines[0]) if part.strip()], []
        for part in parts:
            if lines and any(_HOUSE_NUMBER.fullmatch(each) for each in (part, lines[-1])):
                lines[-1] += f", {part}"
            else:
                lines.append(part)
    if len(lines) > MAX_ADDRESS_LINES:
        raise ValueError(f"has more than {MAX_ADDRESS_LINES} lines. Shorten it.")
    return tuple(lines)


def _compact(text: str) -> str:
    return re.sub(r"[ .-]", "", one_line(text)).upper()


def checked_iban(text: str) -> str:
    if not (compact := _compact(text).removeprefix("IBAN").lstrip(":")):
        return ""
    try:
        if not compact.isascii():
            raise SchwiftyException
        return str(IBAN(compact))
    except SchwiftyException:
        raise ValueError(
            f"is {quoted(text)}, which is no IBAN: its length or its check digits are wrong. Copy it again."
        ) from None


def checked_bic(text: str) -> str:
    try:
        return str(BIC(compact)) if (compact := _compact(text)) else ""
    except SchwiftyException:
        raise ValueError(f"is {quoted(text)}, which is no BIC. Copy it again, or leave it out.") from None


def checked_creditor_id(text: str) -> str:
    """Country, two check digits, three free characters and the national number. The check is ISO 7064's."""
    if not (compact := _compact(text)):
        return ""
    found = re.fullmatch(r"([A-Z]{2}[0-9]{2})[A-Z0-9]{3}([A-Z0-9]{1,28})", compact)
    if not found or int("".join(str(int(c, 36)) for c in found[2] + found[1])) % 97 != 1:
        raise ValueError(
            f"is {quoted(text)}, which is no SEPA creditor identifier: its form or its check digits are "
            "wrong. Copy it again."
        )
    return compact


def spaced_iban(iban: str) -> str:
    return str(IBAN(iban).formatted)


def masked_iban(iban: str) -> str:
    """Enough for its holder to know it."""
    return f"{iban[:4]} \u2026 {iban[-4:]}"


def in_sepa(iban: str) -> bool:
    return bool(iban) and IBAN(iban).in_sepa_zone
