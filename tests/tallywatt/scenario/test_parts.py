"""What `check` says of parts that do not fit, beyond the table of pairs."""

import pytest

from tallywatt import InputError
from tests.markets import document, scenario_of

HOME, ROOF = {"load": {"kw": 1}}, {"pv": {"kw": 2, "error": 0.1}}
PLANT = {"generator": {"max_kw": 1, "cost_per_kwh": 0.1}}
LINES = [{"start": "a", "end": "b", "x_ohm": 0.1}, {"start": "c", "end": "d", "x_ohm": 0.1}]
LINES = {"network": {"model": "dc", "lines": LINES}}


@pytest.mark.parametrize(
    ("members", "sections", "words"),
    [
        ({"home": HOME | {"bus": "z"}}, LINES, '"home": bus names bus "z", which is not in the network'),
        ({"home": HOME | {"bus": "d"}}, LINES, '"home": bus names bus "d", which is on an island'),
        ({"home": HOME}, LINES, '"home": bus is missing'),
        ({"home": HOME | {"bus": "a"}}, {}, "Add \\[network\\]"),
        ({"network operator": HOME | {"bus": "a"}}, LINES, "is kept for the network's operator"),
        ({"home": HOME | {"trading_costs": {"ruof": 0.1}}, "roof": ROOF}, {}, 'Did you mean "roof"'),
        ({"home": HOME | {"federation": "roof"}, "roof": ROOF}, {}, "A federation needs only a name"),
        ({"home": HOME | {"federation": "home"}}, {}, "A federation needs only a name"),
        ({"home": HOME, "roof": ROOF}, {"market": {"cover": "shares"}}, '"roof": no partner can take shares'),
        ({"home": HOME | {"wholesale": {"export_price": 0.4}}}, {}, "buying to sell back would pay"),
        ({"home": HOME}, {"carbon": {"tiers": {"kg": 1, "rise": 1}}}, "tiers but no buy_price"),
        ({"plant": PLANT}, {"carbon": {"responsibility": "consumer", "trading": False}}, "Set buy_price"),
    ],
)
def test_the_cause_is_named(members, sections, words):
    with pytest.raises(InputError, match=words):
        scenario_of(document(members, **sections))


def test_atoms_stand_only_where_power_flows():
    lines = [{"start": "a", "end": end, "r_ohm": 0.1, "x_ohm": 0.1} for end in "bc"]
    network = {"model": "branch-flow", "lines": lines, "operator": "atoms"}
    scenario = scenario_of(document({"home": HOME | {"bus": "c"}}, network=network))
    assert [each.bus for each in scenario.participants if each.operates_network] == ["a", "c"]
