"""Agents dealt out among processes."""

import pytest

from agents.transport import workers
from clearing.errors import ClearingError, Infeasible
from tests.agents.test_fairness import street
from tests.markets import clear_document, document


@pytest.fixture(scope="module")
def two():
    with workers.started(2) as started:
        yield started


@pytest.mark.parametrize("algorithm", ["pac-private", "pool"])
def test_the_number_of_processes_changes_nothing(two, algorithm):
    alone, *spread = (clear_document(street(), algorithm, workers=two[:count]) for count in range(3))

    for count, day in enumerate(spread, 1):
        assert sum(isinstance(agent, workers.AgentProxy) for agent in day.community.agents) == 6 - 6 // (
            count + 1
        )
        assert (day.statements, day.costs, day.rounds) == (alone.statements, alone.costs, alone.rounds)


def test_a_members_error_reaches_the_command_as_it_would_in_one_process(two):
    members = {"flat": {"load": {"kw": 1}, "allowance_kg": 9}, "mill": {"load": {"kw": 5}}}
    capped = document(members, grid={"carbon_kg_per_kwh": 0.5}, carbon={"trading": False})
    messages = []
    for held in ([], two):
        with pytest.raises(Infeasible) as raised:
            clear_document(capped, "pool", workers=held)
        messages.append(str(raised.value))

    assert messages[0] == messages[1]


def test_a_worker_that_has_ended_is_an_error_and_no_hang():
    with workers.started(1) as started:
        started[0]._process.kill()
        with pytest.raises(ClearingError, match="a process that held some of the agents ended"):
            clear_document(street(), "pool", workers=started)


@pytest.mark.parametrize(("cores", "members", "count"), [(1, 5000, 0), (2, 79, 0), (2, 80, 1), (64, 5000, 7)])
def test_only_a_large_market_on_several_cores_starts_workers(monkeypatch, cores, members, count):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(cores), raising=False)

    assert workers.workers_for(members) == count
