"""For a run whose time is kept by several services, or by one that is Byzantine.

The log tells of one clock, whoever keeps it. No Byzantine service's word goes into that.
"""

from collections.abc import Callable, Iterator

from qba_core.plan import RUNNER, Plan
from qba_core.wire import events
from qba_core.wire.events import Event
from qbanet.runner.allowance import Allowance
from qbanet.runner.dead_ends import DeadEnd, DeadEnds
from qbanet.runner.faults import Faults
from qbanet.runner.health import PATIENCE_S
from qbanet.verdict.checker import Checker
from qbanet.verdict.log import Setup

OF_THE_CLOCK = {events.Opened, events.Stalled, events.Ticked, events.Closed, events.Waiting}


class Clocks(DeadEnds):
    def __init__(
        self, plan: Plan, setup: Setup, rounds: Allowance, faults: Faults, checker: Checker
    ) -> None:
        super().__init__(plan, setup, rounds)
        self._faults, self._checker = faults, checker
        self._corrupt = setup.byzantine.keys() & set(plan.clocks)
        # Then even an honest service may not know what the players have been told.
        self.needs_stand_in = len(self._corrupt) > plan.spare_clocks
        self._open: dict[int, set[tuple[type, int]]] = {}  # What has been said of each round.
        self._last_opened = 0
        self._unopened: set[int] = set()  # A service that has restarted can skip rounds.
        self._waiting: dict[str, events.Waiting] = {}  # By service.

    def is_news(self, event: Event) -> bool:
        """The first service to report a thing speaks for them all."""
        if isinstance(event, events.Waiting):
            self._waiting[event.node] = event
            if not event.players:
                del self._waiting[event.node]
            self._note_waiting()
            return bool(event.players and self.waiting_for_key)
        round: int = getattr(event, "round")  # noqa: B009
        if isinstance(event, events.Opened):
            self._waiting.pop(event.node, None)
            if not self.needs_stand_in:
                self._unopened.update(range(self._last_opened + 1, round + 1))
            if round not in self._unopened:
                return False
            self._unopened.remove(round)
            self._open[round], self._last_opened = set(), max(self._last_opened, round)
            return True
        if isinstance(event, events.Closed):
            return not self.needs_stand_in and self._open.pop(round, None) is not None
        said = type(event), getattr(event, "step", 0)
        if round not in self._open or said in self._open[round]:
            return False
        self._open[round].add(said)
        return True

    def stand_in(self, time_s: float, general_of: Callable[[int], str]) -> Iterator[Event]:
        """A round is open once it may be, and over once every honest lieutenant has said so."""
        for number in list(self._open):
            round = self._checker.rounds.get(number)
            if round and not self._checker.unheard(round):
                del self._open[number]
                yield events.Closed(time_s, RUNNER, number, 0, [], [])
        while len(self._open) < self._plan.in_flight and self._last_opened < self._rounds.told:
            self._last_opened = number = self._last_opened + 1
            self._open[number] = set()
            yield events.Opened(time_s, RUNNER, number, general_of(number))

    def see_waiting(self, event: events.Waiting) -> None:
        """`is_news` has seen it."""

    def find(self, now_s: float, *, quiet_s: float, judged: int) -> DeadEnd | None:
        self._note_waiting()
        if end := super().find(now_s, quiet_s=quiet_s, judged=judged):
            return end
        awaits_return = any(map(self._faults.will_return, self._lost() - self._corrupt))
        if self.waiting_for_key or awaits_return:  # Patience begins once the round can go on.
            self._held_until_s = max(self._held_until_s, now_s)
        is_due = judged < self._rounds.told and not self.waiting_for_key
        quiet_s = min(quiet_s, now_s - self._held_until_s)
        if is_due and quiet_s > PATIENCE_S + 2 * self._plan.round_s:
            who = f": {self.losses()}" if self._lost() else ""
            if self.needs_stand_in and self._setup.links:  # It is not believed if it says so.
                who += ", or may only have waited for key"
            return DeadEnd(f"the clock stood still in round {judged + 1}{who}", False)
        return None

    def losses(self) -> str:
        """As in "ca2 is Byzantine, ca3 is down"."""
        return ", ".join(
            f"{clock} is {'Byzantine' if clock in self._corrupt else 'down'}"
            for clock in self._plan.clocks
            if clock in self._lost()
        )

    def _lost(self) -> set[str]:
        return self._corrupt | (self._faults.down.keys() & set(self._plan.clocks))

    def _note_waiting(self) -> None:
        awaited = (player for event in self._waiting.values() for player in event.players)
        is_blocked = self._rounds.told and self._blocks(set(self._waiting))
        self.waiting_for_key = list(dict.fromkeys(awaited)) if is_blocked else []

    def _blocks(self, services: set[str]) -> bool:
        """Whether no round is sure to open without those."""
        return len(services | self._lost()) > self._plan.spare_clocks

    def _hopeless_link(self) -> str | None:
        links, hopeless = self._plan.links_by_name(), {}
        dry = {frozenset(links[name].ends): name for name in self._dry_causes}
        for service, event in self._waiting.items():
            names = [dry.get(frozenset((service, peer))) for peer in event.players]
            # If rounds may go on, the dry links may be few enough once the slow ones have filled.
            # Nor does a service wait for its link to another one that refuses to distil key.
            needs_each = self._plan.dry_link_s is None and event.players[0] not in self._plan.clocks
            if not event.may_go_on and (any if needs_each else all)(names):
                hopeless[service] = next(filter(None, names))
        return hopeless[min(hopeless)] if hopeless and self._blocks(set(hopeless)) else None
