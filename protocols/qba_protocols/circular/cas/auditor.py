"""The invariants and figures with several CAs. Only honest CAs' events come here."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from typing import Any

from qba_core.wire import events
from qba_protocols.circular import delivery
from qba_protocols.circular.auditor import SessionAuditor
from qba_protocols.circular.cas.events import Certified, Spent, Tallied
from qba_protocols.circular.events import Verified
from qba_protocols.circular.ledger import Ledger, named
from qbanet.scenario.names import ends_of
from qbanet.verdict import log
from qbanet.verdict.absences import Absences
from qbanet.verdict.judgement import Judgement

_REMEMBERED = 10_000


def _name(event: Verified) -> Hashable:
    return event.initiator, event.step, event.signer, event.forwarder


class _CertifiedLedger(Ledger):
    """It reads the certified sessions. Lieutenants keep the deadlines, so none of those is late."""

    def _fault_in(self, event: Verified) -> str | None:
        self._step = event.step or -1
        return super()._fault_in(event)

    def _has_own_order(self, lieutenant: str) -> bool:
        """It may have ignored one that was certified late."""
        decided = self._judgement.decisions.get(lieutenant)
        return bool(decided and decided.holds and decided.holds[self._ring.index(lieutenant)])


class _Votes:
    """What the CAs have said in one round."""

    def __init__(self) -> None:
        self.echoed: set[tuple[str, Hashable]] = set()
        self.certified: dict[Hashable, Certified] = {}
        self.refusals: list[Verified] = []


class CasAuditor(SessionAuditor):
    ledger = _CertifiedLedger

    def __init__(self, setup: log.Setup) -> None:
        super().__init__(setup)
        self._votes: dict[int, _Votes] = defaultdict(_Votes)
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
        for event in self._votes[round].refusals if self.limits else ():
            ends = event.signer, event.forwarder
            if judgement.faulty.isdisjoint(ends) and event.node not in self.faulted:
                what = f"{event.node} refused {named(event)}, though both are honest"
                self.note(round, [f"{what}: {event.refused}"])
        super().judge(judgement)

    def forget(self, round: int) -> None:
        super().forget(round)
        self._votes.pop(round, None)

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
            votes, echo = self._votes[event.round], (event.node, _name(event))
            if event.refused:
                votes.refusals.append(event)
            elif echo in votes.echoed:
                self.note(event.round, [f"{event.node} echoed {named(event)} twice"])
            else:
                votes.echoed.add(echo)

    def _on_certified(self, event: Certified) -> None:
        if not self.limits or event.round <= self._forgotten_through:
            return
        first = self._votes[event.round].certified.setdefault(_name(event), event)
        if (first.attempt, first.label, first.orders) != (event.attempt, event.label, event.orders):
            self.note(event.round, [f"{first.node} and {event.node} differ on {named(event)}"])
        elif first is event and event.round not in self.judged:
            self._records[event.round].append(event)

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
