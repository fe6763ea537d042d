"""The market's rules in plain Python: what the contract does, without its batches and its packing.

The audit replays a chain through them, and the tests hold the contract to them. Each method checks
before it writes, so a refusal changes nothing. Who may send a call is left to the contract.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ledger.bills import Bill, authority_cost, bill_of, matched_trades
from ledger.clauses import require_clauses, require_flat_federations
from ledger.client import require_free_cash
from ledger.commitments import FIRST_HEAD, next_head
from ledger.errors import Refused
from ledger.format1.signing import readings_digest, side_digest, statement_digest, terms_hash
from ledger.imbalance import DeliveryBill, delivery_bills
from ledger.keys import NOBODY, Address, signer_of
from ledger.records import UNFINISHED, Balance, Charter, Day, Phase, Registry, Standing
from ledger.statement import Binding, Domain, SignedReadings, SignedStatement, Statement
from ledger.terms import DAY_S, Seat, Terms
from ledger.units import CARBON_DECIMALS, as_text

MAX_UNFINISHED_SPAN = 16
MAX_WAIT_S = 31 * DAY_S
"""The longest that a settled day waits for its own end, so that no terms lock collateral for ever."""


def _require(condition: object, reason: str, seat: int | None = None) -> None:
    if not condition:
        raise Refused(reason, seat)


def require_affordable(statement: Statement, terms: Terms, bill: Bill, balance: Balance) -> None:
    """Refuse a statement that its member cannot honour, in carbon or in money."""
    seat = statement.seat
    _require(not statement.allowance_bought or terms.buy_price is not None, "{} buys from a hard cap", seat)
    over = (bill.emissions if terms.capped else 0) - bill.allowance_held
    # A debt is repaid before anything is sold or emitted. It can only wait out a day with no cap.
    sells = bill.allowance_held < balance.allowances + terms.roster[seat].allowance
    if over > 0 and (terms.capped or sells):
        raise Refused(f"{{}} exceeds its allowances by {as_text(over, CARBON_DECIMALS)} kg", seat)
    if bill.amount > 0:
        require_free_cash(seat, balance, bill.amount)


@dataclass
class _Account:
    standing: Standing
    cash: int = 0
    allowances: int = 0


Posting = tuple[Address, int, int]
"""An account, and the money and carbon that it gains."""


class Rules:
    """One market's state. `now_s` is the time of the block that holds the call."""

    def __init__(self, domain: Domain, charter: Charter) -> None:
        self.domain, self.charter = domain, charter
        self.days: list[Day] = []
        self.successors: dict[Address, Address] = {}
        self.cap = 2**255 - 1
        self.issued = self.pledged = self.emitted = self.returned = 0
        self._accounts = {
            officer: _Account(Standing.OFFICER) for officer in (charter.operator, charter.authority)
        }

    # Reading

    def _unfinished(self) -> list[Day]:
        return [day for day in self.days[-MAX_UNFINISHED_SPAN:] if day.phase in UNFINISHED]

    def balance(self, address: Address) -> Balance:
        account = self._accounts.get(address) or _Account(Standing.STRANGER)
        locked = sum(day.collateral.get(address, 0) for day in self._unfinished())
        return Balance(account.standing, account.cash, locked, account.allowances)

    def balances(self) -> dict[Address, Balance]:
        return {address: self.balance(address) for address in self._accounts}

    def registry(self) -> Registry:
        held = self.pledged + sum(max(account.allowances, 0) for account in self._accounts.values())
        owed = sum(max(-account.allowances, 0) for account in self._accounts.values())
        return Registry(self.issued, held, self.emitted - owed, self.returned, owed)

    def _day(self, number: int, phase: Phase, now_s: int | None = None) -> Day:
        _require(
            number < len(self.days) and self.days[number].phase == phase,
            f"the day is not {phase.name.lower()}",
        )
        _require(now_s is None or now_s <= self.days[number].deadline_s, "the day's deadline has passed")
        return self.days[number]

    def _opened(self, number: int, phase: Phase, now_s: int | None = None) -> tuple[Day, Terms, Binding]:
        day = self._day(number, phase, now_s)
        assert day.terms and day.binding
        return day, day.terms, day.binding

    # Members and money

    def _member(self, address: Address) -> _Account:
        _require(self.balance(address).standing in (Standing.MEMBER, Standing.AWAY), "not a member")
        return self._accounts[address]

    def admit(self, addresses: Sequence[Address]) -> None:
        fresh = {address for address in addresses if address not in self._accounts} - {NOBODY}
        _require(len(fresh) == len(addresses), "an address is taken")
        self._accounts |= {address: _Account(Standing.MEMBER) for address in addresses}

    def set_away(self, address: Address, away: bool) -> None:
        self._member(address).standing = Standing.AWAY if away else Standing.MEMBER

    def replace_key(self, address: Address, successor: Address) -> None:
        account = self._member(address)
        _require(
            all(address not in day.collateral for day in self._unfinished()), "seated in an unfinished day"
        )
        self.admit([successor])
        self._accounts |= {successor: account, address: _Account(Standing.REPLACED)}
        self.successors[address] = successor

    def deposit(self, address: Address, amount: int) -> None:
        _require(
            self.balance(address).standing not in (Standing.STRANGER, Standing.REPLACED), "no such account"
        )
        account = self._accounts[address]
        self._accounts[self.charter.operator].cash += min(amount, max(-account.cash, 0))
        account.cash += amount

    def withdraw(self, address: Address, amount: int) -> None:
        promised = sum(
            day.asked.get(address, 0)
            for day in self.days[-1:]
            if day.phase == Phase.CLEARING and address not in day.challenges
        )
        require_free_cash(f"0x{address.hex()}", self.balance(address), amount + promised)
        if amount:
            self._accounts[address].cash -= amount

    def _apply(self, postings: Sequence[Posting], to_authority: int, issued: int, returned: int) -> None:
        """Move everyone's money and carbon at once. The operator takes what is left, and covers arrears."""
        to_operator = -to_authority
        for address, money, _ in postings:
            cash = self._accounts[address].cash
            to_operator -= max(cash + money, 0) - max(cash, 0)
        require_free_cash("the authority", self.balance(self.charter.authority), -to_authority)
        require_free_cash("the operator", self.balance(self.charter.operator), -to_operator)
        _require(issued - returned <= self._room_under_cap(), "the community's cap is exceeded")
        for address, money, carbon in postings:
            self._accounts[address].cash += money
            self._accounts[address].allowances += carbon
        self._accounts[self.charter.authority].cash += to_authority
        self._accounts[self.charter.operator].cash += to_operator
        self.issued += issued
        self.returned += returned

    def _room_under_cap(self) -> int:
        return max(self.cap - (self.issued - self.returned), 0)

    # Opening and clearing

    def announce(self, clearing_window_s: int, now_s: int) -> None:
        """Start the next day. `seat` and then `open` follow."""
        for day in self._unfinished():
            _require(day.phase == Phase.SETTLED, "another day is open")
            _require(len(self.days) - day.number < MAX_UNFINISHED_SPAN, "an old day is unfinished")
        self.days.append(Day(len(self.days), Phase.SEATING, now_s + clearing_window_s))

    def seat(self, number: int, seats: Sequence[Seat], now_s: int) -> None:
        day = self._day(number, Phase.SEATING, now_s)
        collateral = {seat.address: seat.collateral for seat in seats if seat.address not in day.collateral}
        _require(len(collateral) == len(seats), "a member is seated twice")
        for index, seat in enumerate(seats, len(day.collateral)):
            _require(self.balance(seat.address).standing == Standing.MEMBER, "{} cannot be seated", index)
            require_free_cash(index, self.balance(seat.address), seat.collateral)
        day.collateral |= collateral

    def open(self, number: int, terms: Terms) -> None:
        day = self._day(number, Phase.SEATING)
        _require(
            list(day.collateral) == [seat.address for seat in terms.roster], "not the roster that was seated"
        )
        limit = min(self.charter.max_forfeit, *day.collateral.values())
        _require(0 <= terms.forfeit <= limit, "the forfeit is above its limit, or above someone's collateral")
        require_flat_federations(terms)
        place = self.domain.chain_id, self.domain.contract, self.domain.market_id
        day.phase, day.terms = Phase.CLEARING, terms
        day.binding = Binding(*place, number, terms_hash(terms), 0, day.deadline_s, FIRST_HEAD)

    def commit(self, number: int, attempt: int, first_round: int, roots: Sequence[bytes], now_s: int) -> None:
        day, _, binding = self._opened(number, Phase.CLEARING, now_s)
        _require((attempt, first_round) == (binding.attempt, len(day.rounds)), "a round is out of order")
        head = binding.commitment
        for root in roots:
            head = next_head(head, root)
        day.rounds.extend(roots)
        day.binding = replace(binding, commitment=head)

    def clear_again(self, number: int, now_s: int | None) -> None:
        day, _, binding = self._opened(number, Phase.CLEARING, now_s)
        day.attempts.append([])
        day.binding = replace(binding, attempt=binding.attempt + 1, commitment=FIRST_HEAD)

    def challenge(self, number: int, address: Address, side: bytes, now_s: int, bill: int = 0) -> None:
        day, _, binding = self._opened(number, Phase.CLEARING, now_s)
        _require(
            address in day.collateral and address not in day.challenges, "not seated, or already challenged"
        )
        day.challenges[address] = side_digest(side, binding), now_s + self.charter.answer_window_s
        day.asked[address] = bill

    def answer(self, number: int, address: Address) -> None:
        day = self._day(number, Phase.CLEARING)
        _require(address in day.challenges, "no open challenge")
        if day.asked[address]:
            require_free_cash(f"0x{address.hex()}", self.balance(address), day.asked[address])
        del day.challenges[address]

    def forfeit(self, number: int, address: Address, now_s: int) -> None:
        day, terms, _ = self._opened(number, Phase.CLEARING)
        _require(address in day.challenges and now_s > day.challenges[address][1], "no overdue challenge")
        account = self._accounts[address]
        taken = min(terms.forfeit, max(account.cash, 0))
        account.cash -= taken
        account.standing = Standing.AWAY
        self._accounts[self.charter.authority].cash += taken
        day.forfeits[[seat.address for seat in terms.roster].index(address)] = taken
        del day.challenges[address], day.asked[address], day.collateral[address]
        self.clear_again(number, None)

    def abort(self, number: int, sender: Address, now_s: int) -> None:
        _require(any(day.number == number for day in self._unfinished()), "the day is not under way")
        day = self.days[number]
        _require(sender == self.charter.operator or now_s > day.deadline_s, "too early to abort")
        scheduled = (
            sum(bill.emissions for bill in day.bills.values()) if day.terms and day.terms.capped else 0
        )
        self.pledged -= scheduled
        self.emitted += scheduled
        day.phase = Phase.LAPSED if day.phase == Phase.SETTLED else Phase.ABORTED

    # Settlement and delivery

    def settle(self, number: int, signed: Sequence[SignedStatement], now_s: int) -> list[Posting]:
        day, terms, binding = self._opened(number, Phase.CLEARING, now_s)
        seats = [seat for seat in range(len(terms.roster)) if seat not in day.forfeits]
        _require([each.statement.seat for each in signed] == seats, "not one statement for each seat")
        trades = matched_trades((each.statement for each in signed), terms)
        require_clauses((each.statement for each in signed), terms)
        bills, postings = {}, []
        issued = returned = pledged = 0
        for each in signed:
            statement, seat = each.statement, terms.roster[each.statement.seat]
            signer = signer_of(statement_digest(statement, binding), each.signature)
            _require(
                signer == seat.address, "{} did not sign this statement for this attempt", statement.seat
            )
            balance = self.balance(seat.address)
            bill = bills[statement.seat] = bill_of(statement, terms, balance.allowances)
            require_affordable(statement, terms, bill, balance)
            pledge = bill.emissions if terms.capped else 0
            postings.append((seat.address, -bill.amount, bill.allowance_held - pledge - balance.allowances))
            issued += seat.allowance + statement.allowance_bought
            returned += statement.allowance_returned
            pledged += pledge
        self._apply(postings, sum(bill.authority for bill in bills.values()), issued, returned)
        self.pledged += pledged
        day.phase, day.trades, day.bills = Phase.SETTLED, trades, bills
        day.statements = {each.statement.seat: each for each in signed}
        end_s = min(terms.start_s + terms.periods * terms.step_s, now_s + MAX_WAIT_S)
        day.readings_due_s = max(end_s, now_s) + terms.delivery_window_s
        day.deadline_s = day.readings_due_s + terms.delivery_window_s
        return postings

    def _require_metered(self, number: int, terms: Terms, signed: SignedReadings) -> None:
        seat = terms.roster[signed.readings.seat]
        signer = signer_of(
            readings_digest(signed.readings, seat.address, number, self.domain), signed.signature
        )
        _require(signer == seat.meter, "the meter of {} did not sign these readings", signed.readings.seat)

    def post_readings(self, number: int, signed: SignedReadings, now_s: int) -> None:
        day, terms, _ = self._opened(number, Phase.SETTLED)
        _require(
            now_s <= day.readings_due_s and signed.readings.seat not in day.posted, "late, or already posted"
        )
        self._require_metered(number, terms, signed)
        day.posted[signed.readings.seat] = signed

    def deliver(self, number: int, signed: Sequence[SignedReadings], now_s: int) -> list[Posting]:
        day, terms, _ = self._opened(number, Phase.SETTLED, now_s)
        for each in signed:
            self._require_metered(number, terms, each)
        readings = {each.readings.seat: each.readings for each in signed}
        statements = {seat: each.statement for seat, each in day.statements.items()}
        bills: dict[int, DeliveryBill] = {}
        postings, room = [], self._room_under_cap()
        for seat, bill in delivery_bills(statements, readings, terms).items():
            address = terms.roster[seat].address
            missing = seat not in readings and terms.roster[seat].meter != NOBODY
            if missing:
                _require(now_s > day.readings_due_s, "{} has sent no readings, and still has time to", seat)
                _require(seat not in day.posted, "{} has put its readings on record", seat)
            excess = bill.emissions - day.bills[seat].emissions if terms.capped else 0
            banked = self._accounts[address].allowances
            may_buy = terms.buy_price is not None and terms.roster[seat].federation is None
            bought = max(min(excess - max(banked, 0), room), 0) if may_buy else 0
            settled = statements[seat].allowance_bought
            room -= bought
            bills[seat] = replace(
                bill,
                fine=terms.forfeit if missing else 0,
                allowances=authority_cost(settled + bought, terms) - authority_cost(settled, terms),
                allowance_bought=bought,
                carbon_debt=max(excess - bought - banked, 0),
            )
            postings.append((address, -bills[seat].amount, bought - excess))
        to_authority = sum(bill.fine + bill.allowances for bill in bills.values())
        self._apply(postings, to_authority, sum(bill.allowance_bought for bill in bills.values()), 0)
        if terms.capped:
            self.pledged -= sum(bill.emissions for bill in day.bills.values())
            self.emitted += sum(bill.emissions for bill in bills.values())
        day.phase, day.delivery_bills = Phase.DELIVERED, bills
        day.readings = {each.readings.seat: each for each in signed}
        return postings
