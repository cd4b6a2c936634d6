"""Replays a real round with several CAs: their votes on one model, and the round on another.

Each node reports its own steps in its own order, and nothing says how different nodes' steps were
interleaved. So the replay picks an order in which every step comes after those that enable it.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from qba_core.wire.events import Decided
from qba_protocols.circular.events import Audit, Taken, Verified
from qba_protocols.circular.plan import GATHERING, ORDER_PHASE
from qba_protocols.circular.proofs.certificates import Certificates
from qba_protocols.circular.proofs.logic import ForbiddenError
from qba_protocols.circular.proofs.replay import Cast, Replay, named, step_named
from qba_protocols.circular.proofs.several_cas import SeveralCas

_Session = tuple[str, int, str, str, str]  # A name, and the label of its content.


def _session(vote: Verified) -> _Session:
    return vote.initiator, vote.step, vote.signer, vote.forwarder, vote.label


def one_of_each(votes: Iterable[Verified]) -> list[Verified]:
    """Each session once, in the order in which they were first reported."""
    return list({_session(vote): vote for vote in votes}.values())


def _rivals(votes: Iterable[Verified]) -> dict[_Session, set[_Session]]:
    """Sessions are rivals if they have one name, or relay one signer's slot under two steps."""
    by_name: dict[Any, set[_Session]] = defaultdict(set)
    relays: dict[str, dict[tuple[int, frozenset[int]], set[_Session]]] = defaultdict(dict)
    for vote in one_of_each(votes):
        session = _session(vote)
        by_name[session[:-1]].add(session)
        if vote.step:
            slots = frozenset(slot for slot, order in enumerate(vote.orders) if order)
            relays[vote.signer].setdefault((vote.step, slots), set()).add(session)
    rivals = {one: namesakes - {one} for namesakes in by_name.values() for one in namesakes}
    for groups in relays.values():
        for (step, slots), sessions in groups.items():
            for (other_step, other_slots), others in groups.items():
                for session in sessions if step != other_step and slots & other_slots else ():
                    rivals[session] |= others
    return rivals


def fault_in_votes(
    echoes: list[Verified],
    records: list[Verified],
    honest_cas: Collection[str],
    corrupt_cas: int,
    tolerate_cas: int,
) -> str | None:
    """The first of the honest CAs' echoes and records that the model of certificates forbids.

    No CA reports its readies, nor is a corrupt CA believed. So the replay has the corrupt CAs vote
    for everything, and has every honest CA ready for a session that one of them recorded.
    """
    model: Any = Certificates(
        honest_cas=frozenset(honest_cas),
        corrupt_cas=corrupt_cas,
        tolerate_cas=tolerate_cas,
        rivals=_rivals([*echoes, *records]),
    )
    doing = "echo"
    try:
        for vote in echoes:
            model.echo(vote.node, _session(vote))
        doing = "record"
        for vote in records:
            session = _session(vote)
            for ca in () if model.readied[session] else honest_cas:
                model.ready(ca, session, corrupt_cas)
            model.record(vote.node, session, corrupt_cas)
    except ForbiddenError as error:
        return f"the model forbids {vote.node}'s {doing} of {named(vote)}, since {error}"
    return None


class SeveralCasReplay(Replay):
    def __init__(
        self,
        cast: Cast,
        certified: list[Verified],
        audits: Mapping[str, Audit],
        decisions: Mapping[str, Decided],
    ) -> None:
        """Each honest lieutenant has an audit, which says what it took up, and in which step."""
        super().__init__(SeveralCas, cast)
        self._certified: dict[int, list[Verified]] = defaultdict(list)  # By step, as is `_taken`.
        for session in certified:
            self._certified[ORDER_PHASE if session.phase == "order" else session.step] += [session]
        self._taken: dict[int, dict[tuple[str, Taken], None]] = defaultdict(dict)
        for name, audit in audits.items():
            for step, taken in audit.taken:
                # Whether a hop came before the first tick or after it makes no difference.
                self._taken[max(step, GATHERING) if taken[0] else step][name, taken] = None
        self._last_steps = {name: audit.last_step for name, audit in audits.items()}
        self._run(lambda: self._follow(decisions), decisions)

    def _follow(self, deciders: Iterable[str]) -> None:
        model = self.model
        for step in range(ORDER_PHASE, self._cast.last_step + 1):
            for name, last_step in self._last_steps.items():
                if last_step is not None and ORDER_PHASE < step <= last_step:
                    self._doing = (f"{name}'s end of", step_named(step - 1))
                    model.tick(name)
            for session in self._certified[step]:
                self._certify(session)
            for name, taken in self._taken[step]:
                self._take(name, taken)
        for name in deciders:
            if name not in model.decided:
                self._doing = (f"{name}'s close in", step_named(model.step(name)))
                model.close(name)

    def _certify(self, session: Verified) -> None:
        model, signer, forwarder = self.model, session.signer, session.forwarder
        self._doing = (session,)
        if session.phase == "order":
            model.certify_order(self._order(session))
        elif session.phase == "relay":
            model.certify_relay(session.step, signer, forwarder, self._by_slot(session.orders))
        else:
            model.certify_hop(session.initiator, signer, self._hop(session))
            # The next hop needs this one to have been taken up.
            if (taken := (forwarder, (session.initiator, 0, signer))) in self._taken[GATHERING]:
                del self._taken[GATHERING][taken]
                self._take(*taken)

    def _take(self, name: str, taken: Taken) -> None:
        initiator, step, signer = taken
        self._doing = (name, "to take up a session from", signer)
        if step:
            self.model.take_relay(name, step, signer)
        elif initiator:
            self.model.take_hop(name, initiator)
        else:
            self.model.take_order(name)
