"""A quorum must not outrun an honest CA, and no clock may run on without a quorum."""

import pytest

import qbanet
from qba_core.plan import LINK
from qba_core.wire import events
from qba_protocols.circular import frames
from qba_protocols.circular.cas.clock import SharedClock
from qba_protocols.circular.cas.pacing import Pacer
from qba_protocols.circular.cas.plan import SeveralCasPlan
from qbanet.scenario import load
from qbanet.studies.rates.summary import summarise
from support import Simulation, plan_of, slow

ENGINES = ["sim", slow("processes")]
FOUR = {"cas": 4, "players": 3}
LONG_ORDERS = {"protocol": {"max_order_bytes": 4_000_000}}  # So that a CA keeps few early rounds.
LEAST = plan_of(**FOUR)
SMALL_POOLS = {"pool_bits": 2 * LEAST.reserve_pads * LEAST.pad_bits}
BB84 = {"kgp": "bb84", "transmittance": 0.03, "pulse_rate_hz": 1e8}
FAR_FROM_CAS = {f"ca{number}-ca4": {"latency_ms": 20} for number in (1, 2, 3)}


def mute(round):
    return {"byzantine": {"ca1": {"attack": "refuse-all", "from_round": round}}}


def killed(round):
    after = {"event": "opened", "round": round}
    return {"faults": [{"kind": "kill", "node": "ca1", "after": after}]}


def assert_sound(result, rounds):
    assert (result.verdict, result.rounds, result.recovered_rounds) == ("agreed", rounds, 0)
    assert (result.invariants_broken, result.timing_broken) == ([], [])
    assert "too early" not in result.dropped
    assert not any("lacked key" in warning for warning in result.warnings)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("loss", [mute, killed])
@pytest.mark.parametrize(
    "edge",
    [
        LONG_ORDERS | {"network": FAR_FROM_CAS},
        {"link": SMALL_POOLS, "network": {"ca4": {"latency_ms": 50}}},
        {"link": SMALL_POOLS, "network": {"p2-ca4": {"latency_ms": 50}}},
    ],
    ids=["window", "pools", "one player's pool"],
)
def test_a_slow_ca_can_take_the_place_of_a_lost_one(engine, loss, edge):
    assert_sound(qbanet.run(engine=engine, rounds=11, **FOUR, **edge, **loss(10)), 11)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_corrupt_ca_cannot_lead_the_others_away_from_an_honest_one(engine, tmp_path):
    (path := tmp_path / "shun.py").write_text(
        "from qbanet import CaAttack, frames\n"
        "class Shun(CaAttack):\n"
        "    def on_send(self, receiver, frame):\n"
        "        if isinstance(frame, frames.Settled):\n"
        "            return frames.Settled(10**6)\n"
        "        is_last = hasattr(frame, 'session') and frame.session.round == 6\n"
        "        return None if is_last or receiver == 'ca4' else frame\n"
    )
    keys = {"network": {"ca3-ca4": {"latency_ms": 20}}, "byzantine": {"ca1": f"{path}:Shun"}}
    assert_sound(qbanet.run(engine=engine, rounds=6, **FOUR, **LONG_ORDERS, **keys), 6)


@pytest.mark.slow
def test_a_long_run_does_not_drain_the_usual_pools_of_a_far_ca():
    network = {"ca4": {"latency_ms": 200}}
    assert_sound(qbanet.run(engine="sim", rounds=300, network=network, **FOUR, **mute(299)), 300)


@pytest.mark.parametrize("in_flight", [1, 3])
def test_no_node_lags_by_more_than_the_lead_and_no_timer_is_waited_for(in_flight):
    network = {"ca4": {"latency_ms": 5}, "p2-ca3": {"latency_ms": 9}}
    run = Simulation(rounds=12, in_flight=in_flight, network=network, **FOUR, **LONG_ORDERS)
    cas, lags = [run.machine(ca) for ca in run.plan.cas], set()

    def watch():
        closed = min(min(ca.last_begun, *(r - 1 for r in ca.rounds), 12) for ca in cas)
        lags.add(max(ca.last_opened for ca in cas) - closed)

    result = run.finish(watch)
    assert max(lags) == run.plan.lead_rounds == in_flight + 1
    assert run.of(events.Closed)[-1].time_s < run.plan.catch_up_s
    assert (run.of(events.Paced), result.assumptions, result.limited_by) == ([], [], "latency")


def test_the_latency_ceiling_counts_the_way_to_the_slowest_ca():
    result = qbanet.run(engine="sim", rounds=40, network=FAR_FROM_CAS, **FOUR, **LONG_ORDERS)
    assert result.ceilings_per_s["latency"] == pytest.approx(2 / 0.04)
    assert result.sustained_per_s == pytest.approx(2 / 0.04, rel=0.06)


