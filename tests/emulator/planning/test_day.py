"""What a day of passes assumes about daylight, cloud and relays, and what it says of them."""

import json
import math

import pytest
from msgspec.structs import replace
from typer.testing import CliRunner

import qbanet
from qba_physics.channel import downlink, loss_db
from qbanet.cli import app
from qbanet.cli.watching import progress_of
from qbanet.engines.sim import create_world
from qbanet.planning.blueprint import build_blueprint
from qbanet.runner.director import Director
from qbanet.scenario import load


def rates(*settings):
    arguments = [part for setting in settings for part in ("--set", setting)]
    done = CliRunner().invoke(app, ["rates", "micius-day", *arguments, "--json"])
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


@pytest.mark.parametrize("name", ["micius-day", "micius-direct"])
@pytest.mark.parametrize(("range_km", "measured_db"), [(645, 29.8), (1200, 40.3)])
def test_the_bundled_links_lose_what_micius_did(name, range_km, measured_db):
    """Liao et al. (2017), as tabulated in Baidu's QCompute, from a height of 500 km."""
    cosine = (6871**2 - 6371**2 - range_km**2) / (2 * 6371 * range_km)
    link = replace(load(name).link, altitude_km=500, zenith_deg=math.degrees(math.acos(cosine)))
    found_db = loss_db(downlink(link).transmittance) + link.extra_loss_db
    assert found_db == pytest.approx(measured_db, abs=0.1)
    assert link.max_sun_elevation_deg < 0


@pytest.mark.slow
def test_the_share_of_daylight_key_is_what_a_night_link_gives_up():
    night, always = rates(), rates("link.max_sun_elevation_deg=90")
    night_bits, all_bits = (
        sum(each["key_bits"] for passes in found["window"]["passes"].values() for each in passes)
        for found in (night, always)
    )
    assert night["daylight_key_share"] == 0
    assert always["daylight_key_share"] == pytest.approx(1 - night_bits / all_bits)
    assert f"{1 - night_bits / all_bits:.0%} of the passes' key comes from" in always["notes"][0]
    assert night["relayed_rounds"] == night["agreements_in_window"] > 0


def test_only_the_rounds_after_a_pass_need_a_relay(tmp_path):
    (table := tmp_path / "pass.csv").write_text("0,25\n1,25")
    link = {"kgp": "bb84", "loss_file": str(table), "block_pulses": 1e9, "pool_bits": 10**7}
    # A round is three sessions of three trips, so the pass of 2 s has time for four of them.
    scenario = {"players": 3, "rounds": 10, "link": link, "network": {"latency_ms": 50}}
    result = qbanet.run(scenario, engine="sim")
    assert result.relayed_rounds == 6
    assert result.daylight_key_share is None
    assert "cannot tell day from night" in result.assumptions[0]
    assert result.assumptions[1].startswith("6 of 10 rounds need a relay")
    assert qbanet.run({"players": 3}, engine="sim").relayed_rounds is None


def test_each_station_has_its_own_clouds_by_the_seed(tmp_path):
    rows = "".join(f"{2 * n},10\n{2 * n + 1},NaN\n" for n in range(30))
    (table := tmp_path / "passes.csv").write_text(rows)
    link = {"kgp": "bb84", "loss_file": str(table), "block_pulses": 1e8, "cloud_cover": 0.5}

    def clear_s(seed):
        result = qbanet.run({"players": 3, "link": link, "seed": seed}, engine="sim")
        starts_s = [tuple(p.start_s for p in each.passes) for each in result.links.values()]
        assert f"Cloud takes {90 - sum(map(len, starts_s))} of" in " ".join(result.assumptions)
        return starts_s

    first = clear_s(1)
    assert first == clear_s(1)
    assert len({*first, *clear_s(2)}) == 6


def test_progress_through_a_whole_window_follows_the_clock(tmp_path):
    (table := tmp_path / "pass.csv").write_text("500,38\n550,38")
    link = {"kgp": "bb84", "loss_file": str(table), "window_s": 1000}
    director = Director(build_blueprint(load({"link": link, "whole_window": True}), "sim"))
    world = create_world(director)
    world.start()
    while world.now_s < 250:
        world.run(1)
    share, line = progress_of(director)
    assert share == pytest.approx(0.25, abs=0.01)
    assert line.startswith("0 rounds, 25% through the window; waiting for key")
