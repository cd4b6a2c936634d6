"""Bracha's reliable broadcast among the CAs, for every K ≥ 3t + 1. several_cas.py rests on it.

A session here includes its content. Two sessions are *rivals* if they have the same name, or if
they are one signer's relays of the same slot under different steps. An honest CA echoes a session
only if it passes that CA's checks, and no CA needs to echo anything, so the checks are left out.
"""

from collections.abc import Hashable
from typing import NewType

from qba_protocols.circular.proofs.logic import (
    Given,
    assumption,
    counting_fact,
    invariant,
    lemma,
    rule,
    theorem,
)
from qba_protocols.circular.proofs.quorums import Ca, Cas, Quorums

Session = NewType("Session", tuple[Hashable, ...])


class Certificates(Quorums):
    sorts = ("honest_cas", "sessions")

    sessions: Given[frozenset[Session]]
    rivals: Given[dict[Session, frozenset[Session]]]

    echoed: dict[Session, Cas]
    readied: dict[Session, Cas]
    recorded: dict[Session, Cas]  # Each of these has said "valid" to the signer and the forwarder.
    accepted: dict[Session, bool]  # Whether its forwarder believes it.

    needless = {"a CA is ready for one of two rivals": "It bounds the frames that a round costs."}

    # The rules

    @rule
    def echo(self, ca: Ca, session: Session) -> None:
        """A CA has verified its own signature on a session, which fits its records."""
        self.require(
            self.every(self.rivals[session], lambda rival: ca not in self.echoed[rival]),
            "a CA echoes one of two rivals",
        )
        self.echoed[session] |= {ca}

    @rule
    def ready(self, ca: Ca, session: Session, corrupt_votes: int) -> None:
        """A CA has more than (K + t)/2 echoes for a session, or t + 1 readies."""
        self.require(
            self.votes(self.echoed[session], corrupt_votes) >= self.echo_quorum
            or self.votes(self.readied[session], corrupt_votes) >= self.one_honest,
            "a CA is ready on a quorum of echoes, or on t + 1 readies",
        )
        self.require(
            self.every(self.rivals[session], lambda rival: ca not in self.readied[rival]),
            "a CA is ready for one of two rivals",
        )
        self.readied[session] |= {ca}

    @rule
    def record(self, ca: Ca, session: Session, corrupt_votes: int) -> None:
        """A CA has 2t + 1 readies for a session, which is then certified."""
        self.require(
            self.votes(self.readied[session], corrupt_votes) >= self.quorum,
            "a CA records on 2t + 1 readies",
        )
        self.recorded[session] |= {ca}

    @rule
    def accept(self, session: Session, corrupt_votes: int) -> None:
        """The forwarder has t + 1 valid verdicts."""
        self.require(
            self.votes(self.recorded[session], corrupt_votes) >= self.one_honest,
            "a forwarder accepts on t + 1 valid verdicts",
        )
        self.accepted[session] = True

    # What is assumed

    @assumption
    def rivalry_is_mutual(self) -> bool:
        """Each of two rivals is the other's, and no session is its own."""
        return self.every(
            self.sessions,
            lambda one: self.every(
                self.rivals[one], lambda other: one != other and one in self.rivals[other]
            ),
        )

    @counting_fact
    def votes_are_counted(self) -> bool:
        """A set of honest CAs has none of them, or all, just when its size says so."""
        return self.every(
            self.sessions,
            lambda one: self.is_counted(self.echoed[one]) and self.is_counted(self.readied[one]),
        ) and self.every(self.sessions, lambda one: self.is_counted(self.recorded[one]))

    @counting_fact
    def large_sets_meet(self) -> bool:
        """Two sets of honest CAs share a member if their sizes add up to more than there are."""
        return self.every(
            self.sessions,
            self.sessions,
            lambda one, other: (
                self.size(self.echoed[one]) + self.size(self.echoed[other])
                <= self.size(self.honest_cas)
                or self.echoed[one] & self.echoed[other]
            ),
        )

    # What always holds

    @invariant
    def no_ca_echoes_two_rivals(self) -> bool:
        """No honest CA has echoed both of two rivals."""
        return self.every(
            self.sessions,
            lambda one: self.every(
                self.rivals[one], lambda other: not self.echoed[one] & self.echoed[other]
            ),
        )

    @invariant
    def a_ready_goes_back_to_echoes(self) -> bool:
        """The first honest CA to be ready for a session had a quorum of echoes."""
        return self.every(
            self.sessions,
            lambda one: (
                not self.readied[one]
                or self.size(self.echoed[one]) + self.corrupt_cas >= self.echo_quorum
            ),
        )

    @invariant
    def a_record_goes_back_to_readies(self) -> bool:
        """If an honest CA has recorded a session, t + 1 honest CAs are ready for it."""
        return self.every(
            self.sessions,
            lambda one: not self.recorded[one] or self.size(self.readied[one]) >= self.one_honest,
        )

    @invariant
    def an_accepted_session_is_certified(self) -> bool:
        """If a forwarder has accepted a session, some honest CA has recorded it."""
        return self.every(self.sessions, lambda one: not self.accepted[one] or self.recorded[one])

    @lemma
    def rivals_are_never_both_readied(self) -> bool:
        """Two quorums of echoes share an honest CA, so honest CAs are ready for one rival only."""
        return self.every(
            self.sessions,
            lambda one: self.every(
                self.rivals[one], lambda other: not (self.readied[one] and self.readied[other])
            ),
        )

    # What is promised

    @theorem
    def uniqueness(self) -> bool:
        """Two rivals are never both certified, even at different CAs."""
        return self.every(
            self.sessions,
            lambda one: self.every(
                self.rivals[one], lambda other: not (self.recorded[one] and self.recorded[other])
            ),
        )

    @theorem
    def a_certified_session_was_checked(self) -> bool:
        """A certified session has passed the checks of t + 1 honest CAs."""
        return self.every(
            self.sessions,
            lambda one: not self.recorded[one] or self.size(self.echoed[one]) >= self.one_honest,
        )

    @theorem
    def totality(self) -> bool:
        """Once one honest CA has recorded a session, the honest votes already sent make every
        honest CA ready for it. By the next theorem, all record it within two delays."""
        return self.every(
            self.sessions,
            self.honest_cas,
            lambda one, ca: not self.recorded[one] or self.allows(self.ready, ca, one, 0),
        )

    @theorem
    def honest_votes_suffice(self) -> bool:
        """With no help from a corrupt CA, the honest CAs' echoes make each of them ready, their
        readies make each record, and their verdicts make the forwarder accept."""
        honest = self.honest_cas
        return self.every(
            self.sessions,
            honest,
            lambda one, ca: (
                (not honest <= self.echoed[one] or self.allows(self.ready, ca, one, 0))
                and (not honest <= self.readied[one] or self.allows(self.record, ca, one, 0))
                and (not honest <= self.recorded[one] or self.allows(self.accept, one, 0))
            ),
        )
