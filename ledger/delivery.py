"""A day's final bills by the rule of its terms, with fines, allowances and each mandate's limit.

`contracts/modules/delivery.vy` computes the same. Nothing here needs a chain.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from ledger.bills import Bill, authority_cost, unmetered_emissions
from ledger.firm import firm_bills, net_readings
from ledger.imbalance import DeliveredEnergy, DeliveryBill
from ledger.metered import share
from ledger.statement import MeterDay, Statement
from ledger.terms import Rule, Terms

NO_BILL = Bill(0, 0, 0, 0, 0, 0, 0)
"""What a day that nobody negotiated has settled for each seat."""


@dataclass(frozen=True)
class Settled:
    """What delivery needs of a day. The mappings are by seat."""

    terms: Terms
    bills: Mapping[int, Bill]
    """Of every seat that did not forfeit."""
    statements: Mapping[int, Statement] = field(default_factory=dict)
    cleared: Sequence[int] = ()
    """The price of energy in each period."""
    aside: Collection[int] = ()
    """The seats that stood aside. Their meters are passed over."""

    def missing(self, readings: Iterable[MeterDay]) -> list[int]:
        """Return the seats that lack the readings of a meter. Without a mandate, each has one or more."""
        counts: defaultdict[int, int] = defaultdict(int)
        for each in readings:
            counts[each.seat] += 1
        return [
            number
            for number in self.bills
            if number not in self.aside
            and (seat := self.terms.roster[number]).metered
            and counts[number] < (len(seat.meters) if seat.mandate else 1)
        ]


def fines_apply(terms: Terms) -> bool:
    """Whether a member could gain by withholding its readings."""
    return terms.rule == Rule.FIRM or terms.capped


def final_bills(
    day: Settled,
    readings: Sequence[MeterDay],
    banked: Mapping[int, int] | None = None,
    room: int = 2**127,
    before: Mapping[int, DeliveryBill] | None = None,
) -> dict[int, DeliveryBill]:
    """Return what delivery adds to each seat's settled bill.

    `banked` is the allowances that each seat holds now, and `room` what the authority may still sell.
    A correction names the bills `before` it: the allowances that those bought stay bought.
    """
    terms, missing = day.terms, set(day.missing(readings))
    meters: defaultdict[int, list[MeterDay]] = defaultdict(list)
    for each in readings:
        meters[each.seat].append(each)
    whole = {seat: own for seat, own in meters.items() if seat not in missing}
    if terms.rule == Rule.FIRM:
        net = {seat: net_readings(own, terms) for seat, own in whole.items()}
        bills = firm_bills(terms, day.cleared, day.statements, net)
    else:
        bills = _metered_bills(day, readings, whole)
    return posted_bills(day, bills, missing if fines_apply(terms) else (), banked, room, before)


def posted_bills(
    day: Settled,
    by_rule: Mapping[int, DeliveryBill],
    fined: Collection[int],
    banked: Mapping[int, int] | None,
    room: int,
    before: Mapping[int, DeliveryBill] | None,
) -> dict[int, DeliveryBill]:
    """Add to a rule's bills the allowances that they need, the fines, and each mandate's limit."""
    terms, bills = day.terms, dict(by_rule)
    for number, bill in sorted(bills.items()):
        seat, settled, last = terms.roster[number], day.bills[number], (before or {}).get(number)
        held = (banked or {}).get(number, 0)
        excess = bill.emissions - (last or settled).emissions if terms.capped else 0
        may_buy = terms.buy_price is not None and seat.federation is None
        more = max(min(excess - max(held, 0), room), 0) if may_buy else 0
        room -= more
        planned = day.statements[number].allowance_bought if day.statements else 0
        bought = more + (last.allowance_bought if last else 0)
        bill = replace(
            bill,
            allowances=authority_cost(planned + bought, terms) - authority_cost(planned, terms),
            allowance_bought=bought,
            carbon_debt=max(excess - more - held, 0),
        )
        if seat.mandate is not None:
            # Whoever lacks readings pays its limit until they come, which no reading could pass.
            spare = seat.mandate.limit - settled.amount - bill.amount
            bill = replace(bill, fine=max(spare, 0) if number in fined else 0, waived=min(spare, 0))
        bills[number] = bill
    return bills


def _metered_bills(
    day: Settled, readings: Sequence[MeterDay], whole: Mapping[int, Sequence[MeterDay]]
) -> dict[int, DeliveryBill]:
    terms, bills, shares = day.terms, {}, defaultdict(list)
    for (seat, _), each in share(terms, day.cleared, dict(day.statements), readings).meters.items():
        shares[seat].append(each)
    for seat, settled in day.bills.items():
        own, emissions = shares[seat], settled.emissions
        if seat in whole:
            generated = terms.lot * sum(sum(meter.generated_lots) for meter in whole[seat])
            emissions = sum(each.emissions for each in own) + terms.roster[seat].generator_factor * generated
            emissions += unmetered_emissions(day.statements[seat], terms) if day.statements else 0
        bills[seat] = DeliveryBill(
            *(0, 0, 0, 0, 0),
            emissions=max(emissions, 0),
            energy=DeliveredEnergy(
                received=sum(sum(each.received) for each in own),
                supplied=sum(sum(each.supplied) for each in own),
            ),
            plan_refund=-settled.energy - settled.fees,
            received=sum(each.pays for each in own),
            supplied=-sum(each.earns for each in own),
        )
    return bills
