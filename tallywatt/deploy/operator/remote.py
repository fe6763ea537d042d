"""A day's members as the operator reaches them over a bus."""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

from agents.errors import Absent, Faulty
from agents.model.schedule import Outcome
from agents.operator.stop_test import Cleared
from agents.participant import Participant
from agents.protocol import messages
from agents.protocol.challenge import Challenge
from agents.protocol.messages import Reply
from agents.protocol.remote import (
    Adopt,
    ChallengeNotice,
    Declined,
    OnForecasts,
    Presence,
    Response,
    RollCall,
    StartAttempt,
    plan_scope,
)
from agents.transport.bus import Bus
from agents.transport.encryption import Identity
from agents.transport.relay import Relay, Requester
from clearing.errors import ClearingError
from clearing.local.problem import LocalProblem
from ledger.bills import bill_of, matched_trades
from ledger.client import Market
from ledger.commitments import FIRST_HEAD, name_hash, next_head
from ledger.errors import Refused
from ledger.keys import Address
from ledger.statement import Binding, SignedStatement, Statement
from tallywatt.day.community import Community
from tallywatt.day.plans import Plan
from tallywatt.deploy.agent.member import entropy_of, is_as_listed
from tallywatt.errors import MarketError
from tallywatt.io.text import quoted
from tallywatt.scenario.model import Scenario

PATIENCE_S = 60.0

_MAX_NAMED = 20


def requester_of(market: Market, bus: Bus, patience_s: float) -> Requester:
    identity = Identity(market.sender, entropy_of(market).key(b"exchange"), market.domain)
    return Requester(identity, bus, patience_s)


