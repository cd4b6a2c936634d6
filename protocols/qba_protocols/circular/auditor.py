"""The circular protocol's invariants and figures, from the events alone."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from typing import Any

from qba_core.plan import player_names
from qba_core.wire import events
from qba_core.wire.events import LABEL_DIGITS, Closed, Ticked
from qba_protocols.circular import delivery
from qba_protocols.circular.events import Audit, Verified
from qba_protocols.circular.proofs.attempts import faults_in_attempts
from qba_protocols.circular.proofs.replay import Cast, OneCaReplay, Replay, named
from qbanet.verdict import log
from qbanet.verdict.auditor import Auditor
from qbanet.verdict.judgement import Judgement
from qbanet.verdict.record import RoundRecord

_REMEMBERED_PADS = 20_000

CHECKS = {
    "key": "the signer named a pad that was spent or unknown",
    "share": "the forwarder's key share was not its true one",
    "signature": "the signature did not match the message",
    "late": "it came after its deadline",
    "duplicate": "that slot or hop already had a valid package",
    "history": "the package did not hold the recorded hops and signatures",
    "encoding": "the package was too long, or not in its one canonical form",
    "order": "an order differed from the one that the CA had recorded",
    "relay": "the signer had no right to relay that slot in that step",
    "objection": "the forwarder disowned a package that the CA had accepted",
}


class SessionAuditor(Auditor):
    checks = CHECKS

    def __init__(self, setup: log.Setup) -> None:
        super().__init__(setup)
        self._players = player_names(setup.players)
        self._accepted = 0
        self._accepted_so_far: Counter[int] = Counter()  # In rounds that have not closed.
        self._refusals: Counter[str] = Counter()
        self._spent_pads = [0] * setup.players
        self._pads: dict[str, set[int]] = defaultdict(set)
        self._most_pads = 2 * _REMEMBERED_PADS // setup.players  # To remember for each.
        self._owed_pads = [0] * setup.players  # The least in each pool, if none is wasted.
        self._round_pads = self.limits.own["round_pads"] if self.limits else 0
        self._records: dict[int, list[Verified | Ticked | Closed]] = defaultdict(list)
        self._orders: dict[int, str] = {}  # The label of the order that each general was given.
        # A player's audit can come before or after its round is judged.
        self._audits: dict[int, list[Audit]] = defaultdict(list)
        self._recovered: dict[int, list[events.Decided]] = defaultdict(list)  # Likewise.
        self._labelled: dict[int, list[Verified]] = {}
        self._unaudited: dict[int, set[str]] = {}  # By round, the honest players yet to report.
        self._forgotten_through = 0
        self.handlers |= {Verified: self._on_verified, events.Closed: self.on_closed}
        self.handlers[events.Dropped] = self.on_dropped
        if self.limits:
            self.handlers |= {
                Ticked: lambda event: self._records[event.round].append(event),
                log.Ordered: self._on_ordered,
                Audit: self._on_audit,
                events.Decided: self._on_decided,
                events.Waiting: self._on_waiting,
            }

    def figures(self) -> dict[str, Any]:
        if self.setup.byzantine.keys() >= set(self.setup.services):
            return {}  # Only a CA can count them, and none is to be believed.
        refusals = {check: n for check, n in self._refusals.items() if check != "objection"}
        pad_bits = 3 * (self.setup.signature_bits or 0)
        return {
            "signatures": self._accepted + self._accepted_so_far.total(),
            "refusals": sum(refusals.values()),
            "refusals_by_check": refusals,
            "objections": self._refusals["objection"],
            "key_bits": {f"p{n}": pad_bits * pads for n, pads in enumerate(self._spent_pads, 1)},
        }

    def stalls(self, round: RoundRecord, faulty: Collection[str]) -> list[str]:
        waits = blamed(round.waits, faulty)
        return list(dict.fromkeys(f"{w.waiter} waits for {w.waits_for} to {w.to}" for w in waits))

    def general_was_heard(self, round: RoundRecord, faulty: Collection[str]) -> bool:
        """The general's part is over once each honest lieutenant has an order in its own slot."""
        ring = [player for player in self._players if player != round.general]
        return all(
            (decided := round.decided.get(name)) and any(decided.holds[slot : slot + 1])
            for slot, name in enumerate(ring)
            if name not in faulty
        )

    def late(
        self, round: RoundRecord, faulty: Collection[str], overdue: events.Overdue
    ) -> list[str]:
        peers = [peer for peer in overdue.peers if peer not in faulty]
        if overdue.phase == "help":
            # Only a lieutenant that has decided waits to be asked. The others report.
            peers = [p for p in peers if p in round.decided and not round.decided[p].recovered]
        what = {
            "order": "order to {peer} missed the order phase",
            "help": "request for help got no answer from {peer} within recovery step 1",
            "certificate": "session from {peer} was certified only after its deadline",
            "relay": "relay to {peer} missed recovery step {step}",
        }.get(overdue.phase, "frame to {peer} missed its deadline")
        return [f"{overdue.node}'s {what.format(peer=peer, step=overdue.step)}" for peer in peers]

    def judge(self, judgement: Judgement) -> None:
        if self.limits:
            round, records = judgement.round, self._records.pop(judgement.round, [])
            self.replay(judgement, records)
            self._labelled[round] = [e for e in records if isinstance(e, Verified) and e.label]
            self._unaudited[round] = set(self._players) - judgement.faulty
            for audit in self._audits.pop(round, ()):
                self._on_audit(audit)
        super().judge(judgement)
        for decided in self._recovered.pop(judgement.round, ()):
            self._on_decided(decided)

    def replay(self, judgement: Judgement, records: list[Verified | Ticked | Closed]) -> None:
        """Hold the round to the model that is proved. See docs/protocols/proofs.md."""
        round, cast = judgement.round, self.cast_of(judgement)
        if cast is None or self.setup.byzantine.keys() >= set(self.setup.services):
            return
        sessions = [event for event in records if isinstance(event, Verified)]
        self.check_attempts(round, cast, sessions)
        steps = [event for event in records if not (isinstance(event, Verified) and event.refused)]
        accepted = sum(not session.refused for session in sessions)
        if not (steps and isinstance(steps[-1], Closed)):
            self.skip_replay(round, "it did not close")
        elif accepted < steps[-1].accepted:
            self.skip_replay(round, "the log lacks some of its sessions")
        else:
            replay = OneCaReplay(cast, steps, judgement.decisions)
            # The lieutenants have reported each late relay by now. The general may not have.
            is_reported = not self.setup.own_programs and replay.all_have_orders
            self.note_replay(judgement, replay, lateness_is_reported=is_reported)

    def cast_of(self, judgement: Judgement) -> Cast | None:
        """None if the round never opened."""
        order, general = self._orders.pop(judgement.round, None), judgement.general
        if general is None:
            return None
        lieutenants = tuple(player for player in self._players if player != general)
        tolerate, last_step = self.setup.tolerate, self.setup.recovery_steps or 0
        return Cast(general, lieutenants, judgement.faulty, order, tolerate, last_step)

    def check_attempts(self, round: int, cast: Cast, sessions: list[Verified]) -> None:
        assert self.limits
        attempts, byzantine = self.limits.own["attempts"], self.setup.byzantine
        self.note(round, faults_in_attempts(sessions, cast, attempts, byzantine))

    def skip_replay(self, round: int, why: str) -> None:
        self.gaps.add(round, f"the replay on the proved model, since {why}")

    def note_replay(self, judgement: Judgement, replay: Replay, lateness_is_reported: bool) -> None:
        """An honest session that never came is a fault of the code, unless it was merely late."""
        round = judgement.round
        self.note(round, replay.broken)
        if replay.disagreement and not judgement.cut_links:
            self.note(round, [replay.disagreement])
        for name, decided in judgement.decisions.items():
            if not decided.holds:
                self.gaps.add(round, f"{name}'s list, since it did not report one")
        has_cause = judgement.late or judgement.cut_links or judgement.undecided or judgement.outage
        if replay.untimely and not has_cause:
            if lateness_is_reported or self.none_can_be_late(judgement):
                self.note(round, replay.untimely[:1])
            else:
                self.gaps.add(round, "whether an honest session was late or never signed")

    def forget(self, round: int) -> None:
        del self._labelled[round]
        self._forgotten_through = round
        for player in sorted(self._unaudited.pop(round)):
            self.gaps.add(round, f"what {player} signed, served and kept, since it sent no `audit`")

    def not_checked(self) -> list[str]:
        if not self.limits:
            return ["Any invariant but the reuse of a pad, since the run had no traitor or fault."]
        if self.setup.byzantine.keys() >= set(self.setup.services):
            return ["The invariants of the CA's records, since no CA was honest."]
        return super().not_checked()

    def on_opened(self, opened: events.Opened) -> None:
        super().on_opened(opened)
        self._owed_pads = [pads - self._round_pads for pads in self._owed_pads]

    def on_stopped(self, stopped: events.Stopped) -> None:
        super().on_stopped(stopped)
        blameless = stopped.node not in self.faulted and stopped.node not in self.setup.byzantine
        if blameless and stopped.dropped.get("no key"):
            self.add(f"{stopped.node} ran out of key in mid-round")

    def on_dropped(self, event: events.Dropped) -> None:
        for line in delivery.dropped(event, self.setup, self.faulted):
            self.add(line)

    def _on_verified(self, event: Verified) -> None:
        if event.refused:
            self._refusals[event.refused] += 1
        else:
            self._accepted_so_far[event.round] += 1
        self._check_pads(event)
        if self.limits:
            self._records[event.round].append(event)

    def on_closed(self, event: events.Closed) -> None:
        super().on_closed(event)
        self._accepted += event.accepted
        self._accepted_so_far.pop(event.round, None)
        self._spent_pads = event.spent_pads
        if self.limits:
            self._records[event.round].append(event)
            # The rounds that are still open may yet cost their whole budget, and so may the last.
            due_pads = 2 * self.setup.in_flight * self._round_pads
            held = (pads - due_pads for pads in event.pool_pads)
            self._owed_pads = list(map(max, self._owed_pads, held))

    def _on_ordered(self, ordered: log.Ordered) -> None:
        self._orders[ordered.round] = ordered.digest[:LABEL_DIGITS]

    def _on_audit(self, audit: Audit) -> None:
        if audit.round in self._labelled:
            self._unaudited[audit.round].discard(audit.node)
            self.note(audit.round, self._check_audit(audit, self._labelled[audit.round]))
        elif audit.round > self._forgotten_through:
            self._audits[audit.round].append(audit)

    def _on_decided(self, decided: events.Decided) -> None:
        assert self.limits
        is_audited = self.limits.every_round or decided.round <= self.setup.trace_rounds
        if not (decided.recovered and is_audited and decided.round > self._forgotten_through):
            return
        if decided.round not in self.judged:
            self._recovered[decided.round].append(decided)
        elif decided.node in self.judged[decided.round].away and not any(
            (session.phase, session.forwarder) == ("order", decided.node)  # It was struck late.
            for session in self._labelled[decided.round]
        ):
            self.note(decided.round, [f"{decided.node} missed the order phase, yet decided"])

    def _on_waiting(self, waiting: events.Waiting) -> None:
        for player, owed, held in zip(
            self._players, self._owed_pads, waiting.pool_pads, strict=False
        ):
            if player in waiting.players and held < owed >= self._round_pads:
                self.note(waiting.round, [f"it waited for key that {player} had thrown away"])

    def _check_pads(self, event: Verified, suffix: str = "") -> None:
        """A link's name is its player's, and the suffix."""
        for end, pad in ((event.signer, event.pads[0]), (event.forwarder, event.pads[1])):
            player = end + suffix
            used = self._pads[player]
            if pad in used:
                self.add(f"round {event.round}: pad {pad} of {player}'s link was used twice")
            elif pad >= 0:
                used.add(pad)
                if len(used) > self._most_pads:
                    self._pads[player] = set(sorted(used)[len(used) // 2 :])

    def _check_audit(self, audit: Audit, accepted: list[Verified]) -> Iterator[str]:
        assert self.limits
        node, limits, signed = audit.node, self.limits, set(audit.signed)
        for event in accepted:
            if event.signer == node and event.label not in signed:
                yield f"the CA accepted {named(event)}, which {node} did not sign"
        if len(set(audit.forwarded)) < len(audit.forwarded):
            yield f"{node} served a session twice"
        if (pads := len(audit.signed) + len(audit.forwarded)) > self._round_pads:
            yield f"{node} was made to spend {pads} pads, past the budget of {self._round_pads}"
        elif pads > limits.hub_frames:
            yield f"{node} was made to send the CA {pads} frames, with tags for {limits.hub_frames}"
        if audit.longest_bytes > limits.frame_bytes:
            yield f"{node} kept a frame of {audit.longest_bytes:,} bytes, past the limit"
        if audit.most_waiting > limits.waiting_frames:
            yield f"{node} kept {audit.most_waiting:,} frames of one peer, past the limit"


def blamed(waits: list[events.Wait], faulty: Collection[str]) -> list[events.Wait]:
    """The CA cannot tell which end of a session failed. Where one end is honest, we can."""
    return [
        events.Wait(w.initiator, w.waits_for, w.waiter, w.to.replace("forward", "send"))
        if w.waiter in faulty and w.waits_for not in faulty and not w.to.startswith("send")
        else w
        for w in waits
    ]
