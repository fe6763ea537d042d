"""Delivering a day on the readings that members' agents sign."""

from collections.abc import Mapping

import numpy as np

from agents.protocol.remote import Billed, Declined, ReadingsCall, Request, Response
from agents.transport.relay import Requester
from ledger.errors import Refused
from ledger.format2.client import Market
from ledger.format2.rules import for_delivery, meters_of, on_record, terms_of
from ledger.keys import signer_of
from ledger.metered import share
from ledger.records import Day
from ledger.statement import SignedMeterDay
from ledger.terms import Rule, as_date
from ledger.units import ENERGY_DECIMALS, MONEY_DECIMALS


def collect(
    requester: Requester, day: Day, market: Market, signed: dict[int, SignedMeterDay]
) -> dict[int, str]:
    """Add to `signed` what the agents give, by seat. Return why each of the others gave nothing."""
    awaited = for_delivery(day).missing([*on_record(day).values(), *(s.readings for s in signed.values())])
    reasons = {}
    for seat, said in _ask(
        requester, day, dict.fromkeys(awaited, ReadingsCall(day.number, terms_of(day)))
    ).items():
        if isinstance(said, SignedMeterDay) and _is_sound(said, seat, day, market):
            signed[seat] = said
        else:
            reasons[seat] = said.reason if isinstance(said, Declined) else "sent readings that do not hold"
    return reasons


def _is_sound(signed: SignedMeterDay, seat: int, day: Day, market: Market) -> bool:
    """The contract would refuse them too, but then nobody would be billed."""
    terms, readings = terms_of(day), signed.readings
    series = readings.import_lots, readings.export_lots, terms.each_period(readings.generated_lots)
    form = readings.seat, readings.meter, readings.revision, readings.allocation, signed.by_member
    if form != (seat, 0, 1, None, False) or meters_of(day)[seat] != 1:
        return False
    if any(len(each) != terms.periods or min(each) < 0 for each in series):
        return False
    try:
        signer = signer_of(market.digest_of(day, readings), signed.signature)
    except Refused:
        return False
    return signer == terms.roster[seat].meters[0]


def tell_bills(requester: Requester, day: Day) -> None:
    """Tell each member of a billed day what the ledger covered, and for how much."""
    terms, settled, readings = terms_of(day), for_delivery(day), day.billings[-1].readings
    covered = {each.seat: np.zeros((2, terms.periods)) for each in readings}
    if terms.rule == Rule.METERED:
        totals = sealed.totals if (sealed := day.billings[-1].sealed) else ()
        shares = share(terms, settled.cleared, dict(settled.statements), readings, totals)
        for (seat, _), own in shares.meters.items():
            covered[seat] += np.array([own.received, own.supplied], dtype=float)
    else:  # its supplier bills the plan, and the ledger all the rest
        for each in readings:
            covered[each.seat] += np.multiply([each.import_lots, each.export_lots], float(terms.lot))
        for seat in covered:
            plan = settled.statements[seat]
            covered[seat] -= np.multiply([plan.import_lots, plan.export_lots], float(terms.lot))
    notices = {}
    for seat, energy in covered.items():
        amount = (day.bills[seat].amount + day.delivery_bills[seat].amount) / 10**MONEY_DECIMALS
        notices[seat] = Billed(as_date(terms.date).isoformat(), amount, *energy / 10**ENERGY_DECIMALS)
    _ask(requester, day, notices)


def _ask(requester: Requester, day: Day, requests: Mapping[int, Request]) -> dict[int, Response]:
    addresses = {seat: terms_of(day).roster[seat].address for seat in requests}
    requester.greet([address for address in addresses.values() if address not in requester.peers])
    said = requester.inquire(
        {address: requests[s] for s, address in addresses.items() if address in requester.peers}
    )
    return {seat: said.get(address, requester.response(None)) for seat, address in addresses.items()}
