"""A home: the folder in which one machine's agents keep what they know.

home.json            the market that was joined, and each member's file and address
status.json          what a running agent is doing
MEMBER/plans/        the schedule of each day that was signed
MEMBER/records/      each attempt, as the member was told it
MEMBER/readings/     what a connected home's sensors have shown
MEMBER/opening.json  what the latest day was negotiated from
MEMBER/savings.json  the saving so far
MEMBER/format-1/     its plans and records from before the market's upgrade
"""

import os
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from pydantic import BaseModel, Field

from agents.participant import Name
from ledger.chain.interface import Chain
from ledger.client import Market
from ledger.errors import ChainError, LedgerError
from ledger.keys import Address, Key
from ledger.markets import market_at
from ledger.records import Standing
from tallywatt.day.chains import connect, warn_of_format_1
from tallywatt.deploy.agent.signed_days import set_aside
from tallywatt.deploy.files import claim_stem, read_member, read_public
from tallywatt.deploy.process import alone
from tallywatt.errors import InputError
from tallywatt.io.folder import write_whole
from tallywatt.io.hexadecimal import HexAddress, HexWord
from tallywatt.io.stored import read_stored
from tallywatt.io.text import quoted
from tallywatt.market.keyring import Keyring
from tallywatt.market.mandates import MAX_LIMIT
from tallywatt.results.register import read_register

FILE, LOCK = "home.json", ".lock"


class HomeMember(BaseModel):
    file: str
    """Relative to the home."""
    address: HexAddress
    folder: Annotated[str, Field(pattern=r"^[^./\\:]+$")]
    limit: Annotated[int, Field(ge=0, le=MAX_LIMIT)] | None = None
    """With `meters`, it is for the mandate that its agent gives if the member has given none."""
    meters: list[HexAddress] = []


class Home(BaseModel):
    """It holds no secret, and so no URL."""

    format: Literal[1] = 1
    chain_id: int
    contract: HexAddress
    market_id: HexWord
    members: dict[Name, HomeMember] = {}

    def market(self, chain: Chain, sender: Key) -> Market:
        try:
            market = market_at(chain, self.contract, sender)
        except ChainError as error:
            raise InputError(f"--rpc: {error}. Check that this is the market's chain.") from None
        if (chain.chain_id, market.domain.market_id) != (self.chain_id, self.market_id):
            raise InputError("--rpc: this chain holds another market at that address. Check the URL.")
        return market


class Joined(NamedTuple):
    name: str
    address: Address
    standing: Standing
    meters: list[Address]


def running_alone(folder: Path) -> AbstractContextManager[None]:
    """Two processes with one record could answer a round twice."""
    return alone(folder, LOCK, f"the agents of {folder} are already running")


def read_home(folder: Path) -> Home:
    if not (folder / FILE).is_file():
        raise InputError(
            f"{folder} is not an agent's home: it has no {FILE}. Make one with `tallywatt join`."
        )
    return read_stored(folder / FILE, Home)


def join(
    files: Sequence[Path],
    folder: Path,
    market: Path,
    keys: Path,
    rpc: str,
    address: Address | None = None,
    limit: int | None = None,
    meter: Address | Literal["new"] | None = None,
) -> list[Joined]:
    """Give members a place in a home. One whose key is neither named nor in `keys` gets a new key."""
    register = read_register(market)
    if not register.on_node:
        raise InputError(f"the ledger of {market} is in its folder, where no other machine can read it.")
    if address is not None and len(files) != 1:
        raise InputError("--address is for one member. Give one file.")
    if isinstance(meter, bytes) and len(files) != 1:
        raise InputError("--meter ADDRESS is for one member. Give one file.")
    if limit is not None and limit > MAX_LIMIT:
        raise InputError("--limit is more than a mandate can hold. Lower it.")
    home = Home(chain_id=register.chain_id, contract=register.contract, market_id=register.market_id)
    before = read_home(folder) if (folder / FILE).exists() else None
    if before is not None:
        home.members = before.members
        if before != home and before.market_id != register.replaces:
            raise InputError(f"{folder} is the home of another market. Choose another folder.")
    reader, ring = home.market(connect(rpc), Key()), Keyring(keys, market)
    try:
        reader.require_own_code()
    except LedgerError as error:
        raise InputError(f"{market}: {error}. Do not join it.") from None
    warn_of_format_1(reader)

    members = [read_member(file) for file in files]
    publics = {path: read_public(path) for path in {member.public_path for member in members}}
    for member in members:
        check = member.participant if member.day else member.expected  # readings need not reach today
        check(publics[member.public_path])
    if len({member.name for member in members}) < len(members):
        raise InputError("two of the files are for the same member. Give each member once.")
    if address is not None:
        ring.key(address, quoted(members[0].name))
        if any(each.address == address and name != members[0].name for name, each in home.members.items()):
            raise InputError(f"--address: another member of {folder} has this key. Each needs its own.")

    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if before is not None and before.market_id != home.market_id:
            with running_alone(folder):
                old = before.market(reader.chain, Key())
                for each in home.members.values():
                    set_aside(folder / each.folder, old)
        stems = {each.folder for each in home.members.values()}
        for member in members:
            known, entry = home.members.get(member.name), register.members.get(member.name)
            options = (address, entry and entry.addresses[-1], known and known.address)
            held = next((each for each in options if each and each in ring), None)
            # The operator's choice of meter counts only if its key is the member's own.
            meters = (known and known.meters) or [m for m in (entry.meter_keys if entry else ()) if m in ring]
            if isinstance(meter, bytes):
                meters = [meter]
            elif (meter or member.mqtt) and not meters:
                meters = [ring.new(f"meter {member.name}", light=register.light_keys).address]
            home.members[member.name] = HomeMember(
                file=_seen_from(folder, member.path),
                address=held or ring.new(member.name, light=register.light_keys).address,
                folder=known.folder if known else claim_stem(member.name, stems),
                limit=known.limit if known and limit is None else limit,
                meters=meters,
            )
            write_whole(folder / FILE, home.model_dump_json(indent=2) + "\n")
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}. Choose another folder.") from None
    addresses = {member.name: home.members[member.name].address for member in members}
    balances = reader.balances(list(addresses.values()))
    return [
        Joined(name, each, balances[each].standing, home.members[name].meters)
        for name, each in addresses.items()
    ]


def _seen_from(folder: Path, file: Path) -> str:
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    except ValueError:  # it is on another drive
        return str(file.resolve())
