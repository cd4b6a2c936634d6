"""Whole runs of the three-party protocols."""

import json
import math
import subprocess
import sys

import pytest

import qbanet
from qba_core.wire.codec import decoder_for, encode
from qba_protocols.detectable import Detectable
from qba_protocols.detectable.frames import Measure, Measured, Outcomes
from support import Simulation, command

SOURCES = ["singlet", "qutrit", "aharonov", "hardy"]
SPLIT, FORGE = {"p1": "split"}, {"p2": "forge"}


def run(options=(), engine="sim", **settings):
    return qbanet.run(engine=engine, protocol={"name": "detectable", **dict(options)}, **settings)


def delivered(options, **settings):
    """Each frame of a run, after its sender and receiver; and the world in which it ran."""
    world, frames = Simulation(protocol={"name": "detectable", **options}, **settings).world, []
    world.on_delivery = lambda _, *delivery: frames.append(delivery)
    return frames, world


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("order", ["0", "1"])
def test_every_source_carries_both_bits_from_any_sender(source, order):
    result = run({"source": source, "test_length": 50}, order=order, rounds=3, general="rotate")
    assert (result.verdict, result.failed_rounds, result.aborted_rounds) == ("agreed", 0, 0)
    assert (list(result.previews.values()), result.recovered_rounds) == ([order], 0)
    states = 3 * (4 * 1000 + 50)
    spent = pytest.approx(10 * states, rel=0.04) if source == "qutrit" else states
    assert result.entangled_states == spent


@pytest.mark.parametrize(
    ("byzantine", "rate"),
    [({}, 0.106606093), (SPLIT, 0.211977565), (FORGE, 0.101775494 + 0.106606093)],
)
def test_the_singlet_fails_at_its_predicted_rate(byzantine, rate):
    result = run(
        {"list_length": 100, "max_failure_rate": 0.25}, byzantine=byzantine, rounds=500, order="0"
    )
    assert (result.verdict, result.violations) == ("agreed", [])
    assert (result.predicted_failure_rate, result.prediction_is_bound) == (
        pytest.approx(rate),
        False,
    )
    assert abs(result.failure_rate - rate) < 3 * math.sqrt(rate * (1 - rate) / 500)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "byzantine", "least_share"),
    [
        ({"noise": 0.02}, {}, 1),
        ({"source": "qutrit", "qutrit_weights": "uniform"}, FORGE, 1),
        ({"source": "aharonov", "list_length": 20}, {}, 1),
        ({"source": "aharonov"}, SPLIT, 0.7),
        ({"source": "aharonov"}, FORGE, 0.9),
        ({"source": "hardy", "noise": 0.02}, {}, 1),
        ({"source": "hardy"}, FORGE, 1),
        ({"source": "hardy"}, SPLIT, 0.3),
    ],
)
def test_the_other_cases_fail_at_their_rate_or_a_little_below(options, byzantine, least_share):
    result = run({"list_length": 100, **options}, byzantine=byzantine, rounds=1500)
    rate = result.predicted_failure_rate
    margin = 3.5 * math.sqrt(rate * (1 - rate) / 1500)
    assert 0 < least_share * rate - margin < result.failure_rate < rate + margin


@pytest.mark.parametrize(
    ("source", "byzantine"),
    [
        ("singlet", SPLIT),
        ("singlet", FORGE),
        ("aharonov", {}),
        ("aharonov", SPLIT),
        ("aharonov", FORGE),
        ("hardy", FORGE),
    ],
)
def test_with_noise_the_bound_holds_and_is_close(source, byzantine):
    options = {"source": source, "list_length": 280, "noise": 0.004}
    result = run(options, byzantine=byzantine, rounds=150)
    assert result.prediction_is_bound
    assert result.failure_rate_interval[0] < result.predicted_failure_rate
    assert result.predicted_failure_rate < result.failure_rate_interval[1] + 0.05


def test_a_default_that_is_a_bit_makes_the_prediction_a_bound():
    result = run({"list_length": 1, "default_order": "1"}, rounds=10)
    assert (result.failed_rounds, result.prediction_is_bound) == (0, True)


@pytest.mark.parametrize("source", SOURCES[:3])
def test_a_leak_passes_the_test_and_lets_a_receiver_forge(source):
    options = {"source": source, "test_length": 50}
    assert run(options, byzantine=FORGE, rounds=5).failed_rounds == 0
    result = run(options | {"leak": 1}, byzantine=FORGE, rounds=5)
    assert (result.verdict, result.failed_rounds) == ("violated", 5)
    assert "IC2" in result.violations[0]


@pytest.mark.parametrize("source", SOURCES)
def test_a_noisy_source_fails_its_test(source):
    result = run({"source": source, "noise": 0.1, "test_length": 300})
    assert (result.verdict, sorted(result.aborts)) == ("incomplete", ["p2", "p3"])
    assert (result.aborted_rounds, result.failed_rounds, result.stalls) == (1, 0, [])


