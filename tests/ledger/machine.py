"""A market whose operator and authority collude, with all their keys, against its members.

The members answer challenges as their agents do, but for one that sleeps. They are more trusting than an
agent: they sign any statement. Half of them have even named a meter key that the operator holds.
The operator also sends any earlier call again, as it was or garbled.
"""

import random
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import replace

from agents.member.chain_view import ChainView
from ledger.errors import Refused
from ledger.format2 import code
from ledger.format2.audit import audit, step_of
from ledger.format2.replay import Replay
from ledger.format2.rules import meters_of
from ledger.records import UNFINISHED, Phase, Standing
from ledger.terms import DAY_S, Rule
from tests.ledger import direct
from tests.ledger.markets import (
    AUTHORITY,
    CENT,
    COIN,
    FURTHER_PRODUCTS,
    KG,
    OPERATOR,
    RATE,
    STRANGER,
    forked,
    mandate_for,
    meter_day,
    random_statements,
    with_seats,
)

NAMES = {function.selector: name for name, function in code.market_functions().items()}
SLEEPER = 3
TAKING = ("settle", "share", "bill", "trace", "forfeit")


class Collusion:
    def __init__(self, deployed, seed, calls):
        """`calls` counts each entry point, by whether it was taken."""
        self.community, self.rng, self.calls = forked(deployed), random.Random(seed), calls
        self.market = market = self.community.market
        self.chain, self._send, self.sent = market.chain, market.chain.send, defaultdict(list)
        self.chain.send = self._counted
        self.replay, self._block = Replay(market.domain, market.founding), 0
        self._follow()
        members = self.community.addresses
        self.cash = dict(zip(members, self.community.cash(), strict=False))
        self.mandates = {address: [mandate] for address, mandate in market.mandates(members).items()}
        self.lost, self._own_move = defaultdict(int), False

    # What must hold after every call that the contract takes

    def _counted(self, sender, to, data):
        name = NAMES.get(data[:4]) if to == self.market.address else None
        try:
            receipt = self._send(sender, to, data)
        except Refused:
            self.calls[name, False] += bool(name)
            raise
        if name:
            self.calls[name, True] += 1
            self.sent[name].append(data)
            self._check(name, self._follow())
        return receipt

    def _follow(self):
        """The audit must read whatever the contract has accepted."""
        first, self._block = self._block + 1, self.chain.head().number
        steps = list(map(step_of, self.chain.logs(self.market.address, first, self._block)))
        for step in steps:
            self.replay.take(step)
        return steps

    def _check(self, name, steps):
        books, days = self.replay.books, self.replay.days
        found = self.market.balances(list(books.accounts))
        assert {a: (b.cash, b.allowances) for a, b in found.items()} == {
            address: (each.cash, each.allowances) for address, each in books.accounts.items()
        }
        waiting = sum(day.phase in UNFINISHED for day in days)
        for address, before in self.cash.items():
            balance = found[address]
            self.cash[address], loss = balance.cash, before - balance.cash
            assert balance.locked + balance.reserved <= waiting * max(
                each.limit for each in self.mandates[address]
            )
            if loss and not self._own_move and (loss > 0 or name != "deposit"):
                assert name in TAKING, f"{name} took a member's money"
                assert name != "forfeit" or address == self.community.addresses[SLEEPER]
                day = days[steps[-1].subject]
                self.lost[address, day.number] += loss
                covering = (
                    m for m in self.mandates[address] if m.first_date <= day.terms.date <= m.last_date
                )
                assert self.lost[address, day.number] <= max(mandate.limit for mandate in covering)
        if name in (*TAKING, "deposit", "withdraw"):
            assert self.market.tokens_of(self.market.address) == sum(max(b.cash, 0) for b in found.values())
            dates = [day.terms.date for day in days if day.bills]
            assert len(dates) == len(set(dates))

    def finish(self):
        """Once every lock has run out, each member takes all its cash with nobody's help."""
        self.chain.advance(255 * DAY_S + 1)
        self._own_move = True
        for member in self.community.keys:
            if (cash := self.cash[member.address]) > 0:
                self.market.sent_by(member).withdraw(member, cash)
        assert max(self.cash.values()) <= 0
        audit(self.chain, self.market.address)

    def play(self, moves):
        weights = {
            self.open: 10,
            self.settle: 8,
            self.deliver: 8,
            self.meddle: 7,
            self.member: 5,
            self.wait: 2,
            self.resend: 8,
        }
        for move in self.rng.choices(list(weights), list(weights.values()), k=moves):
            self._own_move = False
            with suppress(Refused):
                move()

    def _day(self, *phases):
        if not (found := [day for day in self.replay.days[-6:] if day.phase in phases and day.terms]):
            raise Refused("no such day")
        return self.rng.choice(found)

    def _some(self, calls, sender=OPERATOR):
        """Send a run, or leave it open."""
        self.market.sent_by(sender).send("run", calls[: self.rng.choice([len(calls)] * 4 + [len(calls) - 1])])

    # The operator's and the authority's moves

    def open(self):
        rng, periods = self.rng, self.rng.choice([1, 2, 7])
        date = self.chain.now_s() // DAY_S + rng.choice([*range(-12, 2), 40])
        for day in self.replay.days:
            if rng.random() < 0.5 and day.phase in (Phase.SEATING, Phase.CLEARING):
                with suppress(Refused):
                    self.market.abort(day.number)

        def prices():
            return tuple(
                rng.choice([-CENT, CENT, 30 * CENT, 90 * CENT, 10**4 * CENT]) for _ in range(periods)
            )

        rule, negotiated = rng.choice([Rule.METERED, Rule.FIRM]), rng.random() < 0.8
        terms = self.community.terms(
            periods,
            date=date,
            start_s=date * DAY_S,
            rule=rule if negotiated else Rule.METERED,
            algorithm="pool" * negotiated,
            capped=negotiated and rng.random() < 0.4,
            buy_price=rng.choice([None, 9 * CENT, 1000 * CENT]),
            prices_stated=rng.random() < 0.5,
            consumer_answers=rng.random() < 0.1,
            static_shares=rng.random() < 0.2,
            penalty=rng.choice([0, 10**5 * CENT]),
            delivery_window_s=rng.choice([0, 3600, DAY_S, 90 * DAY_S]),
            **{f"{name}_prices": prices() for name in ("shortfall", "surplus", "call", "sharing", "export")},
        )
        collateral, part = rng.choice([2, 5, 5, 19]) * COIN, (rng.randrange(1, RATE),) * periods
        terms = with_seats(
            terms, collateral=dict.fromkeys(range(4), collateral), share={0: part}, withheld_export={1: part}
        )
        seats = tuple(
            seat
            for seat in terms.roster
            if self.replay.books.accounts[seat.address].standing == Standing.MEMBER
        )
        self.market.open_day(replace(terms, roster=seats), AUTHORITY)
        if rng.random() < 0.3:
            self.challenge()
        if rng.random() < 0.7:
            self.settle()

    def settle(self):
        rng, day = self.rng, self._day(Phase.CLEARING)
        terms, keys = day.terms, dict(zip(self.community.addresses, self.community.keys, strict=True))
        seated = replace(self.community, keys=[keys[seat.address] for seat in terms.roster])
        out = [
            s for s, seat in enumerate(terms.roster) if self.market.was_challenged(day.number, seat.address)
        ]
        products, most = FURTHER_PRODUCTS * (rng.random() < 0.2), rng.choice([1, 1, 3, 100])
        statements = random_statements(rng, terms, most, products, out)
        self._some(
            direct.settlement(seated, day.number, terms, statements, max_bytes=rng.choice([4000, 10**5]))
        )

    def deliver(self):
        rng, day = self.rng, self._day(Phase.SETTLED, Phase.DELIVERED, Phase.LAPSED)
        if rng.random() < 0.7:
            self.community.wait_until(min(day.terms.end_s, self.chain.now_s() + 2 * DAY_S))
        signed, meters = [], dict(zip(self.community.addresses, self.community.meters, strict=True))
        for seat in (seat for seat in day.bills if rng.random() < 0.9 and meters_of(day)[seat]):
            own, (named,) = meters[day.terms.roster[seat].address], day.terms.roster[seat].meters
            most = rng.choice([9, 10**3, 10**9]) if named == OPERATOR.address else 9
            readings = meter_day(seat, *(rng.randint(-9, most) for _ in range(day.terms.periods)))
            if readings := self.market.revised(day, readings):
                signed.append(
                    self.market.sign_readings(day, readings, OPERATOR if named == OPERATOR.address else own)
                )
        if signed and rng.random() < 0.2:
            self.market.sent_by(STRANGER).post_readings(day, signed[0])
            return
        size, deferred = rng.choice([4000, 10**5]), rng.choice([0] * 4 + [rng.randrange(2 * RATE)])
        calls = direct.delivery(self.community, day, signed=signed, max_bytes=size, deferred=deferred)
        self._some(calls, rng.choice([OPERATOR] * 4 + [STRANGER, rng.choice(self.community.keys)]))

    def challenge(self):
        day, seat = self._day(Phase.CLEARING), self.rng.randrange(4)
        victim = self.community.keys[seat]
        direct.send(self.market, "challenge", day.number, victim.address)
        if seat != SLEEPER:
            ChainView(self.market.sent_by(victim)).answer_on_chain(day.number)
        self.chain.advance(3601)
        self.market.forfeit(day.number, day.terms, victim.address)

    def meddle(self):
        rng, market = self.rng, self.market
        victim, last = rng.choice(self.community.addresses), max(len(self.replay.days) - 1, 0)
        forged = 2**40, OPERATOR.sign(bytes(32))

        def empty(officer):
            market.withdraw(officer, market.balances([officer.address])[officer.address].free)

        rng.choice(
            [
                self.challenge,
                lambda: market.abort(rng.randint(max(last - 3, 0), last)),
                lambda: market.commit(last, [bytes(32)]),
                lambda: market.clear_again(last),
                lambda: market.commit_plan(last, bytes(32)),
                lambda: market.set_cap(AUTHORITY, rng.choice([0, 10**4 * KG, 10**9 * KG, 10**9 * KG])),
                lambda: empty(rng.choice([OPERATOR, AUTHORITY])),
                *[lambda: market.fund(dict.fromkeys([OPERATOR.address, AUTHORITY.address], 10**4 * COIN))]
                * 2,
                lambda: market.carry_over(victim, COIN, 0, AUTHORITY, None),
                lambda: market.annul(self._day(Phase.SETTLED, Phase.DELIVERED), AUTHORITY),
                lambda: market.nominate(AUTHORITY, victim, STRANGER.address),
                lambda: direct.send(market, "withdraw", victim, OPERATOR.address, COIN, forged),
                lambda: direct.send(market, "replace_key", victim, STRANGER.address, forged),
                lambda: direct.send(
                    market, "give_mandates", [(victim, (2**100, 1, 0, 2**20, 255, []), forged)]
                ),
            ]
        )()

    def resend(self):
        """Send earlier calls again, anyone's, most of them with a bit or a word changed."""
        rng = self.rng
        for _ in range(12 if self.sent else 0):
            calls = rng.choice(list(self.sent.values()))
            data = bytearray(rng.choice(calls[-rng.choice([1, 3, 1000]) :]))
            at, other = (rng.randrange(4, len(data), 32) for _ in range(2))
            match rng.randrange(4):
                case 0:
                    data[at + rng.randrange(32)] ^= 1 << rng.randrange(8)
                case 1:
                    data[at + 31] = rng.randrange(8)
                case 2:
                    data[at : at + 32] = data[other : other + 32]
            with suppress(Refused):
                self.chain.send(OPERATOR, self.market.address, bytes(data))

    def wait(self):
        self.chain.advance(self.rng.choice([3601, DAY_S, DAY_S, 3 * DAY_S]))

    # The members' moves

    def member(self):
        rng, seat = self.rng, self.rng.randrange(4)
        member = self.community.keys[seat]
        market, self._own_move = self.market.sent_by(rng.choice([member, OPERATOR])), True
        match rng.randrange(5):
            case 0:
                market.withdraw(member, market.balances([member.address])[member.address].free // 2)
            case 1:
                market.fund({member.address: 50 * COIN})
            case 2:
                market.set_away(member, rng.random() < 0.2)
            case _:
                meter, today = (
                    OPERATOR if seat % 2 else self.community.meters[seat],
                    self.chain.now_s() // DAY_S,
                )
                limit, last = rng.choice([20, 40, 100]) * COIN, today + rng.choice([30, 1000, 1000])
                mandate = mandate_for(
                    meter,
                    limit=limit,
                    first_date=today - 10,
                    last_date=last,
                    price=10**9,
                    days=rng.choice([31, 255]),
                )
                self.mandates[member.address].append(mandate)
                market.give_mandates([(member, mandate)])


def drive(deployed, seed, moves, calls=None):
    """Play one market to its end, and return the count of calls."""
    calls = Counter() if calls is None else calls
    machine = Collusion(deployed, seed, calls)
    machine.play(moves)
    machine.finish()
    return calls
