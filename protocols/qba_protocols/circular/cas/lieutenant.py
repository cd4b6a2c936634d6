"""A lieutenant that keeps the deadlines itself.

Corrupt CAs can complete a certificate at any later time, so no CA's refusal can stand for a
deadline. Its ticks differ from another honest player's by at most two delays, which a step covers.
"""

from qba_protocols.circular.events import Taken
from qba_protocols.circular.frames import Signed
from qba_protocols.circular.plan import ORDER_PHASE
from qba_protocols.circular.recovery import RecoveringLieutenant


class PunctualLieutenant(RecoveringLieutenant):
    taken: list[tuple[int, Taken]]

    def begin(self) -> None:
        super().begin()
        self.taken = []
        self._early: list[Signed] = []

    def accept(self, signed: Signed) -> None:
        session = signed.session
        if self.step > (ORDER_PHASE if session.phase == "order" else session.step):
            self.player.dropped["certified too late"] += 1
            # A traitor can make an honest peer late with a hop, or with an answer in step 1.
            if session.phase == "order" or session.step > 1:
                self.overdue([session.signer], "certificate")
        elif session.phase == "relay" and self.step < session.step:
            # The CAs will let us pass it on only in the step after the one that it names.
            self._early.append(signed)
        else:
            self.taken.append((self.step, (session.initiator, session.step, session.signer)))
            super().accept(signed)

    def advance(self, step: int) -> None:
        super().advance(step)
        early, self._early = self._early, []
        for signed in early:
            self.accept(signed)

    def end(self, *, late: bool) -> None:
        # The CAs close early once every gathering is complete. By then we have signed the last hop
        # of our successor's, so we hold every slot, even if our own package came too late.
        if not (self.decided or late) and None not in self.slots():
            self.output()
        super().end(late=late)
