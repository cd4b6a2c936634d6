"""Honest rounds with several CAs: what they cost, and what is refused before they start."""

import json
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import qbanet
from qba_core.wire import events
from qba_protocols.circular.cas.events import Certified
from qba_protocols.circular.events import Verified
from qbanet.cli import app
from qbanet.scenario import load
from qbanet.studies.rates.summary import summarise
from support import Simulation, plan_of, sha256, slow

BB84 = {"kgp": "bb84", "transmittance": 0.03, "pulse_rate_hz": 1e8}


@pytest.mark.parametrize("cas", [2, 4, 5, 7, slow(16)])
def test_an_honest_round_certifies_each_session_once_and_waits_for_no_timer(cas):
    simulation = Simulation(cas=cas, players=4, rounds=3, in_flight=2)
    result = simulation.finish()
    assert (result.verdict, result.warnings, result.dropped.keys() - {"closed round"}) == (
        "agreed",
        [],
        set(),
    )
    assert result.decisions == dict.fromkeys(["p2", "p3", "p4"], sha256("attack"))
    assert (result.signatures, result.refusals) == (3 * 12, 0)
    assert result.key_bits == {
        f"p{player}-ca{ca}": 3 * 3 * result.signature_bits * (3 if player == 1 else 7)
        for player in range(1, 5)
        for ca in range(1, cas + 1)
    }
    assert [event.round for event in simulation.of(events.Opened)] == [1, 2, 3]
    assert simulation.of(events.Ticked) == []
    assert simulation.events[-1].time_s < 0.01


def test_each_ca_votes_with_its_own_pads_and_all_certify_the_same():
    simulation = Simulation(cas=4, players=3, byzantine={"p3": "forge"})
    assert simulation.finish().refusals == 3
    votes = [event for event in simulation.events if type(event) is Verified]
    refusals = [(vote.node, vote.refused) for vote in votes if vote.refused]
    assert sorted(refusals) == sorted([(f"ca{n}", "signature") for n in range(1, 5)] * 3)
    pads = [
        (v.node, *end) for v in votes for end in zip((v.signer, v.forwarder), v.pads, strict=True)
    ]
    assert len(set(pads)) == len(pads)
    assert len({event.label for event in simulation.of(Certified)}) == 6


def test_the_bound_counts_every_signature():
    fixed = {"protocol": {"signature_bits": 64}}
    one, four = (qbanet.run(engine="sim", cas=cas, **fixed).epsilon for cas in (1, 4))
    signed = [plan_of(cas=cas, **fixed).max_signed_bytes for cas in (1, 4)]
    assert signed[1] >= signed[0] + 2 * 4 * 3 * 16  # Each slot has two more threes of signatures.
    assert four / one == pytest.approx(4 * (signed[1] + 1) / (signed[0] + 1))


