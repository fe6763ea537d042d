"""A folder of keystores under one password. A key is found by its address, whatever its file is called."""

import re
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from ledger.keys import Address, Key
from tallywatt.errors import InputError
from tallywatt.market.keystore import keystore_address, read_keystore, read_password, write_keystore


class Keyring:
    def __init__(self, folder: Path, market: Path) -> None:
        # A market folder is made to be handed to members and auditors.
        if folder.resolve().is_relative_to(market.resolve()):
            raise InputError(
                f"--keys {folder} is inside the market {market}. Keep the keys in another folder."
            )
        if folder.exists() and not folder.is_dir():
            raise InputError(f"--keys {folder} is a file. Give the folder that holds the keystores.")
        self.folder = folder
        self._opened: dict[Address, Key] = {}
        self._password: str | None = None

    @cached_property
    def _paths(self) -> dict[Address, Path]:
        paths = {}
        for path in sorted(self.folder.glob("[!.]*")):
            with suppress(InputError):  # not every file need be a keystore
                paths[keystore_address(path)] = path
        return paths

    def __contains__(self, address: Address) -> bool:
        return address in self._paths

    def key(self, address: Address, whose: str) -> Key:
        if address not in self:
            raise InputError(
                f"{self.folder} holds no key of {whose} (0x{address.hex()}). "
                "Put its keystore there, or give another folder with --keys."
            )
        if address not in self._opened:
            if self._password is None:
                self._password = read_password(what=f"the keys in {self.folder}")
            self._opened[address] = read_keystore(self._paths[address], self._password)
        return self._opened[address]

    def new(self, label: str, light: bool) -> Key:
        """Make a key and store it. `light` is for keys that guard only play money."""
        if self._password is None and self._paths:
            self.key(next(iter(self._paths)), "anyone")  # a mistyped password would split the folder in two
        if self._password is None:
            self._password = read_password(new=True, what=f"the keys in {self.folder}")
        key = Key()
        stem = re.sub(r"[^a-z0-9]+", "-", label.lower())[:40].strip("-") or "key"
        path = self.folder / f"{stem}-{key.address[:6].hex()}.json"
        write_keystore(path, key, self._password, light=light)
        self._paths[key.address], self._opened[key.address] = path, key
        return key
