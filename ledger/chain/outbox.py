"""Seeing transactions onto a node's chain, and keeping them there.

Three rules make each take effect once, and in order:

1. A transaction keeps its nonce when it is sent again or repriced, so only one version can be mined.
2. Nothing is read or sent until all that was sent before is on the chain, again if need be.
3. Nothing is queued behind a transaction that its caller has not seen mined. The caller decided without
   knowing that one's effect: an abort meant for an open day would strike a settled one.
"""

import time
from collections.abc import Callable, Container, Iterable
from contextlib import suppress
from pathlib import Path

from ledger.chain.fees import Fees
from ledger.chain.interface import Receipt, Unsigned
from ledger.chain.rpc import Block, Declined, Rpc, Wait, from_hex, to_hex
from ledger.chain.sent import Sent, read_sent
from ledger.chain.settings import CONFIRMATIONS, MAX_CALL_BYTES, MAX_FEE_GWEI, NodeSettings
from ledger.errors import ChainError, Refused
from ledger.keys import Address, Key

_STUCK_BLOCKS, _STUCK_S = 3, 5.0
# Well past Ethereum's finality, which takes 64 blocks and 13 minutes.
_KEPT_BLOCKS, _KEPT_S = 128, 3600
_FIRST_RESEND_S, _LONGEST_RESEND_S = 0.2, 15.0


class _Since:
    """A moment by the chain and by the clock, since blocks come every 12 seconds or four times a second."""

    def __init__(self, tip: Block) -> None:
        self._number, self._time_s = tip.number, time.monotonic()

    def is_long(self, tip: Block) -> bool:
        return tip.number >= self._number + _STUCK_BLOCKS and time.monotonic() >= self._time_s + _STUCK_S


class _Push:
    """How far the effort to have one transaction mined has come."""

    def __init__(self, sent: Sent, tip: Block, is_new: bool) -> None:
        self.sent, self.priced, self.is_new = sent, _Since(tip), is_new
        self.resend_at_s, self.resend_gap_s = 0.0, _FIRST_RESEND_S
        self.nonce_spent: _Since | None = None


