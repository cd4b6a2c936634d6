"""The sustained rate, the bottleneck, latency and traffic."""

import pytest

import qbanet
from qba_core.wire.codec import encode
from qba_physics.budget import link_budget
from qba_physics.parameters import Link
from support import Simulation, command, slow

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


def test_rounds_that_all_abort_sustain_a_rate_of_0():
    result = run(protocol="recursive", traitors={"attack": "silent"})
    assert (result.aborted_rounds, result.sustained_per_s) == (1, 0)


def test_the_vote_that_opens_a_round_under_several_cas_counts_against_the_rate():
    result = run(cas=4, players=3, rounds=20, link={"kgp": "bb84"}, network={"latency_ms": 3})
    assert result.sustained_per_s == pytest.approx(result.consensus_per_s, rel=0.02)
    assert (result.limited_by, list(result.time_shares)) == ("latency", ["exchange"])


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
        ({"rounds": 3, "network": {"latency_ms": 50}, "traitors": FORGERS}, "latency"),
        ({"rounds": 10, "link": {"kgp": "bb84", "extra_loss_db": 32}, "traitors": FORGERS}, "key"),
    ],
)
def test_the_bottleneck_of_processes(settings, limit):
    assert qbanet.run(**settings).limited_by == limit


@pytest.mark.parametrize("protocol", ["circular", "oral"])
def test_traffic_is_what_the_nodes_were_given(protocol):
    settings = {"players": 4, "rounds": 3, "protocol": protocol, "general": "rotate"}
    simulation, sizes = Simulation(**settings), {}
    simulation.world.on_delivery = lambda _, sender, receiver, frame: sizes.setdefault(
        (sender, receiver), []
    ).append(len(encode(frame)))
    simulation.finish()
    traffic = run(**settings).traffic
    assert traffic.keys() == {"p1", "p2", "p3", "p4"} | (
        {"ca"} if protocol == "circular" else set()
    )
    for node, found in traffic.items():
        sent = [size for peer in traffic for size in sizes.get((node, peer), ())]
        received = [size for peer in traffic for size in sizes.get((peer, node), ())]
        assert (found.sent_frames, found.sent_bytes) == (len(sent), sum(sent))
        assert (found.received_frames, found.received_bytes) == (len(received), sum(received))


@pytest.mark.parametrize(
    "settings", [{"network": {"duplication": 0.3}}, slow({"engine": "processes"})]
)
def test_real_channels_count_the_same_traffic(settings):
    expected = run(players=3, rounds=2).traffic
    found = qbanet.run(**{"engine": "sim"} | settings, players=3, rounds=2).traffic
    assert found["ca"] == expected["ca"]  # A player may stop before its last `close` has come.
    assert {node: (each.sent_frames, each.sent_bytes) for node, each in found.items()} == {
        node: (each.sent_frames, each.sent_bytes) for node, each in expected.items()
    }


@pytest.mark.parametrize("engine", ["sim", slow("processes")])
@pytest.mark.parametrize(("line", "way"), [("downlink", "received"), ("uplink", "sent")])
def test_all_of_a_nodes_peers_share_its_line(engine, line, way):
    node, bits_per_s = "ca" if line == "downlink" else "p2", 1e6
    network = {node: {f"{line}_bits_per_s": bits_per_s}}
    result = qbanet.run(engine=engine, rounds=8, in_flight=4, order_bits=40_000, network=network)
    least_s = 8 * getattr(result.traffic[node], f"{way}_bytes") / bits_per_s
    assert (result.verdict, result.limited_by, result.stalls) == ("agreed", "bandwidth", [])
    assert 8 / result.consensus_per_s > 0.97 * least_s
    assert engine != "sim" or 8 / result.consensus_per_s < 1.1 * least_s


def test_with_several_cas_every_node_reports_its_traffic():
    traffic = run(players=3, cas=4).traffic
    assert len(traffic) == 7
    assert sum(each.sent_bytes - each.received_bytes for each in traffic.values()) == 0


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
