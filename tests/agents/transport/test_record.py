import pytest

from agents.transport.codec import Malformed
from agents.transport.record import Entry, Heading, Records
from ledger.statement import Binding

SCOPE = b"s" * 32
HEADING = Heading(Binding(1, b"c" * 20, b"m" * 32, 0, b"t" * 32, 0, 10**9, bytes(32)), 0)
ENTRIES = [Entry(b"step %d" % step, bytes([step]) * 32) for step in range(3)]


def test_a_record_cut_anywhere_in_its_last_entry_loses_only_that_and_can_go_on(tmp_path):
    record = Records(tmp_path, durable=False).new(86400, SCOPE)
    record.begin(HEADING, ENTRIES[0])
    record.append(ENTRIES[1])
    (path,) = tmp_path.iterdir()
    before = path.read_bytes()
    record.append(ENTRIES[2])
    whole = path.read_bytes()
    for length in range(len(before), len(whole)):
        for padding in (b"", b"\0" * (len(whole) - length)):  # a power cut can leave zeros
            path.write_bytes(whole[:length] + padding)
            assert record.read() == (HEADING, ENTRIES[:2])
            record.append(ENTRIES[2])
            assert path.read_bytes() == whole


def test_records_are_private_and_are_counted_by_date_whatever_the_attempt(tmp_path):
    records = Records(tmp_path / "records")
    for start_s, scope in ((86400, SCOPE), (86400, b"t" * 32), (864000, b"u" * 32)):
        records.new(start_s, scope).begin(HEADING, ENTRIES[0])
    assert [records.attempts_at(start_s) for start_s in (86400, 864000, 0)] == [2, 1, 0]
    assert records.find(SCOPE).read() == (HEADING, ENTRIES[:1])
    assert records.find(b"v" * 32) is None
    assert not any(path.stat().st_mode & 0o077 for path in tmp_path.rglob("*"))


def test_a_record_of_a_later_format_is_refused_and_left_as_it_is(tmp_path):
    path = tmp_path / f"0-{SCOPE.hex()}.record"
    path.write_bytes(b"tallywatt record 2\nsomething new")
    with pytest.raises(Malformed, match="later format"):
        Records(tmp_path).find(SCOPE).read()
    assert path.read_bytes().endswith(b"something new")
