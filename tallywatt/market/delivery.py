"""Billing a settled day against the meters, and correcting it."""

import datetime as dt
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ledger.chain.embedded import EmbeddedChain
from ledger.errors import Refused
from ledger.format2.rules import for_delivery, meters_of, on_record, terms_of
from ledger.keys import Address, Signer
from ledger.records import Day, Phase
from ledger.statement import SignedMeterDay
from ledger.terms import as_date
from ledger.units import ENERGY_DECIMALS
from tallywatt.auditing.verify import member_names, read_summary
from tallywatt.data.horizon import Horizon
from tallywatt.data.readings import Metered, read_readings
from tallywatt.day.final_bills import Meter
from tallywatt.day.metering import can_end, move_clock, signed_meters
from tallywatt.errors import InputError, MarketError
from tallywatt.io.choices import MeterChoices
from tallywatt.io.text import quoted
from tallywatt.market import format1, pending, sealing
from tallywatt.market.days import moment
from tallywatt.market.folder import MarketFolder
from tallywatt.results.followed import simulated_meters


@dataclass(frozen=True)
class Delivery:
    date: dt.date
    folder: Path
    billed: bool
    """If not, the readings are on record, and the bills wait for more of them or for the operator."""
    awaited: list[str] = field(default_factory=list)
    due_s: int = 0
    earlier: bool = False
    """Whether it was billed before, so that nothing was done now."""
    corrected: bool = False
    owed: dict[str, int] = field(default_factory=dict)
    """What the operator lacked the cash to pay out, by member."""


class _Delivery:
    """Some readings for a day, signed where they are not on record."""

    def __init__(
        self,
        market: MarketFolder,
        day: Day,
        meters: Mapping[int, Sequence[Meter | None]],
        signed: Sequence[SignedMeterDay] = (),
    ) -> None:
        self._market, self._day, self._names = market, day, seat_names(market, day)
        self._fresh = signed_meters(market.current, day, meters, self._key)
        self._fresh += (each for each in signed if market.current.revised(day, each.readings))
        if market.reader.is_sealed:
            both = *sealing.waiting(market, day), *self._fresh
            self._fresh = list({(each.readings.seat, each.readings.meter): each for each in both}.values())
        known = on_record(day) | {
            (each.readings.seat, each.readings.meter): each.readings for each in self._fresh
        }
        self.awaited = for_delivery(day).missing(known.values())
        self.is_news = bool(self._fresh) or len(known) > len(
            day.billings[-1].readings if day.billings else ()
        )

    def _key(self, seat: int, meter: Address) -> Signer:
        """Where a meter's key is gone, the member's own will do if the operator agrees."""
        market, name = self._market, self._names[seat]
        if (
            meter not in market.keys
            and market.operating
            and terms_of(self._day).roster[seat].address in market.keys
        ):
            return market.keys.key(terms_of(self._day).roster[seat].address, quoted(name))
        return market.keys.key(meter, f"the meter of {quoted(name)}")

    def _sender(self) -> Signer:
        """Anyone may bill a day that is overdue, so any key here will do if the operator's is not."""
        market, roster = self._market, terms_of(self._day).roster
        # A member's own key comes first: it has a turn in which nobody can void its run.
        senders = *(seat.address for seat in roster), *(meter for seat in roster for meter in seat.meters)
        held = (each for each in senders if each in market.keys)
        if not market.operating and (address := next(held, None)):
            return market.keys.key(address, "a sender")
        return market.key_of("operator")

    def post(self) -> None:
        if self._market.reader.is_sealed:
            sealing.keep_waiting(self._market, self._day, self._fresh)
            return
        client = self._market.sending(self._sender(), self._market.current)
        for signed in self._fresh:
            if signed.readings.revision > 1 or signed.by_member:
                raise InputError(
                    f"other readings of {quoted(self._names[signed.readings.seat])} are already on "
                    "record, or its meter's key is not here. Only the operator can take these, as it bills."
                )
        for signed in self._fresh:
            client.post_readings(self._day, signed)

    def bill(self) -> Day:
        if self._market.reader.is_sealed:
            return sealing.bill(self._market, self._day, self._fresh, self._key)
        return self._market.sending(self._sender(), self._market.current).deliver(self._day, self._fresh)


