"""What a round is with one CA and with several: the ring, the records, and what is promised.

The records are those of the one CA, or those that several have certified. The numbers of steps are
the code's: the order phase is step -1, gathering is step 0, and recovery begins with step 1.
"""

from collections.abc import Collection
from functools import cached_property
from typing import NewType

from qba_protocols.circular.proofs.logic import (
    Given,
    Model,
    assumption,
    counting_fact,
    invariant,
    lemma,
    theorem,
)

Lieutenant = NewType("Lieutenant", str)
Entry = NewType("Entry", tuple[str, str])  # One order in one slot, as a package or a list has it.
Lieutenants = frozenset[Lieutenant]
Entries = frozenset[Entry]


class Ring(Model):
    sorts = ("lieutenants",)

    lieutenants: Given[Lieutenants]
    position: Given[dict[Lieutenant, int]]  # Its place in the ring.
    successor: Given[dict[Lieutenant, Lieutenant]]
    slot: Given[dict[Entry, Lieutenant]]  # Whose slot an entry fills.
    traitors: Given[Lieutenants]
    general_is_honest: Given[bool]
    commanded: Given[Entries]  # The entries that hold an honest general's order.
    tolerate: Given[int]  # f
    last_step: Given[int]  # The number of recovery steps.

    # The records
    served: Lieutenants  # Those that have an order on record.
    own: dict[Lieutenant, Entry]  # That order.
    recorded: Entries  # All of those orders.
    at: dict[Lieutenant, Lieutenant]  # By initiator: whom its gathering has reached.
    carried: dict[Lieutenant, Entries]  # By initiator: the package of its gathering's last hop.
    complete: Lieutenants  # The initiators whose gatherings have come back.
    relayed: dict[tuple[Lieutenant, int], Entries]  # By signer and step, to anybody.
    chained: dict[int, Entries]  # By step: the same, from any signer.

    # The lieutenants
    held: dict[Lieutenant, Entries]  # Its list.
    decided: Lieutenants  # Those that have output the majority of their lists.
    finished: Lieutenants  # Those for which the round has closed.

    def record_order(self, entry: Entry) -> None:
        lieutenant = self.slot[entry]
        self.require(lieutenant not in self.served, "a slot has one order")
        self.require(
            not self.general_is_honest or entry in self.commanded,
            "an honest general signs only its order",
        )
        self.served |= {lieutenant}
        self.own[lieutenant] = entry
        self.recorded |= {entry}
        self.at[lieutenant] = lieutenant

    def record_hop(self, initiator: Lieutenant, signer: Lieutenant, package: Entries) -> None:
        self.require(
            initiator in self.served and signer == self.at[initiator],
            "a gathering goes round the ring in turn",
        )
        self.require(initiator not in self.complete, "a gathering goes round once")
        self.require(self.is_next_package(initiator, package), "a hop holds the recorded orders")
        self.carried[initiator] = package
        self.at[initiator] = self.successor[signer]
        if self.successor[signer] == initiator:
            self.complete |= {initiator}

    def record_relay(self, step: int, signer: Lieutenant, package: Entries) -> None:
        self.require(package <= self.recorded, "a relay holds the recorded orders")
        self.relayed[signer, step] |= package
        self.chained[step] |= package

    def is_next_package(self, initiator: Lieutenant, package: Entries) -> bool:
        return self.at[initiator] in self.served and package == self.next_package(initiator)

    def next_package(self, initiator: Lieutenant) -> Entries:
        """The last hop's package, and the order of the lieutenant that it has reached."""
        return self.carried[initiator] | {self.own[self.at[initiator]]}

    def is_full(self, entries: Entries) -> bool:
        """Whether every slot has an order on record, and these entries include them all."""
        return self.lieutenants <= self.served and self.recorded <= entries

    def is_between(self, first: Lieutenant, middle: Lieutenant, last: Lieutenant) -> bool:
        """Whether a package that goes from the first to the last is signed by the middle one."""
        start, here, end = self.position[first], self.position[middle], self.position[last]
        return start <= here < end if start <= end else (start <= here or here < end)

    @property
    def recovery(self) -> Collection[int]:
        return self.span(1, self.last_step)

    @cached_property
    def honest(self) -> Lieutenants:
        return self.lieutenants - self.traitors

    # What is assumed

    @assumption
    def the_lieutenants_form_a_ring(self) -> bool:
        """Each has its own place and successor, and nobody stands between it and that successor."""
        return self.every(
            self.lieutenants,
            self.lieutenants,
            lambda one, other: (
                self.successor[one] != one
                and (one == other or self.position[one] != self.position[other])
                and (one == other or self.successor[one] != self.successor[other])
                and (one == other or not self.is_between(one, other, self.successor[one]))
            ),
        )

    @assumption
    def at_most_f_players_are_traitors(self) -> bool:
        """A dishonest general is one of the f."""
        return self.size(self.traitors) + (0 if self.general_is_honest else 1) <= self.tolerate

    @assumption
    def recovery_has_f_steps(self) -> bool:
        """Recovery has f steps, and at least one."""
        return self.last_step >= self.tolerate and self.last_step >= 1

    @counting_fact
    def pigeonhole(self) -> bool:
        """If there are fewer traitors than steps, and each relays an order in one step only, then
        there is a step in which no traitor relays that order."""
        return (
            self.size(self.traitors) >= self.last_step
            or not self.each_relays_an_order_in_one_step()
            or self.every(
                self.recorded,
                lambda entry: self.some(
                    self.recovery,
                    lambda step: self.every(
                        self.traitors, lambda traitor: entry not in self.relayed[traitor, step]
                    ),
                ),
            )
        )

    # What always holds of the records

    @invariant
    def a_slot_has_one_order(self) -> bool:
        """The recorded entries are those of the served lieutenants, one for each."""
        return self.every(
            self.recorded,
            lambda entry: self.slot[entry] in self.served and self.own[self.slot[entry]] == entry,
        ) and self.every(
            self.served,
            lambda one: self.own[one] in self.recorded and self.slot[self.own[one]] == one,
        )

    @invariant
    def an_honest_general_is_not_forged(self) -> bool:
        """Under an honest general, every recorded order is the general's."""
        return not self.general_is_honest or self.recorded <= self.commanded

    @invariant
    def only_recorded_orders_travel(self) -> bool:
        """Every order in a package or in a list is the recorded one for its slot."""
        return self.every(
            self.lieutenants, lambda one: self.carried[one] | self.held[one] <= self.recorded
        )

    @invariant
    def a_gathering_misses_nobody(self) -> bool:
        """A gathering carries the order of each lieutenant that it has passed."""
        return self.complete <= self.served and self.every(
            self.served,
            self.lieutenants,
            lambda initiator, one: (
                (one in self.served and self.own[one] in self.carried[initiator])
                or not (
                    initiator in self.complete
                    or self.is_between(initiator, one, self.at[initiator])
                )
            ),
        )

    @invariant
    def each_relays_an_order_in_one_step(self) -> bool:
        """No lieutenant, honest or not, has relayed the same order in two steps."""
        return self.every(
            self.lieutenants,
            self.recovery,
            self.recovery,
            lambda signer, step, other: (
                step == other or not self.relayed[signer, step] & self.relayed[signer, other]
            ),
        )

    @invariant
    def each_link_has_a_signer(self) -> bool:
        """Whatever is relayed in a step is relayed by some lieutenant."""
        return self.every(
            self.recovery,
            lambda step: self.every(
                self.chained[step],
                lambda entry: self.some(
                    self.lieutenants, lambda signer: entry in self.relayed[signer, step]
                ),
            ),
        )

    @invariant
    def a_chain_has_no_gap(self) -> bool:
        """An order that is relayed in one step was relayed in each of the steps before."""
        return self.every(
            self.recovery,
            self.recovery,
            lambda step, later: later < step or self.chained[later] <= self.chained[step],
        )

    @lemma
    def the_last_hop_adds_the_last_slot(self) -> bool:
        """Before its last hop, a gathering carries every order but the last signer's."""
        return self.every(
            self.served,
            self.lieutenants,
            lambda initiator, one: (
                self.successor[self.at[initiator]] != initiator
                or one == self.at[initiator]
                or (one in self.served and self.own[one] in self.carried[initiator])
            ),
        )

    @lemma
    def a_full_chain_has_an_honest_link(self) -> bool:
        """Under a dishonest general, an order that was relayed in the last step has been relayed
        by an honest lieutenant, since fewer lieutenants are traitors than there are steps."""
        return self.general_is_honest or self.every(
            self.chained[self.last_step] & self.recorded,
            lambda entry: self.some(
                self.honest, self.recovery, lambda one, step: entry in self.relayed[one, step]
            ),
        )

    # What is promised. A lieutenant outputs the majority of its list, and its list does not
    # change once it has decided, so these speak of lists.

    @theorem
    def validity(self) -> bool:
        """Under an honest general, an honest lieutenant ends with at least one order, and with
        none but the general's. So it outputs the general's order (IC2)."""
        return not self.general_is_honest or self.every(
            self.honest & self.finished,
            lambda one: self.held[one] and self.held[one] <= self.commanded,
        )

    @theorem
    def agreement(self) -> bool:
        """Under a dishonest general, honest lieutenants end with the same list. With validity,
        they output the same order under any general (IC1)."""
        ended = self.honest & self.finished
        return self.general_is_honest or self.every(
            ended, ended, lambda one, other: self.held[one] == self.held[other]
        )

    @theorem
    def termination(self) -> bool:
        """An honest lieutenant has decided by the time that the round closes for it."""
        return self.honest & self.finished <= self.decided

    @theorem
    def a_decision_is_final(self) -> bool:
        """An honest lieutenant that decides before the round closes holds every slot already."""
        early = self.honest & self.decided - self.finished
        return self.every(early, lambda one: self.is_full(self.held[one]))
