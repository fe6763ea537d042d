"""The connection to a home's broker. It is kept up from a thread of its own."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from agents.transport.bus import log
from tallywatt.deploy.connection import tls_context
from tallywatt.deploy.mqtt.settings import Mqtt
from tallywatt.errors import InputError
from tallywatt.io.files import named_path, read_text

_KEEPALIVE_S = 20
_LONGEST_RETRY_S = 8


class Link:
    """The session is clean and nothing is queued, so no old message arrives after a break."""

    def __init__(self, settings: Mqtt, file: Path, name: str) -> None:
        """`file` is the member's, beside which its credentials and certificates are found."""
        self._url, self._trouble = urlsplit(settings.broker), ""
        self._client = client = Client(CallbackAPIVersion.VERSION2, client_id=name)
        ca, certificate, credentials = (
            None if each is None else named_path(file.parent, each)
            for each in (settings.ca, settings.certificate, settings.credentials)
        )
        if self._url.scheme == "mqtts":
            client.tls_set_context(tls_context(ca, certificate, f"{file}: mqtt."))
        elif ca or certificate:
            raise InputError(f"{file}: mqtt.ca and mqtt.certificate need TLS. Start broker with mqtts://.")
        if credentials:
            user, colon, password = read_text(credentials, 2**16).strip().partition(":")
            if not (user and colon) or "\n" in user + password:
                raise InputError(f"{file}: mqtt.credentials: {credentials} must be one line, USER:PASSWORD.")
            client.username_pw_set(user, password)

    def open(
        self,
        will: tuple[str, str],
        topics: Sequence[str],
        hear: Callable[[str, bytes, bool], None],
        connected: Callable[[], None],
    ) -> None:
        """A broker that is down is no error: the home's server may simply start later than we do."""
        client = self._client

        def on_connect(_client: Client, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
            if reason.is_failure:
                self._note(f"it refused the login: {reason}. Check mqtt.credentials")
                return
            self._trouble = ""
            log("reached the home's broker")
            client.subscribe([(topic, 0) for topic in topics])
            connected()

        def on_subscribe(_client: Client, _data: Any, _id: int, reasons: Any, _properties: Any) -> None:
            for topic, reason in zip(topics, reasons, strict=False):
                if reason.is_failure:
                    log("the home's broker refused a topic", logging.ERROR, topic=topic)

        client.on_connect, client.on_subscribe = on_connect, on_subscribe
        client.on_message = lambda _client, _data, message: hear(
            message.topic, bytes(message.payload), message.retain
        )
        client.on_connect_fail = lambda *_: self._note("check mqtt.broker and mqtt.ca, and that it runs")
        client.on_disconnect = lambda *_: self._note("the connection ended")
        client.suppress_exceptions = True  # or one fault in a callback would end the thread
        client.will_set(*will, qos=1, retain=True)
        client.reconnect_delay_set(1, _LONGEST_RETRY_S)
        port = self._url.port or (8883 if self._url.scheme == "mqtts" else 1883)
        client.connect_async(self._url.hostname or "", port, _KEEPALIVE_S)
        client.loop_start()

    @property
    def connected(self) -> bool:
        return self._client.is_connected()

    def publish(self, topic: str, payload: str, retain: bool) -> None:
        self._client.publish(topic, payload, qos=0, retain=retain)

    def close(self) -> None:
        """What was published leaves first. The broker then drops the last will."""
        self._client.on_disconnect = None
        self._client.disconnect()
        self._client.loop_stop()

    def _note(self, trouble: str) -> None:
        if not self._trouble:
            self._trouble = trouble
            log("has no link to the home's broker", logging.WARNING, cause=trouble)