class Outbox:
    def __init__(self, rpc: Rpc, fees: Fees, settings: NodeSettings) -> None:
        self._rpc, self._fees, self._settings = rpc, fees, settings
        self._sent: list[Sent] = []
        """In order. Those with a place come first, and if the last of them is on the chain, all are."""
        self._overdue: dict[Address, Sent] = {}
        """Given up on, so that they hold up their own senders alone."""
        self._keys: dict[Address, Key] = {}
        self._open_key: Callable[[Address], Key] = self._keys.__getitem__
        self._nonces_seen: dict[Address, int] = {}
        self._folder: Path | None = None
        self._count = 0

    def resume(
        self,
        folder: Path,
        held: Container[Address],
        key: Callable[[Address], Key],
        watched: Iterable[Address],
    ) -> bool:
        kept = read_sent(folder)
        self._folder, self._count, self._open_key = folder, max(kept, default=0), key
        self._sent = [sent for sent in kept.values() if sent.sender in held]
        unconfirmed = [at for at, sent in enumerate(self._sent) if not sent.confirmed]
        for sent in self._sent[min(unconfirmed, default=len(self._sent)) :]:
            sent.place = None
        self.confirm()
        found = bool(unconfirmed)
        for account in (each for each in watched if each in held):
            while self._another_is_mined(account, nonce := self._next_nonce(account)):
                found = True
            self._nonces_seen[account] = nonce
        return found

    def send(self, key: Key, prepare: Callable[[int, Block], Unsigned]) -> Receipt:
        """Mine what `prepare` returns, given the nonce and the newest block."""
        account = key.address
        self._keys[account] = key
        if overdue := self._overdue.pop(account, None):
            self._sent.append(overdue)
        tip, nonce = self.tip(), self._next_nonce(account)
        if self._nonces_seen.pop(account, nonce) < nonce or overdue or self._another_is_mined(account, nonce):
            raise ChainError(
                f"an earlier transaction of {to_hex(account)} has just been mined, so nothing more was sent. "
                "Check with `tallywatt list` what it did, then run the command again."
            )
        transaction = prepare(nonce, tip)
        self._fees.fund(account, transaction)
        self._count += 1
        sent = Sent(account, transaction, self._folder and self._folder / f"{self._count}.json")
        sent.sign(transaction, key)
        self._sent.append(sent)
        self._mine(_Push(sent, tip, is_new=True), tip)
        if not sent.succeeded:
            raise Refused(f"the contract refused {sent} when it was mined")
        assert sent.receipt
        return sent.receipt

    def tip(self) -> Block:
        """Return the newest block, once the chain holds all that was sent."""
        return self._mine(None, self._rpc.latest())

    @property
    def is_empty(self) -> bool:
        return not self._sent

    def confirm(self) -> None:
        """Wait until enough blocks follow all that was sent."""
        if not self._sent:
            return
        wait, last = Wait(self._settings.wait_s), self._sent[-1]
        while True:
            tip = self.tip()
            if not last.place or tip.number >= last.place[0] + self._settings.confirmations:
                break
            wait.pause(
                f"{last} is mined, but {self._settings.confirmations} blocks have not followed it yet. "
                "Run the command again. If this chain makes blocks only for transactions, "
                f"set {CONFIRMATIONS}=0."
            )
        for sent in self._sent:
            if not sent.confirmed:
                sent.confirmed = True
                sent.save()
        while self._sent and (place := (oldest := self._sent[0]).place):
            if tip.number < place[0] + _KEPT_BLOCKS or tip.time_s < oldest.mined_s + _KEPT_S:
                break
            self._sent.pop(0).forget()

    def _next_nonce(self, account: Address) -> int:
        """Count what is mined, not what is pending. A provider's count may lag behind its receipts."""
        own = (sent.transaction.nonce + 1 for sent in reversed(self._sent) if sent.sender == account)
        return max(self._rpc.nonce(account, "latest"), next(own, 0))

    def _another_is_mined(self, account: Address, nonce: int) -> bool:
        """Wait for a pending transaction that we did not send. If it is stuck, ours may take its nonce."""
        if self._rpc.nonce(account, "pending") <= nonce:
            return False
        wait, since = Wait(self._settings.wait_s), _Since(self._rpc.latest())
        while self._rpc.nonce(account, "latest") <= nonce:
            if since.is_long(self._rpc.latest()):
                return False
            wait.pause(
                f"{self._rpc.name} has not mined an earlier transaction of {to_hex(account)} yet, so nothing "
                "more was sent. Run the command again later."
            )
        return True

    def _mine(self, push: _Push | None, tip: Block) -> Block:
        wait = Wait(self._settings.wait_s)
        while sent := self._first_missing(tip):
            if not push or push.sent is not sent:
                push = _Push(sent, tip, is_new=False)
            try:
                if holding := self._step(push, tip):
                    tip, wait = holding, Wait(self._settings.wait_s)
                    continue
                wait.pause(
                    f"{self._rpc.name} has not mined {sent} yet; it still may. Run the command again, which "
                    f"first finds out what became of it. If gas is dear, raise {MAX_FEE_GWEI}."
                )
                tip = self._rpc.latest()
            except ChainError:
                if sent.succeeded is None and self._sent[-1:] == [sent]:
                    self._overdue[sent.sender] = self._sent.pop()
                raise
        return tip

    def _first_missing(self, tip: Block) -> Sent | None:
        missing = None
        for sent in reversed(self._sent):
            if sent.place and self._holds(tip, sent.place):
                break
            sent.place, missing = None, sent
        return missing

    def _holds(self, tip: Block, place: tuple[int, bytes]) -> bool:
        number, block_hash = place
        if number >= tip.number - 1:
            return block_hash in (tip.hash, tip.parent)
        block = self._rpc.block(number)
        return block is not None and block.hash == block_hash

    def _step(self, push: _Push, tip: Block) -> Block | None:
        """Look at a transaction once, and offer it if need be. Return the newest block if it is mined."""
        sent, nonce = push.sent, push.sent.transaction.nonce
        if push.is_new:
            self._offer(push)
        # The nonce says whether to look for a receipt, which a node may be slow or unable to find.
        if self._rpc.nonce(sent.sender, "latest") > nonce:
            if holding := self._find(sent):
                return holding
            push.nonce_spent = push.nonce_spent or _Since(tip)
            if push.nonce_spent.is_long(tip):
                self._forget_from(sent)
                raise ChainError(
                    f"{self._rpc.name} does not hold {sent}, and its nonce is spent, so it was given up. "
                    "Check with `tallywatt list` what was done, then run the command again."
                )
            return None
        push.nonce_spent = None
        if push.priced.is_long(tip):
            push.priced = _Since(tip)
            if self._reprice(sent):
                self._offer(push)
        if time.monotonic() >= push.resend_at_s and self._rpc.nonce(sent.sender, "pending") <= nonce:
            self._fees.fund(sent.sender, sent.transaction)
            self._offer(push)
        return None

    def _offer(self, push: _Push) -> None:
        sent, was_new, push.is_new = push.sent, push.is_new, False
        while True:
            try:
                self._rpc.request("eth_sendRawTransaction", to_hex(sent.raw))
            except Declined as declined:
                if declined.is_underpriced and self._reprice(sent):
                    continue
                # One that some node has taken may yet be mined, whatever this one says.
                is_lost = was_new or not (declined.is_underpriced or sent.succeeded is not None)
                if is_lost and not self._may_be_known(sent, declined):
                    self._forget_from(sent)
                    raise ChainError(f"{declined}.{_cure(declined)}") from None
            break
        push.resend_at_s = time.monotonic() + push.resend_gap_s
        push.resend_gap_s = min(2 * push.resend_gap_s, _LONGEST_RESEND_S)

    def _may_be_known(self, sent: Sent, declined: Declined) -> bool:
        """A request is repeated when its reply is lost, so a node may decline what it took a moment ago."""
        if declined.nonce_is_taken and not declined.is_underpriced:
            return True
        return any(self._rpc.request("eth_getTransactionByHash", to_hex(each)) for each in sent.hashes)

    def _reprice(self, sent: Sent) -> bool:
        if raised := self._fees.raised(sent.transaction):
            with suppress(ChainError):  # without the ether for more, the old offer stands
                self._fees.fund(sent.sender, raised)
                sent.sign(raised, self._keys.get(sent.sender) or self._open_key(sent.sender))
                return True
        return False

    def _find(self, sent: Sent) -> Block | None:
        """Note where a transaction was mined, if that is on the same chain as those before it."""
        receipts = (
            self._rpc.request("eth_getTransactionReceipt", to_hex(each)) for each in sent.hashes[::-1]
        )
        for receipt in filter(None, receipts):
            tip, place = self._rpc.latest(), (int(receipt["blockNumber"], 16), from_hex(receipt["blockHash"]))
            if self._holds(tip, place) and self._first_missing(tip) is sent:
                break
        else:
            return None
        created = None if sent.transaction.to else from_hex(receipt["contractAddress"] or "")
        sent.receipt = Receipt(int(receipt["gasUsed"], 16), created, place[0])
        before, sent.succeeded = sent.succeeded, int(receipt["status"], 16) == 1
        sent.place, sent.mined_s = place, tip.time_s
        if sent.confirmed:
            sent.save()
        if before not in (None, sent.succeeded):
            self._forget_from(sent)
            outcome = "took effect after all" if sent.succeeded else "failed"
            raise ChainError(
                f"the chain was reorganised, and on the new one {sent} {outcome}. What followed it was not "
                "sent again. Check with `tallywatt list` what stands."
            )
        return tip

    def _forget_from(self, sent: Sent) -> None:
        """Drop a transaction, and those that were sent on the strength of it."""
        at = self._sent.index(sent)
        for each in self._sent[at:]:
            each.forget()
        del self._sent[at:]


def _cure(declined: Declined) -> str:
    if declined.is_underpriced:
        return f" Try later, or raise {MAX_FEE_GWEI}."
    return f" Lower {MAX_CALL_BYTES}." if declined.is_oversized else ""
