"""An agent's side of the alternation: as a federation, as one of its players, or as anyone else."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from agents.extensions.alternation.lot import Lot
from agents.extensions.alternation.player import Player, side_of
from agents.extensions.alternation.steps import Note, Phase
from agents.member.attempt import Attempt
from agents.public.products import ENERGY
from clearing.algorithms.allocation import Call, Side
from clearing.algorithms.negotiation import Move
from clearing.algorithms.response import ResponseBidder
from clearing.arrays import Vector

_NOTHING = np.zeros(1)


class AlternationMember:
    def __init__(self, attempt: Attempt) -> None:
        self._attempt, self._periods = attempt, attempt.setting.periods
        self._blank = Note(np.zeros(self._periods), np.zeros(self._periods))
        self._federation: int | None = None
        self._members: list[int] = []
        for book, _ in attempt.layout.books_of(attempt.index):
            if book.product == ENERGY and book.maker == attempt.index:
                self._members = book.partners(attempt.index)
            elif book.product == ENERGY:
                self._federation = book.maker
        side = None if self._federation is None else side_of(attempt.site.draft)
        self._player = None if side is None else Player(attempt, side)
        self._bidder = ResponseBidder(attempt.view, 0 * attempt.local.positions)
        self._lots: list[Lot] | None = None
        self._silence: Vector | None = None

    def move(self, step: str, notice: Vector, inbox: Mapping[int, Vector]) -> Move:
        player, federation, lots = self._player, self._federation, self._lots or []
        match Phase(step):
            case Phase.INVITE:
                return Move(dict.fromkeys(self._members, self._blank.packed()), _NOTHING)
            case Phase.ENROL if federation is not None:
                note = self._blank if player is None else player.enrolment
                return Move({federation: note.packed()}, np.array([float(player is not None)]))
            case Phase.QUOTE:
                if self._lots is None:
                    lots = self._lots = self._grouped(inbox)
                for lot in lots:
                    lot.quote(notice)
                return self._called(lots, 0)
            case Phase.BID if player is not None and federation is not None:
                share = player.bid(Call(*Note.read(inbox[federation], self._periods)[:2]))
                return Move({federation: self._blank._replace(first=share).packed()}, _NOTHING)
            case Phase.BEGIN:
                for lot in lots:
                    lot.begin(self._bids(lot, inbox))
            case Phase.RESPOND:
                return Move({}, self._respond(notice))
            case Phase.OFFER:
                for lot in lots:
                    lot.offer(float(notice[0]))
                return self._called(lots, len(lots))
            case Phase.CALL:
                for lot in lots:
                    lot.hear(self._bids(lot, inbox))
                return self._called(lots, sum(not lot.auctioneer.settled for lot in lots))
            case Phase.CLOSE:
                return self._summed([lot.close() for lot in lots])
            case Phase.HAND_BACK:
                return Move({}, self._hand_back(notice))
        return Move({}, _NOTHING)

    def _grouped(self, inbox: Mapping[int, Vector]) -> list[Lot]:
        """Players share a lot if the market cannot tell their kWh apart."""
        attempt, section = self._attempt, self._attempt.setting.network
        groups: defaultdict[tuple[Side, int | None, float], dict[int, Note]] = defaultdict(dict)
        for seat in self._members:
            note, bus = Note.read(inbox[seat], self._periods), attempt.opened.profiles[seat].bus
            if note.side:
                side = Side.CONSUMERS if note.side > 0 else Side.PRODUCERS
                factor = attempt.site.draft.generator_factor(seat) * (side is Side.PRODUCERS)
                place = None if section is None or bus is None else section.network.index_of(bus)
                groups[side, place, factor][seat] = note
        return [self._lot(players, side, factor) for (side, _, factor), players in groups.items()]

    def _lot(self, players: Mapping[int, Note], side: Side, kg_per_kwh: float) -> Lot:
        return Lot(self._attempt, players, side, kg_per_kwh)

    def _bids(self, lot: Lot, inbox: Mapping[int, Vector]) -> Vector:
        return np.array([Note.read(inbox[seat], self._periods).first for seat in lot.seats])

    def _called(self, lots: list[Lot], still_open: int) -> Move:
        peer_messages = {
            seat: Note(*call).packed()
            for lot in lots
            for seat, call in zip(lot.seats, lot.calls, strict=True)
        }
        return Move(peer_messages, np.array([float(still_open)]))

    def _summed(self, pairs_kwh: list[Vector]) -> Move:
        return Move({}, sum(pairs_kwh, np.zeros(2)) / (self._attempt.layout.total_kw * self._periods))

    def _respond(self, notice: Vector) -> Vector:
        """A federation trades for its players. They send zeros, so that the masks still cancel."""
        if self._player is not None:
            if self._silence is None:  # one bid, thrown away, shows how long a summand is
                local = self._attempt.local
                solution = local.z, local.marginal_price
                self._silence = 0 * self._bidder.move(notice, {}).summand
                local.take(*solution)
            return self._silence
        return sum((lot.respond(notice) for lot in self._lots or ()), self._bidder.move(notice, {}).summand)

    def _hand_back(self, price: Vector) -> Vector:
        """Sum the member's positions, its cost with them at these prices, and what it could save alone."""
        attempt, local, layout = self._attempt, self._attempt.local, self._attempt.layout
        own_price, positions = price[attempt.ports], np.zeros(price.size)
        positions[attempt.ports], cost = local.positions, local.cost() + own_price @ local.positions
        if self._player is not None:
            self._player.hand_back(own_price)
        # Whoever only passes goods on gains from any hair between two prices, which says nothing of the plan.
        gain = 0.0 if attempt.index in layout.serving else cost - local.best_cost(own_price, pinned=False)
        for moved, billed in (lot.hand_back(price) for lot in self._lots or ()):
            positions, cost = positions + moved, cost + billed
        return np.concatenate(
            [positions / layout.total_quantity, np.array([cost, gain]) / layout.money_scale]
        )
