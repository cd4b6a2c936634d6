"""Striking a network while its rounds are under way."""

import asyncio

import pytest

import qbanet
from qbanet.events import Faulted, Struck
from support import Simulation, read_events, slow

ENGINES = ["sim", slow("processes"), pytest.param("compose", marks=pytest.mark.containers)]
PROTOCOLS = ["circular", "oral", "recursive"]
SECOND_HOP = {"event": "verified", "phase": "gather", "forwarder": "p3", "count": 2}
# A round then lasts for seconds, so that even a busy machine strikes within it.
SLOW = {"latency_ms": 200}


def hops_forwarded_by(player, events):
    return [e for e in events if (e.phase, e.forwarder, e.refused) == ("gather", player, None)]


@pytest.mark.parametrize("engine", ENGINES)
def test_a_kill_strikes_in_mid_round(qba_network, engine):
    network = qba_network(players=5, engine=engine, network=SLOW)
    sessions = network.events("verified")
    pending = network.submit_nowait("attack")
    network.wait_for("verified", phase="gather", forwarder="p3")
    network.inject("kill", "p3")
    assert not pending.done()
    assert network.status().down == {"p3": "killed"}
    outcome = pending.result()
    assert outcome.decisions == dict.fromkeys(["p2", "p4", "p5"], b"attack")
    assert (outcome.recovered, outcome.excused) == (True, ["p3"])
    assert 1 <= len(hops_forwarded_by("p3", sessions.so_far())) < 4


@pytest.mark.parametrize("seed", range(3))
def test_in_sim_a_fault_strikes_at_its_very_moment(tmp_path, seed):
    fault = {"kind": "kill", "node": "P3", "after": SECOND_HOP | {"round": 2}}
    result = qbanet.run(engine="sim", rounds=3, seed=seed, faults=[fault], out=tmp_path)
    name = "kill p3 after verified #2 phase=gather forwarder=p3 round=2"
    assert (result.verdict, result.warnings, result.recovered_rounds) == ("agreed", [], 2)
    assert (result.faults_fired, result.faults_late_s) == ({name: 1}, {name: 0})
    events = read_events(tmp_path)
    at = next(n for n, event in enumerate(events) if event["event"] == "faulted")
    hops = [
        event
        for event in events[:at]
        if (event.get("round"), event.get("phase"), event.get("forwarder")) == (2, "gather", "p3")
    ]
    assert len(hops) == 2
    assert (hops[1], hops[1]["time_s"]) == (events[at - 1], events[at]["time_s"])


@pytest.mark.parametrize("engine", ENGINES[1:])
def test_in_real_time_a_fault_says_how_late_it_struck(qba_network, engine):
    network = qba_network(players=4, engine=engine, network=SLOW)
    network.inject("kill", "p3", after=SECOND_HOP | {"count": 1})
    outcome = network.submit("attack")
    hop = network.wait_for("verified", phase="gather", forwarder="p3")
    struck = network.wait_for("struck")
    assert 0 < struck.late_s == pytest.approx(struck.time_s - hop.time_s, abs=1e-6)
    result = network.close()
    assert result.faults_late_s == {struck.fault: struck.late_s}
    said = f"struck up to {1000 * struck.late_s:,.2f} ms late."
    assert outcome.explanation.endswith(said)
    assert result.warnings[-1].endswith(said)


def test_a_fault_strikes_on_time_in_an_untraced_round_or_says_that_it_never_fired(qba_network):
    network = qba_network(engine="sim", trace_rounds=0, byzantine={"p4": "forge"})
    network.inject("pause", "p2", after={"event": "verified"}, for_s=0)
    network.inject("kill", "p3", after={"event": "decided", "round": 9})
    network.submit("attack")
    result = network.close()
    assert "The fault 'kill p3 after decided round=9' never fired." in result.warnings
    assert result.faults_late_s == {"pause p2 after verified": 0}


@pytest.mark.parametrize("protocol", PROTOCOLS)
async def test_several_orders_are_in_flight_and_a_restarted_general_gets_its_own_again(protocol):
    async with qbanet.Network(engine="sim", protocol=protocol, in_flight=3, players=4) as network:
        clock = network.events("opened", "closed")
        orders = [f"order {number}" for number in range(8)]
        rounds = await asyncio.gather(*map(network.submit_nowait, orders))
        assert [each.order.decode() for each in rounds] == orders
        kinds = [type(event).__name__ for event in clock.so_far()]
        assert kinds[:4] == ["Opened", "Opened", "Opened", "Closed"]

        pending = [network.submit_nowait(order) for order in orders]
        await network.wait_for("opened", round=10)
        await network.inject("restart", "p1")
        assert (await pending[-1]).order == b"order 7"
    assert network.result.invariants_broken == []
    assert not any("no effect" in warning for warning in network.result.warnings)


