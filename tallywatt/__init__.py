"""A local energy market that nobody has to take on trust.

The names below are the public API. Every module, and the packages beside this one, are internal.
"""

from agents.plugins.algorithm import Algorithm
from agents.plugins.device import Device, Formulation, Series
from agents.plugins.forecaster import Forecaster
from agents.sections import PowerSeries
from tallywatt.api.auditing import Audited, audit
from tallywatt.api.billing import Billed, bill
from tallywatt.api.day import Checked, check, clear, run
from tallywatt.api.meters import MeterFile, read_meter
from tallywatt.api.plugins import register
from tallywatt.api.result import Member, Result
from tallywatt.api.studies import Studied, study
from tallywatt.errors import AuditError, InputError, MarketError, TallywattError

__all__ = [
    "Algorithm",
    "AuditError",
    "Audited",
    "Billed",
    "Checked",
    "Device",
    "Forecaster",
    "Formulation",
    "InputError",
    "MarketError",
    "Member",
    "MeterFile",
    "PowerSeries",
    "Result",
    "Series",
    "Studied",
    "TallywattError",
    "audit",
    "bill",
    "check",
    "clear",
    "read_meter",
    "register",
    "run",
    "study",
]
