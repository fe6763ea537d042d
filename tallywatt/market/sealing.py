"""The operator's side of a sealed market: each opening is stored before the ledger hears of it."""

import os
import secrets
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from ledger.errors import Refused
from ledger.format2 import sealed_rules
from ledger.format2.rules import meters_of, on_record, terms_of
from ledger.keys import Address, Signer
from ledger.records import Day
from ledger.sealed.openings import MONEY_NOISE, NOISES
from ledger.statement import SignedMeterDay, SignedStatement
from tallywatt.auditing.openings import Plan, with_plan
from tallywatt.errors import InputError
from tallywatt.io.hexadecimal import to_hex
from tallywatt.market.folder import MarketFolder


def keep_plan(market: MarketFolder, day: Day, signed: Sequence[SignedStatement]) -> Day:
    """Store the whole statements of a day that is about to settle, and return it with them."""
    statements, kept = [each.statement for each in signed], market.openings.read(day)
    kept.plans[day.number] = Plan(salt=secrets.token_bytes(32), statements=statements)
    market.openings.write(day, kept)
    return with_plan(day, statements)


def commit_plan(market: MarketFolder, day: Day) -> None:
    market.operator_of_current.commit_plan(
        day.number, market.openings.read(day).plans[day.number].commitment(day)
    )


def waiting(market: MarketFolder, day: Day) -> list[SignedMeterDay]:
    """Return the readings that wait for the others, so that no late member's show in a correction."""
    return [] if day.billings else market.openings.read(day).waiting.get(day.number, [])


def keep_waiting(market: MarketFolder, day: Day, fresh: Sequence[SignedMeterDay]) -> None:
    kept = market.openings.read(day)
    kept.waiting[day.number] = list(fresh)
    market.openings.write(day, kept)


def bill(
    market: MarketFolder, day: Day, given: Sequence[SignedMeterDay], key_of: Callable[[int, Address], Signer]
) -> Day:
    """Bill or correct a day with noise that no earlier attempt has used."""
    if day.billings and not given:
        return day
    client, kept = market.operator_of_current, market.openings.read(day)
    fresh = {(each.readings.seat, each.readings.meter): each for each in given}
    last = day.billings[-1].sealed if day.billings else None
    version = max(kept.next_version, last.version + 1 if last else 0)
    # The same noise in two bills would show their difference exactly. Once all is spent, meters seal afresh.
    if last and version // NOISES != last.version // NOISES:
        for (seat, meter), known in on_record(day).items():
            if (seat, meter) not in fresh:
                key = key_of(seat, terms_of(day).roster[seat].meters[meter])
                fresh[seat, meter] = client.sign_readings(
                    day, replace(known, revision=known.revision + 1), key
                )
    kept.next_version = version + 1
    kept.readings |= {sealed_rules.seal(day, s.readings).commitment.hex(): s.readings for s in fresh.values()}
    market.openings.write(day, kept)
    deliver = partial(client.deliver, day, list(fresh.values()), version=version, crowd=market.register.crowd)
    try:
        return deliver()
    except Refused as refusal:
        if not (market.register.play_money and str(refusal).startswith("the operator is short")):
            raise
    # The operator bears the sum of the noise, which may be against it. Play money costs it nothing.
    client.fund({market.register.operator: 2 * MONEY_NOISE * sum(meters_of(day).values())})
    return deliver()


def write_auditor_key(market: MarketFolder, path: Path) -> None:
    if path.resolve().is_relative_to(market.folder.resolve()):
        raise InputError(f"--out {path} is inside the market, which members may see. Choose another place.")
    text = to_hex(market.auditor_key().secret) + "\n"
    try:
        with open(path, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}.") from None