def test_a_step_lasts_at_least_twelve_delays():
    assert plan_of(cas=4, network={"latency_ms": 10_000}).step_s > 120


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"cas": 17}, "cas: .*16"),
        ({"cas": 3, "protocol": {"tolerate_cas": 1}}, "takes cas = 4"),
        ({"protocol": {"tolerate_cas": 1}}, "takes cas = 4"),
        ({"cas": 4, "link": {"ca1-ca2": BB84}}, "set link.ca-ca"),
        ({"cas": 4, "link": {"ca-ca": BB84 | {"fidelity": "signal"}}}, "a steady key rate"),
        ({"cas": 4, "protocol": {"ca_record": "signature"}}, "needs a single CA"),
        ({"cas": 4, "protocol": "oral"}, "cas: oral"),
        ({"cas": 4, "link": {"kgp": "bb84", "ca_contact": "direct"}}, "needs cas = 1"),
        ({"cas": 4, "link": {"kgp": "etsi014"}}, "needs cas = 1"),
        ({"cas": 4, "link": {"p1-p2": BB84}}, "link.p1-p2: a key link joins"),
        ({"cas": 4, "link": {"ca5": BB84}}, "ca1 or ca2 or ca3 or ca4"),
        ({"cas": 4, "byzantine": {"ca": "silent"}}, "ca1 or ca2"),
        ({"cas": 4, "byzantine": {"ca1": "forge"}}, "attack by a player"),
        ({"byzantine": {"p2": "refuse-all"}}, "attack by the CA"),
        ({"byzantine": {"p2": "divide"}}, "needs cas = 2"),
        ({"protocol": "oral", "byzantine": {"clock": "silent"}}, "no player 'clock'"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(settings, words):
    with pytest.raises(qbanet.ScenarioError, match=words):
        qbanet.run(engine="sim", **settings)


def test_a_link_takes_its_cas_table_then_its_players_then_its_own():
    tables = {
        "ca2": {"extra_loss_db": 2, "altitude_km": 700},
        "p3": {"extra_loss_db": 3, "zenith_deg": 30},
        "P3-CA2": {"zenith_deg": 40},
    }
    scenario = load({"cas": 4, "link": {"kgp": "bb84", "altitude_km": 400, **tables}})
    links = {name: scenario.link_of(name) for name in ("p1-ca1", "p1-ca2", "p3-ca1", "p3-ca2")}
    assert [(k.extra_loss_db, k.altitude_km, k.zenith_deg) for k in links.values()] == [
        (0, 400, 0),
        (2, 700, 0),
        (3, 400, 30),
        (3, 700, 40),
    ]


@pytest.mark.slow
@pytest.mark.parametrize("slow_cas", [["ca4"], ["ca3", "ca4"]])
def test_the_rate_is_set_by_the_slowest_ca_that_cannot_be_spared(slow_cas):
    link = BB84 | {"pool_bits": 20_000} | {ca: {"pulse_rate_hz": 2e7} for ca in slow_cas}
    alone = [
        qbanet.run(engine="sim", cas=4, players=3, link=BB84 | {"pulse_rate_hz": hz})
        for hz in (1e8, 2e7)
    ]
    result = qbanet.run(engine="sim", cas=4, players=3, rounds=60, link=link)
    assert (result.verdict, result.recovered_rounds) == ("agreed", 0)
    assert result.ceilings_per_s["key"] == alone[len(slow_cas) - 1].ceilings_per_s["key"]
    assert result.consensus_per_s == pytest.approx(result.ceilings_per_s["key"], rel=0.25)
    assert result.sustained_per_s == pytest.approx(result.ceilings_per_s["key"], rel=0.02)
    assert ["ca4 lacked key" in warning for warning in result.warnings] == [True] * (
        2 - len(slow_cas)
    )


def test_a_run_with_one_ca_imports_none_of_this():
    code = (
        "import sys, qbanet; qbanet.run(engine='sim', byzantine={'p3': 'forge'});"
        "print([name for name in sys.modules if 'circular.cas' in name])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


def rates(*settings):
    done = CliRunner().invoke(app, ["rates", "--json", *(f"--set={each}" for each in settings)])
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


@pytest.mark.slow
def test_rates_count_the_key_of_every_ca_and_spare_the_slowest():
    one, four = rates(), rates("cas=4", "link.ca1.extra_loss_db=10", "link.ca3.extra_loss_db=5")
    # Four times the signatures, on packages that are up to four times as long.
    assert 2 <= four["signature_bits"] - one["signature_bits"] <= 4
    assert four["quantum_channels"] == 20
    assert four["key_bits_per_round"] == 4 * 20 * 6 * four["signature_bits"]
    assert four["weakest_link"] == "p1-ca3"


@pytest.mark.slow
def test_compare_measures_more_cas(tmp_path):
    line = ["compare", "--tolerate=1", "--set=cas=2", f"--out={tmp_path}", "--json"]
    rows = json.loads(CliRunner().invoke(app, line).stdout)["cas_rows"]
    assert [(row["cas"], row["tolerate_cas"], row["key_links"]) for row in rows] == [
        (1, 0, 3),
        (2, 0, 6),
        (4, 1, 12),
        (7, 2, 21),
    ]
    one = rows[0]
    for row in rows[1:]:  # Each link spends as much as before, but for a longer n.
        longer = row["key_bits"] / (row["cas"] * one["key_bits"])
        assert 1 < longer < 1.15
        assert row["rounds_per_s"] == pytest.approx(one["rounds_per_s"] / longer)


@pytest.mark.slow
def test_each_ca_has_a_shared_transmitter_of_its_own():
    link, protocol = BB84 | {"transmitter": "shared"}, {"signature_bits": 64}
    one, four = (
        qbanet.run(engine="sim", cas=cas, players=3, rounds=20, link=link, protocol=protocol)
        for cas in (1, 4)
    )
    assert four.ceilings_per_s["key"] == one.ceilings_per_s["key"]
    assert four.consensus_per_s == pytest.approx(one.consensus_per_s, rel=0.1)


def test_a_network_that_stays_up_outlasts_its_cas_one_by_one(qba_network):
    network = qba_network(cas=4, players=3, engine="sim", byzantine={"p3": "forge"})
    assert network.submit("advance").order == b"advance"
    network.inject("restart", "ca1")
    network.inject("kill", "ca2")
    assert network.submit("hold").order == b"hold"


@pytest.mark.slow
def test_with_an_orbit_each_the_cas_pay_for_the_rounds_that_rates_foretell(tmp_path):
    link = BB84 | {"window_s": 2000, "block_pulses": 1e9, "pool_bits": 60_000}
    del link["transmittance"]
    for number in range(1, 5):
        starts_s = (100 * number, 1000 + 100 * number)
        passes = "".join(f"{at_s},30\n{at_s + 20},30\n{at_s + 21},\n" for at_s in starts_s)
        (path := tmp_path / f"ca{number}.csv").write_text(f"time_s,loss_db\n{passes}")
        link[f"ca{number}"] = {"loss_file": str(path)}
    table = {"cas": 4, "players": 3, "whole_window": True, "link": link}
    simulation = Simulation(**table)
    result, (summary,) = simulation.finish(), summarise([load(table)])
    assert (result.verdict, result.recovered_rounds) == ("agreed", 0)
    assert result.agreements_in_window == pytest.approx(summary.window.agreements, abs=2)
    assert 300 < simulation.of(events.Opened)[0].time_s < 321  # During the third CA's first pass.


@pytest.mark.parametrize(("deadlines", "warned"), [({}, False), ({"step_s": 1.1}, True)])
def test_a_step_that_is_shorter_than_the_proofs_assume_brings_a_warning(deadlines, warned):
    network = {"latency_ms": 100}
    result = qbanet.run(engine="sim", cas=4, players=3, network=network, deadlines=deadlines)
    assert any("step_s is under 12 times" in warning for warning in result.warnings) == warned
