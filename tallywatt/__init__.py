"""A local energy market that nobody has to take on trust.

The names below are the public API. Every module, and the packages beside this one, are internal.
"""

from tallywatt.api.auditing import Audited, audit
from tallywatt.api.day import Checked, check, clear, run
from tallywatt.api.result import Member, Result
from tallywatt.errors import AuditError, InputError, MarketError, TallywattError

__all__ = [
    "AuditError",
    "Audited",
    "Checked",
    "InputError",
    "MarketError",
    "Member",
    "Result",
    "TallywattError",
    "audit",
    "check",
    "clear",
    "run",
]
