"""All that a market folder does differently for a contract of format 1."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace

from ledger.client import Market
from ledger.format1.client import Market as FirstMarket
from ledger.format1.rules import Rules
from ledger.format1.signing import readings_digest
from ledger.format2.rules import terms_of
from ledger.keys import NOBODY
from ledger.records import Charter, Day, Phase
from ledger.statement import Readings, SignedReadings
from ledger.terms import Terms
from tallywatt.data.readings import Metered
from tallywatt.day.result import DayResult
from tallywatt.errors import InputError
from tallywatt.io.text import quoted
from tallywatt.market.folder import MarketFolder
from tallywatt.scenario.model import Scenario


class _OneDay(Rules):
    """The rules, started from the contract's present balances. It knows one day, and blanks for the rest."""

    def __init__(self, market: Market, day: Day) -> None:
        super().__init__(market.domain, Charter(*map(market.view, Charter._fields)))
        self.days = [*(Day(number, Phase.UNOPENED, 0) for number in range(day.number)), copy(day)]
        self.admit([seat.address for seat in terms_of(day).roster])
        for address, balance in market.balances(list(self._accounts)).items():
            account = self._accounts[address]
            account.cash, account.allowances = balance.cash, balance.allowances
        self.issued, self.pledged, self.emitted, self.returned = market.view("registry")
        self.cap = market.view("cap")


def with_meters(market: MarketFolder, scenario: Scenario, terms: Terms) -> Terms:
    if scenario.settlement.delivery or any(
        p.share is not None or p.participation < 1 for p in scenario.participants
    ):
        raise InputError(
            f"{scenario.path} states a rule of delivery, but {market.folder} is of format 1, which bills "
            "each deviation alone. See `tallywatt market upgrade`."
        )
    unmetered, members = scenario.intermediaries, market.register.members
    meters = (None if name in unmetered else members[name].meter for name in scenario.names)
    roster = (replace(seat, meter=meter or NOBODY) for seat, meter in zip(terms.roster, meters, strict=True))
    return replace(terms, roster=tuple(roster))


def settled(market: MarketFolder, result: DayResult) -> Day:
    rules = _OneDay(market.reader, result.record)
    rules.settle(result.record.number, result.signed, market.chain.now_s())
    return rules.days[-1]


def has_posts(market: MarketFolder, day: Day) -> bool:
    seats = (seat for seat in terms_of(day).roster if seat.meter != NOBODY)
    return any(any(market.reader.view("posted_readings", day.number, s.address, s.meter)) for s in seats)


class FirstDelivery:
    """One day's delivery, as `tallywatt.market.delivery` takes it."""

    def __init__(
        self, market: MarketFolder, day: Day, names: Sequence[str], found: Mapping[int, Metered]
    ) -> None:
        self._market, self._day, self._terms, self._fresh = market, day, terms_of(day), {}
        for number, metered in found.items():
            seat = self._terms.roster[number]
            readings = Readings(number, metered.net_import, metered.generated or (0,) * self._terms.periods)
            if number not in day.posted:
                meter = market.keys.key(seat.meter, f"the meter of {quoted(names[number])}")
                digest = readings_digest(readings, seat.address, day.number, market.reader.domain)
                self._fresh[number] = SignedReadings(readings, meter.sign(digest))
            elif readings != day.posted[number].readings:
                raise InputError(
                    f"other readings of {quoted(names[number])} are already on record, and they stand. "
                    "Remove this member's from the file."
                )
        known = day.posted | self._fresh
        self.awaited = [s for s in day.statements if s not in known and self._terms.roster[s].meters]
        self.is_news = bool(self._fresh)

    def post(self) -> None:
        for seat, signed in self._fresh.items():
            meter = self._market.keys.key(self._terms.roster[seat].meter, "a meter")
            client = self._market.on_behalf_of(meter, self._market.reader)
            assert isinstance(client, FirstMarket)
            client.post_readings(self._day.number, self._terms, signed)

    def bill(self) -> Day:
        market, day, client = self._market, self._day, self._market.as_operator
        assert isinstance(client, FirstMarket)
        readings = [each for _, each in sorted((day.posted | self._fresh).items())]
        rules = _OneDay(market.reader, day)
        rules.deliver(day.number, readings, market.chain.now_s())
        client.deliver(
            day.number, self._terms, [s.statement for _, s in sorted(day.statements.items())], readings
        )
        return rules.days[-1]
