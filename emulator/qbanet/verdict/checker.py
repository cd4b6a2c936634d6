"""Judges each round for IC1, IC2 and termination. It shares no logic with the protocol.

IC1: all honest lieutenants output the same order.
IC2: if the general is honest, that order is the general's.
Termination: every honest lieutenant outputs one. Some protocols let a faulty player force an
abort instead. Such a round is incomplete only if no honest lieutenant decided.

Events from different nodes come in any order, so a round is judged once all of its are in.
"""

from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping
from typing import Protocol

from msgspec import Struct

from qba_core.wire import events
from qba_core.wire.events import Decided, Event
from qbanet.scenario.names import ends_of, is_link
from qbanet.scenario.schema import AgreementVerdict
from qbanet.verdict import log
from qbanet.verdict.excuses import Excuses

_REMEMBERED_ROUNDS = 64


class Round(Struct):
    number: int
    general: str | None = None
    ordered: log.Ordered | None = None
    opened_s: float = 0.0
    stalled: bool = False
    closed: bool = False
    closed_s: float = 0.0
    faulty: frozenset[str] = frozenset()
    away: frozenset[str] | None = None
    byzantine: Mapping[str, list[str]] = {}
    cut_links: frozenset[str] = frozenset()
    decided: dict[str, Decided] = {}
    undecided: dict[str, events.Undecided] = {}
    changed_mind: set[str] = set()
    waits: list[events.Wait] = []
    overdue: list[events.Overdue] = []


class Judgement(Struct, frozen=True):
    round: int
    general: str | None
    verdict: AgreementVerdict
    decisions: dict[str, Decided]  # Honest lieutenants only.
    faulty: frozenset[str]
    violations: list[str]
    stalls: list[str]  # Who waited for whom, whether or not recovery followed.
    undecided: list[str]
    late: list[str]  # Where an honest frame missed its deadline.
    away: frozenset[str] = frozenset()  # Players that were down for all of its first phase.
    unchecked: str | None = None  # The condition that excusing a player left unchecked.
    aborts: dict[str, str] = {}  # Those of `undecided` that said why.
    abort_allowed: bool = False  # Whether all of `undecided` aborted, as the protocol allows.
    decided_s: float = 0.0  # When the last of `decisions` came.
    latency_s: float | None = None  # From its opening until then, if all have decided.
    aborted_s: float = 0.0  # When the last of `aborts` came.
    byzantine: Mapping[str, list[str]] = {}  # The traitors in this round, and their attacks.
    cut_links: frozenset[str] = frozenset()  # Classical links that were cut in it, as `p2-p3`.


class Reader(Protocol):
    """What only a protocol's auditor can make of a round."""

    def stalls(self, round: Round) -> list[str]: ...
    def late(self, round: Round, overdue: events.Overdue) -> list[str]: ...


