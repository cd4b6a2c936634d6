"""Each built-in attack really acts, the stated check stops it, and agreement holds."""

import json
from random import Random

import pytest
from msgspec.structs import replace
from typer.testing import CliRunner

import qbanet
from qba_core.wire import events
from qba_nodes.attacks.catalogue import attacks_on
from qba_protocols.circular.events import Verified
from qbanet.cli import app
from support import Simulation, sha256

BUILT_IN = attacks_on(qbanet.Circular)
GO_ON = {"on_dry_link": "go-on"}  # Else `refuse-key` stops the network, as it may.
QUIETER = {"flood": {"messages": 60}, "garbage": {"messages": 4}}


def attack(name):
    return {"attack": name, **QUIETER.get(name, {})}


@pytest.mark.parametrize(
    ("byzantine", "checks", "recovered"),
    [
        ({"p1": "equivocate"}, set(), 0),
        ({"p1": "withhold"}, set(), 1),
        ({"p1": "double-order", "p3": "double-order"}, {"duplicate", "history"}, 0),
        ({"p3": "forge"}, {"signature"}, 0),
        ({"p3": "extend"}, {"signature"}, 0),
        ({"p3": "substitute"}, {"order"}, 0),
        ({"p3": {"attack": "substitute", "with_signature": True}}, {"history"}, 0),
        ({"p3": "tamper-signature"}, {"history"}, 0),
        ({"p3": "omit"}, {"history"}, 0),
        ({"p3": "collide"}, {"order"}, 0),
        ({"p3": "replay"}, {"signature"}, 0),
        ({"p3": "lie-keys"}, {"share"}, 0),
        ({"p3": "false-reject"}, {"relay"}, 1),
        ({"p3": "selective"}, set(), 1),
        (dict.fromkeys(["p1", "p2", "p3"], "late-reveal"), {"relay"}, 1),
        ({"p3": "silent"}, set(), 1),
        ({"p1": "silent"}, set(), 1),
    ],
    ids=lambda value: str(sorted(value) if isinstance(value, set) else value),
)
def test_the_stated_check_stops_it(byzantine, checks, recovered):
    result = qbanet.run(engine="sim", byzantine=byzantine)
    assert (result.verdict, result.warnings) == ("agreed", [])
    assert (set(result.refusals_by_check), result.recovered_rounds) == (checks, recovered)
    assert all(result.attacks_fired[player] for player in byzantine)


@pytest.mark.parametrize(
    ("name", "reasons"),
    [
        ("impersonate", {"bad tag", "no such session", "unexpected frame"}),
        ("garbage", {"malformed packet", "malformed batch"}),
        ("flood", {"too many waiting", "no such session", "repeated session"}),
    ],
)
def test_noise_is_dropped_and_counted(name, reasons):
    result = qbanet.run(engine="sim", byzantine={"p3": name})
    assert result.decisions == dict.fromkeys(["p2", "p4", "p5"], sha256("attack"))
    assert reasons <= set(result.dropped)


@pytest.mark.parametrize("players", [3, 4, 7])
@pytest.mark.parametrize("name", BUILT_IN)
def test_agreement_holds_for_every_f_with_an_honest_or_a_dishonest_general(name, players):
    lieutenants = [f"p{number}" for number in range(2, players + 1)]
    for faulty in range(1, players - 1):
        for general in (None, attack(name), ["equivocate", attack(name)]):
            chosen = Random(faulty).sample(lieutenants, faulty - bool(general))
            byzantine = dict.fromkeys(chosen, attack(name)) | ({"p1": general} if general else {})
            result = Simulation(players=players, byzantine=byzantine, protocol=GO_ON).finish()
            assert (result.verdict, result.timing_broken) == ("agreed", []), byzantine
            assert result.invariants_broken == [], byzantine
            assert len(result.decisions) == players - 1 - len(chosen)


def test_forge_alters_each_step_once_then_behaves():
    result = qbanet.run(engine="sim", byzantine={"p3": "forge"})
    assert (result.signatures, result.refusals, result.attacks_fired) == (20, 5, {"p3": 5})