def seat_names(market: MarketFolder, day: Day) -> list[str]:
    known = market.register.names()
    return [known.get(seat.address, "") for seat in terms_of(day).roster]


def bill_day(
    market: MarketFolder,
    day: Day,
    meters: Mapping[str, Sequence[Meter | None]],
    signed: Sequence[SignedMeterDay] = (),
) -> Day:
    """Bill a day on each member's meters, or correct it by the difference, and return it with its bills.

    Meters stand in the order of the mandate, with None for one that is missing. `signed` are readings that
    were signed elsewhere. Those on record that are not given stay. If nothing would change, nothing is sent.
    """
    names, counts = seat_names(market, day), meters_of(day)
    given = {seat: meters[names[seat]] for seat in day.bills if names[seat] in meters}
    for seat, own in given.items():
        if len(own) > counts[seat] > 0:
            raise InputError(
                f"{quoted(names[seat])} has {len(own)} meters, but had {counts[seat]} when "
                f"{as_date(terms_of(day).date)} was opened."
            )
    move_clock(market.chain, terms_of(day).end_s)
    return _billed(market, as_date(terms_of(day).date), day, _Delivery(market, day, given, signed))


def deliver_simulated(market: MarketFolder, date: dt.date) -> None:
    """Bill a day on its simulated meters, if it has any and awaits them."""
    number, folder = market.register.days[date], pending.result_folder(market, date)
    if market.format == 1 or market.reader.status(number).phase != Phase.SETTLED:
        return
    day, meters = settled_day(market, number), simulated_meters(folder)
    if meters is None or not can_end(market.chain, day):
        return
    for head in read_summary(folder).plans[-1:]:  # it covers the earlier ones
        market.sending(market.key_of("operator"), market.current).commit_plan(number, bytes.fromhex(head[2:]))
    # A simulation has one meter a member. Any further ones in its mandate stood still.
    names, still = seat_names(market, day), Meter.of_net(np.zeros(terms_of(day).periods))
    further = {names[seat]: [still] * (count - 1) for seat, count in meters_of(day).items()}
    bill_day(market, day, {name: [*own, *further.get(name, ())] for name, own in meters.items()})


def _billed(
    market: MarketFolder, date: dt.date, day: Day, delivery: _Delivery | format1.FirstDelivery
) -> Day:
    try:
        after = delivery.bill()
    except Refused as refusal:
        reason = refusal.naming("" if refusal.seat is None else quoted(seat_names(market, day)[refusal.seat]))
        cure = " Pay in with `tallywatt market deposit`, and run this again." if "short" in reason else ""
        raise MarketError(f"{date} was not billed: {reason}.{cure}") from None
    if market.register.days.get(date) == day.number and pending.result_folder(market, date).exists():
        pending.close(market, date, market.history_of(after))
    return after


