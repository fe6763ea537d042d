"""Markets and days for the ledger's tests and scripts."""

import random
from dataclasses import dataclass, replace
from hashlib import sha256

from ledger.chain.embedded import EmbeddedChain
from ledger.format1 import abi
from ledger.format1.client import Market
from ledger.imbalance import as_scheduled
from ledger.keys import Key
from ledger.signing import readings_digest, statement_digest
from ledger.statement import Product, SignedReadings, SignedStatement, Statement, Trade
from ledger.terms import Seat, Terms

START_S = 1_750_464_000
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


def tokens(market, holder):
    balance_of = abi.artifact("play_money").functions["balanceOf"]
    return balance_of.decode_result(market.chain.call(market.view("token"), balance_of.encode(holder)))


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


@dataclass
class Community:
    """A deployed market with funded members. Seat i is member i."""

    market: Market
    keys: list
    meters: list

    @classmethod
    def on(cls, chain, size=3, cash=100 * COIN):
        market = Market.deploy(
            chain, OPERATOR, AUTHORITY.address, market_id=bytes(31) + b"\1", max_forfeit=5 * COIN
        )
        community = cls(
            market, [key(f"member {i}") for i in range(size)], [key(f"meter {i}") for i in range(size)]
        )
        market.admit(community.addresses)
        market.fund(dict.fromkeys(community.accounts, cash))
        return community

    @property
    def addresses(self):
        return [member.address for member in self.keys]

    @property
    def accounts(self):
        return [*self.addresses, OPERATOR.address, AUTHORITY.address]

    def terms(self, periods=2, **changes):
        """Lots of 1 kWh, 10 kg of allowances and 5 of collateral each, and round prices."""
        roster = tuple(
            Seat(member.address, sha256(member.address).digest(), 10 * KG, 80 * CENT, meter.address, 5 * COIN)
            for member, meter in zip(self.keys, self.meters, strict=True)
        )
        terms = Terms(
            start_s=START_S,
            step_s=3600,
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
        )
        return replace(terms, **changes)

    def sign(self, statements, binding):
        return [SignedStatement(s, self.keys[s.seat].sign(statement_digest(s, binding))) for s in statements]

    def meter(self, day, readings):
        digest = readings_digest(readings, self.keys[readings.seat].address, day, self.market.domain)
        return SignedReadings(readings, self.meters[readings.seat].sign(digest))

    def settle(self, terms, statements, rounds=2):
        day = self.market.open_day(terms, AUTHORITY)
        self.market.commit(day, [sha256(bytes(index)).digest() for index in range(rounds)])
        self.market.settle(day, terms, self.sign(statements, self.market.binding(day)))
        return day

    def run_day(self, rng, terms, rounds=2, products=()):
        """Settle and deliver a random day."""
        statements = random_statements(rng, terms, products=products)
        day = self.settle(terms, statements, rounds)
        readings = [self.meter(day, random_readings(rng, statement, terms)) for statement in statements]
        self.market.deliver(day, terms, statements, readings)
        return day

    def balances(self):
        return list(self.market.balances(self.accounts).values())

    def cash(self):
        return [balance.cash for balance in self.balances()]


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
        price = rng.randint(-5 * CENT, 30 * CENT)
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
    scheduled = as_scheduled(statement, terms)
    spread = most_lots * terms.lot
    return replace(
        scheduled,
        net_import=tuple(energy + rng.randint(-spread, spread) for energy in scheduled.net_import),
        generated=tuple(max(energy + rng.randint(-spread, spread) // 4, 0) for energy in scheduled.generated),
    )
