import pytest

from tallywatt.report.savings import pro_rata_tile


@pytest.mark.parametrize(
    ("pro_rata", "label", "figure"),
    [(70, "Worse than pro rata", 10), (95, "Better than pro rata", 15), (120, "Under pro rata", 120)],
)
def test_the_gain_over_pro_rata_is_claimed_only_within_the_gain_from_trade(pro_rata, label, figure):
    tile = pro_rata_tile(80, 100, pro_rata, "EUR")
    assert (tile.label, float(tile.value)) == (label, figure)


def test_a_loss_against_pro_rata_is_shown_whatever_no_market_costs():
    tile = pro_rata_tile(130, 100, 120, "EUR")
    assert (tile.label, float(tile.value), tile.loss) == ("Worse than pro rata", 10, True)
