"""What one round can cost a node at worst.

That is every session that the rules permit, at every attempt, in every step. Pads, tags, waiting
frames and deadlines all follow from these counts, so that none of them can be sized apart.
"""

from msgspec import Struct

from qba_protocols.circular.frames import Signed, Verify

# A forwarder serves the relays of this step and the next, and the last step's may still be queued.
LIVE_STEPS = 3


class Budget(Struct, frozen=True):
    players: int
    attempts: int
    recovery_steps: int

    @property
    def at_once(self) -> "Budget":
        """The part of a round that traitors can bring on within one step."""
        return Budget(self.players, self.attempts, min(self.recovery_steps, LIVE_STEPS))

    @property
    def relays_per_step(self) -> int:
        """The relays that one lieutenant may sign in one step, and those that it may forward."""
        return self.attempts * (self.players - 2)

    @property
    def signed(self) -> int:
        """Sessions that a lieutenant may sign. The general signs no more."""
        return self.attempts * (self.players - 1) + self.recovery_steps * self.relays_per_step

    @property
    def forwarded(self) -> int:
        """Sessions that it may forward: as many, and its order."""
        return self.signed + self.attempts

    @property
    def pads_per_frame(self) -> int:
        """The most that one frame makes a player spend. It acts only with so many at hand."""
        return self.players

    @property
    def pads(self) -> int:
        return self.signed + self.forwarded + self.pads_per_frame

    @property
    def honest_pads(self) -> int:
        """What a lieutenant spends when nobody cheats."""
        return 2 * self.players - 1

    @property
    def frames_with_ca(self) -> int:
        """Frames each way: one for each session, and those of the clock."""
        return self.signed + self.forwarded + self.recovery_steps + 3

    def frames_to_peer(self, *, successor: bool) -> int:
        """An order, relays and `help`; and to a successor in the ring, a hop of each gathering."""
        return self.attempts * (1 + self.recovery_steps + successor * (self.players - 1)) + 1


def size_bytes(frame: Signed | Verify) -> int:
    """A bound on the frame's encoded size, found without copying its orders."""
    package, session = frame.package, frame.session
    parts = (package.slots, package.order_signatures, package.hop_signatures, frame.signature)
    names = len(session.initiator) + len(session.signer) + len(session.forwarder)
    share = len(frame.share) if isinstance(frame, Verify) else 0
    orders = sum(map(len, package.orders)) + 5 * len(package.orders)
    return orders + sum(map(len, parts)) + 4 * names + share + 128
