"""How much secret key a block's counts prove: the bound of Lim et al. (2014)."""

import math

import msgspec

from qba_physics.bb84.counts import Counts, PerIntensity, Source
from qba_physics.entropy import binary_entropy
from qba_physics.parameters import Link


class KeyLength(msgspec.Struct, frozen=True, kw_only=True):
    """The bound on one block's key, with the estimates behind it."""

    x_vacuum_events: float
    x_single_photon_events: float
    z_single_photon_events: float
    z_single_photon_errors: float
    phase_error_rate: float
    error_correction_bits: float
    security_bits: float
    """The fixed cost of verifying the key and amplifying its privacy."""

    @property
    def single_photon_bits(self) -> float:
        """What the eavesdropper cannot know of the single-photon events."""
        return self.x_single_photon_events * (1 - binary_entropy(self.phase_error_rate))

    @property
    def bits(self) -> float:
        """The key's length. A block with no key has 0 or less."""
        spent = self.error_correction_bits + self.security_bits
        return self.x_vacuum_events + self.single_photon_bits - spent


def key_length(link: Link, source: Source, counts: Counts) -> KeyLength:
    """Bound the key in a block, from counts that are expected or observed."""
    decoys = _Decoys(source, link.epsilon_secrecy)
    x_vacuum, x_single = decoys.vacuum_and_single_photon_events(counts.x_detections)
    _, z_single = decoys.vacuum_and_single_photon_events(counts.z_detections)
    z_errors = decoys.single_photon_errors(counts.z_errors)

    phase_error = 0.5
    # The sampling term diverges at no errors, so at least one is assumed.
    if x_single >= 1 and z_single > 2 * (assumed_errors := max(z_errors, 1)):
        seen = assumed_errors / z_single
        margin = sampling_margin(z_single, x_single, seen, link.epsilon_secrecy / 22)
        phase_error = min(0.5, seen + margin)

    shannon_bits = sum(counts.x_detections) * binary_entropy(min(0.5, counts.error_rate))
    return KeyLength(
        x_vacuum_events=x_vacuum,
        x_single_photon_events=x_single,
        z_single_photon_events=z_single,
        z_single_photon_errors=z_errors,
        phase_error_rate=phase_error,
        error_correction_bits=link.error_correction_factor * shannon_bits,
        security_bits=math.log2(2 / link.epsilon_correctness)
        + 6 * math.log2(22 / link.epsilon_secrecy),
    )


def sampling_margin(tested: float, untested: float, error_rate: float, epsilon: float) -> float:
    """Return gamma^U (Yin et al. 2020): how far the untested error rate may exceed the tested."""
    total = tested + untested
    variance = error_rate * (1 - error_rate)
    inverse_size = total / (tested * untested)
    g = inverse_size * max(0.0, math.log(inverse_size / (2 * math.pi * variance * epsilon**2)))
    share = max(tested, untested) / total
    root = math.sqrt((share * g) ** 2 + 4 * variance * g)
    return ((1 - 2 * error_rate) * share * g + root) / (2 + 2 * share**2 * g)


class _Decoys:
    """Estimates by photon number, from counts by intensity."""

    def __init__(self, source: Source, epsilon_secrecy: float) -> None:
        self._intensities = source.intensities
        self._confidence = math.log(21 / epsilon_secrecy)
        pairs = list(zip(source.intensities, source.probabilities, strict=True))
        self._empty_by_intensity = [p * math.exp(-mu) for mu, p in pairs]
        self._vacuum_share = sum(self._empty_by_intensity)
        self._single_share = sum(p * mu * math.exp(-mu) for mu, p in pairs)

    def vacuum_and_single_photon_events(self, detections: PerIntensity) -> tuple[float, float]:
        mu1, mu2, mu3 = self._intensities
        (_, high1), (low2, high2), (low3, high3) = self._intervals(detections)
        vacuum = max(0.0, (mu2 * low3 - mu3 * high2) / (mu2 - mu3))
        multiphoton = (mu2 - mu3) / mu1 * (mu2 + mu3) / mu1 * (high1 - vacuum)
        single = (low2 - high3 - multiphoton) / (mu2 - mu3) * mu1 / (mu1 - (mu2 + mu3))
        return self._vacuum_share * vacuum, max(0.0, self._single_share * single)

    def single_photon_errors(self, errors: PerIntensity) -> float:
        _, mu2, mu3 = self._intensities
        _, (_, high2), (low3, _) = self._intervals(errors)
        return max(0.0, self._single_share * (high2 - low3) / (mu2 - mu3))

    def _intervals(self, counts: PerIntensity) -> list[tuple[float, float]]:
        """Return Hoeffding's interval about each count, scaled by e^mu / p."""
        margin = math.sqrt(sum(counts) / 2 * self._confidence)
        return [
            ((count - margin) / empty, (count + margin) / empty)
            for count, empty in zip(counts, self._empty_by_intensity, strict=True)
        ]
