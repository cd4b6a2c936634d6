import math
from itertools import pairwise

import pytest

from physics.references import each_case
from qba_physics.channel import Coupling, aperture_coupling, downlink
from qba_physics.dmcv.rate import key_rate
from qba_physics.dmcv.setup import Setup
from qba_physics.parameters import Link


def mean_amplitude(path):
    """The root of the coupling has the coupling's own form."""
    peak, shape = path.coupling.peak * path.extinction_transmittance, path.coupling.shape
    root = Coupling(peak=peak**0.5, shape=shape, scale_m=path.coupling.scale_m * 2 ** (1 / shape))
    return root.mean(path.jitter_m)


def exact_transmittance(path, aperture_m):
    """A Gaussian beam with a Gaussian offset is, on average, a wider Gaussian beam."""
    mean_beam_m = math.hypot(path.beam_radius_m, 2 * path.jitter_m)
    return path.extinction_transmittance * aperture_coupling(aperture_m, mean_beam_m).peak


@each_case("link")
def test_downlink_meets_the_reference(case):
    given = case.inputs
    path = downlink(
        Link(
            wavelength_nm=given["wl"] * 1e9,
            beam_waist_m=given["W0"],
            aperture_radius_m=given["a"],
            altitude_km=given["h_km"],
            zenith_deg=given["zenith_deg"],
        )
    )
    found = {
        "L": path.slant_range_km * 1e3,
        "eta_ext": path.extinction_transmittance,
        "r_s": path.coherence_length_m,
        "W_diff": path.diffraction_radius_m,
        "W": path.beam_radius_m,
        "sigma_r": path.jitter_m,
        "eta0": path.coupling.peak,
        "lam": path.coupling.shape,
        "R": path.coupling.scale_m,
        "eta_mean": path.transmittance,
        "mean_sqrt_eta": mean_amplitude(path),
        "eta_mean_exact": exact_transmittance(path, given["a"]),
    }
    assert found == pytest.approx({key: case.value[key] for key in found}, **case.tolerance)
    assert path.transmittance == pytest.approx(case.value["eta_mean_exact"], rel=0.01)


@each_case("coupling")
def test_coupling_meets_the_reference(case):
    coupling = aperture_coupling(case.inputs["a"], case.inputs["W"])
    expected = [case.value[key] for key in ("eta0", "lam", "R")]
    assert [coupling.peak, coupling.shape, coupling.scale_m] == pytest.approx(expected, rel=1e-8)
    # The approximation is exact when the beam's centre is on the rim.
    at_rim = coupling.peak * math.exp(-((case.inputs["a"] / coupling.scale_m) ** coupling.shape))
    assert at_rim == pytest.approx(case.value["eta_exact_at_r_eq_a"], rel=1e-8)


def test_pooling_faded_data_would_cost_what_the_manual_says():
    link = Link(kgp="dmcv-heterodyne", cutoff=8)
    path = downlink(link)
    steady = mean_amplitude(path) ** 2
    photons = link.amplitude**2 * (path.transmittance - steady)
    noise = (link.excess_noise * path.transmittance + 2 * photons) / steady
    pooled = key_rate(Setup.of(link, transmittance=steady, excess_noise=noise))
    assert pooled.bits_per_pulse == pytest.approx(0.013, abs=0.0005)


@pytest.mark.parametrize("aperture_m", [1e-9, 1e-4, 0.0158, 0.0159, 0.03])
def test_a_small_aperture_samples_the_gaussian_beam(aperture_m):
    coupling = aperture_coupling(aperture_m, 1.0)
    assert coupling.shape == pytest.approx(2, rel=1e-6)
    assert coupling.scale_m == pytest.approx(math.sqrt((1 + aperture_m**2) / 2), rel=1e-6)


@pytest.mark.parametrize("jitter_m", [0, 1e-6, 0.3, 1, 1e3, 1e7])
def test_mean_coupling_has_its_closed_forms(jitter_m):
    gaussian = Coupling(peak=0.5, shape=2, scale_m=1).mean(jitter_m)
    assert gaussian == pytest.approx(0.5 / (1 + 2 * jitter_m**2), rel=1e-8, abs=0)
    hard_edge = Coupling(peak=1, shape=1e6, scale_m=1).mean(jitter_m)
    inside = -math.expm1(-0.5 / jitter_m**2) if jitter_m else 1
    assert hard_edge == pytest.approx(inside, rel=1e-5, abs=0)


@pytest.mark.parametrize(
    ("key", "worsening"),
    [
        ("zenith_deg", [0, 45, 80, 89, 89.999999]),
        ("altitude_km", [1e-6, 1, 200, 36_000, 1e6]),
        ("pointing_error_urad", [0, 1, 1e5]),
        ("beam_wander_m", [0, 1, 1e4]),
        ("extinction_per_m", [0, 1e-5, 1e-2]),
        ("extinction_height_m", [1, 6600, 1e5]),
        ("aperture_radius_m", [100, 1, 1e-6]),
        ("wind_speed_m_per_s", [300, 1000]),
        ("ground_cn2", [1e-8, 1e-6]),
    ],
)
def test_transmittance_falls_over_the_whole_range(key, worsening):
    found = [downlink(Link(**{key: value})).transmittance for value in worsening]
    assert all(1 >= better > worse > 0 for better, worse in pairwise(found))
