"""One writer at a time for a market's months and invoices, with no need to open its ledger."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from tallywatt.errors import InputError, MarketError
from tallywatt.results.register import read_register


@contextmanager
def billing_lock(market: Path) -> Iterator[None]:
    read_register(market)
    try:
        with FileLock(market / ".billing-lock", blocking=False):
            yield
    except Timeout:
        raise MarketError(f"another process is billing or invoicing {market}. Wait for it.") from None
    except OSError as error:
        raise InputError(f"cannot write to {market}: {error.strerror}. Run the command again.") from error
