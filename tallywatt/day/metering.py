"""Signing what meters showed for a day on a ledger, and billing it."""

from collections.abc import Callable, Mapping, Sequence

from ledger.chain.embedded import EmbeddedChain
from ledger.chain.interface import Chain
from ledger.format2.client import Market
from ledger.format2.rules import meters_of, terms_of
from ledger.keys import Address, Signer
from ledger.records import Day
from ledger.statement import SignedMeterDay
from tallywatt.day.final_bills import Meter

MeterKeys = Callable[[int, Address], Signer]
"""Finds the key that signs for a seat's meter, by the address in its mandate."""


def move_clock(chain: Chain, time_s: int) -> None:
    """Let a simulation reach a moment. A node keeps its own time."""
    if isinstance(chain, EmbeddedChain) and time_s > chain.now_s():
        chain.advance(time_s - chain.now_s())


def can_end(chain: Chain, day: Day) -> bool:
    return isinstance(chain, EmbeddedChain) or chain.now_s() >= terms_of(day).end_s


def signed_meters(
    market: Market, day: Day, meters: Mapping[int, Sequence[Meter | None]], key_of: MeterKeys
) -> list[SignedMeterDay]:
    """Sign the readings, by seat and in the order of its mandate, that are not on record as they are."""
    terms, counts, signed = terms_of(day), meters_of(day), []
    for seat, own in meters.items():
        for place, meter in enumerate(own if counts.get(seat) else ()):
            if meter is not None and (readings := market.revised(day, meter.in_lots(terms, seat, place))):
                signed.append(
                    market.sign_readings(day, readings, key_of(seat, terms.roster[seat].meters[place]))
                )
    return signed


def deliver_meters(
    market: Market, day: Day, meters: Mapping[int, Sequence[Meter | None]], key_of: MeterKeys
) -> Day:
    """Bill a day, or correct it, and return it with its bills. A simulation first waits for its end."""
    move_clock(market.chain, terms_of(day).end_s)
    return market.deliver(day, signed_meters(market, day, meters, key_of))
