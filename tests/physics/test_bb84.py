import pytest
from msgspec.structs import astuple, replace
from scipy.optimize import differential_evolution

from physics.references import each_case
from qba_physics.bb84.bound import key_length, sampling_margin
from qba_physics.bb84.counts import Counts, Source, expected_counts
from qba_physics.bb84.optimise import best_source
from qba_physics.parameters import Link

SOURCE = Source(intensities=(0.5, 0.1, 0.0), probabilities=(0.7, 0.2, 0.1), basis_x=0.8)


def expected_block(link, source, efficiency):
    return key_length(link, source, expected_counts(link, source, efficiency))


def reference_block(given):
    link = Link(block_pulses=given["pulses"])
    source = Source(intensities=given["mu"], probabilities=given["p_mu"], basis_x=given["q_x"])
    counts = expected_counts(link, source, given["eta_det"] / 10 ** (given["channel_loss_dB"] / 10))
    return counts, key_length(link, source, counts)


@each_case("bb84-qkd", "bb84-gammaU")
def test_counts_and_decoy_estimates_meet_the_reference(case):
    counts, block = reference_block(case.inputs)
    for found, key in zip(astuple(counts), ("n_X", "m_X", "n_Z", "m_Z"), strict=True):
        assert found == pytest.approx(case.inputs[key], rel=1e-9)
    expected = [case.value[key] for key in ("s_X0", "s_X1", "s_Z1", "v_Z1")]
    assert astuple(block)[:4] == pytest.approx(expected, rel=1e-9)


@each_case("bb84-gammaU")
def test_key_length_meets_the_reference(case):
    _, block = reference_block(case.inputs)
    assert block.phase_error_rate == pytest.approx(case.value["phi"], rel=1e-9)
    assert block.bits == pytest.approx(case.value["l"], abs=1)


@each_case("bb84-qkd")
def test_gamma_u_gains_little_over_the_gamma_of_lim(case):
    _, block = reference_block(case.inputs)
    assert 1 < block.bits / case.value["l"] < 1.013


@each_case("gamma-U")
def test_sampling_margin_meets_the_reference(case):
    assert sampling_margin(*case.inputs.values()) == pytest.approx(case.value, rel=1e-9)


def test_a_block_without_detections_has_no_key():
    assert (
        key_length(
            Link(), SOURCE, Counts(**dict.fromkeys(Counts.__struct_fields__, (0, 0, 0)))
        ).bits
        < 0
    )


def test_a_block_without_errors_still_pays_for_sampling():
    block = expected_block(Link(misalignment_error=0, dark_count_probability=0), SOURCE, 0.1)
    assert block.bits > 0
    assert 0 < block.phase_error_rate < 1e-4


def test_errors_in_the_test_basis_alone_destroy_the_key():
    counts = expected_counts(Link(), SOURCE, 0.1)
    tapped = replace(counts, z_errors=tuple(count / 2 for count in counts.z_detections))
    assert key_length(Link(), SOURCE, tapped).bits < 0 < key_length(Link(), SOURCE, counts).bits


@pytest.mark.parametrize(
    ("pulses", "efficiency"), [(1e10, 0.5), (1e6, 0.5), (1e10, 5e-5), (1e15, 1e-6)]
)
def test_a_global_search_finds_no_better_source(pulses, efficiency):
    link = Link(block_pulses=pulses)

    def shortfall(settings):
        signal, decoy, first, second, basis = settings.tolist()
        source = Source(
            intensities=(signal, signal * decoy, 0),
            probabilities=(first, (1 - first) * second, (1 - first) * (1 - second)),
            basis_x=basis,
        )
        block = expected_block(link, source, efficiency)
        return -block.bits if block.bits > 0 else block.phase_error_rate

    rival = differential_evolution(shortfall, [(0.02, 0.99)] * 5, seed=1, maxiter=60, polish=False)
    found = expected_block(link, best_source(link, efficiency), efficiency).bits
    assert found >= -rival.fun * (1 - 1e-6) > 0


@pytest.mark.parametrize("key", Source.__struct_fields__)
def test_a_given_setting_is_kept_and_the_others_are_optimised(key):
    link = Link(**{key: getattr(SOURCE, key)})
    source = best_source(link, 0.1)
    assert getattr(source, key) == getattr(SOURCE, key)
    assert expected_block(link, source, 0.1).bits > expected_block(link, SOURCE, 0.1).bits
