"""What a round's reports show about its timing. Only the protocol's auditor can read them."""

from collections.abc import Collection
from typing import Protocol

from qba_core.wire import events
from qbanet.scenario.names import player_number
from qbanet.verdict.record import RoundRecord


class Reading(Protocol):
    """`Auditor` describes these methods."""

    def stalls(self, round: RoundRecord, faulty: Collection[str]) -> list[str]: ...
    def general_was_heard(self, round: RoundRecord, faulty: Collection[str]) -> bool: ...
    def late(
        self, round: RoundRecord, faulty: Collection[str], overdue: events.Overdue
    ) -> list[str]: ...


def late_lines(round: RoundRecord, faulty: Collection[str], reading: Reading) -> list[str]:
    """Each place where an honest player's frame missed its deadline."""
    lines = [
        line
        for overdue in round.overdue
        if overdue.node not in faulty
        for line in reading.late(round, faulty, overdue)
    ]
    lines += [
        f"{name} missed a deadline, and so output nothing"
        for name, said in sorted(round.undecided.items(), key=lambda item: player_number(item[0]))
        if said.late and name not in faulty and name not in round.decided
    ]
    if round.waits and not faulty and not lines:
        wait = reading.stalls(round, faulty)[0]
        lines = [f"{wait}, and gathering closed though every player was honest"]
    return lines
