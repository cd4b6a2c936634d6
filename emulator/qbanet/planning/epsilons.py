"""What a round may fail by beyond a forged signature: a forged tag, or a key that is not secret."""

import math

from qba_core.keys.tags import TAG_KEY_BYTES, TAGS_PER_PAD, forgery_bound
from qba_core.plan import KeyLink, Plan
from qba_nodes.config import Supply
from qbanet.planning.plan import most_tags_on, tags_per_round
from qbanet.scenario import Scenario
from qbanet.scenario.names import joins_hubs


def authentication_epsilon(plan: Plan, max_frame_bytes: int) -> float | None:
    """A union bound over every tag that a round can use. None if channels are computational."""
    if plan.auth != "one-time":
        return None
    return tags_per_round(plan) * forgery_bound(max_frame_bytes)


def kgp_epsilon(
    scenario: Scenario, plan: Plan, key_rates: dict[str, float], supply: Supply
) -> float | None:
    """The sum over every block that a round's key can come from.

    None if a link has no finite bound: DM-CV's rate is asymptotic, and a key server states none.
    """
    total = 0.0
    for name, planned in plan.links_by_name().items():
        link = scenario.link_of(name)
        if link.kgp == "bb84":
            if releases := supply.releases.get(name):
                blocks = len(releases)  # A pool that is nearly full takes a few pads from each.
            else:
                block_s = link.pulses_per_block / link.pulse_rate_hz
                block_bits = max(1.0, key_rates[name] * block_s)
                # The pads, and the tags of each stream, may each straddle the end of a block.
                runs = 1 + (2 * plan.players if plan.auth == "one-time" else 0)
                blocks = 2 * runs + math.ceil(_most_round_bits(plan, planned) / block_bits)
            total += blocks * (link.epsilon_secrecy + link.epsilon_correctness)
        elif link.kgp != "ideal":
            return None
    return total


def _most_round_bits(plan: Plan, link: KeyLink) -> int:
    """The most key that one round can take from a link."""
    pads = 0 if joins_hubs(link.name) else plan.reserve_pads
    tags = TAGS_PER_PAD * pads if plan.auth == "one-time" and plan.has_pools else 0
    if plan.clocks[1:]:
        tags = most_tags_on(plan, link)
    return pads * plan.pad_bits + 8 * TAG_KEY_BYTES * tags
