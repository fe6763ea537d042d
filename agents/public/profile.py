"""The little that a member tells everyone, so that all can lay out the same books."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Profile:
    size_kw: float
    """A power of two, or zero for a member with no devices."""
    needs_reserve: bool = False
    """Or shares, where those are what covers forecast errors."""
    covers_errors: bool = False
    """Whether it can take shares."""
    burns_gas: bool = False
    sells_gas: bool = False
    has_wholesale: bool = False
    has_trading_costs: bool = False
    bus: int | str | None = None
    operates_network: bool = False
    federation: str | None = None
    has_tariff: bool = False
    """Once anyone has a contract of its own, every meter runs one way."""
    own_prices: bool = False
    """Whether that contract has prices of its own."""
    can_stop: bool = False
    """Whether it has a plant that is either on or off."""