def deliver(
    market: MarketFolder,
    file: Path | None,
    date: dt.date | None = None,
    choices: MeterChoices | None = None,
    *,
    skip_wait: bool = False,
    warn: Callable[[str], None] = warnings.warn,
) -> Delivery:
    """Sign the readings. Bill the day if none is missing or their time is up; else put them on record.

    `warn` is told what to check in the files.
    """
    if skip_wait and not isinstance(market.chain, EmbeddedChain):
        raise InputError("--skip-wait moves the clock of a ledger in a folder. A node keeps its own time.")
    if market.reader.is_sealed and not market.operating:
        raise InputError(f"{market.folder} is sealed, so only its operator can take readings. Send it yours.")
    pending.tidy(market)
    date, is_first = _chosen(market, date), market.format == 1
    number, folder = market.register.days[date], pending.result_folder(market, date)
    status = market.reader.status(number)
    was_billed = status.phase == Phase.DELIVERED
    if was_billed and is_first:
        return Delivery(date, folder, billed=True, earlier=True)
    if is_first and (status.phase != Phase.SETTLED or market.chain.now_s() > status.deadline_s):
        cure = " Free its collateral with `tallywatt market abort`." if status.phase == Phase.SETTLED else ""
        raise MarketError(f"{date} can no longer be billed, so it stands as scheduled.{cure}")
    day = settled_day(market, number)
    terms = terms_of(day)
    if market.operating or folder.exists():
        timezone, names = read_summary(folder).timezone, member_names(folder, day)
    else:  # whoever holds only meter keys needs no more than market.json
        timezone, names = market.register.timezone, seat_names(market, day)
    horizon = Horizon(day=date, timezone=timezone, step_minutes=terms.step_s // 60, periods=terms.periods)
    found = {} if file is None else _read(market, day, names, file, horizon, choices or MeterChoices(), warn)

    delivery: _Delivery | format1.FirstDelivery
    if is_first:
        delivery = format1.FirstDelivery(market, day, names, found)
    else:
        move_clock(market.chain, terms.end_s)
        if market.chain.now_s() < terms.end_s:
            raise MarketError(f"{date} cannot be billed before it is over, at {moment(terms.end_s)}.")
        counts = meters_of(day)
        delivery = _Delivery(
            market, day, {seat: _as_meters(each, counts[seat]) for seat, each in found.items()}
        )
    if was_billed and not (delivery.is_news or day.deferred):
        return Delivery(date, folder, billed=True, earlier=True)
    if skip_wait and (delivery.awaited or not (market.operating or was_billed)):
        move_clock(market.chain, day.readings_due_s + 1)
    overdue = market.chain.now_s() > day.readings_due_s
    may_bill = market.operating or (not is_first and (overdue or was_billed))
    if may_bill and (overdue or was_billed or not delivery.awaited):
        owed = {names[seat]: each for seat, each in _billed(market, date, day, delivery).deferred.items()}
        return Delivery(date, folder, billed=True, corrected=was_billed and delivery.is_news, owed=owed)
    if delivery.is_news and overdue:
        raise MarketError(
            f"the readings of {date} were due by {moment(day.readings_due_s)}. "
            "Only the operator can still take them."
        )
    delivery.post()
    awaited = [names[seat] for seat in delivery.awaited]
    return Delivery(date, folder, billed=False, awaited=awaited, due_s=day.readings_due_s)


def _chosen(market: MarketFolder, date: dt.date | None) -> dt.date:
    if date is not None:
        if date not in market.register.days:
            raise InputError(f"{market.folder} has not settled {date}. See `tallywatt list days`.")
        return date
    unfinished = market.reader.unfinished()
    waiting = [date for date, number in market.register.days.items() if number in unfinished]
    if not waiting:
        raise InputError(
            f"no day of {market.folder} awaits its readings. To correct one, name it with --day."
        )
    if len(waiting) > 1:
        raise InputError(f"{', '.join(map(str, waiting))} all await their readings. Choose one with --day.")
    return waiting[0]


def settled_day(market: MarketFolder, number: int) -> Day:
    """Return the day from its pending file, unless that is gone or readings have been put on record since."""
    kept, status = pending.read_pending(market, number), market.reader.status(number)
    if not kept or (format1.has_posts(market, kept.day) if market.format == 1 else status.has_posts):
        return market.history().days[number]
    return replace(kept.day, deadline_s=status.deadline_s, readings_due_s=status.readings_due_s)


def _read(
    market: MarketFolder,
    day: Day,
    names: Sequence[str],
    file: Path,
    horizon: Horizon,
    choices: MeterChoices,
    warn: Callable[[str], None],
) -> dict[int, Metered]:
    roster = terms_of(day).roster
    metered = {names[seat]: seat for seat, count in meters_of(day).items() if count}
    found, doubts = read_readings(file, horizon, metered, market.register.members, choices)
    for doubt in doubts:
        warn(doubt)
    for name, each in found.items():
        if each.generated is None and roster[metered[name]].generator_factor:
            raise InputError(
                f"{file}: {quoted(name)} answers for the emissions of a generator, but its output is not "
                f"here. Add a column {quoted(name + ' generator')}."
            )
    return {metered[name]: each for name, each in found.items()}


def _as_meters(metered: Metered, count: int) -> list[Meter]:
    """A file gives each member's sums, so they stand on its first meter."""
    imported, exported, generated = (
        np.divide(each or (0,) * len(metered.net_import), 10**ENERGY_DECIMALS)
        for each in (metered.imported, metered.exported, metered.generated)
    )
    return [Meter(imported, exported, generated), *[Meter(0 * imported, 0 * imported)] * (count - 1)]
