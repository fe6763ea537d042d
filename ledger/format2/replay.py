"""A market's history from its journal. It reads whatever the contract accepts, and so refuses nothing.

What it checks is the outcome: each day's bills by `rules` must be the very ones that the contract stored.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

from eth_hash.auto import keccak

from ledger.commitments import FIRST_HEAD, next_head
from ledger.errors import Corrupt
from ledger.format2 import packing, rules, sealed_rules
from ledger.format2.books import Books
from ledger.format2.code import Founding
from ledger.format2.packing import bits
from ledger.format2.sheets import split_sheets
from ledger.keys import NOBODY, Address
from ledger.packing import WORD, numbers, words
from ledger.records import UNFINISHED, Balance, BookEntry, Day, Phase, Registry, Standing
from ledger.statement import Binding, Domain
from ledger.terms import Mandate, Seat, Terms


class Step(NamedTuple):
    kind: bytes
    time_s: int
    subject: int
    """A day's number or an address."""
    data: bytes

    @property
    def address(self) -> Address:
        return self.subject.to_bytes(20)

    @property
    def named(self) -> Address:
        """The address that the data begin with."""
        return self.data[WORD - 20 : WORD]

    def rows(self, width: int) -> Iterator[list[int]]:
        """Yield the items of an array, as numbers with a sign."""
        found = [
            int.from_bytes(self.data[at : at + WORD], signed=True) for at in range(WORD, len(self.data), WORD)
        ]
        return (found[at : at + width] for at in range(0, len(found), width))


def _number(terms: Terms, seat: int) -> int:
    mandate = terms.roster[seat].mandate
    assert mandate is not None
    return mandate.number


