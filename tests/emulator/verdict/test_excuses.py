"""The checker excuses what a fault touched, and says what that left unchecked."""

import pytest

import qbanet
from qba_core.wire import events
from qbanet.planning.blueprint import build_blueprint
from qbanet.scenario import load
from qbanet.verdict import log
from qbanet.verdict.tally import Tally
from support import sha256

# Traitors that break agreement: in a round that ends early, and in two that pass their deadlines.
BREAKS = {
    "collide": ("collide-as-printed", {"event": "verified", "phase": "gather"}),
    "late-reveal": ("late-reveal-too-many", {"event": "verified", "phase": "gather"}),
    "oral": ("oral-too-few", {"event": "received"}),
}


@pytest.mark.parametrize("kind", ["pause", "partition"])
@pytest.mark.parametrize("for_s", [0, 0.001, 0.05])
@pytest.mark.parametrize("name", BREAKS)
def test_a_fault_that_makes_nobody_miss_anything_hides_no_violation(name, for_s, kind):
    scenario, moment = BREAKS[name]
    plain = qbanet.run(scenario, engine="sim")
    honest = {f"p{number}" for number in range(1, plain.players + 1)} - plain.byzantine.keys()
    fault = {"kind": kind, "nodes": sorted(honest), "for_s": for_s, "after": moment}
    struck = qbanet.run(scenario, engine="sim", faults=[fault])
    assert set(struck.faulty) == honest
    assert (struck.verdict, struck.violations) == ("violated", plain.violations)
    assert struck.unchecked_rounds == 0


@pytest.mark.parametrize("kind", ["kill", "pause"])
def test_a_general_that_is_lost_after_its_orders_are_out_is_held_to_them(kind):
    fault = {"kind": kind, "node": "p1", "after": {"event": "verified", "phase": "gather"}}
    result = qbanet.run(
        engine="sim", decision=lambda *_: b"dusk", byzantine={"p3": "selective"}, faults=[fault]
    )
    assert result.stalls
    assert (result.verdict, result.properties["validity"].broken) == ("violated", 1)


@pytest.mark.parametrize("protocol", ["circular", "oral", "recursive"])
def test_a_general_that_is_paused_past_its_deadline_is_excused(protocol):
    fault = {"kind": "pause", "node": "p1", "for_s": 60}
    result = qbanet.run(engine="sim", protocol=protocol, players=4, faults=[fault])
    assert (result.violations, result.unchecked_rounds) == ([], 1)
    assert "In round 1: IC2, since its general p1 was excused." in result.not_checked


def test_a_pause_that_ends_early_in_a_tight_phase_excuses_if_reports_show_the_delay():
    settings = {"protocol": "oral", "players": 4, "network": {"latency_ms": 800}}
    settings["deadlines"] = {"order_s": 1}
    assert qbanet.run(engine="sim", **settings).timing_broken == []
    result = qbanet.run(
        engine="sim", faults=[{"kind": "pause", "node": "p1", "for_s": 0.3}], **settings
    )
    assert (result.verdict, result.unchecked_rounds, result.timing_broken) == ("agreed", 1, [])


@pytest.mark.parametrize(("killed_s", "verdict"), [(1.01, "agreed"), (11, "incomplete")])
def test_a_crash_excuses_a_missing_output_only_if_it_came_as_the_round_closed(killed_s, verdict):
    tally = Tally(build_blueprint(load({"players": 3}), "sim").setup)
    for event in [
        events.Opened(0.0, "ca", 1, "p1"),
        log.Ordered(0.0, "runner", 1, sha256("a"), "a", 1),
        events.Decided(0.9, "p2", 1, sha256("a"), "a", 1),
        events.Closed(1.0, "ca", 1, 2, [0] * 3, [0] * 3),
        log.Faulted(killed_s, "runner", "kill", "p3", "kill p3"),
        log.Ended(20.0, "runner"),
    ]:
        tally.see(event)
    assert tally.result().verdict == verdict


@pytest.mark.parametrize(("stalls", "verdict"), [(True, "agreed"), (False, "violated")])
def test_a_lieutenant_that_is_cut_off_is_excused_only_if_a_deadline_passes(stalls, verdict):
    tally = Tally(build_blueprint(load({"players": 3}), "sim").setup)
    for event in [
        events.Opened(0.0, "ca", 1, "p1"),
        log.Ordered(0.0, "runner", 1, sha256("a"), "a", 1),
        log.Faulted(0.1, "runner", "cut", "p3", "partition"),
        *[events.Stalled(0.5, "ca", 1, [])] * stalls,
        events.Decided(0.9, "p2", 1, sha256("a"), "a", 1),
        events.Closed(1.0, "ca", 1, 2, [0] * 3, [0] * 3),
        log.Faulted(1.1, "runner", "heal", "p3", "partition"),
        events.Decided(0.9, "p3", 1, sha256("b"), "b", 1),
        log.Ended(2.0, "runner"),
    ]:
        tally.see(event)
    assert tally.result().verdict == verdict


@pytest.mark.parametrize(
    ("players", "node", "byzantine", "condition"),
    [
        (4, "p1", {}, "IC2, since its general p1 was excused"),
        (4, "p2", {"p1": "equivocate"}, None),
        (
            3,
            "p2",
            {"p1": "equivocate"},
            "IC1, since excusing p2 left too few lieutenants to compare",
        ),
        (3, "p2", {}, None),
    ],
)
def test_unchecked_rounds_are_counted_with_a_warning(players, node, byzantine, condition):
    kill = {"kind": "kill", "node": node, "at_round": 2}
    result = qbanet.run(engine="sim", players=players, rounds=3, byzantine=byzantine, faults=[kill])
    said = [line for line in result.warnings if "unchecked" in line]
    expected = (
        f"Faults left a condition unchecked in 2 of the rounds. In round 2 that was {condition}."
    )
    assert (result.unchecked_rounds, said) == ((2, [expected]) if condition else (0, []))


@pytest.mark.parametrize("after_the_close", [False, True])
@pytest.mark.parametrize("order", ["a", "b"])
def test_an_excused_lieutenant_that_outputs_another_order_brings_a_warning(order, after_the_close):
    def decided(node, order):
        return events.Decided(1.0, node, 1, sha256(order), order, 1, recovered=True)

    last = [decided("p3", order), events.Closed(1.0, "ca", 1, 2, [0] * 3, [0] * 3)]
    tally = Tally(build_blueprint(load({"players": 3}), "sim").setup)
    for event in [
        events.Opened(0.0, "ca", 1, "p1"),
        log.Ordered(0.0, "runner", 1, sha256("a"), "a", 1),
        log.Faulted(0.1, "runner", "cut", "p3", "partition"),
        events.Stalled(0.5, "ca", 1, [events.Wait("p2", "p2", "p3", "send the package")]),
        decided("p2", "a"),
        *(last[::-1] if after_the_close else last),
        log.Ended(2.0, "runner"),
    ]:
        tally.see(event)
    result = tally.result()
    fork = """An excused lieutenant disagreed: in round 1, p3 output "b" against p1's "a"."""
    assert (result.verdict, result.warnings) == ("agreed", [fork] if order == "b" else [])
