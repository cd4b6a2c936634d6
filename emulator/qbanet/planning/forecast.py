"""How many rounds links that come and go can pay for, with key treated as a fluid."""

import bisect
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import pairwise

from msgspec import Struct, field
from msgspec.structs import replace

from qba_core.keys.tags import TAG_KEY_BYTES, TAGS_PER_PAD
from qba_core.plan import KeyLink, Plan
from qba_nodes.config import Release
from qba_physics import spans
from qbanet.errors import BadKeyError, ScenarioError
from qbanet.planning.plan import most_tags_on
from qbanet.scenario.names import joins_hubs
from qbanet.scenario.schema import MAX_ROUNDS
from qbanet.verdict.hubs import by_hub, least_needed

Schedule = list[tuple[float, float]]

LONGEST_REAL_WAIT_S = 300.0
MOST_UNASKED_ROUNDS = 500_000


def rate_at(schedule: Schedule, time_s: float) -> float:
    return schedule[bisect.bisect_right(schedule, (time_s, math.inf)) - 1][1]


class Forecast(Struct, frozen=True):
    """What the limited links pay for, if a round takes no time and nobody cheats."""

    plan: Plan
    schedules: Mapping[str, Schedule]
    releases: Mapping[str, list[Release]]
    """These take the place of their schedules."""
    window_s: float
    pace: Schedule = field(default_factory=lambda: [(0.0, math.inf)])
    """From when, and the most rounds a second that contact with the satellite allows."""

    def rounds_over_time(self, *, bounded: bool = True) -> Iterator[tuple[float, float, float]]:
        """From when, until when, and the rounds so far."""
        plan, links = self.plan, self.plan.links_by_name()
        costs = {player: links[player].pads_per_round for player in self.schedules}
        costs = {player: pads for player, pads in costs.items() if pads}  # Some links lie idle.
        pad_bits = {player: links[player].bits_per_round / costs[player] for player in costs}
        levels = {player: -self._stocked_bits(links[player]) / pad_bits[player] for player in costs}
        waiting_bits = dict.fromkeys(links, 0.0)  # The most that may wait at the link.
        hubs, rounds = by_hub(costs), 0.0
        unlimited = MAX_ROUNDS if hubs else 0  # If all the hubs that lack key can be spared.
        for from_s, to_s, made_bits, more_waiting_bits in self._periods():
            for player, bits in made_bits.items():
                if player in costs:
                    levels[player] += bits / pad_bits[player]
            for player, bits in more_waiting_bits.items():
                waiting_bits[player] += bits
            # A round opens on a full reserve, and spends only its own cost.
            paid = (min((levels[p] - plan.reserve_pads) / own[p] + 1 for p in own) for own in hubs)
            more = max(0.0, least_needed(paid, plan.spare_hubs, default=unlimited))
            if (rounds_per_s := rate_at(self.pace, from_s)) < math.inf:
                more = min(more, rounds_per_s * (to_s - from_s))
            for player in costs:
                levels[player] -= more * costs[player]
                if plan.spare_hubs:  # A hub that is spared spends what it has.
                    levels[player] = max(levels[player], 0.0)
                if bounded:
                    most_pads = plan.pool_pads + waiting_bits[player] / pad_bits[player]
                    levels[player] = min(levels[player], most_pads)
            rounds += more
            yield from_s, to_s, rounds

    def most_rounds(self, *, bounded: bool = True) -> int:
        totals = (rounds for _, _, rounds in self.rounds_over_time(bounded=bounded))
        return math.floor(max(totals, default=0))

    def rounds_outside(self, view_s: spans.Spans) -> int:
        """How many of the rounds open at other times than these."""
        edges_s = {edge_s for span in view_s for edge_s in span} | dict(self.pace).keys()
        split = replace(self, pace=[(at_s, rate_at(self.pace, at_s)) for at_s in sorted(edges_s)])
        outside = before = 0
        for from_s, _, rounds in split.rounds_over_time():
            if not spans.holds(view_s, from_s):
                outside += math.floor(rounds) - before
            before = math.floor(rounds)
        return outside

    def first_key_s(self) -> float:
        """When the step or the block comes that pays for the first round; 0 if none does."""
        return next((from_s for from_s, _, rounds in self.rounds_over_time() if rounds >= 1), 0.0)

    def pool_warnings(self, wanted_rounds: int) -> list[str]:
        pooled = self.most_rounds()
        if pooled >= wanted_rounds or (most := self.most_rounds(bounded=False)) <= 1.01 * pooled:
            return []
        return [
            f"Full pools lose key: the passes pay for {pooled:,} rounds, and a larger "
            f"link.pool_bits would allow up to {most:,}."
        ]

    def check_whole_window(self) -> None:
        """Refuse to begin hours of rounds that nobody has asked for by number."""
        if (rounds := self.most_rounds()) > MOST_UNASKED_ROUNDS:
            raise BadKeyError(
                "whole_window",
                f"these passes pay for up to {rounds:,} rounds, which is too many to run one by "
                "one. qbanet rates counts them at once. To run them anyway, give rounds as a "
                "limit.",
            )

    def check_real_time(self, wanted_rounds: int, skipped_s: float, block_s: float) -> None:
        """Refuse a run in real time that would sit waiting for a pass, and not just for a block."""
        done, since_s = 0, skipped_s
        flows = (each for p, each in self.schedules.items() if p not in self.releases)
        last_s = max(each[-1][0] for each in (*flows, self.pace))  # Nothing new comes after this.
        last_s = max([last_s, *(each[-1].from_s for each in self.releases.values())])
        for from_s, to_s, rounds in self.rounds_over_time():
            if min(from_s, last_s) - since_s > LONGEST_REAL_WAIT_S + block_s:
                raise ScenarioError(
                    f"Round {done + 1:,} would wait for a pass for over {LONGEST_REAL_WAIT_S:.0f} "
                    "s of real time. Use --engine sim, ask for fewer rounds, or set "
                    "link.start_utc; qbanet rates lists the passes."
                )
            if rounds >= wanted_rounds:
                return
            if rounds >= done + 1:
                done, since_s = math.floor(rounds), to_s

    def _stocked_bits(self, link: KeyLink) -> float:
        """A round opens on one and a half reserves of tags. `reserve_pads` counts only a part."""
        plan = self.plan
        tags = most_tags_on(plan, link) if plan.has_pools else 0
        counted = tags if joins_hubs(link.name) else TAGS_PER_PAD * plan.reserve_pads
        return 8 * TAG_KEY_BYTES * max(0.0, 1.5 * tags - counted)

    def _periods(self) -> Iterator[tuple[float, float, dict[str, float], dict[str, float]]]:
        """From when, until when, the key made, and the change in what may wait at each link.

        Key flows between the times of the schedules. A block comes, and goes, in no time.
        """
        flows = {p: schedule for p, schedule in self.schedules.items() if p not in self.releases}
        changes: dict[float, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        made: dict[float, dict[str, float]] = defaultdict(dict)
        for player, releases in self.releases.items():
            for release in releases:
                made[release.from_s][player] = release.key_bits
                changes[release.from_s][player] += release.key_bits
                changes[release.to_s][player] -= release.key_bits
        times_s = {from_s for each in (*flows.values(), self.pace) for from_s, _ in each}
        times_s |= changes.keys()
        for from_s, to_s in pairwise(
            [*sorted(t for t in times_s if t < self.window_s), self.window_s]
        ):
            flowed = {p: rate_at(flow, from_s) * (to_s - from_s) for p, flow in flows.items()}
            yield from_s, to_s, flowed, {}
            if to_s in changes:
                yield to_s, to_s, made.get(to_s, {}), changes[to_s]
