import getpass
import json
import sys

import pytest

from ledger.keys import Key
from tallywatt.errors import InputError
from tallywatt.market.keyring import Keyring
from tallywatt.market.keystore import keystore_address, read_keystore, read_password, write_keystore
from tests.tallywatt.commands import command

# The PBKDF2 test vector of the Web3 Secret Storage Definition.
PUBLISHED = {
    "crypto": {
        "cipher": "aes-128-ctr",
        "cipherparams": {"iv": "6087dab2f9fdbbfaddc31a909735c1e6"},
        "ciphertext": "5318b4d5bcd28de64ee5559e671353e16f075ecae9f99c7a79a38af5f869aa46",
        "kdf": "pbkdf2",
        "kdfparams": {
            "c": 262144,
            "dklen": 32,
            "prf": "hmac-sha256",
            "salt": "ae3cd4e7013836a3df6bd7241b12db061dbe2c6785853cce422d148a624ce0bd",
        },
        "mac": "517ead924a9d0dc3124507e3393d175ce3ff7c1e96529c6c555ce9e51205e9b2",
    },
    "version": 3,
}


@pytest.fixture(autouse=True)
def no_password(monkeypatch):
    for name in ("TALLYWATT_PASSWORD", "TALLYWATT_PASSWORD_FILE"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def stored(tmp_path):
    key, path = Key(), tmp_path / "keys" / "bakery.json"
    write_keystore(path, key, "pässword", light=True)
    return key, path


def test_the_published_test_vector_opens_as_a_wallet_on_windows_saves_it(tmp_path):
    path = tmp_path / "key.json"
    path.write_text(json.dumps(PUBLISHED).replace('"crypto"', '"Crypto"'), encoding="utf-16")
    secret = "7a28b5ba57c53603b0b07b56bba752f7784bf506fa95edc395f5cf6c7514fe9d"
    assert read_keystore(path, "testpassword").secret.hex() == secret


def test_a_key_comes_back_and_its_file_is_private_and_shows_only_the_address(stored):
    key, path = stored
    assert read_keystore(path, "pässword").secret == key.secret
    assert keystore_address(path) == key.address
    assert key.secret.hex() not in path.read_text()
    assert path.stat().st_mode & 0o077 == 0


def test_a_key_is_never_overwritten(stored):
    key, path = stored
    with pytest.raises(InputError, match="never overwritten"):
        write_keystore(path, Key(), "other", light=True)
    assert list(path.parent.iterdir()) == [path]
    assert keystore_address(path) == key.address


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda document: document["crypto"].update(mac="00" * 32), "password is wrong"),
        (lambda document: document["crypto"]["cipherparams"].update(iv="00" * 16), "not that of its address"),
        (lambda document: document["crypto"]["kdfparams"].update(n=2**30), "too long to open"),
        (lambda document: document["crypto"].pop("ciphertext"), "damaged"),
        (lambda document: document.update(crypto=[]), "damaged"),
        (lambda document: document.update(version=1), "not a version 3 keystore"),
    ],
)
def test_a_damaged_keystore_is_refused_with_its_name_and_the_cause(stored, change, words):
    _, path = stored
    change(document := json.loads(path.read_text()))
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match=f"bakery.json: .*{words}"):
        read_keystore(path, "pässword")


def test_a_password_file_comes_before_the_environment_and_loses_only_its_line_end(tmp_path, monkeypatch):
    (tmp_path / "password").write_bytes(b"\xef\xbb\xbf two words \r\n")
    monkeypatch.setenv("TALLYWATT_PASSWORD", "from the environment")
    assert read_password() == "from the environment"
    monkeypatch.setenv("TALLYWATT_PASSWORD_FILE", str(tmp_path / "password"))
    assert read_password() == " two words "


def test_a_new_password_is_asked_twice_on_a_terminal_and_not_at_all_without_one(monkeypatch):
    with pytest.raises(InputError, match="TALLYWATT_PASSWORD_FILE"):
        read_password()
    typed = iter(["one", "one", "one", "two"])
    monkeypatch.setattr(sys.stdin, "isatty", lambda: True)
    monkeypatch.setattr(getpass, "getpass", lambda prompt: next(typed))
    assert read_password(new=True) == "one"
    with pytest.raises(InputError, match="differ"):
        read_password(new=True)


def test_key_new_prints_the_address_of_a_keystore_of_full_strength(tmp_path, monkeypatch):
    monkeypatch.setenv("TALLYWATT_PASSWORD", "secret")
    ended = command("key", "new", "My meter", "--keys", tmp_path / "keys")
    (path,) = (tmp_path / "keys").glob("my-meter-*.json")
    assert (ended.status, ended.out) == (0, f"0x{keystore_address(path).hex()}\n")
    assert json.loads(path.read_text())["crypto"]["kdfparams"]["n"] == 2**18


def without_address(path, **instead):
    document = json.loads(path.read_text())
    del document["address"]
    path.write_text(json.dumps(document | instead))


@pytest.mark.parametrize("instead", [{}, {"address": None}, {"address": ""}])
def test_a_keystore_that_states_no_address_is_found_by_opening_it(stored, tmp_path, monkeypatch, instead):
    key, path = stored
    without_address(path, **instead)
    write_keystore(path.with_name("another's"), other := Key(), "another password", light=True)
    without_address(path.with_name("another's"))
    monkeypatch.setenv("TALLYWATT_PASSWORD", "pässword")
    ring = Keyring(path.parent, tmp_path / "market")

    assert ring.key(key.address, "the bakery").secret == key.secret
    with pytest.raises(InputError, match=r"holds no key of the mill .*another's: the password is wrong"):
        ring.key(other.address, "the mill")


def test_a_wrong_password_passes_neither_for_a_missing_key_nor_for_a_new_folder(
    stored, tmp_path, monkeypatch
):
    key, path = stored
    without_address(path)
    monkeypatch.setenv("TALLYWATT_PASSWORD", "password")
    for action in lambda ring: key.address in ring, lambda ring: ring.new("mill", light=True):
        with pytest.raises(InputError, match=r"bakery\.json: the password is wrong"):
            action(Keyring(path.parent, tmp_path / "market"))
    assert list(path.parent.iterdir()) == [path]


def test_a_market_runs_on_keystores_without_addresses(funded, monkeypatch):
    monkeypatch.setenv("TALLYWATT_PASSWORD", "open sesame")
    for path in funded.keys.iterdir():
        without_address(path)
    assert funded.market("withdraw", 1, "flat").status == 0
    assert funded.balances()["flat"] == 9
