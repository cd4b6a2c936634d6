"""Every parameter of one key link. Light to import: no numpy, no scipy."""

import math
from datetime import datetime
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from qba_physics.errors import ParameterError

__all__ = ["Kgp", "Link", "ParameterError"]

Kgp = Literal["ideal", "bb84", "dmcv-homodyne", "dmcv-heterodyne", "etsi014"]

CHANNEL_KEYS = ("tle", "tle_file", "loss_file", "transmittance")
"""Each replaces the satellite at a fixed height and angle, so a link has at most one."""

AIR_KEYS = (
    "extinction_per_m",
    "zenith_transmittance",
    "transmittance_by_elevation",
    "atmosphere_file",
)
"""Each replaces the default extinction, so a link has at most one."""

_RATE_BLOCK_PULSES = 1e10
SIGNAL_BLOCK_PULSES = {"bb84": 1e7, "dmcv-homodyne": 5e5, "dmcv-heterodyne": 5e5}

Intensity = Annotated[float, Meta(ge=0, le=10)]
Probability = Annotated[float, Meta(gt=0, lt=1)]
AirRow = tuple[Annotated[float, Meta(ge=0, le=90)], Annotated[float, Meta(gt=0, le=1)]]


def _key(description: str, **bounds: Any) -> Meta:
    return Meta(description=description, **bounds)


