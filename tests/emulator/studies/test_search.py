"""The search finds what is there, and nothing in the default protocol."""

import json
import subprocess
import sys
import tomllib

import pytest
from typer.testing import CliRunner

import qbanet
from qba_protocols.circular.recovery import RecoveryRecords
from qbanet.cli import app
from qbanet.scenario import load
from qbanet.studies.search.hunt import adversary_of, hunt
from support import PATIENCE_S, ROOT, command


def search(trials=2000, workers=1, least_players=5, **settings):
    return hunt(load(settings), trials=trials, least_players=least_players, workers=workers)


def exhaust(**settings):
    return adversary_of(load(settings)).exhaust(workers=1, on_progress=lambda _: None)


def replayed(findings):
    return qbanet.run(tomllib.loads(findings.as_toml()), engine="sim")


def drop(patch, **rules):
    for name, check in rules.items():
        patch.setattr(RecoveryRecords, name, check)


@pytest.mark.slow
def test_it_finds_the_collision_and_writes_a_scenario_that_replays(tmp_path):
    done = command("search", "--set=protocol.ca_record=signature", "--json", cwd=tmp_path)
    found = json.loads(done.stdout)
    assert (done.returncode, found["violations"], found["verdict"]) == (1, 1, "violated")
    assert found["first_finding"] <= found["trials"] <= 2000
    replay = command("run", found["counterexample"], "--engine=sim", "--json", cwd=tmp_path)
    assert (replay.returncode, json.loads(replay.stdout)["reason"]) == (1, found["reason"])
    assert ["collide"] in json.loads(replay.stdout)["byzantine"].values()


@pytest.mark.parametrize("tolerate", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_it_finds_too_low_a_tolerate_and_shrinks_the_case(tolerate):
    findings = search(protocol={"tolerate": tolerate})
    table = tomllib.loads(findings.as_toml())
    assert qbanet.run(table, engine="sim").verdict == "violated"
    assert len(table["byzantine"]) > tolerate
    for traitor in table["byzantine"]:
        others = {name: attacks for name, attacks in table["byzantine"].items() if name != traitor}
        assert qbanet.run(table | {"byzantine": others}, engine="sim").verdict == "agreed"


@pytest.mark.slow
@pytest.mark.parametrize(
    "dropped",
    [
        {"is_first_order": lambda *_: True, "is_first_hop": lambda *_: True},
        {"check_gathered": lambda *_: None},
        {"may_relay": lambda *_: True},
    ],
    ids=["first valid only", "exact history", "one step to relay"],
)
def test_it_turns_a_rule_dropped_from_the_ca_into_a_violation(dropped, monkeypatch):
    with monkeypatch.context() as patch:
        drop(patch, **dropped)
        findings = search()
    assert findings.result.verdict == "violated"
    assert (replayed(findings).verdict, replayed(findings).invariants_broken) == ("agreed", [])


def test_a_broken_invariant_is_a_finding_though_the_decisions_agree(monkeypatch, tmp_path):
    # With three players, the only honest lieutenant decides before a traitor's second order.
    drop(monkeypatch, is_first_order=lambda *_: True)
    line = ["search", "--set=players=3", "--byzantine=p1=double-order", "--trials=5", "--json"]
    done = CliRunner().invoke(app, [*line, f"--out={tmp_path}"])
    found = json.loads(done.stdout)
    assert (done.exit_code, found["verdict"]) == (1, "agreed")
    assert any("since a slot has one order" in line for line in found["invariants_broken"])


@pytest.mark.slow
def test_the_default_protocol_survives_a_short_search(tmp_path):
    line = ["--set=players=7", "--min-players=3", "--trials=300", "--json"]
    done = command("search", *line, cwd=tmp_path)
    found = json.loads(done.stdout)
    assert (done.returncode, found["trials"], found["violations"]) == (0, 300, 0)
    assert found["recovered_trials"] > 100
    assert {"signature", "order", "history", "relay", "late"} <= set(found["refusals_by_check"])
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_findings_do_not_depend_on_the_number_of_cores():
    settings = {"trials": 110, "players": 3, "least_players": 3}  # Past the first steered batch.
    assert search(workers=1, **settings) == search(workers=2, **settings)


def test_the_exhaustive_search_says_how_many_states_it_saw():
    done = CliRunner().invoke(app, ["search", "--exhaustive", "--set=players=3", "--json"])
    found = json.loads(done.stdout)
    assert (done.exit_code, found["violations"], found["states"]) == (0, 0, 26)
    assert set(found["refusals_by_check"]) == {"signature", "order", "duplicate", "late"}


def test_the_exhaustive_search_finds_a_dropped_rule(monkeypatch):
    with monkeypatch.context() as patch:
        drop(patch, signature_is_valid=lambda *_: True)
        findings = exhaust(players=3)
        assert replayed(findings).verdict == findings.result.verdict == "violated"
    assert replayed(findings).verdict == "agreed"


@pytest.mark.slow
def test_the_exhaustive_search_finds_that_recovery_needs_every_step():
    assert replayed(exhaust(players=4, protocol={"tolerate": 1})).verdict == "violated"


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ("--set=players=6", "at most 5 players"),
        ("--set=rounds=2", "cannot use rounds"),
        ("--min-players=3", "leave out --min-players"),
    ],
)
def test_what_the_exhaustive_search_would_ignore_is_refused(option, cause):
    done = CliRunner().invoke(app, ["search", "--exhaustive", option])
    assert done.exit_code == 2
    assert cause in done.stderr


@pytest.mark.slow
def test_a_dozen_planted_faults_are_all_found():
    line = [sys.executable, ROOT / "scripts/plant_faults.py", "--quick", "--jobs=1"]
    done = subprocess.run(line, capture_output=True, text=True, timeout=2 * PATIENCE_S)
    assert (done.returncode, done.stdout.count("trial ")) == (0, 12), done.stdout + done.stderr


@pytest.mark.slow
def test_dropping_a_rule_for_several_cas_leads_to_a_violation():
    rules = ["own signature", "bring no readies", "one verdict", "certified late", "step before"]
    line = [sys.executable, ROOT / "scripts/plant_faults.py", "--jobs=1", *rules]
    done = subprocess.run(line, capture_output=True, text=True, timeout=4 * PATIENCE_S)
    assert (done.returncode, done.stdout.count(", IC")) == (0, 5), done.stdout + done.stderr