class Checker:
    # Other events may name a round that never opens, which it must not wait for.
    kinds = (
        events.Started,
        events.Opened,
        events.Ticked,
        events.Stalled,
        events.Overdue,
        events.Keyless,
        events.Decided,
        events.Undecided,
        events.Closed,
        log.Ordered,
        log.Faulted,
        log.Recovered,
        log.Turned,
    )

    def __init__(
        self,
        setup: log.Setup,
        on_judged: Callable[[Judgement], None],
        on_late: Callable[[str], None],
        reader: Reader,
    ) -> None:
        self.rounds: dict[int, Round] = {}
        self.fork: str | None = None  # The first excused lieutenant to output another order.
        self._players = [f"p{number}" for number in range(1, setup.players + 1)]
        self._byzantine = {  # A player turns only while no round is open.
            node: attacks for node, attacks in setup.byzantine.items() if node in self._players
        }
        self._services, self._spare_services = setup.services, setup.tolerate_services
        self._may_abort, self._by_chance = setup.may_abort, bool(setup.failure_rates)
        self._excuses = Excuses(frozenset(self._players))
        self._on_judged, self._on_late = on_judged, on_late
        self._reader = reader
        self._judged_through = 0
        self._judged_beyond: set[int] = set()
        # A general's `overdue`, or an excused lieutenant's output, can come after the judgement.
        self._eventful: OrderedDict[int, Round] = OrderedDict()

    def see(self, event: Event) -> None:
        if (number := getattr(event, "round", 0)) > 0:
            if number > self._judged_through and number not in self._judged_beyond:
                self._see_in_round(number, event)
            elif isinstance(event, events.Overdue) and (judged := self._eventful.get(number)):
                for late in self._late(judged, event):
                    self._on_late(late)
            elif isinstance(event, Decided) and (judged := self._eventful.get(number)):
                judged.decided.setdefault(event.node, event)
                self.fork = self.fork or self._fork_in(judged)
        elif isinstance(event, log.Faulted | log.Recovered | events.Started):
            self._excuses.see(event)
            if isinstance(event, log.Faulted) and event.action in ("kill", "pause", "cut"):
                self._excuse_in_open_rounds(event.target)
        elif isinstance(event, log.Turned):
            turned = self._byzantine | {event.player: event.attacks}
            self._byzantine = {player: attacks for player, attacks in turned.items() if attacks}

    def finish(self) -> None:
        """Judge what there is of the rounds that are left. A disagreement among them counts."""
        for round in list(self.rounds.values()):
            self._judge(round)

    def unheard(self, round: Round) -> list[str]:
        """The honest lieutenants that have not said how a round ended."""
        honest = self._honest_lieutenants(round)
        return [p for p in honest if p not in round.decided and p not in round.undecided]

    def _excuse_in_open_rounds(self, target: str) -> None:
        touched = set(ends_of(target)) if is_link(target) else {target}
        for round in list(self.rounds.values()) if touched.intersection(self._players) else ():
            if not round.closed or touched.intersection(self.unheard(round)):
                self._excuse(round, [target])
                self._judge_if_ready(round)

    def _excuse(self, round: Round, struck: Iterable[str]) -> None:
        """A player that is cut off from too many services may never hear of the round."""
        for target in struck:
            if not is_link(target):
                round.faulty |= {target}
                continue
            round.cut_links |= {target}
            one, other = ends_of(target)
            if one in self._services and other not in self._services:
                lost = {f"{service}-{other}" for service in self._services} & round.cut_links
                if len(lost) > self._spare_services:
                    round.faulty |= {other}

    def _see_in_round(self, number: int, event: Event) -> None:
        round = self.rounds.get(number)
        if round is None:
            round = self.rounds[number] = Round(
                number, faulty=frozenset(self._byzantine), byzantine=self._byzantine
            )
        if isinstance(event, Decided):
            if round.decided.setdefault(event.node, event).digest != event.digest:
                round.changed_mind.add(event.node)
        elif isinstance(event, events.Opened):
            round.general, round.opened_s = event.general, event.time_s
            self._excuse(round, (*self._excuses.struck(event.time_s), *event.without))
        elif isinstance(event, log.Ordered):
            round.ordered = event
        elif isinstance(event, events.Closed):
            round.closed, round.closed_s = True, event.time_s
        elif isinstance(event, events.Ticked) and round.away is None:
            round.away = self._excuses.away_since(round.opened_s)
        elif isinstance(event, events.Undecided):
            round.undecided[event.node] = event
        elif isinstance(event, events.Stalled):
            # A player that has just come back missed nothing in a round that did not stall.
            round.stalled, round.waits = True, event.waits
            self._excuse(round, self._excuses.returning(round.opened_s))
        elif isinstance(event, events.Overdue):
            round.overdue.append(event)
        elif isinstance(event, events.Keyless) and event.stranded:
            round.faulty |= {event.node}
        self._judge_if_ready(round)

    def _honest_lieutenants(self, round: Round) -> list[str]:
        return [p for p in self._players if p != round.general and p not in round.faulty]

    def _judge_if_ready(self, round: Round) -> None:
        if round.closed:
            heard = len(round.decided) + len(round.undecided) + len(round.faulty)
            if heard >= len(self._players) - 1 and not self.unheard(round):
                self._judge(round)

    def _judge(self, round: Round) -> None:
        honest = self._honest_lieutenants(round)
        decisions, undecided, decided_s = {}, [], 0.0
        for name in honest:
            if decision := round.decided.get(name):
                decisions[name] = decision
                decided_s = decision.time_s if decision.time_s > decided_s else decided_s
            else:
                undecided.append(name)
        is_timed = round.general and decisions and not undecided
        violations = _violations(round, decisions)
        late: list[str] = []
        for overdue in round.overdue:
            late += self._late(round, overdue)
        aborts: dict[str, str] = {}
        aborted_s = 0.0
        for name in undecided:
            if (said := round.undecided.get(name)) and said.late:
                late.append(
                    f"round {round.number}: {name} missed a deadline, and so output nothing"
                )
            if said and said.abort:
                aborts[name], aborted_s = said.abort, max(aborted_s, said.time_s)
        stalls = self._reader.stalls(round) if round.stalled else []
        if stalls or undecided or violations:
            late = _cuts(round) + late
        if stalls:
            self.fork = self.fork or self._fork_in(round)
            if round.waits and not round.faulty and not late:
                late = [f"{stalls[0]}, and gathering closed though every player was honest"]
            self._eventful[round.number] = round
            if len(self._eventful) > _REMEMBERED_ROUNDS:
                self._eventful.popitem(last=False)

        del self.rounds[round.number]
        self._judged_beyond.add(round.number)
        while self._judged_through + 1 in self._judged_beyond:
            self._judged_through += 1
            self._judged_beyond.remove(self._judged_through)

        has_cause = bool(round.faulty or round.cut_links) or self._by_chance
        allowed = self._may_abort and has_cause and 0 < len(aborts) == len(undecided)
        ended = bool(decisions) if allowed else not undecided
        verdict: AgreementVerdict = (
            "violated" if violations else "agreed" if ended else "incomplete"
        )
        self._on_judged(
            Judgement(
                round.number,
                round.general,
                verdict,
                decisions,
                round.faulty,
                violations,
                stalls,
                undecided,
                late,
                round.away or frozenset(),
                self._unchecked(round, honest) if round.faulty else None,
                aborts,
                allowed,
                decided_s,
                max(0.0, decided_s - round.opened_s) if is_timed else None,
                aborted_s,
                round.byzantine,
                round.cut_links,
            )
        )

    def _late(self, round: Round, overdue: events.Overdue) -> list[str]:
        return [] if overdue.node in round.faulty else self._reader.late(round, overdue)

    def _fork_in(self, round: Round) -> str | None:
        """It violates nothing, but whoever acts on the outputs must know."""
        ordered = round.ordered if round.general not in round.faulty else None
        for name in sorted((round.faulty - round.byzantine.keys()) & round.decided.keys()):
            own = round.decided[name]
            for other in filter(None, (ordered, *round.decided.values())):
                if other.digest != own.digest:
                    who = round.general if other is ordered else other.node
                    return (
                        f"in round {round.number}, {name} output {quoted(own)} "
                        f"against {who}'s {quoted(other)}"
                    )
        return None

    def _unchecked(self, round: Round, honest: list[str]) -> str | None:
        if not (excused := round.faulty - round.byzantine.keys()):
            return None
        if round.general in excused:
            return f"IC2, since its general {round.general} was excused"
        # Under an honest general, one lieutenant is enough to compare with its order.
        if len(honest) < (2 if round.general in round.byzantine else 1):
            return f"IC1, since {', '.join(sorted(excused))} left too few lieutenants to compare"
        return None


