"""Srikanth and Toueg's clock, for every K ≥ 3t + 1: one `open`, `tick` or `close`, in real time.

Each honest CA has a time at which it would give the signal of its own accord. For a tick, that is a
step's length after it acted on the tick before, or later. So by the theorems here, if the first
honest node begins a step at time s, all have begun it by s + 2 delays, and none leaves it before s
plus its length. That is the overlap which several_cas.py assumes.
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

Node = NewType("Node", str)  # An honest player or CA.


class Clock(Quorums):
    sorts = ("honest_cas", "nodes")

    nodes: Given[frozenset[Node]]
    delay: Given[int]  # The longest that a frame takes between honest nodes. Time has any unit.
    deadline: Given[dict[Ca, int]]  # When a CA gives the signal of its own accord.
    earliest: Given[int]
    latest: Given[int]

    now: int
    said: Cas  # Those that have given the signal.
    backed_at: int  # When t + 1 honest CAs had.
    unanimous_at: int  # When all of them had.
    acted: frozenset[Node]
    acted_at: dict[Node, int]

    @property
    def is_backed(self) -> bool:
        return self.size(self.said) >= self.one_honest

    @property
    def is_unanimous(self) -> bool:
        return self.size(self.said) == self.size(self.honest_cas)

    # The rules

    @rule
    def say(self, ca: Ca, corrupt_votes: int) -> None:
        """A CA gives the signal of its own accord, or because t + 1 CAs have."""
        self.require(
            self.now >= self.deadline[ca]
            or self.votes(self.said, corrupt_votes) >= self.one_honest,
            "a CA speaks at its own deadline, or after t + 1 others",
        )
        if not self.is_backed:
            self.backed_at = self.now
        if not self.is_unanimous:
            self.unanimous_at = self.now
        self.said |= {ca}

    @rule
    def act(self, node: Node, corrupt_votes: int) -> None:
        """A node has the signal from 2t + 1 CAs, and acts on it."""
        self.require(
            self.votes(self.said, corrupt_votes) >= self.quorum, "a node acts on 2t + 1 signals"
        )
        if node not in self.acted:
            self.acted_at[node] = self.now
        self.acted |= {node}

    @rule
    def wait(self, until: int) -> None:
        """Time passes, but not beyond the moment at which some honest node must have moved."""
        self.require(until > self.now, "time goes forward")
        self.in_time(
            self.every(self.honest_cas - self.said, lambda ca: until <= self.deadline[ca]),
            "a CA keeps its deadline",
        )
        self.in_time(
            not self.is_backed or self.is_unanimous or until <= self.backed_at + self.delay,
            "t + 1 honest signals reach every CA within a delay",
        )
        self.in_time(
            not self.is_unanimous
            or self.nodes <= self.acted
            or until <= self.unanimous_at + self.delay,
            "all the honest signals reach every node within a delay",
        )
        self.now = until

    # What is assumed

    @assumption
    def the_deadlines_lie_ahead(self) -> bool:
        """Each honest CA's deadline lies between the earliest and the latest, after time 0."""
        return self.delay > 0 and self.every(
            self.honest_cas, lambda ca: 0 <= self.earliest <= self.deadline[ca] <= self.latest
        )

    @counting_fact
    def votes_are_counted(self) -> bool:
        """A set of honest CAs has none of them, or all, just when its size says so."""
        return self.is_counted(self.said)

    # What always holds

    @invariant
    def the_first_signal_is_of_own_accord(self) -> bool:
        """No honest CA speaks before the earliest deadline, and none is silent past its own."""
        return (not self.said or self.earliest <= self.now) and self.every(
            self.honest_cas - self.said, lambda ca: self.now <= self.deadline[ca]
        )

    @invariant
    def a_backed_signal_spreads(self) -> bool:
        """All honest CAs have spoken within a delay of the first t + 1, and by the latest."""
        spread_at = self.unanimous_at if self.is_unanimous else self.now
        return not self.is_backed or (
            self.earliest <= self.backed_at <= spread_at <= self.backed_at + self.delay
            and spread_at <= self.latest
            and spread_at <= self.now
        )

    @invariant
    def a_node_acts_on_a_backed_signal(self) -> bool:
        """A node acts only once t + 1 honest CAs have spoken."""
        return self.every(
            self.acted,
            lambda node: self.is_backed and self.backed_at <= self.acted_at[node] <= self.now,
        )

    @invariant
    def no_node_lags(self) -> bool:
        """Every node acts within a delay of the last honest CA's signal."""
        return not self.is_unanimous or self.every(
            self.nodes,
            lambda node: self.acts_by(node, self.unanimous_at + self.delay),
        )

    def acts_by(self, node: Node, time: int) -> bool:
        """Whether it has acted by then, or that time has not passed yet."""
        return (self.acted_at[node] if node in self.acted else self.now) <= time

    # What is promised

    @theorem
    def the_clock_cannot_be_hurried(self) -> bool:
        """No honest node acts before some honest CA's own deadline."""
        return self.every(self.acted, lambda node: self.acted_at[node] >= self.earliest)

    @theorem
    def honest_nodes_act_together(self) -> bool:
        """Once an honest node has acted, every other does within two delays."""
        return self.every(
            self.acted,
            self.nodes,
            lambda first, node: self.acts_by(node, self.acted_at[first] + 2 * self.delay),
        )

    @theorem
    def the_clock_cannot_be_stopped(self) -> bool:
        """Every honest node acts within a delay of the last honest CA's own deadline."""
        return self.every(self.nodes, lambda node: self.acts_by(node, self.latest + self.delay))

    @theorem
    def honest_votes_suffice(self) -> bool:
        """The steps for which time waits need no vote from a corrupt CA."""
        return self.every(
            self.honest_cas, lambda ca: not self.is_backed or self.allows(self.say, ca, 0)
        ) and self.every(
            self.nodes, lambda node: not self.is_unanimous or self.allows(self.act, node, 0)
        )
