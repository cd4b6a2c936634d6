import json
import subprocess
import sys
import time

import pytest
from msgspec.structs import replace

import qbanet
from qba_core.keys.supply import NoMoreKeyError
from qba_nodes.config import Sampling, Span
from qba_nodes.sampled import SampledSource
from qbanet.scenario import load

SMALL = {"kgp": "bb84", "fidelity": "signal", "transmittance": 0.9, "block_pulses": 1e6}


def command(*arguments, folder):
    line = [
        sys.executable,
        "-m",
        "qbanet",
        "run",
        *arguments,
        "--json",
        "--out",
        str(folder / "out"),
    ]
    return subprocess.run(line, capture_output=True, text=True, timeout=120, check=False)


def settings(**link):
    return [f"--set=link.{key}={value}" for key, value in link.items()]


@pytest.mark.parametrize("kgp", ["dmcv-homodyne", "dmcv-heterodyne"])
@pytest.mark.slow
def test_five_players_agree_on_distilled_dmcv_key(kgp):
    link = SMALL | {"kgp": kgp, "block_pulses": 6e4, "cutoff": 7, "pool_bits": 4500}
    protocol = {"attempts": 1, "on_stall": "abort"}  # So that one block fills a pool.
    result = qbanet.run({"link": link, "protocol": protocol}, engine="sim")
    assert (result.verdict, result.signatures, result.refusals) == ("agreed", 20, 0)
    for player, seen in result["links"].items():
        assert seen["key_bits"] >= result.key_bits[player] > 0
        assert 0.8 < seen["reconciliation_efficiency"] < 1
        assert 0 < seen["key_bits_per_pulse"] < seen["formula_bits_per_pulse"]


@pytest.mark.slow
def test_processes_agree_on_distilled_bb84_key(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    done = command(*settings(**SMALL | {"block_pulses": 3e6}, pool_bits=36_000), folder=tmp_path)
    result = json.loads(done.stdout)
    assert (done.returncode, result["signatures"], result["refusals"]) == (0, 20, 0)
    assert result == json.loads((tmp_path / "out/result.json").read_text())
    importing = {log.stem for log in tmp_path.rglob("*.log") if "numpy" in log.read_text()}
    assert importing == {"link"}
    assert list(result["links"]) == ["p1", "p2", "p3", "p4", "p5"]
    for seen in result["links"].values():
        assert seen["key_bits"] >= max(result["key_bits"].values())
        assert seen["error_rate"] == pytest.approx(0.02, abs=0.002)
        assert seen["epsilon"] == pytest.approx(seen["blocks"] * 1e-10, rel=1e-3)


def test_the_result_names_a_tapped_link():
    link = {"kgp": "bb84", "p3": SMALL | {"eavesdrop_fraction": 1}}
    result = qbanet.run({"link": link}, engine="sim")
    assert result.verdict == "incomplete"
    assert result.reason.startswith("p3's link has no key: 4 blocks in a row were aborted")
    assert (result.links["p3"].aborted_blocks, result.links["p3"].key_bits) == (4, 0)
    assert result.links["p3"].error_rate == pytest.approx(0.26, abs=0.01)
    assert (result.links["p2"].eavesdropped, result.links["p2"].blocks) == (False, None)


def test_the_formula_stops_a_tapped_link_at_once():
    link = {"kgp": "bb84", "p2": {"eavesdrop_fraction": 1}}
    with pytest.raises(qbanet.RunError, match=r"p2's link .* raises the error rate to 26\.0%"):
        qbanet.run({"link": link}, engine="sim")


@pytest.mark.parametrize(
    ("link", "message"),
    [
        (SMALL | {"block_pulses": 1e10}, "link.block_pulses: 1e\\+10 pulses are too many"),
        (SMALL | {"p2": {"block_pulses": 1e10}}, "link.p2.block_pulses: "),
        ({"fidelity": "signal"}, "link.fidelity: an ideal link sends no pulses"),
        ({"eavesdrop_fraction": 0.1}, "link.eavesdrop_fraction: an ideal link"),
    ],
)
def test_bad_input_names_its_key(link, message):
    with pytest.raises(qbanet.ScenarioError, match=message):
        qbanet.run({"link": link}, engine="sim")


def test_a_block_is_smaller_by_default_at_signal_level():
    overrides = {"p2": {"kgp": "dmcv-homodyne"}, "p3": {"fidelity": "rate"}}
    overrides["p4"] = {"block_pulses": 1e10}
    scenario = load({"link": {"kgp": "bb84", "fidelity": "signal", **overrides}})
    sizes = [scenario.link_of(f"p{number}").pulses_per_block for number in (1, 2, 3, 4)]
    assert sizes == [1e7, 5e5, 1e10, 1e10]


def test_a_source_hands_out_a_block_in_pieces_and_only_sends_while_the_link_is_up():
    # The block's millisecond is half of one span, on a shared transmitter, and some of the next.
    spans = [Span(100, 100.001, 0.5, 0.5), Span(200, 200.001, 0.5, 1.0)]
    sampling = Sampling(link=SMALL, spans=spans, in_background=False)
    source = SampledSource(sampling, 192, bytes)
    first = source.draw(0.0, most_pads=17)
    assert first.ready_s == pytest.approx(200.0005, abs=1e-9)
    assert (len(first.first_key), first.second_key) == (16 * 24, first.first_key)
    rest = source.draw(first.ready_s, most_pads=10**6)
    assert (rest.ready_s, rest.statistics) == (first.ready_s, None)
    assert 0 <= first.statistics["key_bits"] - 8 * len(first.first_key + rest.first_key) < 8 * 192
    assert not rest.first_key.startswith(first.first_key)
    with pytest.raises(NoMoreKeyError, match="its passes are over"):
        source.draw(300.0, most_pads=8)

    waiting = SampledSource(replace(sampling, in_background=True), 192, bytes)
    while not (block := waiting.draw(0.0, most_pads=17)).first_key:
        assert block.ready_s > 0
        time.sleep(0.01)
    assert block == first
