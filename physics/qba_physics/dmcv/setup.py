"""One DM-CV operating point."""

import math
from typing import Self

import msgspec

from qba_physics.parameters import Link


class Setup(msgspec.Struct, frozen=True, kw_only=True):
    """All that the key rate depends on. The vacuum's quadrature variance is 1/2."""

    heterodyne: bool
    transmittance: float
    """The channel's times the detector's."""
    excess_noise: float
    """All noise that is credited to the eavesdropper, referred to the channel's input."""
    amplitude: float
    states_on_axes: bool
    threshold: float
    phase_margin_rad: float
    reconciliation_efficiency: float
    cutoff: int

    @classmethod
    def of(cls, link: Link, *, transmittance: float, excess_noise: float) -> Self:
        """Return a link's settings at a total transmittance and noise, modelled or estimated."""
        heterodyne = link.kgp == "dmcv-heterodyne"
        return cls(
            heterodyne=heterodyne,
            transmittance=transmittance,
            excess_noise=excess_noise,
            amplitude=link.amplitude,
            states_on_axes=link.constellation == "axes",
            threshold=link.heterodyne_threshold if heterodyne else link.homodyne_threshold,
            phase_margin_rad=math.radians(link.phase_margin_deg),
            reconciliation_efficiency=link.reconciliation_efficiency,
            cutoff=link.cutoff,
        )

    @property
    def symbols(self) -> int:
        """How many values the receiver's key symbol takes."""
        return 4 if self.heterodyne else 2

    @property
    def received_amplitude(self) -> float:
        return math.sqrt(self.transmittance) * self.amplitude

    @property
    def noise_photons(self) -> float:
        """The mean photon number that noise adds at the receiver."""
        return self.transmittance * self.excess_noise / 2


def total_excess_noise(link: Link, transmittance: float) -> float:
    """Return the channel's excess noise plus an untrusted detector's, both at the input."""
    if link.detector == "ideal":
        return link.excess_noise
    usual = 0.02 if link.kgp == "dmcv-heterodyne" else 0.01
    noise = usual if link.detector_noise is None else link.detector_noise
    return link.excess_noise + noise / transmittance
