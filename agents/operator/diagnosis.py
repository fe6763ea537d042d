"""Why a market cannot clear, in words that give the cure."""

from agents.public.products import CARBON, ENERGY, NETWORK_PRODUCTS, RESERVE, SHARE
from clearing.algorithms.negotiation import Coordinator
from clearing.arrays import Flags
from clearing.books import MarketLayout

_FAR_LARGER = 10
_SHORT_OF = {
    **dict.fromkeys(
        NETWORK_PRODUCTS, "the network cannot carry what the members need within its limits. Ease them"
    ),
    ENERGY: "members need more energy, or give more, than passes the limit_kw of their wholesale. Raise it",
    SHARE: "generators and elastic loads cannot cover the forecast errors. Enlarge them, or raise risk",
    RESERVE: "plants that must run need more reserve than there is. Set reserve_price under [grid]",
}


def cap_too_low(short_kg: float | None, when: str) -> str:
    amount = "" if short_kg is None else f" by at least {short_kg:.4g} kg"
    return (
        f"emissions pass the members' allowances{amount} {when}, and the cap is hard. "
        "Raise allowance_kg, or set buy_price under [carbon]"
    )


def why_stalled(coordinator: Coordinator) -> str:
    """Say why a method with fixed steps does not converge, by which of its two residuals is far the larger.

    A price moves by the imbalance over the step, and a quantity by the step times what moving it gains.
    """
    layout, unbalanced, drift = coordinator.layout, coordinator.unbalanced, coordinator.drift
    book, _ = max(layout.placed, key=lambda each: unbalanced[each[1]].sum())
    if drift > _FAR_LARGER * unbalanced.sum():
        return "Trades balance, but quantities creep: the penalty is too high, and so the steps too short"
    if unbalanced.sum() > _FAR_LARGER * drift:
        return f"The price of {book.product} creeps: the penalty is too low, and so the steps too long"
    return f"Both the price of {book.product} and quantities creep, which takes steps that adapt"


def no_plan_fits(layout: MarketLayout, suspect: Flags) -> str:
    """Name what may be short, given the goods of which there may be too little."""
    products = {book.product for book, span in layout.placed if suspect[span].any()}
    causes = [cap_too_low(None, "with every device doing its best")] if CARBON in products else []
    # A plant that may be curtailed can always do without reserve, so that comes last.
    causes += dict.fromkeys(cause for product, cause in _SHORT_OF.items() if product in products)
    if len(causes) > 1 and RESERVE in products:
        causes.pop()
    return ". Or else ".join(causes) or "no schedule meets every member's limits. Ease them"


def no_pins_found(layout: MarketLayout, suspect: Flags) -> str:
    return (
        f"{no_plan_fits(layout, suspect)}. That is with the best on/off and one-way choices that were found; "
        "central searches further"
    )
