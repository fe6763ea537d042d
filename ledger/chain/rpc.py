"""Requests to a JSON-RPC node, repeated while it is busy. No message shows the secrets in its URL."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

from ledger.chain.interface import revert_reason
from ledger.errors import ChainError, Refused

_REPLY_S = 60
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.1, 8.0
# A node that has never answered is likely a wrong URL. One that has is likely restarting.
_QUICK_TRIES, _SILENT_S = 4, 30
_BUSY_S = 120
_BUSY = re.compile(
    r"rate.?limit|request rate|too many requests|indexing (is )?in progress"
    # One of the nodes behind a provider's URL is a block behind another.
    r"|header not found|unknown block|block not found",
    re.IGNORECASE,
)
_MAX_QUOTED = 300


class Declined(ChainError):
    """The node answered with an error."""

    def __init__(self, node: str, method: str, words: str) -> None:
        super().__init__(f"{node} declined {method}: {words}")
        self._words = words.lower()

    @property
    def nonce_is_taken(self) -> bool:
        """Whether a transaction with this nonce, the same or another, is pending or mined."""
        return bool(re.search(r"already|known transaction|nonce.*too low|old.?nonce|replace", self._words))

    @property
    def is_underpriced(self) -> bool:
        return bool(
            re.search(r"underpriced|less than block base fee|(fee|price|tip).*(too.?low|below)", self._words)
        )

    @property
    def is_oversized(self) -> bool:
        return bool(re.search(r"oversized|too large|too big|http 413", self._words))


class Silent(ChainError):
    """The node gave no answer."""


class _Busy(Exception):
    def __init__(self, words: str, retry_after: str = "") -> None:
        super().__init__(words)
        self.retry_after_s = int(retry_after) if re.fullmatch(r"[0-9]{1,9}", retry_after) else 0


class Block(NamedTuple):
    number: int
    hash: bytes
    parent: bytes
    time_s: int


def to_hex(data: bytes) -> str:
    return "0x" + data.hex()


def from_hex(text: str) -> bytes:
    return bytes.fromhex(text[2:])


def _provider(url: str) -> Any:
    """Requests go straight to it: no retry that we did not choose, and no CCIP read."""
    import requests
    from web3 import HTTPProvider  # slow to import, and the embedded chain does without it

    # Reading proxies and certificates from the environment takes a third of each request, so it is done once.
    session = requests.Session()
    options = dict(session.merge_environment_settings(url, {}, None, None, None), timeout=_REPLY_S)
    session.auth, session.trust_env = requests.utils.get_netrc_auth(url), False
    return HTTPProvider(url, options, session, exception_retry_configuration=None)


class Rpc:
    def __init__(self, url: str, wait_s: float) -> None:
        try:
            parts = urlsplit(url := url.strip())
            usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            usable = False
        if not usable:
            raise ChainError("a node's address must be a URL that starts with http:// or https://")
        # Providers put an API key in the path, the query, the login or a label of the host.
        login, _, host = parts.netloc.rpartition("@")
        secrets = {
            *re.findall(r"[^/?&=;]{6,}", f"{parts.path}?{parts.query}"),
            *re.findall(r"[^:]{3,}", login),
            *re.findall(r"[^.:]{20,}", host),
        }
        self._secrets = sorted(secrets | set(map(unquote, secrets)), key=len, reverse=True)
        self.name = f"the node at {re.sub(r'[^.:]{20,}', '***', host)}"
        self._busy_s, self._silent_s = min(_BUSY_S, wait_s), min(_SILENT_S, wait_s)
        self._has_answered = False
        self._provider = _provider(url)

    def request(self, method: str, *params: Any, patient: bool = True) -> Any:
        """Ask until there is an answer, so the request must be safe to repeat. A revert raises `Refused`."""
        started, pause_s, silences = time.monotonic(), _FIRST_PAUSE_S, 0
        while True:
            try:
                return self._ask(method, list(params))
            except _Busy as busy:
                pause_s = max(pause_s, busy.retry_after_s)
                if time.monotonic() - started + pause_s > self._busy_s:
                    raise ChainError(
                        f"{self.name} is too busy for {method} ({busy}). Try later, or use another node."
                    ) from None
            except Silent:
                silences += 1
                patience_s = self._silent_s if patient and self._has_answered else 0
                if silences >= _QUICK_TRIES and time.monotonic() - started > patience_s:
                    raise
            time.sleep(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    def _ask(self, method: str, params: list[Any]) -> Any:
        reply = response = None
        try:
            reply = self._provider.make_request(method, params)
        except (OSError, ValueError, RecursionError) as failure:  # its text holds the URL, so it ends here
            response = getattr(failure, "response", None)
        status, retry_after = 200, ""
        if response is not None:
            status, retry_after = response.status_code, response.headers.get("Retry-After", "")
            with suppress(ValueError, RecursionError):
                reply = response.json()
        error = reply.get("error") if isinstance(reply, dict) else None
        if not error and isinstance(reply, dict) and "result" in reply:
            self._has_answered = True
            return reply["result"]
        fields = error if isinstance(error, dict) else {"message": error or f"HTTP {status}"}
        words = self._quoted(fields.get("message"))
        if "revert" in f"{words} {fields.get('data')}".lower():
            # Each make of node puts the contract's reason in another place.
            output = re.search(r"0x08c379a0([0-9a-f]{2})*", str(fields))
            raise Refused(self._quoted(revert_reason(from_hex(output[0]) if output else b"")))
        if 429 in (status, fields.get("code")) or _BUSY.search(words):
            raise _Busy(words, retry_after)
        if status in (401, 403):
            raise Declined(self.name, method, f"{words}. Check the API key in its URL.")
        if status in (502, 503, 504) or not (error or 400 <= status < 500):
            raise Silent(f"{self.name} gave no answer to {method}. Check that it is running.")
        raise Declined(self.name, method, words)

    def _quoted(self, words: object) -> str:
        """Return a node's words, which may repeat the URL, as they can be shown."""
        text = str(words)
        for secret in self._secrets:
            text = re.sub(re.escape(secret), "***", text, flags=re.IGNORECASE)
        return "".join(each if each.isprintable() else " " for each in text[:_MAX_QUOTED])

    @contextmanager
    def parsing(self) -> Iterator[None]:
        """Turn a reply of the wrong shape into an error that names the node."""
        try:
            yield
        except (KeyError, TypeError, ValueError, AttributeError):
            raise ChainError(f"{self.name} gave an answer that is not Ethereum's JSON-RPC") from None

    def number(self, method: str, *params: Any) -> int:
        with self.parsing():
            return int(self.request(method, *params), 16)

    def nonce(self, account: bytes, block: str) -> int:
        return self.number("eth_getTransactionCount", to_hex(account), block)

    def block(self, number: int) -> Block | None:
        found = self.request("eth_getBlockByNumber", hex(number), False)
        return None if found is None else self._block(found)

    def latest(self) -> Block:
        return self._block(self.request("eth_getBlockByNumber", "latest", False))

    def _block(self, found: Any) -> Block:
        with self.parsing():
            hashes = from_hex(found["hash"]), from_hex(found.get("parentHash", ""))
            return Block(int(found["number"], 16), *hashes, int(found["timestamp"], 16))


class Wait:
    """Pauses between looks at a chain. They start short, since a development chain mines at once."""

    LONGEST_PAUSE_S = 1.0

    def __init__(self, limit_s: float) -> None:
        self._give_up_s, self._pause_s = time.monotonic() + limit_s, 0.001

    def pause(self, otherwise: str) -> None:
        if time.monotonic() > self._give_up_s:
            raise ChainError(otherwise)
        time.sleep(self._pause_s)
        self._pause_s = min(2 * self._pause_s, self.LONGEST_PAUSE_S)
