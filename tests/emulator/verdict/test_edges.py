"""The edges of an excuse and of a round's memory, on hand-made events. p1 orders "a"."""

import pytest
from msgspec.structs import replace

from qba_core.wire import events
from qbanet.planning.blueprint import build_blueprint
from qbanet.scenario import load
from qbanet.verdict import log
from qbanet.verdict.tally import Tally
from support import sha256


def decided(node, order="a", time_s=9.0, round=1):
    return events.Decided(time_s, node, round, sha256(order), order, 1)


def aborted(node, time_s=9.0):
    return events.Undecided(time_s, node, 1, abort="it gave up")


def away(target, start_s, end_s, action="pause"):
    undone = {"pause": "resume", "cut": "heal", "kill": "start"}[action]
    return [
        log.Faulted(start_s, "runner", action, target, "fault"),
        log.Faulted(end_s, "runner", undone, target, "fault"),
    ]


def opening(round=1):
    return [
        events.Opened(0.0, "clock", round, "p1"),
        log.Ordered(0.0, "runner", round, sha256("a"), "a", 1),
    ]


def closing(round=1):
    return events.Closed(10.0, "clock", round, 0, [], [])


STALL = events.Stalled(5.0, "clock", 1, [])


def result_of(seen, changes=None, **settings):
    setup = build_blueprint(load({"players": 3, "protocol": "oral", **settings}), "sim").setup
    tally = Tally(replace(setup, **changes or {}))
    for event in [*seen, log.Ended(99.0, "runner")]:
        tally.see(event)
    return tally.result()


@pytest.mark.parametrize(
    ("start_s", "end_s", "verdict"),
    [
        (1, 4.5, "violated"),
        (1, 4.7, "agreed"),
        (4, 6, "agreed"),
        (4.8, 4.85, "violated"),  # A short pause gets no more time than it took.
        (5, 5.5, "violated"),
    ],
)
def test_a_pause_excuses_only_if_its_frames_can_have_missed_the_deadline(start_s, end_s, verdict):
    seen = [*opening(), *away("p3", start_s, end_s), STALL, decided("p2"), decided("p3", "b")]
    assert result_of([*seen, closing()], network={"latency_ms": 80}).verdict == verdict


def test_a_pause_that_spans_the_close_is_no_excuse_once_a_short_one_is_known_to_have_ended():
    pause, resume = away("p3", 9.9, 9.95)
    # The runner has the clock's word of the close before it logs the pause's end.
    seen = [*opening(), decided("p2"), pause, closing(), resume]
    assert result_of(seen).cause == "undecided"


@pytest.mark.parametrize("action", ["pause", "kill"])
@pytest.mark.parametrize(("decided_s", "verdict"), [(1, "violated"), (7, "agreed")])
def test_an_excuse_does_not_reach_back_to_an_earlier_decision(decided_s, verdict, action):
    seen = [*opening(), *away("p3", 2, 6, action), STALL, decided("p3", "b", decided_s)]
    assert result_of([*seen, decided("p2"), closing()]).verdict == verdict


@pytest.mark.parametrize(("action", "verdict"), [("pause", "violated"), ("kill", "agreed")])
def test_only_a_crash_explains_a_second_decision(action, verdict):
    seen = [*opening(), decided("p3", time_s=1), *away("p3", 2, 6, action), STALL, decided("p3")]
    assert result_of([*seen, decided("p2"), closing()]).verdict == verdict


@pytest.mark.parametrize("faults", [[], away("p3", 1, 1.001), away("p2-p3", 1, 2, "cut")])
def test_an_abort_needs_a_fault_that_did_something(faults):
    seen = [*opening(), *faults, decided("p2"), aborted("p3"), closing()]
    result = result_of(seen, {"may_abort": True})
    assert (result.cause, result.properties["justified_abort"].broken) == ("undecided", 1)
    assert result_of(seen, {"problem": "detectable-broadcast"}).verdict == "violated"


def test_an_abort_stands_though_the_lieutenant_later_says_that_it_has_no_output():
    seen = [*opening(), decided("p2"), aborted("p3"), events.Undecided(10.0, "p3", 1), closing()]
    assert result_of(seen, {"problem": "detectable-broadcast"}).verdict == "violated"


def test_a_decision_long_after_an_abort_is_a_second_output():
    seen = [*opening(), decided("p2"), aborted("p3"), closing()]
    for round in range(2, 300):
        outputs = decided("p2", round=round), decided("p3", round=round)
        seen += [*opening(round), *outputs, closing(round)]
    settings = {"players": 4, "byzantine": {"p4": "silent"}}
    assert result_of(seen, {"may_abort": True}, **settings).verdict == "agreed"
    result = result_of([*seen, decided("p3")], {"may_abort": True}, **settings)
    assert result.violations == ["round 1, IC1: p3 gave a second output"]


@pytest.mark.parametrize(("cas", "verdict"), [(["ca1"], "violated"), (["ca1", "ca2"], "agreed")])
def test_a_player_is_excused_only_if_it_loses_more_cas_than_can_be_spared(cas, verdict):
    cuts = [event for ca in cas for event in away(f"{ca}-p3", 1, 6, "cut")]
    seen = [*opening(), *cuts, STALL, decided("p2"), decided("p3", "b"), closing()]
    assert result_of(seen, protocol="circular", cas=4).verdict == verdict


def test_a_cut_link_is_not_put_down_to_chance():
    seen = [*opening(), *away("p1-p3", 1, 6, "cut"), STALL, decided("p2"), decided("p3", "b")]
    result = result_of([*seen, closing()], protocol={"name": "detectable", "list_length": 280})
    assert (result.cause, result.failed_rounds) == ("violation", 1)


def test_a_log_of_an_earlier_release_keeps_its_rules_and_says_so():
    earlier = {"problem": "broadcast", "max_failure_rate": None}
    seen = [*opening(), decided("p2"), aborted("p3"), closing()]
    result = result_of(seen, earlier, protocol="detectable", byzantine={"p1": "silent"})
    assert (result.verdict, result.failed_rounds) == ("agreed", 0)
    assert any("earlier release" in warning for warning in result.warnings)
