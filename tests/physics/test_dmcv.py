import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.special import factorial

from physics.references import each_case
from qba_physics.dmcv import rate, solver
from qba_physics.dmcv.objective import Objective, pack, transposed, unpack
from qba_physics.dmcv.problem import reduced_problem
from qba_physics.dmcv.rate import key_rate
from qba_physics.dmcv.receiver import outcome_probabilities, region_operators
from qba_physics.dmcv.setup import Setup
from qba_physics.errors import SolverError
from qba_physics.parameters import Link

both_detections = pytest.mark.parametrize("kgp", ["dmcv-homodyne", "dmcv-heterodyne"])


def point(kgp="dmcv-heterodyne", transmittance=0.5, noise=0.01, cutoff=6, **keys):
    link = Link(kgp=kgp, cutoff=cutoff, **keys)
    return Setup.of(link, transmittance=transmittance, excess_noise=noise)


def solved(given):
    return key_rate(
        point(
            f"dmcv-{given['detection']}",
            given["eta"],
            given["xi"],
            given["cutoff"] or 12,
            amplitude=given["alpha"],
            constellation="axes" if given["state_phases"] == "k*pi/2" else "diagonal",
            heterodyne_threshold=given.get("delta_a", 0),
        )
    )


@each_case("dmcv-qics", "dmcv-newton", "dmcv-lossonly", "dmcv-he")
def test_rate_meets_the_reference(case):
    result = solved(case.inputs)
    found = {
        "rate": result.bits_per_pulse,
        "D": result.secrecy_bits_per_pulse,
        "D_nats": result.secrecy_bits_per_pulse * math.log(2),
        "p_pass": result.pass_probability,
        "delta_ec": result.error_correction_bits_per_symbol,
    }
    assert {key: found[key] for key in case.value} == pytest.approx(case.value, **case.tolerance)
    assert result.gap_bits_per_pulse < 2e-9


@each_case("dmcv-qkd")
def test_rate_lies_between_the_bounds_of_another_solver(case):
    assert case.value["rate_lower"] < solved(case.inputs).bits_per_pulse < case.value["rate_upper"]


@both_detections
@pytest.mark.parametrize("transmittance", [1, 0.3, 1e-3])
@pytest.mark.slow
def test_rate_rises_to_that_of_pure_loss_as_noise_fades(kgp, transmittance):
    noises = [1.9, 1e-4, 1e-7, 1e-300, 0]
    rates = [key_rate(point(kgp, transmittance, noise)).bits_per_pulse for noise in noises]
    assert all(noisier < quieter for noisier, quieter in pairwise(rates))
    assert rates[0] < 0
    assert rates[-2] == pytest.approx(rates[-1], abs=3e-6)


def test_precision_follows_the_rate_down_to_70_db():
    result = key_rate(point(transmittance=1e-7))
    assert 0 < result.gap_bits_per_pulse < 1e-3 * result.bits_per_pulse


def test_a_cutoff_too_low_for_the_received_state_is_raised():
    result = key_rate(point(cutoff=1))
    assert result.cutoff == 3
    assert result == key_rate(point(cutoff=3))


def test_a_state_that_no_cutoff_holds_is_an_error():
    with pytest.raises(SolverError, match="lower the amplitude"):
        key_rate(point(transmittance=1, noise=1e-9, amplitude=3))


@both_detections
def test_operators_and_probabilities_describe_one_measurement(kgp):
    setup = point(kgp, noise=0, cutoff=30, phase_margin_deg=10, amplitude=1.5)
    photons = np.arange(31)
    for state, expected in enumerate(outcome_probabilities(setup)):
        amplitude = setup.received_amplitude * 1j**state
        ket = amplitude**photons / np.sqrt(factorial(photons) * np.exp(abs(amplitude) ** 2))
        found = [(ket.conj() @ region @ ket).real for region in region_operators(setup)]
        assert found == pytest.approx(expected, abs=1e-12)


@both_detections
def test_derivatives_match_finite_differences(kgp):
    problem = reduced_problem(point(kgp, cutoff=3))
    generator = np.random.default_rng(1)
    factor = generator.normal(size=(4, 4, 4)) / 8
    step = generator.normal(size=40) * 1e-4
    here = Objective(problem, factor)
    ahead, behind = (
        Objective(problem, factor @ np.linalg.cholesky(np.eye(4) + unpack(move, 4))).value
        for move in (step, -step)
    )
    slope = pack(transposed(factor) @ here.gradient() @ factor) @ step
    assert slope == pytest.approx((ahead - behind) / 2, rel=1e-5)
    assert step @ here.hessian() @ step == pytest.approx(ahead + behind - 2 * here.value, rel=1e-4)


@both_detections
@pytest.mark.parametrize("steps", [1, 8, 16])
def test_the_bound_holds_however_early_the_solver_stops(kgp, steps):
    problem = reduced_problem(point(kgp))
    start = solver.central_state(problem)
    converged = solver.minimise(problem, start, gap=1e-9)
    early = solver.minimise(problem, start, gap=1e-9, most_steps=steps)
    assert early.lower < converged.lower <= converged.upper < early.upper


@pytest.mark.parametrize("lower", [1.1, 0.9, -math.inf, math.nan])
def test_crossed_or_distant_bounds_are_refused(lower, monkeypatch):
    monkeypatch.setattr(rate, "minimise", lambda *_, **__: solver.Bounds(lower, upper=1.0))
    with pytest.raises(SolverError, match="did not converge"):
        key_rate(point(transmittance=0.123))