@pytest.mark.parametrize("engine", ENGINES[:2])
@pytest.mark.parametrize("protocol", [*PROTOCOLS, slow("detectable")])
def test_any_player_can_be_named_general(qba_network, engine, protocol):
    players, order = (3, "1") if protocol == "detectable" else (5, "hold")
    network = qba_network(engine=engine, protocol=protocol, players=players, in_flight=2)
    named = ["P3", None, "p2", "p3"]
    pending = [network.submit_nowait(order, general=general) for general in named]
    for each, general in zip(pending, ["p3", "p1", "p2", "p3"], strict=True):
        outcome = each.result()
        assert (each.general, outcome.general) == (general, general)
        assert outcome.order == order.encode()
        assert len(outcome.decisions) == players - 1
        assert general not in outcome.decisions
    assert network.close().invariants_broken == []


def test_a_general_without_key_links_is_refused(qba_network):
    settings = {"engine": "sim", "protocol": "recursive", "players": 4}
    with pytest.raises(qbanet.ScenarioError, match='general="rotate"'):
        qba_network(**settings).submit("hold", general="p3")
    assert qba_network(**settings, general="rotate").submit("hold", general="p3").order == b"hold"


@pytest.mark.parametrize("engine", ENGINES)
def test_a_cut_link_carries_nothing_and_excuses_neither_end(qba_network, engine):
    network = qba_network(players=4, engine=engine)
    network.inject("cut", "p3", "p2")
    assert network.status().cut_links == [("p2", "p3")]
    network.inject("restart", "p2")
    sessions = network.events("verified")
    outcome = network.submit("attack")
    assert outcome.decisions == dict.fromkeys(["p2", "p3", "p4"], b"attack")
    assert (outcome.recovered, outcome.excused) == (True, [])
    assert "Timing was broken: round 1: the link p2-p3 was cut" in outcome.explanation
    pairs = {"-".join(sorted((e.signer, e.forwarder))) for e in sessions.so_far()}
    assert pairs == {"p1-p2", "p1-p3", "p1-p4", "p2-p4", "p3-p4"}

    network.inject("heal", "p2", "p3")
    assert not network.submit("hold").recovered
    assert network.close().invariants_broken == []


@pytest.mark.parametrize("auth", ["computational", "one-time"])
def test_a_link_that_is_cut_in_mid_round_and_healed_loses_no_frame(qba_network, auth):
    network = qba_network(engine="sim", protocol={"auth": auth})
    pending = network.submit_nowait("attack")
    network.wait_for("verified", phase="gather", count=2)
    network.inject("cut", "p2", "p3", for_s=0.5)
    outcome = pending.result()
    assert (outcome.order, outcome.recovered) == (b"attack", False)
    assert network.wait_for("closed").time_s > 0.5


def test_a_player_that_is_cut_from_the_ca_is_excused(qba_network):
    network = qba_network(players=4, engine="sim")
    network.inject("cut", "p3", "ca")
    outcome = network.submit("attack")
    assert (outcome.order, outcome.excused) == (b"attack", ["p3"])
    network.inject("heal", "p3")
    assert len(network.submit("hold").decisions) == 3
    result = network.close()
    assert (result.faulty, result.invariants_broken) == (["p3"], [])


@pytest.mark.parametrize("engine", ENGINES[:2])
def test_a_split_brain_is_a_violation_that_names_the_cut_links(engine):
    split = {"kind": "split", "groups": [["p1", "p2"], ["p3", "p4"]], "at_round": 2}
    faults = [split, {"kind": "heal", "at_round": 3}]
    result = qbanet.run(engine=engine, players=4, rounds=3, faults=faults)
    assert (result.verdict, result.faulty, result.invariants_broken) == ("violated", [], [])
    assert {line.split(",")[0] for line in result.violations} == {"round 2"}
    assert result.warnings == [
        "Timing was broken, so agreement is not promised: "
        "round 2: the links p1-p3, p1-p4, p2-p3, p2-p4 were cut."
    ]


