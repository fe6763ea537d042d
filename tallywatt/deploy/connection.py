"""How to reach a broker: its URL, its TLS, and credentials from a file."""

import re
import ssl
from collections.abc import Collection
from pathlib import Path
from urllib.parse import urlsplit

from agents.transport.broker import Broker, NatsBus, Unreachable
from ledger.keys import Address
from tallywatt.errors import InputError
from tallywatt.io.files import read_text

_MAX_BYTES = 2**20


def describe_broker(
    url: str, credentials: Path | None = None, ca: Path | None = None, certificate: Path | None = None
) -> Broker:
    """`ca` replaces the system's roots. `certificate` holds the client's certificate and its key."""
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("nats", "tls") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    # Neither message repeats the URL, in case it holds a password.
    if "@" in url:
        raise InputError(
            "--broker must hold no password, since others can read a command. Use --credentials."
        )
    if not usable:
        raise InputError("--broker must be written like tls://HOST:4222, or nats://HOST:4222 without TLS.")
    if parts.scheme == "nats":
        if credentials or ca or certificate:
            raise InputError("--credentials, --ca and --certificate need TLS. Start --broker with tls://.")
        return Broker(url)
    return Broker(url, tls_context(ca, certificate), _login(credentials) if credentials else {})


def tls_context(ca: Path | None, certificate: Path | None, place: str = "--") -> ssl.SSLContext:
    """`place` stands before the name of the setting that is at fault."""
    try:
        roots = read_text(ca, _MAX_BYTES).encode("ascii", "ignore").decode() if ca else None
        if ca and not roots:
            raise ValueError
        context = ssl.create_default_context(cadata=roots)
    except (ssl.SSLError, ValueError):
        raise InputError(f"{place}ca: {ca} holds no certificate in PEM form.") from None
    if certificate:
        read_text(certificate, _MAX_BYTES)
        try:
            context.load_cert_chain(certificate, password="")
        except OSError:
            raise InputError(
                f"{place}certificate: {certificate} must hold a certificate and its unencrypted key, "
                "in PEM form."
            ) from None
    return context


def _login(path: Path) -> dict[str, object]:
    text = read_text(path, _MAX_BYTES).strip()
    if "BEGIN NATS USER JWT" in text and "BEGIN USER NKEY SEED" in text:
        from nats.aio.client import RawCredentials

        return {"user_credentials": RawCredentials(text + "\n")}
    if re.fullmatch(r"SU[A-Z2-7]{56}", text):
        return {"nkeys_seed_str": text}
    if not text or "\n" in text:
        raise InputError(
            f"--credentials: {path} must be a NATS .creds file, or hold one line: an NKey seed, "
            "USER:PASSWORD or a token."
        )
    user, colon, password = text.partition(":")
    return {"user": user, "password": password} if colon else {"token": text}


def open_bus(broker: Broker, contract: Address, addresses: Collection[Address]) -> NatsBus:
    try:
        return NatsBus(broker, contract, addresses)
    except Unreachable as error:
        raise InputError(f"--broker: {error}") from None
