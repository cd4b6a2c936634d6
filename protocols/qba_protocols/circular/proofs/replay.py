"""Replays a real round on the model of one CA, from the events that the CA reported.

Each session that the CA accepted, each tick and the close must be a step that the model allows.
The lists on which honest lieutenants decided must then be the model's.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from qba_core.wire.events import Closed, Decided, Ticked
from qba_protocols.circular.events import Verified
from qba_protocols.circular.proofs.logic import ForbiddenError
from qba_protocols.circular.proofs.one_ca import OneCa
from qba_protocols.circular.proofs.ring import Ring

_Entry = tuple[str, str]  # A slot's lieutenant, and the label of an order.
_Entries = frozenset[_Entry]


class Cast(NamedTuple):
    """Who played which part in a round. A player that a fault excused counts as a traitor."""

    general: str
    lieutenants: tuple[str, ...]
    faulty: frozenset[str]
    order: str | None  # The label of the general's order, if the runner gave it one.
    tolerate: int
    last_step: int  # 0 if the scenario does without recovery.


class _Slots:
    """The table from each entry to its slot."""

    def __getitem__(self, entry: _Entry) -> str:
        return entry[0]


@lru_cache(512)
def _ring(lieutenants: tuple[str, ...]) -> dict[str, Any]:
    return {
        "lieutenants": frozenset(lieutenants),
        "position": {name: place for place, name in enumerate(lieutenants)},
        "successor": dict(zip(lieutenants, (*lieutenants[1:], lieutenants[0]), strict=True)),
        "slot": _Slots(),
    }


class Replay:
    """What the replays with one CA and with several have in common."""

    def __init__(self, model: type[Ring], cast: Cast) -> None:
        self.broken: list[str] = []
        self.untimely: list[str] = []  # Where the round did not meet the timing assumption.
        self.disagreement: str | None = None  # As with more than f traitors, or after lateness.
        self._cast = cast
        self._doing: tuple[Verified | str, ...] = ()
        self._entries: dict[_Entry, _Entry] = {}
        self._last_hops: dict[str, tuple[Sequence[str], _Entries]] = {}  # By initiator.
        self._lists: dict[tuple[str, ...], _Entries] = {}
        self.model: Any = model(
            **_ring(cast.lieutenants),
            traitors=cast.faulty - {cast.general},
            general_is_honest=cast.general not in cast.faulty and cast.order is not None,
            commanded=frozenset((name, cast.order) for name in cast.lieutenants),
            tolerate=cast.tolerate,
            last_step=cast.last_step,
            in_time=self._note_if_untimely,
        )
        if cast.last_step and not self.model.recovery_has_f_steps():
            self.broken.append("recovery has fewer steps than the model assumes")

    @property
    def all_have_orders(self) -> bool:
        """Whether an honest general's order has reached every honest lieutenant."""
        model = self.model
        return not model.general_is_honest or model.honest <= model.served

    def _note_if_untimely(self, holds: object, guard: str) -> None:
        """Lateness voids the theorems, but the other guards and the lists can still be checked."""
        if not holds:
            self.untimely.append(self._against(guard))

    def _against(self, guard: str) -> str:
        doing = " ".join(part if isinstance(part, str) else named(part) for part in self._doing)
        return f"the model forbids {doing}, since {guard}"

    def _run(self, steps: Callable[[], None], decisions: Mapping[str, Decided]) -> None:
        """It stops at the first step that is forbidden, after which the model has no state."""
        try:
            steps()
        except ForbiddenError as error:
            self.broken.append(self._against(*error.args))
        else:
            self.broken += filter(None, map(self._fault_in_list, decisions.values()))
            if self._cast.general in self._cast.faulty and not self.broken:
                holders = list({self.model.held[name]: name for name in decisions}.values())
                if len(holders) > 1:
                    self.disagreement = f"{holders[0]} and {holders[1]} hold different lists"

    def _fault_in_list(self, decided: Decided) -> str | None:
        name, lieutenants = decided.node, self._cast.lieutenants
        if name not in self.model.decided:
            return f"{name} decided, though in the model it has not"
        listed, held = self._by_slot(decided.holds), self.model.held[name]
        if not decided.holds or listed == held:
            return None
        slot, _ = min(listed ^ held)
        what = "an order" if slot in dict(listed) else "no order"
        whose = f"{slot}'s slot" if slot in lieutenants else "a slot that the ring lacks"
        return f"{name}'s list differs from the model's: it has {what} in {whose}"

    # From events to entries. With 256 players this is most of the work, so none is done twice.

    def _entry(self, slot: str, label: str) -> _Entry:
        """Equal entries are one object, which makes sets of them quick to compare."""
        return self._entries.setdefault((slot, label), (slot, label))

    def _order(self, session: Verified) -> _Entry:
        return self._entry(session.forwarder, "".join(session.orders))

    def _hop(self, session: Verified) -> _Entries:
        initiator, labels, ring = session.initiator, session.orders, self._cast.lieutenants
        if not (labels or session.label):  # An old log left out what the CA expected.
            expected: _Entries = self.model.next_package(initiator)
            return expected
        known, entries = self._last_hops.get(initiator, ((), frozenset()))
        if labels[: len(known)] != known:
            known, entries = (), frozenset()
        first = self.model.position[initiator]
        entries |= {
            self._entry(ring[(first + hop) % len(ring)] if hop < len(ring) else "", labels[hop])
            for hop in range(len(known), len(labels))
        }
        self._last_hops[initiator] = labels, entries
        return entries

    def _by_slot(self, labels: Sequence[str]) -> _Entries:
        if (entries := self._lists.get(key := tuple(labels))) is None:
            pairs = zip((*self._cast.lieutenants, ""), labels, strict=False)
            entries = self._lists[key] = frozenset(self._entry(*pair) for pair in pairs if pair[1])
        return entries


class OneCaReplay(Replay):
    def __init__(
        self,
        cast: Cast,
        records: Iterable[Verified | Ticked | Closed],
        decisions: Mapping[str, Decided],
    ) -> None:
        """The records are the CA's accepted sessions and its clock's events, in its own order."""
        super().__init__(OneCa, cast)
        self._run(lambda: self._follow(records), decisions)

    def _follow(self, records: Iterable[Verified | Ticked | Closed]) -> None:
        model = self.model
        for event in records:
            if isinstance(event, Verified):
                self._doing = (event,)
                if event.phase == "gather":
                    model.hop(event.initiator, event.signer, self._hop(event))
                elif event.phase == "order":
                    model.order(self._order(event))
                else:
                    package = self._by_slot(event.orders)
                    model.relay(event.step, event.signer, event.forwarder, package)
            else:
                self._doing = ("the end of", step_named(model.step))
                (model.tick if isinstance(event, Ticked) else model.close)()


def named(session: Verified) -> str:
    ends = f"from {session.signer} to {session.forwarder}"
    if session.phase == "order":
        return f"the order {ends}"
    if session.phase == "gather":
        return f"the hop {ends} of {session.initiator}'s gathering"
    return f"the relay {ends} in step {session.step}"


def step_named(step: int) -> str:
    return f"step {step}" if step > 0 else "gathering" if step == 0 else "the order phase"
