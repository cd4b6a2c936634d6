"""Which players a round does not hold to its properties. An excuse needs a cause.

A player is excused if the round went on without it for lack of key, or if a fault made it miss
something. A fault that only delayed it, within the deadlines, leaves it honest.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

from qba_core.plan import player_names
from qbanet.scenario.names import ends_of, is_link
from qbanet.verdict import log
from qbanet.verdict.absences import Absence
from qbanet.verdict.reading import Reading, late_lines
from qbanet.verdict.record import RoundRecord


class Excuses:
    def __init__(self, setup: log.Setup, reading: Reading) -> None:
        self._setup, self._reading = setup, reading
        # The log takes no word from a Byzantine clock, so it may lack a round's deadlines.
        corrupt = setup.byzantine.keys() & set(setup.services)
        self._deadlines_are_unlogged = len(corrupt) > setup.tolerate_services

    def faulty_in(self, round: RoundRecord) -> frozenset[str]:
        """The traitors and the excused."""
        faulty = round.keyless.union(round.byzantine)
        if not round.absences:
            return faulty
        missed = self.struck(round, partial(self._missed, round))
        faulty |= missed - {round.general}
        if round.general in missed and not self._general_was_heard(round, faulty):
            faulty |= missed
        # A fault can also eat up a phase and end well before its deadline. Then reports show it.
        suspects = self.struck(round, self._took_time) - faulty
        if suspects and (late := len(late_lines(round, faulty, self._reading))):
            faulty |= {
                player
                for player in suspects
                if len(late_lines(round, faulty | {player}, self._reading)) < late
            }
        return faulty

    def struck(self, round: RoundRecord, counts: Callable[[Absence, str], bool]) -> frozenset[str]:
        """The players that were away, or cut off from more services than can be spared."""
        players, lost_links = set(), dict[str, set[str]]()
        for absence, player in self._of_players(round):
            if counts(absence, player):
                if absence.target != player:
                    lost_links.setdefault(player, set()).add(absence.target)
                    if len(lost_links[player]) <= self._setup.tolerate_services:
                        continue
                players.add(player)
        return frozenset(players)

    def first_struck_s(self, round: RoundRecord, player: str, *, by_crash: bool = False) -> float:
        """When a fault that may excuse the player first struck it. Until then it was honest."""
        if player in round.keyless and not by_crash:
            return -math.inf
        own = (absence for absence, name in self._of_players(round) if name == player)
        return min((a.start_s for a in own if a.is_crash or not by_crash), default=math.inf)

    def _general_was_heard(self, round: RoundRecord, faulty: frozenset[str]) -> bool:
        """Only the honest lieutenants can show that, and only once they have all reported."""
        lieutenants = set(player_names(self._setup.players)) - faulty - {round.general or ""}
        have_reported = bool(lieutenants) and all(map(round.has_heard, lieutenants))
        return have_reported and self._reading.general_was_heard(round, faulty)

    def _of_players(self, round: RoundRecord) -> Iterator[tuple[Absence, str]]:
        """Each absence, with the player that it may excuse. A link between players excuses none."""
        services = self._setup.services
        for absence in round.absences:
            if not is_link(absence.target):
                yield absence, absence.target
                continue
            one, other = ends_of(absence.target)
            if one in services and other not in services:
                yield absence, other

    def _took_time(self, absence: Absence, _player: str) -> bool:
        """Outside `sim`, even a fault that is undone at once takes a while to undo."""
        return absence.end_s > absence.start_s or self._setup.engine != "sim"

    def _missed(self, round: RoundRecord, absence: Absence, player: str) -> bool:
        """Whether the absence kept the player from reporting its output, or from a deadline."""
        is_unheard = player != round.general and not round.has_heard(player)
        if is_unheard and (absence.is_crash or absence.end_s >= round.closed_s):
            return True
        if self._deadlines_are_unlogged:
            has_stalled = round.undecided or any(each.recovered for each in round.decided.values())
            return bool(has_stalled) and (absence.is_crash or absence.end_s > absence.start_s)
        if not round.stalled:  # Then everything came in time.
            return False
        if absence.is_crash:
            return absence.start_s <= round.closed_s
        deadlines_s = (*round.ticks_s, round.stalled.time_s, round.closed_s)
        return any(absence.start_s < each_s <= absence.delivered_s for each_s in deadlines_s)
