"""One member's side of a day in ledger integers. Floats end here."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from agents.errors import Refusal
from agents.model.balances.draft import Draft, Metered
from agents.model.schedule import Schedule
from agents.protocol.messages import Needs
from agents.public.products import (
    CARBON,
    DOWNWARD,
    ENERGY,
    GAS,
    NETWORK,
    NETWORK_PRODUCTS,
    REACTIVE,
    RESERVE,
    SHARE,
    STAGES,
    UPWARD,
    Stage,
    ledger_unit,
)
from clearing.arrays import Flags, Vector
from clearing.books import Book
from ledger.bills import bill_of
from ledger.statement import Statement, Trade
from ledger.units import CARBON_DECIMALS, MONEY_DECIMALS, to_units


class Account:
    def __init__(
        self, draft: Draft, allowance: int, schedule: Schedule, trades: dict[Stage, Sequence[Trade]]
    ) -> None:
        """`allowance` is what the member has for the day. `trades` outlives a change of schedule."""
        self._draft, self._terms, self._seat = draft, draft.opened.terms, draft.opened.seats[draft.index]
        self.schedule, self.trades = schedule, trades
        self._allowance = allowance - to_units(schedule.carbon_margin_kg, CARBON_DECIMALS)
        self._lot_kwh = ledger_unit(ENERGY, self._terms)
        self._powers_kw = {
            ENERGY: schedule.demand_kw,
            NETWORK: schedule.demand_kw,
            REACTIVE: schedule.demand_kvar,
            RESERVE: schedule.cover_kw,
            UPWARD: np.maximum(-schedule.cover_kw, 0),
            DOWNWARD: np.maximum(schedule.cover_kw, 0),
            SHARE: schedule.shortfall_kw,
            GAS: schedule.gas_kw,
        }

    def _lots(self, power_kw: Vector) -> list[int]:
        # Rounding down can never make the members need more together than they did in floats.
        # The hundredth keeps a solver's 0.999999 from losing a whole lot.
        lots = np.floor(power_kw * self._draft.setting.step_h / self._lot_kwh + 0.01)
        return list(map(int, lots.tolist()))

    def reveal(self, stage: Stage, positions: Sequence[tuple[Book, Vector]], dust: int) -> Needs:
        """Return what the member needs in each of its books of a stage, given what it negotiated there."""
        for later in STAGES[STAGES.index(stage) :]:
            self.trades.pop(later, None)
        product, unit = stage.product, ledger_unit(stage.product, self._terms)
        taking = [(book, position) for book, position in positions if book.maker != self._draft.index]
        if not taking:
            return Needs((), ())
        book, negotiated = (
            taking[0][0],
            [[round(x / unit) for x in position.tolist()] for _, position in taking],
        )
        if product == CARBON and book.as_negotiated:  # keep to the tier, whatever energy was allotted
            negotiated = [[self.unmet(CARBON)[0] - round(self.schedule.from_authority_kg / unit)]]
        atom = product in NETWORK_PRODUCTS and self._draft.participant.operates_network
        if book.as_negotiated or product == SHARE or atom:
            needs = [[lots if abs(lots) >= dust else 0 for lots in row] for row in negotiated]
            if not (book.backstop or atom) or (product == ENERGY and self._draft.inner_book):
                _add_up_to(self.unmet(product), needs, negotiated)
            if product == ENERGY and book.as_negotiated:
                _keep_one_way(self.unmet(ENERGY), needs, self._draft.one_way, dust)
            flat = tuple(lots for row in needs for lots in row)
            return Needs(flat, flat)
        # Once schedules are fixed, reserve and allowances are always better had from a peer. With energy
        # a fee, or an export price above the import price, can favour the grid.
        unmet = self.unmet(product)
        keen = negotiated[0] if product == ENERGY else unmet
        # Dust goes to the backstop. With none, a small need is rounded up, since it must be met.
        must = not book.backstop and product not in NETWORK_PRODUCTS
        rounded = [need if abs(need) >= dust else dust if need > 0 and must else 0 for need in unmet]
        moved = (position + new - old for position, new, old in zip(keen, rounded, unmet, strict=True))
        return Needs(tuple(rounded), tuple(moved))

    def _trades_of(self, product: str) -> list[Trade]:
        return [
            trade for stage, trades in self.trades.items() if stage.product == product for trade in trades
        ]

    def unmet(self, product: str) -> list[int]:
        """Return the need that is left after the peer trades, negative for a surplus."""
        if product == CARBON:
            unmet = [bill_of(self._without_authority(), self._terms).emissions - self._allowance]
        else:
            unmet = self._lots(self._powers_kw[product])
        for trade in self._trades_of(product):
            if trade.buyer == self._seat:
                unmet[trade.period] -= trade.quantity
            elif product != SHARE:  # shares that it sells are no part of its own plants' errors
                unmet[trade.period] += trade.quantity
        return unmet

    def allotted(self, book: Book) -> Vector:
        """Return the member's net purchase from a book's members, in kWh or kg."""
        roster_seat, lots = self._draft.opened.seats, np.zeros(book.reference_price.size)
        seats = {roster_seat[seat] for seat in book.seats}
        maker = roster_seat[book.maker] if book.maker is not None and book.product == SHARE else None
        sources = {roster_seat[each.seller] for each, _ in self._draft.flows if each.seller is not None}
        own = None if book.seller is None else roster_seat[book.seller]
        for trade in self._trades_of(book.product):
            source = trade.seller if book.product == ENERGY and trade.seller in sources else None
            if {trade.buyer, trade.seller} <= seats and maker in (None, trade.seller) and source == own:
                lots[trade.period] += trade.quantity if trade.buyer == self._seat else -trade.quantity
        return lots * ledger_unit(book.product, self._terms)

    def _without_authority(self) -> Statement:
        from_grid = self.unmet(ENERGY)
        return Statement(
            seat=self._seat,
            trades=tuple(sorted(trade for trades in self.trades.values() for trade in trades)),
            import_lots=tuple(max(lots, 0) for lots in from_grid),
            export_lots=tuple(max(-lots, 0) for lots in from_grid),
            grid_reserve_lots=tuple(max(lots, 0) for lots in self.unmet(RESERVE)),
            generated_lots=tuple(self._lots(self.schedule.columns["generator_kw"])),
            allowance_bought=0,
            allowance_returned=0,
            burnt_lots=tuple(self._lots(self.schedule.gas_kw)),
            error_lots=tuple(self._lots(self.schedule.shortfall_kw)),
        )

    def statement(self) -> Statement:
        """Return the member's side, with the grid and the authority making up the rest."""
        statement = self._without_authority()
        if any((trade.seller == self._seat) == (trade.buyer == self._seat) for trade in statement.trades):
            raise Refusal("it was allotted a trade that is not its own")
        if self._draft.setting.grid.reserve_price is None and any(statement.grid_reserve_lots):
            raise Refusal("it would be short of reserve, and the grid sells none")
        if any(self.unmet(SHARE)):
            raise Refusal("the shares of its forecast error would not add up to one")
        if not self._terms.capped:
            return statement
        (short,), federated = self.unmet(CARBON), self._draft.participant.federation is not None
        if short > 0 and (self._terms.buy_price is None or federated):
            raise Refusal("its emissions would pass its allowances, and it can buy no more")
        # What the authority pays nothing for is better kept.
        returned = max(-short, 0) if self._terms.sell_price > 0 and not federated else 0
        return replace(statement, allowance_bought=max(short, 0), allowance_returned=returned)

    def metered(self, statement: Statement) -> Metered:
        lots = np.zeros((4, self._terms.periods))
        lots[:2] = statement.import_lots, statement.export_lots
        for trade in self._trades_of(ENERGY):
            lots[2 if trade.buyer == self._seat else 3, trade.period] += trade.quantity
        return Metered(*lots * self._lot_kwh / self._draft.setting.step_h)

    def grid_cost(self, statement: Statement) -> float:
        """Return what the suppliers of electricity and gas will bill, outside the ledger."""
        supply, reserve_price = self._draft.supply, self._draft.setting.grid.reserve_price
        lots_cost = supply.import_price @ statement.import_lots - supply.export_price @ statement.export_lots
        if reserve_price is not None:
            lots_cost += reserve_price @ statement.grid_reserve_lots
        if supply.gas_price is not None:
            lots_cost += supply.gas_price @ np.maximum(self.unmet(GAS), 0)
        return float(lots_cost) * self._lot_kwh + self.schedule.supplier_charges

    def private_cost(self) -> float:
        """Return what the devices cost, and what the member counts against trading with each partner."""
        draft, cost = self._draft, self.schedule.cost
        if draft.participant.trading_costs:
            for book, _ in draft.flows:
                cost += draft.trading_cost(book.product, book) * float(np.abs(self.allotted(book)).sum())
        return cost

    def cost(self, statement: Statement) -> float:
        """Return everything that the day costs the member."""
        bill = bill_of(statement, self._terms)
        return self.private_cost() + self.grid_cost(statement) + bill.amount / 10.0**MONEY_DECIMALS


def _add_up_to(totals: Sequence[int], needs: list[list[int]], negotiated: Sequence[Sequence[int]]) -> None:
    """Make each period's needs add up exactly, by changing the one in the book that carries the most."""
    for period, wanted in enumerate(totals):
        keenest = max(
            range(len(needs)), key=lambda book: negotiated[book][period] * (1 if wanted > 0 else -1)
        )
        needs[keenest][period] += wanted - sum(row[period] for row in needs)


def _keep_one_way(totals: Sequence[int], needs: list[list[int]], periods: Flags, dust: int) -> None:
    """In the marked periods, trade only in the direction of the meter, and no more than it shows."""
    for period in np.flatnonzero(periods).tolist():
        sign, left = (1 if totals[period] > 0 else -1), abs(totals[period])
        for row in sorted(needs, key=lambda row: -sign * row[period]):
            lots = min(max(sign * row[period], 0), left)
            lots = left if lots and left - lots < dust else lots
            row[period], left = sign * lots, left - lots
