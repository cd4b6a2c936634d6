"""What several CAs add to the plan: their names, and the sizes of their quorums."""

from typing import Annotated

from msgspec import Meta

from qba_protocols.circular.plan import CA, CircularPlan

# Bounds what peers can make a CA keep for rounds that it has yet to open.
_EARLY_BYTES = 16 * 2**20


def ca_names(cas: int) -> tuple[str, ...]:
    return tuple(f"ca{number}" for number in range(1, cas + 1))


def link_name(player: str, ca: str) -> str:
    return f"{player}-{ca}"


class SeveralCasPlan(CircularPlan, frozen=True, kw_only=True):
    """The further parameters of the circular protocol with several CAs."""

    cas: Annotated[tuple[str, ...], Meta(description="With several CAs only: ca1 to caK.")]
    tolerate_cas: Annotated[int, Meta(description="With several CAs only: t.")]
    key_wait_s: Annotated[
        float, Meta(description="With several CAs only: how long a player waits for key.")
    ]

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
        """How far a quorum may run ahead of a slow CA. Any further, and that one is out of key."""
        paid_for = self.pool_pads // self.budget.honest_pads
        kept = _EARLY_BYTES // (self.players * self.max_frame_bytes)
        return self.in_flight + 1 + min(paid_for, kept)

    def most_frames(self, sender: str, receiver: str) -> int:
        budget, lieutenants = self.budget, self.players - 1
        if sender in self.cas and receiver in self.cas:
            # An echo and a ready for each slot, hop and relay; `able`, `open`, ticks and `close`.
            names = lieutenants * (1 + lieutenants + self.recovery_steps * (lieutenants - 1))
            return 2 * names + self.recovery_steps + 4
        if sender in self.cas or receiver in self.cas:
            # A CA may refuse a session and then certify it, and a player may object to a share.
            return budget.frames_with_ca + (budget.signed + budget.forwarded) // self.attempts
        return super().most_frames(sender, receiver)
