"""The readings that a connected member signs after the day."""

from collections.abc import Sequence

import numpy as np

from agents.errors import Refusal
from ledger.delivery import fines_apply
from ledger.format2.client import Market
from ledger.format2.rules import terms_of
from ledger.keys import Key
from ledger.records import Day
from ledger.statement import SignedMeterDay
from tallywatt.day.final_bills import Meter
from tallywatt.deploy.mqtt.sensors import EXPORT, IMPORT, Sensors

_NEARLY_ALL = 0.98


def signed_readings(
    sensors: Sensors, day: Day, seat: int, keys: Sequence[Key], market: Market
) -> SignedMeterDay:
    """Sign only what was read. So a gap shares nothing; where gaps could pay, such a day is not signed."""
    terms = terms_of(day)
    meters, edges_s = terms.roster[seat].meters, range(terms.start_s, terms.end_s + 1, terms.step_s)
    if (key := next((key for key in keys if (key.address,) == meters), None)) is None:
        raise Refusal("its agent does not hold the key of its meter")
    (import_kwh, read), (export_kwh, _) = (sensors.between(name, edges_s) for name in (IMPORT, EXPORT))
    if not read.any() or (fines_apply(terms) and read.mean() < _NEARLY_ALL):
        raise Refusal("its meter was not read throughout the day")
    generated_kwh = np.maximum(sensors.between("generator", edges_s)[0], 0)
    readings = Meter(import_kwh, export_kwh, generated_kwh).in_lots(terms, seat)
    return market.sign_readings(day, readings, key)
