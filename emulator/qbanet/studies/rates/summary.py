"""A scenario's rates by the paper's formulas, which only its weakest link sets."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

from msgspec.structs import replace

from qba_core import paper
from qba_nodes.registry import DEFAULT, family_of
from qba_physics.budget import Bb84Details, DmcvDetails, LinkBudget
from qba_physics.channel import loss_db
from qbanet.errors import ScenarioError
from qbanet.planning.plan import uneven_links
from qbanet.planning.remarks import caveats_of, reading_of
from qbanet.planning.timeshare import schedules_of
from qbanet.planning.unused import unused_in_rates
from qbanet.scenario import Scenario
from qbanet.scenario.names import joins_hubs
from qbanet.scenario.schema import KeyLinks
from qbanet.studies.rates.batch import link_budgets
from qbanet.studies.rates.passes import Window, window_of
from qbanet.verdict.hubs import by_hub

_STAND_IN_NOTE = (
    'The scenario has unlimited key (link.kgp = "ideal"), so these are the rates of BB84 on its '
    "channel. Set link.kgp to choose a protocol."
)
_SHARED_NOTE = "The links take turns on one transmitter, and each key rate is that link's share."
_CAS_NOTE = (
    "A round needs key from {} of the {} CAs, so the rates are those of the slowest of these. Each "
    "session has a signature for each of the CAs, and the failure bound counts them all."
)


@dataclass(frozen=True)
class Summary:
    scenario: Scenario
    budgets: dict[str, LinkBudget]
    """Of the players whose key is limited."""
    window: Window | None = None

    @property
    def weakest(self) -> str:
        """With several hubs, that of the slowest which cannot be spared."""
        rates = {
            p: (each.key_bits_per_s, each.key_bits_per_pulse) for p, each in self.budgets.items()
        }
        hubs = sorted(
            (min(own, key=own.__getitem__) for own in by_hub(rates)), key=rates.__getitem__
        )
        return hubs[self.scenario.plugin.spare_hubs()]

    @cached_property
    def notes(self) -> list[str]:
        scenario, links = self.scenario, _limited_links(self.scenario)
        spare = scenario.plugin.spare_hubs() if uneven_links(scenario) else 0
        stand_in = [_STAND_IN_NOTE] if scenario.link_of(self.weakest).kgp == "ideal" else []
        return [
            *(self.window.notes if self.window else stand_in),
            *([_SHARED_NOTE] if scenario.link.transmitter == "shared" else []),
            *([_CAS_NOTE.format(scenario.cas - spare, scenario.cas)] if scenario.cas > 1 else []),
            *([scenario.plugin.key_pace_in_words()] if uneven_links(scenario) else []),
            *filter(None, dict.fromkeys(map(reading_of, links.values()))),
            *caveats_of(links, self.budgets),
            *unused_in_rates(scenario, links),
        ]

    def totals(self) -> dict[str, Any]:
        """Return the figures that any protocol has, each a number or a text."""
        scenario, budget = self.scenario, self.budgets[self.weakest]
        players, order_bits = scenario.players, max(scenario.order_size_bits, 1)
        size = {"players": players, "faulty": scenario.tolerate, "order_bits": order_bits}
        size["cas"] = cas = scenario.cas
        bits = scenario.protocol.signature_bits or paper.least_signature_bits(
            **size, epsilon=scenario.protocol.epsilon
        )
        return {
            "weakest_link": self.weakest,
            **_link_totals(budget),
            "players": players,
            "tolerate": scenario.tolerate,
            "cas": cas,
            "order_bits": scenario.order_size_bits,
            "signature_bits": bits,
            "epsilon": min(1.0, paper.failure_bound(**size, signature_bits=bits)),
            "sessions_per_round": paper.circular_sessions(players),
            "quantum_channels": cas * paper.CIRCULAR.quantum_channels(players),
            # Each signature takes 3n bits from each of two links.
            "key_bits_per_round": cas * 6 * bits * paper.circular_sessions(players),
            "signatures_per_s": paper.signatures_per_s(budget.key_bits_per_s, bits),
            "consensus_per_s": paper.consensus_per_s(
                budget.key_bits_per_s, players=players, signature_bits=bits
            ),
            **(self.window.totals() if self.window else {}),
        }

    def as_json(self) -> dict[str, Any]:
        budget = self.budgets[self.weakest]
        return {
            "format": 1,
            **self.totals(),
            "steady_state": self.window is None,
            "channel": channel_details(budget),
            "key_generation": key_details(budget),
            "links": {player: _link_totals(each) for player, each in self.budgets.items()},
            **({"window": self.window.as_json()} if self.window else {}),
            "notes": self.notes,
        }


def summarise(scenarios: list[Scenario]) -> list[Summary]:
    for scenario in scenarios:
        if family_of(type(scenario.plugin)) != DEFAULT:
            raise ScenarioError(
                f"qbanet rates gives the paper's formulas, which are for {DEFAULT}. "
                f"Measure {scenario.protocol.name} with qbanet run --engine sim."
            )
    links = [_limited_links(scenario) for scenario in scenarios]
    budgets = link_budgets(link for each in links for link in each.values() if not link.has_passes)
    summaries = []
    for scenario, by_player in zip(scenarios, links, strict=True):
        window = window_of(scenario, by_player)
        own = {
            player: window.yielded[player].budget if window else budgets[link]
            for player, link in by_player.items()
        }
        if scenario.link.transmitter == "shared":
            each = (_shared_bits_per_s(hubs_own, window) for hubs_own in by_hub(own))
            shares = {name: share for hubs_shares in each for name, share in hubs_shares.items()}
            own = {p: replace(budget, key_bits_per_s=shares[p]) for p, budget in own.items()}
        summaries.append(Summary(scenario, own, window))
    return summaries


def _shared_bits_per_s(budgets: dict[str, LinkBudget], window: Window | None) -> dict[str, float]:
    """Links that are always up share so that all get the same key, which the formula assumes."""
    if window is None:
        alone = {player: budget.key_bits_per_s for player, budget in budgets.items()}
        s_per_bit = sum(1 / rate for rate in alone.values() if rate)
        return {player: 1 / s_per_bit if rate else 0.0 for player, rate in alone.items()}
    means = {}
    for player, schedule in schedules_of(window.yielded, split=True).items():
        spans = pairwise([*schedule, (window.length_s, 0.0)])
        bits = sum(rate * (to_s - from_s) for (from_s, rate), (to_s, _) in spans)
        means[player] = bits / window.length_s
    return means


def channel_details(budget: LinkBudget) -> dict[str, Any] | None:
    """Return the steps of the satellite channel, if the link uses it."""
    if (path := budget.downlink) is None:
        return None
    return {
        "slant_range_km": path.slant_range_km,
        "beam_radius_m": path.beam_radius_m,
        "jitter_m": path.jitter_m,
        "extinction_loss_db": _finite_db(path.extinction_transmittance),
        "aperture_loss_db": _finite_db(path.coupling.peak),
        "pointing_loss_db": _finite_db(path.coupling.mean(path.jitter_m) / path.coupling.peak),
    }


def key_details(budget: LinkBudget) -> dict[str, Any]:
    """Return the steps from the light that arrives to the key."""
    details: dict[str, Any] = {"detector_efficiency": budget.detector_efficiency}
    match budget.details:
        case Bb84Details(source=source, error_rate=error_rate, block=block):
            details |= {
                "intensities": list(source.intensities),
                "probabilities": list(source.probabilities),
                "basis_x": source.basis_x,
                "error_rate": error_rate,
                "phase_error_rate": block.phase_error_rate,
                "key_bits_per_block": max(0, math.floor(block.bits)),
            }
        case DmcvDetails(setup=setup, rate=rate):
            details |= {
                "total_excess_noise": setup.excess_noise,
                "cutoff": rate.cutoff,
                "pass_probability": rate.pass_probability,
                "secrecy_bits_per_pulse": rate.secrecy_bits_per_pulse,
                "solver_gap_bits_per_pulse": rate.gap_bits_per_pulse,
                "error_correction_bits_per_symbol": rate.error_correction_bits_per_symbol,
            }
    return details


def _limited_links(scenario: Scenario) -> dict[str, KeyLinks]:
    """Return the links that limit key. If none does, BB84 stands in, to give rates at all."""
    links = {
        player: scenario.link_of(player) for player in scenario.link_names if not joins_hubs(player)
    }
    limited = {p: link for p, link in links.items() if link.kgp != "ideal"}
    if limited and len(by_hub(limited)) <= scenario.plugin.spare_hubs():
        raise ScenarioError(
            "Key limits no rate here: rounds can do without the only CAs whose links are not "
            "ideal. Set link.kgp for all of them."
        )
    return limited or {player: replace(link, kgp="bb84") for player, link in links.items()}


def _link_totals(budget: LinkBudget) -> dict[str, Any]:
    return {
        "kgp": budget.kgp,
        "transmittance": budget.transmittance,
        "loss_db": _finite_db(budget.transmittance),
        "key_bits_per_pulse": budget.key_bits_per_pulse,
        "key_bits_per_s": budget.key_bits_per_s,
        "no_key_cause": budget.no_key_cause,
    }


def _finite_db(transmittance: float) -> float | None:
    return loss_db(transmittance) if transmittance > 0 else None
