"""Markets and days for the ledger's tests and scripts."""

import random
from dataclasses import dataclass, replace
from fractions import Fraction
from hashlib import sha256

from ledger.chain.embedded import EmbeddedChain
from ledger.format2.client import Market
from ledger.format2.signing import statement_digest
from ledger.imbalance import as_scheduled
from ledger.keys import NOBODY, Key
from ledger.records import Day, Phase
from ledger.statement import MeterDay, Prices, Product, SignedStatement, Statement, Trade
from ledger.terms import DAY_S, Mandate, Rule, Seat, Terms

START_S = 1_750_464_000
FIRST_DATE = START_S // DAY_S
COIN = KG = 10**18
KWH = RATE = 10**9
CENT = RATE // 100
"""A price of 0.01 per kWh or kg."""


def key(name):
    return Key(sha256(name.encode()).digest())


FURTHER_PRODUCTS = tuple(product for product in Product if product > Product.CARBON)
OPERATOR, AUTHORITY, STRANGER = key("operator"), key("authority"), key("stranger")


class SteadyChain(EmbeddedChain):
    """An embedded chain whose clock moves one second a block, so that a test can land on a deadline."""

    next_s = START_S

    def now_s(self):
        return max(self.next_s, self.head().time_s + 1)

    def advance(self, seconds):
        self.next_s = self.now_s() + seconds

    def fork(self):
        """Return a copy that goes its own way. It costs a tenth of deploying a market anew."""
        twin = SteadyChain()
        twin._evm.chaindb.db.wrapped_db.kv_store.update(self._evm.chaindb.db.wrapped_db.kv_store)
        twin._evm.header, twin.next_s = self._evm.header, self.next_s
        twin._blocks, twin._logs, twin._transactions = [*self._blocks], [*self._logs], {**self._transactions}
        return twin


def statements_of(trades, terms, **by_field):
    """Return each seat's statement of some trades. Other fields are given as `field={seat: value}`."""
    idle = (0,) * terms.periods
    own = [[] for _ in terms.roster]
    for trade in sorted(trades):
        for seat in {trade.seller, trade.buyer} & set(range(len(own))):
            own[seat].append(trade)
    return [
        replace(
            Statement(seat, tuple(own[seat]), idle, idle, idle, idle, 0, 0),
            **{name: values[seat] for name, values in by_field.items() if seat in values},
        )
        for seat in range(len(own))
    ]


def mandate_for(*meters, **changes):
    """A limit of 100 and a price of 1, for every date that a test uses."""
    keys = tuple(meter.address for meter in meters)
    return replace(Mandate(100 * COIN, 0, 2**20, 255, keys, price=10**6), **changes)


