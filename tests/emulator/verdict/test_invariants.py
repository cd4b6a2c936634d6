"""Each invariant, on hand-made events. p1 is the general, and p4 the traitor."""

import pytest
from msgspec.structs import replace

import qbanet
from qba_core.wire import events
from qba_protocols.circular.events import Audit, Verified
from qbanet.cli.summary import show_result
from qbanet.planning.blueprint import build_blueprint
from qbanet.scenario import load
from qbanet.verdict import log
from qbanet.verdict.tally import Tally
from support import sha256


def judged(phase, signer, forwarder, **fields):
    fields = {"attempt": 1, "pads": (-1, -1)} | fields
    return Verified(0.0, "ca", round=1, phase=phase, signer=signer, forwarder=forwarder, **fields)


def order(forwarder, **fields):
    return judged("order", "p1", forwarder, orders=["A"], **fields)


def hop(signer, forwarder, **fields):
    return judged("gather", signer, forwarder, initiator="p2", **fields)


def relay(step, signer, forwarder, orders=("A", "", ""), **fields):
    return judged("relay", signer, forwarder, step=step, orders=orders, **fields)


def tick(step):
    return events.Ticked(0.0, "ca", 1, step)


def audit(node, **fields):
    return Audit(0.0, node, round=1, **fields)


def stopped(**fields):
    return replace(events.Stopped(0.0, "p2", {}, {}, {}), **fields)


def decided(node, holds=()):
    return events.Decided(1.0, node, 1, sha256("a"), "a", 1, recovered=True, holds=holds)


def result_of(seen, *, traitor="p4", before=(), without=(), after=(), **settings):
    scenario = load({"players": 4, "byzantine": {traitor: "silent"}, **settings})
    tally = Tally(build_blueprint(scenario, "sim").setup)
    have_decided = {event.node for event in seen if isinstance(event, events.Decided)}
    for event in [
        *before,
        events.Opened(0.0, "ca", 1, "p1", without),
        *seen,
        *(decided(name) for name in ("p2", "p3", "p4") if name not in {traitor, *have_decided}),
        # It counts more sessions than are listed, so the round is not replayed on the model.
        events.Closed(1.0, "ca", 1, 99, [0] * 4, [0] * 4),
        *after,
        log.Ended(2.0, "runner"),
    ]:
        tally.see(event)
    return tally.result()


ORDERS = [order("p2", pads=(0, 0), label="signed"), order("p3", pads=(1, 0))]
LATE_ORDER = events.Overdue(0.0, "p1", 1, "order", 0, ["p2"])


def test_a_round_within_the_rules_breaks_none():
    seen = [
        *ORDERS,
        order("p4", refused="share"),
        hop("p2", "p3", orders=["A"]),
        tick(0),
        tick(1),
        hop("p3", "p4", refused="late"),
        relay(1, "p2", "p4"),
        judged("relay", "p2", "p4", step=1, refused="objection"),
        tick(2),
        relay(2, "p4", "p3"),
        audit("p1", signed=["signed"]),
        decided("p2", ["A", "A", ""]),
        stopped(),
    ]
    assert result_of(seen, without=("p4",)).invariants_broken == []


BREACHES = {
    "pad 1 of p1's link was used twice": [order("p4", pads=(1, 0))],
    "which p1 did not sign": [audit("p1", signed=["other"])],
    "p3 served a session twice": [audit("p3", forwarded=["x", "x"])],
    "p3 was made to spend 99 pads": [audit("p3", signed=["x"] * 99)],
    "ca kept a frame of 1,000,000 bytes": [audit("ca", longest_bytes=10**6)],
    "p3 kept 999 frames of one peer": [audit("p3", most_waiting=999)],
    "p2 used a one-time tag's key twice": [stopped(reused_tags=1)],
    "p2 ran out of key in mid-round": [stopped(dropped={"no key": 1})],
    "the deadlines should cover": [LATE_ORDER],
    "the forwarder could not verify": [order("p2", refused="objection")],
    "the order from p4 to p2, which the protocol does not have": [judged("order", "p4", "p2")],
    "to p4, which the protocol does not have": [order("p4", attempt=4)],
    "gathering, which the protocol does not have": [hop("p2", "p4")],
    "step 3, which the protocol does not have": [tick(3), relay(3, "p2", "p3")],
    "judged the order from p1 to p2 twice": [order("p2")],
    "though both are honest: history": [hop("p2", "p3", refused="history")],
}


@pytest.mark.parametrize("words", BREACHES)
def test_a_breach_is_named_though_the_round_agreed(words):
    result = result_of([*ORDERS, *BREACHES[words]])
    (line,) = result.invariants_broken
    assert words in line
    assert result.verdict == "agreed"
    assert f"An invariant was broken, whatever the verdict: {line}." in result.warnings


def test_an_audit_may_come_after_its_round_is_judged():
    (line,) = result_of(ORDERS, after=[audit("p1")]).invariants_broken
    assert line.endswith("which p1 did not sign")


def test_tags_that_are_rationed_below_the_budget_are_noticed(monkeypatch):
    monkeypatch.setattr("qba_protocols.circular.plan.CircularPlan.most_frames", lambda *_: 5)
    (line,) = result_of([audit("p3", signed=["x"] * 6)]).invariants_broken
    assert line == "round 1: p3 was made to send the CA 6 frames, with tags for 5"


def test_an_honest_player_is_left_out_only_if_the_scenario_allows_it():
    (line,) = result_of([], without=("p3",)).invariants_broken
    assert line == "round 1: p3 was left out for lack of key, though it had wasted none"
    assert result_of([], without=("p3",), protocol={"on_dry_link": "go-on"}).invariants_broken == []


def test_a_player_that_missed_the_order_phase_must_not_decide():
    cut = log.Faulted(-1.0, "runner", "cut", "p3", "partition")
    result = result_of([events.Ticked(0.5, "ca", 1, 0)], before=[cut], after=[decided("p3")])
    assert result.invariants_broken == ["round 1: p3 missed the order phase, yet decided"]


def test_lateness_breaks_no_invariant_under_the_users_own_deadlines():
    result = result_of([LATE_ORDER], deadlines={"order_s": 0.1})
    assert (len(result.timing_broken), result.invariants_broken) == (1, [])


def test_the_summary_shows_damage_that_the_majority_hid(capsys):
    result = qbanet.run(
        engine="sim", protocol={"ca_record": "signature"}, byzantine={"p3": "collide"}
    )
    show_result(result, as_json=False)
    assert result.verdict == "agreed"
    assert f"Broken      {result.invariants_broken[0]}" in capsys.readouterr().out
