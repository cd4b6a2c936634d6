"""The most rounds a second that key, latency and bandwidth would each allow an honest run."""

import math

from qba_core.plan import Plan
from qba_core.protocol import Request
from qbanet.scenario import Scenario
from qbanet.scenario.names import joins_hubs
from qbanet.verdict.hubs import longest_needed_s


def ceilings_per_s(
    scenario: Scenario, plan: Plan, least_round_s: dict[str, float], key_rates: dict[str, float]
) -> dict[str, float]:
    """Only those that set a limit."""
    costs = {link.name: link.bits_per_round for link in plan.links}
    key_s = _needed_s(scenario, costs, key_rates, shared=scenario.link.transmitter == "shared")
    round_s = {"key": key_s} | least_round_s
    return {limit: 1 / seconds for limit, seconds in round_s.items() if seconds > 0}


def paper_consensus_per_s(
    scenario: Scenario, request: Request, key_rates: dict[str, float]
) -> float | None:
    """None for unlimited key. The paper charges no key for tags, so links between CAs are idle."""
    key_rates = {name: rate for name, rate in key_rates.items() if not joins_hubs(name)}
    if min(key_rates.values(), default=math.inf) == math.inf:
        return None
    always_up = not any(scenario.link_of(name).has_passes for name in key_rates)
    shared = scenario.link.transmitter == "shared" and always_up
    bit_s = _needed_s(scenario, dict.fromkeys(key_rates, 1.0), key_rates, shared=shared)
    if not 0 < bit_s < math.inf:
        return None
    # A rate as it was given, if it is one link's, and not rounded twice.
    weakest = next((rate for rate in key_rates.values() if rate and 1 / rate == bit_s), 1 / bit_s)
    return scenario.plugin.paper_consensus_per_s(request, weakest)


def _needed_s(
    scenario: Scenario, bits: dict[str, float], key_rates: dict[str, float], *, shared: bool
) -> float:
    """A link that has no key costs the run its hub, or else rounds go on without its player."""
    dry_s = 0.0 if scenario.protocol.on_dry_link == "go-on" else math.inf
    times_s = {name: bits[name] / key_rates[name] if key_rates[name] else dry_s for name in bits}
    return longest_needed_s(times_s, scenario.plugin.spare_hubs(), shared=shared)