@pytest.mark.parametrize("rounds", [2, 41], ids=["within the lead", "past it"])
def test_the_result_says_what_a_lost_ca_costs(rounds):
    faults = [{"kind": "kill", "node": "ca1", "at_round": 2}]
    run = Simulation(rounds=rounds, faults=faults, **FOUR, **LONG_ORDERS)
    result, most_per_s = run.finish(), 2 / (run.plan.step_s / 4)
    assert result.sustained_per_s == pytest.approx(most_per_s, rel=0.01)
    assert result.limited_by == "deadlines"
    assert f"limits the rate to {most_per_s:.3g} rounds a second" in result.assumptions[0]
    if rounds > 2:
        assert result.consensus_per_s == pytest.approx(most_per_s, rel=0.1)
        assert {tuple(paced.awaited) for paced in run.of(events.Paced)} == {("ca1",)}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("kind", ["pause", "partition"])
def test_the_clock_stands_still_while_more_than_t_are_away(engine, kind):
    after = {"event": "opened", "round": 1}
    faults = [{"kind": kind, "nodes": ["ca1", "ca2"], "after": after, "for_s": 6}]
    result = qbanet.run(engine=engine, network={"latency_ms": 30}, faults=faults, **FOUR)
    assert_sound(result, 1)


def test_it_stands_still_while_they_are_away_by_turns():
    faults = [
        {"kind": "pause", "nodes": ["ca1", "ca2"], "at_s": 0.03, "for_s": 10},
        {"kind": "pause", "nodes": ["ca3", "ca4"], "at_s": 10.02, "for_s": 10},
    ]
    assert_sound(qbanet.run(engine="sim", network={"latency_ms": 10}, faults=faults, **FOUR), 1)


def test_a_ca_that_is_back_without_key_does_not_keep_the_clock_running():
    after = {"event": "opened", "round": 30}
    faults = [
        {"kind": "pause", "node": "ca1", "at_round": 2, "for_s": 20},
        {"kind": "pause", "node": "ca2", "after": after, "for_s": 60},
    ]
    keys = {"link": SMALL_POOLS, "network": {"latency_ms": 1}, "faults": faults}
    result = qbanet.run(engine="sim", rounds=30, **FOUR, **keys)
    assert (result.verdict, result.rounds, result.recovered_rounds) == ("agreed", 30, 0)


def test_the_wait_for_a_silent_ca_covers_all_that_its_lead_can_queue():
    bits_per_s = 500_000
    network = {"p3-ca4": {"bandwidth_bits_per_s": bits_per_s}}
    plan = plan_of(network=network, protocol={"max_order_bytes": 20_000, "attempts": 8}, **FOUR)
    queued_bits = 8 * plan.lead_rounds * plan.budget.at_once.forwarded * plan.max_frame_bytes
    assert plan.catch_up_s > queued_bits / bits_per_s > plan.step_s / 4


def test_beats_do_not_lengthen_a_phase():
    run = Simulation(network={"latency_ms": 100}, byzantine={"p3": "silent"}, **FOUR)
    run.finish()
    first, second = run.of(events.Ticked)
    assert second.time_s - first.time_s == pytest.approx(run.plan.gather_s + 0.1, abs=0.001)


