"""A CA that makes seeded choices, vote by vote. `qbanet search` explores with this."""

from functools import partial
from random import Random
from typing import Literal

from qba_core.plan import LINK
from qba_core.wire.frames import Close, Frame, Join, KeyDemand, Open, Tick
from qba_nodes.attacks.generic import Chance
from qba_protocols.circular.attacks.chaos import Seeded
from qba_protocols.circular.cas.attacks.base import CaAttack, is_vote
from qba_protocols.circular.cas.plan import link_name
from qba_protocols.circular.frames import Able, Echo, Ready, Verdict, Verify
from qba_protocols.circular.package import Session
from qba_protocols.circular.plan import ORDER_PHASE

_SHOWN = {Echo: 0.7, Ready: 0.45, Verdict: 0.85}  # To each receiver, the chance of each vote.


def moment_s(attack: Seeded, round: int, luck: Random) -> float:
    """Now, at either side of the next deadline, or in the last step."""
    left_s = attack.deadline_s(round) - attack.now_s()
    edge_s = left_s * (1 + luck.choice((-1, -1, 1)) * 10 ** -luck.uniform(0, 6))
    return luck.choice((0, 0, 0, edge_s, last_step_s(attack, round, luck)))


def last_step_s(attack: Seeded, round: int, luck: Random) -> float:
    """A moment at which nothing can be passed on any more."""
    phases_s = attack.plan.phases_s[attack.open_rounds().get(round, 0) - ORDER_PHASE + 1 :]
    left_s = attack.deadline_s(round) - attack.now_s() + sum(phases_s)
    return float(left_s - luck.random() * attack.plan.phases_s[-1])


def halves(attack: Seeded) -> tuple[list[str], list[str]]:
    """The honest CAs, split in the same way by every traitor.

    The first half has just so many that a certificate hangs on the corrupt CAs' votes.
    """
    cas, traitors = attack.plan.services, {attack.player, *attack.accomplices}
    honest = [ca for ca in cas if ca not in traitors]
    Random(attack.plan.seed).shuffle(honest)
    needed = max(0, attack.plan.echo_quorum - (len(cas) - len(honest))) if honest else 0
    return honest[:needed], honest[needed:]


class Aimed(Seeded):
    """A plot in one phase often needs the other phases to be left alone."""

    phase: Literal["any", "order", "gather", "relay"] = "any"

    def choice_in(self, phase: str, chance: float) -> Random | None:
        return self.choice(chance) if self.phase in ("any", phase) else None


class Collude(Aimed, CaAttack):
    """Votes for any session, to some nodes only and at any time, and meddles with the clock."""

    stopped_by = "Every quorum in turn."
    outcome = "Agreed."

    rate: Chance = 0.5  # Of the sessions. A tenth as many of its other frames are mutated.
    clock: Chance = 0.3  # Of the phases, and of its own frames of the clock.
    mute: bool = False  # Whether it withholds its honest votes, so that every honest CA is needed.
    sided: bool = False  # Whether it backs a session to some honest CAs, and its rival to the rest.

    def setup(self) -> None:
        super().setup()
        self.halves = halves(self) if self.sided else ([], [])
        self.taken_over: set[Session] = set()

    def on_session(self, request: Verify, share: bytes) -> None:
        session = request.session
        if not (luck := self.choice_in(session.phase, self.rate)):
            return
        self.taken_over.add(session)
        frames = self.approval(request, share)
        if luck.random() < 0.15:
            frames = self.verdicts(session, b"", valid=False)
        delay_s, apart = moment_s(self, session.round, luck), luck.random() < 0.15
        near, far = self.halves
        unseen = far if session.attempt == 1 else near
        shown = _SHOWN | {Echo: 1} if self.sided else _SHOWN
        for receiver, frame in frames:
            if luck.random() < shown[type(frame)] and receiver not in unseen:
                delay_s = moment_s(self, session.round, luck) if apart else delay_s
                self.send_after(delay_s, session.round, receiver, frame)

    def on_send(self, receiver: str, frame: Frame) -> Frame | None:
        if is_vote(frame):
            if self.mute or getattr(frame, "session", None) in self.taken_over:
                return None
        elif self.chooses(self.clock):
            return None
        luck = self.choice(self.rate / 10)
        return self.mutate(frame, luck) if luck else frame

    def on_open(self, round: int) -> None:
        self.meddle(round)

    def on_tick(self, round: int, step: int) -> None:
        self.meddle(round)

    def on_close(self, round: int) -> None:
        self.taken_over = {session for session in self.taken_over if session.round != round}

    def meddle(self, round: int) -> None:
        if not (luck := self.choice(self.clock)):
            return
        step, ahead = self.open_rounds().get(round, 0), luck.choice((1, 1, 1, 2, 2**40))
        frames = [
            Tick(round, step + ahead),
            Tick(round, step + 1),
            Close(round, luck.random() < 0.5),
        ]
        frames += [Able(round + ahead), Open(round + ahead, self.plan.general_of(round + ahead))]
        for frame in luck.sample(frames, luck.randint(1, 3)):
            delay_s, share = moment_s(self, round, luck), luck.choice((0.5, 1))
            for receiver in self.peers():
                if luck.random() < share:
                    self.send_after(delay_s, round, receiver, frame)
        if luck.random() < 0.1:
            link = link_name(luck.choice(self.lieutenants(round)), luck.choice(self.plan.services))
            self.send(LINK, luck.choice((Join(luck.randbytes(8)), KeyDemand(link, 2**40, 2**41))))

    def send_after(self, delay_s: float, round: int, receiver: str, frame: Frame) -> None:
        if delay_s:
            self.later(round, delay_s, partial(self.send, receiver, frame, hooked=False))
        else:
            self.send(receiver, frame, hooked=False)