@dataclass
class Community:
    """A deployed market with funded members, each with a mandate and one meter. Seat i is member i."""

    market: Market
    keys: list
    meters: list

    @classmethod
    def on(cls, chain, size=3, cash=100 * COIN, **options):
        options = {"market_id": bytes(31) + b"\1", "max_forfeit": 5 * COIN} | options
        market = Market.deploy(chain, OPERATOR, AUTHORITY.address, **options)
        community = cls(
            market, [key(f"member {i}") for i in range(size)], [key(f"meter {i}") for i in range(size)]
        )
        market.admit(community.addresses)
        mandates = (mandate_for(meter, limit=cash) for meter in community.meters)
        market.give_mandates(zip(community.keys, mandates, strict=True))
        if options.get("token") != NOBODY:
            market.fund(dict.fromkeys(community.accounts, cash))
        return community

    @property
    def addresses(self):
        return [member.address for member in self.keys]

    @property
    def accounts(self):
        return [*self.addresses, OPERATOR.address, AUTHORITY.address]

    def terms(self, periods=2, **changes):
        """The next date's: `firm`, lots of 1 kWh, 10 kg of allowances and 5 of collateral each."""
        mandates, date = self.market.mandates(self.addresses), FIRST_DATE + self.market.day_count()
        roster = tuple(
            Seat(
                each,
                sha256(each).digest(),
                10 * KG,
                80 * CENT,
                collateral=5 * COIN,
                mandate=mandates.get(each),
            )
            for each in self.addresses
        )
        terms = Terms(
            start_s=date * DAY_S,
            step_s=min(3600, DAY_S // periods),
            lot=KWH,
            fee=CENT,
            grid_factors=(50 * CENT,) * periods,
            capped=True,
            buy_price=9 * CENT,
            sell_price=3 * CENT,
            tolerance=0,
            roster=roster,
            shortfall_prices=(40 * CENT,) * periods,
            surplus_prices=(2 * CENT,) * periods,
            call_prices=(30 * CENT,) * periods,
            penalty=15 * CENT,
            forfeit=2 * COIN,
            rule=Rule.FIRM,
            prices_stated=True,
            date=date,
            algorithm="pool",
            import_prices=(31 * CENT,) * periods,
            export_prices=(10 * CENT,) * periods,
        )
        return replace(terms, **changes)

    def metered_terms(self, periods=2, **changes):
        """Energy is shared between 0.10 and 0.30, and the fee is 0.01."""
        rule = {"rule": Rule.METERED, "prices_stated": False, "capped": False, "pull": RATE // 2}
        return self.terms(periods, **rule | changes)

    def binding(self, day, terms, prices=None):
        return replace(self.market.binding(day), prices=prices or prices_for(terms))

    def sign(self, statements, binding):
        return [SignedStatement(s, self.keys[s.seat].sign(statement_digest(s, binding))) for s in statements]

    def settle(self, terms, statements, rounds=2, prices=None, number=None):
        """Return the settled day. It is opened first, unless it has a `number`."""
        market = self.market
        number = market.open_day(terms, AUTHORITY) if number is None else number
        roots = [sha256(bytes(index)).digest() for index in range(rounds)]
        market.commit(number, roots)
        binding = self.binding(number, terms, prices)
        signed, present = self.sign(statements, binding), {each.seat for each in statements}
        absent = (seat for seat in range(len(terms.roster)) if seat not in present)
        forfeits = {s: terms.forfeit for s in absent if not market.answer_of(number, terms.roster[s].address)}
        record = Day(
            number, Phase.CLEARING, 0, terms=terms, binding=binding, attempts=[roots], forfeits=forfeits
        )
        day = market.preview(record, signed, binding.prices)
        market.settle(number, terms, signed, binding.prices)
        return market.with_deadlines(day)

    def wait_until(self, time_s):
        if (wait_s := time_s - self.market.chain.now_s()) > 0:
            self.market.chain.advance(wait_s)

    def signed_readings(self, day, readings):
        revised = filter(None, (self.market.revised(day, each) for each in readings))
        return [self.market.sign_readings(day, each, self.meters[each.seat]) for each in revised]

    def deliver(self, day, readings):
        """Wait for the day's end, and return it billed on these readings."""
        self.wait_until(day.terms.end_s)
        return self.market.deliver(day, self.signed_readings(day, readings))

    def run_day(self, rng, terms, rounds=2, products=()):
        """Settle and deliver a random day."""
        statements = random_statements(rng, terms, products=products)
        day = self.settle(terms, statements, rounds)
        return self.deliver(day, [random_readings(rng, statement, terms) for statement in statements])

    def balances(self):
        return list(self.market.balances(self.accounts).values())

    def cash(self):
        return [balance.cash for balance in self.balances()]

    def gains(self):
        """In cents, against the 100 that everyone started with."""
        return [Fraction(100 * (cash - 100 * COIN), COIN) for cash in self.cash()]


def forked(community):
    """Return the community on a copy of its chain."""
    market = community.market.sent_by(OPERATOR)
    market.chain = market.chain.fork()
    return replace(community, market=market)


def prices_for(terms):
    """Energy clears at 0.20, and reserve at 0.03."""
    return Prices((20 * CENT,) * terms.periods, (3 * CENT,) * terms.periods, terms.has_clauses)


def meter_day(seat, *net_lots, **fields):
    return MeterDay(seat, tuple(max(n, 0) for n in net_lots), tuple(max(-n, 0) for n in net_lots), **fields)


def scheduled_readings(statement, terms):
    net = (energy // terms.lot for energy in as_scheduled(statement, terms).net_import)
    return meter_day(statement.seat, *net, generated_lots=statement.generated_lots)


def with_seats(terms, **by_field):
    """Return terms with some seats changed. Fields are given as `field={seat: value}`."""
    roster = (
        replace(seat, **{name: values[number] for name, values in by_field.items() if number in values})
        for number, seat in enumerate(terms.roster)
    )
    return replace(terms, roster=tuple(roster))


def random_statements(rng: random.Random, terms, most_lots=3, products=(), left_out=()):
    """Return a day shaped like a cleared one: about n energy and 0.4 n reserve trades in each period.

    Each of `products` adds 0.4 n more. Shares add up, and federations balance through the grid.
    """
    seats, trades, federations = range(len(terms.roster)), [], terms.federations
    federation_of = [seat.federation for seat in terms.roster]
    markets = [(Product.CARBON, 0, 1.0, KG // 7)]
    for period in range(terms.periods):
        markets += [(Product.ENERGY, period, 1.0, most_lots)]
        markets += [(product, period, 0.4, most_lots) for product in (Product.RESERVE, *products)]
    for product, period, share, most in markets if len(seats) > 1 else []:
        price = rng.choice([rng.randint(-5 * CENT, 30 * CENT), 3 * CENT if product else 20 * CENT])
        for _ in range(round(share * len(seats))):
            pair = rng.sample(seats, 2)
            for side in (0, 1) if product in (Product.ENERGY, Product.CARBON) else ():
                if federation_of[pair[side]] is not None:
                    pair[1 - side] = federation_of[pair[side]]
            if set(pair).isdisjoint(left_out) and (product != Product.SHARE or pair[1] not in federations):
                trades.append(Trade(product, period, *pair, rng.randint(1, most), price))

    def lots(chance, among=seats):
        return {
            seat: tuple(rng.randint(1, most_lots) * (rng.random() < chance) for _ in range(terms.periods))
            for seat in among
        }

    def carbon():
        return {seat: rng.choice([0, rng.randrange(KG)]) for seat in seats if federation_of[seat] is None}

    imports, exports, with_devices = lots(0.6), lots(0.2), sorted(set(seats) - federations)
    errors, bought = ({seat: [0] * terms.periods for seat in seats} for _ in range(2))
    for trade in trades:
        if trade.product == Product.SHARE:
            errors[trade.buyer][trade.period] += trade.quantity
        elif trade.product == Product.ENERGY:
            bought[trade.buyer][trade.period] += trade.quantity
            bought[trade.seller][trade.period] -= trade.quantity
    for seat in federations:
        imports[seat] = tuple(max(-net, 0) for net in bought[seat])
        exports[seat] = tuple(max(net, 0) for net in bought[seat])
    statements = statements_of(
        trades,
        terms,
        import_lots=imports,
        export_lots=exports,
        grid_reserve_lots=lots(0.2),
        generated_lots=lots(0.2, with_devices),
        burnt_lots=lots(0.3, with_devices) if Product.GAS in products else {},
        error_lots={seat: tuple(column) for seat, column in errors.items()},
        allowance_bought=carbon() if terms.buy_price is not None else {},
        allowance_returned=carbon(),
    )
    return [statement for statement in statements if statement.seat not in left_out]


def random_readings(rng, statement, terms, most_lots=3):
    scheduled = scheduled_readings(statement, terms)

    def near(column):
        return tuple(max(lots + rng.randint(-most_lots, most_lots), 0) for lots in terms.each_period(column))

    return MeterDay(
        statement.seat, *map(near, (scheduled.import_lots, scheduled.export_lots, statement.generated_lots))
    )
