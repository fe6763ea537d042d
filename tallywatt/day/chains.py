"""Reaching a chain, with its errors in the product's terms."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ledger.chain.node import NodeChain
from ledger.chain.settings import BadSetting
from ledger.client import Market
from ledger.errors import ChainError, LedgerError
from ledger.format1.client import Market as FirstMarket
from tallywatt.errors import AuditError, InputError

NODE_NOTE = "node.json"
"""Stands in a result's `ledger/` when the chain is a node's."""


def node_url(given: str | None) -> str | None:
    """For a ledger that is known to be on a node. The environment never moves any other ledger there."""
    return given if given is not None else os.environ.get("TALLYWATT_RPC") or None


def connect(url: str, confirming: bool = True) -> NodeChain:
    try:
        return NodeChain(url, confirming)
    except BadSetting as error:
        raise InputError(str(error)) from None
    except ChainError as error:
        raise InputError(f"--rpc: {error}") from None


@contextmanager
def failing_as_audit() -> Iterator[None]:
    try:
        yield
    except ChainError as error:
        raise AuditError(f"the ledger could not be read: {error}") from error
    except LedgerError as error:
        raise AuditError(f"the ledger does not verify: {error}") from error


def format_1_warning(market: Market) -> str | None:
    """The chain says whether the money is real: `market.json` is the operator's to write."""
    if not (isinstance(market, FirstMarket) and market.holds_real_token()):
        return None
    return (
        f"the market 0x{market.address.hex()} is of format 1, whose operator can take every member's "
        "deposit. Withdraw, or have the operator run `tallywatt market upgrade`."
    )


def warn_of_format_1(market: Market) -> None:
    if warning := format_1_warning(market):
        print(f"Warning: {warning}", file=sys.stderr)
