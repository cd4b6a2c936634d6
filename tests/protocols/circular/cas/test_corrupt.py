"""Corrupt CAs: t of 3t + 1 change nothing, and one alone breaks the paper's protocol."""

import pytest
from typer.testing import CliRunner

import qbanet
from qba_core.wire import events
from qba_nodes.attacks.catalogue import service_attacks_on
from qba_protocols.circular.events import Verified
from qba_protocols.circular.frames import Verdict
from qbanet.cli import app
from support import Simulation, sha256, slow

# `spoil-tags` needs one-time tags, and test_tags.py tries it.
ATTACKS = [name for name in service_attacks_on(qbanet.Circular) if name != "spoil-tags"]
QUIETER = {"flood": {"messages": 4}, "garbage": {"messages": 1}}
CASTS = {
    "forgers": {"p3": ["use-leak", "forge"], "p4": ["use-leak", "substitute"], "p5": "divide"},
    "plotters": {
        "p1": ["equivocate", "divide"],
        "p2": "late-reveal",
        "p3": ["selective", "divide"],
    },
}


def cast(name, cas, traitors):
    corrupt = [f"ca{number}" for number in range(2, 2 + (cas - 1) // 3)]
    return CASTS[traitors] | {ca: {"attack": name, **QUIETER.get(name, {})} for ca in corrupt}


def check(result, byzantine):
    assert (result.verdict, result.timing_broken, result.invariants_broken) == ("agreed", [], [])
    assert len(result.decisions) == 1 + ("p1" in byzantine)
    assert "p1" in byzantine or set(result.decisions.values()) == {sha256("attack")}
    assert all(result.attacks_fired[node] for node in byzantine if node.startswith("ca"))


@pytest.mark.parametrize("name", ATTACKS)
@pytest.mark.parametrize(
    ("cas", "traitors"),
    [(4, "forgers"), slow(4, "plotters"), slow(7, "forgers"), slow(7, "plotters")],
)
def test_t_corrupt_cas_and_three_traitors_of_five_cannot_break_agreement(name, cas, traitors):
    byzantine = cast(name, cas, traitors)
    check(Simulation(cas=cas, byzantine=byzantine).finish(), byzantine)


@pytest.mark.slow
@pytest.mark.parametrize("name", ATTACKS)
def test_the_same_holds_among_real_processes(name):
    byzantine = cast(name, 4, "forgers") | {"p5": "omit"}  # No round then waits for a deadline.
    result = qbanet.run(cas=4, byzantine=byzantine)
    check(result, byzantine)
    assert len({result.pids[f"ca{number}"] for number in range(1, 5)}) == 4


@pytest.mark.slow
def test_real_processes_recover_from_a_stall_with_a_corrupt_ca():
    byzantine = cast("collude", 4, "plotters")
    result = qbanet.run(cas=4, byzantine=byzantine)
    check(result, byzantine)
    assert result.recovered_rounds == 1


@pytest.mark.parametrize(
    "byzantine",
    [
        {"ca": "accept-forgery", "p3": "substitute"},
        {"ca": "leak-share", "p3": "use-leak"},
        {"ca": "refuse-all"},
        {"ca": "split-verdicts"},
        {"ca": "skew-clock"},
    ],
    ids=lambda byzantine: byzantine["ca"],
)
def test_one_corrupt_ca_breaks_the_papers_protocol(byzantine):
    result = qbanet.run(engine="sim", players=3, byzantine=byzantine)
    assert result.verdict == "violated"
    assert result.warnings[0] == "ca is Byzantine, and alone: agreement is not promised."
    assert (result.signatures, result.key_bits) == (None, None)


def test_two_corrupt_cas_of_four_break_it_too():
    byzantine = {"ca1": "accept-forgery", "ca2": "accept-forgery", "p3": "substitute"}
    result = qbanet.run(engine="sim", cas=4, players=3, byzantine=byzantine)
    assert result.verdict == "violated"
    assert "2 of the CAs are Byzantine, and protocol.tolerate_cas is 1" in result.warnings[0]


@pytest.mark.parametrize(("cas", "corrupt"), [(1, ["ca"]), (4, ["ca1", "ca3"])])
def test_too_many_silent_cas_end_the_run(cas, corrupt):
    result = qbanet.run(engine="sim", cas=cas, byzantine=dict.fromkeys(corrupt, "silent"))
    assert result.verdict == "incomplete"
    assert result.reason.startswith(f"The clock stood still in round 1: {corrupt[0]} is Byzantine")
    assert "key" not in result.reason


def test_a_corrupt_ca_that_may_be_waiting_for_key_is_not_simply_blamed():
    link = {"kgp": "bb84", "transmittance": 0.03, "pulse_rate_hz": 1e5}
    result = qbanet.run(engine="sim", link=link, byzantine={"ca": "accept-forgery"})
    assert result.reason.endswith("ca is Byzantine, or may only have waited for key.")


@pytest.mark.parametrize(("cas", "corrupt"), [(1, "ca"), (4, "ca1")])
def test_no_report_of_a_corrupt_ca_counts(cas, corrupt):
    simulation = Simulation(cas=cas, rounds=2, byzantine={corrupt: {"attack": "delay", "rate": 0}})

    def lie():
        simulation.machine(corrupt).outbox += [
            ("runner", events.Opened(0.0, corrupt, 2, "p4", ["p2"])),
            ("runner", events.Closed(0.0, corrupt, 1, 999, [], [])),
            ("runner", Verified(0.0, corrupt, 1, "order", "p1", "p2", 1, (0, 0), refused="key")),
        ]

    result = simulation.finish(lie)
    assert (result.verdict, result.rounds, result.faulty) == ("agreed", 2, [])
    assert (result.signatures, result.refusals) == ((40, 0) if cas > 1 else (None, None))
    said = {type(event) for event in simulation.events if event.node == corrupt}
    assert said == {events.Started, events.Stopped}


class FalseShare(qbanet.CaAttack):
    def on_session(self, request, share):
        self.send(request.session.forwarder, Verdict(request.session, True, bytes(len(share))))


def test_a_users_own_ca_attack_runs_and_a_false_share_is_no_veto():
    result = qbanet.run(engine="sim", cas=4, byzantine={"ca3": FalseShare})
    assert (result.verdict, result.recovered_rounds, result.attacks_fired) == (
        "agreed",
        0,
        {"ca3": 20},
    )
    assert result.dropped["false share"] > 0


@pytest.mark.slow
def test_the_search_finds_nothing_against_one_corrupt_ca_of_four_and_a_violation_against_two():
    findings = qbanet.search(cas=4, players=4, min_players=3, trials=150)
    assert (findings.result, findings.attacks_fired["collude"] > 0) == (None, True)
    two = dict.fromkeys(["ca1", "ca2"], "collude")
    assert qbanet.search(cas=4, players=3, byzantine=two).result.verdict == "violated"


def test_a_stored_run_gives_the_same_report(tmp_path):
    qbanet.run("four-cas", engine="sim", out=tmp_path)
    written = (tmp_path / "report.html").read_bytes()
    (tmp_path / "report.html").unlink()
    assert CliRunner().invoke(app, ["report", str(tmp_path)]).exit_code == 0
    assert (tmp_path / "report.html").read_bytes() == written
