"""Real runs on the models. Sound ones pass, and planted faults fail though the round agrees."""

import pytest

import qbanet
from qba_protocols.circular.cas.lieutenant import PunctualLieutenant
from qba_protocols.circular.proofs import replay
from qba_protocols.circular.proofs.certificates import Certificates
from qba_protocols.circular.proofs.logic import marked
from qba_protocols.circular.proofs.one_ca import OneCa
from qba_protocols.circular.proofs.ring import Ring
from qba_protocols.circular.proofs.several_cas import SeveralCas
from qba_protocols.circular.recovery import RecoveringLieutenant
from qbanet.verdict.log import read_log
from qbanet.verdict.tally import Tally

one_ca_and_four = pytest.mark.parametrize("cas", [1, 4])


def run(cas, engine="sim", **settings):
    """p3 is silent, so every lieutenant needs recovery."""
    return qbanet.run(
        engine=engine, cas=cas, **{"players": 5, "byzantine": {"p3": "silent"}} | settings
    )


def never_relay_again(monkeypatch):
    receive = RecoveringLieutenant.receive_relay

    def forgetful(self, signed):
        receive(self, signed)
        vars(self)["_fresh"].clear()

    monkeypatch.setattr(RecoveringLieutenant, "receive_relay", forgetful)


def ignore_relays(monkeypatch):
    monkeypatch.setattr(RecoveringLieutenant, "receive_relay", lambda self, signed: None)
    monkeypatch.setattr(RecoveringLieutenant, "overdue", lambda *_: None)


def lose_a_slot(monkeypatch):
    def output(self):
        slots = [None, *self.slots()[1:]]
        self.decide(self.majority(slots), holds=slots)

    monkeypatch.setattr(RecoveringLieutenant, "output", output)


@one_ca_and_four
@pytest.mark.parametrize(
    ("plant", "words"),
    [
        (never_relay_again, "an honest lieutenant's relay reaches each undecided one"),
        (ignore_relays, "list differs from the model's"),
        (lose_a_slot, "it has no order in p2's slot"),
    ],
    ids=lambda each: getattr(each, "__name__", ""),
)
def test_a_planted_fault_is_found_in_a_round_that_agreed(cas, plant, words, monkeypatch):
    plant(monkeypatch)
    result = run(cas)
    assert result.verdict == "agreed"
    assert words in result.invariants_broken[0]


@pytest.mark.parametrize(("cas", "models"), [(1, [OneCa]), (4, [SeveralCas, Certificates])])
def test_real_runs_take_every_rule_and_meet_all_that_is_proved(cas, models, monkeypatch):
    """So the prover's logic and the replay's agree, and no theorem is about nothing."""
    taken, states = set(), []

    def counted(rule):
        def step(model, *arguments):
            rule(model, *arguments)
            taken.add(rule.__name__)
            if isinstance(model, Ring):
                states.append(model.copy())

        return step

    rules = [(model, name) for model in models for name in marked(model, "rule")]
    for model, name in rules:
        monkeypatch.setattr(model, name, counted(getattr(model, name)))
    for attack in ("silent", "selective"):
        result = run(cas, players=4, byzantine={"p3": attack})
        assert (result.verdict, result.invariants_broken, result.not_checked) == ("agreed", [], [])
    monkeypatch.undo()
    # No event tells of a forwarder's verdicts, only of what it then took up.
    assert taken == {name for _, name in rules} - {"accept"}
    for state in states:
        del state.in_time
        for kind in ("assumption", "counting fact", "invariant", "lemma", "theorem"):
            assert [name for name in marked(type(state), kind) if not getattr(state, name)()] == []


@one_ca_and_four
@pytest.mark.parametrize("slow_node", ["p2", "ca"])
def test_one_nodes_events_may_come_after_all_the_others(cas, slow_node, tmp_path):
    run(cas, rounds=2, out=tmp_path)
    began, *events, ended = read_log(tmp_path / "events.jsonl")
    slow = {"p2": "p2", "ca": "ca2" if cas > 1 else "p1"}[slow_node]
    tally = Tally(began.setup)
    clock = ("Opened", "Closed")  # The log has those from the first CA to report them.
    for event in sorted(events, key=lambda e: e.node == slow and type(e).__name__ not in clock):
        tally.see(event)
    tally.see(ended)
    assert (tally.result().invariants_broken, tally.auditor.gaps.lines()) == ([], [])


def test_a_round_with_too_many_faulty_cas_is_reported_as_not_checked():
    result = run(4, byzantine={"ca1": "refuse-all", "ca2": "refuse-all"})
    assert any("the replay on the proved model" in line for line in result.not_checked)


def test_a_lieutenant_that_does_not_say_what_it_took_up_is_not_checked(monkeypatch):
    monkeypatch.setattr(
        PunctualLieutenant, "taken", property(lambda _: None, lambda *_: None), raising=False
    )
    monkeypatch.setattr(PunctualLieutenant, "accept", RecoveringLieutenant.accept)
    result = run(4)
    assert result.invariants_broken == []
    assert any("p2's steps and list" in line for line in result.not_checked)


@pytest.mark.parametrize("cas", [1, pytest.param(4, marks=pytest.mark.slow)])
def test_a_round_of_real_processes_is_replayed(cas, monkeypatch):
    replayed, follow = [], replay.Replay.__init__
    monkeypatch.setattr(replay.Replay, "__init__", lambda *each: replayed.append(follow(*each)))
    result = run(cas, engine="processes", players=3, byzantine={"p1": "equivocate"}, rounds=2)
    assert (result.invariants_broken, result.not_checked, len(replayed)) == ([], [], 2)
