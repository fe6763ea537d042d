"""A state machine that calls every entry point, honestly and not, on the contract and on `Rules`.

Both must take or refuse the same calls and hold the same state. Conservation is checked on the contract's
own figures, without the rules. Each rule draws one seed, from which it makes up its call.
"""

import random
from collections import Counter
from dataclasses import replace
from functools import cache
from typing import ClassVar
from unittest.mock import patch

from hypothesis import HealthCheck, seed, settings, strategies
from hypothesis import Phase as Stage
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test

from ledger.errors import Refused
from ledger.format1 import abi, batches
from ledger.format1.batches import split_signature
from ledger.format1.client import Market
from ledger.format1.replay import audit
from ledger.format1.rules import Rules
from ledger.keys import NOBODY
from ledger.packing import pack_readings, pack_seat, pack_terms
from ledger.records import UNFINISHED, Charter, Phase, Standing
from ledger.signing import readings_digest, statement_digest
from ledger.statement import SignedReadings, SignedStatement
from ledger.terms import DAY_S, Seat
from tests.ledger.direct import NO_ORDER, opening, send
from tests.ledger.markets import (
    AUTHORITY,
    CENT,
    COIN,
    FURTHER_PRODUCTS,
    KG,
    OPERATOR,
    STRANGER,
    Community,
    SteadyChain,
    key,
    random_readings,
    random_statements,
    tokens,
)

ENTRY_POINTS = {name for name, function in abi.market_functions().items() if not function.outputs}

_SEEDS = strategies.integers(0, 2**32)
_METER = key("meter")
# The rules know no batches, so they cannot foresee what an open run holds back.
_HELD_BACK_BY_A_RUN = ("not enough free cash", "arrears being billed", "short of collateral")
_ENDS_A_RUN = ("commit", "clear_again", "forfeit", "abort", "set_cap")


@cache
def _deployed():
    return Community.on(SteadyChain(), size=4, cash=20 * COIN)


def move(act):
    """Make a rule that first, now and then, takes the market one step on, so that runs reach later phases."""

    def seeded(self, seed):
        self.moves += 1
        self.rng = random.Random(f"{seed} {self.moves}")
        if self.chance(0.4):
            self.carry_on()
        act(self)

    seeded.__name__ = act.__name__
    return rule(seed=_SEEDS)(seeded)


