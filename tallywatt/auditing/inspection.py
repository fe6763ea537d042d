"""Auditing whatever a member was handed: a market, a result, a ledger, a receipt or an address."""

import datetime as dt
from dataclasses import dataclass, field
from pathlib import Path
from zoneinfo import ZoneInfo

from ledger import markets
from ledger.chain import store
from ledger.chain.embedded import EmbeddedChain
from ledger.chain.interface import Chain
from ledger.format2.rules import terms_of
from ledger.keys import Address, Key
from ledger.records import Day, History
from tallywatt.auditing.receipt import Receipt, read_receipt, verify_receipt
from tallywatt.auditing.verify import Summary, member_names, read_summary, verify_results
from tallywatt.day.chains import NODE_NOTE, connect, failing_as_audit, node_url, warn_of_format_1
from tallywatt.errors import AuditError, InputError
from tallywatt.io.hexadecimal import address_argument, from_hex, hex_argument
from tallywatt.results.register import DAYS, FILE, LEDGER, Register, read_register
from tallywatt.results.tables import date_of


@dataclass
class Claims:
    """What some files say of a ledger. None of it is trusted until `inspect` has compared it."""

    path: Path | None
    ledger: Path | None = None
    """The folder of the chain, if it is embedded and the files lead to it."""
    contract: Address | None = None
    register: Register | None = None
    results: dict[Path, Summary] = field(default_factory=dict)
    receipt: Receipt | None = None
    heads: dict[Path, bytes] = field(default_factory=dict)
    """The blocks that further files name."""


@dataclass(frozen=True)
class Inspection:
    claims: Claims
    history: History
    days: list[Day]
    """The settled days that the files speak for: one for a result or a receipt, else all."""
    names: dict[Address, str]
    zone: dt.tzinfo
    outdated: bool = False
    """Whether the ledger has corrected a day since the files were written."""


def read_claims(path: Path | None, results: bool = True) -> Claims:
    """Tell by its content what `path` is. A market's result folders are read only if `results`."""
    if path is None:
        return Claims(None)
    if path.is_file():
        if path.name in ("summary.json", FILE):
            return read_claims(path.parent, results)
        receipt = read_receipt(path)
        return Claims(path, contract=from_hex(receipt.ledger.contract, 20), receipt=receipt)
    if (path / FILE).exists():
        register = read_register(path)
        folders = sorted(each for each in (path / DAYS).glob("[!.]*") if each.is_dir()) if results else []
        summaries = {folder: read_summary(folder) for folder in folders}
        return Claims(
            path, None if register.on_node else path / LEDGER, register.contract, register, summaries
        )
    if any((path / name).exists() for name in (store.BLOCKS, store.CHECKPOINT)):
        return Claims(path, path)
    summary = read_summary(path)
    ledger: Path | None = path / LEDGER
    if summary.ledger.lasting:
        ledger = path.resolve().parent.parent / LEDGER
        ledger = ledger if ledger.is_dir() else None
    elif (path / LEDGER / NODE_NOTE).exists():
        ledger = None
    return Claims(path, ledger, from_hex(summary.ledger.contract, 20), results={path: summary})


def inspect(
    claims: Claims,
    *,
    rpc: str | None = None,
    ledger: Path | None = None,
    contract: str | None = None,
    head: str | None = None,
) -> Inspection:
    """Replay the ledger. It must bear out the files, and a `contract` and `head` known from elsewhere."""
    address, pinned = address_argument("--contract", contract), hex_argument("--head", head, 32)
    if address and claims.contract and address != claims.contract:
        raise AuditError(
            f"{claims.path} is of the market 0x{claims.contract.hex()}, not of 0x{address.hex()}."
        )
    with failing_as_audit():
        chain = _chain(claims, rpc, ledger)
        if not (address := address or claims.contract):
            if not isinstance(chain, EmbeddedChain):
                raise InputError("a node can hold many markets. Pass --contract ADDRESS.")
            address = markets.market_in(chain)
        history = markets.audit(chain, address, pinned)
        _require_heads(chain, claims, history)
        if not isinstance(chain, EmbeddedChain):
            warn_of_format_1(markets.market_at(chain, address, Key()))

    names, zone = dict[Address, str](), ZoneInfo("UTC")
    if register := claims.register:
        names, zone = register.names(), ZoneInfo(register.timezone)
        _require_register(claims.path, register, history)
    days = []
    for folder, summary in claims.results.items():
        days.append(day := verify_results(folder, summary, history))
        zone = summary.zone
        if register and folder.name != date_of(terms_of(day), zone).isoformat():
            raise AuditError(f"{folder} holds the results of {date_of(terms_of(day), zone)}.")
        for seat, name in zip(terms_of(day).roster, member_names(folder, day), strict=True):
            if names.setdefault(seat.address, name) != name:
                raise AuditError(f"{folder}: 0x{seat.address.hex()} has another name here than in {FILE}.")
    if (receipt := claims.receipt) and claims.path:
        days.append(verify_receipt(claims.path, receipt, history))
        names, zone = {from_hex(receipt.address, 20): receipt.member}, ZoneInfo(receipt.timezone)
    outdated = any(len(day.billings) < len(history.days[day.number].billings) for day in days)
    if register or not days:
        days = [day for day in history.days if day.bills]
    return Inspection(claims, history, days, names, zone, outdated)


def _chain(claims: Claims, rpc: str | None, ledger: Path | None) -> Chain:
    if rpc is not None and ledger is not None:
        raise InputError("--rpc and --ledger each say where the ledger is. Give one.")
    if rpc is not None:
        return connect(rpc)
    if ledger is not None:
        if not ledger.is_dir():
            raise InputError(f"--ledger {ledger} is not a folder.")
        if (ledger / FILE).is_file() and read_register(ledger).on_node:
            raise InputError(f"the ledger of {ledger} is on a node. Pass --rpc URL in place of --ledger.")
        return EmbeddedChain.read(ledger / LEDGER if (ledger / LEDGER).is_dir() else ledger)
    if claims.ledger is not None:
        return EmbeddedChain.read(claims.ledger)
    if url := node_url(None):
        return connect(url)
    if claims.path is None:
        raise InputError("name a folder or a receipt, or pass --rpc URL with --contract ADDRESS.")
    raise InputError(
        f"the ledger of {claims.path} is on a node or in another folder. Pass --rpc URL, or --ledger DIR."
    )


def _require_heads(chain: Chain, claims: Claims, history: History) -> None:
    places = {folder / "summary.json": summary.ledger for folder, summary in claims.results.items()}
    if claims.receipt and claims.path:
        places[claims.path] = claims.receipt.ledger
    heads = {path: from_hex(place.head, 32) for path, place in places.items()}
    for path, head in (heads | claims.heads).items():
        if (chain.number_of(head) or 0) < history.first_block:
            raise AuditError(
                f"{path}: its head 0x{head.hex()} is not a block in this market's history: "
                "it is another ledger, or a rebuilt one."
            )


def _require_register(folder: Path | None, register: Register, history: History) -> None:
    def holder(address: Address) -> Address:
        return holder(history.successors[address]) if address in history.successors else address

    stated = register.chain_id, register.market_id, holder(register.operator), holder(register.authority)
    if stated != (history.chain_id, history.market_id, history.charter.operator, history.charter.authority):
        raise AuditError(f"{FILE} in {folder} is of another market, or the ledger was rebuilt.")
    for date, number in register.days.items():
        if not 0 <= number < len(history.days) or not history.days[number].bills:
            raise AuditError(
                f"{FILE} in {folder} has {date} as day {number}, which the ledger has not settled."
            )
