"""Turning a player into a traitor, and back."""

from itertools import product

import pytest
from msgspec.structs import replace

import qbanet
from qbanet.verdict.log import read_log
from qbanet.verdict.tally import Tally
from support import slow

ENGINES = ["sim", slow("processes"), pytest.param("compose", marks=pytest.mark.containers)]


@pytest.mark.parametrize("engine", ENGINES)
def test_a_player_attacks_only_the_orders_between_corrupt_and_restore(
    qba_network, engine, tmp_path
):
    network = qba_network(players=4, engine=engine, out=tmp_path)
    fired = network.events("fired")
    pending = [network.submit_nowait("one")]
    network.corrupt("p3", "forge")
    assert network.status().byzantine == {"p3": ["forge"]}
    pending.append(network.submit_nowait("two"))
    network.restore("p3")
    pending.append(network.submit_nowait("three"))
    rounds = [each.result() for each in pending]
    assert [each.byzantine for each in rounds] == [{}, {"p3": ["forge"]}, {}]
    assert ["p3" in each.decisions for each in rounds] == [True, False, True]
    assert {event.round for event in fired.so_far()} == {2}

    result = network.close()
    assert (result.verdict, result.warnings, result.faulty) == ("agreed", [], [])
    assert (result.byzantine, result.invariants_broken) == ({"p3": ["forge"]}, [])
    events = list(read_log(tmp_path / "events.jsonl"))
    tally = Tally(events[0].setup)
    for event in events:
        tally.see(event)
    assert tally.result().to_dict() == result.to_dict() | {"directory": None}


def test_a_restored_player_is_held_to_agreement_again(qba_network):
    def contrary(slots, default):
        return b"never"

    network = qba_network(players=3, engine="sim", decision=contrary, byzantine={"p1": "replay"})
    assert network.submit("attack").verdict == "agreed"  # A traitor's order binds nobody.
    network.restore("p1")
    assert 'the honest general p1 ordered "attack"' in network.submit("attack").explanation
    network.corrupt("p1", "replay")
    assert network.submit("attack").verdict == "agreed"
    assert [line[:12] for line in network.close().violations] == ["round 2, IC2"]


def test_players_that_turn_one_by_one_collude(qba_network):
    stored = qba_network("collide-as-printed", engine="sim")
    traitors = stored.status().byzantine
    network = qba_network(
        players=stored.setup.players, engine="sim", protocol={"ca_record": "signature"}
    )
    order = "attack at dawn, " * 8
    assert network.submit(order).verdict == "agreed"
    for player, attacks in traitors.items():
        network.corrupt(player, attacks)
    assert network.submit(order).verdict == stored.submit(order).verdict == "violated"


@pytest.mark.parametrize("protocol", ["circular", "oral", "recursive"])
@pytest.mark.parametrize("auth", ["computational", "one-time"])
def test_a_traitor_that_moves_on_is_never_more_than_one(qba_network, protocol, auth):
    options = {"name": protocol, "auth": auth, "tolerate": 1}
    network = qba_network(players=4, engine="sim", protocol=options)
    noise = "replay" if protocol == "recursive" else "garbage"  # There garbage forces an abort.
    for player, attack in (("p2", "replay"), ("p3", noise), ("p4", "replay")):
        network.corrupt(player, attack if protocol == "circular" else {"attack": attack, "rate": 1})
        outcome = network.submit("attack")
        assert (outcome.order, outcome.byzantine) == (b"attack", {player: [attack]})
        assert (len(outcome.decisions), outcome.excused) == (2, [])
        network.restore(player)
    assert len(network.submit("hold").decisions) == 3
    result = network.close()
    assert (result.verdict, result.warnings, result.invariants_broken) == ("agreed", [], [])


def test_too_many_traitors_at_once_bring_a_warning(qba_network):
    network = qba_network(players=4, engine="sim", protocol="oral")
    network.corrupt("p2", "silent")
    network.corrupt("p3", "silent")
    network.submit("attack")
    assert "2 players are Byzantine or faulty" in network.close().warnings[0]


@pytest.mark.parametrize("engine", ENGINES[:2])
def test_a_users_own_attack_can_be_given_to_a_player_that_is_down(qba_network, engine):
    class Mute(qbanet.Attack):
        def on_send(self, receiver, frame):
            return None

    network = qba_network(players=4, engine=engine)
    network.inject("kill", "p2")
    network.inject("pause", "p3")
    network.corrupt("p2", Mute)
    network.corrupt("p3", "forge")
    assert network.status().down == {"p2": "killed"}
    network.inject("restart", "p2")
    assert network.submit("attack").decisions == {"p4": b"attack"}
    assert network.close().attacks_fired["p2"] > 0


@pytest.mark.parametrize("engine", ENGINES[:2])
@pytest.mark.parametrize("killed", [False, True])
def test_what_a_traitor_sent_for_later_rounds_is_dropped_once_it_is_honest(
    qba_network, engine, killed
):
    network = qba_network(players=4, engine=engine, protocol="oral", network={"latency_ms": 20})
    network.corrupt("p1", {"attack": "flood", "rate": 1, "messages": 2})  # One is for round 2.
    network.submit("stale")
    if killed:
        network.inject("kill", "p1")
    network.restore("p1")
    network.reset()
    assert network.submit("fresh").order == b"fresh"


def test_in_sim_a_new_traitors_frames_must_fit_the_wire(qba_network):
    class Malformed(qbanet.Attack):
        def on_send(self, receiver, frame):
            is_signed = isinstance(frame, qbanet.frames.Signed)
            return qbanet.frames.Signed(frame.session, None, None) if is_signed else frame

    network = qba_network(players=4, engine="sim")
    network.corrupt("p3", Malformed)
    assert network.submit("attack").order == b"attack"
    assert network.close().dropped["unknown or malformed frame"] > 0


@pytest.mark.parametrize("cas", [1, 4])
def test_so_are_the_sessions_that_it_began_early(qba_network, cas):
    class SignAhead(qbanet.Attack):
        def on_close(self, round):
            for lieutenant, attempt in product(("p2", "p3"), (1, 2, 3)):
                session = qbanet.Session.order(round + 1, "p1", lieutenant)
                self.sign(replace(session, attempt=attempt), qbanet.Package.of([b"stale"]))

    network = qba_network(players=3, cas=cas, engine="sim", byzantine={"p1": SignAhead})
    network.submit("first")
    network.restore("p1")
    assert network.submit("fresh").order == b"fresh"
