"""Attacks by the general, some with the help of lieutenants."""

from msgspec.structs import replace

from qba_core.wire.events import PREVIEW_BYTES
from qba_core.wire.frames import Frame
from qba_nodes.attacks.base import opposite
from qba_protocols.circular.attacks.base import Attack, first_order
from qba_protocols.circular.frames import Signed, Verdict
from qba_protocols.circular.package import Package, Session

_ORDERS = (
    *("advance", "hold", "flank", "surrender", "encircle", "dig in"),
    *("besiege", "negotiate", "regroup", "withdraw", "charge", "patrol"),
)


class Equivocate(Attack):
    """Gives each lieutenant a different order, or hands out `orders` in turn."""

    role = "general"
    stopped_by = "Gathering: every lieutenant ends up with the same list of orders."
    outcome = "Agreed, on the default order unless one order has a majority."

    orders: tuple[str, ...] = ()

    def on_sign(self, session: Session, package: Package) -> Package:
        if session.phase != "order":
            return package
        slot = self.lieutenants(session.round).index(session.forwarder)
        if self.orders:
            return Package.of([self.orders[slot % len(self.orders)].encode()])
        lap, place = divmod(slot, len(_ORDERS))
        order = (_ORDERS[place] + f" at {lap}:00" * bool(lap)).encode()
        if len(given := first_order(package)) > PREVIEW_BYTES:  # It keeps its size.
            order = order.ljust(len(given))
        return Package.of([order[: self.plan.max_order_bytes]])


class Withhold(Attack):
    """Gives no order to the `targets`, or else to every second lieutenant."""

    role = "general"
    stopped_by = "Recovery: the lieutenants that have an order pass it on."
    outcome = "Agreed, after recovery."

    def on_sign(self, session: Session, package: Package) -> Package | None:
        denied = self.targets or self.lieutenants(session.round)[1::2]
        return None if session.phase == "order" and session.forwarder in denied else package


class DoubleOrder(Attack):
    """Signs a second order for one slot. Give it to that lieutenant too, and it uses both."""

    role = "general"
    stopped_by = "The CA: the first valid order for a slot is its only one."
    outcome = "The second order is refused; agreed."

    def setup(self) -> None:
        self.held: dict[int, Signed] = {}
        self.shown: dict[int, Signed] = {}

    def on_send(self, receiver: str, frame: Frame) -> Frame:
        if isinstance(frame, Signed) and frame.session.phase == "order":
            session = replace(frame.session, forwarder=receiver)  # Another attack may have run.
            chosen = self.targets or self.partners()[1:] or self.lieutenants(session.round)[:1]
            if receiver in chosen and session.attempt == 1:
                second = Package.of([opposite(first_order(frame.package))])
                self.later(session.round, 0, lambda: self.sign(replace(session, attempt=2), second))
        return frame

    def on_receive(self, sender: str, frame: Frame) -> Frame | None:
        """Keep the second order back until an honest lieutenant's gathering has the first."""
        if isinstance(frame, Signed) and frame.session.phase == "order":
            is_partners = frame.session.signer == sender and sender in self.partners()
            if frame.session.attempt == 2 and is_partners:
                self.held[frame.session.round] = frame
                return None
        elif isinstance(frame, Verdict) and frame.valid and frame.session.signer == self.player:
            session = frame.session
            if session.initiator in self.victims() and (
                second := self.held.pop(session.round, None)
            ):
                self.shown = {session.round: second}
                self.deliver(second.session.signer, second)
        return frame

    def on_sign(self, session: Session, package: Package) -> Package:
        second = self.shown.get(session.round)
        if second is None or session.phase != "gather" or session.attempt > 1:
            return package
        package = self.with_orders(package, [*package.entries()[:-1], first_order(second.package)])
        earlier = package.order_signatures[: -len(second.signature)]
        return replace(package, order_signatures=earlier + second.signature)
