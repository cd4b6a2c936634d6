import math
import subprocess
import sys

import msgspec
import pytest

from physics.references import each_case
from qba_core import paper
from qba_physics.budget import link_budget
from qba_physics.parameters import Link, ParameterError


def consensus_per_s(link, players, order_bits):
    bits = paper.least_signature_bits(
        players=players, faulty=players - 2, order_bits=int(order_bits), epsilon=1e-10
    )
    key_bits_per_s = link_budget(link).key_bits_per_s
    return paper.consensus_per_s(key_bits_per_s, players=players, signature_bits=bits)


@each_case("consensus-dmcv")
def test_dmcv_consensus_rate_meets_the_reference(case):
    _, _, detector, noise, *_ = case.id.split("-")
    link = Link(
        kgp=f"dmcv-{case.inputs['detection']}",
        altitude_km=case.inputs["h_km"],
        detector=detector,
        excess_noise=float(noise),
        cutoff=case.inputs["cutoff"],
    )
    for players, expected in case.value["CR_by_N"].items():
        assert consensus_per_s(link, int(players), 1e6) == pytest.approx(expected, **case.tolerance)


@each_case("consensus-bb84")
def test_bb84_consensus_rate_meets_the_reference(case):
    link = Link(kgp="bb84", altitude_km=case.inputs["h_km"])
    assert consensus_per_s(link, 7, 1e8) == pytest.approx(case.value["CR"], **case.tolerance)


def test_extra_loss_and_the_detector_multiply_a_given_transmittance():
    parts = link_budget(
        Link(
            kgp="dmcv-homodyne",
            excess_noise=0,
            transmittance=0.5,
            extra_loss_db=10,
            detector_efficiency=0.5,
            pulse_rate_hz=1e6,
        )
    )
    whole = link_budget(Link(kgp="dmcv-homodyne", excess_noise=0, transmittance=0.025))
    assert parts.transmittance == pytest.approx(0.05)
    assert parts.key_bits_per_s == pytest.approx(whole.key_bits_per_s / 1000)


def test_an_ideal_link_has_unlimited_key_at_any_loss():
    budget = link_budget(Link(extra_loss_db=1000))
    assert (budget.key_bits_per_s, budget.no_key_cause) == (math.inf, None)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"kgp": "bb84", "block_pulses": 1}, "raise block_pulses"),
        ({"kgp": "bb84", "extra_loss_db": 45}, "raise block_pulses"),
        ({"kgp": "bb84", "extra_loss_db": 80}, "dark counts"),
        ({"kgp": "bb84", "misalignment_error": 0.2}, "misalignment_error"),
        ({"kgp": "bb84", "intensities": (9, 4, 0)}, "given intensities"),
        ({"kgp": "bb84", "extra_loss_db": 400, "dark_count_probability": 0}, "too few photons"),
        ({"kgp": "bb84", "extinction_per_m": 1}, "no light"),
        ({"kgp": "dmcv-homodyne", "excess_noise": 0.2}, "excess noise of 0.2 "),
        ({"kgp": "dmcv-homodyne", "excess_noise": 100}, "excess noise of 100 "),
        ({"kgp": "dmcv-homodyne", "detector": "untrusted", "extra_loss_db": 40}, "detector adds"),
        ({"kgp": "dmcv-heterodyne", "reconciliation_efficiency": 0.1}, "even with no noise"),
        ({"kgp": "dmcv-heterodyne", "extra_loss_db": 200}, "too little"),
    ],
)
def test_a_link_without_key_says_why(keys, cause):
    budget = link_budget(Link(cutoff=5, **keys))
    assert budget.key_bits_per_s == budget.key_bits_per_pulse == 0
    assert cause in budget.no_key_cause


@pytest.mark.parametrize(
    "keys",
    [
        {"intensities": (0.1, 0.5, 0)},
        {"intensities": (0.5, 0.1, 0.1)},
        {"intensities": (0.5, 0.3, 0.2)},
        {"probabilities": (0.5, 0.5, 0.5)},
        {"constellation": "axes", "kgp": "dmcv-homodyne"},
    ],
)
def test_parameters_that_do_not_fit_together_are_refused_by_name(keys):
    with pytest.raises(ParameterError) as refusal:
        link_budget(Link(**keys))
    assert refusal.value.key == next(iter(keys))


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("zenith_deg", 90),
        ("altitude_km", -1),
        ("transmittance", 0),
        ("transmittance", 1.1),
        ("excess_noise", math.nan),
        ("block_pulses", math.inf),
        ("cutoff", 31),
    ],
)
def test_unphysical_values_are_out_of_bounds(key, value):
    with pytest.raises(msgspec.ValidationError, match=key):
        msgspec.convert({key: value}, Link)


def test_parameters_and_formulas_import_without_numpy():
    probe = "import sys, qba_physics.parameters, qba_core.paper; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", probe], check=False).returncode == 0
