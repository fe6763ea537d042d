"""Real things on loopback for tests of a deployment: certificates, and agents in processes of their own."""

import datetime as dt
import ipaddress
import json
import subprocess
import sys
import time
from contextlib import contextmanager

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

_LIMIT_S = 180


def write_certificate(folder, name):
    """Write NAME.pem and NAME.key, which vouch for themselves and for 127.0.0.1."""
    key, now = ec.generate_private_key(ec.SECP256R1()), dt.datetime.now(dt.UTC)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    loopback = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    certificate = (
        x509.CertificateBuilder(
            subject, subject, key.public_key(), 1, now - dt.timedelta(1), now + dt.timedelta(1)
        )
        .add_extension(loopback, critical=False)
        .sign(key, hashes.SHA256())
    )
    pem, plain = serialization.Encoding.PEM, (serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (folder / f"{name}.pem").write_bytes(certificate.public_bytes(pem))
    (folder / f"{name}.key").write_bytes(key.private_bytes(pem, *plain))
    return folder / f"{name}.pem"


def wait_until(holds, every_s=0.05):
    give_up = time.monotonic() + _LIMIT_S
    while not holds():
        assert time.monotonic() < give_up, "it did not happen in time"
        time.sleep(every_s)


def events(log):
    """Return the whole lines of a log, each of which must be JSON."""
    return [json.loads(line) for line in log.read_text().split("\n")[:-1]]


@contextmanager
def agent_process(arguments, folder, log):
    """Run `tallywatt agent` or a continuous operator, and yield its process once it listens."""
    with log.open("wb") as errors:
        command = [sys.executable, "-m", "tallywatt", *map(str, arguments)]
        process = subprocess.Popen(command, cwd=folder, stdin=subprocess.DEVNULL, stderr=errors)
    try:
        wait_until(lambda: process.poll() is not None or b"listening" in log.read_bytes())
        assert process.poll() is None, log.read_text()
        yield process
    finally:
        process.kill()
        process.wait()
