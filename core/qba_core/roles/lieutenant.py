"""A lieutenant's part in one round.

Its order starts its own gathering. It adds that order to every other gathering that passes, and
decides as soon as its own comes back.

If gathering closes first, it asks the others for help. In step 1 of recovery each stalled or asked
lieutenant signs all the orders that it holds to every other; in each later step, those that it
first received in the step before. When the round closes it decides on the slots that it holds.
"""

from collections.abc import Collection
from typing import TYPE_CHECKING, Literal

from qba_core.plan import Ring
from qba_core.roles.duty import Duty
from qba_core.wire import events
from qba_core.wire.frames import Help, Signed
from qba_core.wire.package import EMPTY, Package, Session

if TYPE_CHECKING:
    from qba_core.roles.player import Player


class Lieutenant(Duty):
    def __init__(self, player: "Player", round: int, ring: Ring) -> None:
        super().__init__(player, round, ring)
        self.own: Signed | None = None
        self._compact = player.plan.packages == "compact"
        self._before_order: list[Signed] = []
        # Every package that reaches us ends at our predecessor, so the longest holds them all.
        self._longest = EMPTY
        self._relayed_to_us: dict[int, bytes] = {}
        self._fresh: set[int] = set()
        self._helpers: set[str] = set()
        self._decided = self._asked = self._offered = False

    def slots(self) -> list[bytes | None]:
        """The order that this lieutenant holds for each slot."""
        own_slot, entries = self.ring.slot[self.player.name], self._longest.entries()
        from_own = [*[None] * (self.ring.size - len(entries)), *entries]
        if self.own and from_own[0] is None:
            from_own[0] = self.own.package.orders[0]
        slots = from_own[-own_slot:] + from_own[:-own_slot]
        for slot, order in self._relayed_to_us.items():
            slots[slot] = order
        return slots

    def accept(self, signed: Signed) -> None:
        session = signed.session
        if session.phase == "gather":
            if len(self._longest.slots) < len(signed.package.slots) <= self.ring.size:
                self._longest = signed.package
            if session.initiator == self.player.name:
                self._decide(recovered=False)
            elif self.own:
                self._pass_on(self.own, session.initiator, signed.package, signed.signature)
            else:
                self._before_order.append(signed)
        elif session.phase == "relay":
            self._learn(signed)
        elif self.own is None:
            self.own = signed
            self._pass_on(signed, self.player.name, EMPTY, b"")
            for held in self._before_order:
                self._pass_on(signed, held.session.initiator, held.package, held.signature)

    def asked_by(self, peer: str) -> None:
        if peer in self.ring.slot:
            self._asked = True
            if self.step == 1:
                self._offer_all()

    def tick(self, step: int) -> None:
        self._report_overdue()
        self.step = step
        if step == 1:
            if not self._decided:
                self.player.outbox += [(peer, Help(self.round)) for peer in self._others()]
            if self._asked or not self._decided:
                self._offer_all()
        elif step > 1:
            fresh, self._fresh = self._fresh, set()
            self._relay(fresh)

    def close(self) -> None:
        if self.step > 0:
            self._report_overdue()
            self._decide(recovered=True)
        elif not self._decided:
            self.player.report(events.Undecided(self.player.now_s, self.player.name, self.round))

    def _pass_on(self, own: Signed, initiator: str, package: Package, signature: bytes) -> None:
        if self.step < 1:
            name = self.player.name
            self.player.sign(
                self,
                Session(self.round, "gather", initiator, 0, name, self.ring.successor[name], 1),
                package.extended(own.package.orders[0], own.signature, signature, self._compact),
            )

    def _learn(self, signed: Signed) -> None:
        self._helpers.add(signed.session.signer)
        pairs = zip(self.slots(), signed.package.entries(), strict=False)
        for slot, (held, order) in enumerate(pairs):
            if held is None and order is not None:
                self._relayed_to_us[slot] = order
                self._fresh.add(slot)

    def _offer_all(self) -> None:
        if not self._offered:
            self._offered = True
            self._relay(range(self.ring.size))

    def _relay(self, chosen: Collection[int]) -> None:
        entries = (order if slot in chosen else None for slot, order in enumerate(self.slots()))
        package = Package.of(entries, compact=self._compact)
        if package.orders:
            for peer in self._others():
                session = Session(self.round, "relay", "", self.step, self.player.name, peer, 1)
                self.player.sign(self, session, package)

    def _decide(self, *, recovered: bool) -> None:
        if self._decided:
            return
        self._decided = True
        player, plan, slots = self.player, self.player.plan, self.slots()
        holds = events.labels(slots) if recovered or self.round <= plan.trace_rounds else ()
        order = player.decision(slots, plan.default_order)
        if plan.return_orders:
            player.report(events.Output(player.now_s, player.name, self.round, order))
        digest, preview = events.digest(order), events.preview(order)
        player.report(
            events.Decided(
                player.now_s, player.name, self.round, digest, preview, len(order), recovered, holds
            )
        )

    def _report_overdue(self) -> None:
        """Name the peers that left the ending step unanswered. The checker knows who may."""
        if self.step == 1 and not self._decided:
            self._overdue("help", [peer for peer in self._others() if peer not in self._helpers])
        if self.step > 0:
            self._overdue("relay", [s.forwarder for s in self.signing if s.step == self.step])

    def _overdue(self, phase: Literal["help", "relay"], peers: list[str]) -> None:
        if peers:
            now_s, name = self.player.now_s, self.player.name
            self.player.report(events.Overdue(now_s, name, self.round, phase, self.step, peers))

    def _others(self) -> list[str]:
        return [peer for peer in self.ring.lieutenants if peer != self.player.name]