def test_equivocate_gives_each_lieutenant_a_different_order():
    simulation = Simulation(byzantine={"p1": "equivocate"})
    assert set(simulation.finish().decisions.values()) == {sha256("retreat")}
    (held,) = {tuple(event.holds) for event in simulation.of(events.Decided)}
    assert len(set(held)) == 4


def test_five_silent_lieutenants_of_six_cannot_outvote_an_honest_general():
    assert list(qbanet.run("silent-majority", engine="sim").decisions.values()) == [
        sha256("attack")
    ]


@pytest.mark.parametrize(
    ("name", "rule"), [("collide-as-printed", "IC2"), ("late-reveal-too-many", "IC1")]
)
def test_the_checker_is_seen_to_fire(name, rule, tmp_path):
    done = CliRunner().invoke(app, ["run", name, "--engine=sim", f"--out={tmp_path}", "--json"])
    assert done.exit_code == 1
    assert any(rule in violation for violation in json.loads(done.stdout)["violations"])


@pytest.mark.parametrize(
    ("parameters", "rounds"),
    [
        ({"from_round": 3}, {3, 4, 5, 6}),
        ({"from_round": 2, "to_round": 5, "every": 2}, {2, 4}),
        ({"probability": 0}, set()),
    ],
)
def test_parameters_choose_the_rounds(parameters, rounds):
    simulation = Simulation(rounds=6, byzantine={"p3": {"attack": "forge", **parameters}})
    result = simulation.finish()
    assert {event.round for event in simulation.of(events.Fired)} == rounds
    assert any("forge never fired" in warning for warning in result.warnings) == (not rounds)


def test_targets_choose_the_sessions():
    simulation = Simulation(byzantine={"p3": {"attack": "forge", "targets": ["P5"]}})
    simulation.finish()
    assert [event.initiator for event in simulation.of(Verified) if event.refused] == ["p5"]


def test_more_traitors_than_tolerate_is_allowed_with_a_warning():
    result = qbanet.run(
        engine="sim", protocol={"tolerate": 1}, byzantine={"p2": "forge", "p3": "omit"}
    )
    assert result.verdict == "agreed"
    assert "protocol.tolerate is 1" in result.warnings[0]


@pytest.mark.parametrize("name", ["flood", "garbage"])
def test_ten_times_the_noise_costs_an_honest_node_no_more_memory_or_key(name):
    for messages in (150, 1500):
        simulation = Simulation(
            players=4, rounds=2, byzantine={"p2": {"attack": name, "messages": messages}}
        )
        result, victim = simulation.finish(), simulation.machine("p3")
        assert (result.verdict, result.rounds) == ("agreed", 2)
        assert sum(result.dropped.values()) > 2 * messages
        assert len(list(victim.backlog)) <= 2 * simulation.plan.most_frames("p2", "p3") == 38
        assert victim.pool.spent <= 2 * simulation.plan.reserve_pads


def test_qbanet_attacks_explains_every_one():
    listing = json.loads(CliRunner().invoke(app, ["attacks", "--json"]).stdout)
    text = CliRunner().invoke(app, ["attacks"]).stdout
    assert list(listing) == [*BUILT_IN, "divide", *qbanet.Circular.service_attacks]
    for name, entry in listing.items():
        assert all(entry[key] for key in ("tries", "stopped_by", "outcome")), name
        assert f"{name} ({entry['role']})" in text


class Scramble(qbanet.Attack):
    """Names no player, and another round, as `chaos` may."""

    def on_send(self, receiver, frame):
        if not hasattr(frame, "session"):
            return frame
        return replace(frame, session=replace(frame.session, round=2, signer="", forwarder=""))


@pytest.mark.parametrize("name", BUILT_IN)
def test_an_attack_copes_with_what_an_earlier_one_has_done(name):
    for traitor in ("p1", "p2"):
        byzantine = {traitor: [Scramble, attack(name)]}
        result = Simulation(
            general="rotate", rounds=3, byzantine=byzantine, protocol=GO_ON
        ).finish()
        assert (result.verdict, result.crashes) == ("agreed", [])
