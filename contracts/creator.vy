# pragma version 0.4.3
# pragma evm-version prague
"""
@title Creator
@license MIT
@notice Creates a contract at an address that follows from its code and arguments (CREATE2).
"""


@external
def create(code: Bytes[32768]) -> address:
    return raw_create(code, salt=empty(bytes32))
