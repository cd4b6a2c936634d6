"""Each guard of the models, on hand-made rounds. p1 is the general, and p4 the traitor."""

import pytest
from msgspec.structs import replace

from qba_core.wire.events import Closed, Decided, Ticked
from qba_protocols.circular.cas.plan import SeveralCasPlan, ca_names
from qba_protocols.circular.events import Audit, Verified
from qba_protocols.circular.proofs.quorums import Quorums
from qba_protocols.circular.proofs.replay import Cast, OneCaReplay
from qba_protocols.circular.proofs.replay_several import SeveralCasReplay, fault_in_votes
from qbanet.planning.blueprint import build_blueprint
from qbanet.scenario import load

CAST = Cast("p1", ("p2", "p3", "p4"), frozenset({"p4"}), "A", tolerate=2, last_step=2)
TICK, CLOSE = Ticked(0.0, "ca", 1, 0), Closed(0.0, "ca", 1, 0, [], [])


def session(phase, signer, forwarder, orders, **fields):
    label = "".join(orders)
    return Verified(
        0.0, "ca", 1, phase, signer, forwarder, 1, (-1, -1), orders=orders, label=label, **fields
    )


def order(forwarder, label="A"):
    return session("order", "p1", forwarder, [label])


def hop(signer, forwarder, orders):
    return session("gather", signer, forwarder, list(orders), initiator="p2")


def relay(step, signer, forwarder, slots):
    return session("relay", signer, forwarder, [slot.strip("-") for slot in slots], step=step)


def decided(node, slots):
    return {node: Decided(0.0, node, 1, "", holds=[slot.strip("-") for slot in slots])}


ORDERS = [order("p2"), order("p3"), order("p4")]
OFFERS = [relay(1, "p2", "p3", "A--"), relay(1, "p3", "p2", "-A-")]
ECHOES = [relay(2, "p2", "p3", "-A-"), relay(2, "p3", "p2", "A--")]
STEP_1 = [*ORDERS, TICK, TICK]
STEP_2 = [*STEP_1, *OFFERS, TICK]
WHOLE = [*STEP_2, *ECHOES, CLOSE]


def test_a_recovered_round_is_a_run_of_the_model():
    replay = OneCaReplay(CAST, WHOLE, decided("p2", "AA-"))
    assert (replay.broken, replay.untimely) == ([], [])


FORBIDDEN = {
    "a slot has one order": [*ORDERS, order("p4")],
    "an honest general signs only its order": [order("p4", "B")],
    "an order comes in the order phase": [*ORDERS[:2], TICK, order("p4")],
    "a gathering goes round the ring in turn": [*ORDERS, hop("p3", "p4", "AA")],
    "a hop holds the recorded orders": [*ORDERS, hop("p2", "p3", "B")],
    "a hop comes before gathering closes": [*STEP_1, hop("p2", "p3", "A")],
    "a relay comes in its step": [*STEP_2, relay(1, "p4", "p3", "--A")],
    "once in a step": [*STEP_1, *[relay(1, "p4", "p3", "--A")] * 2],
    "a relay holds the recorded orders": [*STEP_1, relay(1, "p4", "p3", "--B")],
    "in the step before": [*STEP_2, relay(2, "p4", "p3", "--A")],
    "all that is due, and no more": [*STEP_1, relay(1, "p2", "p3", "A-A")],
    "the clock stops at the last step": [*STEP_2, *ECHOES, TICK],
    "or after its last step": [*STEP_1, *OFFERS, CLOSE],
}


@pytest.mark.parametrize("guard", FORBIDDEN)
def test_a_step_of_the_one_ca_that_the_model_forbids_is_named(guard):
    (line,) = OneCaReplay(CAST, FORBIDDEN[guard], {}).broken
    assert line.endswith(guard)


@pytest.mark.parametrize(
    ("slots", "words"),
    [("A--", "no order in p3's"), ("AAA", "an order in p4's"), ("BA-", "an order in p2's")],
)
def test_a_list_that_differs_from_the_models_is_named(slots, words):
    (line,) = OneCaReplay(CAST, WHOLE, decided("p2", slots)).broken
    assert line == f"p2's list differs from the model's: it has {words} slot"


def test_a_decision_before_the_models_is_named():
    (line,) = OneCaReplay(CAST, STEP_1, decided("p2", "A--")).broken
    assert line == "p2 decided, though in the model it has not"


def test_a_missing_honest_relay_is_untimely_and_the_lists_are_still_compared():
    replay = OneCaReplay(CAST, [*STEP_2, ECHOES[0], CLOSE], decided("p2", "A--"))
    assert ["end of step 2" in line for line in replay.untimely] == [True]
    assert len(replay.broken) == 1