def test_a_player_opens_a_round_only_with_the_key_for_its_worst_case():
    run = Simulation(**FOUR)
    delegate, plan = run.machine("p2"), run.plan

    def give(ca, first_pad, pads):
        key = bytes(pads * plan.pad_bits // 8)
        block = frames.KeyBlock(f"p2-{ca}", first_pad, key, delegate.player.incarnation)
        delegate.receive(0.0, LINK, block)

    for ca in plan.cas:
        give(ca, 0, 8 if ca == "ca4" else 64)
        delegate.receive(0.0, ca, frames.Open(1, "p1"))
    assert plan.budget.honest_pads < 8 < plan.reserve_pads
    assert not delegate.player.roles
    give("ca4", 8, 56)
    assert list(delegate.player.roles) == [1]


# The watch


@pytest.fixture
def unpaced(monkeypatch):
    monkeypatch.setattr(Pacer, "last_allowed", 10**9)
    monkeypatch.setattr(Pacer, "unsettled_rounds", 0)


@pytest.mark.usefixtures("unpaced")
def test_a_frame_that_finds_no_room_breaks_an_invariant_even_if_all_agree():
    result = qbanet.run(engine="sim", rounds=4, network=FAR_FROM_CAS, **FOUR, **LONG_ORDERS)
    assert result.verdict == "agreed"
    assert "round 3: ca4 dropped a frame from p1 (too early)" in result.invariants_broken


@pytest.mark.usefixtures("unpaced")
def test_so_does_a_frame_that_finds_no_key(monkeypatch):
    monkeypatch.setattr(SeveralCasPlan, "lead_rounds", 100)
    network = {"p2-ca4": {"latency_ms": 2000}}
    result = qbanet.run(engine="sim", rounds=12, network=network, link=SMALL_POOLS, **FOUR)
    assert result.verdict == "agreed"
    assert result.invariants_broken[0].endswith("p2 had no key for a frame to ca4")


@pytest.mark.parametrize("cas", [1, 4])
def test_a_full_backlog_is_held_against_honest_senders_only(cas):
    def overflow(**keys):
        run = Simulation(cas=cas, players=3, **keys)
        for _ in range(100):
            run.machine("p2").receive(0.0, "p3", frames.Help(9))
        return run.finish().invariants_broken

    assert overflow() == ["round 9: p2 dropped a frame from p3 (too many waiting)"]
    assert overflow(byzantine={"p3": "silent"}) == []


def test_an_honest_order_that_is_certified_late_for_its_lieutenant_is_named():
    network = {f"p3-ca{number}": {"latency_ms": 200} for number in range(1, 5)}
    result = qbanet.run(engine="sim", network=network, deadlines={"order_s": 0.3}, **FOUR)
    assert "round 1: p3's session from p1 was certified only after its deadline" in (
        result.timing_broken
    )


# Links of finite rates


@pytest.mark.slow
@pytest.mark.parametrize(
    "undone",
    [None, (Pacer, "unsettled_rounds", 0), (SharedClock, "_last_paid", lambda _: 10**9)],
    ids=["paced", "reserves freed early", "key taken for granted"],
)
def test_a_link_that_is_asked_late_for_key_is_not_left_behind(monkeypatch, undone):
    """The outage fills the pools. After it, ca4 learns last that p2's is being spent."""
    if undone:
        monkeypatch.setattr(*undone)
    result = qbanet.run(
        engine="sim",
        rounds=70,
        protocol={"attempts": 1},
        link=BB84 | {"pulse_rate_hz": 7e5, "pool_bits": 40_000},
        network={"p2-ca4": {"latency_ms": 3000}},
        faults=[{"kind": "broker-restart", "at_round": 2, "for_s": 60}],
        **FOUR,
    )
    assert any(line.startswith("ca4 lacked key") for line in result.warnings) == bool(undone)


UNEVEN = BB84 | {"pool_bits": 20_000, "ca4": {"pulse_rate_hz": 2e6}}


@pytest.mark.slow
@pytest.mark.parametrize("trouble", [{}, mute(50), killed(10)], ids=["none", "corrupt", "lost"])
def test_the_slowest_links_pace_keeps_the_tolerance(trouble):
    slow_alone = qbanet.run(engine="sim", link=BB84 | UNEVEN["ca4"], **FOUR).ceilings_per_s["key"]
    table = FOUR | trouble | {"rounds": 60, "link": UNEVEN, "protocol": {"key_pace": "slowest"}}
    result = qbanet.run(table, engine="sim")
    assert_sound(result, 60)
    assert "keep to the pace of the slowest CA" in result.assumptions[0]
    assert result.ceilings_per_s["key"] == slow_alone
    assert result.consensus_per_s == pytest.approx(slow_alone, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("pace", "weakest"), [("slowest", "p1-ca4"), ("quorum", "p1-ca1")])
def test_rates_and_the_result_say_which_pace_was_chosen(pace, weakest):
    table = FOUR | {"link": UNEVEN, "protocol": {"key_pace": pace}}
    result, (summary,) = qbanet.run(table, engine="sim"), summarise([load(table)])
    assert result.assumptions[0] in summary.notes
    assert ("spends the tolerance" in result.assumptions[0]) == (pace == "quorum")
    assert summary.weakest == weakest
    assert result.paper_consensus_per_s == summary.totals()["consensus_per_s"]


@pytest.mark.slow
@pytest.mark.parametrize("trouble", [{}, killed(3)], ids=["none", "lost"])
def test_on_four_orbits_the_slowest_pace_gives_the_rounds_that_rates_foretell(tmp_path, trouble):
    link = {"kgp": "bb84", "pulse_rate_hz": 1e8, "window_s": 3000, "block_pulses": 1e9}
    link["pool_bits"] = 60_000
    for number in range(1, 5):
        starts_s = [lap_s + 100 * number for lap_s in (0, 1000, 2000)]
        passes = "".join(f"{at_s},30\n{at_s + 20},30\n{at_s + 21},\n" for at_s in starts_s)
        (path := tmp_path / f"ca{number}.csv").write_text(f"time_s,loss_db\n{passes}")
        link[f"ca{number}"] = {"loss_file": str(path)}
    table = FOUR | {"whole_window": True, "link": link, "protocol": {"key_pace": "slowest"}}
    run, (summary,) = Simulation(**table, **trouble), summarise([load(table)])
    result = run.finish()
    assert_sound(result, result.agreements_in_window)
    assert result.agreements_in_window == pytest.approx(summary.window.agreements, abs=2)
    assert 400 < run.of(events.Opened)[0].time_s < 421  # During the last CA's first pass.


@pytest.mark.slow
def test_the_slowest_pace_is_refused_for_links_whose_rate_is_not_known():
    link = UNEVEN | {"fidelity": "signal", "block_pulses": 1e7, "transmittance": 0.5}
    with pytest.raises(qbanet.ScenarioError, match="known beforehand"):
        plan_of(link=link, protocol={"key_pace": "slowest"}, **FOUR)
