"""From a link's parameters to its key rate."""

import math
from functools import lru_cache

import msgspec
from msgspec.structs import replace

from qba_physics.bb84.bound import KeyLength, key_length
from qba_physics.bb84.counts import Source, expected_counts
from qba_physics.bb84.optimise import best_source
from qba_physics.channel import Downlink, downlink, loss_db
from qba_physics.dmcv.rate import KeyRate, key_rate
from qba_physics.dmcv.setup import Setup, total_excess_noise
from qba_physics.errors import ParameterError, SolverError
from qba_physics.parameters import Kgp, Link

__all__ = ["Bb84Details", "DmcvDetails", "LinkBudget", "SolverError", "link_budget"]

ENDLESS_BLOCK_PULSES = 1e30


class Bb84Details(msgspec.Struct, frozen=True, kw_only=True):
    source: Source
    error_rate: float
    block: KeyLength


class DmcvDetails(msgspec.Struct, frozen=True, kw_only=True):
    setup: Setup
    rate: KeyRate


class LinkBudget(msgspec.Struct, frozen=True, kw_only=True):
    """What a link loses and what key it yields. An ideal link's rates are infinite."""

    kgp: Kgp
    slant_range_km: float
    transmittance: float
    """With `extra_loss_db`, and without the detector's efficiency."""
    detector_efficiency: float
    key_bits_per_pulse: float
    key_bits_per_s: float
    no_key_cause: str | None
    """Why the rate is 0, if it is."""
    downlink: Downlink | None
    """None if the link's `transmittance` replaces the satellite channel."""
    details: Bb84Details | DmcvDetails | None


def link_budget(link: Link) -> LinkBudget:
    """Work out a link's key rate. Raise ParameterError or SolverError if there is no answer."""
    return _budget(link.physical())


def detector_efficiency_of(link: Link) -> float:
    return link.detector_efficiency or (0.7 if link.kgp == "bb84" else 1.0)


@lru_cache(maxsize=4096)
def _budget(link: Link) -> LinkBudget:
    link.check()
    if link.kgp == "etsi014":
        raise ParameterError("kgp", "no formula gives a key server's rate; a run measures it")
    path = downlink(link)
    transmittance = (link.transmittance or path.transmittance) * 10 ** (-link.extra_loss_db / 10)
    detector_efficiency = detector_efficiency_of(link)
    efficiency = transmittance * detector_efficiency

    details: Bb84Details | DmcvDetails | None = None
    if link.kgp == "ideal":
        bits_per_pulse, cause = math.inf, None
    elif efficiency < 1e-100:
        bits_per_pulse, cause = 0.0, "no light reaches the receiver"
    elif link.kgp == "bb84":
        details = _bb84(link, efficiency)
        bits_per_pulse = max(0, math.floor(details.block.bits)) / link.pulses_per_block
        cause = None if bits_per_pulse else _bb84_cause(link, efficiency)
    else:
        noise = total_excess_noise(link, efficiency)
        setup = Setup.of(link, transmittance=efficiency, excess_noise=noise)
        details = DmcvDetails(setup=setup, rate=key_rate(setup))
        bits_per_pulse = max(0.0, details.rate.bits_per_pulse)
        cause = None if bits_per_pulse else _dmcv_cause(link, setup)

    return LinkBudget(
        kgp=link.kgp,
        slant_range_km=path.slant_range_km,
        transmittance=transmittance,
        detector_efficiency=detector_efficiency,
        key_bits_per_pulse=bits_per_pulse,
        key_bits_per_s=bits_per_pulse * link.pulse_rate_hz,
        no_key_cause=cause and f"At {loss_db(transmittance):.1f} dB of loss, {cause}.",
        downlink=None if link.transmittance else path,
        details=details,
    )


def _bb84(link: Link, efficiency: float) -> Bb84Details:
    source = best_source(link, efficiency)
    counts = expected_counts(link, source, efficiency)
    block = key_length(link, source, counts)
    return Bb84Details(source=source, error_rate=counts.error_rate, block=block)


def _bb84_cause(link: Link, efficiency: float) -> str:
    """Find what is to blame, by lifting one limit after another."""

    def has_key(candidate: Link) -> bool:
        return _bb84(candidate, efficiency).block.bits >= 1

    free = replace(link, intensities=None, probabilities=None, basis_x=None)
    if free != link and has_key(free):
        return (
            "the given intensities, probabilities or basis_x yield no key; "
            "leave them out to have them optimised"
        )
    endless = replace(free, block_pulses=ENDLESS_BLOCK_PULSES)
    if has_key(endless):
        return (
            f"a block of {link.pulses_per_block:g} pulses has too few detections to prove any key "
            "secret; raise block_pulses"
        )
    if _bb84(replace(endless, dark_count_probability=0), 1.0).block.bits < 1:
        return (
            f"correcting a misalignment_error of {link.misalignment_error:g} reveals more than "
            "is secret"
        )
    if link.dark_count_probability == 0:
        return "too few photons arrive to fill a block of any length"
    return (
        f"dark counts (dark_count_probability {link.dark_count_probability:g}) cause too many "
        "errors for a block of any length"
    )


def _dmcv_cause(link: Link, setup: Setup) -> str:
    noiseless = key_rate(replace(setup, excess_noise=0))
    if abs(noiseless.bits_per_pulse) < 1e-9:
        return "any key is too little for the solver to certify"
    if noiseless.bits_per_pulse < 0:
        return (
            "error correction would reveal more than is secret even with no noise; "
            "change amplitude, the threshold or reconciliation_efficiency"
        )
    share = setup.excess_noise - link.excess_noise
    return (
        f"an excess noise of {setup.excess_noise:.3g}"
        + (f", of which the untrusted detector adds {share:.3g}," if share else "")
        + " leaves less secret than error correction reveals"
    )
