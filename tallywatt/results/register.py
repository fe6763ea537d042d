"""`market.json`: where a market is, its members and its settled dates. It holds no secret."""

import datetime as dt
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, Field

from agents.participant import Name
from tallywatt.data.horizon import known_zone
from tallywatt.errors import InputError
from tallywatt.io.folder import write_whole
from tallywatt.io.hexadecimal import HexAddress, HexWord
from tallywatt.io.stored import read_stored

FILE = "market.json"
LEDGER, DAYS = "ledger", "days"
OPERATOR, AUTHORITY = "operator", "authority"


class Entry(BaseModel):
    addresses: Annotated[list[HexAddress], Field(min_length=1)]
    """Oldest first. Each is written here before the ledger hears of it, and the ledger says which counts."""
    meter: HexAddress | None = None


class Register(BaseModel):
    format: Literal[1] = 1
    chain_id: int
    contract: HexAddress
    market_id: HexWord
    on_node: bool
    """The node's URL is not kept, since it may hold an API key."""
    play_money: bool
    operator: HexAddress
    authority: HexAddress
    timezone: Annotated[str, AfterValidator(known_zone)] = "UTC"
    """That of the last day."""
    members: dict[Name, Entry] = {}
    days: dict[dt.date, int] = {}
    """The number of each settled day on the ledger."""

    def names(self) -> dict[bytes, str]:
        """Return the name behind every address, past ones too."""
        members = {address: name for name, entry in self.members.items() for address in entry.addresses}
        return members | {self.operator: OPERATOR, self.authority: AUTHORITY}

    def save(self, folder: Path) -> None:
        write_whole(folder / FILE, self.model_dump_json(indent=2) + "\n")


def read_register(folder: Path) -> Register:
    if not (folder / FILE).is_file():
        raise InputError(
            f"{folder} is not a market: it has no {FILE}. Make one with `tallywatt market create`."
        )
    return read_stored(folder / FILE, Register)
