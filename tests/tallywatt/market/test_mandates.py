from tests.tallywatt.commands import command
from tests.tallywatt.market.markets import MEMBERS, Site, amounts, assert_refused


def test_a_stated_mandate_is_kept_to_and_not_renewed_behind_the_members_back(funded):
    told = funded.market("mandate", "flat", "--limit", 6, "--from", "2025-06-22", "--until", "2025-06-30")
    assert "From 2025-06-22 to 2025-06-30, a date costs flat at most 6" in told.out
    assert_refused(funded.market("mandate", "flat", "--until", "2025-01-01"), 2, "before it begins")

    assert "no mandate for 2025-06-21, and so not seated: flat" in funded.run().out
    assert funded.market("deposit", 500, "roof", "shop", "operator").status == 0
    assert funded.run("2025-06-22").status == 0
    readings = {"flat": [900, 2], "roof": [-3, -3], "shop": [4, 4]}
    assert funded.deliver(readings, "--day", "2025-06-22", date="2025-06-22").status == 0

    assert funded.balances()["flat"] == 4
    assert command("audit", funded.folder).status == 0


def test_a_book_of_account_settles_with_no_deposit(tmp_path):
    site = Site(tmp_path)
    assert "book of account" in site.market("create", "--money", "invoice").out
    assert site.market("admit", *MEMBERS).status == 0
    assert site.market("deposit", 1, "flat").status == site.market("withdraw", 1, "flat").status == 2

    assert site.run().status == site.deliver().status == 0

    assert site.balances() == amounts(flat=-0.6, roof=1.8, shop=-1.2, operator=0, authority=0)
    assert command("audit", site.folder).status == 0
