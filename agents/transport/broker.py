"""A NATS broker as the bus. Each address in a market has one subject, `tallywatt.CONTRACT.ADDRESS`."""

import asyncio
import logging
import queue
import random
import ssl
import threading
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self
from urllib.parse import urlsplit

import nats.errors
from nats.aio.client import Client
from nats.aio.msg import Msg

from agents.transport.bus import TooLarge, log
from ledger.keys import Address

MAX_WAITING_BYTES = 256 * 2**20
"""Frames that wait to be read. Beyond it they are lost, like any others."""

_CONNECT_S = 10
_RETRY_S, _LONGEST_RETRY_S = 0.1, 3.0
_PING_S = 10
_FRAME_OVERHEAD_BYTES = 200
_FAILURES = (OSError, nats.errors.Error, TimeoutError, ValueError)


class Unreachable(Exception):
    """The broker cannot be reached, or will not have us."""


@dataclass(frozen=True)
class Broker:
    url: str
    """It holds no secret."""
    tls: ssl.SSLContext | None = None
    login: Mapping[str, object] = field(default_factory=dict, repr=False)
    """Options of the NATS client, such as `user` and `password`."""


class NatsBus:
    """Stays connected from a thread of its own, so a long solve does not look like a dead link."""

    def __init__(self, broker: Broker, contract: Address, addresses: Collection[Address]) -> None:
        """Listens for `addresses`. Raises `Unreachable` at first; after that it reconnects for ever."""
        self._broker, self._prefix = broker, f"tallywatt.{contract.hex()}."
        self._addresses = {self._prefix + address.hex(): address for address in addresses}
        self._inbox: queue.SimpleQueue[tuple[Address, bytes]] = queue.SimpleQueue()
        # Each has one writer, so neither needs a lock.
        self._bytes_in = self._bytes_taken = 0
        self._outbox: list[tuple[str, bytes]] = []
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="nats", daemon=True)
        self._thread.start()
        self._client = Client()
        try:
            asyncio.run_coroutine_threadsafe(self._start(), self._loop).result()
        except BaseException as error:
            self.close()
            if isinstance(error, _FAILURES):
                raise Unreachable(_cause(error, broker)) from None
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def connected(self) -> bool:
        return self._client.is_connected

    def now_s(self) -> float:
        return time.monotonic()

    def send(self, receiver: Address, frame: bytes) -> None:
        """Frames leave together, at the next `receive`."""
        if len(frame) > self._max_payload:
            raise TooLarge(
                f"a message has {len(frame):,} bytes, and the broker carries {self._max_payload:,}. "
                "Raise max_payload in the broker's configuration"
            )
        self._outbox.append((self._prefix + receiver.hex(), frame))

    def receive(self, wait_s: float) -> tuple[Address, bytes] | None:
        if self._outbox:
            batch, self._outbox = self._outbox, []
            self._loop.call_soon_threadsafe(self._batches.put_nowait, batch)
        try:
            arrived = self._inbox.get(timeout=max(wait_s, 0))
        except queue.Empty:
            return None
        self._bytes_taken += len(arrived[1]) + _FRAME_OVERHEAD_BYTES
        return arrived

    def close(self) -> None:
        if self._loop.is_closed():
            return
        with suppress(*_FAILURES):
            asyncio.run_coroutine_threadsafe(self._stop(), self._loop).result(_CONNECT_S)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _start(self) -> None:
        self._batches: asyncio.Queue[list[tuple[str, bytes]]] = asyncio.Queue()
        await self._connect()
        self._tasks = [asyncio.create_task(work) for work in (self._publish(), self._stay_connected())]

    async def _stop(self) -> None:
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in getattr(self, "_tasks", ()):
            task.cancel()
        if self._client.is_connected:
            await self._client.close()
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)

    async def _connect(self) -> None:
        # The client's own reconnection would send stale frames, and cannot fail quickly the first time.
        client, lost = Client(), asyncio.Event()

        async def closed() -> None:
            lost.set()

        options: dict[str, Any] = {"tls": self._broker.tls, **self._broker.login}
        try:
            async with asyncio.timeout(_CONNECT_S):
                await client.connect(
                    self._broker.url,
                    allow_reconnect=False,
                    max_reconnect_attempts=1,
                    reconnect_time_wait=0,
                    connect_timeout=_CONNECT_S,
                    ping_interval=_PING_S,
                    error_cb=self._trouble,
                    closed_cb=closed,
                    **options,
                )
                for subject in self._addresses:
                    await client.subscribe(subject, cb=self._arrive)
                await client.flush()
        except BaseException:
            with suppress(Exception):
                await client.close()
            raise
        self._client, self._lost, self._max_payload = client, lost, client.max_payload

    async def _stay_connected(self) -> None:
        while True:
            await self._lost.wait()
            log("lost the broker", logging.WARNING)
            retry_s = _RETRY_S
            while not self._client.is_connected:
                await asyncio.sleep(retry_s * random.uniform(0.5, 1))  # so that not all come back at once
                retry_s = min(2 * retry_s, _LONGEST_RETRY_S)
                with suppress(*_FAILURES):
                    await self._connect()
            log("reached the broker again")

    async def _publish(self) -> None:
        while True:
            batch = await self._batches.get()
            with suppress(*_FAILURES):
                for subject, frame in batch:
                    await self._client.publish(subject, frame)

    async def _arrive(self, message: Msg) -> None:
        address = self._addresses.get(message.subject)
        if address is not None and self._bytes_in - self._bytes_taken < MAX_WAITING_BYTES:
            self._bytes_in += len(message.data) + _FRAME_OVERHEAD_BYTES
            self._inbox.put((address, message.data))

    async def _trouble(self, error: Exception) -> None:
        if self._client.is_connected and "permissions violation" in str(error).lower():
            log("the broker refused a subject", logging.WARNING, cause=str(error)[:200])


def _cause(error: BaseException, broker: Broker) -> str:
    where, words = f"the broker at {urlsplit(broker.url).netloc}", str(error).lower()
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"{where} has a certificate that is not trusted: {error.verify_message}. Pass its --ca."
    if "authorization" in words or "authentication" in words:
        return f"{where} refused the credentials. Check --credentials."
    if "SecureConn" in type(error).__name__:
        return f"{where} and its URL disagree about TLS. Use tls:// if it has TLS, and nats:// if not."
    cure = ", and whether it wants a --certificate" if broker.tls else ""
    return f"{where} cannot be reached ({type(error).__name__}). Check the URL, that it is running{cure}."
