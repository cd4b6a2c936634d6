"""What several CAs add to the plan: their names, and the sizes of their quorums."""

from typing import Annotated, Literal

from msgspec import Meta

from qba_core.keys.supply import PAD_MULTIPLE
from qba_protocols.circular.plan import CA, CircularPlan

BEATS = 4  # To a phase. After each, a CA makes sure that enough others have kept up.


def ca_names(cas: int) -> tuple[str, ...]:
    return tuple(f"ca{number}" for number in range(1, cas + 1))


def link_name(player: str, ca: str) -> str:
    return f"{player}-{ca}"


def most_frames_between_cas(players: int, recovery_steps: int) -> int:
    """An echo and a ready for each slot, hop and relay of a round, and the frames of the clock."""
    lieutenants, phases = players - 1, 2 + recovery_steps
    names = lieutenants * (1 + lieutenants + recovery_steps * (lieutenants - 1))
    # Each phase has its beats, and ends in a tick or `close`. Then `able`, `open` and `settled`.
    return 2 * names + BEATS * phases + 3


class SeveralCasPlan(CircularPlan, frozen=True, kw_only=True):
    """The further parameters of the circular protocol with several CAs."""

    cas: Annotated[tuple[str, ...], Meta(description="With several CAs only: ca1 to caK.")]
    tolerate_cas: Annotated[int, Meta(description="With several CAs only: t.")]
    key_wait_s: Annotated[
        float, Meta(description="With several CAs only: how long a player waits for key.")
    ]

    early_rounds: Annotated[
        int,
        Meta(description="With several CAs only: rounds for which a slow CA has room, to spare."),
    ] = 0
    carry_round_s: Annotated[
        float,
        Meta(description="With several CAs only: the worst link's time for a round's frames."),
    ] = 0.0
    key_pace: Annotated[
        Literal["ideal", "slowest", "quorum"],
        Meta(description="With several CAs only: which links' key the rounds wait for."),
    ] = "quorum"

    @property
    def clock(self) -> str:
        """No node has this name. To a player, it is all of the CAs."""
        return CA

    @property
    def clocks(self) -> tuple[str, ...]:
        return self.cas

    @property
    def spare_clocks(self) -> int:
        return self.tolerate_cas

    @property
    def spare_hubs(self) -> int:
        return self.tolerate_cas if self.key_pace == "quorum" else 0

    @property
    def one_honest(self) -> int:
        """So many CAs include an honest one."""
        return self.tolerate_cas + 1

    @property
    def quorum(self) -> int:
        """So many include t + 1 honest ones, whose word reaches every honest CA."""
        return 2 * self.tolerate_cas + 1

    @property
    def echo_quorum(self) -> int:
        """Any two sets of so many share an honest CA."""
        return (len(self.cas) + self.tolerate_cas) // 2 + 1

    @property
    def lead_rounds(self) -> int:
        """How far a quorum may run ahead of a slow CA, which must have key and room for that."""
        # A CA asks for key once a quarter of its pool is spent, and gets it in whole blocks.
        held_pads = self.pool_pads - self.pool_pads // 4 - PAD_MULTIPLE
        return max(1, min(held_pads // self.reserve_pads, self.in_flight + 1 + self.early_rounds))

    @property
    def catch_up_s(self) -> float:
        """Three delays, by when every honest node has closed a round and told each CA so.

        Those frames may queue behind all the others of the lead, so it allows for them too.
        """
        return self.step_s / 4 + self.lead_rounds * self.carry_round_s

    @property
    def paced_per_s(self) -> float:
        return self.lead_rounds / self.catch_up_s

    def most_frames(self, sender: str, receiver: str) -> int:
        budget = self.budget
        if sender in self.cas and receiver in self.cas:
            return most_frames_between_cas(self.players, self.recovery_steps)
        if sender in self.cas or receiver in self.cas:
            # A CA may refuse a session and then certify it, and a player may object to a share.
            # It also says `finished`.
            return budget.frames_with_ca + (budget.signed + budget.forwarded) // self.attempts + 1
        return super().most_frames(sender, receiver)
