"""The pacing of rounds with several CAs, for every K ≥ 3t + 1 and every lead W, in real time.

Take any round x. In this model, to *close* is to have closed every round up to x, and `able`,
`open` and the frames belong to the *later* round, x + W. A node keeps frames for W rounds beyond
the last that it began, so it has room for the later round's once it has closed. The theorems say
that no honest node sends one sooner. The other models assume that no honest frame is dropped.

A CA also waits for corrupt players and CAs to report. That can only hold it back, and is left out.
"""

from typing import NewType

from qba_protocols.circular.proofs.logic import (
    Given,
    assumption,
    counting_fact,
    invariant,
    rule,
    theorem,
)
from qba_protocols.circular.proofs.quorums import Ca, Cas, Quorums

Player = NewType("Player", str)  # An honest one.
Players = frozenset[Player]


class Pacing(Quorums):
    sorts = ("honest_cas", "players")

    players: Given[Players]
    delay: Given[int]  # A frame between honest nodes takes less than this. Time has any unit.
    catch_up: Given[int]

    now: int
    closed_cas: Cas
    ca_closed_at: dict[Ca, int]
    first_closed_at: int  # The earliest of those times.
    closed_players: Players
    player_closed_at: dict[Player, int]
    finished: dict[Ca, Players]  # Those whose `finished` has reached it, after all that they spent.
    settled: dict[Ca, Cas]  # Those whose `settled` has reached it.
    able: Cas
    said_open: Cas
    is_under_way: bool  # Whether an honest node has sent a frame of one of the round's sessions.

    @property
    def all_have_closed(self) -> bool:
        return self.honest_cas <= self.closed_cas and self.players <= self.closed_players

    def has_settled(self, ca: Ca) -> bool:
        return ca in self.closed_cas and self.players <= self.finished[ca]

    # The rules

    @rule
    def ca_closes(self, ca: Ca) -> None:
        """A CA closes, and notes the time."""
        if not self.closed_cas:
            self.first_closed_at = self.now
        if ca not in self.closed_cas:
            self.ca_closed_at[ca] = self.now
        self.closed_cas |= {ca}

    @rule
    def player_closes(self, player: Player) -> None:
        """A player closes, and sends each CA `finished`."""
        if player not in self.closed_players:
            self.player_closed_at[player] = self.now
        self.closed_players |= {player}

    @rule
    def hear_finished(self, ca: Ca, player: Player) -> None:
        """A player's `finished` reaches a CA."""
        self.require(player in self.closed_players, "a player says `finished` once it has closed")
        self.finished[ca] |= {player}

    @rule
    def hear_settled(self, ca: Ca, sender: Ca) -> None:
        """A CA's `settled` reaches another, or itself."""
        self.require(
            self.has_settled(sender), "a CA says `settled` once it and every player have closed"
        )
        self.settled[ca] |= {sender}

    @rule
    def say_able(self, ca: Ca) -> None:
        """A CA tells the others that the later round may open."""
        self.require(
            self.honest_cas <= self.settled[ca] or self.has_waited(ca),
            "a CA says `able` once every CA has settled, or a catch-up time after it closed",
        )
        self.able |= {ca}

    def has_waited(self, ca: Ca) -> bool:
        return ca in self.closed_cas and self.now >= self.ca_closed_at[ca] + self.catch_up

    @rule
    def say_open(self, ca: Ca, corrupt_votes: int) -> None:
        """A CA says `open` for the later round."""
        self.require(
            self.votes(self.able, corrupt_votes) >= self.all_cas - self.tolerate_cas
            or self.votes(self.said_open, corrupt_votes) >= self.one_honest,
            "a CA says `open` on K - t times `able`, or t + 1 times `open`",
        )
        self.said_open |= {ca}

    @rule
    def player_signs(self, corrupt_votes: int) -> None:
        """A player signs or forwards a session of the later round."""
        self.require(
            self.votes(self.said_open, corrupt_votes) >= self.quorum,
            "a player opens a round on 2t + 1 times `open`",
        )
        self.is_under_way = True

    @rule
    def ca_votes(self, ca: Ca) -> None:
        """A CA sends an echo or a ready. Traitors can bring it a session of any round early."""
        self.require(ca in self.said_open, "a CA holds its votes until it has said `open`")
        self.is_under_way = True

    @rule
    def wait(self, until: int) -> None:
        """Time passes, but not beyond the moment at which some honest node must have moved."""
        self.require(until > self.now, "time goes forward")
        self.in_time(  # clock.py proves this.
            not self.closed_cas
            or self.all_have_closed
            or until <= self.first_closed_at + 2 * self.delay,
            "every node closes within two delays of the first CA",
        )
        self.in_time(
            self.no_finished_is_overdue(until), "`finished` reaches every CA in less than a delay"
        )
        self.now = until

    def no_finished_is_overdue(self, time: int) -> bool:
        return self.every(
            self.honest_cas,
            self.closed_players,
            lambda ca, player: (
                player in self.finished[ca] or time < self.player_closed_at[player] + self.delay
            ),
        )

    # What is assumed

    @assumption
    def catching_up_takes_three_delays(self) -> bool:
        """The catch-up time, a quarter of a recovery step, is at least three delays."""
        return self.catch_up >= 3 * self.delay > 0

    @counting_fact
    def votes_are_counted(self) -> bool:
        """A set of honest CAs has none of them, or all, just when its size says so."""
        return self.is_counted(self.able) and self.is_counted(self.said_open)

    # What always holds

    @invariant
    def the_first_to_close_is_first(self) -> bool:
        """The times of closing are in the past, and no CA's is before the first."""
        return self.every(
            self.closed_cas, lambda ca: self.first_closed_at <= self.ca_closed_at[ca] <= self.now
        ) and self.every(self.closed_players, lambda one: self.player_closed_at[one] <= self.now)

    @invariant
    def all_close_within_two_delays(self) -> bool:
        """Every node closes within two delays of the first CA."""
        limit = self.first_closed_at + 2 * self.delay
        return not self.closed_cas or (
            (self.all_have_closed or self.now <= limit)
            and self.every(self.closed_players, lambda one: self.player_closed_at[one] <= limit)
        )

    @invariant
    def finished_comes_within_a_delay(self) -> bool:
        """A player's `finished` reaches each CA less than a delay after it has closed."""
        return self.no_finished_is_overdue(self.now) and self.every(
            self.honest_cas, lambda ca: self.finished[ca] <= self.closed_players
        )

    @invariant
    def settled_is_true(self) -> bool:
        """An honest CA that has said `settled` has closed, and has heard every honest player."""
        return self.every(
            self.honest_cas, lambda ca: self.every(self.settled[ca], self.has_settled)
        )

    @invariant
    def able_means_that_all_have_settled(self) -> bool:
        """Once an honest CA has said `able`, every honest CA has settled."""
        return not self.able or self.every(self.honest_cas, self.has_settled)

    @invariant
    def a_round_needs_an_honest_able(self) -> bool:
        """No honest node says `open` or serves a session before an honest CA says `able`."""
        return bool(self.able) or not (self.said_open or self.is_under_way)

    # What is promised

    @theorem
    def no_honest_frame_comes_too_early(self) -> bool:
        """When the later round is under way, every honest node has room for its frames."""
        return not self.is_under_way or self.all_have_closed

    @theorem
    def at_most_w_rounds_are_unpaid(self) -> bool:
        """By then each honest CA has seen all that honest players spent up to round x, and has
        asked for more key. So a pool that covers W rounds at worst is enough."""
        return not self.is_under_way or self.every(
            self.honest_cas, lambda ca: self.players <= self.finished[ca]
        )

    @theorem
    def silence_costs_one_catch_up_time(self) -> bool:
        """Whoever is silent or lies, a CA may say `able` a catch-up time after it has closed, and
        the honest CAs' `able` is enough to open the later round."""
        return self.every(
            self.honest_cas,
            lambda ca: (
                (not self.has_waited(ca) or self.allows(self.say_able, ca))
                and (not self.honest_cas <= self.able or self.allows(self.say_open, ca, 0))
            ),
        )