def duration_s(network, order):
    outcome = network.submit(order)
    assert (outcome.order, outcome.recovered) == (order.encode(), False)
    return network.wait_for("closed").time_s - network.wait_for("opened").time_s


@pytest.mark.parametrize("engine", ENGINES)
def test_latency_and_loss_change_while_it_runs_and_deadlines_follow(qba_network, engine):
    network = qba_network(players=3, engine=engine)
    duration_s(network, "quick")
    first_deadline_s = network.setup.deadlines_s["order"]
    network.impair(latency_ms=600)  # An order then takes three trips to be verified.
    assert duration_s(network, "slow") >= 8 * 0.6 > 3 * 0.6 > first_deadline_s
    network.impair(latency_ms=0, loss=0.3)
    for _ in range(3):
        duration_s(network, "lossy")
    result = network.close()
    assert (result.warnings, result.invariants_broken) == ([], [])
    assert result.faults_fired["loss"] > 0


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_an_open_round_survives_a_change_of_latency_either_way(qba_network, protocol):
    network = qba_network(engine="sim", protocol=protocol)
    for latency_ms in (5000, 0):
        pending = network.submit_nowait("attack")
        network.wait_for("verified" if protocol == "circular" else "received")
        network.impair(latency_ms=latency_ms)
        assert (pending.result().order, pending.result().recovered) == (b"attack", False)
    assert duration_s(network, "quick") < 0.01
    assert network.close().warnings == []


def test_what_is_under_way_on_a_slow_network_is_resent_once_it_is_fast(qba_network):
    network = qba_network(engine="sim")
    network.impair(bandwidth_bits_per_s=1000, loss=0.2)
    pending = network.submit_nowait("attack " * 2000)
    network.wait_for("opened")
    network.inject("pause", "p5", for_s=5)
    network.wait_for("faulted", action="resume")
    network.impair(bandwidth_bits_per_s=None)
    assert len(pending.result().decisions) == 4  # The pause made p5 miss no deadline.
    assert network.wait_for("closed").time_s < 10


def test_the_first_change_lets_no_frame_overtake_another(qba_network):
    options = {"name": "oral", "auth": "computational"}
    for seed in (1, 16, 79):  # With these, a route that was laid anew used to be quicker.
        network = qba_network(
            engine="sim", out=None, protocol=options, players=4, in_flight=3, seed=seed
        )
        pending = [network.submit_nowait("attack")]
        network.wait_for("opened")
        pending += [network.submit_nowait("attack") for _ in range(2)]
        network.wait_for("opened", round=2)
        network.impair(latency_ms=0)
        assert [each.result().recovered for each in pending] == [False] * 3


def test_a_change_replaces_only_what_it_names(qba_network):
    network = qba_network(players=3, engine="sim", network={"p2": {"latency_ms": 100}})
    network.impair("p2", "ca", jitter_ms=0)
    assert network.status().network["ca-p2"] == {"latency_ms": 100, "jitter_ms": 0}
    slowed_s = duration_s(network, "a")
    network.impair("p3", latency_ms=100)
    assert duration_s(network, "b") > slowed_s > 0.4
    network.impair(latency_ms=0)
    assert duration_s(network, "c") < 0.01
    network.impair("ca", uplink_bits_per_s=10_000)
    assert duration_s(network, "d") > 0.5


def test_deadlines_that_the_scenario_sets_do_not_follow(qba_network):
    network = qba_network(players=3, engine="sim", deadlines={"order_s": 1})
    network.impair(latency_ms=2000)
    assert "Timing was broken" in network.submit("attack").explanation


def test_the_clock_may_be_paused_in_mid_round(qba_network):
    network = qba_network(engine="sim")
    pending = network.submit_nowait("attack")
    network.wait_for("verified", count=7)
    network.inject("pause", "ca")
    network.inject("pause", "p2", for_s=40)
    network.wait_for("faulted", action="resume")
    network.inject("resume", "ca")
    assert pending.result().order == b"attack"

    network.inject("pause", "ca", after={"event": "verified"})
    pending = network.submit_nowait("hold")
    with pytest.raises(TimeoutError, match="Round 2 is not over"):
        pending.result(timeout_s=0.3)
    network.inject("resume", "ca")
    assert pending.result().order == b"hold"


def test_an_order_does_not_wait_for_the_clock_for_ever(qba_network, monkeypatch):
    monkeypatch.setattr("qbanet.runner.interactive.OUTAGE_PATIENCE_S", 0)
    network = qba_network(engine="sim")
    network.inject("pause", "ca")
    with pytest.raises(qbanet.RunError, match="the CA was lost for good"):
        network.submit("hold")


