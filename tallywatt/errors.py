"""The errors that users see. Each message names the cause and, where there is one, the cure."""


class TallywattError(Exception):
    """Base of every error that Tallywatt raises on purpose."""

    exit_status = 1
    with_flags = ""
    """The message for the command line, if its own has been reworded for a Python caller."""


class InputError(TallywattError):
    """A file or an argument is not usable as given."""

    exit_status = 2


class MarketError(TallywattError):
    """The market cannot clear or settle. Nothing was settled."""


class ShortOfMoney(MarketError):
    """These accounts cannot spare what a day needs."""

    names: frozenset[str] = frozenset()


class AuditError(TallywattError):
    """A ledger or a result file does not verify."""