class Replay:
    """It has a method `_on_KIND` for each kind of step."""

    def __init__(self, domain: Domain, founding: Founding, sealed: bool = False) -> None:
        self._sealed = sealed
        self._domain, self._window_s = domain, founding.answer_window_s
        self.books = Books(founding.operator, founding.authority, founding.token != NOBODY)
        self.days: list[Day] = []
        self.invoices: list[BookEntry] = []
        self.payments: list[BookEntry] = []
        self._carried_debt = 0
        self._roster: list[Seat] = []
        # The open run: its prices if it settles, and what its calls have logged.
        self._prices = b""
        self._logged: list[bytes] = []
        self._deferred = 0
        self._handlers = {
            keccak(name[4:].encode()): getattr(self, name) for name in dir(self) if name[:4] == "_on_"
        }

    def take(self, step: Step) -> None:
        self._handlers[step.kind](step)

    def balances(self, now_s: int) -> dict[Address, Balance]:
        locked: dict[int, int] = {}
        if self.books.has_token:
            locked[self.books.operator.number] = sum(
                rules.held(day, seat) for day in self.days for seat in day.delivery_bills
            )
            for day in (day for day in self.days if day.phase in UNFINISHED and now_s <= day.deadline_s):
                for address, collateral in day.collateral.items():
                    while address in self.books.successors:
                        address = self.books.successors[address]
                    number = self.books.accounts[address].number
                    locked[number] = locked.get(number, 0) + collateral
        return {
            address: Balance(each.standing, each.cash, locked.get(each.number, 0), each.allowances)
            for address, each in self.books.accounts.items()
        }

    def registry(self) -> Registry:
        """A settled schedule's allowances count as held until its day ends."""
        books, pledged, emitted = self.books, 0, self._carried_debt
        for day in (day for day in self.days if day.terms and day.terms.capped):
            carbon = sum(bill.emissions for bill in (day.delivery_bills or day.bills).values())
            pledged += carbon * (day.phase == Phase.SETTLED)
            emitted += carbon * (day.phase != Phase.SETTLED)
        held = pledged + sum(max(each.allowances, 0) for each in books.numbered.values())
        owed = sum(max(-each.allowances, 0) for each in books.numbered.values())
        return Registry(books.issued, held, emitted - owed, books.returned, owed)

    # Members and money

    def _unchanging(self, step: Step) -> None:
        """A step that changes nothing that the history holds."""

    _on_founded = _on_nominated = _on_appointed = _unchanging

    def _on_admitted(self, step: Step) -> None:
        for (address,) in step.rows(1):
            self.books.add(address.to_bytes(20), Standing.MEMBER)

    def _on_mandated(self, step: Step) -> None:
        account = self.books.accounts[step.address]
        _, limit, price, first, last, days, _, _, *meters = numbers(step.data)
        version, keys = (
            1 + (account.mandate.version if account.mandate else 0),
            tuple(m.to_bytes(20) for m in meters),
        )
        account.mandate = Mandate(limit, first, last, days, keys, account.number, version, price)

    def _on_away(self, step: Step) -> None:
        self.books.accounts[step.address].standing = Standing.AWAY if any(step.data) else Standing.MEMBER

    def _on_replaced(self, step: Step) -> None:
        self.books.replace(step.address, step.named)

    def _on_capped(self, step: Step) -> None:
        self.books.cap = int.from_bytes(step.data)

    def _on_deposited(self, step: Step) -> None:
        for address, amount in step.rows(2):
            self.books.deposit(self.books.accounts[address.to_bytes(20)], amount)

    def _on_withdrew(self, step: Step) -> None:
        self.books.accounts[step.address].cash -= int.from_bytes(step.data)

    def _entries(self, step: Step) -> list[BookEntry]:
        return [BookEntry(a.to_bytes(20), n, amount, words(hashed)) for a, n, amount, hashed in step.rows(4)]

    def _on_invoiced(self, step: Step) -> None:
        self.invoices += self._entries(step)

    def _on_paid(self, step: Step) -> None:
        for entry in self._entries(step):
            self.books.apply([(self.books.accounts[entry.account].number, -entry.amount, 0)], 0)
            self.payments.append(entry)

    def _on_carried(self, step: Step) -> None:
        arrears, allowances = int.from_bytes(step.data[:WORD]), int.from_bytes(step.data[WORD:], signed=True)
        self.books.apply([(self.books.accounts[step.address].number, arrears, allowances)], 0)
        self.books.issued += max(allowances, 0)
        self._carried_debt += max(-allowances, 0)

    # Opening and clearing

    def _on_opened(self, step: Step) -> None:
        self._terms, self._terms_hash, self._roster = packing.read_terms(step.data), keccak(step.data), []
        self.days.append(Day(step.subject, Phase.SEATING, step.time_s + self._terms.clearing_window_s))

    def _on_rates(self, step: Step) -> None:
        self._rates = step.data

    def _on_seated(self, step: Step) -> None:
        day = self.days[step.subject]
        seats = list(packing.unpack_seats(step.data, self._terms, self.books.mandate_of))
        self._roster += seats
        day.collateral |= {seat.address: seat.collateral for seat in seats}
        if len(self._roster) < self._terms.seats:
            return
        day.phase, day.terms = Phase.CLEARING, packing.unpack_terms(self._terms, self._rates, self._roster)
        day.terms = replace(day.terms, sealed=self._sealed)
        if day.terms.algorithm:
            place = self._domain.chain_id, self._domain.contract, self._domain.market_id
            day.binding = Binding(
                *place, day.number, self._terms_hash, 0, day.deadline_s, FIRST_HEAD, format=2
            )
        else:
            self.days[day.number] = rules.unnegotiated(day, step.time_s)

    def _on_committed(self, step: Step) -> None:
        day, roots = self.days[step.subject], [words(root) for (root,) in step.rows(1)]
        assert day.binding is not None
        day.rounds.extend(roots)
        day.binding = replace(day.binding, commitment=reduce(next_head, roots, day.binding.commitment))

    def _on_again(self, step: Step) -> None:
        day = self.days[step.subject]
        assert day.binding is not None
        day.attempts.append([])
        day.binding = replace(day.binding, attempt=day.binding.attempt + 1, commitment=FIRST_HEAD)

    def _on_planned(self, step: Step) -> None:
        self.days[step.subject].plans.append(step.data)

    def _on_challenged(self, step: Step) -> None:
        self.days[step.subject].challenges[step.named] = b"", step.time_s + self._window_s

    def _on_answered(self, step: Step) -> None:
        del self.days[step.subject].challenges[step.named]

    def _on_forfeited(self, step: Step) -> None:
        day, account = self.days[step.subject], self.books.accounts[step.named]
        terms = rules.terms_of(day)
        self.books.authority.cash += self.books.charge(account, terms.forfeit)
        account.standing = Standing.AWAY
        day.forfeits[[seat.address for seat in terms.roster].index(step.named)] = terms.forfeit
        del day.challenges[step.named], day.collateral[step.named]
        self._on_again(step)

    def _on_aborted(self, step: Step) -> None:
        day = self.days[step.subject]
        day.phase = Phase.LAPSED if day.phase == Phase.SETTLED else Phase.ABORTED

    # Settlement and delivery

    def _on_settling(self, step: Step) -> None:
        self._prices, self._logged = step.data, []

    def _on_sheets(self, step: Step) -> None:
        self._logged.append(step.data)

    _on_readings = _on_seals = _on_totals = _on_sheets

    def _on_billing(self, step: Step) -> None:
        self._prices, self._logged, self._deferred = b"", [], int.from_bytes(step.data)

    def _on_posted(self, step: Step) -> None:
        day, key = self.days[step.subject], int.from_bytes(step.data[:WORD])
        terms, meter, series = rules.terms_of(day), bits(key, 32, 8), step.data[WORD:]
        # Readings under any other mandate are on record too, and count for nothing.
        for seat, count in rules.meters_of(day).items():
            if meter < count and (own := terms.roster[seat].mandate) and packing.mandate_id(own) == key >> 40:
                header = seat << 64 | meter << 56 | len(series) // WORD << 32 | bits(key, 0, 32)
                day.posted_meters += packing.unpack_readings(words(header) + series, terms.periods)

    def _on_annulled(self, step: Step) -> None:
        day = self.days[step.subject]
        refunds = (
            (_number(rules.terms_of(day), s), -bill.amount, 0) for s, bill in day.delivery_bills.items()
        )
        self.books.apply(refunds, 0)
        self.days[day.number] = rules.annulled(day, step.time_s)

    def _on_applied(self, step: Step) -> None:
        before = self.days[step.subject]
        if before.phase == Phase.ABORTED:
            return
        after = self._settle(before, step.time_s) if self._prices else self._deliver(before, step.time_s)
        if rules.rows_link(after) != step.data:
            raise Corrupt(f"the contract's bills for day {after.number} are not what the rules give")
        self.days[after.number] = after

    def _settle(self, day: Day, now_s: int) -> Day:
        terms, books = rules.terms_of(day), self.books
        banked = [books.numbered[_number(terms, seat)].allowances for seat in range(len(terms.roster))]
        sheets = [sheet for data in self._logged for sheet in split_sheets(data)]
        day = rules.settled(day, sheets, packing.unpack_prices(self._prices, terms), banked, now_s)
        books.apply(
            (
                (
                    _number(terms, seat),
                    bill.amount,
                    bill.allowance_held - banked[seat] - bill.emissions * terms.capped,
                )
                for seat, bill in day.bills.items()
            ),
            sum(bill.authority for bill in day.bills.values()),
        )
        for seat, each in day.statements.items():
            books.issued += terms.roster[seat].allowance + each.statement.allowance_bought
            books.returned += each.statement.allowance_returned
        return day

    def _deliver(self, day: Day, now_s: int) -> Day:
        terms, books = rules.terms_of(day), self.books
        banked = {seat: books.numbered[_number(terms, seat)].allowances for seat in day.bills}
        if terms.sealed:
            sealed = sealed_rules.unpack(day, b"".join(self._logged[:-1]), self._logged[-1])
            after = sealed_rules.billed(day, sealed, banked, books.room, now_s)
        else:
            readings = packing.unpack_readings(b"".join(self._logged), terms.periods)
            after = rules.billed(day, readings, banked, books.room, now_s)
        after = rules.deferring(day, after, self._deferred)
        postings, to_authority = [], 0
        for seat, bill in after.delivery_bills.items():
            last = day.delivery_bills.get(seat)
            bought = bill.allowance_bought - (last.allowance_bought if last else 0)
            excess = (bill.emissions - (last or day.bills[seat]).emissions) * terms.capped
            postings.append(
                (_number(terms, seat), rules.charged(after, seat) - rules.charged(day, seat), bought - excess)
            )
            to_authority += bill.allowances - (last.allowances if last else 0)
            books.issued += bought
        books.apply(postings, to_authority)
        return after
