"""The two protocols in examples/: a new one, and circular with one rule changed."""

import pytest

import qbanet
from support import ROOT, sha256

PHASE_KING = f"{ROOT}/examples/phase_king.py:PhaseKing"
TRUSTING_CA = f"{ROOT}/examples/trusting_ca.py:TrustingCa"

both_engines = pytest.mark.parametrize("engine", ["sim", "processes"])


def phase_king(engine="sim", protocol=(), **settings):
    return qbanet.run(engine=engine, protocol={"name": PHASE_KING, **dict(protocol)}, **settings)


def outcome(result):
    return result.verdict, result.rounds, result.warnings


def test_a_whole_protocol_takes_under_100_lines():
    assert len((ROOT / "examples/phase_king.py").read_text().splitlines()) < 100


@pytest.mark.parametrize(("players", "tolerate"), [(3, 0), (5, 1), (9, 2)])
def test_phase_king_sends_a_vote_of_all_and_a_kings_word_in_each_phase(players, tolerate):
    result = phase_king(players=players)
    assert outcome(result) == ("agreed", 1, [])
    assert result.messages == (players - 1) * (1 + (tolerate + 1) * (players + 1))
    assert list(result.decisions.values()) == [sha256("attack")] * (players - 1)


@both_engines
@pytest.mark.slow
def test_phase_king_agrees_under_a_two_faced_general(engine, tmp_path):
    result = phase_king(engine, byzantine={"p1": "twins"}, rounds=2, out=tmp_path)
    assert outcome(result) == ("agreed", 2, [])
    assert (len(result.decisions), result.attacks_fired["p1"] > 0) == (4, True)
    assert (tmp_path / "report.html").exists()


@pytest.mark.parametrize("kind", ["kill", "restart", "pause", "partition"])
def test_phase_king_rides_out_a_fault_on_a_lossy_network(kind):
    fault = {"kind": kind, "node": "p2", "at_round": 2}
    result = phase_king(rounds=3, faults=[fault], network={"loss": 0.05})
    assert (result.verdict, result.rounds, result.faulty) == ("agreed", 3, ["p2"])
    assert (result.timing_broken, result.invariants_broken) == ([], [])


def test_phase_king_gets_one_time_tags_on_a_link_for_each_pair():
    result = phase_king(protocol={"auth": "one-time"}, rounds=3)
    assert outcome(result) == ("agreed", 3, [])
    assert len(result.authentication_key_bits) == 10
    assert sum(result.authentication_key_bits.values()) == 256 * result.messages


def test_phase_king_takes_orders_from_python(qba_network):
    network = qba_network(engine="sim", protocol={"name": PHASE_KING}, general="rotate")
    assert [network.submit(order).order for order in ("a", "b")] == [b"a", b"b"]


def test_more_traitors_than_phase_king_promises_bring_a_warning():
    (warning,) = phase_king(players=4, protocol={"tolerate": 1}).warnings
    assert "tolerate" in warning


@both_engines
def test_a_ca_without_check_c_lets_a_substituted_order_through(engine):
    settings = {"players": 3, "byzantine": {"p3": "substitute"}}
    trusting = qbanet.run(engine=engine, protocol={"name": TRUSTING_CA}, **settings)
    assert (trusting.verdict, trusting.refusals) == ("violated", 0)
    assert any("a hop holds the recorded orders" in line for line in trusting.invariants_broken)
    assert qbanet.run(engine="sim", **settings).verdict == "agreed"


def test_a_ca_without_check_c_is_circular_in_all_else():
    trusting, circular = (
        qbanet.run(engine="sim", protocol={"name": name}, byzantine={"p3": "forge"}).to_dict()
        for name in (TRUSTING_CA, "circular")
    )
    assert trusting | {"protocol": "circular"} == circular


def test_a_silent_player_makes_deadlines_the_limit_however_many_phases_a_round_has():
    result = phase_king(players=9, rounds=3, byzantine={"p3": "silent"})
    assert result.limited_by == "deadlines"
