"""Keys on disk, as the encrypted keystores (Web3 Secret Storage, version 3) that wallets and nodes use."""

import getpass
import json
import os
import re
import secrets
import sys
from pathlib import Path
from typing import Any

from ledger.keys import Address, Key
from tallywatt.errors import InputError
from tallywatt.io.files import read_text
from tallywatt.io.nesting import load_json

PASSWORD_VARIABLE = "TALLYWATT_PASSWORD"
PASSWORD_FILE_VARIABLE = "TALLYWATT_PASSWORD_FILE"

_MAX_BYTES = 2**20
# scrypt's n, as geth sets it: 256 MB and about a second, or 4 MB and a hundredth.
_STANDARD_WORK, _LIGHT_WORK = 2**18, 2**12
# A keystore says how hard it is to open. These are four and ten times what wallets ask.
_MOST_SCRYPT_WORK, _MOST_PBKDF2_WORK = 2**23, 10**7


def read_password(file: Path | None = None, *, new: bool = False, what: str = "the key") -> str:
    """Return the first line of `file`, else what the environment gives, else ask. A `new` one is asked twice.

    It is never an argument, which other users of the machine could read.
    """
    if file is None and os.environ.get(PASSWORD_FILE_VARIABLE):
        file = Path(os.environ[PASSWORD_FILE_VARIABLE])
    if file is not None:
        password = read_text(file, _MAX_BYTES).partition("\n")[0]
    elif PASSWORD_VARIABLE in os.environ:
        password = os.environ[PASSWORD_VARIABLE]
    elif sys.stdin is not None and sys.stdin.isatty():
        password = getpass.getpass(f"Password for {what}: ")
        if new and getpass.getpass("The same again: ") != password:
            raise InputError("the two passwords differ. Nothing was written; try again.")
    else:
        raise InputError(
            f"a password is needed for {what}, and there is no terminal to ask on. "
            f"Set {PASSWORD_FILE_VARIABLE} to a file that holds it, or {PASSWORD_VARIABLE} to the password."
        )
    if new and not password:
        raise InputError(f"the password for {what} is empty. Choose one.")
    return password


def write_keystore(path: Path, key: Key, password: str, *, light: bool = False) -> None:
    """Write a new file that only its owner can read. `light` is quick to open, and so to guess at."""
    from eth_account import Account

    work = _LIGHT_WORK if light else _STANDARD_WORK
    text = json.dumps(Account.encrypt(key.secret, password, kdf="scrypt", iterations=work), indent=2)
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with open(
            draft, "x", encoding="utf-8", opener=lambda name, flags: os.open(name, flags, 0o600)
        ) as file:
            file.write(text + "\n")
            file.flush()
            os.fsync(file.fileno())
        if os.path.lexists(path):
            raise InputError(f"{path} already exists, and a key is never overwritten. Choose another name.")
        draft.rename(path)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another place.") from None
    finally:
        if draft.is_file():
            draft.unlink()


def keystore_address(path: Path) -> Address | None:
    """Return the address that a keystore states, if it does. This needs no password, and proves nothing."""
    found = re.fullmatch(r"(?:0x)?([0-9a-f]{40})", str(_document(path).get("address")).lower())
    return bytes.fromhex(found[1]) if found else None


def read_keystore(path: Path, password: str) -> Key:
    from eth_account import Account

    document = _document(path)
    try:
        _limit_work(document, path)
        key = Key(bytes(Account.decrypt(document, password)))
    except InputError:
        raise
    except Exception as error:  # the library passes on whatever a missing or mistyped field raises
        if "MAC mismatch" in str(error):
            raise InputError(f"{path}: the password is wrong, or the file is damaged.") from None
        raise InputError(f"{path}: this keystore is damaged. Restore it from a backup.") from None
    # The password's check does not cover the cipher's IV, so damage there would give another key.
    if keystore_address(path) not in (None, key.address):
        raise InputError(f"{path}: its key is not that of its address. Restore it from a backup.")
    return key


def _document(path: Path) -> dict[str, Any]:
    try:
        document = load_json(read_text(path, _MAX_BYTES))
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict) or document.get("version") != 3:
        raise InputError(f"{path}: this is not a version 3 keystore. Make one with `tallywatt key new`.")
    return {name.lower(): value for name, value in document.items()}


def _limit_work(document: dict[str, Any], path: Path) -> None:
    asked = {"n": 1, "r": 1, "p": 1, "c": 1} | document["crypto"]["kdfparams"]
    n, r, p, c, length = (int(asked[name]) for name in ("n", "r", "p", "c", "dklen"))
    if n * r * p > _MOST_SCRYPT_WORK or c > _MOST_PBKDF2_WORK or length > 64:
        raise InputError(f"{path}: it would take too long to open. Export it again with standard settings.")