def test_lists_may_differ_only_under_an_honest_general():
    """With one step, a traitor can give its order to p2 alone."""
    cast = CAST._replace(tolerate=1, last_step=1)
    records = [*STEP_1, *OFFERS, relay(1, "p4", "p2", "--A"), CLOSE]
    decisions = decided("p2", "AAA") | decided("p3", "AA-")
    assert OneCaReplay(cast, records, decisions).disagreement is None
    replay = OneCaReplay(cast._replace(faulty=frozenset({"p1", "p4"})), records, decisions)
    assert (replay.broken, replay.disagreement) == ([], "p2 and p3 hold different lists")


def test_too_few_recovery_steps_are_noticed():
    (line,) = OneCaReplay(CAST._replace(tolerate=3), WHOLE, {}).broken
    assert line == "recovery has fewer steps than the model assumes"


# Several CAs


def several(certified=(), taken=(), last_step=2, slots="AA-"):
    """The same round as above, with more sessions certified, and more taken up by p2."""
    audits = {
        name: Audit(
            0.0,
            name,
            1,
            taken=[(-1, ("", 0, "p1")), (1, ("", 1, peer)), (2, ("", 2, peer)), *more],
            last_step=2,
        )
        for name, peer, more in (("p2", "p3", taken), ("p3", "p2", ()))
    }
    if last_step < 2:
        audits["p2"] = replace(audits["p2"], taken=audits["p2"].taken[:2], last_step=last_step)
    sessions = [*ORDERS, *OFFERS, *ECHOES[last_step < 2 :], *certified]
    return SeveralCasReplay(CAST, sessions, audits, decided("p2", slots))


def test_a_lieutenant_may_ignore_a_traitors_certified_relay_or_take_it_up():
    late = [relay(1, "p4", "p3", "--A"), relay(1, "p2", "p4", "A--"), relay(2, "p4", "p2", "A--")]
    for taken in ([], [(2, ("", 2, "p4"))]):
        replay = several(late, taken)
        assert (replay.broken, replay.untimely) == ([], [])


FORBIDDEN_WITH_SEVERAL = {
    "only in the named step": ([relay(1, "p4", "p2", "--A")], [(2, ("", 1, "p4"))]),
    "it ignores an order that is late": ([], [(0, ("", 0, "p1"))]),
    "takes up only a certified hop": ([], [(0, ("p3", 0, "p4"))]),
    "its order and the hop before": ([hop("p2", "p3", "A"), hop("p3", "p4", "AA")], []),
    "under the step before": ([relay(2, "p4", "p2", "--A")], []),
    "under one step only": (
        [relay(1, "p2", "p4", "A--"), relay(1, "p4", "p3", "A--"), relay(2, "p4", "p3", "A--")],
        [],
    ),
    "or after its last step": ([], [], 1),
}


@pytest.mark.parametrize("guard", FORBIDDEN_WITH_SEVERAL)
def test_a_step_with_several_cas_that_the_model_forbids_is_named(guard):
    (line,) = several(*FORBIDDEN_WITH_SEVERAL[guard]).broken
    assert line.endswith(guard)


def votes(vote, *cas):
    return [replace(vote, node=f"ca{number}") for number in cas]


def test_a_record_needs_a_quorum_of_echoes_with_the_corrupt_cas_among_them():
    echoes, records = votes(order("p2"), 1, 2), votes(order("p2"), 3)
    assert fault_in_votes(echoes, records, ca_names(3), 1, 1) is None
    assert "ca3's record of the order" in fault_in_votes(echoes, records, ca_names(4), 0, 1)
    assert "ca3's record of the order" in fault_in_votes(echoes[:1], records, ca_names(3), 1, 1)


@pytest.mark.parametrize(
    "rivals",
    [(order("p2"), order("p2", "B")), (relay(1, "p4", "p2", "A-A"), relay(2, "p4", "p3", "A--"))],
    ids=["one name", "one slot under two steps"],
)
def test_a_ca_may_echo_only_one_of_two_rivals(rivals):
    one, other = rivals
    assert fault_in_votes([*votes(one, 1), *votes(other, 2)], [], ca_names(4), 0, 1) is None
    fault = fault_in_votes([*votes(one, 1), *votes(other, 1)], [], ca_names(4), 0, 1)
    assert fault.endswith("a CA echoes one of two rivals")


@pytest.mark.parametrize(("cas", "tolerate"), [(2, 0), (4, 1), (5, 1), (6, 1), (7, 1), (16, 5)])
def test_the_code_counts_votes_as_the_model_does(cas, tolerate):
    scenario = load({"cas": cas, "protocol": {"tolerate_cas": tolerate}})
    plan: SeveralCasPlan = build_blueprint(scenario, "sim").plan
    model = Quorums(honest_cas=frozenset(plan.cas), corrupt_cas=0, tolerate_cas=tolerate)
    for count in ("one_honest", "quorum", "echo_quorum"):
        assert getattr(plan, count) == getattr(model, count)
