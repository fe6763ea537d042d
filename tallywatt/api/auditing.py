"""Checking files against their ledger."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from tallywatt.api.wording import naming_arguments


@dataclass(frozen=True, kw_only=True)
class Audited:
    """Files that agree with their ledger. The counts are sums over the days that the files speak for."""

    days: int
    participants: int
    rounds: int
    trades: int
    contract: str
    head: str


@naming_arguments
def audit(
    directory: str | PathLike[str],
    *,
    rpc: str | None = None,
    ledger: str | PathLike[str] | None = None,
    contract: str | None = None,
    head: str | None = None,
) -> Audited:
    """Replay a ledger, recompute its days, and compare both with a result, a market or a receipt.

    It needs no scenario, secret or solver. `rpc` or `ledger` says where the chain is, if the files do not.
    `contract` and `head` are known from elsewhere, and catch a ledger that was rebuilt along with its files.
    Raises `AuditError` with the first thing that is wrong.
    """
    from tallywatt.billing import audit as auditing

    folder = None if ledger is None else Path(ledger)
    found = auditing.audit(Path(directory), rpc=rpc, ledger=folder, contract=contract, head=head).inspection
    return Audited(
        days=len(found.days),
        participants=sum(len(day.statements) for day in found.days),
        rounds=sum(len(day.rounds) for day in found.days),
        trades=sum(len(day.trades) for day in found.days),
        contract=f"0x{found.history.contract.hex()}",
        head=f"0x{found.history.head.hex()}",
    )
