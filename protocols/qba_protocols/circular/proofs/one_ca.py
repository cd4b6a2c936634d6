"""One round with one honest CA, for any number of players and of traitors.

The rules are those of docs/protocols/circular.md, and ring.py has the state that they share with
several CAs. A step is a session that the CA accepts, or a tick of its clock. A refused session
changes nothing. The CA's verdicts and ticks reach a lieutenant in the order in which they were
sent, so the model lets the lieutenant act on each at once.
"""

from qba_protocols.circular.plan import GATHERING, ORDER_PHASE
from qba_protocols.circular.proofs.logic import invariant, rule, theorem
from qba_protocols.circular.proofs.ring import Entries, Entry, Lieutenant, Lieutenants, Ring


class OneCa(Ring):
    # The CA
    ticks: int
    closed: bool
    had: dict[Lieutenant, Entries]  # In recovery: what it knows that a lieutenant has had.
    fresh: dict[Lieutenant, Entries]  # What it has seen reach a lieutenant first in this step.
    relayable: dict[Lieutenant, Entries]  # The same for the step before.
    relayed_to: dict[Lieutenant, Lieutenants]  # By signer, in this step.

    # The lieutenants
    new: dict[Lieutenant, Entries]  # What it first received in this recovery step.
    due: dict[Lieutenant, Entries]  # What it relays in this step, if it is honest.

    needless = {
        "a gathering goes round once": "It bounds the key that a round costs.",
        "a lieutenant relays to another once in a step": "It bounds the key that a round costs.",
        "a lieutenant relays to the others": "It bounds the key that a round costs.",
    }

    @property
    def step(self) -> int:
        return ORDER_PHASE + self.ticks

    # The rules

    @rule
    def order(self, entry: Entry) -> None:
        """The general signs an order to a lieutenant."""
        self.require(self.step == ORDER_PHASE, "an order comes in the order phase")
        self.record_order(entry)
        self.held[self.slot[entry]] |= {entry}

    @rule
    def hop(self, initiator: Lieutenant, signer: Lieutenant, package: Entries) -> None:
        """A lieutenant signs a gathering on to its successor, which decides if it is its own."""
        self.require(self.step <= GATHERING, "a hop comes before gathering closes")
        self.record_hop(initiator, signer, package)
        forwarder = self.successor[signer]
        self.held[forwarder] |= package
        if forwarder == initiator:
            self.decided |= {forwarder}

    @rule
    def relay(self, step: int, signer: Lieutenant, forwarder: Lieutenant, package: Entries) -> None:
        """A lieutenant signs some orders to another, in recovery."""
        self.require(step == self.step and step > GATHERING, "a relay comes in its step")
        self.require(signer != forwarder, "a lieutenant relays to the others")
        self.require(
            forwarder not in self.relayed_to[signer],
            "a lieutenant relays to another once in a step",
        )
        self.require(
            self.step == 1 or package <= self.relayable[signer],
            "after step 1, a lieutenant relays only what first reached it in the step before",
        )
        self.require(
            signer not in self.honest or package == self.due[signer],
            "an honest lieutenant relays all that is due, and no more",
        )
        self.record_relay(step, signer, package)
        self.relayed_to[signer] |= {forwarder}
        self.had[signer] |= package
        self.fresh[signer] -= package
        self.fresh[forwarder] |= package - self.had[forwarder]
        self.had[forwarder] |= package

        self.new[forwarder] |= package - self.held[forwarder]
        self.held[forwarder] |= package

    @rule
    def tick(self) -> None:
        """A deadline passes, and the next step begins."""
        self.require(self.step < self.last_step, "the clock stops at the last step")
        self.end_step()
        self.ticks += 1
        if self.step == 1:
            self.had = self.held.copy()  # The CA works this out from the hops on record.
            self.due = self.held.copy()
        else:
            self.due = self.new.copy()
        self.relayable = self.fresh.copy()
        self.new.clear()
        self.fresh.clear()
        self.relayed_to.clear()

    @rule
    def close(self) -> None:
        """The CA closes the round. After recovery, those that have not decided do so now."""
        if not self.lieutenants <= self.complete:
            self.require(
                self.step == self.last_step,
                "a round closes when every gathering is complete, or after its last step",
            )
            self.end_step()
        self.closed = True
        self.finished = self.lieutenants
        if self.step > GATHERING:
            self.decided = self.lieutenants

    def end_step(self) -> None:
        """The timing assumption. Gathering has none: recovery makes up for any hop that is late."""
        if self.step == ORDER_PHASE:
            self.in_time(
                not self.general_is_honest or self.honest <= self.served,
                "an honest general's order reaches each honest lieutenant in the order phase",
            )
        elif self.step > GATHERING:
            # A lieutenant that has decided relays only if it is asked. The undecided ones ask.
            undecided = self.honest - self.decided
            self.in_time(
                self.every(
                    self.honest,
                    lambda one: not self.due[one] or undecided - {one} <= self.relayed_to[one],
                ),
                "an honest lieutenant's relay reaches each undecided one within its step",
            )

    # What always holds

    @invariant
    def the_clock_keeps_its_bounds(self) -> bool:
        """The step is one of the round's, and the round closes for everybody at once."""
        return ORDER_PHASE <= self.step <= self.last_step and (
            self.lieutenants <= self.finished & self.decided if self.closed else not self.finished
        )

    @invariant
    def nothing_is_relayed_early(self) -> bool:
        """Nothing is relayed under a step that has not begun, and nothing is new before step 1."""
        return self.every(
            self.lieutenants,
            self.span(self.step + 1, self.last_step),
            lambda one, step: not self.relayed[one, step],
        ) and (
            self.step > GATHERING
            or self.every(self.lieutenants, lambda one: not self.new[one] | self.fresh[one])
        )

    @invariant
    def an_honest_general_serves_all(self) -> bool:
        """A served lieutenant holds its order, and an honest general serves each honest one."""
        return self.every(self.served, lambda one: self.own[one] in self.held[one]) and (
            not self.general_is_honest
            or (self.step == ORDER_PHASE and not self.closed)
            or self.honest <= self.served
        )

    @invariant
    def an_early_decision_is_on_a_full_list(self) -> bool:
        """A lieutenant decides early just when its gathering is complete, and holds every slot."""
        return self.every(self.complete, lambda one: self.is_full(self.held[one])) and (
            self.closed or self.decided == self.complete
        )

    @invariant
    def the_ca_knows_each_honest_list(self) -> bool:
        """In recovery, the CA's view of an honest lieutenant is that lieutenant's own."""
        return self.step <= GATHERING or self.every(
            self.honest,
            lambda one: self.had[one] == self.held[one] and self.fresh[one] == self.new[one],
        )

    @invariant
    def what_is_due_may_be_relayed(self) -> bool:
        """An honest lieutenant holds what is due from it, and the CA lets it relay that."""
        return self.step <= GATHERING or self.every(
            self.honest,
            lambda one: (
                self.due[one] <= self.held[one] - self.new[one]
                and (self.step == 1 or self.due[one] <= self.relayable[one])
            ),
        )

    @invariant
    def a_right_to_relay_is_used_once(self) -> bool:
        """The CA knows that a lieutenant has had what it relayed, and never renews that right."""
        return self.step <= GATHERING or self.every(
            self.lieutenants,
            self.span(1, self.step),
            lambda one, step: (
                self.relayed[one, step] | self.relayable[one] | self.fresh[one] <= self.had[one]
                and not (self.relayed[one, step] | self.relayable[one]) & self.fresh[one]
                and (step == self.step or not self.relayed[one, step] & self.relayable[one])
            ),
        )

    @invariant
    def a_late_order_has_a_chain(self) -> bool:
        """An order that reaches a lieutenant in step r was relayed in each of steps 1 to r."""
        return self.every(
            self.lieutenants,
            lambda one: (
                self.fresh[one] <= self.chained[self.step]
                and (self.step <= 1 or self.relayable[one] <= self.chained[self.step - 1])
            ),
        )

    @invariant
    def a_relay_delivers(self) -> bool:
        """Whoever has had an honest lieutenant's relay in this step holds all that was due."""
        return self.every(
            self.honest,
            lambda signer: (
                self.relayed[signer, self.step] <= self.due[signer]
                and self.every(
                    self.relayed_to[signer], lambda other: self.due[signer] <= self.held[other]
                )
            ),
        )

    @invariant
    def an_honest_relay_reaches_all(self) -> bool:
        """Every honest lieutenant holds what an honest one relayed in an earlier step."""
        return self.every(
            self.honest,
            self.honest,
            self.span(1, self.step - 1),
            lambda signer, other, step: self.relayed[signer, step] <= self.held[other],
        )

    @invariant
    def what_one_holds_is_on_its_way(self) -> bool:
        """If one honest lieutenant holds an order that another lacks, it is new or is due."""
        return self.step <= GATHERING or self.every(
            self.honest,
            self.honest,
            lambda one, other: self.held[one] - self.held[other] <= self.new[one] | self.due[one],
        )

    @invariant
    def a_closed_round_owes_nothing(self) -> bool:
        """A round closes with all gatherings complete, or with the last step's relays delivered."""
        return (
            not self.closed
            or self.lieutenants <= self.complete
            or (
                self.step == self.last_step
                and self.every(
                    self.honest, self.honest, lambda one, other: self.due[one] <= self.held[other]
                )
            )
        )

    # What is promised, beside the theorems in ring.py

    @theorem
    def no_honest_order_is_refused(self) -> bool:
        """In the order phase, the CA accepts an honest general's order for an empty slot."""
        return self.step != ORDER_PHASE or self.every(
            self.commanded,
            lambda entry: self.slot[entry] in self.served or self.allows(self.order, entry),
        )

    @theorem
    def no_honest_hop_is_refused(self) -> bool:
        """Until gathering closes, a lieutenant with an order can pass on what has reached it."""
        return self.step > GATHERING or self.every(
            self.served - self.complete,
            lambda one: (
                self.at[one] not in self.served
                or self.allows(self.hop, one, self.at[one], self.next_package(one))
            ),
        )

    @theorem
    def no_honest_relay_is_refused(self) -> bool:
        """The CA accepts each relay that is due from an honest lieutenant."""
        return self.step <= GATHERING or self.every(
            self.honest,
            lambda signer: self.every(
                self.lieutenants - {signer} - self.relayed_to[signer],
                lambda other: self.allows(self.relay, self.step, signer, other, self.due[signer]),
            ),
        )

    @theorem
    def no_traitor_can_stop_the_clock(self) -> bool:
        """Once the honest sessions of a step are through, the round moves on. They are never
        refused, and there are f + 2 steps, so every round closes."""
        is_waiting = (
            self.general_is_honest and not self.honest <= self.served
            if self.step == ORDER_PHASE
            else self.some(self.honest, lambda one: not self.honest - {one} <= self.relayed_to[one])
            and self.step > GATHERING
        )
        return is_waiting or self.allows(self.tick) or self.allows(self.close)

    @theorem
    def an_idle_step_may_be_short(self) -> bool:
        """If the CA would let nobody relay anything in a step, nothing honest is due in it."""
        return (
            self.step <= 1
            or self.some(self.lieutenants, lambda one: self.relayable[one])
            or self.every(self.honest, lambda one: not self.due[one])
        )
