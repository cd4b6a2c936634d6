"""What every Byzantine node has: its attacks, their timers, and the calls of their hooks."""

import heapq
import itertools
import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

from msgspec import DecodeError, msgpack

from qba_core.machine import Machine
from qba_core.plan import LINK, RUNNER
from qba_core.player import Environment
from qba_core.wire import frames
from qba_core.wire.codec import encode
from qba_core.wire.events import Fired
from qba_core.wire.frames import Frame, round_of
from qba_nodes.attacks.base import Attack
from qba_nodes.attacks.catalogue import class_of
from qba_nodes.attacks.packets import Disguised, Raw, Unhooked
from qba_nodes.attacks.parameters import typed
from qba_nodes.config import ByzantineConfig

_T = TypeVar("_T")

MAX_NOTE_BYTES = 100_000  # Beside one order.

_UNHOOKED = {Unhooked, Raw, Disguised, frames.Whisper}


class Hooked(Machine):
    plain_attack: Any = Attack  # Its hooks do nothing, so they need no call.
    sending_hooks: tuple[str, ...] = ("on_send",)  # Those that `_hook_sent` calls.

    environment: Environment
    last_opened: int

    def arm(self, byzantine: ByzantineConfig, peers: list[str]) -> None:
        """Call once the rest is built, since an attack's `setup` may use it."""
        self.peers = peers
        self.accomplices = byzantine.accomplices
        self.deadline_s: dict[int, float] = {}  # When each open round's next tick is due.
        self._note: str | None = None
        self._timers: list[tuple[float, int, Attack, int, Callable[[], None]]] = []
        self._hooks: dict[tuple[str, int], list[Attack]] = {}  # Who acts, by hook and round.
        self._timer_numbers = itertools.count()
        for accomplice in self.accomplices:
            self._routes.setdefault(accomplice, {})[frames.Whisper] = self._on_whisper
        self.attacks: list[Attack] = []
        self.used_hooks: dict[str, list[Attack]] = {}  # With the attacks that override each.
        protocol, is_service = self.environment.protocol, self.name in self.plan.services
        for config in byzantine.attacks:
            kind = class_of(config, protocol, of_service=is_service)
            self.attacks.append(kind(self, config.name, typed(kind, config.parameters)))
            for hook in _hooks_of(kind, self.plain_attack):
                self.used_hooks.setdefault(hook, []).append(self.attacks[-1])
        self._hooks_sending = not self.used_hooks.keys().isdisjoint(self.sending_hooks)

    @property
    def next_timer_s(self) -> float:
        return self._timers[0][0] if self._timers else math.inf

    def start_timers(self, now_s: float) -> None:
        """`setup` ran before there was a clock, so its delays count from now."""
        self._timers = [(now_s + timer[0], *timer[1:]) for timer in self._timers]
        self.wake_s += now_s

    def run_timers(self) -> None:
        while self._timers and self._timers[0][0] <= self.now_s:
            _, _, attack, round, action = heapq.heappop(self._timers)
            self._run(attack, round, action)

    def concerned(self, about: Any, value: object) -> tuple[str, ...]:
        """The players that what a hook sees is about."""
        raise NotImplementedError

    def act(self, note: str) -> None:
        """Say what the running hook has done."""
        self._note = self._note or note

    def schedule(
        self, attack: Attack, round: int, delay_s: float, action: Callable[[], None]
    ) -> None:
        timer = (self.now_s + max(delay_s, 0), next(self._timer_numbers), attack, round, action)
        heapq.heappush(self._timers, timer)
        self.wake_s = min(self.wake_s, timer[0])

    def whisper(self, accomplice: str, note: Any) -> None:
        if accomplice not in self.accomplices:
            raise ValueError(f"{accomplice!r} is no accomplice of {self.name}")
        if len(data := encode(note)) > (limit := MAX_NOTE_BYTES + self.plan.max_order_bytes):
            raise ValueError(f"the note has {len(data):,} bytes, and the limit is {limit:,}")
        self.outbox.append((accomplice, frames.Whisper(data)))

    def check_peer(self, name: str) -> None:
        if name not in self._routes or name == RUNNER:
            raise ValueError(f"{self.name} has no channel to {name!r}")

    def _on_whisper(self, sender: str, whisper: frames.Whisper) -> None:
        for attack in self.attacks:
            try:
                note = msgpack.decode(whisper.note)  # Each attack gets a copy of its own.
            except (DecodeError, UnicodeDecodeError, RecursionError):
                return
            self._run(attack, self.last_opened, attack.on_whisper, sender, note)

    def _hook_outbox(self, start: int) -> None:
        outbox = self.outbox
        produced, outbox[start:] = outbox[start:], ()
        for receiver, message in produced:
            if receiver in (RUNNER, LINK) or type(message) in _UNHOOKED:
                outbox.append((receiver, message))
            elif isinstance(message, Frame) and (
                frame := self._hook_sent(receiver, message) if self._hooks_sending else message
            ):
                outbox.append((receiver, frame))
        # Unwrap only now, since `on_send` may itself have sent frames.
        for place in range(start, len(outbox)):
            receiver, message = outbox[place]
            if type(message) is Unhooked:
                outbox[place] = receiver, message.frame

    def _hook_sent(self, receiver: str, frame: Frame) -> Frame | None:
        return self._filter("on_send", round_of(frame), receiver, frame)

    def _described(self, hook: str, about: Any, value: object) -> str:
        way = "to" if hook == "on_send" else "from"
        return f"the {type(value).__name__.lower()} frame {way} {about}"

    def _filter(self, hook: str, round: int, about: Any, value: _T) -> _T | None:
        """Pass a value through each attack's hook in turn."""
        for attack in self._hooks.get((hook, round)) or self._hooked(hook, round):
            sees_all = not attack.targets and type(attack).aims_at is Attack.aims_at
            if sees_all or attack.aims_at(self.concerned(about, value)):
                self._note = None
                changed: _T | None = getattr(attack, hook)(about, value)
                if changed is not value and changed != value:
                    _check_type(
                        attack, hook, changed, Frame if isinstance(value, Frame) else type(value)
                    )
                    deed = "withheld" if changed is None else "altered"
                    self.act(f"{deed} {self._described(hook, about, value)}")
                if self._note:
                    self._report_note(attack, round)
                if changed is None:
                    return None
                value = changed
        return value

    def _tell(self, hook: str, round: int, *arguments: object) -> None:
        if hook in self.used_hooks:
            for attack in self._hooked(hook, round):
                self._run(attack, round, getattr(attack, hook), *arguments)

    def _run(
        self, attack: Attack, round: int, action: Callable[..., None], *arguments: Any
    ) -> None:
        self._note = None
        action(*arguments)
        self._report_note(attack, round)

    def _hooked(self, hook: str, round: int) -> list[Attack]:
        if (hooked := self._hooks.get((hook, round))) is None:
            if len(self._hooks) > 16 * self.plan.in_flight + 64:  # Any round can be named.
                self._hooks.clear()
            users = self.used_hooks.get(hook, ())
            hooked = self._hooks[hook, round] = [one for one in users if one._acts_in(round)]
        return hooked

    def _report_note(self, attack: Attack, round: int) -> None:
        if self._note:
            self.report(Fired(self.now_s, self.name, round, attack._name, self._note[:200]))
            self._note = None


@lru_cache(128)
def _hooks_of(kind: Any, plain: Any) -> set[str]:
    """The hooks that a class of attack overrides."""
    hooks = (name for name in dir(plain) if name.startswith("on_"))
    return {name for name in hooks if getattr(kind, name, None) not in (None, getattr(plain, name))}


def _check_type(attack: Attack, hook: str, value: object, expected: type) -> None:
    if value is not None and not isinstance(value, expected):
        raise TypeError(
            f"{type(attack).__name__}.{hook} must return a {expected.__name__} or None, "
            f"not {type(value).__name__}"
        )
