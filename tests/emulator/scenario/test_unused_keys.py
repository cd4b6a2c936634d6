"""Every key of the schema, in several kinds of scenario, either acts or says why it does not."""

import json
import re
from operator import attrgetter

import msgspec
import pytest
from msgspec import inspect
from typer.testing import CliRunner

from qbanet import RunError, ScenarioError, run
from qbanet.cli import app
from qbanet.planning.blueprint import build_blueprint
from qbanet.scenario import load, schema
from qbanet.scenario.coercion import fields_of
from qbanet.studies.rates.summary import summarise

MICIUS = """1 41731U 16051A   21117.42314584  .00000696  00000-0  30260-4 0  9998
2 41731  97.3499  30.8507 0012844 347.0485 124.2616 15.25507799261429
"""
TWIN = """1 41713U 16051A   21117.42314584  .00000696  00000-0  30260-4 0  9998
2 41713  97.3499  30.8507 0012844 347.0485 124.6216 15.25507799261429
"""
FILES = {
    "loss.csv": "time_s,loss_db,spare (dB)\n0,30,33\n100,31,34\n200,,\n400,32,35\n500,30,31\n",
    "late.csv": "time_s,loss_db,spare (dB)\n3000,30,33\n3200,31,34\n",
    "other.csv": "time_s,loss_db\n0,25\n100,26\n",
    "air.csv": "elevation_deg,transmittance\n10,0.5\n90,0.8\n",
    "twin.tle": TWIN,
    "order.txt": "a longer order than usual " * 99,
    "rule.py": "def first(orders, default):\n    return default\n",
}
SOURCE = {"kgp": "bb84", "intensities": [0.5, 0.1, 0], "probabilities": [0.7, 0.2, 0.1]}
SOURCE |= {"basis_x": 0.8}
DMCV = {"transmittance": 0.6, "cutoff": 3, "amplitude": 0.6}
XINGLONG = {"latitude_deg": 40.4, "longitude_deg": 117.6, "tle": MICIUS + TWIN, "satellite": 41731}
XINGLONG |= {"start_utc": "2021-04-27T16:30:00Z", "window_s": 3600, "extra_loss_db": 20}
LATE = {"p2": {"loss_file": "late.csv", "extra_loss_db": 0}}  # The others wait for it.
LINKS = {
    "ideal": {},
    "bb84": SOURCE | {"zenith_deg": 30},
    "fixed loss": SOURCE | {"transmittance": 0.1},
    "homodyne": DMCV | {"kgp": "dmcv-homodyne"},
    "heterodyne": DMCV | {"kgp": "dmcv-heterodyne", "detector": "untrusted"},
    "loss file": SOURCE | {"loss_file": "loss.csv"} | LATE,
    "orbit": SOURCE | XINGLONG | LATE,
}
SLOW = {"homodyne", "heterodyne", "loss file", "orbit"}

# Values to try where a key's type suggests none, or none that is far enough from the default.
SAMPLES = {
    "general": ["rotate"],
    "order": [FILES["order.txt"]],
    "order_file": ["order.txt"],
    "order_bits": [10**6],
    "protocol.epsilon": [1e-20],
    "protocol.signature_bits": [100],
    "protocol.decision": ["rule.py:first"],
    "protocol.max_order_bytes": [10**6],
    "link.kgp": ["bb84", "ideal", "dmcv-heterodyne"],
    "link.pool_bits": [10**5],
    "link.intensities": [[0.6, 0.1, 0]],
    "link.probabilities": [[0.6, 0.3, 0.1]],
    "link.block_pulses": [1e11],
    "link.transmittance_by_elevation": [[[10, 0.5], [90, 0.8]]],
    "link.atmosphere_file": ["air.csv"],
    "link.tle": [TWIN],
    "link.tle_file": ["twin.tle"],
    "link.satellite": [41713],
    "link.loss_file": ["other.csv"],
    "link.loss_column": [3],
    "link.start_utc": ["2021-04-27T16:00:00Z"],
    "link.max_sun_elevation_deg": [-80],
    "link.cloud_cover": [1],
    "link.epsilon_correctness": [1e-90],
    "link.excess_noise": [0.02],
    "link.detector_noise": [0.005],
    "link.eavesdrop_fraction": [0.002],
    "link.eavesdrop_noise_photons": [1e-5],
    "faults": [[{"kind": "pause", "node": "p2"}]],
    "nodes": [{"p2": {"external": True}}],
    "byzantine": [{"p2": "silent"}],
    "traitors.attack": ["silent"],
    "traitors.count": [0],
    "count_traffic": [False],
    "expect": ["violated"],
}
LABELS = {"format", "description"}


def keys_of_the_schema():
    yield from fields_of(schema.Settings).items()
    for table, kind in {**schema.TABLES, "byzantine": None}.items():
        if table in SAMPLES:
            yield table, None
        else:
            yield from ((f"{table}.{name}", field) for name, field in fields_of(kind).items())


def values_of(kind, now):
    match kind:
        case inspect.Metadata():
            return values_of(kind.type, now)
        case inspect.UnionType():
            return values_of(kind.types[0], now)
        case inspect.LiteralType():
            return [value for value in kind.values if value != now][:1]
        case inspect.BoolType():
            return [not now]
        case inspect.StrType():
            return ["text"]
        case inspect.IntType():
            return [max(now or 0, kind.ge or 0) + 1, kind.ge or 0]
        case inspect.FloatType():
            return [0.9 * now, 0.001 * now] if now else [(kind.ge or 0) + 0.5]
    return []


