"""What a member signs, in the format of the market that it signs for."""

from ledger.format1 import signing as format1
from ledger.format2 import signing as format2
from ledger.statement import Binding, Statement
from ledger.terms import Terms


def terms_hash(terms: Terms) -> bytes:
    """Return the hash by which the contract knows a day's terms. Its cost grows with the roster."""
    return format1.terms_hash(terms) if terms.format == 1 else format2.terms_hash(terms)


def statement_digest(statement: Statement, binding: Binding) -> bytes:
    """Return what a member signs to settle a day."""
    digest = format1.statement_digest if binding.format == 1 else format2.statement_digest
    return digest(statement, binding)


def challenge_digest(standing_aside: Statement, binding: Binding) -> bytes:
    """Return what a member signs to answer a challenge."""
    if binding.format == 1:
        return format1.statement_digest(standing_aside, binding)
    return format2.answer_digest(binding, binding.day)
