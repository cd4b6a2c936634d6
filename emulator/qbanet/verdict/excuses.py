"""Which players a round does not hold to its properties. An excuse needs a cause.

A player is excused if the round went on without it for lack of key, or if a fault made it miss
something. A fault that only delayed it, within the deadlines, leaves it honest.
"""

from collections.abc import Callable, Iterator

from qba_core.plan import player_names
from qbanet.scenario.names import ends_of, is_link
from qbanet.verdict import log
from qbanet.verdict.absences import Absence
from qbanet.verdict.reading import Reading, late_lines
from qbanet.verdict.record import RoundRecord


class Excuses:
    def __init__(self, setup: log.Setup, reading: Reading) -> None:
        self._setup, self._reading = setup, reading

    def faulty_in(self, round: RoundRecord) -> frozenset[str]:
        """The traitors and the excused."""
        faulty = round.keyless.union(round.byzantine)
        if not round.absences:
            return faulty
        missed = self.struck(round, lambda absence, player: _missed(round, absence, player))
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


def _missed(round: RoundRecord, absence: Absence, player: str) -> bool:
    """Whether the absence kept the player from reporting its output, or from a deadline."""
    is_unheard = player != round.general and not round.has_heard(player)
    if is_unheard and (absence.is_crash or absence.end_s >= round.closed_s):
        return True
    if not round.stalled:
        # Then all came in time, unless the clock is Byzantine and the log has no word of its stall.
        passed_a_deadline = round.undecided or any(d.recovered for d in round.decided.values())
        return bool(passed_a_deadline) and not round.ticks_s and absence.end_s > absence.start_s
    if absence.is_crash:
        return absence.start_s <= round.closed_s
    deadlines_s = (*round.ticks_s, round.stalled.time_s, round.closed_s)
    return any(absence.start_s < each_s <= absence.caught_up_s for each_s in deadlines_s)