class MarketMachine(RuleBasedStateMachine):
    calls: ClassVar[Counter] = Counter()
    """Transactions sent in all runs, by entry point and by whether they were taken."""

    def __init__(self):
        super().__init__()
        start = _deployed()
        self.chain = start.market.chain.fork()
        self.market = Market(self.chain, start.market.address, OPERATOR)
        self.community = replace(start, market=self.market)
        self.keys = {each.address: each for each in (*start.keys, OPERATOR, AUTHORITY, STRANGER)}
        charter = Charter(OPERATOR.address, AUTHORITY.address, self.market.view("token"), 5 * COIN, 3600)
        self.rules = Rules(self.market.domain, charter)
        self.rules.admit(start.addresses)
        for account in start.accounts:
            self.rules.deposit(account, 20 * COIN)
        self.paid_in, self.moves = 120 * COIN, 0
        self.run_is_open, self.interrupted, self.checked_at = False, None, None
        self._mine, self.chain.send = self.chain.send, self._watched

    def _watched(self, sender, to, data):
        self.tried_s, taken = self.chain.now_s(), False
        name = abi.decode_call(data).name if to == self.market.address else None
        try:
            receipt, taken = self._mine(sender, to, data), True
        finally:
            self.calls[name, taken] += bool(name)
        if name in ("begin_settlement", "begin_delivery"):
            self.run_is_open, self.interrupted = True, None
        self.run_is_open &= name not in _ENDS_A_RUN
        return receipt

    def chance(self, probability):
        return self.rng.random() < probability

    def anyone(self):
        return self.rng.choice(list(self.keys.values()))

    def newcomer(self):
        fresh = key(f"newcomer {len(self.keys)}")
        return self.keys.setdefault(fresh.address, fresh)

    def day_in(self, *phases):
        """Return a day in one of these phases if there is one, though now and then any day, or None."""
        if Phase.CLEARING in phases and self.rules.days[-1].phase != Phase.CLEARING and self.chance(0.7):
            self.open_day()
        fitting = [day for day in self.rules.days if day.phase in phases and self.chance(0.95)]
        opened = fitting or [day for day in self.rules.days if day.terms]
        return self.rng.choice(opened) if opened else None

    def both(self, on_chain, by_the_rules):
        """Make one move on both, require the same verdict, and return whether it was taken."""
        refusal = None
        try:
            on_chain()
        except Refused as error:
            refusal = str(error)
            if self.run_is_open and refusal.endswith(_HELD_BACK_BY_A_RUN):
                return False
        try:
            by_the_rules()
        except Refused as error:
            assert refusal, f"the contract took what the rules refuse: {error}"
            return False
        assert not refusal, f"the contract refused what the rules take: {refusal}"
        return True

    def must_refuse(self, name, *arguments, sender=None):
        try:
            send(self.market, name, *arguments, sender=sender)
        except Refused:
            return
        raise AssertionError(f"the contract took a dishonest call of {name}")

    def operate(self, name, arguments, by_the_rules):
        """Send one of the operator's calls, which someone else may try first."""
        if self.chance(0.1):
            self.must_refuse(
                name, *arguments, sender=self.rng.choice([STRANGER, AUTHORITY, _deployed().keys[0]])
            )
        return self.both(lambda: send(self.market, name, *arguments), by_the_rules)

    def consent(self, owner, name, arguments, by_the_rules, *order):
        """Send a call that needs its owner's consent: from the owner, or from another with a signed order."""
        if self.chance(0.2):
            self.must_refuse(name, *arguments, self.market.order(_METER, *order), sender=_METER)
        if self.chance(0.5):
            return self.both(
                lambda: send(self.market, name, *arguments, NO_ORDER, sender=owner), by_the_rules
            )
        signed = self.market.order(owner, *order)
        taken = self.both(lambda: send(self.market, name, *arguments, signed, sender=_METER), by_the_rules)
        if taken and self.chance(0.3):
            self.must_refuse(name, *arguments, signed, sender=_METER)
        return taken

    # Members and money

    @move
    def admit(self):
        joining = [(self.newcomer() if len(self.keys) < 10 and self.chance(0.7) else self.anyone()).address]
        if self.operate("admit", [joining], lambda: self.rules.admit(joining)):
            self.pay_in(joining[0], 20 * COIN)

    def pay_in(self, account, amount):
        if self.both(
            lambda: self.market.fund({account: amount}), lambda: self.rules.deposit(account, amount)
        ):
            self.paid_in += amount

    @move
    def deposit(self):
        self.pay_in(self.anyone().address, self.rng.randrange(30 * COIN))

    @move
    def withdraw(self):
        owner = self.anyone()
        balance = self.market.balances([owner.address])[owner.address]
        free = max(balance.cash - balance.locked, 0)
        amount = self.rng.choice([free, free + 1, free // 3, free // 7])
        arguments, order = (owner.address, owner.address, amount), ("withdraw", owner.address, amount)
        if self.consent(
            owner, "withdraw", arguments, lambda: self.rules.withdraw(owner.address, amount), *order
        ):
            self.paid_in -= amount

    @move
    def set_away(self):
        member, away = self.anyone(), self.chance(0.3)
        arguments = member.address, away
        self.consent(
            member, "set_away", arguments, lambda: self.rules.set_away(*arguments), "set away", NOBODY, away
        )

    @move
    def replace_key(self):
        idle = [account for account, balance in self.rules.balances().items() if not balance.locked]
        member = self.keys[idle[-1]] if self.chance(0.5) else self.anyone()
        successor = (self.newcomer() if self.chance(0.8) else self.anyone()).address
        order = self.market.order(member, "replace key", successor)
        self.operate(
            "replace_key",
            (member.address, successor, order),
            lambda: self.rules.replace_key(member.address, successor),
        )

    @move
    def set_cap(self):
        cap = max(self.rules.issued - self.rules.returned + self.rng.choice([-5, 1, 45, 1000, 1000]) * KG, 0)
        self.consent(
            AUTHORITY, "set_cap", [cap], lambda: setattr(self.rules, "cap", cap), "set cap", NOBODY, cap
        )

    @move
    def wait(self):
        self.chain.advance(self.rng.choice([60, 3600, 3600, DAY_S, 8 * DAY_S]))

    # A day

    def made_up_terms(self):
        rng, balances = self.rng, self.rules.balances()
        fit = [
            account
            for account, balance in balances.items()
            if (balance.standing == Standing.MEMBER and balance.cash - balance.locked > 6 * COIN)
            or self.chance(0.02)
        ]
        seated = rng.sample(fit, min(len(fit), 5)) or [STRANGER.address]
        head = rng.randrange(len(seated)) if self.chance(0.3) else None
        roster = (
            Seat(
                account,
                bytes(32),
                allowance=rng.randint(6, 14) * KG,
                generator_factor=rng.choice([0, 30 * CENT, 80 * CENT]),
                meter=_METER.address if self.chance(0.8) else NOBODY,
                collateral=rng.randint(2 * COIN - COIN // 100, 3 * COIN),
                federation=head if self.chance(0.03 if number == head else 0.6) else None,
            )
            for number, account in enumerate(seated)
        )
        return self.community.terms(
            rng.randint(1, 4),
            roster=tuple(roster),
            start_s=self.chain.now_s(),
            capped=self.chance(0.8),
            buy_price=rng.choice([None, 9 * CENT]),
            gas_factor=20 * CENT,
            consumer_answers=self.chance(0.3),
            tier_size=KG // 3,
            tier_rise=CENT,
            tier_count=rng.choice([0, 3]),
        )

    def open_day(self):
        terms, day = self.made_up_terms(), len(self.rules.days)
        call = opening(self.market, terms)
        if self.chance(0.2):
            self.must_refuse("open_day", day, call.arguments[1]._replace(fee=0), *call.arguments[2:])
        if not self.operate(*call, lambda: self.rules.announce(terms.clearing_window_s, self.tried_s)):
            return

        def seat():
            self.rules.seat(day, terms.roster, self.tried_s)
            try:
                self.rules.open(day, terms)
            except Refused:
                self.rules.days[day].collateral.clear()
                raise

        if not self.operate("seat", (day, pack_terms(terms), list(map(pack_seat, terms.roster))), seat):
            self.end(day, OPERATOR)

    def end(self, day, sender):
        self.both(
            lambda: send(self.market, "abort", day, sender=sender),
            lambda: self.rules.abort(day, sender.address, self.tried_s),
        )

    @move
    def abort(self):
        self.end(self.rng.randint(len(self.rules.days) // 2, len(self.rules.days)), self.anyone())

    @move
    def commit(self):
        if day := self.day_in(Phase.CLEARING):
            attempt, first = day.binding.attempt + self.chance(0.1), len(day.rounds) + self.chance(0.1)
            arguments = (
                day.number,
                attempt,
                first,
                [self.rng.randbytes(32) for _ in range(self.rng.randint(0, 3))],
            )
            self.operate("commit", arguments, lambda: self.rules.commit(*arguments, self.tried_s))

    @move
    def clear_again(self):
        if day := self.day_in(Phase.CLEARING):
            self.operate(
                "clear_again", [day.number], lambda: self.rules.clear_again(day.number, self.tried_s)
            )

    @move
    def challenge(self):
        if not (day := self.day_in(Phase.CLEARING)):
            return
        number, member, side = day.number, self.rng.choice(day.terms.roster).address, self.rng.randbytes(32)
        bill = self.rng.choice([0, COIN, 10 * COIN, 50 * COIN])
        self.operate(
            "challenge",
            (number, member, side, bill),
            lambda: self.rules.challenge(number, member, side, self.tried_s, bill),
        )
        digest, _ = day.challenges.get(member, (side, 0))
        self.must_refuse("answer", number, member, split_signature(_METER.sign(digest)))
        if self.chance(0.5):
            signature = self.keys[member].sign(digest)
            self.both(
                lambda: self.market.answer(number, member, signature),
                lambda: self.rules.answer(number, member),
            )
        self.chain.advance(self.rng.choice([0, 3600, 3600]))
        forfeit = number, pack_terms(day.terms), member
        self.operate("forfeit", forfeit, lambda: self.rules.forfeit(number, member, self.tried_s))

    def in_batches(self, calls, by_the_rules):
        """Send a run in small batches. Now and then it stops half way, and other moves come in between."""
        with patch.object(batches, "MAX_SHEETS", self.rng.choice([2, 64])):
            calls = list(calls)
        if self.chance(0.1):
            name, arguments = self.rng.choice(calls)
            self.must_refuse(name, *arguments, sender=STRANGER)
        if self.chance(0.8):
            taken = self.both(lambda: self.market.send("run", calls), by_the_rules)
            self.run_is_open &= not taken
            return taken
        try:
            self.market.send("run", calls[:-1])
        except Refused:
            return False
        self.interrupted = calls[-1], by_the_rules
        return True

    def resume(self):
        (last, by_the_rules), self.interrupted = self.interrupted, None
        try:
            self.market.send("run", [last])
        except Refused:
            return
        by_the_rules()
        self.run_is_open = False

    def spoiled(self, statement):
        """Return a statement that its member may have no right to, or that its partners have not signed."""
        rng, trades = self.rng, statement.trades
        more = tuple(rng.choice([0, 1, 40]) for _ in statement.import_lots)
        changes = [
            {"trades": trades[1:]},
            {"trades": (*(trade._replace(quantity=trade.quantity + 1) for trade in trades[:1]), *trades[1:])},
            {"trades": (*(trade._replace(price=trade.price - 1) for trade in trades[:1]), *trades[1:])},
            {rng.choice(["import_lots", "export_lots", "generated_lots", "burnt_lots", "error_lots"]): more},
            {rng.choice(["allowance_bought", "allowance_returned"]): rng.choice([1, 20, 1000]) * KG},
        ]
        return replace(statement, **rng.choice(changes))

    def settle(self, day, honest):
        rng, terms = self.rng, day.terms
        products = rng.sample(FURTHER_PRODUCTS[:3], rng.randint(0, 2))
        statements = random_statements(rng, terms, products=products, left_out=day.forfeits)
        fault = None if honest else rng.choice(["statement", "statement", "signer", "binding", "missing"])
        culprit, signed = rng.randrange(len(terms.roster)), []
        for statement in statements:
            own = fault if statement.seat == culprit else None
            statement = self.spoiled(statement) if own == "statement" else statement
            signer = _METER if own == "signer" else self.keys[terms.roster[statement.seat].address]
            binding = replace(day.binding, attempt=day.binding.attempt + (own == "binding"))
            if own != "missing":
                signed.append(SignedStatement(statement, signer.sign(statement_digest(statement, binding))))
        sales = [t for each in signed for t in each.statement.trades if t.seller == each.statement.seat]

        def by_the_rules():
            outstanding = self.rules.issued - self.rules.returned
            self.rules.settle(day.number, signed, self.tried_s)
            issued, _, _, returned = self.market.view("registry")
            assert issued - returned <= max(self.market.view("cap"), outstanding)
            held = self.market.balances([terms.roster[each.statement.seat].address for each in signed])
            assert not terms.capped or all(balance.allowances >= 0 for balance in held.values())

        return self.in_batches(batches.settlement_calls(day.number, terms, sales, signed), by_the_rules)

    def metered(self, day, seat, honest=True):
        readings = random_readings(
            self.rng, day.statements[seat].statement, day.terms, self.rng.choice([0, 3, 3, 60])
        )
        digest = readings_digest(readings, day.terms.roster[seat].address, day.number, self.market.domain)
        return SignedReadings(readings, (_METER if honest else STRANGER).sign(digest))

    def deliver(self, day, honest):
        overdue = self.chain.now_s() > day.readings_due_s
        readings = {
            seat: self.metered(day, seat, honest or self.chance(0.8))
            for seat in day.statements
            if day.terms.roster[seat].meter != NOBODY and not ((overdue or not honest) and self.chance(0.3))
        }
        statements = [each.statement for each in day.statements.values()]
        return self.in_batches(
            batches.delivery_calls(day.number, day.terms, statements, readings),
            lambda: self.rules.deliver(day.number, list(readings.values()), self.tried_s),
        )

    @move
    def post_readings(self):
        if (day := self.day_in(Phase.SETTLED)) and day.statements:
            seat = self.rng.choice(list(day.statements))
            signed, entry = self.metered(day, seat, self.chance(0.8)), day.terms.roster[seat]
            call = (
                day.number,
                pack_terms(day.terms),
                entry.address,
                entry.meter,
                pack_readings(signed.readings),
            )
            self.both(
                lambda: send(
                    self.market, "post_readings", *call, split_signature(signed.signature), sender=STRANGER
                ),
                lambda: self.rules.post_readings(day.number, signed, self.tried_s),
            )

    @move
    def open_another_day(self):
        self.open_day()

    @move
    def settle_dishonestly(self):
        if day := self.day_in(Phase.CLEARING):
            self.settle(day, honest=False)

    @move
    def deliver_dishonestly(self):
        if day := self.day_in(Phase.SETTLED):
            self.deliver(day, honest=False)

    def carry_on(self):
        """Do what an honest operator would do next."""
        unfinished = [day for day in self.rules.days if day.phase in UNFINISHED]
        if self.interrupted:
            self.resume()
        elif not unfinished or (unfinished[-1].phase == Phase.SETTLED and self.chance(0.3)):
            self.open_day()
        else:
            day = self.rng.choice(unfinished)
            step = self.settle if day.phase == Phase.CLEARING else self.deliver
            if not step(day, honest=True) and self.chance(0.5):
                self.end(day.number, OPERATOR)

    @initialize(seed=_SEEDS)
    def open_first_day(self, seed):
        self.rng = random.Random(seed)
        self.open_day()

    # What must hold

    @invariant()
    def money_and_carbon_are_conserved_and_the_rules_agree(self):
        if self.checked_at == (height := self.chain.head().number):
            return
        self.checked_at = height
        found = self.market.balances(list(self.keys))
        issued, pledged, emitted, returned = self.market.view("registry")
        assert tokens(self.market, self.market.address) == self.paid_in
        assert sum(max(balance.cash, 0) for balance in found.values()) == self.paid_in
        assert issued == sum(balance.allowances for balance in found.values()) + pledged + emitted + returned
        assert min(pledged, emitted, returned) >= 0

        rules = self.rules
        assert (issued, pledged, emitted, returned) == (
            rules.issued,
            rules.pledged,
            rules.emitted,
            rules.returned,
        )
        for account, balance in found.items():
            expected = rules.balance(account)
            assert balance == expected._replace(
                locked=balance.locked if self.run_is_open else expected.locked
            )
            assert balance.locked >= expected.locked

    def teardown(self):
        """The audit finds the same state. Then the operator vanishes, and all leave with their cash."""
        history = audit(self.chain, self.market.address)
        assert (history.days, history.balances) == (self.rules.days, self.rules.balances())

        self.chain.advance(60 * DAY_S)
        for day in self.rules.days:
            if day.phase in UNFINISHED:
                send(self.market, "abort", day.number, sender=STRANGER)
        for account, balance in self.market.balances(list(self.keys)).items():
            if balance.cash > 0:
                send(
                    self.market,
                    "withdraw",
                    account,
                    account,
                    balance.cash,
                    NO_ORDER,
                    sender=self.keys[account],
                )
        assert tokens(self.market, self.market.address) == 0
        assert self.market.view("registry")[1] == 0


def drive(markets, moves, random_seed):
    """Run the machine on new markets, each for up to so many moves. A failure prints its moves, unshrunk."""
    options = settings(
        max_examples=markets,
        stateful_step_count=moves,
        derandomize=False,
        database=None,
        deadline=None,
        phases=[Stage.generate],
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(seed(random_seed)(lambda: MarketMachine()), settings=options)