class Link(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A downlink from the satellite to one player, and the key generation protocol on it."""

    kgp: Annotated[
        Kgp, _key("The key generation protocol; `ideal` is unlimited key, `etsi014` key servers'.")
    ] = "ideal"
    pulse_rate_hz: Annotated[float, _key("Pulses sent each second.", gt=0, le=1e15)] = 1e9
    detector_efficiency: (
        Annotated[float, _key("By default 0.7 for BB84 and 1 for DM-CV.", gt=0, le=1)] | None
    ) = None

    # The channel
    altitude_km: Annotated[float, _key("The satellite's height.", gt=0, le=1e6)] = 500.0
    zenith_deg: Annotated[float, _key("The satellite's angle from overhead.", ge=0, lt=90)] = 0.0
    extra_loss_db: Annotated[
        float, _key("Loss on top of the channel, or of `transmittance`.", ge=0, le=1000)
    ] = 0.0
    transmittance: (
        Annotated[
            float,
            _key("Replaces the satellite channel. Excludes the detector's efficiency.", gt=0, le=1),
        ]
        | None
    ) = None
    wavelength_nm: Annotated[float, _key("The laser's wavelength.", ge=200, le=20_000)] = 1550.0
    beam_waist_m: Annotated[
        float, _key("The beam's radius as it leaves the satellite.", ge=1e-4, le=100)
    ] = 0.2
    aperture_radius_m: Annotated[
        float, _key("The radius of the receiving telescope.", ge=1e-6, le=100)
    ] = 0.75
    pointing_error_urad: Annotated[
        float, _key("The pointing error's standard deviation on each axis.", ge=0, le=1e5)
    ] = 1.0
    beam_wander_m: Annotated[
        float, _key("The standard deviation, on each axis, of turbulent wander.", ge=0, le=1e4)
    ] = 0.0
    extinction_per_m: (
        Annotated[
            float,
            _key(
                "Extinction at sea level. By default 4e-7 at 1550 nm, 5e-6 at 800 nm, "
                "and the power law through those two elsewhere.",
                ge=0,
                le=1,
            ),
        ]
        | None
    ) = None
    zenith_transmittance: (
        Annotated[float, _key("Or the share of light that crosses the air overhead.", gt=0, le=1)]
        | None
    ) = None
    transmittance_by_elevation: (
        Annotated[
            tuple[AirRow, ...],
            _key("Or that share at several angles, as rows of [elevation in degrees, share]."),
        ]
        | None
    ) = None
    atmosphere_file: Annotated[str, _key("Or a CSV of such rows.", min_length=1)] | None = None
    extinction_height_m: Annotated[
        float, _key("The height over which extinction falls by a factor of e.", ge=1, le=1e5)
    ] = 6600.0
    wind_speed_m_per_s: Annotated[
        float, _key("The high wind of the Hufnagel-Valley turbulence model.", ge=0, le=1000)
    ] = 21.0
    ground_cn2: Annotated[
        float, _key("The strength of turbulence at the ground, in m^(-2/3).", ge=0, le=1e-6)
    ] = 9.6e-14

    # BB84
    block_pulses: (
        Annotated[
            float,
            _key(
                "Pulses in one block: BB84's finite-key block, or any block at signal level. "
                "By default a BB84 pass is one block. Otherwise the default is 1e10, "
                "or at signal level 1e7 for BB84 and 5e5 for DM-CV.",
                ge=1,
                le=1e30,
            ),
        ]
        | None
    ) = None
    bound: Annotated[
        Literal["hoeffding", "chernoff"],
        _key("BB84: the tail bound on counts. Hoeffding's is the paper's; Chernoff's is tighter."),
    ] = "hoeffding"
    intensities: (
        Annotated[
            tuple[Intensity, Intensity, Intensity],
            _key(
                "BB84: mean photon numbers [mu1, mu2, mu3], with mu1 > mu2 + mu3 and mu2 > mu3. "
                "Optimised, with mu3 = 0, unless given."
            ),
        ]
        | None
    ) = None
    probabilities: (
        Annotated[
            tuple[Probability, Probability, Probability],
            _key("BB84: how often each intensity is sent; the sum is 1. Optimised unless given."),
        ]
        | None
    ) = None
    basis_x: (
        Annotated[
            float,
            _key(
                "BB84: how often each side picks the key basis. Optimised unless given.", gt=0, lt=1
            ),
        ]
        | None
    ) = None
    dark_count_probability: Annotated[
        float, _key("BB84: dark counts for each detector and pulse.", ge=0, lt=0.5)
    ] = 1e-8
    misalignment_error: Annotated[
        float, _key("BB84: the chance that a photon reaches the wrong detector.", ge=0, le=0.5)
    ] = 0.02
    error_correction_factor: Annotated[
        float, _key("BB84: bits that error correction reveals, over Shannon's least.", ge=1, le=10)
    ] = 1.1
    epsilon_secrecy: Annotated[
        float, _key("BB84: the secrecy parameter of one block.", ge=1e-100, lt=1)
    ] = 1e-10
    epsilon_correctness: Annotated[
        float, _key("BB84: the chance that a block's two keys differ.", ge=1e-100, lt=1)
    ] = 1e-15

    # DM-CV
    excess_noise: Annotated[
        float, _key("DM-CV: the channel's excess noise at its input, in shot noise.", ge=0, le=100)
    ] = 0.01
    detector: Annotated[
        Literal["ideal", "untrusted"],
        _key("DM-CV: an `untrusted` detector adds noise, which is credited to the eavesdropper."),
    ] = "ideal"
    detector_noise: (
        Annotated[
            float,
            _key(
                "DM-CV: an untrusted detector's noise, in shot noise. "
                "By default 0.01 for homodyne and 0.02 for heterodyne.",
                ge=0,
                le=100,
            ),
        ]
        | None
    ) = None
    cutoff: Annotated[int, _key("DM-CV: the highest photon number kept.", ge=1, le=30)] = 12
    amplitude: Annotated[
        float, _key("DM-CV: alpha, the amplitude of the four coherent states.", ge=0.05, le=3)
    ] = 0.72
    constellation: Annotated[
        Literal["diagonal", "axes"],
        _key("DM-CV: the states lie at pi/4 + k pi/2, as in the paper, or on the measured axes."),
    ] = "diagonal"
    homodyne_threshold: Annotated[
        float, _key("DM-CV: homodyne outcomes nearer to 0 than this are dropped.", ge=0, le=3)
    ] = 0.42
    heterodyne_threshold: Annotated[
        float, _key("DM-CV: heterodyne outcomes nearer to 0 than this are dropped.", ge=0, le=3)
    ] = 0.52
    phase_margin_deg: Annotated[
        float,
        _key("DM-CV: heterodyne outcomes this near to a quadrant's edge are dropped.", ge=0, le=40),
    ] = 0.0
    reconciliation_efficiency: Annotated[
        float, _key("DM-CV: beta, the share of the mutual information that is kept.", gt=0, le=1)
    ] = 0.95

    # Sampled signals, and an eavesdropper
    fidelity: Annotated[
        Literal["rate", "signal"],
        _key("`rate` hands out random bytes at the formula's rate; `signal` runs the protocol."),
    ] = "rate"
    test_fraction: Annotated[
        float, _key("DM-CV at signal level: the share of pulses spent on estimation.", gt=0, lt=1)
    ] = 0.25
    eavesdrop_fraction: Annotated[
        float, _key("The share of pulses that an eavesdropper intercepts and resends.", ge=0, le=1)
    ] = 0.0
    eavesdrop_noise_photons: Annotated[
        float, _key("Noise that she shines into the receiver, in photons a pulse.", ge=0, le=1)
    ] = 0.0

    # Satellite passes
    tle: Annotated[str, _key("The satellite's two-line elements or OMM, as text.")] | None = None
    tle_file: Annotated[str, _key("A file that holds them.", min_length=1)] | None = None
    satellite: (
        Annotated[str, _key("Which of its satellites: a name or a catalogue number.")] | int | None
    ) = None
    latitude_deg: Annotated[float, _key("The station, north.", ge=-90, le=90)] | None = None
    longitude_deg: Annotated[float, _key("The station, east.", ge=-180, le=360)] | None = None
    min_elevation_deg: Annotated[
        float, _key("The link works while the satellite is higher than this.", ge=0, lt=90)
    ] = 10.0
    max_sun_elevation_deg: (
        Annotated[
            float,
            _key("No key while the Sun is higher: 0 is sunset, -18 full night.", ge=-90, le=90),
        ]
        | None
    ) = None
    cloud_cover: Annotated[
        float, _key("The chance that cloud takes a pass, drawn from the seed.", ge=0, le=1)
    ] = 0.0
    start_utc: (
        Annotated[
            datetime,
            _key(
                "When the run starts. By default the elements' epoch, or a loss file's first row."
            ),
        ]
        | None
    ) = None
    window_s: Annotated[
        float, _key("For how long after the start passes are followed.", gt=0, le=31 * 86_400)
    ] = 86_400.0
    loss_file: (
        Annotated[str, _key("A CSV of loss against time, in place of the channel.", min_length=1)]
        | None
    ) = None
    loss_column: (
        Annotated[str, _key("Which of its columns is the loss: a name, or a number from 1.")]
        | int
        | None
    ) = None

    @property
    def has_passes(self) -> bool:
        """Whether the channel changes over time."""
        return (self.tle, self.tle_file, self.loss_file) != (None, None, None)

    @property
    def pulses_per_block(self) -> float:
        """`block_pulses`, or its default where a block is not a whole pass."""
        defaults = SIGNAL_BLOCK_PULSES if self.fidelity == "signal" else {}
        return self.block_pulses or defaults.get(self.kgp, _RATE_BLOCK_PULSES)

    def physical(self) -> "Link":
        """Without a subclass's own keys, which do not change the physics."""
        return Link(**{key: getattr(self, key) for key in Link.__struct_fields__})

    def check(self) -> None:
        """Raise ParameterError if parameters that are each in range do not fit together."""
        if self.intensities is not None:
            signal, decoy, weakest = self.intensities
            if not (signal > decoy + weakest and decoy > weakest):
                raise ParameterError(
                    "intensities",
                    f"{list(self.intensities)} is out of order: "
                    "[mu1, mu2, mu3] needs mu1 > mu2 + mu3 and mu2 > mu3",
                )
        if self.probabilities is not None and not math.isclose(
            total := sum(self.probabilities), 1, abs_tol=1e-6
        ):
            raise ParameterError("probabilities", f"they must sum to 1, not {total:.7g}")
        if self.kgp == "dmcv-homodyne" and self.constellation == "axes":
            raise ParameterError("constellation", "homodyne detection needs the diagonal states")
        self._check_air()
        self._check_signal_and_passes()

    def _check_air(self) -> None:
        given = [key for key in AIR_KEYS if getattr(self, key) is not None]
        if len(given) > 1:
            raise ParameterError(given[1], f"{given[0]} already describes the air")
        if self.transmittance_by_elevation is None:
            return
        key, rows = "transmittance_by_elevation", sorted(self.transmittance_by_elevation)
        if not rows:
            raise ParameterError(key, "it needs at least one row, as in [[10, 0.54], [90, 0.9]]")
        if len(dict(rows)) < len(rows):
            raise ParameterError(key, "it gives an elevation twice")
        if rows[0][1] > rows[-1][1]:
            raise ParameterError(
                key, "it is clearest near the horizon; give elevations, not angles from the zenith"
            )

    def _check_signal_and_passes(self) -> None:
        for key in ("fidelity", "eavesdrop_fraction", "eavesdrop_noise_photons", *CHANNEL_KEYS):
            if self.kgp == "etsi014" and getattr(self, key) not in ("rate", 0, None):
                raise ParameterError(key, "an etsi014 link is not simulated; give it to qbanet kme")
        for key in ("fidelity", "eavesdrop_fraction", "eavesdrop_noise_photons"):
            if self.kgp == "ideal" and getattr(self, key) not in ("rate", 0):
                raise ParameterError(key, "an ideal link sends no pulses; set kgp as well")
        channels = [key for key in CHANNEL_KEYS if getattr(self, key) is not None]
        if len(channels) > 1:
            raise ParameterError(channels[1], f"{channels[0]} already describes the channel")
        for key in ("latitude_deg", "longitude_deg"):
            if getattr(self, key) is not None and not channels:
                raise ParameterError(key, "a station needs a satellite; give tle or tle_file")
        if self.has_passes and self.kgp == "ideal":
            raise ParameterError(channels[0], "an ideal link has no channel; set kgp as well")
