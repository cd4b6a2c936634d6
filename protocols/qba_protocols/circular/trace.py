"""What the CA tells the runner about one round's sessions. No rule of the protocol is here."""

from collections.abc import Collection

from msgspec import Struct
from msgspec.structs import astuple

from qba_core.machine import Machine
from qba_core.wire import events
from qba_core.wire.events import Wait
from qba_protocols.circular.events import Check, Verified, signed_label
from qba_protocols.circular.package import EMPTY, Package, Session, signed_parts
from qba_protocols.circular.plan import CircularPlan
from qba_protocols.circular.records import Records


class Judged(Struct, frozen=True, gc=False):
    time_s: float
    session: Session
    package: Package
    pads: tuple[int, int]
    refused: Check | None
    deviated: bool  # Whether a gathering's package differed from the records.


class Trace:
    """Reports each session of a traced round, and of every round in an audited run.

    In other rounds it holds accepted sessions back, and reports them only after a refusal or stall.
    """

    event = Verified

    def __init__(self, authority: Machine, plan: CircularPlan, round: int) -> None:
        self._authority, self._plan = authority, plan
        self._held: list[Judged] | None = None if plan.audit or round <= plan.trace_rounds else []

    def add(self, judged: Judged) -> None:
        if self._held is None:
            self._report(judged)
        elif judged.refused or judged.deviated:
            self.release()
            self._report(judged)
        else:
            self._held.append(judged)

    def add_objection(self, session: Session) -> None:
        self.add(Judged(self._authority.now_s, session, EMPTY, (-1, -1), "objection", False))

    def release(self) -> None:
        if self._held is not None:
            held, self._held = self._held, None
            for judged in held:
                self._report(judged)

    def _report(self, judged: Judged) -> None:
        time_s, session, package, pads, refused, deviated = astuple(judged)
        authority, plan = self._authority, self._plan
        orders, preview, label = [], "", ""
        if session.phase != "gather" or refused or deviated or plan.audit:
            entries = package.entries()[: plan.players]
            orders = events.labels(entries)
            if session.phase == "order" and entries:
                preview = events.preview(entries[0] or b"")
        if plan.audit and not refused:
            label = signed_label(signed_parts(plan.run, session, package))
        authority.report(
            self.event(
                time_s,
                authority.name,
                round=session.round,
                phase=session.phase,
                signer=session.signer,
                forwarder=session.forwarder,
                attempt=session.attempt,
                pads=pads,
                initiator=session.initiator,
                step=session.step,
                refused=refused,
                orders=orders or (),
                preview=preview,
                label=label,
            )
        )


def waits(
    records: Records, claimed: Collection[Session], judged: Collection[Session]
) -> list[Wait]:
    """Who holds up each unfinished gathering, as far as the CA can see."""
    ring, found = records.ring, []
    claimed_steps, judged_steps = (
        {(s.signer, s.forwarder, s.initiator) for s in sessions if not s.step}
        for sessions in (claimed, judged)
    )
    for initiator in filter(records.unfinished.__contains__, ring.lieutenants):
        signer = ring.after(initiator, records.gatherings[initiator].hops)
        if signer in records.slots:
            forwarder, gathering, what = ring.successor[signer], initiator, "package"
        else:
            signer, forwarder, gathering, what = ring.general, signer, "", "order"
        if (signer, forwarder, gathering) in claimed_steps:
            found.append(Wait(initiator, signer, forwarder, f"forward the {what}"))
        elif (signer, forwarder, gathering) in judged_steps:
            found.append(Wait(initiator, forwarder, signer, f"get the {what} past the CA"))
        else:
            found.append(Wait(initiator, forwarder, signer, f"send the {what}"))
    return found