class RemoteCommunity(Community):
    def __init__(
        self,
        scenario: Scenario,
        fingerprint: bytes,
        addresses: Mapping[str, Address],
        market: Market,
        bus: Bus,
        patience_s: float = PATIENCE_S,
        objections: Callable[[], Mapping[str, str]] = dict,
        forecasts: OnForecasts | None = None,
    ) -> None:
        """Call the roll. The market's sender is the operator, and `addresses` are by name.

        Whoever does not answer is in `missing`, with the reason, and not in `scenario`. It gets no seat,
        and so loses nothing. Nor do those to whom the operator has `objections`, once they have answered.
        """
        self._market, self._call = market, RollCall(scenario.horizon.day.isoformat(), fingerprint, forecasts)
        self.requester = requester = requester_of(market, bus, patience_s)
        expected = {each.name: addresses[each.name] for each in scenario.participants}
        requester.greet(expected.values())
        responses = requester.inquire(dict.fromkeys(requester.peers, self._call))
        self._present: list[Presence] = []
        self.missing: dict[str, str] = {}
        self.has_signed, objected = False, objections()
        for listed in scenario.participants:
            name, address = listed.name, expected[listed.name]
            response = responses.get(address, requester.response(None))
            if isinstance(response, Presence) and name in objected:
                self.missing[name] = objected[name]
            elif isinstance(response, Presence) and self._is_sound(response, listed, address):
                self._present.append(response)
            else:
                self.missing[name] = response.reason if isinstance(response, Declined) else "sent nonsense"
        outcome = "no day was opened" if self._call.period is None else "no plan was made"
        if not self._present:
            raise MarketError(f"no member takes part, so {outcome}: {named(self.missing)}.")
        if lacking := {name: why for name, why in self.missing.items() if name in scenario.intermediaries}:
            raise MarketError(f"the others cannot trade alone, so {outcome}: {named(lacking)}.")
        super().__init__(scenario.without(self.missing.keys()), [each.introduction for each in self._present])

    def clear(self, algorithm: str, *arguments: Any, **options: Any) -> Cleared:
        # The public file does not show these, so `choose_algorithm` could not refuse them.
        profiles = (introduction.profile for introduction in self._introductions)
        if algorithm == "pro-rata" and any(each.has_wholesale or each.has_trading_costs for each in profiles):
            raise ClearingError("pro-rata cannot go with members who have wholesale or trading_costs")
        return super().clear(algorithm, *arguments, **options)

    def plan_together(self, algorithm: str, last: Plan | None) -> Plan:
        """Negotiate the plan that the roll was called for, and return it with those who adopt it."""
        assert self._call.period is not None
        roots = list[bytes]()
        energy_price = self.plan(algorithm, plan_scope(self._nonces() or ()), roots.append, exact=False)
        try:
            self._relay.exchange([Adopt(energy_price)] * len(self._relay))
        except Faulty as faulty:  # the others follow it all the same
            self.missing |= {self.scenario.names[seat]: why for seat, why in faulty.reasons.items()}
        head = reduce(next_head, roots, (last and last.commitment) or FIRST_HEAD)
        adopters = (name for name in self.scenario.names if name not in self.missing)
        return Plan(self._call.period, {name: {} for name in adopters}, energy_price, head)

    def _nonces(self) -> tuple[bytes, ...] | None:
        return None if self._call.period is None else tuple(each.nonce or b"" for each in self._present)

    def _is_sound(self, presence: Presence, listed: Participant, address: Address) -> bool:
        said = presence.introduction
        proven = (
            address,
            name_hash(listed.name, presence.name_salt),
            self.requester.peers[address].exchange_key,
        )
        return (
            (said.address, said.name_hash, said.exchange_key) == proven
            and len(presence.name_salt) == 32
            and is_as_listed(said.profile, listed)
        )

    def sign(self, binding: Binding) -> list[SignedStatement]:
        """The contract would refuse a false statement too, but then the whole day would be lost."""
        signed = super().sign(binding)
        statements = [each.statement for each in signed]
        try:
            matched_trades(statements, self.terms)
            reasons = {}
        except Refused:
            reasons = {
                statement.seat: "signed other trades than it was allotted"
                for statement, allotted in zip(statements, self._relay.allotted, strict=True)
                if sorted(statement.trades) != sorted(trade for side in allotted.values() for trade in side)
            }
        for statement, banked in zip(statements, self._banked, strict=True):
            if statement.seat not in reasons and not self._can_settle(statement, banked):
                reasons[statement.seat] = "signed a schedule that breaks the terms"
        if reasons:
            raise Absent(reasons)
        self.has_signed = True
        return signed

    def _can_settle(self, statement: Statement, banked: int) -> bool:
        bought, returned = statement.allowance_bought, statement.allowance_returned
        if len(statement.import_lots) != self.terms.periods or min(bought, returned) < 0:
            return False
        if bought and self.terms.buy_price is None:
            return False
        bill, seat = bill_of(statement, self.terms, banked), self.terms.roster[statement.seat]
        if seat.mandate and bill.amount + seat.collateral > seat.mandate.limit:
            return False
        return not self.terms.capped or bill.emissions <= bill.allowance_held

    def outcomes(self) -> dict[int, Outcome]:
        return {}

    def name_salts(self) -> list[bytes]:
        return [presence.name_salt for presence in self._present]

    def _open(self, opened: messages.Open) -> Relay:
        roster, self._banked = self.terms.roster, opened.banked
        banked = dict(zip(opened.seats, opened.banked, strict=True))
        start = StartAttempt(
            self._call,
            max(self._market.day_count() - 1, 0),
            self.terms,
            tuple(each.name for each in self.scenario.participants),
            tuple(self._introductions),
            tuple(self.requester.peers[seat.address].certificate for seat in roster),
            tuple(banked.get(seat, 0) for seat in range(len(roster))),
            opened.seats,
            self._nonces(),
        )
        self._relay = Relay(self.requester, opened.scope, start)
        return self._relay

    def _pass_on(self, challenges: Mapping[int, Challenge]) -> dict[int, Reply]:
        seats = {self.terms.roster[seat].address: seat for seat in challenges}
        responses: dict[Address, Response] = self.requester.inquire(
            {address: ChallengeNotice(challenges[seat], self.terms) for address, seat in seats.items()}
        )
        return {
            seats[address]: each for address, each in responses.items() if isinstance(each, SignedStatement)
        }

    def _problems(self) -> Sequence[LocalProblem]:
        raise ClearingError("central needs every member's problem, and those never leave their machines")


def named(reasons: Mapping[str, str]) -> str:
    """Return each member's name with what is said of it."""
    shown = [f"{quoted(name)} {reason}" for name, reason in list(reasons.items())[:_MAX_NAMED]]
    more = [f"and {len(reasons) - _MAX_NAMED:,} more"] if len(reasons) > _MAX_NAMED else []
    return "; ".join(shown + more)
