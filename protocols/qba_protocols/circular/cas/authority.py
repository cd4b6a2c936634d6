"""One of several CAs. It verifies its own signature on a session, and votes with the others.

A record stands once they have certified it, by Bracha's reliable broadcast ("Asynchronous Byzantine
agreement protocols", 1987). Two certificates for one name would need two quorums of echoes, which
share an honest CA. A record that one honest CA holds reaches them all within two delays.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable
from functools import partial
from itertools import repeat
from typing import Any

from qba_core.signing import xor
from qba_protocols.circular import frames
from qba_protocols.circular.cas.clock import SharedClock, SharedRound
from qba_protocols.circular.cas.plan import SeveralCasPlan
from qba_protocols.circular.cas.records import echo_of
from qba_protocols.circular.events import Check
from qba_protocols.circular.frames import Echo, Ready, Verdict
from qba_protocols.circular.package import Package, Session, signed_parts
from qba_protocols.circular.trace import Judged

_NO_PADS = (-1, -1)


class _Ballot:
    """The votes on one name: a slot, a hop, or a step's relay between two lieutenants."""

    __slots__ = ("certified", "echoed", "echoes", "readied", "readies", "round", "share")

    def __init__(self, round: "_Round") -> None:
        self.round = round
        self.echoes: dict[str, Echo] = {}  # Each CA's first.
        self.readies: dict[str, Ready] = {}
        self.echoed: Session | None = None
        self.share = b""  # Ours, of the session that we have echoed.
        self.readied = False
        self.certified: Session | None = None


class _Round(SharedRound):
    def __init__(self, ca: SharedClock, number: int) -> None:
        super().__init__(ca, number)
        self.ballots: dict[tuple[object, ...], _Ballot] = {}
        self.sessions: list[Session] = []
        self.unsent: list[Echo] = []  # Our votes, until we have said `open` for this round.
        # What waits for a record. Each session and each name waits at most once.
        self.held: dict[Hashable, list[Callable[[], None]]] = defaultdict(list)


