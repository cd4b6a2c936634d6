"""The clock: it opens rounds when their key is at hand, and keeps their deadlines."""

import math
import sys
from collections.abc import Mapping

from msgspec import Struct

from qba_core.machine import Handlers, Machine
from qba_core.plan import LINK, RUNNER, Plan, player_names
from qba_core.wire import events, frames


class Clock(Machine):
    """A subclass says how far the key goes, and what happens at an opening and at a deadline."""

    def __init__(self, name: str, plan: Plan) -> None:
        super().__init__(name, plan)
        self.last_opened = 0
        self._last_allowed = 0
        self._named_generals: Mapping[int, str] = {}
        # Times are on a clock of our own, which stands still while we are held.
        self._held_s = 0.0
        self._deadlines_s: dict[int, float] = {}
        self._go_on_s = math.inf
        self._given_up: set[str] = set()  # Players whose dry links no round waits for any more.
        self._waiting: events.Waiting | None = None
        self._routes[RUNNER][frames.Go] = self._on_go
        self._routes[RUNNER][frames.ReadPools] = self._on_read_pools

    # For a subclass to fill in

    def covered_rounds(self) -> Mapping[str, int]:
        """For each player, how many rounds its key would last at worst."""
        raise NotImplementedError

    def is_short_by_waste(self, player: str) -> bool:
        """Whether that player lacks key only because it threw some away."""
        raise NotImplementedError

    def pool_pads(self) -> list[int]:
        raise NotImplementedError

    def on_open(self, round: int, general: str, without: tuple[str, ...]) -> None:
        """Tell the players, and set the first deadline."""
        raise NotImplementedError

    def on_deadline(self, round: int) -> None:
        """Set the next deadline, or end the round."""
        raise NotImplementedError

    # Time

    def hold(self, lost_s: float) -> None:
        """Leave time out of the deadlines. The clock must not blame players for its own absence."""
        self._held_s += lost_s
        self.wake_s += lost_s

    def wake(self, now_s: float) -> None:
        self.now_s = now_s
        own_s = now_s - self._held_s + 1e-9
        for round, deadline_s in list(self._deadlines_s.items()):
            if deadline_s <= own_s:
                self.on_deadline(round)
        if self._go_on_s <= own_s:
            self.open_rounds()
        self.wake_s = min([self._go_on_s, *self._deadlines_s.values()]) + self._held_s

    def set_deadline(self, round: int, after_s: float) -> None:
        self._deadlines_s[round] = self._alarm_s(after_s)

    def end_round(self, round: int) -> None:
        del self._deadlines_s[round]
        self.open_rounds()

    def _alarm_s(self, after_s: float) -> float:
        self.wake_s = min(self.wake_s, self.now_s + after_s)
        return self.now_s - self._held_s + after_s

    # Opening rounds

    def open_rounds(self) -> None:
        if not self._has_room():
            return
        plan, covered = self.plan, self.covered_rounds()
        least = min(covered.values())
        while self._has_room():
            without: tuple[str, ...] = ()
            if least <= len(self._deadlines_s):
                short = [p for p, rounds in covered.items() if rounds <= len(self._deadlines_s)]
                without = self._left_out([p for p in short if covered[p] < 1])
                if awaited := [player for player in short if player not in without]:
                    self._wait_for_key(awaited, len(short))
                    return
            self._given_up.intersection_update(without)
            self._waiting, self._go_on_s = None, math.inf
            round = self.last_opened = self.last_opened + 1
            general = self._named_generals.get(round) or plan.general_of(round)
            self.begin_round(round, general, without)

    def begin_round(self, round: int, general: str, without: tuple[str, ...]) -> None:
        self.on_open(round, general, without)
        self.report(events.Opened(self.now_s, self.name, round, general, without))

    def _has_room(self) -> bool:
        return (
            len(self._deadlines_s) < self.plan.in_flight and self.last_opened < self._last_allowed
        )

    def _left_out(self, keyless: list[str]) -> tuple[str, ...]:
        if len(keyless) <= self.plan.tolerate:
            if self._go_on_s <= self.now_s - self._held_s + 1e-9:
                self._given_up = set(keyless)
            return tuple(p for p in keyless if p in self._given_up or self.is_short_by_waste(p))
        return tuple(filter(self.is_short_by_waste, keyless))

    def _wait_for_key(self, awaited: list[str], short_links: int) -> None:
        if self._deadlines_s:  # The next round to close may free enough.
            return
        patience_s = self.plan.dry_link_s if short_links <= self.plan.tolerate else None
        may_go_on = patience_s is not None
        if patience_s is None:
            self._go_on_s = math.inf
        elif self._go_on_s == math.inf:
            self._go_on_s = self._alarm_s(patience_s)
        said = self._waiting
        if not said or said.may_go_on != may_go_on or not set(awaited) <= set(said.players):
            round, pads = self.last_opened + 1, self.pool_pads()
            self._waiting = events.Waiting(self.now_s, self.name, round, awaited, pads, may_go_on)
            self.report(self._waiting)

    def _on_go(self, _sender: str, go: frames.Go) -> None:
        self._last_allowed = go.last_round
        self._named_generals = dict(enumerate(go.generals, go.last_round + 1 - len(go.generals)))
        if go.last_round <= self.last_opened:  # Leave is taken back, so no round waits for key.
            self._waiting, self._go_on_s = None, math.inf
        self.open_rounds()

    def _on_read_pools(self, _sender: str, _frame: frames.ReadPools) -> None:
        covered = {player: max(0, rounds) for player, rounds in self.covered_rounds().items()}
        self.report(events.Pools(self.now_s, self.name, self.pool_pads(), covered))

    def _on_ping(self, sender: str, ping: frames.Ping) -> None:
        super()._on_ping(sender, ping)
        # The runner ends a run that waits for a dry link, so it must hear who is no longer short.
        if self._waiting:
            covered = self.covered_rounds()
            if any(covered[player] > 0 for player in self._waiting.players):
                self._waiting = None
                self.open_rounds()


