"""A local energy market that nobody has to take on trust.

The names below are the public API. Every module, and the packages beside this one, are internal.
"""

from agents.plugins.algorithm import Algorithm
from agents.plugins.device import Device, Formulation, Series
from agents.sections import PowerSeries
from tallywatt.api.auditing import Audited, audit
from tallywatt.api.day import Checked, check, clear, run
from tallywatt.api.plugins import register
from tallywatt.api.result import Member, Result
from tallywatt.errors import AuditError, InputError, MarketError, TallywattError

__all__ = [
    "Algorithm",
    "AuditError",
    "Audited",
    "Checked",
    "Device",
    "Formulation",
    "InputError",
    "MarketError",
    "Member",
    "PowerSeries",
    "Result",
    "Series",
    "TallywattError",
    "audit",
    "check",
    "clear",
    "register",
    "run",
]
