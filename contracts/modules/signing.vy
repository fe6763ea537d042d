# pragma version 0.4.3
"""
@title Signing
@license MIT
@notice EIP-712 digests, and who signed them: a key, or a contract wallet (EIP-1271).
"""

from . import records

_DOMAIN: constant(bytes32) = keccak256(
    "EIP712Domain(string name,string version,uint256 chainId,address verifyingContract,bytes32 salt)"
)
_ORDER: constant(bytes32) = keccak256(
    "Order(string action,address account,address target,uint256 value,uint256 nonce,uint256 expiry)"
)
_HALF_CURVE_ORDER: constant(uint256) = (
    57896044618658097711785492504343953926418782139537452191302581570759080747168
)
_IS_VALID_SIGNATURE: constant(bytes4) = 0x1626ba7e
_WALLET_GAS: constant(uint256) = 1_000_000

market_id: public(bytes32)
nonces: HashMap[address, uint256]


@internal
@view
def domain() -> bytes32:
    # The chain id is read each time, so that a fork does not share signatures.
    return keccak256(abi_encode(_DOMAIN, keccak256("Tallywatt"), keccak256("2"), chain.id, self, self.market_id))


@internal
@view
def require_signed(signer: address, separator: bytes32, content: bytes32, signature: Bytes[records.MAX_SIGNATURE_BYTES]):
    """
    @dev `ecrecover` answers bad input with the zero address, and takes the
         high-`s` twin of every signature. Both are refused.
    @param content The struct hash of what was signed.
    """
    digest: bytes32 = keccak256(concat(b"\x19\x01", separator, content))
    if len(signature) == 65:
        s: uint256 = extract32(signature, 32, output_type=uint256)
        v: uint256 = extract32(signature, 33, output_type=uint256) & records.BITS_8
        recovered: address = ecrecover(digest, v, extract32(signature, 0, output_type=uint256), s)
        if recovered == signer and signer != empty(address) and s <= _HALF_CURVE_ORDER:
            return
    self.require_wallet(signer, digest, signature)


@internal
@view
def require_wallet(signer: address, digest: bytes32, signature: Bytes[records.MAX_SIGNATURE_BYTES]):
    answered: bool = False
    answer: Bytes[32] = b""
    answered, answer = raw_call(
        signer,
        abi_encode(digest, signature, method_id=_IS_VALID_SIGNATURE),
        max_outsize=32,
        gas=_WALLET_GAS,
        is_static_call=True,
        revert_on_failure=False,
    )
    assert answered and answer == abi_encode(_IS_VALID_SIGNATURE), "market: bad signature"


@internal
def authorise(action: bytes32, account: address, target: address, amount: uint256, order: records.Order):
    """
    @notice Requires that the account sent this call, or signed an order for it.
    @dev Either way its nonce is spent, so an order works once. With orders, a member needs no ether.
    @param action The hash of the order's `action` string.
    """
    nonce: uint256 = self.nonces[account]
    self.nonces[account] = nonce + 1
    if msg.sender != account:
        assert block.timestamp <= order.expiry_s, "market: order expired"
        content: bytes32 = keccak256(abi_encode(_ORDER, action, account, target, amount, nonce, order.expiry_s))
        self.require_signed(account, self.domain(), content, order.signature)
