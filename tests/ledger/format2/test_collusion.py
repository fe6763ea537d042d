from tests.ledger.machine import drive


def test_colluding_officers_take_no_more_than_each_mandate_allows_and_everyone_withdraws(_deployed):
    calls = drive(_deployed, seed=0, moves=100)

    assert all(calls[name, True] and calls[name, False] for name in ("open_day", "settle", "withdraw"))
    assert calls["share", True] + calls["bill", True]