class Certifier(SharedClock):
    rounds: dict[int, _Round]  # type: ignore[assignment]

    def __init__(self, name: str, plan: SeveralCasPlan, incarnation: bytes) -> None:
        super().__init__(name, plan, incarnation)
        size, index = self.scheme.signature_bytes, plan.cas.index(name)
        self._own_signature = slice(index * size, (index + 1) * size)
        self._signature_bytes = size * len(plan.cas)
        self._content_bytes = {"order": plan.max_order_bytes, "relay": plan.players}
        self._echo_quorum, self._quorum = plan.echo_quorum, plan.quorum
        self._one_honest = plan.one_honest
        self._last_said_open = 0
        self._ballots: dict[Session, _Ballot] = {}  # Those of every round, for a quick look-up.
        self.from_ca |= {Echo: self._on_echo, Ready: self._on_ready}

    def new_round(self, number: int) -> _Round:
        return _Round(self, number)

    def forget(self, round: Any) -> None:
        for session in round.sessions:
            del self._ballots[session]
        round.ballots.clear()  # They point back at it.
        round.held.clear()

    # This CA's own vote

    def _judge(
        self,
        round: Any,
        pad: int,
        key: bytes | None,
        request: frames.Verify,
        share: bytes | None,
        fits: bool,
    ) -> None:
        session, package, signature = request.session, request.package, request.signature
        parts = signed_parts(self.plan.run, session, package)
        pads = (-1 if key is None else pad, -1 if share is None else request.pad)
        round.judged[session] = False
        if key is None:
            self._refuse(round, session, package, pads, "key")
        elif share is None or request.share != share:
            self._refuse(round, session, package, pads, "share")
        elif not fits or sum(map(len, parts)) > self.plan.max_signed_bytes:
            self._refuse(round, session, package, pads, "encoding")
        elif len(signature) != self._signature_bytes or not self.scheme.verify(
            key, signature[self._own_signature], parts
        ):
            self._refuse(round, session, package, pads, "signature")
        else:
            self._vote(round, echo_of(request), package, pads, xor(key, share))

    def _vote(
        self, round: _Round, echo: Echo, package: Package, pads: tuple[int, int], share: bytes
    ) -> None:
        """The session's signature is valid. Echo it, if it fits the records."""
        session, records = echo.session, round.records
        ballot = self._ballots.get(session) or self._new_ballot(round, session)
        if ballot.certified == session:  # The others were quicker, and need no more echoes.
            return
        if ballot.echoed or ballot.certified:
            self._refuse(round, session, package, pads, "duplicate")
        elif missing := records.missing(echo):
            round.held[missing].append(partial(self._vote, round, echo, package, pads, share))
        elif refused := records.vouch_for(echo, package):
            self._refuse(round, session, package, pads, refused)
        else:
            ballot.echoed, ballot.share, round.judged[session] = session, share, True
            round.trace.add(Judged(self.now_s, session, package, pads, None, False))
            self._send_vote(round, echo)
            self._on_echo(self.name, echo)

    def _send_vote(self, round: _Round, vote: Echo) -> None:
        """A vote waits until we have said `open` for its round.

        Traitors can have us vote on their sessions of any round that we keep. A slower CA would
        drop such a vote as too early, and could then never certify what we do. Under one-time
        authentication the vote would also spend tags that the open rounds need. No honest session
        is held up: we say `open` within one delay of a player's opening the round, and a session
        takes two to reach us.
        """
        if round.number <= self._last_said_open:
            self.outbox += zip(self.other_cas, repeat(vote))
        else:
            round.unsent.append(vote)

    def say_open(self, round: int) -> None:
        super().say_open(round)
        self._last_said_open = round
        for number, state in self.rounds.items():
            if number <= round:
                for vote in state.unsent:
                    self._say(self.other_cas, vote)
                state.unsent.clear()

    def _refuse(
        self, round: _Round, session: Session, package: Package, pads: tuple[int, int], check: Check
    ) -> None:
        self._say([session.forwarder, session.signer], Verdict(session, False))
        round.certificates.release()
        round.trace.add(Judged(self.now_s, session, package, pads, check, False))

    # The CAs' votes

    def _on_echo(self, sender: str, echo: Echo) -> None:
        ballot = self._ballots.get(echo.session) or self._ballot_for(echo.session, sender)
        if ballot is None or ballot.readied or self._is_too_long(echo, sender):
            return
        echoes = ballot.echoes
        echoes.setdefault(sender, echo)
        if len(echoes) >= self._echo_quorum and [*echoes.values()].count(echo) >= self._echo_quorum:
            self._say_ready(ballot, Ready(echo.session, echo.signature, echo.content))

    def _on_ready(self, sender: str, ready: Ready) -> None:
        ballot = self._ballots.get(ready.session) or self._ballot_for(ready.session, sender)
        if ballot is None or ballot.certified or self._is_too_long(ready, sender):
            return
        ballot.readies.setdefault(sender, ready)
        count = [*ballot.readies.values()].count(ready)
        if count >= self._one_honest and not ballot.readied:
            self._say_ready(ballot, ready)
        elif count >= self._quorum:
            ballot.certified = ready.session
            self._record(ballot, ready)

    def _say_ready(self, ballot: _Ballot, ready: Ready) -> None:
        ballot.readied = True
        self._send_vote(ballot.round, ready)
        self._on_ready(self.name, ready)

    def _record(self, ballot: _Ballot, ready: Ready) -> None:
        round, session = ballot.round, ready.session
        records = round.records
        if missing := records.missing(ready):
            round.held[missing].append(partial(self._record, ballot, ready))
            return
        package, supplied = records.record(ready)
        round.accepted += 1
        # A share is released only for what this CA has verified itself.
        share = ballot.share if ballot.echoed == session else b""
        self.outbox += (
            (session.forwarder, Verdict(session, True, share)),
            (session.signer, Verdict(session, True)),
        )
        round.certificates.add(Judged(self.now_s, session, package, _NO_PADS, None, False))
        if round.held:
            for resume in [resume for each in supplied for resume in round.held.pop(each, ())]:
                if round.number in self.rounds:
                    resume()
        if not records.unfinished and self.name not in round.closers:
            self.finish(round)

    def _is_too_long(self, vote: Echo, sender: str) -> bool:
        if (
            len(vote.content) <= self._content_bytes.get(vote.session.phase, 0)
            and len(vote.signature) <= self._signature_bytes
        ):
            return False
        self.note_dropped("wrong size", sender, vote.session.round)
        return True

    def _ballot_for(self, session: Session, sender: str) -> _Ballot | None:
        round: Any = self.round_for(session.round, sender)
        if round is None:  # As a rule, a vote that the quorum did not need.
            return None
        if not round.records.ring.permits(session, self.plan):
            self.note_dropped("no such session", sender, session.round)
            return None
        return self._new_ballot(round, session)

    def _new_ballot(self, round: _Round, session: Session) -> _Ballot:
        """Every attempt at a session has the same name, and so the same ballot."""
        name = session.initiator, session.step, session.signer, session.forwarder
        if (ballot := round.ballots.get(name)) is None:
            ballot = round.ballots[name] = _Ballot(round)
        self._ballots[session] = ballot
        round.sessions.append(session)
        return ballot
