"""Runs a node that has a user's code in it, so that whatever that does is the node's own affair."""

import linecache
import math
import os
import traceback
from collections.abc import Callable
from functools import partial
from importlib.util import decode_source
from typing import Any, TypeVar

from qba_core.machine import Machine
from qba_core.plan import Plan
from qba_nodes import printing, watchdog
from qba_nodes.build import RandomBytes, build_machine
from qba_nodes.code import node_copies, own_copies
from qba_nodes.config import Assignment
from qba_nodes.importer import Copies, plain_name, source_of

LIMIT_VARIABLE = "QBANET_CODE_LIMIT_S"

_LIMIT_S = 10.0
_LOADING_LIMITS = 6  # Importing a large library takes far longer than a hook may.
_SLOWEST_BYTES_PER_S = 1e5  # Our own hashing is part of the call.

_T = TypeVar("_T")


class CodeError(Exception):
    """A node's code raised, exited or did not return. Its cause holds the traceback."""

    def __init__(self, node: str, status: str) -> None:
        super().__init__(node, status)
        self.node, self.status = node, status

    def details(self) -> str:
        assert self.__cause__
        lines = _traceback_of(self.__cause__)
        if isinstance(self.__cause__, watchdog.Overdue):
            lines[-1] = f"It {self.status}. {LIMIT_VARIABLE} sets that limit.\n"
        return "".join(lines)


def _traceback_of(error: BaseException) -> list[str]:
    """It quotes the lines that ran, although their files may have been edited or removed since."""
    paths, errors = set(), [error]
    for each in errors:
        errors += {each.__cause__ or each.__context__ or each} - {*errors}
        for frame, _ in traceback.walk_tb(each.__traceback__):
            if source := source_of(frame.f_globals):
                lines = [f"{line}\n" for line in decode_source(source.text).split("\n")]
                linecache.cache[source.path] = 0, None, lines, source.path
                paths.add(source.path)
    try:
        return list(map(plain_name, traceback.format_exception(error)))
    finally:
        for path in paths:
            linecache.cache.pop(path, None)


class Guard:
    """Calls code for one node. With `printed`, what the code prints goes there."""

    def __init__(self, node: str, printed: printing.Printed | None, extra_s: float = 0) -> None:
        self._node = node
        self._output = printed.as_text() if printed else None
        self._limit_s = limit_s() + extra_s

    def load(self, loader: Callable[[], _T]) -> _T:
        return self._call(_LOADING_LIMITS * self._limit_s, loader)

    def wrap(self, function: Callable[..., _T], copies: Copies) -> Callable[..., _T]:
        """The function, guarded, and with the node's own copies of the user's modules in place."""

        def guarded(*arguments: Any) -> _T:
            token = node_copies.set(copies)
            copies.show()
            try:
                return self._call(self._limit_s, function, *arguments)
            finally:
                node_copies.reset(token)

        return guarded

    def _call(self, limit_s: float, function: Callable[..., _T], *arguments: Any) -> _T:
        if watchdog.is_armed():  # A machine may call itself.
            return function(*arguments)
        try:
            try:
                if self._output:
                    printing.divert(self._output)
                watchdog.arm(limit_s)
                return function(*arguments)
            finally:
                watchdog.disarm()
        except BaseException as error:
            if isinstance(error, KeyboardInterrupt) and watchdog.in_main_thread():
                raise
            overdue = isinstance(error, watchdog.Overdue)
            status = f"did not return within {limit_s:.3g} s"
            raise CodeError(
                self._node, status if overdue else f"raised {type(error).__name__}"
            ) from error
        finally:
            printing.restore()


def limit_s() -> float:
    """How long one call may take. Raise ValueError if the variable holds no such time."""
    given = os.environ.get(LIMIT_VARIABLE) or _LIMIT_S
    try:
        seconds = float(given)
    except ValueError:
        seconds = math.nan
    if not seconds > 0:
        raise ValueError(f"{LIMIT_VARIABLE} must be a number of seconds above 0, not {given!r}.")
    return seconds


def has_user_code(role: Assignment) -> bool:
    if not role.protocol.is_built_in:
        return True
    if role.byzantine:  # A traitor decides by majority.
        return any(attack.code for attack in role.byzantine.attacks)
    return role.decision is not None


def build_guarded(
    name: str,
    plan: Plan,
    role: Assignment,
    random_bytes: RandomBytes,
    printed: printing.Printed | None = None,
) -> Machine:
    """A machine with its own copy of the user's code. It raises CodeError, whatever went wrong."""
    guard = Guard(name, printed, plan.max_frame_bytes // _SLOWEST_BYTES_PER_S)
    with own_copies() as copies:
        machine = guard.load(partial(build_machine, name, plan, role, random_bytes))
    for method in ("start", "receive", "wake"):
        setattr(machine, method, guard.wrap(getattr(machine, method), copies))
    return machine
