import subprocess
import sys

import pytest

from tallywatt.io.nesting import MAX_DEPTH, load_json


def test_nesting_is_taken_up_to_the_limit_and_no_further():
    assert load_json("[" * MAX_DEPTH + "]" * MAX_DEPTH)
    with pytest.raises(RecursionError, match="more than 64 levels"):
        load_json("[" * (MAX_DEPTH + 1) + "]" * (MAX_DEPTH + 1))


def test_brackets_in_text_do_not_count():
    assert load_json('["\\"' + "[" * 1000 + '"]') == ['"' + "[" * 1000]


def test_a_deep_summary_fails_the_audit_though_the_chain_has_raised_the_recursion_limit(tmp_path):
    (tmp_path / "summary.json").write_text("[" * 500_000)
    program = "import ledger.chain.embedded; from tallywatt.cli import main; main()"
    ended = subprocess.run([sys.executable, "-c", program, "audit", tmp_path], capture_output=True, text=True)
    assert (ended.returncode, "nested more than 64 levels" in ended.stderr) == (1, True)