def test_orders_in_flight_hear_that_the_network_is_lost(qba_network):
    network = qba_network(engine="sim")
    pending = [network.submit_nowait("attack") for _ in range(3)]
    network.inject("kill", "ca", after={"event": "opened", "round": 2})
    with pytest.raises(qbanet.RunError, match="the CA was killed"):
        pending[2].result()
    network.wait_stopped()
    assert not network.status().running
    assert all(each.done() for each in pending)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda n: n.inject("cut", "p2"), "needs the two ends"),
        (lambda n: n.inject("cut", "p2", "P2"), "needs the two ends"),
        (lambda n: n.inject("split", groups=[["p1", "p2"]]), "two or more groups"),
        (lambda n: n.inject("split", groups=[["p1"], ["p1", "p2"]]), "p1 is in two groups"),
        (lambda n: n.inject("kill", "p2", groups=[["p1"]]), "only a split"),
        (lambda n: n.inject("kill", "p2", after={"node": "p2"}), "needs an `event`"),
        (lambda n: n.inject("kill", "p2", after={"event": "verifed"}), "Did you mean verified"),
        (lambda n: n.inject("kill", "p2", after=SECOND_HOP | {"phase": "gathr"}), "mean gather"),
        (lambda n: n.inject("kill", "p2", after=SECOND_HOP | {"forwarder": "p9"}), "p1 to p5"),
        (lambda n: n.inject("kill", "p2", after=SECOND_HOP | {"count": 0}), "at least 1"),
        (lambda n: n.wait_for("received", sendr="p2"), "Did you mean sender"),
        (lambda n: n.events(7), "an event's name"),
        (lambda n: n.impair(loss=2), "at most 0.9"),
        (lambda n: n.impair(latency=5), "Did you mean latency_ms"),
        (lambda n: n.impair("p1", "p2", "p3", loss=0.1), "two ends"),
        (lambda n: n.impair(), "give a key"),
        (lambda n: n.corrupt("p3", "forg"), "Did you mean forge"),
        (lambda n: n.corrupt("CA", "forge"), "only a player can turn"),
        (lambda n: n.corrupt("p3", []), "name an attack"),
        (lambda n: n.submit("a", general="rotate"), "p1 to p5"),
        (lambda n: n.submit("a", general=3), "expected a name"),
        (lambda n: n.submit("\ud800"), "not valid text"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(shared, call, message):
    before = shared.status()
    with pytest.raises(qbanet.ScenarioError, match=message):
        call(shared)
    assert shared.status() == before


@pytest.fixture(scope="module")
def shared(qba_module_network):
    return qba_module_network(engine="sim", out=None)


@pytest.mark.parametrize("engine", ENGINES[:2])
def test_reset_undoes_everything(qba_network, engine):
    network = qba_network(engine=engine, byzantine={"p5": "forge"}, network={"jitter_ms": 1})
    fresh = network.status()
    network.restore("p5")
    network.corrupt("p1", "equivocate")
    network.impair("p2", latency_ms=50)
    for fault in (("kill", "p2"), ("pause", "p3"), ("partition", "p3"), ("cut", "p1", "p4")):
        network.inject(*fault)
    network.inject("kill", "p4", after={"event": "opened"})
    network.reset()
    assert network.status() == fresh
    outcome = network.submit("attack")
    assert outcome.decisions == dict.fromkeys(["p2", "p3", "p4"], b"attack")
    assert (outcome.recovered, outcome.byzantine) == (False, {"p5": ["forge"]})


@pytest.mark.parametrize("protocol", ["circular", "oral"])
def test_in_sim_nothing_is_delivered_between_any_event_and_its_fault(protocol):
    event = "verified" if protocol == "circular" else "received"
    for count in range(1, 20):
        fault = {
            "kind": "pause",
            "node": "p3",
            "for_s": 0,
            "after": {"event": event, "count": count},
        }
        simulation = Simulation(players=7, protocol=protocol, faults=[fault])
        while not (faulted := simulation.of(Faulted)):
            simulation.world.run(1)
        simulation.world.on_delivery = lambda *_: pytest.fail("a frame came before the fault")
        while simulation.world.director.faults.down or not simulation.of(Struck):
            simulation.world.run(1)
        assert simulation.of(Struck)[0].time_s == faulted[0].time_s
