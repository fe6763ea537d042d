# pragma version 0.4.3
"""
@title Signing
@license MIT
@notice EIP-712 digests of statements, readings and orders, and who signed them.
"""

from . import records

_DOMAIN: constant(bytes32) = keccak256(
    "EIP712Domain(string name,string version,uint256 chainId,address verifyingContract,bytes32 salt)"
)
_SIDE: constant(bytes32) = keccak256(
    "Side(uint256 seat,bytes32 sales,bytes32 purchases,bytes schedule,uint256 allowanceBought,uint256 allowanceReturned)"
)
_STATEMENT: constant(bytes32) = keccak256(
    "Statement(uint256 day,bytes32 terms,uint256 attempt,uint256 expiry,bytes32 commitment,Side side)Side(uint256 seat,bytes32 sales,bytes32 purchases,bytes schedule,uint256 allowanceBought,uint256 allowanceReturned)"
)
_READINGS: constant(bytes32) = keccak256("Readings(uint256 day,address member,bytes readings)")
_ORDER: constant(bytes32) = keccak256(
    "Order(string action,address account,address target,uint256 value,uint256 nonce,uint256 expiry)"
)
_HALF_CURVE_ORDER: constant(uint256) = (
    57896044618658097711785492504343953926418782139537452191302581570759080747168
)


# What ties a statement to one attempt at one day.
struct Binding:
    day: uint256
    terms: bytes32
    attempt: uint256
    expiry_s: uint256
    commitment: bytes32


market_id: public(bytes32)
nonces: HashMap[address, uint256]


@internal
def set_up(salt: bytes32):
    self.market_id = salt


@internal
@view
def _digest(struct_hash: bytes32) -> bytes32:
    # The chain id is read each time, so that a fork does not share signatures.
    domain: bytes32 = keccak256(
        abi_encode(_DOMAIN, keccak256("Tallywatt"), keccak256("1"), chain.id, self, self.market_id)
    )
    return keccak256(concat(b"\x19\x01", domain, struct_hash))


@internal
@pure
def side_hash(
    seat: uint256, sales: bytes32, purchases: bytes32, schedule: bytes32, bought: uint112, returned: uint112
) -> bytes32:
    return keccak256(abi_encode(_SIDE, seat, sales, purchases, schedule, bought, returned))


@internal
@view
def statement_digest(binding: Binding, side: bytes32) -> bytes32:
    return self._digest(keccak256(abi_encode(_STATEMENT, binding, side)))


@internal
@view
def readings_digest(day: uint256, member: address, readings: bytes32) -> bytes32:
    return self._digest(keccak256(abi_encode(_READINGS, day, member, readings)))


@internal
@view
def require_signed(signer: address, digest: bytes32, signature: records.Signature):
    """
    @dev `ecrecover` answers bad input with the zero address, and takes the
         high-`s` twin of every signature. Both are refused.
    """
    assert signature.s <= _HALF_CURVE_ORDER, "market: malleable signature"
    recovered: address = ecrecover(digest, signature.v, signature.r, signature.s)
    assert recovered == signer and signer != empty(address), "market: bad signature"


@internal
def authorise(action: bytes32, account: address, target: address, amount: uint256, order: records.Order):
    """
    @notice Requires that the account sent this call, or signed an order for it.
    @dev An order works once. With orders, a member needs no ether for gas.
    @param action The hash of the order's `action` string.
    """
    if msg.sender == account:
        return
    assert block.timestamp <= order.expiry_s, "market: order expired"
    nonce: uint256 = self.nonces[account]
    self.nonces[account] = nonce + 1
    content: bytes32 = keccak256(abi_encode(_ORDER, action, account, target, amount, nonce, order.expiry_s))
    self.require_signed(account, self._digest(content), order.signature)
