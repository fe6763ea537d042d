"""How to use a node. The settings are environment variables, which every command and process shares."""

import os
import re
from dataclasses import dataclass
from decimal import Decimal
from typing import Self

from ledger.chain.interface import MAX_TRANSACTION_BYTES
from ledger.errors import ChainError

CONFIRMATIONS = "TALLYWATT_CONFIRMATIONS"
WAIT_MINUTES = "TALLYWATT_WAIT_MINUTES"
MAX_FEE_GWEI = "TALLYWATT_MAX_FEE_GWEI"
MAX_CALL_BYTES = "TALLYWATT_MAX_CALL_BYTES"
NODE_PAYS_GAS = "TALLYWATT_NODE_PAYS_GAS"

GWEI = 10**9

_LEAST_CALL_BYTES = 30_000  # a contract's code must fit


class BadSetting(ChainError):
    """An environment variable is not usable as given."""


@dataclass(frozen=True)
class NodeSettings:
    """The defaults suit a public chain."""

    confirmations: int = 3
    """The blocks that must follow a transaction's own."""
    wait_s: float = 600
    max_fee_wei: int = 500 * GWEI
    """The most to offer for a unit of gas."""
    max_transaction_bytes: int = 95_000
    """Arbitrum's limit."""
    node_pays_gas: bool = False

    def with_environment(self) -> Self:
        def number(name: str, default: float, unit: int, least: float, most: float) -> Decimal:
            if not (text := os.environ.get(name, "").strip()):
                return Decimal(default)
            whole = unit == 1
            if not re.fullmatch(r"[0-9]+" if whole else r"[0-9]*\.?[0-9]+", text) or not (
                least <= float(text) <= most
            ):
                kind = "a whole number" if whole else "a number"
                raise BadSetting(f"{name} must be {kind} from {least} to {most}, written without commas.")
            return Decimal(text) * unit

        return type(self)(
            int(number(CONFIRMATIONS, self.confirmations, 1, 0, 10_000)),
            float(number(WAIT_MINUTES, self.wait_s, 60, 0.001, 1440)),
            int(number(MAX_FEE_GWEI, self.max_fee_wei, GWEI, 0, 10**6)),
            int(
                number(
                    MAX_CALL_BYTES, self.max_transaction_bytes, 1, _LEAST_CALL_BYTES, MAX_TRANSACTION_BYTES
                )
            ),
            _switch(NODE_PAYS_GAS, self.node_pays_gas),
        )


DEVELOPMENT = NodeSettings(confirmations=0, max_transaction_bytes=MAX_TRANSACTION_BYTES, node_pays_gas=True)
DEVELOPMENT_CHAIN_IDS = (1337, 31337)
"""Those of `geth --dev`, and of anvil and Hardhat."""


def _switch(name: str, default: bool) -> bool:
    if not (text := os.environ.get(name, "").strip().lower()):
        return default
    if text not in ("yes", "true", "1", "no", "false", "0"):
        raise BadSetting(f"{name} must be yes or no.")
    return text in ("yes", "true", "1")
