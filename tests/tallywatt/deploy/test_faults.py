"""Seeded days on a network that misbehaves. scripts/faults runs 200."""

import pytest

from agents.transport.encryption import Identity
from ledger.keys import Key
from tests.deployments import DEPOSIT, Deployment, street
from tests.faults import faulty_day


def test_a_day_at_the_worst_rates_settles_exactly_as_a_calm_one(tmp_path):
    day = faulty_day(0, tmp_path)
    assert day.ending == "untouched"
    assert all(day.faults[fault] for fault in ("loss", "repeat", "delay", "damage", "crash", "outage"))


def test_a_day_with_long_absences_ends_well_and_its_seed_replays_it(tmp_path):
    for folder in "ab":
        (tmp_path / folder).mkdir()
    day = faulty_day(11, tmp_path / "a")
    assert day.ending != "untouched"
    assert faulty_day(11, tmp_path / "b") == day


def test_a_day_whose_broker_never_comes_back_is_aborted_and_nobody_forfeits(tmp_path):
    assert faulty_day(10, tmp_path).ending == "aborted"


def test_members_who_are_asked_in_groups_clear_as_they_do_all_at_once(tmp_path, monkeypatch):
    monkeypatch.setattr("agents.transport.relay.MAX_BYTES_IN_FLIGHT", 500)
    assert faulty_day(2, tmp_path).ending == "untouched"


def test_a_member_that_misses_the_roll_call_is_named_and_loses_nothing(tmp_path):
    deployment = Deployment(tmp_path, street())
    deployment.network.down_until_s["farm"] = 1e9
    community = deployment.call_roll()
    played = deployment.play("pool", community)
    assert community.missing == {"farm": "did not answer in 60 s"}
    assert len(played.signed) == 2
    assert played.signed[0].statement.trades
    assert deployment.balances()["farm"][1:3] == (DEPOSIT, 0)


@pytest.mark.parametrize("back_s", [90, 1e9])
def test_a_member_that_goes_silent_is_challenged_and_comes_back_or_forfeits(tmp_path, back_s):
    deployment = Deployment(tmp_path, street())
    community = deployment.call_roll()
    deployment.network.down_until_s["farm"] = back_s
    played = deployment.play("pool", community)
    assert played.absences == {1: "did not answer in 60 s"}
    forfeit = community.terms.forfeit
    assert (played.record.forfeits, len(played.signed)) == (({}, 3) if back_s == 90 else ({1: forfeit}, 2))
    assert (deployment.balances()["farm"].cash == DEPOSIT - forfeit) == (back_s > 90)


def test_a_member_whose_data_changed_while_it_was_down_declines_and_never_answers_a_round_twice(tmp_path):
    deployment = Deployment(tmp_path, street())
    community, file = deployment.call_roll(), deployment.files["mill"]

    def restart_with_other_data(rounds):
        if rounds == 3 and "0.03" in file.read_text():
            file.write_text(file.read_text().replace("0.03", "0.04"))
            deployment.crash("mill")

    played = deployment.play("pool", community, restart_with_other_data)
    assert played.absences == {2: "refused: its data have changed since the attempt began"}
    assert (played.record.binding.attempt, len(played.signed)) == (1, 3)


def test_altered_replayed_and_strangers_frames_are_dropped_and_counted_and_change_nothing(tmp_path):
    deployment = Deployment(tmp_path, street())
    community, network = deployment.call_roll(), deployment.network
    stranger = Identity(Key(), b"x" * 32, deployment.market.domain)
    farm, operator = deployment.addresses["farm"], deployment.market.sender.address

    def meddle(rounds):
        for receiver in (farm, operator) if rounds == 5 else ():
            old = [frame for to, frame in network.frames if to == receiver][-3]
            for frame in (old, old[:-1] + bytes([old[-1] ^ 1]), stranger.greeting + old[98:], b"noise"):
                network.send(receiver, frame)

    played = deployment.play("pac-private", community, meddle)
    assert not played.absences
    once_each = {"altered": 1, "stranger": 1, "malformed": 1}
    assert deployment.member("farm").endpoint.dropped == once_each | {"replayed": 1}
    # The operator cannot tell an old answer from a slow one.
    assert community.requester.dropped == once_each | {"repeated": 1}

    # The day's first and last steps, sent again after a restart, start nothing and get no signature.
    deployment.crash("farm")
    endpoint, frames = (
        deployment.member("farm").endpoint,
        [frame for to, frame in network.frames if to == farm],
    )
    assert not any(map(endpoint.receive, frames[2:5] + frames[-2:]))
    assert endpoint.dropped == {"replayed": 5}
