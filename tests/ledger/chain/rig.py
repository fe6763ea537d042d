"""anvil behind a proxy that a test can tamper with, and a contract that shows what took effect."""

from ledger.chain.node import NodeChain
from ledger.keys import Key
from tests.ledger.relay import forwarding

ALICE, BOB = Key(b"a" * 32), Key(b"b" * 32)
GWEI = 10**9


def _tape():
    """Return a contract that appends a call's first byte to a word, and logs it. An empty call only reads."""
    head = "".join(
        [
            "5f54 361560{end}57",  # load the word; with no data, go to the end
            "5f355f1a 8060ff14 821515 16 60{fail}57",  # 0xff fails unless it comes first
        ]
    )
    body = "9060081b01 805f55 805f5260205fa0"  # append, store, log
    end = len(bytes.fromhex(head.format(end="00", fail="00") + body))
    ending = "5b5f5260205ff3 5b5f5ffd"  # return the word; revert
    code = bytes.fromhex(head.format(end=f"{end:02x}", fail=f"{end + 7:02x}") + body + ending)
    return bytes.fromhex(f"60{len(code):02x}8060095f395ff3") + code


def be_quick(patch):
    """Count blocks alone, and hardly pause."""
    patch.setattr("ledger.chain.outbox._STUCK_S", 0)
    patch.setattr("ledger.chain.outbox._FIRST_RESEND_S", 0.01)
    patch.setattr("ledger.chain.rpc._FIRST_PAUSE_S", 0.001)
    patch.setattr("ledger.chain.rpc.Wait.LONGEST_PAUSE_S", 0.005)
    patch.setenv("TALLYWATT_WAIT_MINUTES", "0.3")


class Rig:
    """`tamper(method, *params)` sees each request first. What it returns, unless None, is the answer."""

    def __init__(self, anvil):
        self.anvil, self.node, self.url = anvil, forwarding(anvil), None
        self.tamper, self.ticking, self.offers = lambda *_: None, False, []
        self.node("anvil_dropAllTransactions")
        self.node("anvil_reset")
        self.node("evm_setAutomine", True)
        self.node("anvil_setNextBlockBaseFeePerGas", hex(GWEI))
        for key in ALICE, BOB, (creator := Key()):
            self.node("anvil_setBalance", "0x" + key.address.hex(), hex(10**20))
        self.tape = NodeChain(anvil).send(creator, None, _tape()).created

    def handle(self, method, *params):
        if self.ticking and (method, params[:1]) == ("eth_getBlockByNumber", ("latest",)):
            self.node("evm_mine")
        if method == "eth_sendRawTransaction":
            self.offers.append(params[0])
        answer = self.tamper(method, *params)
        return self.node(method, *params) if answer is None else answer

    def stop_mining(self):
        self.node("evm_setAutomine", False)

    def tick(self):
        """Mine a block whenever the newest is asked for, and at no other time."""
        self.stop_mining()
        self.ticking = True

    def chain(self):
        return NodeChain(self.url)

    def write(self, chain, *numbers, sender=ALICE):
        return [chain.send(sender, self.tape, bytes([number])) for number in numbers]

    def written(self):
        """Return the bytes that took effect, in order, as anvil itself has them."""
        word = self.node("eth_getStorageAt", "0x" + self.tape.hex(), "0x0", "latest")
        return list(bytes.fromhex(word[2:]).lstrip(b"\0"))

    def height(self):
        return int(self.node("eth_blockNumber"), 16)

    def pool(self):
        return sum(int(count, 16) for count in self.node("txpool_status").values())
