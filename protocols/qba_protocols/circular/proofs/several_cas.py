"""One round with several CAs, for any number of players and of traitors.

The rules are those of docs/protocols/several-cas.md, and ring.py has the state that they share with
one CA. Here a session is either certified or not. certificates.py proves that K CAs, of which t are
corrupt, behave so: a certified session has passed an honest CA's checks, and conflicts with no
other. Those checks are the guards of the three rules that certify.

Corrupt CAs can complete a certificate at any time, so no such rule has a deadline. Each lieutenant
has its own step, takes up certified sessions one by one, and ignores those that come too late.
"""

from qba_protocols.circular.plan import GATHERING, ORDER_PHASE
from qba_protocols.circular.proofs.logic import invariant, lemma, rule, theorem
from qba_protocols.circular.proofs.ring import Entries, Entry, Lieutenant, Lieutenants, Ring


class SeveralCas(Ring):
    # The records
    certified: dict[tuple[int, Lieutenant, Lieutenant], Entries]  # By step, signer and forwarder.
    all_relayed: dict[Lieutenant, Entries]  # The same by signer, under any step.
    relayable: dict[tuple[Lieutenant, int], Entries]  # What reached it under the step before.

    # The honest lieutenants
    ticks: dict[Lieutenant, int]
    has_order: Lieutenants  # Those that have taken up their own orders.
    has_package: dict[tuple[Lieutenant, Lieutenant], bool]  # The same for a hop, by its initiator.
    new: dict[Lieutenant, Entries]  # What it first took up in this step; before step 1, all.
    due: dict[tuple[Lieutenant, int], Entries]  # What it relays in each step that it has begun.

    def step(self, lieutenant: Lieutenant) -> int:
        return ORDER_PHASE + self.ticks[lieutenant]

    # The CAs' rules

    @rule
    def certify_order(self, entry: Entry) -> None:
        """The CAs certify the general's order to a lieutenant."""
        self.record_order(entry)

    @rule
    def certify_hop(self, initiator: Lieutenant, signer: Lieutenant, package: Entries) -> None:
        """The CAs certify a hop of a gathering, from a lieutenant to its successor."""
        self.require(
            signer in self.traitors
            or (
                signer in self.has_order
                and (signer == initiator or self.has_package[signer, initiator])
            ),
            "an honest lieutenant signs a hop only once it has its order and the hop before",
        )
        self.record_hop(initiator, signer, package)

    @rule
    def certify_relay(
        self, step: int, signer: Lieutenant, forwarder: Lieutenant, package: Entries
    ) -> None:
        """The CAs certify a relay under the step that it names, whatever their own step is."""
        self.require(step in self.recovery, "a relay names a step of recovery")
        self.require(
            step == 1 or package <= self.relayable[signer, step],
            "after step 1, a lieutenant relays only what reached it under the step before",
        )
        self.require(
            package & self.all_relayed[signer] <= self.relayed[signer, step],
            "a lieutenant relays an order under one step only",
        )
        self.require(
            signer in self.traitors or package == self.due[signer, step],
            "an honest lieutenant relays all that is due, and no more",
        )
        self.record_relay(step, signer, package)
        self.certified[step, signer, forwarder] = package
        self.relayable[forwarder, step + 1] |= package
        self.all_relayed[signer] |= package

    # An honest lieutenant's rules

    @rule
    def take_order(self, lieutenant: Lieutenant) -> None:
        """It has t + 1 valid verdicts on its order."""
        self.require(lieutenant in self.served, "a lieutenant takes up only a certified order")
        self.require(self.step(lieutenant) == ORDER_PHASE, "it ignores an order that is late")
        self.has_order |= {lieutenant}
        self.take(lieutenant, self.recorded & {self.own[lieutenant]})

    @rule
    def take_hop(self, lieutenant: Lieutenant, initiator: Lieutenant) -> None:
        """It has t + 1 valid verdicts on a hop, and decides if the gathering is its own."""
        self.require(
            initiator in self.served
            and self.at[initiator] == lieutenant
            and (lieutenant != initiator or initiator in self.complete),
            "a lieutenant takes up only a certified hop",
        )
        self.require(self.step(lieutenant) <= GATHERING, "it ignores a hop that is late")
        self.has_package[lieutenant, initiator] = True
        self.take(lieutenant, self.carried[initiator])
        if lieutenant == initiator:
            self.decided |= {lieutenant}

    @rule
    def take_relay(self, lieutenant: Lieutenant, step: int, signer: Lieutenant) -> None:
        """It has t + 1 valid verdicts on a relay."""
        self.require(step == self.step(lieutenant), "it takes up a relay only in the named step")
        self.take(lieutenant, self.certified[step, signer, lieutenant])

    def take(self, lieutenant: Lieutenant, entries: Entries) -> None:
        self.new[lieutenant] |= entries - self.held[lieutenant]
        self.held[lieutenant] |= entries

    @rule
    def tick(self, lieutenant: Lieutenant) -> None:
        """It has 2t + 1 ticks, and begins the next step."""
        self.require(self.step(lieutenant) < self.last_step, "the clock stops at the last step")
        self.end_step(lieutenant)
        self.ticks[lieutenant] += 1
        if self.step(lieutenant) > GATHERING:
            self.due[lieutenant, self.step(lieutenant)] = self.new[lieutenant]
            self.new[lieutenant] -= self.held[lieutenant]

    @rule
    def close(self, lieutenant: Lieutenant) -> None:
        """It has 2t + 1 closes. It decides if it has been through recovery or holds every slot."""
        if not self.closes_early():
            self.require(
                self.step(lieutenant) == self.last_step,
                "a round closes when every gathering is complete, or after its last step",
            )
            self.end_step(lieutenant)
        self.finished |= {lieutenant}
        if self.step(lieutenant) > GATHERING or self.is_full(self.held[lieutenant]):
            self.decided |= {lieutenant}

    def closes_early(self) -> bool:
        return self.lieutenants <= self.complete

    def end_step(self, lieutenant: Lieutenant) -> None:
        """The timing assumption. clock.py proves that the lieutenants' steps overlap for it."""
        step = self.step(lieutenant)
        if step == ORDER_PHASE:
            self.in_time(
                not self.general_is_honest or lieutenant in self.has_order,
                "an honest general's order reaches each honest lieutenant in the order phase",
            )
        elif step > GATHERING:
            # A lieutenant that has decided relays only if it is asked. The undecided ones ask.
            self.in_time(
                self.is_full(self.held[lieutenant]) or self.has_every_relay(lieutenant, step),
                "an honest lieutenant's relay reaches each undecided one within its step",
            )

    def has_every_relay(self, lieutenant: Lieutenant, step: int) -> bool:
        return self.holds_all_due(lieutenant, step) and self.every(
            self.honest - {lieutenant},
            lambda one: self.due[one, step] <= self.certified[step, one, lieutenant],
        )

    def holds_all_due(self, lieutenant: Lieutenant, step: int) -> bool:
        return self.every(
            self.honest,
            lambda one: self.step(one) >= step and self.due[one, step] <= self.held[lieutenant],
        )

    # What always holds

    @invariant
    def the_clock_keeps_its_bounds(self) -> bool:
        """Each lieutenant's step is one of the round's."""
        return self.every(
            self.lieutenants, lambda one: ORDER_PHASE <= self.step(one) <= self.last_step
        )

    @invariant
    def the_records_of_relays_agree(self) -> bool:
        """The tables of certified relays tell of the same relays."""
        return self.every(
            self.span(ORDER_PHASE, self.last_step),
            self.lieutenants,
            self.lieutenants,
            lambda step, signer, forwarder: (
                self.certified[step, signer, forwarder] <= self.relayable[forwarder, step + 1]
                and self.certified[step, signer, forwarder] <= self.recorded
                and (step > GATHERING or not self.certified[step, signer, forwarder])
                and self.relayed[signer, step] <= self.all_relayed[signer]
            ),
        )

    @invariant
    def a_late_order_has_a_chain(self) -> bool:
        """An order that may be relayed under step r was relayed under each step before r."""
        return self.every(
            self.lieutenants,
            self.span(1, self.last_step + 1),
            self.recovery,
            lambda one, step, earlier: (
                earlier >= step or self.relayable[one, step] <= self.chained[earlier]
            ),
        )

    @invariant
    def an_honest_general_serves_all(self) -> bool:
        """A lieutenant holds the order that it took up. Under an honest general each has done so
        by the end of its order phase."""
        return self.every(
            self.has_order, lambda one: one in self.served and self.own[one] in self.held[one]
        ) and (
            not self.general_is_honest
            or self.every(self.honest - self.has_order, lambda one: self.step(one) == ORDER_PHASE)
        )

    @invariant
    def a_gathering_waits_for_an_honest_lieutenant(self) -> bool:
        """An honest lieutenant holds the package that it has taken up and not passed on yet. It
        has taken up no package that has yet to reach it."""
        return self.every(
            self.honest,
            self.lieutenants,
            lambda one, initiator: (
                one == initiator
                or not self.has_package[one, initiator]
                or (
                    initiator in self.served
                    and (
                        self.carried[initiator] <= self.held[one]
                        if self.at[initiator] == one
                        else initiator in self.complete
                        or self.is_between(initiator, one, self.at[initiator])
                    )
                )
            ),
        )

    @invariant
    def a_gathering_starts_empty(self) -> bool:
        """A gathering carries nothing before its first hop, and rests at its initiator after its
        last."""
        return self.every(
            self.lieutenants,
            lambda one: (
                self.at[one] == one
                if one in self.complete
                else not self.carried[one] or (one in self.served and self.at[one] != one)
            ),
        )

    @invariant
    def the_last_signer_holds_every_slot(self) -> bool:
        """An honest lieutenant that has signed a gathering's last hop holds every slot."""
        return self.every(
            self.honest,
            lambda one: self.successor[one] not in self.complete or self.is_full(self.held[one]),
        )

    @invariant
    def an_early_decision_is_on_a_full_list(self) -> bool:
        """An honest lieutenant that decides before the round closes for it holds every slot."""
        return self.every(
            self.honest & self.decided - self.finished, lambda one: self.is_full(self.held[one])
        )

    @invariant
    def each_order_is_due_once(self) -> bool:
        """An order is due from an honest lieutenant in one step at most, once it holds it."""
        return self.every(
            self.honest,
            self.recovery,
            self.recovery,
            lambda one, step, other: (
                self.due[one, step] <= self.held[one] - self.new[one]
                and (step <= self.step(one) or not self.due[one, step])
                and (step == other or not self.due[one, step] & self.due[one, other])
            ),
        ) and self.every(self.honest, lambda one: self.new[one] <= self.held[one])

    @invariant
    def each_order_falls_due(self) -> bool:
        """What an honest lieutenant holds is new, or else has been due from it."""
        return self.every(
            self.honest,
            lambda one: self.every(
                self.held[one] - self.new[one],
                lambda entry: self.some(self.recovery, lambda step: entry in self.due[one, step]),
            ),
        )

    @invariant
    def what_is_due_may_be_relayed(self) -> bool:
        """An honest lieutenant relays only what is due. After step 1, that reached it under the
        step before."""
        return self.every(
            self.honest,
            self.recovery,
            lambda one, step: (
                self.relayed[one, step] <= self.due[one, step]
                and self.all_relayed[one] & self.due[one, step] <= self.relayed[one, step]
                and (step == 1 or self.due[one, step] <= self.relayable[one, step])
            ),
        ) and self.every(
            self.honest,
            lambda one: (
                self.all_relayed[one] <= self.held[one] - self.new[one]
                and (
                    self.step(one) <= GATHERING
                    or self.new[one] <= self.relayable[one, self.step(one) + 1]
                )
            ),
        )

    @invariant
    def an_honest_relay_reaches_all(self) -> bool:
        """An honest lieutenant that has left a step holds every slot, or all that was due in it."""
        return self.every(
            self.honest,
            self.recovery,
            lambda one, step: (
                (step >= self.step(one) and one not in self.finished)
                or self.is_full(self.held[one])
                or self.holds_all_due(one, step)
            ),
        )

    @invariant
    def a_lieutenant_finishes_in_one_of_two_ways(self) -> bool:
        """An honest lieutenant finishes after its last step, or else holds every slot."""
        return self.every(
            self.honest & self.finished,
            lambda one: (
                one in self.decided and (self.step(one) == self.last_step or self.closes_early())
            ),
        )

    @lemma
    def the_early_close_is_safe(self) -> bool:
        """When every gathering is complete, every honest lieutenant holds every slot, even if its
        own package has not reached it yet."""
        return not self.closes_early() or self.every(
            self.honest, lambda one: self.is_full(self.held[one])
        )

    @lemma
    def what_is_not_new_has_reached_all(self) -> bool:
        """An honest lieutenant that has finished holds all that another holds, but for what that
        one took up in the last step."""
        return self.every(
            self.honest & self.finished,
            self.honest & self.finished,
            lambda one, other: self.held[one] - self.new[one] <= self.held[other],
        )

    # What is promised, beside the theorems in ring.py

    @theorem
    def no_honest_order_is_refused(self) -> bool:
        """The CAs' checks pass an honest general's order for an empty slot."""
        return self.every(
            self.commanded,
            lambda entry: self.slot[entry] in self.served or self.allows(self.certify_order, entry),
        )

    @theorem
    def no_honest_hop_is_refused(self) -> bool:
        """They pass the hop of an honest lieutenant that has its order and the hop before."""
        return self.every(
            self.served - self.complete,
            self.honest & self.has_order,
            lambda initiator, one: (
                self.at[initiator] != one
                or not (one == initiator or self.has_package[one, initiator])
                or self.allows(self.certify_hop, initiator, one, self.next_package(initiator))
            ),
        )

    @theorem
    def no_honest_relay_is_refused(self) -> bool:
        """They pass each relay that is due from an honest lieutenant, however late."""
        return self.every(
            self.recovery,
            self.honest,
            self.lieutenants,
            lambda step, signer, other: self.allows(
                self.certify_relay, step, signer, other, self.due[signer, step]
            ),
        )

    @theorem
    def no_traitor_can_stop_the_clock(self) -> bool:
        """Once an honest lieutenant has the honest sessions of its step, it can move on."""
        return self.every(
            self.honest,
            lambda one: (
                (self.general_is_honest and one not in self.has_order)
                or (self.step(one) > GATHERING and not self.has_every_relay(one, self.step(one)))
                or self.allows(self.tick, one)
                or self.allows(self.close, one)
            ),
        )
