"""A market of format 2 on a chain, as its operator and its members call it."""

import datetime as dt
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace

from eth_hash.auto import keccak

from ledger.abi import Call
from ledger.bills import bill_of, matched_trades
from ledger.clauses import require_clauses, require_flat_federations
from ledger.client import require_free_cash
from ledger.errors import Corrupt, Refused
from ledger.format2 import batches, packing, rules, sealed_calls, sealed_rules
from ledger.format2.accounts import Accounts
from ledger.format2.packing import bits
from ledger.format2.signing import readings_digest, seal_digest, statement_digest, terms_hash
from ledger.keys import Address, Signer, signer_of
from ledger.packing import words
from ledger.records import Balance, Day, DayStatus, Phase, Standing
from ledger.sealed.openings import with_secret
from ledger.sealed.plans import public_statement
from ledger.statement import ANSWERED, Binding, MeterDay, Prices, SignedMeterDay, SignedStatement, Statement
from ledger.terms import DAY_S, MAX_SEALED_PERIODS, Rule, Terms, as_date
from ledger.units import CARBON_DECIMALS, MONEY_DECIMALS, WHOLE, as_text

_POSTS = 4
_HAS_ANSWERED, _HAS_FORFEITED = 1, 2


class Market(Accounts):
    def status(self, day: int, block: int | None = None) -> DayStatus:
        """Only the day that is clearing has rounds and a commitment here."""
        state, terms, rows, head = self.view("days", day, block=block)
        phase = Phase(bits(state, 0, 8))
        rounds, head = (state >> 240, head) if phase == Phase.CLEARING else (0, bytes(32))
        deadline_s, due_s, attempt = bits(state, 16, 40), bits(state, 56, 40), bits(state, 96, 16)
        return DayStatus(
            phase, terms, deadline_s, attempt, rounds, head, due_s, rows, bool(state >> 8 & _POSTS)
        )

    def dates(self) -> set[dt.date]:
        """Return every date for which a day was ever opened."""
        return {as_date(bits(self.view("days", day)[0], 112, 24)) for day in range(self.day_count())}

    def unfinished(self) -> list[int]:
        return list(self.view("unfinished"))

    def holds(self, day: Day) -> bool:
        """Whether the contract has this day's bills and readings, and no others."""
        return self.status(day.number).rows == rules.rows_hash(day)

    # Opening and clearing

    def with_mandates(self, terms: Terms) -> Terms:
        """Return some terms with each member's mandate as it stands, and sealed if the market is."""
        mandates = self.mandates([seat.address for seat in terms.roster])
        roster = tuple(replace(seat, mandate=mandates.get(seat.address)) for seat in terms.roster)
        return replace(terms, roster=roster, sealed=self.is_sealed)

    def open_day(self, terms: Terms, authority: Signer) -> int:
        """Each seat names its member's mandate. A day with no algorithm is settled at once."""
        require_flat_federations(terms)
        if self.is_sealed and (terms.rule == Rule.FIRM or terms.static_shares):
            raise Refused("a sealed day is metered, and has no static shares")
        if self.is_sealed and terms.periods > MAX_SEALED_PERIODS:
            raise Refused(f"a sealed day has at most {MAX_SEALED_PERIODS} periods")
        day, packed = self.day_count(), packing.pack_terms(terms)
        approval = self.order(authority, "open day", value=int.from_bytes(keccak(words(*packed))))
        self._send_unflushed("open", Call("open_day", (day, packed, packing.pack_rates(terms), approval)))
        try:
            self.send("open", batches.seating_calls(day, terms, packed, self.chain.max_call_bytes))
        except Refused as refusal:
            self.abort(day)
            self.require_mandates(terms)
            if "price above mandate" in str(refusal):
                prices = [seat.mandate.price if seat.mandate else 0 for seat in terms.roster]
                reason = "the mandate of {} does not allow so high a price on a day that nobody negotiates"
                raise Refused(reason, prices.index(min(prices))) from None
            raise
        return day

    def open_unnegotiated(self, terms: Terms, authority: Signer) -> Day:
        """Open a day that nobody negotiates, and return it as `deliver` needs it."""
        if not all(seat.mandate for seat in terms.roster):
            terms = self.with_mandates(terms)
        number = self.open_day(terms, authority)
        return self.with_deadlines(rules.unnegotiated(Day(number, Phase.SEATING, 0, terms=terms), 0))

    def with_deadlines(self, day: Day) -> Day:
        """Return a day with the times that the block of its settlement gave it."""
        status = self.status(day.number)
        return replace(day, deadline_s=status.deadline_s, readings_due_s=status.readings_due_s)

    def require_mandates(self, terms: Terms) -> None:
        """Refuse, naming the seat, unless each mandate allows these terms now."""
        addresses, now_s = [seat.address for seat in terms.roster], self.chain.now_s()
        mandates, balances = self.mandates(addresses), self.balances(addresses)
        lock_s = max(terms.end_s - now_s, terms.clearing_window_s) + 2 * terms.delivery_window_s
        for number, seat in enumerate(terms.roster):
            mandate = mandates.get(seat.address)
            if balances[seat.address].standing != Standing.MEMBER:
                raise Refused("{} is away, or no member", number)
            if mandate is None or not mandate.first_date <= terms.date <= mandate.last_date:
                raise Refused(f"{{}} has given no mandate for {as_date(terms.date)}", number)
            if mandate != seat.mandate:
                raise Refused("{} has changed its mandate", number)
            if seat.collateral > mandate.limit:
                needed, limit = (as_text(each, MONEY_DECIMALS) for each in (seat.collateral, mandate.limit))
                raise Refused(
                    f"the collateral of {needed} is above the limit of {limit} in the mandate of {{}}", number
                )
            if not self.is_book and lock_s > mandate.days * DAY_S:
                lasting = f"the day may lock cash for {-(-lock_s // DAY_S)} days"
                raise Refused(f"{lasting}, but the mandate of {{}} allows {mandate.days}", number)

    def commit_plan(self, day: int, head: bytes) -> None:
        """Commit to further rounds on a settled day, by the head of their hash chain."""
        self._send("commit_plan", day, head)

    def challenge(self, day: int, member: Address, statement: Statement | None = None, bill: int = 0) -> None:
        """A challenge asks only for an answer, and once. So the statement and its bill play no part."""
        if not self.was_challenged(day, member):
            self._send("challenge", day, member)

    def was_challenged(self, day: int, member: Address) -> bool:
        return bool(self.view("challenge_of", day, member))

    def owes_answer(self, day: int, member: Address) -> bool:
        return bool(self.view("challenge_of", day, member) > _HAS_FORFEITED)

    def answer(self, day: int, member: Address, signature: bytes) -> None:
        self._send("answer", day, member, signature)

    def answer_of(self, day: int, member: Address) -> bytes | None:
        return ANSWERED if self.view("challenge_of", day, member) == _HAS_ANSWERED else None

    def forfeit(self, day: int, terms: Terms, member: Address) -> None:
        self._send("forfeit", day, packing.pack_terms(terms), member)

    # Settlement

    def preview(self, day: Day, signed: Sequence[SignedStatement], prices: Prices) -> Day:
        """Return a day as `settle` would leave it now. `day` need hold no more than its terms and binding."""
        terms = rules.terms_of(day)
        balances = self.balances([seat.address for seat in terms.roster])
        sheets = [each.sheet.data for each in batches.covered_sheets(terms, prices, signed)]
        banked = [balances[seat.address].allowances for seat in terms.roster]
        return rules.settled(day, sheets, prices, banked, self.chain.now_s())

    def settle(
        self, day: int, terms: Terms, signed: Sequence[SignedStatement], prices: Prices | None = None
    ) -> None:
        assert prices is not None, "statements of this format are signed with the day's prices"
        terms = replace(terms, sealed=self.is_sealed)
        matched_trades((each.statement for each in signed), terms)
        require_clauses((each.statement for each in signed), terms)
        sheets = batches.covered_sheets(terms, prices, signed)
        try:
            self.send(
                "settle", batches.settlement_calls(day, terms, prices, sheets, self.chain.max_call_bytes)
            )
        except Refused as refusal:
            is_late = any(words in str(refusal) for words in ("wrong phase", "deadline passed"))
            if not is_late and (binding := self.binding(day)).terms_hash == terms_hash(terms):
                self._explain_settlement(replace(binding, prices=prices), terms, signed)
            raise

    def _explain_settlement(self, binding: Binding, terms: Terms, signed: Sequence[SignedStatement]) -> None:
        authority, bought_back = self.view("authority"), 0
        balances = self.balances([authority, *(seat.address for seat in terms.roster)])
        for each in (each for each in signed if each.signature != ANSWERED):
            statement, number, seat = each.statement, each.statement.seat, terms.roster[each.statement.seat]
            signer = signer_of(statement_digest(public_statement(statement, terms), binding), each.signature)
            if signer != seat.address and not self.chain.code(seat.address):
                raise Refused("{} did not sign this statement for this attempt", number)
            if statement.allowance_bought and terms.buy_price is None:
                raise Refused("{} buys from a hard cap", number)
            balance = balances[seat.address]
            bill = bill_of(statement, terms, balance.allowances)
            bought_back -= bill.authority
            if terms.capped and (over := bill.emissions - bill.allowance_held) > 0:
                raise Refused(f"{{}} exceeds its allowances by {as_text(over, CARBON_DECIMALS)} kg", number)
            if seat.mandate and (over := bill.amount + seat.collateral - seat.mandate.limit) > 0:
                raise Refused(
                    f"the bill and collateral of {{}} pass its limit by {as_text(over, MONEY_DECIMALS)}",
                    number,
                )
            if bill.amount > 0 and not self.is_book:
                require_free_cash(number, balance._replace(locked=0), bill.amount)
        if not self.is_book:
            require_free_cash("the authority", balances[authority], bought_back)

    # Delivery

    def revised(self, day: Day, readings: MeterDay) -> MeterDay | None:
        """Return a meter's day as a correction if other readings are on record, or None if these are."""
        if (known := rules.on_record(day, readings.seat).get((readings.seat, readings.meter))) is None:
            return readings
        same = known == replace(readings, revision=known.revision)
        return None if same else replace(readings, revision=known.revision + 1)

    def sign_readings(self, day: Day, readings: MeterDay, key: Signer) -> SignedMeterDay:
        """The key is the meter's. The member's own will do if the operator sends the readings."""
        terms = rules.terms_of(day)
        by_member = key.address != terms.roster[readings.seat].meters[readings.meter]
        readings = with_secret(readings) if self.is_sealed else readings
        return SignedMeterDay(readings, key.sign(self.digest_of(day, readings)), by_member)

    def digest_of(self, day: Day, readings: MeterDay) -> bytes:
        """Return what a meter signs: its readings, or on a sealed day their commitment."""
        terms = rules.terms_of(day)
        if self.is_sealed:
            return seal_digest(sealed_rules.seal(day, readings), terms, day.number, self.domain)
        return readings_digest(readings, terms, self.domain)

    def post_readings(self, day: Day, signed: SignedMeterDay) -> None:
        """Put a meter's first readings on record, so that nobody can call them missing."""
        if self.is_sealed:
            raise Refused("a sealed market takes readings only through its operator")
        terms, readings = rules.terms_of(day), signed.readings
        mandate = terms.roster[readings.seat].mandate
        assert mandate is not None
        meter = packing.mandate_id(mandate), readings.meter, readings.revision
        series = packing.reading_words(readings, terms.periods)
        self._send("post_readings", day.number, packing.pack_terms(terms), *meter, series, signed.signature)

    def deliver(
        self, day: Day, fresh: Sequence[SignedMeterDay] = (), *, version: int = 0, crowd: int = 1
    ) -> Day:
        """Bill a day on the readings on record and the `fresh` ones, and return it with those bills.

        A billed day is corrected, by the difference. If nothing would change, nothing is sent.
        Whoever bills in the operator's place has payouts cut to what it can pay, and billing again pays more.
        A sealed day must hold its openings. No `version` may ever be sent twice with other readings.
        """
        terms, counts = rules.terms_of(day), rules.meters_of(day)
        new = {(each.readings.seat, each.readings.meter): each.readings for each in fresh}
        if len(new) != len(fresh) or any(not 0 <= meter < counts.get(seat, 0) for seat, meter in new):
            raise Refused("readings must be for the meters of settled seats, and at most one set for each")
        readings = rules.on_record(day) | new
        if day.billings and len(readings) == len(day.billings[-1].readings) and not (fresh or day.deferred):
            return day
        banked, room = {}, 0
        if terms.capped:
            balances = self.balances([terms.roster[seat].address for seat in day.bills])
            banked = {seat: balances[terms.roster[seat].address].allowances for seat in day.bills}
            room = max(self.view("cap") - self.allowances_used(), 0)
        now_s, max_bytes = self.chain.now_s(), self.chain.max_call_bytes
        if self.is_sealed:
            draft = sealed_calls.draft(day, readings.values(), version, crowd)
            after = sealed_rules.billed(day, draft.sealed, banked, room, now_s)
            last = sealed_rules.opened(day, after.billings[-1], [readings[key] for key in sorted(readings)])
            after = sealed_rules.with_billings(after, [*day.billings, last])
            calls = sealed_calls.billing_calls(day, draft, fresh, self.domain, self.sender.address, max_bytes)
        else:
            after = rules.billed(day, readings.values(), banked, room, now_s)
            deferred = self._least_deferred(day, after)
            after = rules.deferring(day, after, deferred)
            if rules.rows_link(after) == rules.rows_link(day) and day.deferred:
                return day
            calls = batches.delivery_calls(day, readings, fresh, max_bytes, deferred)
        try:
            self.send("deliver", calls)
        except Refused as refusal:
            self._explain_delivery(day, after, str(refusal))
            raise
        if not self.holds(after):
            raise Corrupt(f"the contract's bills for day {day.number} are not what the rules give")
        return after

    def annul(self, day: Day, authority: Signer) -> Day:
        """In a book of account, take back the bills of a day that nobody negotiated, and free its date."""
        approval = self.order(authority, "annul", value=day.number)
        self.send("annul", batches.annulment_calls(day, approval, self.chain.max_call_bytes))
        return rules.annulled(day, self.chain.now_s())

    def _cash(self, day: Day) -> tuple[Balance, list[int]]:
        """Return the operator's balance, and the cash of each seat."""
        operator, seats = self.view("operator"), [seat.address for seat in rules.terms_of(day).roster]
        balances = self.balances([operator, *seats])
        return balances[operator], [balances[each].cash for each in seats]

    def _least_deferred(self, day: Day, after: Day) -> int:
        """Return the part of each payout that must stay owed. The operator is told to deposit instead."""
        if self.is_book or self.sender.address in (self.view("operator"), self.view("clerk")):
            return 0
        operator, cash = self._cash(day)

        def is_covered(part: int) -> bool:
            return rules.operators_outlay(day, rules.deferring(day, after, part), cash) <= operator.cash

        return bisect_left(range(WHOLE), True, key=is_covered)

    def _explain_delivery(self, day: Day, after: Day, reason: str) -> None:
        operator, cash = self._cash(day)
        for seat in after.delivery_bills if "credit exceeded" in reason else ():
            more, mandate = (
                rules.charged(after, seat) - rules.charged(day, seat),
                rules.terms_of(day).roster[seat].mandate,
            )
            if mandate and more > 0 and (owed := more - cash[seat]) > mandate.limit * mandate.days:
                raise Refused(
                    f"{{}} would owe {as_text(owed, MONEY_DECIMALS)}, more than its mandate allows", seat
                )
        if "operator is short" in reason:
            require_free_cash(
                "the operator", operator._replace(locked=0), rules.operators_outlay(day, after, cash)
            )
        if "not yet due" in reason:
            seat, *_ = rules.for_delivery(after).missing(after.billings[-1].readings)
            raise Refused("{} has sent no readings, and still has time to", seat)