def in_rates(scenario):
    found = summarise([scenario])[0].as_json()
    return found, found.pop("notes")


def in_run(scenario):
    found = msgspec.to_builtins(build_blueprint(scenario, "sim"))
    return found, found["setup"].pop("warnings")


def outcome(command, table, *overrides):
    """What the command makes of a scenario, and its warnings. A refusal is an outcome too."""
    try:
        return command(load(table, overrides))
    except (ScenarioError, RunError) as error:
        return str(error), []


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)


@pytest.mark.parametrize("command", [in_rates, in_run])
@pytest.mark.parametrize(
    "kind", [pytest.param(k, marks=[pytest.mark.slow] * (k in SLOW)) for k in LINKS]
)
@pytest.mark.slow
def test_every_key_acts_or_says_why_not(kind, command):
    table = {"players": 4, "link": LINKS[kind]}
    scenario, (before, _) = load(table), outcome(command, table)
    assert isinstance(before, dict), before
    wrong = {}
    for key, field in keys_of_the_schema():
        # With passes, rates always count the whole window.
        implied = key == "whole_window" and command is in_rates and scenario.link.has_passes
        if key in LABELS or implied:
            continue
        values = SAMPLES.get(key) or values_of(field.type, attrgetter(key)(scenario))
        assert values, f"Give {key} a value in SAMPLES."
        for value in values:
            after, warnings = outcome(command, table, (key, value))
            heads = [line.partition(" no effect")[0] for line in warnings if " no effect" in line]
            warned = any(key in re.split("[, ]+", head) for head in heads)
            if warned and after != before:
                wrong[key] = "acts, and is said not to"
            if warned or after != before:
                break
        else:
            wrong[key] = "is silently ignored"
    assert not wrong, "; ".join(f"{key} {fault}" for key, fault in wrong.items())


def warnings_of(**settings):
    return run(engine="sim", players=3, **settings).warnings


def test_a_run_warns_once_for_each_reason():
    link = SOURCE | {"transmittance": 0.1, "altitude_km": 600, "zenith_deg": 5, "excess_noise": 0}
    assert warnings_of(link=link) == [
        "link.altitude_km, link.zenith_deg have no effect: "
        "link.transmittance replaces the satellite channel.",
        'link.excess_noise has no effect: link.kgp is "bb84", and only DM-CV has such a setting.',
    ]


def test_a_key_that_one_link_uses_brings_no_warning():
    assert warnings_of(link={"altitude_km": 600, "p2": SOURCE}) == []
    (warning,) = warnings_of(link={"p2": SOURCE, "p3": {"altitude_km": 600}})
    assert warning.startswith("link.p3.altitude_km has no effect")
    (warning,) = warnings_of(link={"altitude_km": 600, "p2": SOURCE | {"altitude_km": 700}})
    assert warning.startswith("link.altitude_km has no effect")


def test_epsilon_is_not_used_beside_a_signature_length():
    (warning,) = warnings_of(protocol={"epsilon": 1e-20, "signature_bits": 64})
    assert warning.startswith("protocol.epsilon has no effect")


def rates(line):
    return json.loads(CliRunner().invoke(app, f"rates --json {line}".split()).stdout)


def test_rates_are_silent_on_keys_that_ask_for_what_they_do_anyway():
    assert not any("no effect" in note for note in rates("micius-day")["notes"])
    last = rates("--set expect=violated --set link.kgp=bb84")["notes"][-1]
    assert last.startswith("expect has no effect")


def test_a_sweep_of_a_key_that_does_nothing_says_so():
    found = rates("--set link.kgp=bb84 --set link.transmittance=0.1 --sweep link.altitude_km=1,2")
    assert any("link.altitude_km has no effect" in note for note in found["notes"])


def test_links_that_share_a_transmitter_each_wait_for_the_others():
    line = "--set link.kgp=bb84 --set players=3 --set link.p3.extra_loss_db=10"
    alone, shared = rates(line), rates(f"{line} --set link.transmitter=shared")
    seconds_per_bit = sum(1 / link["key_bits_per_s"] for link in alone["links"].values())
    assert shared["key_bits_per_s"] == pytest.approx(1 / seconds_per_bit)
    assert shared["weakest_link"] == "p3"
    link = {"kgp": "bb84", "transmitter": "shared", "p3": {"extra_loss_db": 10}}
    result = run(engine="sim", players=3, link=link)
    assert result.paper_consensus_per_s == pytest.approx(shared["consensus_per_s"])


def test_a_shared_transmitter_divides_the_steady_key_of_a_pass():
    line = "--set link.kgp=bb84 --set players=3 --set link.loss_file=loss.csv"
    line += " --set link.block_pulses=1e10"
    alone, shared = rates(line), rates(f"{line} --set link.transmitter=shared")
    assert shared["key_bits_per_s"] == pytest.approx(alone["key_bits_per_s"] / 3, rel=1e-4)


def test_both_commands_say_how_a_loss_file_was_read():
    reading = (
        "column 1 'time_s', read as seconds; the whole loss is column 2 'loss_db', read as dec"
    )
    for command in ("rates", "run --engine sim --out results"):
        line = f"{command} --set link.kgp=bb84 --set players=3 --set link.loss_file=loss.csv"
        assert reading in " ".join(CliRunner().invoke(app, line.split()).stdout.split())