def _cuts(round: Round) -> list[str]:
    """A cut link excuses neither end, so the protocol is held to more than it promises."""
    links = sorted(link for link in round.cut_links if round.faulty.isdisjoint(ends_of(link)))
    if not links:
        return []
    named = ", ".join(links[:6]) + (f" and {len(links) - 6} more" if links[6:] else "")
    what = f"the links {named} were" if links[1:] else f"the link {named} was"
    return [f"round {round.number}: {what} cut"]


def _violations(round: Round, decisions: dict[str, Decided]) -> list[str]:
    digests = {decision.digest for decision in decisions.values()}
    if round.ordered and digests <= {round.ordered.digest} and not round.changed_mind:
        return []
    camps: dict[str, list[Decided]] = {}
    for decision in decisions.values():
        camps.setdefault(decision.digest, []).append(decision)
    found = [f"IC1: {name} decided twice" for name in sorted(round.changed_mind & set(decisions))]
    if len(camps) > 1:
        found.append(f"IC1: {_camps(list(camps.values()))}")
    if round.ordered and round.general not in round.faulty:
        ordered = round.ordered
        if wrong := [camp for digest, camp in camps.items() if digest != ordered.digest]:
            found.append(
                f"IC2: the honest general {round.general} ordered {quoted(ordered)}, "
                f"but {_camps(wrong)}"
            )
    return [f"round {round.number}, {violation}" for violation in found]


def _camps(camps: list[list[Decided]]) -> str:
    return "; ".join(
        f"{', '.join(decision.node for decision in camp)} decided {quoted(camp[0])}"
        for camp in camps
    )


def quoted(order: Decided | log.Ordered) -> str:
    """An order for a person to read: its text if that is short, else its size and digest."""
    if order.size_bytes <= 40 and order.preview.isprintable() and "\\x" not in order.preview:
        return f'"{order.preview}"'
    return f"{order.size_bytes:,} bytes with SHA-256 {order.digest[:12]}"
