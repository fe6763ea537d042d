"""Addresses and hashes as people write them."""

import re
from typing import Annotated

from pydantic import BeforeValidator, PlainSerializer

from tallywatt.errors import InputError
from tallywatt.io.text import quoted


def from_hex(text: object, size: int) -> bytes:
    if isinstance(text, bytes):
        return text
    if not re.fullmatch(f"(0[xX])?[0-9a-fA-F]{{{2 * size}}}", str(text).strip()):
        raise ValueError(f"is {quoted(text)}, but must be 0x and {2 * size} hexadecimal digits.")
    return bytes.fromhex(str(text).strip()[-2 * size :])


def to_hex(data: bytes) -> str:
    return f"0x{data.hex()}"


HexAddress = Annotated[bytes, BeforeValidator(lambda text: from_hex(text, 20)), PlainSerializer(to_hex)]
HexWord = Annotated[bytes, BeforeValidator(lambda text: from_hex(text, 32)), PlainSerializer(to_hex)]


def hex_argument(flag: str, text: str | None, size: int) -> bytes | None:
    try:
        return None if text is None else from_hex(text, size)
    except ValueError as error:
        raise InputError(f"{flag} {error}") from None


def address_argument(flag: str, text: str | None) -> bytes | None:
    """An address in mixed case carries a checksum (EIP-55), which catches a slip before money is sent."""
    from eth_utils import is_checksum_address

    address, digits = hex_argument(flag, text, 20), (text or "").strip()[-40:]
    if digits not in (digits.lower(), digits.upper()) and not is_checksum_address(f"0x{digits}"):
        raise InputError(f"{flag} is {quoted(text)}, which fails its checksum. Copy the address again.")
    return address
