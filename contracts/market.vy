# pragma version 0.4.3
# pragma evm-version prague
"""
@title Tallywatt market
@license MIT
@notice One community's ledger: money, allowances, and day after day of trading.
@dev The rules are larger than one contract may be, so all but seating, settlement
     and the views are in three *parts*: code at other addresses that runs on this
     storage. Nothing can be upgraded or paused. There has been no outside audit.
     `docs/contract.md` says what each party can and cannot do.

     The code ends with the founding arguments and the creator. From those anyone
     can work out the address again, and so knows that this constructor ran.
"""

from ethereum.ercs import IERC20Detailed

from .modules import books
from .modules import records
from .modules import state

initializes: state

exports: (
    state.books.__interface__,
    state.calendar.day_count,
    state.calendar.max_forfeit,
    state.challenges.challenge_of,
    state.delivery.posted,
    state.journal.__interface__,
    state.members.nominations,
    state.money.invoice_count,
    state.money.unit,
    state.runs.answer_window_s,
    state.seating.seat,
    state.settlement.settle,
    state.signing.market_id,
)


struct Founding:
    operator: address
    authority: address
    token: address  # an ERC-20 with at most 18 decimals, or none for a book of account
    market_id: bytes32  # sets this market's signatures apart from those of any other
    max_forfeit: uint104  # the most that a day's terms may ask
    answer_window_s: uint32  # the time that a member has to answer a challenge
    community_part: address
    delivery_parts: address[2]
    delivery_selectors: bytes4[8]  # four for each


struct Position:
    mandate: uint256
    cash: int256
    locked: int256
    reserved: int256
    allowances: int256
    nonce: uint256


FOUNDING: immutable(Founding)
CREATOR: immutable(address)


@deploy
def __init__(founding: Founding):
    FOUNDING = founding
    CREATOR = msg.sender
    if founding.token != empty(address):
        decimals: uint256 = convert(staticcall IERC20Detailed(founding.token).decimals(), uint256)
        assert decimals <= 18, "market: token has too many decimals"
        state.money.unit = 10**(18 - decimals)
    state.members.add(founding.operator, books.OFFICER)
    state.members.add(founding.authority, books.OFFICER)
    state.books.token = founding.token
    state.books.operator = founding.operator
    state.books.authority = founding.authority
    state.books.cap = max_value(int256) >> 1
    state.books.run = 2
    state.signing.market_id = founding.market_id
    state.calendar.max_forfeit = convert(founding.max_forfeit, int256)
    state.runs.answer_window_s = convert(founding.answer_window_s, uint256)
    state.settlement.set_up()
    state.journal.note(keccak256("founded"), 0, b"")


@external
def __default__():
    """
    @notice Runs an entry point that a part holds.
    """
    part: address = FOUNDING.community_part
    selector: bytes4 = convert(slice(msg.data, 0, 4), bytes4)
    for index: uint256 in range(8):
        if selector == FOUNDING.delivery_selectors[index]:
            part = FOUNDING.delivery_parts[index >> 2]
    raw_call(part, msg.data, is_delegate_call=True)


@external
@view
def positions(accounts: DynArray[address, records.MAX_ACCOUNTS]) -> DynArray[Position, records.MAX_ACCOUNTS]:
    """
    @notice Where some accounts stand now.
    """
    found: DynArray[Position, records.MAX_ACCOUNTS] = []
    for account: address in accounts:
        position: Position = empty(Position)
        side: uint256 = 0
        clearing: bool = False
        position.mandate = state.books.mandates[account]
        position.cash, position.allowances, side = state.books.balances(position.mandate >> 24 & records.BITS_24)
        position.locked, position.reserved, clearing = state.calendar.locks(position.mandate)
        position.nonce = state.signing.nonces[account]
        found.append(position)
    return found


@external
@view
def meters(mandates: DynArray[uint256, 32]) -> DynArray[DynArray[address, records.MAX_METERS], 32]:
    """
    @notice The meter keys of some mandates, each given as its number and version.
    """
    found: DynArray[DynArray[address, records.MAX_METERS], 32] = []
    for mandate: uint256 in mandates:
        found.append(state.books.meters[mandate])
    return found


@external
@view
def days(day: uint256) -> (uint256, bytes32, bytes32, bytes32):
    """
    @notice A day's state, terms and rows; and the head of its rounds, if it is clearing.
    """
    return state.calendar.days[day].state, state.calendar.days[day].terms, state.calendar.days[day].rows, state.calendar.head(state.calendar.state(day))


@external
@view
def unfinished() -> DynArray[uint256, 16]:
    return state.calendar.unfinished
