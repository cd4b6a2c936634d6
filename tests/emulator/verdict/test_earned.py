"""Whole runs and networks: "agreed" is said only where agreement was shown."""

import pytest

import qbanet
from qba_protocols.circular.recovery import RecoveringLieutenant, RecoveryRecords
from support import command

ALL_DEAD = {"players": 3, "rounds": 3, "faults": [{"kind": "kill", "nodes": ["p1", "p2", "p3"]}]}


class Fickle(RecoveringLieutenant):
    def close(self):
        super().close()
        if (self.name, self.round) == ("p3", 1):
            self.decide(b"surrender")


class DecidesTwice(qbanet.Circular):
    Lieutenant = Fickle


class Credulous(RecoveryRecords):
    def signature_is_valid(self, *_):
        return True


class ChecksNoSignature(qbanet.Circular):
    Records = Credulous


class Command(qbanet.Frame, frozen=True):
    round: int
    order: bytes


class HalfHearted(qbanet.Role):
    def command(self, order):
        self.send("p2", Command(self.round, order))

    def receive(self, sender, frame):
        self.decide(frame.order)

    def close(self):
        if self.name != self.general and not self.decided:
            self.abort("no order came")


def protocol_with(**members):
    def design(self, request):
        return qbanet.Design(steps=1, frames_per_peer=1, max_frame_bytes=2**15)

    members |= {"frames": (Command,), "role": HalfHearted, "design": design}
    return {"name": type("Own", (qbanet.Protocol,), members)}


def test_a_run_with_every_player_dead_is_incomplete():
    result = qbanet.run(ALL_DEAD, engine="sim")
    assert (result.verdict, result.cause, result.rounds) == (
        "incomplete",
        "no-honest-lieutenant",
        0,
    )


def test_one_round_without_an_honest_lieutenant_spoils_a_run():
    pause = {"kind": "pause", "nodes": ["p2", "p3"], "at_round": 2, "for_s": 20}
    result = qbanet.run(engine="sim", players=3, rounds=2, faults=[pause])
    assert [outcome.verdict for outcome in result.outcomes] == ["agreed", "incomplete"]
    assert (result.verdict, result.rounds) == ("incomplete", 1)


def test_a_sweep_marks_a_point_whose_lieutenants_are_all_traitors():
    rows = qbanet.sweep(
        vary={"players": [3, 4]}, byzantine={"p2": "silent", "p3": "silent"}, seeds=1
    )
    assert [(row["verdict"], row["decided_rounds"]) for row in rows] == [
        ("incomplete", 0),
        ("agreed", 1),
    ]


def test_a_submitted_order_with_no_honest_lieutenant_is_incomplete(qba_network):
    network = qba_network(engine="sim", players=3)
    network.inject("kill", "p2", "p3")
    round = network.submit("attack")
    assert (round.verdict, round.outcome) == (
        "incomplete",
        "no honest lieutenant was left to check",
    )


@pytest.mark.parametrize("rounds", [1, 2])
def test_a_second_decision_at_the_close_is_a_violation_on_every_seed(rounds):
    for seed in range(12):
        result = qbanet.run(engine="sim", protocol={"name": DecidesTwice}, rounds=rounds, seed=seed)
        assert result.violations == ["round 1, IC1: p3 decided twice"]


def test_submit_sees_a_second_decision(qba_network):
    for seed in range(4):
        network = qba_network(engine="sim", out=None, protocol={"name": DecidesTwice}, seed=seed)
        assert [network.submit("attack").verdict for _ in range(2)] == ["violated", "agreed"]


def test_invariants_are_checked_in_an_untraced_round():
    result = qbanet.run(
        engine="sim",
        protocol={"name": ChecksNoSignature},
        byzantine={"p2": {"attack": "forge", "from_round": 2}},
        rounds=2,
        trace_rounds=1,
    )
    assert (
        "round 2: the CA accepted the order from p1 to p2, which p1 did not sign"
        in result.invariants_broken
    )
    assert result.not_checked == []


def test_a_result_says_which_invariants_were_not_checked():
    assert "no traitor or fault" in qbanet.run(engine="sim").not_checked[0]
    assert "no CA was honest" in qbanet.run("corrupt-ca", engine="sim").not_checked[0]


def test_a_round_says_when_the_default_was_agreed_in_place_of_the_order(qba_network):
    network = qba_network(engine="sim", protocol="oral", players=4)
    assert not network.submit("retreat").defaulted  # It is the default, but it was submitted.
    network.inject("cut", "p1", "p2")
    network.inject("cut", "p1", "p3")
    network.inject("cut", "p1", "p4")
    round = network.submit("attack")
    assert (round.verdict, round.defaulted) == ("violated", True)
    network.inject("heal")
    network.corrupt("p1", "silent")
    round = network.submit("attack")
    assert (round.order, round.defaulted) == (b"retreat", True)
    assert round.warnings == [
        "The default order was decided in place of the one that was submitted."
    ]


def test_a_round_gives_the_output_of_an_excused_lieutenant(qba_network):
    network = qba_network(engine="sim", players=4, deadlines={"order_s": 1, "gather_s": 1})
    network.inject("pause", "p3", after={"event": "verified", "phase": "gather"}, for_s=2.1)
    round = network.submit("attack")
    assert (round.excused, list(round.decisions)) == (["p3"], ["p2", "p4"])
    assert round.outputs == dict.fromkeys(["p2", "p3", "p4"], b"attack")


@pytest.mark.parametrize(
    ("members", "verdict"),
    [
        ({}, "incomplete"),
        ({"may_abort": True}, "agreed"),
        ({"problem": "detectable-broadcast"}, "violated"),
    ],
)
def test_a_protocol_is_held_to_the_problem_that_it_declares(members, verdict):
    protocol = protocol_with(**members)
    result = qbanet.run(engine="sim", protocol=protocol, players=4, byzantine={"p4": "silent"})
    assert (result.verdict, result.problem) == (verdict, members.get("problem", "broadcast"))


@pytest.mark.parametrize("problem", ["detectable_broadcast", "brodcast", "consensus"])
def test_a_problem_that_cannot_be_judged_is_refused(problem):
    with pytest.raises(qbanet.ScenarioError, match=f"cannot judge the problem '{problem}'"):
        qbanet.run(engine="sim", protocol=protocol_with(problem=problem))


def test_an_older_protocol_with_another_use_for_the_name_problem_still_runs():
    result = qbanet.run(engine="sim", protocol=protocol_with(problem=lambda self: 42))
    assert any("judged as broadcast" in warning for warning in result.warnings)


@pytest.mark.slow
def test_the_command_exits_with_3_when_every_player_is_dead(tmp_path):
    faults = 'faults=[{kind="kill", nodes=["p1", "p2", "p3"]}]'
    done = command("run", "--set", "players=3", "--set", faults, cwd=tmp_path)
    assert (done.returncode, "no honest lieutenant" in done.stdout) == (3, True)
