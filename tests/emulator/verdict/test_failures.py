"""The verdict on a protocol that fails by chance."""

import pytest
from scipy.stats import binom, binomtest

import qbanet
from qba_protocols.detectable import Detectable
from qba_protocols.detectable.player import Party
from qbanet.verdict.failures import allowed_failures, interval


def forged(rounds, **options):
    """With the whole leak, every round fails."""
    protocol = {"name": "detectable", "leak": 1, **options}
    return qbanet.run(engine="sim", protocol=protocol, byzantine={"p2": "forge"}, rounds=rounds)


@pytest.mark.parametrize(
    ("rounds", "rate"), [(1, 0.015), (1, 1e-7), (20_000, 0.05), (9, 0), (9, 1)]
)
def test_chance_exceeds_the_allowed_count_once_in_a_million(rounds, rate):
    allowed = allowed_failures(rounds, rate)
    assert binom.sf(allowed, rounds, rate) <= 1e-6 < binom.sf(allowed - 1, rounds, rate)


@pytest.mark.parametrize(("failed", "rounds"), [(0, 1), (1, 1), (7, 200)])
def test_the_interval_is_the_exact_one(failed, rounds):
    assert interval(failed, rounds) == pytest.approx(binomtest(failed, rounds).proportion_ci())


@pytest.mark.parametrize(
    ("rounds", "length", "verdict"),
    [(1, 1000, "incomplete"), (2, 1000, "violated"), (1, 3000, "violated")],
)
def test_one_failed_round_is_a_violation_only_if_chance_cannot_explain_it(rounds, length, verdict):
    result = forged(rounds, list_length=length)
    assert (result.verdict, result.failed_rounds) == (verdict, rounds)
    assert bool(result.violations) == (verdict == "violated")


def test_noise_does_not_excuse_a_leak():
    assert forged(20, noise=0.001).verdict == "violated"


@pytest.mark.parametrize(
    ("rounds", "limit", "verdict"),
    [(200, {}, "violated"), (200, {"max_failure_rate": 1}, "agreed"), (1, {}, "incomplete")],
)
def test_past_the_limit_a_run_is_not_agreed_whatever_was_predicted(rounds, limit, verdict):
    protocol = {"name": "detectable", "noise": 0.01, **limit}
    result = qbanet.run(engine="sim", protocol=protocol, rounds=rounds)
    assert 0.9 * rounds < result.failed_rounds <= result.allowed_failed_rounds
    assert (result.verdict, result.cause) == (verdict, None if limit else "failure-rate")
    assert (
        ("max_failure_rate" in result.reason) == bool(result.violations) == (verdict == "violated")
    )


def test_a_rate_just_above_the_limit_may_be_chance_and_brings_a_warning():
    result = forged(100, list_length=280, leak=0, max_failure_rate=0.03)
    assert result.failure_rate_interval[0] < 0.03 < result.failure_rate
    assert result.verdict == "agreed"
    assert any("above protocol.max_failure_rate" in warning for warning in result.warnings)


def test_the_rate_is_among_the_rounds_that_decided():
    alarm = {"attack": "false-alarm", "from_round": 4}
    protocol = {"name": "detectable", "leak": 1, "test_length": 10}
    result = qbanet.run(
        engine="sim", protocol=protocol, byzantine={"p2": ["forge", alarm]}, rounds=40
    )
    assert (result.failed_rounds, result.aborted_rounds, result.failure_rate) == (3, 37, 1)


def test_a_one_sided_abort_is_a_failed_round():
    class Timid(Party):
        def decide(self, order):
            if (self.name, self.round) == ("p3", 2):
                self.abort("it lost its nerve")
            else:
                super().decide(order)

    class OneSided(Detectable):
        role = Timid

    protocol = {"name": OneSided, "list_length": 280}
    result = qbanet.run(engine="sim", protocol=protocol, byzantine={"p1": "split"}, rounds=4)
    assert (result.verdict, result.failed_rounds, result.aborted_rounds) == ("agreed", 1, 0)
    assert result.properties["unanimous_abort"].broken == 1
    assert result.outcomes[1].outcome.endswith("but p3 aborted")


def test_chance_explains_no_second_output():
    class Stutters(Party):
        def decide(self, order):
            for _ in range(1 + (self.round == 2)):
                super().decide(order)

    class Twice(Detectable):
        role = Stutters

    result = qbanet.run(engine="sim", protocol={"name": Twice, "list_length": 280}, rounds=50)
    assert result.failed_rounds <= result.allowed_failed_rounds
    assert (result.verdict, result.cause) == ("violated", "violation")


@pytest.mark.parametrize("trace_rounds", [0, 1000])
def test_the_papers_weak_failure_is_reported_beside_ours(trace_rounds):
    protocol = {"name": "detectable", "list_length": 280, "noise": 0.001}
    result = qbanet.run(engine="sim", protocol=protocol, rounds=600, trace_rounds=trace_rounds)
    assert result.predicted_weak_failure_rate == pytest.approx(0.183, abs=5e-4)
    assert result.weak_failure_rate == pytest.approx(0.183, abs=0.047)  # Three standard errors.
    assert result.failure_rate == pytest.approx(0.023, abs=0.018)


@pytest.mark.parametrize(("leak", "warned"), [(0, False), (0.03, True)])
def test_a_tolerated_count_that_is_well_above_the_prediction_is_warned_of(leak, warned):
    result = forged(100, list_length=280, leak=leak)
    assert (result.verdict, result.failed_rounds > 0) == ("agreed", True)
    assert any("failed than predicted" in warning for warning in result.warnings) == warned
    assert "by chance" not in result.reason  # The run cannot know that.
    assert f"agreed in {100 - result.failed_rounds}." in result.reason


def test_the_prediction_follows_the_traitors_place_in_each_round():
    protocol = {"name": "detectable", "list_length": 100}
    result = qbanet.run(
        engine="sim", protocol=protocol, byzantine={"p2": "silent"}, general="rotate", rounds=3
    )
    as_first, as_sender, as_second = 0.208381587, 0.364067304, 0.106606093
    assert result.predicted_failure_rate == pytest.approx((as_first + as_sender + as_second) / 3)
    assert result.prediction_is_bound
    assert any("fail by chance" in warning for warning in result.warnings)


def test_other_protocols_have_no_such_figures():
    result = qbanet.run(engine="sim", players=3)
    assert result.failed_rounds is result.predicted_failure_rate is result.entangled_states is None
