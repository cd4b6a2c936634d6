"""The sustained rate, the bottleneck, latency and traffic."""

import pytest

import qbanet
from qba_physics.budget import link_budget
from qba_physics.parameters import Link
from support import command, slow

FAINT = {"kgp": "bb84", "extra_loss_db": 25}
FORGERS = {"count": 2, "attack": "forge"}


def run(**settings):
    return qbanet.run(engine="sim", **settings)


def test_one_round_on_a_full_pool_gives_the_rate_that_the_links_pay_for(tmp_path):
    result = run(link=FAINT)
    paid_per_s = link_budget(Link(**FAINT)).key_bits_per_s / max(result.key_bits.values())
    assert result.consensus_per_s > 100 * paid_per_s
    assert (result.sustained_per_s, result.limited_by) == (pytest.approx(paid_per_s), "key")
    (warning,) = result.warnings
    assert "too short" in warning

    done = command("run", "--engine=sim", "--set=link={kgp='bb84',extra_loss_db=25}", cwd=tmp_path)
    assert f"{paid_per_s:.3g} rounds a second of virtual time, sustained" in done.stdout
    assert warning in done.stderr


@pytest.mark.parametrize(
    ("settings", "limit"),
    [
        ({"link": FAINT, "traitors": FORGERS}, "key"),
        slow({"link": FAINT, "traitors": FORGERS, "network": {"latency_ms": 20}}, "latency"),
        slow({"link": FAINT, "protocol": "oral", "players": 4}, "key"),
        slow({"link": FAINT, "protocol": "recursive"}, "key"),
        slow({"link": FAINT, "protocol": {"auth": "one-time"}, "players": 3}, "key"),
        slow({"link": FAINT | {"transmitter": "shared"}, "protocol": {"auth": "one-time"}}, "key"),
        ({"link": FAINT, "traitors": {"attack": "silent"}, "in_flight": 3}, "deadlines"),
        ({"network": {"latency_ms": 5}, "in_flight": 16}, "latency"),
        ({"network": {"bandwidth_bits_per_s": 1e5, "latency_ms": 5}, "in_flight": 16}, "bandwidth"),
    ],
)
def test_a_short_run_foretells_the_rate_of_a_long_one_and_its_bottleneck(settings, limit):
    settings = {"players": 4 + (settings.get("traitors") is FORGERS)} | settings
    is_bursty = "protocol" in settings  # The keys of tags are fetched for many rounds at once.
    short, long = run(rounds=20, **settings), run(rounds=800 if is_bursty else 160, **settings)
    assert (short.limited_by, long.limited_by) == (limit, limit)
    assert short.sustained_per_s == pytest.approx(long.consensus_per_s, rel=0.12)
    assert sum(long.time_shares.values()) == pytest.approx(1, abs=1e-3)


def test_the_time_of_one_stalled_round_is_told_from_the_rest():
    silent = {"attack": "silent", "from_round": 2, "to_round": 2}
    result = run(rounds=20, network={"latency_ms": 1}, byzantine={"p3": silent})
    stalled_s, usual_s = result.latency_s["max"], result.latency_s["median"]
    assert usual_s == pytest.approx(5 * 3 * 0.001, rel=0.15)
    assert result.latency_s["p95"] < 2 * usual_s < stalled_s / 10
    assert result.limited_by == "deadlines"
    assert result.time_shares["exchange"] == pytest.approx(
        19 * usual_s / (19 * usual_s + stalled_s), rel=0.2
    )


def test_a_run_within_one_pass_has_no_sustained_rate(tmp_path):
    (tmp_path / "pass.csv").write_text("time_s,loss_db\n0,30\n100,30\n")
    result = run(rounds=2, link={"kgp": "bb84", "loss_file": tmp_path / "pass.csv"})
    assert result.sustained_per_s is None
    assert any("too short to have a sustained rate" in line for line in result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "limit"),
    [
        ({"rounds": 30}, "cpu"),
        ({"rounds": 2, "byzantine": {"p3": "silent"}}, "deadlines"),
        ({"rounds": 10, "link": {"kgp": "bb84", "extra_loss_db": 32}, "traitors": FORGERS}, "key"),
    ],
)
def test_the_bottleneck_of_processes(settings, limit):
    assert qbanet.run(**settings).limited_by == limit


def test_traitors_compete_for_a_downlink():
    def latency_s(key):
        byzantine = {"p5": {"attack": "garbage"}}
        result = run(network={"ca": {key: 1e5}}, byzantine=byzantine, protocol={"tolerate": 1})
        assert (result.verdict, result.invariants_broken) == ("agreed", [])
        return result.latency_s["max"] / run(network={"ca": {key: 1e5}}).latency_s["max"]

    assert latency_s("downlink_bits_per_s") > 2


def test_a_pair_has_no_downlink():
    with pytest.raises(qbanet.ScenarioError, match="belongs to one node"):
        run(network={"p1-p2": {"downlink_bits_per_s": 1e6}})


def test_a_result_shows_itself_as_a_table_of_text():
    shown = run(order="<b>")._repr_html_()
    assert "<table" in shown
    assert "sustained_per_s" in shown
    assert "&lt;b&gt;" in shown
    assert "<b>" not in shown
