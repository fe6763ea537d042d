"""The days, trades and balances of an audited ledger, as rows."""

import datetime as dt
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from ledger.keys import Address
from ledger.records import Balance, Day
from tallywatt.io.cells import Row
from tallywatt.results import tables
from tallywatt.results.tables import kg, money


class Listing(NamedTuple):
    """Names stand in the rows as they are. An empty cell is a figure that does not exist."""

    labels: tuple[str, ...]
    figures: tuple[str, ...]
    rows: list[Row]
    counts: tuple[str, ...] = ()
    """The columns of either kind that hold whole numbers."""


def list_days(days: Sequence[Day], zone: dt.tzinfo, own: Collection[Address] | None = None) -> Listing:
    """With `own`, a member's addresses, only the days in which it had a seat."""

    def row(day: Day) -> Row:
        bills = day.bills.values()
        return {
            "day": str(day.number),
            "start": dt.datetime.fromtimestamp(day.terms.start_s, zone).isoformat() if day.terms else "",
            "state": day.phase.name.lower(),
            "statements": str(len(day.statements)),
            "left_out": str(len(day.forfeits)),
            "rounds": str(len(day.rounds)),
            "trades": "" if day.terms and day.terms.sealed else str(len(day.trades)),
            # What buyers of shared energy pay beyond what its sellers get takes the place of the plan's fees.
            "fees": money(
                sum(bill.fees for bill in bills)
                + sum(b.plan_refund + b.received + b.supplied for b in day.delivery_bills.values())
            ),
            "scheduled_kg": kg(sum(bill.emissions for bill in bills)),
            "delivered_kg": kg(sum(b.emissions for b in day.delivery_bills.values()))
            if day.delivery_bills
            else "",
        }

    def had_seat(day: Day) -> bool:
        return not own or any(seat.address in own for seat in (day.terms.roster if day.terms else ()))

    counts = "statements", "left_out", "rounds", "trades"
    figures = *counts, "fees", "scheduled_kg", "delivered_kg"
    return Listing(
        ("day", "start", "state"), figures, [row(day) for day in days if had_seat(day)], ("day", *counts)
    )


def list_trades(
    days: Sequence[Day], names: Mapping[Address, str], own: Collection[Address] | None = None
) -> Listing:
    rows: list[Row] = []
    for day in days:
        addresses = [seat.address for seat in day.terms.roster] if day.terms else []
        seated = [names.get(address) or f"0x{address.hex()}" for address in addresses]
        rows += (
            {**row, "day": str(day.number), "seller": seated[trade.seller], "buyer": seated[trade.buyer]}
            for trade, row in zip(
                day.trades, tables.trade_rows(day, seated) if day.trades else (), strict=True
            )
            if not own or addresses[trade.seller] in own or addresses[trade.buyer] in own
        )
    return Listing(("day", *tables.TRADES[:4]), tables.TRADES[4:], rows, ("day", "period"))


def list_accounts(balances: Mapping[Address, Balance], names: Mapping[Address, str]) -> Listing:
    rows: list[Row] = [
        {
            "name": names.get(address, ""),
            "address": f"0x{address.hex()}",
            "standing": balance.standing.name.lower(),
            "cash": money(balance.cash),
            "locked": money(balance.locked),
            "allowances_kg": kg(balance.allowances),
        }
        for address, balance in balances.items()
    ]
    return Listing(("name", "address", "standing"), ("cash", "locked", "allowances_kg"), rows)
