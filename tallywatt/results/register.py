"""`market.json`: where a market is, its members and its settled dates. It holds no secret."""

import datetime as dt
import secrets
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
LEDGER, DAYS, BEFORE_UPGRADE = "ledger", "days", "format-1"
OPERATOR, AUTHORITY = "operator", "authority"
MAX_CROWD = 2**16


class Entry(BaseModel):
    addresses: Annotated[list[HexAddress], Field(min_length=1)]
    """Oldest first. Each is written here before the ledger hears of it, and the ledger says which counts."""
    meter: HexAddress | None = None
    """Format 1 has this in place of `meters`."""
    meters: list[HexAddress] = []
    """The key of each meter that the operator accepts."""
    name_salt: HexWord = Field(default_factory=lambda: secrets.token_bytes(32))
    """It hides the name on days that nobody negotiates."""

    @property
    def meter_keys(self) -> list[bytes]:
        return [self.meter] if self.meter else self.meters


class Register(BaseModel):
    format: Literal[1, 2] = 2
    """That of the contract."""
    chain_id: int
    contract: HexAddress
    market_id: HexWord
    on_node: bool
    """The node's URL is not kept, since it may hold an API key."""
    play_money: bool
    invoice: bool = False
    """Whether it is a book of account."""
    operator: HexAddress
    authority: HexAddress
    timezone: Annotated[str, AfterValidator(known_zone)] = "UTC"
    """That of the last day."""
    members: dict[Name, Entry] = {}
    days: dict[dt.date, int] = {}
    """The number on the ledger of each day that was negotiated and settled."""
    owners: dict[str, HexAddress] = {}
    """The key that signs for each member or officer that is a contract wallet."""
    replaces: HexWord | None = None
    """The market id before an upgrade."""
    after: dt.date | None = None
    """The last date that was settled before an upgrade."""
    auditor: HexAddress | None = None
    """A sealed market has it: the key that its openings are encrypted under. It signs nothing."""
    crowd: Annotated[int, Field(ge=1, le=MAX_CROWD)] = 1
    """A sealed billing closes the periods that have fewer importers or exporters."""

    @property
    def light_keys(self) -> bool:
        """Whether keys guard no token, so that they may be quick to open."""
        return self.play_money or self.invoice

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
