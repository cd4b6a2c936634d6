"""The checker, on hand-made events."""

import itertools

import pytest

from qba_core.wire import events
from qbanet.planning.blueprint import build_blueprint
from qbanet.scenario import load
from qbanet.verdict import log
from qbanet.verdict.tally import Tally
from support import sha256


def decided(node, order):
    return events.Decided(1.0, node, 1, sha256(order), order, len(order))


OPENED = [
    events.Opened(0.0, "ca", 1, "p1"),
    log.Ordered(0.0, "runner", 1, sha256("a"), "a", 1),
]
CLOSED = events.Closed(1.0, "ca", 1, 12, [0] * 4, [0] * 4)


def judge(seen, traitors=()):
    scenario = load({"players": 4, "byzantine": dict.fromkeys(traitors, "silent")})
    tally = Tally(build_blueprint(scenario, "sim").setup)
    for event in [*seen, log.Ended(2.0, "runner")]:
        tally.see(event)
    return tally.result()


@pytest.mark.parametrize(
    ("orders", "traitors", "verdict", "broken"),
    [
        ("aaa", [], "agreed", []),
        ("bbb", [], "violated", ["IC2"]),
        ("bbb", ["p1"], "agreed", []),
        ("abb", ["p1"], "violated", ["IC1"]),
        ("aab", [], "violated", ["IC1", "IC2"]),
        ("aab", ["p4"], "agreed", []),
        ("aa", [], "incomplete", []),
        ("aa", ["p4"], "agreed", []),
        ("ab", ["p1"], "violated", ["IC1"]),
    ],
)
def test_the_verdict_in_whatever_order_the_nodes_report(orders, traitors, verdict, broken):
    decisions = [decided(f"p{number}", order) for number, order in enumerate(orders, 2)]
    for groups in itertools.permutations([[*OPENED, CLOSED], *([one] for one in decisions)]):
        result = judge(itertools.chain(*groups), traitors)
        assert result.verdict == verdict
        assert [line.removeprefix("round 1, ")[:3] for line in result.violations] == broken


@pytest.mark.parametrize("after_the_close", [False, True])
@pytest.mark.parametrize(
    ("second", "deed"),
    [
        (decided("p2", "b"), "decided twice"),
        (decided("p2", "a"), "decided twice"),
        (events.Undecided(1.0, "p2", 1, abort="why not"), "both decided and aborted"),
    ],
)
def test_a_second_output_is_a_violation_whenever_it_comes(second, deed, after_the_close):
    last = [CLOSED, second] if after_the_close else [second, CLOSED]
    result = judge([*OPENED, *(decided(name, "a") for name in ("p2", "p3", "p4")), *last])
    assert (result.cause, result.violations) == ("violation", [f"round 1, IC1: p2 {deed}"])
    assert [outcome.verdict for outcome in result.outcomes] == ["violated"]
    assert result.properties["integrity"].broken == 1


@pytest.mark.parametrize(("order", "verdict"), [("a", "agreed"), ("b", "violated")])
def test_a_first_decision_counts_though_its_round_was_judged_without_it(order, verdict):
    gave_up = events.Undecided(1.0, "p4", 1)
    seen = [*OPENED, decided("p2", "a"), decided("p3", "a"), gave_up, CLOSED]
    assert judge(seen).cause == "undecided"
    assert judge([*seen, decided("p4", order)]).verdict == verdict


def test_a_round_of_traitors_alone_shows_nothing():
    result = judge([*OPENED, CLOSED], ["p2", "p3", "p4"])
    assert (result.verdict, result.cause, result.rounds) == (
        "incomplete",
        "no-honest-lieutenant",
        0,
    )
    assert all(counts.held == counts.broken == 0 for counts in result.properties.values())


def test_a_run_of_no_rounds_shows_nothing():
    assert (judge([]).verdict, judge([]).cause) == ("incomplete", "no-round")


def test_validity_is_not_said_to_hold_under_a_traitor():
    result = judge([*OPENED, *(decided(name, "b") for name in ("p2", "p3", "p4")), CLOSED], ["p1"])
    held = {name for name, counts in result.properties.items() if counts.held}
    assert held == {"integrity", "agreement", "termination"}
    assert (result.properties["validity"].not_checked, result.unchecked_rounds) == (1, 0)
