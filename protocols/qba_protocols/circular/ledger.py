"""One round as the CA reported it, against the rules of its records, stated afresh."""

from collections.abc import Iterator

from qba_core.wire.events import Ticked
from qba_protocols.circular.events import Verified
from qbanet.verdict import log
from qbanet.verdict.judgement import Judgement


class Ledger:
    def __init__(
        self, setup: log.Setup, limits: log.Limits, players: list[str], judgement: Judgement
    ) -> None:
        self._setup, self._limits, self._judgement = setup, limits, judgement
        self._ring = [player for player in players if player != judgement.general]
        self._step = -1
        self._orders: dict[str, str] = {}
        self._hops = dict.fromkeys(self._ring, 0)
        self._judged: set[tuple[object, ...]] = set()
        self._relays: set[tuple[int, str, str]] = set()
        self._received: set[tuple[int, str, str]] = set()  # Step, lieutenant and slot.
        self._relayed_in: dict[tuple[str, str], int] = {}  # By lieutenant and slot.

    def check(self, records: list[Verified | Ticked]) -> Iterator[str]:
        for event in records:
            if isinstance(event, Ticked):
                self._step = event.step
            elif fault := self._fault_in(event):
                yield fault.replace("{}", named(event))
        if not self._judgement.cut_links:  # Else honest lieutenants may well hold other lists.
            yield from self._check_lists()

    def _fault_in(self, event: Verified) -> str | None:
        name = (event.phase, event.initiator, event.step, event.signer, event.forwarder)
        if event.refused == "objection":
            honest = event.forwarder not in self._setup.byzantine
            return "the forwarder could not verify {}, which the CA accepted" if honest else None
        if not self._exists(event):
            return "the CA judged {}, which the protocol does not have"
        if (*name, event.attempt) in self._judged:
            return "the CA judged {} twice"
        self._judged.add((*name, event.attempt))
        if event.refused:
            # A traitor can hold a package back until the next, honest hop is late.
            honest = self._judgement.faulty.isdisjoint((event.signer, event.forwarder))
            if honest and event.refused != "late":
                return f"the CA refused {{}}, though both are honest: {event.refused}"
            return None
        if event.phase == "order":
            return self._fault_in_order(event)
        return self._fault_in_hop(event) if event.phase == "gather" else self._fault_in_relay(event)

    def _exists(self, event: Verified) -> bool:
        ring, signer, forwarder = self._ring, event.signer, event.forwarder
        if not 1 <= event.attempt <= self._limits.own["attempts"] or forwarder not in ring:
            return False
        if event.phase == "order":
            return (signer, event.initiator, event.step) == (self._judgement.general, "", 0)
        if event.phase == "gather":
            follows = ring[ring.index(forwarder) - 1] == signer
            return follows and event.initiator in ring and event.step == 0
        in_recovery = 1 <= event.step <= (self._setup.recovery_steps or 0)
        return in_recovery and signer in ring and signer != forwarder and not event.initiator

    def _fault_in_order(self, event: Verified) -> str | None:
        if event.forwarder in self._orders:
            return "the CA accepted {} for a slot that had one"
        self._orders[event.forwarder] = "".join(event.orders)
        return "the CA accepted {} after its deadline" if self._step >= 0 else None

    def _fault_in_hop(self, event: Verified) -> str | None:
        first, hop = self._ring.index(event.initiator), self._hops[event.initiator]
        visited = (self._ring[first:] + self._ring[:first])[: hop + 1]
        if hop == len(self._ring) or visited[-1] != event.signer:
            return "the CA accepted {} out of turn"
        self._hops[event.initiator] += 1
        if self._step > 0:
            return "the CA accepted {} after its deadline"
        if event.orders and list(event.orders) != [self._orders.get(name) for name in visited]:
            return "the CA accepted {}, with an order that it had not recorded"
        return None

    def _fault_in_relay(self, event: Verified) -> str | None:
        step, signer, forwarder = event.step, event.signer, event.forwarder
        if step != self._step:
            return "the CA accepted {} outside its step"
        if (step, signer, forwarder) in self._relays:
            return "the CA accepted {} after another"
        self._relays.add((step, signer, forwarder))
        for slot, order in zip(self._ring, event.orders, strict=False):
            if not order:
                continue
            if order != self._orders.get(slot):
                return "the CA accepted {}, with an order that it had not recorded"
            self._received.add((step, forwarder, slot))
            if self._relayed_in.setdefault((signer, slot), step) != step or (
                step > 1 and (step - 1, signer, slot) not in self._received
            ):
                return f"the CA accepted {{}}, with too short a chain for {slot}'s order"
        return None

    def _check_lists(self) -> Iterator[str]:
        judgement = self._judgement
        lists = {name: list(d.holds) for name, d in judgement.decisions.items() if d.holds}
        for name, holds in lists.items():
            for slot, order in zip(self._ring, holds, strict=False):
                if order and order != self._orders.get(slot):
                    yield f"{name} holds an order for {slot} that the general did not sign"
                elif not order and self._has_own_order(slot):
                    yield f"{name} lacks the order of {slot}, though both are honest"
        if judgement.general in judgement.faulty:
            for name, holds in lists.items():
                if holds != next(iter(lists.values())):
                    yield f"{next(iter(lists))} and {name} hold different lists of orders"
                    break

    def _has_own_order(self, lieutenant: str) -> bool:
        return lieutenant in self._judgement.decisions and lieutenant in self._orders


def named(event: Verified) -> str:
    ends = f"from {event.signer} to {event.forwarder}"
    if event.phase == "order":
        return f"the order {ends}"
    if event.phase == "gather":
        return f"the hop {ends} of {event.initiator}'s gathering"
    return f"the relay {ends} in step {event.step}"