class _Round(Struct):
    players: list[str]
    unfinished: set[str]
    step: int = 0
    present: set[str] = set()
    late: set[str] = set()


class StepClock(Clock):
    """A clock that is nothing else. It stands for a protocol's assumption of synchrony.

    It carries no data, and no network fault touches its channels. A round closes once every player
    has finished, or else at its last deadline.
    """

    def __init__(self, name: str, plan: Plan) -> None:
        super().__init__(name, plan)
        players = player_names(plan.players)
        rounds = 0 if plan.links and plan.auth == "one-time" else sys.maxsize
        self._covers = {player: frames.TagCover(player, rounds) for player in players}
        self._last_with_pads = dict.fromkeys(players, 0 if plan.deals_pads else sys.maxsize)
        self._rounds: dict[int, _Round] = {}
        self._unstarted_links = plan.links
        from_player: Handlers = {
            frames.Present: self._on_present,
            frames.Finished: self._on_finished,
        }
        self._routes |= dict.fromkeys(players, from_player)
        self._routes[LINK] = {frames.TagCover: self._on_cover, frames.PadCover: self._on_pad_cover}

    def covered_rounds(self) -> Mapping[str, int]:
        closed = self.last_opened - len(self._rounds)
        return {
            player: min(cover.rounds, self._last_with_pads[player] - closed)
            for player, cover in self._covers.items()
        }

    def is_short_by_waste(self, player: str) -> bool:
        return self._covers[player].voided

    def pool_pads(self) -> list[int]:
        return []

    def on_open(self, round: int, general: str, without: tuple[str, ...]) -> None:
        players = [player for player in self._covers if player not in without]
        self._rounds[round] = _Round(players, unfinished=set(players))
        self.set_deadline(round, self.plan.phase_s(0))
        told = [LINK, *players] if self.plan.links else players
        self.outbox += [(node, frames.Open(round, general, without)) for node in told]

    def on_deadline(self, round: int) -> None:
        state = self._rounds[round]
        state.late |= state.unfinished - state.present
        if state.step == 0:
            self.report(events.Stalled(self.now_s, self.name, round, []))
        state.step, state.present = state.step + 1, set()
        if state.step == len(self.plan.phases_s):
            self._close(round)
            return
        self.set_deadline(round, self.plan.phase_s(state.step))
        self.outbox += [(player, frames.Tick(round, state.step)) for player in state.players]
        self.report(events.Ticked(self.now_s, self.name, round, state.step))

    def _close(self, round: int) -> None:
        state = self._rounds.pop(round)
        self.outbox += [(name, frames.Close(round, name in state.late)) for name in state.players]
        self.report(events.Closed(self.now_s, self.name, round, 0, [], []))
        self.end_round(round)

    def _on_go(self, sender: str, go: frames.Go) -> None:
        self.outbox += [(LINK, frames.KeyDemand(link.name, 0, 0)) for link in self._unstarted_links]
        self._unstarted_links = ()
        super()._on_go(sender, go)

    def _on_cover(self, _sender: str, cover: frames.TagCover) -> None:
        self._covers[cover.player] = cover
        self.open_rounds()

    def _on_pad_cover(self, _sender: str, cover: frames.PadCover) -> None:
        self._last_with_pads[cover.player] = cover.last_round
        self.open_rounds()

    def _on_present(self, sender: str, present: frames.Present) -> None:
        if (state := self._rounds.get(present.round)) and present.step == state.step:
            state.present.add(sender)

    def _on_finished(self, sender: str, finished: frames.Finished) -> None:
        if state := self._rounds.get(finished.round):
            state.unfinished.discard(sender)
            if not state.unfinished:
                self._close(finished.round)
