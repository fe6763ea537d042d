# pragma version 0.4.3
# pragma evm-version prague
"""
@title Tallywatt market
@license MIT
@notice One community's ledger: money, allowances, and day after day of trading.
@dev The rules are larger than one contract may be, so all but settlement and
     the views are in *parts*: code at other addresses that runs on this storage.
     Settlement stays, since a part's calls are copied, and its calls are the
     largest. Parts and roles are fixed at deployment; nothing can be upgraded or
     paused. There has been no outside audit. `docs/contract.md` lists invariants,
     assumptions and limits.
"""

from ethereum.ercs import IERC20

from .modules import state

initializes: state

exports: (
    state.books.__interface__,
    state.calendar.day_count,
    state.calendar.days,
    state.calendar.max_forfeit,
    state.challenges.answer_window_s,
    state.challenges.challenge_of,
    state.delivery.posted_readings,
    state.journal.__interface__,
    state.members.positions,
    state.members.token,
    state.settlement.__interface__,
    state.signing.__interface__,
)


struct Route:
    selector: bytes4
    part: address


parts: HashMap[bytes4, address]


@deploy
def __init__(
    token: IERC20,
    authority: address,
    market_id: bytes32,
    max_forfeit: uint112,
    answer_window_s: uint256,
    routes: DynArray[Route, 32],
):
    """
    @notice The sender becomes the operator.
    @param token The currency: an ERC-20 with 18 decimals.
    @param authority Who signs for allowances and emission factors.
    @param market_id Sets this market's signatures apart from those of any other.
    @param max_forfeit The most that a day's terms may ask as a forfeit.
    @param answer_window_s The time that a member has to answer a challenge.
    @param routes Which part holds which entry point. The audit checks each part's code.
    """
    state.journal.set_up()
    state.signing.set_up(market_id)
    state.books.set_up(authority)
    state.members.set_up(token)
    state.calendar.set_up(max_forfeit)
    state.challenges.set_up(answer_window_s)
    for route: Route in routes:
        self.parts[route.selector] = route.part


@external
def __default__():
    """
    @notice Runs an entry point that a part holds.
    """
    part: address = self.parts[convert(slice(msg.data, 0, 4), bytes4)]
    assert part != empty(address), "market: no such entry point"
    raw_call(part, msg.data, is_delegate_call=True)
