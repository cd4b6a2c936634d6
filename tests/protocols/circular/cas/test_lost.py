"""Faults that strike CAs."""

import pytest

import qbanet
from qba_protocols.circular.events import Verified
from support import Simulation, slow

SLOW_NETWORK = {"latency_ms": 10}  # So that a fault at 0.05 s falls within the first round.


def fault(kind, *nodes, **keys):
    return {"kind": kind, "nodes": list(nodes), **keys}


@pytest.mark.parametrize("kind", ["kill", "restart", "pause", "partition"])
@pytest.mark.parametrize("when", [{"at_round": 2}, {"at_s": 0.05}], ids=["between", "within"])
def test_losing_t_cas_costs_no_round(kind, when):
    faults = [fault(kind, "ca1", **when)]
    result = qbanet.run(
        engine="sim", cas=4, players=4, rounds=3, network=SLOW_NETWORK, faults=faults
    )
    assert (result.verdict, result.rounds, result.recovered_rounds) == ("agreed", 3, 0)
    assert (result.signatures, result.faulty, result.warnings) == (36, [], [])


@pytest.mark.parametrize(
    ("faults", "byzantine", "reason"),
    [
        ([fault("kill", "ca1", "ca4", at_round=2)], {}, "ca1 is down, ca4 is down"),
        ([fault("pause", "ca1", "ca4", at_round=2)], {}, "ca1 is down, ca4 is down"),
        ([fault("kill", "ca4", at_round=2)], {"ca2": "silent"}, "ca2 is Byzantine, ca4 is down"),
    ],
)
def test_losing_more_ends_the_run_as_incomplete(faults, byzantine, reason):
    result = qbanet.run(
        engine="sim", cas=4, players=3, rounds=3, faults=faults, byzantine=byzantine
    )
    assert (result.verdict, result.rounds) == ("incomplete", 1)
    assert result.reason == f"{reason}, and the run can spare 1 of 4."


def test_rounds_wait_while_too_many_are_away_for_a_time():
    faults = [fault("partition", "ca1", "ca2", at_round=2, for_s=100)]
    result = qbanet.run(engine="sim", cas=4, players=3, rounds=3, faults=faults)
    assert (result.verdict, result.rounds, result.recovered_rounds) == ("agreed", 3, 0)


def test_a_round_that_too_many_failed_comes_with_a_warning():
    faults = [fault("pause", "ca1", "ca2", at_s=0.05, for_s=0.1)]
    result = qbanet.run(engine="sim", cas=4, players=3, network=SLOW_NETWORK, faults=faults)
    assert result.warnings[0].startswith("In round 1, 2 CAs (ca1, ca2) were corrupt, down")


def test_a_restarted_ca_rejoins_at_a_later_round_with_fresh_key():
    faults = [fault("restart", "ca1", at_s=0.1), fault("kill", "ca2", at_round=3)]
    simulation = Simulation(cas=4, players=4, rounds=4, network=SLOW_NETWORK, faults=faults)
    result = simulation.finish()
    assert (result.verdict, result.rounds, result.recovered_rounds) == ("agreed", 4, 0)
    assert result.warnings == []
    votes = [e for e in simulation.events if type(e) is Verified and e.node == "ca1"]
    before = [vote for vote in votes if vote.time_s < 0.1]
    assert before
    assert {vote.round for vote in votes[len(before) :]} == {2, 3, 4}
    assert min(min(vote.pads) for vote in votes[len(before) :]) > simulation.plan.pool_pads


@pytest.mark.parametrize(("cut", "faulty"), [(["ca1"], 0), (["ca1", "ca2"], 1)])
def test_a_player_is_excused_only_if_it_is_cut_off_from_more_than_t(cut, faulty):
    faults = [fault("cut", "p3", ca) for ca in cut]
    result = qbanet.run(engine="sim", cas=4, players=4, faults=faults)
    assert (result.verdict, len(result.decisions)) == ("agreed", 3 - faulty)


def test_a_restarted_player_rejoins_on_all_its_links():
    result = qbanet.run(engine="sim", cas=4, rounds=3, faults=[fault("restart", "p3", at_round=2)])
    assert (result.verdict, result.signatures, len(result.decisions)) == ("agreed", 60, 4)


def test_a_ca_that_lags_many_rounds_behind_still_serves_when_it_is_needed():
    result = qbanet.run(
        engine="sim",
        cas=4,
        players=3,
        rounds=12,
        network={"ca4": {"latency_ms": 5, "jitter_ms": 20}},
        byzantine={"ca1": {"attack": "refuse-all", "from_round": 10}},
    )
    assert (result.verdict, result.recovered_rounds, result.warnings) == ("agreed", 0, [])


@pytest.mark.parametrize("engine", [slow("processes")])
def test_real_cas_restart_and_are_lost(engine):
    faults = [fault("restart", "ca1", at_round=2), fault("kill", "ca2", at_round=3)]
    result = qbanet.run(engine=engine, cas=4, players=3, rounds=4, faults=faults)
    assert (result.verdict, result.rounds, result.recovered_rounds) == ("agreed", 4, 0)
    assert (result.signatures, result.warnings) == (24, [])


def test_a_ca_that_withholds_key_delays_a_round_by_less_than_its_order_phase():
    result = qbanet.run(
        engine="sim", cas=4, rounds=3, deadlines={"order_s": 0.1}, byzantine={"ca2": "refuse-key"}
    )
    assert (result.verdict, result.recovered_rounds, result.warnings) == ("agreed", 0, [])


def test_a_wait_for_key_does_not_run_out_while_the_broker_is_down():
    """The broker goes as round 1 opens, with an honest CA's key still on its way on some seeds."""
    for seed in (1603543814, *range(8)):
        result = qbanet.run(
            engine="sim",
            cas=4,
            players=3,
            seed=seed,
            faults=[{"kind": "broker-restart", "for_s": 2}],
            byzantine={"ca3": {"attack": "collude", "mute": True, "only": []}},
        )
        assert (result.verdict, result.invariants_broken, result.warnings) == ("agreed", [], [])
