"""JSON-RPC servers on loopback that misbehave as real providers do."""

import json
import threading
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import urlsplit

import rlp
from eth_hash.auto import keccak


class Declined(Exception):
    """Raised by a handler to answer with an error: its message, the whole of it, or None for a web page."""

    def __init__(self, error, status=200, headers=()):
        super().__init__(error)
        self.error = error if isinstance(error, dict | None) else {"code": -32005, "message": str(error)}
        self.status, self.headers = status, dict(headers)


class HangUp(Exception):
    """Raised by a handler to close the connection with no reply."""


@contextmanager
def serving(handle):
    """Yield the URL of a server that answers each request with `handle(method, *params)`."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            status, headers = 200, {}
            try:
                reply = {"result": handle(request["method"], *request["params"])}
            except Declined as declined:
                reply, status, headers = {"error": declined.error}, declined.status, declined.headers
            except HangUp:
                return
            body = json.dumps({"jsonrpc": "2.0", "id": request["id"], **reply}).encode()
            body = b"<html>No</html>" if reply == {"error": None} else body
            self.send_response(status)
            for name, value in (headers | {"Content-Length": len(body)}).items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
            thread.join()


def reading(chain):
    """Return a handler that answers the audit's requests from an embedded chain."""

    def text(data):
        return None if data is None else "0x" + data.hex()

    def raw(field):
        return bytes.fromhex(field[2:])

    def handle(method, *params):
        match method, params:
            case "eth_chainId", ():
                return hex(chain.chain_id)
            case "hardhat_getAutomine", ():
                return True
            case "eth_getBlockByNumber", ("latest", _):
                head = chain.head()
                return {"number": hex(head.number), "hash": text(head.hash), "timestamp": hex(head.time_s)}
            case "eth_getCode", (address, _):
                return text(chain.code(raw(address)))
            case "eth_call", (call, block):
                return text(
                    chain.call(
                        raw(call["to"]), raw(call["data"]), None if block == "latest" else int(block, 16)
                    )
                )
            case "eth_getLogs", (query,):
                logs = chain.logs(
                    raw(query["address"]), int(query["fromBlock"], 16), int(query["toBlock"], 16)
                )
                return [
                    {
                        "topics": list(map(text, log.topics)),
                        "data": text(log.data),
                        "transactionHash": text(log.transaction),
                        "blockNumber": hex(log.block),
                    }
                    for log in logs
                ]
            case "eth_getTransactionByHash", (transaction_hash,):
                to, data = chain.transaction(raw(transaction_hash))
                return {"to": text(to), "input": text(data)}
        raise Declined(f"no method {method}")

    return handle


def forwarding(url):
    """Return a handler that passes each request on to a node, and its answer or error back."""

    def handle(method, *params):
        body = json.dumps({"jsonrpc": "2.0", "id": 1, "method": method, "params": params})
        connection = HTTPConnection(urlsplit(url).netloc)
        try:
            connection.request("POST", "/", body, {"Content-Type": "application/json"})
            reply = json.load(connection.getresponse())
        finally:
            connection.close()
        if "error" in reply:
            raise Declined(reply["error"])
        return reply["result"]

    return handle


def calldata(raw):
    return rlp.decode(bytes.fromhex(raw[4:]))[7]


def swallowed(raw):
    """Return what a node answers to a transaction that it takes, and then forgets."""
    return "0x" + keccak(bytes.fromhex(raw[2:])).hex()


def reorganise(url, depth):
    """Replace anvil's last blocks by as many empty ones. Their transactions are gone, from its pool too."""
    forwarding(url)("anvil_reorg", depth, [])


@dataclass
class Proxy:
    url: str = ""
    happened: list = field(default_factory=list)


@contextmanager
def disturbed(url, drop=None, reorganise_after=None):
    """Yield a proxy in front of anvil. Each fault strikes the first transaction whose calldata it picks.

    A dropped one is acknowledged and never passed on. The other is mined, and its receipt is given out;
    before the next request, its block and the one before are replaced.
    """
    forward, proxy = forwarding(url), Proxy()
    doomed, fork = None, None

    def handle(method, *params):
        nonlocal doomed, fork
        if fork is not None:
            reorganise(url, int(forward("eth_blockNumber"), 16) - fork)
            proxy.happened.append("reorganised")
            fork, doomed = None, "gone"
        if method == "eth_sendRawTransaction":
            if drop and "dropped" not in proxy.happened and drop(calldata(*params)):
                proxy.happened.append("dropped")
                return swallowed(*params)
            if reorganise_after and not doomed and reorganise_after(calldata(*params)):
                doomed = swallowed(*params)
        answer = forward(method, *params)
        if method == "eth_getTransactionReceipt" and answer and params[0] == doomed:
            fork = int(answer["blockNumber"], 16) - 2
        return answer

    with serving(handle) as proxy.url:
        yield proxy
