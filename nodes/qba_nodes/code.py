"""A class or function that a scenario names, in a form that runs alike in any process or host."""

import os
import re
import sys
import threading
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, lru_cache
from importlib import import_module
from pathlib import PurePath
from typing import Any
from urllib.parse import unquote_to_bytes

from msgspec import Struct

from qba_core.protocol import Protocol
from qba_nodes.importer import Copies, Importer, Source, forget_copies, member, real_path

REFERENCE = re.compile(r"([\w.]+):([\w.]+)")

node_copies: ContextVar[Copies | None] = ContextVar("node_copies", default=None)
"""Those of the node whose code is running, if any."""

# Copies of one file take turns under one name in `sys.modules`, so one thread loads at a time.
_loading = threading.RLock()


class Code(Struct, frozen=True, omit_defaults=True):
    """`module:name` or `file.py:name`, or the name of an object that is pickled.

    A user's code comes with its snapshot: the text of each file that it may import, other than
    installed libraries. With neither a snapshot nor a pickle, it is built in or in a library.
    """

    reference: str
    source: bytes | None = None  # Only in node files of earlier releases, which held one file.
    pickled: bytes | None = None
    # More folders to look in for libraries. A name that is not UTF-8 is a file: URL.
    import_path: tuple[str, ...] = ()
    snapshot: tuple[Source, ...] = ()  # Unless it is pickled, the first is the file that it names.

    @property
    def is_built_in(self) -> bool:
        is_ours = self.reference.startswith(("qba_nodes.", "qba_protocols."))
        return is_ours and self.source is None and not self.snapshot

    def load(self) -> Any:
        """Within a node, that node's own copy. Elsewhere, a copy that no node has touched."""
        if self.is_built_in and self.pickled is None:
            return _built_in(self.reference)
        with _loading:
            copies = node_copies.get()
            if copies is None:
                return _outside_nodes(self)
            found = _load(self, copies)
            if _is_protocol(found):
                copies.share_frames(found.frames)
            return found


def resolve(named: Any) -> Any:
    """What `module:name` names. Anything else is itself."""
    return Code(named).load() if isinstance(named, str) else named


@contextmanager
def own_copies() -> Iterator[Copies]:
    """What is loaded in here starts afresh and is shared with nobody, as in a new process."""
    token = node_copies.set(copies := Copies())
    try:
        with _loading:
            yield copies
    finally:
        node_copies.reset(token)


def forget_user_code() -> None:
    """Leave no module of a user's in this process. Call it only while none is in use."""
    _outside_nodes.cache_clear()
    forget_copies()


def _load(code: Code, copies: Copies) -> Any:
    sys.path += [path for path in map(_folder, code.import_path) if path not in sys.path]
    place, _, name = code.reference.rpartition(":")
    snapshot = code.snapshot
    if code.source is not None:
        snapshot = (Source(PurePath(place).stem.replace(".", "_"), place, code.source),)
    importer = Importer(snapshot, copies)
    with _keeping_off_the_path(snapshot):
        if code.pickled is not None:
            from qba_nodes.pickling import loads  # Few nodes need it, and each would start later.

            found = loads(code.pickled, importer)  # From our own configuration, never from a peer.
        else:
            found = member(importer.load(snapshot[0]) if snapshot else import_module(place), name)
        if snapshot and _is_protocol(found):
            _bind_parts(found, importer)
    return found


def _is_protocol(found: Any) -> bool:
    return isinstance(found, type) and issubclass(found, Protocol)


@contextmanager
def _keeping_off_the_path(snapshot: tuple[Source, ...]) -> Iterator[None]:
    """Code may put a folder of its own on `sys.path` as it loads. Its snapshot already holds what
    it needs from there, and if the folder stayed, a later study would import from it."""
    before = list(sys.path)
    try:
        yield
    finally:
        if sys.path != before:
            own = {real_path(source.root) for source in snapshot}
            for entry in (Counter(sys.path) - Counter(before)).elements():
                if os.path.realpath(entry) in own:
                    sys.path.remove(entry)


def _bind_parts(protocol: type[Protocol], importer: Importer) -> None:
    """A protocol may name its attacks and other parts as `module:Class`. Where that module is in
    the snapshot, put the class in place of the name, since `resolve` could not find it later."""

    def bound(part: Any) -> Any:
        if isinstance(part, Mapping):
            return {name: bound(item) for name, item in part.items()}
        named = REFERENCE.fullmatch(part) if isinstance(part, str) else None
        if named and importer.holds(named[1]):
            return member(importer.import_module(named[1]), named[2])
        return part

    for name in Protocol.__annotations__.keys() - {"defaults"}:
        if (part := bound(given := getattr(protocol, name, None))) != given:
            setattr(protocol, name, part)


@cache
def _built_in(reference: str) -> Any:
    place, _, name = reference.rpartition(":")
    return member(import_module(place), name)


@lru_cache(256)
def _outside_nodes(code: Code) -> Any:
    return _load(code, Copies())


def _folder(entry: str) -> str:
    is_url = entry.startswith("file://")
    return os.fsdecode(unquote_to_bytes(entry.removeprefix("file://"))) if is_url else entry
