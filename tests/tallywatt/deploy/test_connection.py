"""Each way of signing in, against a real broker with TLS."""

import base64
import json
import os

import nkeys
import pytest

from agents.transport.bus import TooLarge
from tallywatt.deploy.connection import describe_broker, open_bus
from tallywatt.deploy.simulation.loopback import running_broker
from tallywatt.deploy.transports import require_extra
from tallywatt.errors import InputError
from tests.machines import write_certificate

CONTRACT, ADDRESS = b"c" * 20, b"a" * 20


def tls(folder, more=""):
    certificate = write_certificate(folder, "broker")
    return f'tls {{ cert_file: "{certificate}", key_file: "{certificate.with_suffix(".key")}"\n {more} }}\n'


def echoes(broker):
    with open_bus(broker, CONTRACT, [ADDRESS]) as bus:
        bus.send(ADDRESS, b"frame")
        return bus.receive(60) == (ADDRESS, b"frame")


def nkey(prefix):
    return nkeys.from_seed(nkeys.encode_seed(os.urandom(32), prefix))


def jwt(issuer, subject, claims):
    def encoded(data):
        return base64.urlsafe_b64encode(data).rstrip(b"=")

    body = {
        "iss": issuer.public_key.decode(),
        "sub": subject.public_key.decode(),
        "nats": {"version": 2} | claims,
    }
    signed = b".".join(
        encoded(json.dumps(part).encode()) for part in ({"typ": "JWT", "alg": "ed25519-nkey"}, body)
    )
    return (signed + b"." + encoded(issuer.sign(signed))).decode()


def by_password():
    return 'authorization { user: ann, password: "a:b c" }', "ann:a:b c", "ann:wrong-secret"


def by_token():
    return 'authorization { token: "s3cret" }', "s3cret", "wrong-secret"


def by_nkey():
    user, other = nkey(nkeys.PREFIX_BYTE_USER), nkey(nkeys.PREFIX_BYTE_USER)
    return (
        f"authorization {{ users = [{{ nkey: {user.public_key.decode()} }}] }}",
        user.seed.decode(),
        other.seed.decode(),
    )


def by_creds_file():
    operator, account = nkey(nkeys.PREFIX_BYTE_OPERATOR), nkey(nkeys.PREFIX_BYTE_ACCOUNT)
    user, other = nkey(nkeys.PREFIX_BYTE_USER), nkey(nkeys.PREFIX_BYTE_USER)
    free = dict.fromkeys(("subs", "data", "payload"), -1)
    configuration = (
        f'operator: "{jwt(operator, operator, {"type": "operator"})}"\nresolver: MEMORY\n'
        f"resolver_preload {{ {account.public_key.decode()}: "
        f'"{jwt(operator, account, {"type": "account", "limits": free | {"conn": -1}})}" }}'
    )
    files = (
        f"-----BEGIN NATS USER JWT-----\n{jwt(account, user, {'type': 'user'} | free)}\n"
        "------END NATS USER JWT------\n\n"
        f"-----BEGIN USER NKEY SEED-----\n{holder.seed.decode()}\n------END USER NKEY SEED------"
        for holder in (user, other)
    )
    return configuration, *files


@pytest.mark.parametrize("way", [by_password, by_token, by_nkey, by_creds_file])
def test_the_right_credentials_get_in_as_windows_saves_them_and_wrong_ones_are_not_shown(tmp_path, way):
    configuration, right, wrong = way()
    (tmp_path / "right").write_text(right + "\n", encoding="utf-8-sig", newline="\r\n")
    (tmp_path / "wrong").write_text(wrong)
    with running_broker(configuration=tls(tmp_path) + configuration) as port:
        url, ca = f"tls://127.0.0.1:{port}", tmp_path / "broker.pem"
        assert echoes(describe_broker(url, tmp_path / "right", ca))
        with pytest.raises(InputError, match="refused the credentials") as error:
            echoes(refused := describe_broker(url, tmp_path / "wrong", ca))
    assert wrong[-12:] not in f"{error.value} {refused}"


def test_both_ends_must_show_a_certificate_that_the_other_trusts(tmp_path):
    client = write_certificate(tmp_path, "client")
    (both := tmp_path / "both.pem").write_bytes(client.read_bytes() + client.with_suffix(".key").read_bytes())
    with running_broker(configuration=tls(tmp_path, f'ca_file: "{client}", verify: true')) as port:
        url, ca = f"tls://127.0.0.1:{port}", tmp_path / "broker.pem"
        assert echoes(describe_broker(url, None, ca, both))
        with pytest.raises(InputError, match="--certificate"):
            echoes(describe_broker(url, None, ca))
        with pytest.raises(InputError, match="not trusted"):
            echoes(describe_broker(url, None, client, both))


def test_a_broker_without_tls_is_not_taken_for_one_with_it_and_its_size_limit_is_kept(tmp_path):
    with running_broker(configuration="max_payload: 1024") as port:
        with pytest.raises(InputError, match="disagree about TLS"):
            echoes(describe_broker(f"tls://127.0.0.1:{port}"))
        with open_bus(describe_broker(f"nats://127.0.0.1:{port}"), CONTRACT, [ADDRESS]) as bus:
            bus.send(ADDRESS, bytes(1024))
            assert bus.receive(60) == (ADDRESS, bytes(1024))
            with pytest.raises(TooLarge, match="max_payload"):
                bus.send(ADDRESS, bytes(1025))


def test_a_url_or_file_that_would_not_do_is_refused_without_connecting(tmp_path):
    (junk := tmp_path / "junk").write_text("two\nlines")
    with running_broker() as port:
        place = f"127.0.0.1:{port}"
        for arguments, words in [
            ((f"tls://ann:hunter2@{place}",), "must hold no password"),
            ((place,), "must be written like"),
            ((f"nats://{place}", junk), "need TLS"),
            ((f"tls://{place}", junk), "one line"),
            ((f"tls://{place}", None, junk), "no certificate"),
            ((f"tls://{place}", None, None, junk), "unencrypted key"),
        ]:
            with pytest.raises(InputError, match=words) as error:
                describe_broker(*arguments)
            assert "hunter2" not in str(error.value)


@pytest.mark.parametrize("version", ["2.9.0", "2.16.1"])
def test_a_client_that_would_send_the_password_before_tls_is_refused(monkeypatch, version):
    require_extra()
    monkeypatch.setattr("importlib.metadata.version", lambda _: version)
    with pytest.raises(InputError, match=f"nats-py {version} .* before TLS"):
        require_extra()
