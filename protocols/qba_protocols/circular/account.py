"""The CA's end of one key link: its pool, and whether rounds should wait for it.

A player throws key away when it restarts, skips pads, or spends more than its rounds can cost.
Rounds wait for a link only as long as they would have if its player had kept that key.
"""

import sys

from qba_core.keys.pool import REFILLS, Pool
from qba_core.signing import Scheme
from qba_protocols.circular.plan import CircularPlan


class Account:
    def __init__(self, plan: CircularPlan, scheme: Scheme) -> None:
        self.pool = Pool(scheme)
        self.wanted_pads = 0
        self.tag_rounds = 0 if plan.auth == "one-time" else sys.maxsize
        self.tags_voided = False
        self._plan = plan
        self._cursor = self._spent = self._last_round = 0  # As of the last `settle`.
        # One of several CAs may see the key of so many rounds go before it has opened them.
        self._early_pads = plan.lead_rounds * plan.allowance_pads
        self._credit_pads = self._early_pads  # What the rounds so far may still cost.
        self._wasted_pads = 0  # How much fuller the pool would be without the waste.
        self._unreplaced_pads = 0
        self._refills = REFILLS

    @property
    def level_pads(self) -> int:
        return self.pool.end - self.pool.cursor

    @property
    def covered_rounds(self) -> int:
        return min(self.level_pads // self._plan.reserve_pads, self.tag_rounds)

    @property
    def is_short_by_waste(self) -> bool:
        if self.tags_voided:
            return True
        would_hold_pads = self.level_pads + self._wasted_pads
        return self._wasted_pads > 0 and would_hold_pads >= self._plan.reserve_pads

    def resume_at(self, pad: int) -> None:
        """The CA has restarted. The pads before that one are lost, but not by the player."""
        self._cursor = pad

    def sit_out(self) -> None:
        """A round goes on without the player, which would have spent key in it."""
        self._wasted_pads = max(0, self._wasted_pads - self._plan.budget.honest_pads)

    def settle(self, last_round: int) -> bool:
        """Account for what has left the pool. Return whether `wanted_pads` has risen."""
        plan, pool = self._plan, self.pool
        rounds, self._last_round = last_round - self._last_round, last_round
        # Frames of rounds that have just closed may still come, beside those of the open ones.
        most_credit_pads = 2 * plan.in_flight * plan.allowance_pads + self._early_pads
        self._credit_pads = min(self._credit_pads + rounds * plan.allowance_pads, most_credit_pads)
        fair_pads = min(pool.spent - self._spent, self._credit_pads)
        wasted_pads = pool.cursor - self._cursor - fair_pads
        self._cursor, self._spent = pool.cursor, pool.spent
        self._credit_pads -= fair_pads

        self._refills = min(self._refills + rounds, REFILLS)
        if wasted_pads or self._wasted_pads or self._unreplaced_pads:
            room_pads = plan.pool_pads - self.level_pads  # A full pool could have held no more.
            self._wasted_pads = max(0, min(self._wasted_pads + wasted_pads, room_pads))
            self._unreplaced_pads += wasted_pads
            if self._unreplaced_pads and self._refills:
                self._refills, self._unreplaced_pads = self._refills - 1, 0

        # In whole quarters of a pool, so that several CAs ask for the same key at the same point.
        gone_pads = pool.cursor - self._unreplaced_pads
        wanted_pads = gone_pads - gone_pads % (plan.pool_pads // 4) + plan.pool_pads
        if wanted_pads <= self.wanted_pads:
            return False
        self.wanted_pads = wanted_pads
        return True
