"""The invariants and figures with several CAs. Only honest CAs' events come here."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from typing import Any

from qba_core.wire import events
from qba_protocols.circular import delivery
from qba_protocols.circular.auditor import SessionAuditor
from qba_protocols.circular.cas.events import Certified, Spent, Tallied
from qba_protocols.circular.events import Audit, Verified
from qba_protocols.circular.proofs.replay import Cast, named
from qba_protocols.circular.proofs.replay_several import (
    SeveralCasReplay,
    fault_in_votes,
    one_of_each,
)
from qbanet.scenario.names import ends_of
from qbanet.verdict import log
from qbanet.verdict.absences import Absences
from qbanet.verdict.judgement import Judgement

_REMEMBERED = 10_000


def _name(event: Verified) -> Hashable:
    return event.initiator, event.step, event.signer, event.forwarder


class _Reports:
    """What the CAs and the lieutenants have said of one round."""

    def __init__(self) -> None:
        self.echoes: list[Verified] = []
        self.certified: list[Verified] = []
        self.refusals: list[Verified] = []
        self.audits: dict[str, Audit] = {}
        self.judgement: Judgement | None = None
        self.faulty_cas: set[str] = set()


class CasAuditor(SessionAuditor):
    def __init__(self, setup: log.Setup) -> None:
        super().__init__(setup)
        self._reports: dict[int, _Reports] = defaultdict(_Reports)
        self._heard_s = dict.fromkeys(setup.services, -math.inf)  # Each CA's latest record.
        self._killed: set[str] = set()
        self._refused: dict[Hashable, None] = {}  # The latest, so that each counts once.
        self._certified: dict[int, int] = {}  # By round, for the latest; the most that a CA saw.
        self._link_pads = {f"{p}-{ca}": 0 for p in self._players for ca in setup.services}
        self._corrupt = setup.byzantine.keys() & set(setup.services)
        self._away = Absences(setup.services)
        self._faulty: dict[int, set[str]] = {}  # The CAs that have failed each unsettled round.
        self._open: set[int] = set()
        self._keyless: dict[int, list[events.Keyless]] = defaultdict(list)
        self._beyond: list[tuple[int, list[str]]] = []  # The first round with too many of them.
        self._short_rounds: Counter[str] = Counter()
        self._first_short: dict[str, int] = {}
        self.handlers.pop(events.Ticked, None)
        self.handlers.pop(events.Waiting, None)  # Each CA waits for other key.
        self.handlers |= {
            Certified: self._on_certified,
            Tallied: self._on_tallied,
            Spent: self._on_spent,
            events.Opened: self.on_opened,
            events.Keyless: self._on_keyless,
            events.Started: self._away.see,
            log.Faulted: self._on_faulted,
        }

    def figures(self) -> dict[str, Any]:
        pad_bits = 3 * (self.setup.signature_bits or 0)
        return super().figures() | {
            "signatures": self._accepted + sum(self._certified.values()),
            "key_bits": {link: pad_bits * pads for link, pads in self._link_pads.items()},
        }

    def warnings(self) -> Iterator[str]:
        for round, cas in self._beyond:
            yield (
                f"In round {round}, {len(cas)} CAs ({', '.join(cas)}) were corrupt, down, cut off "
                f"or short of key, and protocol.tolerate_cas is {self.setup.tolerate_services}: "
                "agreement is not promised."
            )
        for ca, rounds in sorted(self._short_rounds.items()):
            if ca not in self._corrupt and ca not in self.faulted:
                yield (
                    f"{ca} lacked key in {rounds:,} of the rounds, from round "
                    f"{self._first_short[ca]}, and so counted as faulty."
                )

    def judge(self, judgement: Judgement) -> None:
        round = judgement.round
        keyless = {
            e.service for e in self._keyless.pop(round, ()) if e.node not in judgement.faulty
        }
        self._short_rounds.update(keyless)
        self._first_short = dict.fromkeys(keyless, round) | self._first_short
        links = map(ends_of, judgement.cut_links)
        cut = {
            one
            for one, other in links
            if one in self.setup.services and other not in judgement.faulty
        }
        faulty = self._faulty.pop(round, set()) | keyless | cut | self._corrupt
        if len(faulty) > max(self.setup.tolerate_services, len(self._corrupt)) and not self._beyond:
            self._beyond.append((round, sorted(faulty)))
        if self.limits:
            self._reports[round].faulty_cas = faulty
        for event in self._reports[round].refusals if self.limits else ():
            ends = event.signer, event.forwarder
            if judgement.faulty.isdisjoint(ends) and event.node not in self.faulted:
                what = f"{event.node} refused {named(event)}, though both are honest"
                self.note(round, [f"{what}: {event.refused}"])
        super().judge(judgement)

    def forget(self, round: int) -> None:
        super().forget(round)
        self._replay_now(round)

    # Which CAs are faulty

    def on_opened(self, opened: events.Opened) -> None:
        self._open.add(opened.round)
        self._faulty[opened.round] = set(self._away.struck(opened.time_s)) & set(
            self.setup.services
        )

    def on_closed(self, event: events.Closed) -> None:
        self._open.discard(event.round)
        self._count(event.node, event.round, event.accepted, event.spent_pads)

    def on_dropped(self, event: events.Dropped) -> None:
        """A CA that is back from a fault may drop what comes before it has caught up."""
        super().on_dropped(event)
        if event.node in self.setup.services and event.sender not in self.setup.byzantine:
            for round in self._open:
                self._faulty[round].add(event.node)

    def _on_keyless(self, event: events.Keyless) -> None:
        for line in delivery.keyless(event, self.setup, self.faulted):
            self.add(line)
        if event.round in self._faulty:
            self._keyless[event.round].append(event)

    def _on_faulted(self, event: log.Faulted) -> None:
        super()._on_faulted(event)
        self._away.see(event)
        if event.action == "kill":
            self._killed.add(event.target)
        if event.target in self.setup.services:
            for round in self._open:
                self._faulty[round].add(event.target)

    # Votes

    def _on_verified(self, event: Verified) -> None:
        session = event.round, _name(event), event.attempt, event.refused == "objection"
        if event.refused and session not in self._refused:
            self._refusals[event.refused] += 1
            self._refused[session] = None
            if len(self._refused) > _REMEMBERED:
                del self._refused[next(iter(self._refused))]
        self._check_pads(event, f"-{event.node}")
        if self.limits and event.round > self._forgotten_through:
            reports = self._reports[event.round]
            (reports.refusals if event.refused else reports.echoes).append(event)

    def _on_certified(self, event: Certified) -> None:
        self._heard_s[event.node] = event.time_s
        if self.limits and event.round > self._forgotten_through:
            self._reports[event.round].certified.append(event)

    def _on_audit(self, audit: Audit) -> None:
        super()._on_audit(audit)
        if audit.last_step is not None and audit.round > self._forgotten_through:
            self._reports[audit.round].audits[audit.node] = audit

    def on_stopped(self, stopped: events.Stopped) -> None:
        super().on_stopped(stopped)
        self._heard_s[stopped.node] = math.inf

    # The replay

    def replay(self, judgement: Judgement, records: object) -> None:
        """A slow CA reports a round long after the others, so the replay is put off."""
        self._reports[judgement.round].judgement = judgement

    def _on_ended(self, ended: log.Ended) -> None:
        super()._on_ended(ended)
        for round in list(self._reports):
            self._replay_now(round)

    def _replay_now(self, round: int) -> None:
        assert self.limits
        reports, setup = self._reports.pop(round, None) or _Reports(), self.setup
        if not (reports.judgement and (cast := self.cast_of(reports.judgement))):
            return
        # A CA that may have votes yet to report, or lost some in a crash, counts as corrupt.
        last_s = max((e.time_s for e in (*reports.certified, *reports.audits.values())), default=0)
        lost = self._corrupt | (reports.faulty_cas & self._killed)
        heard = [ca for ca in setup.services if ca not in lost and self._heard_s[ca] >= last_s]
        unheard = set(setup.services) - set(heard)
        if not self.limits.every_round and round > setup.trace_rounds:
            self.skip_replay(round, "the log lacks some of its sessions")
        elif len(unheard | reports.faulty_cas) > setup.tolerate_services:
            self.skip_replay(round, "more CAs were faulty or unheard than can be spared")
        else:
            self._replay_on_models(reports.judgement, cast, reports, heard)

    def _replay_on_models(
        self, judgement: Judgement, cast: Cast, reports: _Reports, heard: list[str]
    ) -> None:
        round, setup = judgement.round, self.setup
        echoes = [echo for echo in reports.echoes if echo.node in heard]
        records = [record for record in reports.certified if record.node in heard]
        corrupt_cas = len(setup.services) - len(heard)
        if fault := fault_in_votes(echoes, records, heard, corrupt_cas, setup.tolerate_services):
            self.note(round, [fault])
            return
        audits = {name: audit for name, audit in reports.audits.items() if name not in cast.faulty}
        unaudited = set(cast.lieutenants) - cast.faulty - audits.keys()
        for name in sorted(unaudited):
            self.gaps.add(round, f"{name}'s steps and list, since it did not say what it took up")
        decisions = {name: each for name, each in judgement.decisions.items() if name in audits}
        certified, cast = one_of_each(records), cast._replace(faulty=cast.faulty | unaudited)
        self.check_attempts(round, cast, certified)
        replay = SeveralCasReplay(cast, certified, audits, decisions)
        # A relay can be in time for its signer and late for its forwarder.
        self.note_replay(judgement, replay, lateness_is_reported=False)

    # Figures

    def _on_tallied(self, event: Tallied) -> None:
        self._count(event.node, event.round, event.certified, event.spent_pads)

    def _on_spent(self, event: Spent) -> None:
        for ca, pads in zip(self.setup.services, event.spent_pads, strict=False):
            self._spend(f"{event.node}-{ca}", pads)

    def _count(self, ca: str, round: int, certified: int, spent_pads: list[int]) -> None:
        """A slow CA may close a round on the others' word, before it has certified all of it."""
        self._certified[round] = max(self._certified.get(round, 0), certified)
        if len(self._certified) > _REMEMBERED + self.setup.in_flight:
            self._accepted += self._certified.pop(next(iter(self._certified)))
        for player, pads in zip(self._players, spent_pads, strict=False):
            self._spend(f"{player}-{ca}", pads)

    def _spend(self, link: str, pads: int) -> None:
        self._link_pads[link] = max(self._link_pads[link], pads)
