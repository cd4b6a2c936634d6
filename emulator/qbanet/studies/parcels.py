"""A job as a parcel, which holds all the user's code that it needs and opens on any worker."""

import io
import pickle
import secrets
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FunctionType
from typing import Any

from qba_nodes.code import Code, forget_user_code
from qbanet.errors import RunError
from qbanet.scenario.capture import loaded
from qbanet.scenario.shelf import Item, Shelf, current_shelf, reading_once
from qbanet.scenario.snapshot import is_users
from qbanet.version import build

_THIS_PROCESS = secrets.token_hex(8)
_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"

_counting = threading.Lock()
_open_parcels = 0


def pack(function: Callable[..., Any], arguments: Any, keywords: Any) -> bytes:
    """The job, with the current shelf. `pickle.loads` does the job and returns its result.

    Every worker has that function, so even one with no qbanet fails with an ordinary exception.
    """
    shelf, file = current_shelf(), io.BytesIO()
    packer = _Packer(file, shelf)
    packer.dump((function, arguments, keywords, shelf.named, shelf.entry_points))
    python = _PYTHON if packer.has_bytecode else None
    return pickle.dumps(_Parcel(build(), python, _THIS_PROCESS, file.getvalue()))


def lacks_qbanet(error: BaseException) -> bool:
    """Whether a worker could not open a parcel, having no qbanet or a release without parcels."""
    name = error.name if isinstance(error, ImportError) else None
    return name is not None and f"{__name__}.".startswith(f"{name}.")


class _Parcel:
    def __init__(self, *contents: Any) -> None:
        self._contents = contents

    def __reduce__(self) -> tuple[Any, ...]:
        return _open, self._contents


class _Packer(pickle.Pickler):
    """A worker cannot import a notebook or a test, so a user's classes go as the shelf has them."""

    def __init__(self, file: io.BytesIO, shelf: Shelf) -> None:
        super().__init__(file)
        self._shelf = shelf
        self.has_bytecode = any(item.code.pickled for item in shelf.named.values())

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, type | FunctionType):
            module = sys.modules.get(value.__module__)
            if not module or is_users(vars(module)) or "<" in value.__qualname__:
                self._shelf.take(value, value.__name__)
        if item := self._shelf.objects.get(id(value)):
            self.has_bytecode = True
            return _shelve, (item.code, item.digest)
        return NotImplemented


def _shelve(code: Code, digest: str) -> Any:
    value = loaded(code, code.reference)
    current_shelf().objects[id(value)] = Item(value, code, digest)
    return value


def _open(wanted_build: str, python: str | None, sender: str, job: bytes) -> Any:
    """Every build must keep this name and these arguments, so that it can refuse another's job."""
    worker = f"The worker on {socket.gethostname()}"
    if build() != wanted_build:
        raise RunError(
            f"{worker} has qbanet {build()}, but this study runs {wanted_build}. "
            "Install the same build there, and start the worker again."
        )
    if python not in (None, _PYTHON):
        raise RunError(
            f"{worker} has Python {_PYTHON}, and cannot run a class or function of Python "
            f"{python}. Name it as FILE.py:NAME instead."
        )
    with _leaving_no_modules(sender), reading_once(Shelf()) as shelf:
        # It comes from the study itself, never from a peer.
        function, arguments, keywords, shelf.named, shelf.entry_points = pickle.loads(job)
        return function(*arguments, **keywords)


@contextmanager
def _leaving_no_modules(sender: str) -> Iterator[None]:
    """A worker may outlive the study. The study's own process is still using its modules."""
    global _open_parcels
    with _counting:
        _open_parcels += 1
    try:
        yield
    finally:
        with _counting:
            _open_parcels -= 1
            if not _open_parcels and sender != _THIS_PROCESS:
                forget_user_code()
