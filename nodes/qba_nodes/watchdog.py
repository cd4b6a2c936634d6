"""Breaks into a call that does not return, in whichever thread it runs."""

import signal
import sys
import threading
import time
import traceback
from types import FrameType

from msgspec import Struct

_TICK_S = 0.1
_AGAIN_S = 1.0  # The code may have caught the first exception.
_NUDGE = getattr(signal, "SIGURG", None)  # Nobody else needs it, and by default it is ignored.


class Overdue(BaseException):
    """Raised inside the call. It is no Exception, so that `except Exception` lets it pass."""


class _Call(Struct):
    left_s: float
    struck: bool = False


_calls: dict[int, _Call] = {}  # By thread.
_lock = threading.Lock()
_watcher: threading.Thread | None = None


def arm(limit_s: float) -> None:
    global _watcher
    with _lock:
        if _watcher is None or not _watcher.is_alive():
            _watcher = threading.Thread(target=_watch, name="qbanet-watchdog", daemon=True)
            _watcher.start()
            if _NUDGE and in_main_thread() and signal.getsignal(_NUDGE) == signal.SIG_DFL:
                signal.signal(_NUDGE, lambda *_: None)
        _calls[threading.get_ident()] = _Call(limit_s)


def disarm() -> None:
    thread = threading.get_ident()
    with _lock:
        if (call := _calls.pop(thread, None)) and call.struck:
            _raise_in(thread, None)


def is_armed() -> bool:
    return threading.get_ident() in _calls


def in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def is_debugging(frame: FrameType | None) -> bool:
    """Whether this stack rests at a breakpoint, of pdb or of an IDE."""
    names = (str(each.f_globals.get("__name__")) for each, _ in traceback.walk_stack(frame))
    return frame is not None and any(name == "bdb" or "pydevd_frame" in name for name in names)


def _watch() -> None:
    while True:
        time.sleep(_TICK_S)  # Ticks are counted, so time in which the process was stopped is not.
        with _lock:
            for thread, call in _calls.items():
                if not is_debugging(sys._current_frames().get(thread)):
                    call.left_s -= _TICK_S
                if call.left_s < 0:
                    call.left_s, call.struck = _AGAIN_S, True
                    _raise_in(thread, Overdue)
                    if _NUDGE and thread == threading.main_thread().ident:
                        signal.pthread_kill(thread, _NUDGE)  # It may be asleep in a system call.


def _raise_in(thread: int, exception: type[BaseException] | None) -> None:
    import ctypes  # Few nodes need it, and each would start later.

    raised = exception and ctypes.py_object(exception)
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), raised)
