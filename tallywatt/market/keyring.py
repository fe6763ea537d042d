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
        self._unopened: list[InputError] = []

    @cached_property
    def _stated(self) -> dict[Path, Address | None]:
        stated = {}
        for path in sorted(self.folder.glob("[!.]*")):
            with suppress(InputError):  # not every file need be a keystore
                stated[path] = keystore_address(path)
        return stated

    @cached_property
    def _paths(self) -> dict[Address, Path]:
        return {address: path for path, address in self._stated.items() if address}

    @cached_property
    def _nameless(self) -> list[Path]:
        """The keystores that state no address, as Foundry's do, and have not been opened to learn it."""
        return [path for path, address in self._stated.items() if not address]

    def __contains__(self, address: object) -> bool:
        while address not in self._paths and self._nameless:
            self._open_nameless()
        if address not in self._paths and self._unopened:
            self._check_password()  # or a mistyped one would pass for a missing key
        return address in self._paths

    def _open_nameless(self) -> None:
        password, path = self._ask(), self._nameless.pop(0)
        try:
            key = read_keystore(path, password)
        except InputError as error:
            self._unopened.append(error)
        else:
            self._paths[key.address], self._opened[key.address] = path, key

    def _ask(self, new: bool = False) -> str:
        if self._password is None:
            self._password = read_password(new=new, what=f"the keys in {self.folder}")
        return self._password

    def _check_password(self) -> None:
        """Require that the password opens a key of this folder, if it has any."""
        while not self._paths and self._nameless:
            self._open_nameless()
        if self._paths and not self._opened:
            self.key(next(iter(self._paths)), "anyone")
        if self._unopened and not self._opened:
            raise self._unopened[0]

    def key(self, address: Address, whose: str) -> Key:
        if address not in self:
            raise InputError(
                f"{self.folder} holds no key of {whose} (0x{address.hex()}). "
                "Put its keystore there, or give another folder with --keys."
                + "".join(f" It may be in {error}" for error in self._unopened[:1])
            )
        if address not in self._opened:
            self._opened[address] = read_keystore(self._paths[address], self._ask())
        return self._opened[address]

    def new(self, label: str, light: bool) -> Key:
        """Make a key and store it. `light` is for keys that guard only play money."""
        self._check_password()  # a mistyped one would split the folder in two
        password = self._ask(new=True)
        key = Key()
        stem = re.sub(r"[^a-z0-9]+", "-", label.lower())[:40].strip("-") or "key"
        path = self.folder / f"{stem}-{key.address[:6].hex()}.json"
        write_keystore(path, key, password, light=light)
        self._paths[key.address], self._opened[key.address] = path, key
        return key