@pytest.mark.parametrize("attack", ["false-alarm", "silent"])
@pytest.mark.parametrize("targets", [[], ["p2"]])
def test_one_traitor_can_make_both_others_abort(attack, targets):
    result = run({"test_length": 10}, byzantine={"p1": {"attack": attack, "targets": targets}})
    assert (sorted(result.aborts), result.timing_broken) == (["p2", "p3"], [])


@pytest.mark.parametrize(
    ("byzantine", "output"),
    [
        ({"p1": "silent"}, "none"),
        ({"p1": {"attack": "silent", "targets": ["p2"]}}, "1"),
        ({"p1": {"attack": "twins", "order": "0", "targets": ["p2"]}}, "0"),
        ({"p1": {"attack": "twins", "order": "0", "targets": ["p3"]}}, "1"),
        ({"p2": "silent"}, "1"),
        ({"p3": "forge"}, "1"),
    ],
)
def test_without_the_test_no_traitor_blocks_a_round(byzantine, output):
    result = run(byzantine=byzantine)
    assert (result.verdict, list(result.previews.values())) == ("agreed", [output])
    assert (result.failed_rounds, result.timing_broken) == (0, [])


def test_a_player_is_given_only_its_own_list():
    frames, world = delivered({})
    world.run(10_000)
    dealt = sorted((to, frame) for _, to, frame in frames if isinstance(frame, Outcomes))
    assert [(to, frame.leaked) for to, frame in dealt] == [("p1", b""), ("p2", b""), ("p3", b"")]
    triples = set(zip(*(frame.symbols for _, frame in dealt), strict=True))
    assert triples == {(0, 0, 0), (1, 1, 1), (2, 0, 1), (2, 1, 0)}


def test_a_hardy_particle_is_measured_once_and_by_its_holder():
    frames, world = delivered({"source": "hardy"})
    while not any(isinstance(frame, Outcomes) for *_, frame in frames):
        world.run(1)
    link = world.nodes["link"].machine
    for player in ("p2", "p1", "p1"):
        link.receive(world.now_s, player, Measure(1, 0, b"\x01"))
    [(receiver, answer)] = link.outbox
    assert (receiver, type(answer)) == ("p1", Measured)
    assert [symbol // 2 for symbol in answer.symbols[:3]] == [1, 0, 0]


def test_every_frame_survives_the_wire():
    frames, world = delivered({"source": "hardy", "test_length": 10})
    world.run(10_000)
    kinds = (*Detectable.frames, Measure)
    own = [frame for *_, frame in frames if isinstance(frame, kinds)]
    assert {type(frame) for frame in own} == set(kinds)
    assert decoder_for(kinds).batch(encode(own), None) == own


def test_one_time_tags_and_a_lossy_network_work_with_it():
    options = {"source": "hardy", "test_length": 10, "auth": "one-time"}
    result = run(options, rounds=4, in_flight=2, network={"loss": 0.1})
    assert (result.verdict, result.rounds, result.failed_rounds) == ("agreed", 4, 0)
    assert all(result.authentication_key_bits.values())


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"order": "attack"}, 'order.*only the order "0" or "1"'),
        ({"order": b"\x01"}, 'only the order "0" or "1"'),
        ({"order_bits": 1}, "order_bits.*only the order"),
        ({"players": 4}, "exactly 3 players"),
    ],
)
def test_what_it_cannot_do_is_refused(settings, words):
    with pytest.raises(qbanet.ScenarioError, match=words):
        run(**settings)


async def test_a_submitted_order_must_be_a_bit():
    async with qbanet.Network(engine="sim", protocol="detectable") as network:
        with pytest.raises(qbanet.ScenarioError, match='only the order "0" or "1"'):
            await network.submit("attack")
        assert [(await network.submit(bit)).order for bit in "01"] == [b"0", b"1"]


@pytest.mark.slow
def test_it_runs_as_processes_with_its_defaults_and_shows_both_rates(tmp_path):
    done = command("run", "--protocol=detectable", "--set=protocol.list_length=4000", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert 'decided "1"' in done.stdout
    assert "Failed      0" in done.stdout
    assert "Predicted   " in done.stdout


@pytest.mark.slow
def test_hardy_pairs_and_the_test_run_as_processes():
    options = {"source": "hardy", "test_length": 20, "list_length": 4000}
    result = run(options, "processes", rounds=12, in_flight=4, general="rotate", byzantine=FORGE)
    assert (result.verdict, result.rounds, result.failed_rounds) == ("agreed", 12, 0)


def test_players_import_no_numpy():
    code = "import sys, qba_protocols.detectable.attacks; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize(("setting", "found"), [("list_length=100", 0), ("leak=1", 1)])
def test_the_search_finds_a_leak_and_passes_over_chance(setting, found, tmp_path):
    options = "--protocol=detectable", f"--set=protocol.{setting}", "--trials=100", "--json"
    done = command("search", *options, cwd=tmp_path)
    assert (done.returncode, json.loads(done.stdout)["violations"]) == (found, found)
