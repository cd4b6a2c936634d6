"""A user's own class or function, in a form that reaches another process or host."""

import hashlib
import importlib
import io
import os
import pickle
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, lru_cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any
from urllib.parse import unquote_to_bytes

from msgspec import Struct

_OURS = ("qba_", "qbanet.")
_LIBRARY_FOLDERS = ("site-packages", "dist-packages", Path(os.__file__).parent.name)

_Modules = dict[str, ModuleType]
_own: ContextVar[_Modules | None] = ContextVar("own", default=None)
_checked: _Modules = {}  # The files that were loaded outside any node.
_swapping = threading.RLock()


class Code(Struct, frozen=True, omit_defaults=True):
    """`module:name`; or `file.py:name` with that file's source; or an object, pickled."""

    reference: str
    source: bytes | None = None
    pickled: bytes | None = None
    # More folders to look in for what it imports. A name that is not UTF-8 is a file: URL.
    import_path: tuple[str, ...] = ()

    @property
    def is_built_in(self) -> bool:
        return self.reference.startswith(("qba_nodes.", "qba_protocols.")) and self.source is None

    def load(self) -> Any:
        if self.is_built_in and self.pickled is None:
            return _built_in(self.reference)
        sys.path += [path for path in map(_folder, self.import_path) if path not in sys.path]
        if self.pickled is not None:
            # From our own configuration, never from a peer.
            return _Copier(io.BytesIO(self.pickled)).load()
        own = _own.get()
        if own is None:
            return self._find(_checked)
        with _swapping, _in_place_of(_holders_of_state(self, len(sys.modules)), own):
            return self._find(own)

    def _find(self, files: _Modules) -> Any:
        if self.source is None:
            return _imported(self.reference)
        place, _, name = self.reference.rpartition(":")
        module_name, compiled = _compiled(place, self.source)
        if module_name not in files:
            module = sys.modules[module_name] = ModuleType(module_name)
            module.__file__ = place
            exec(compiled, module.__dict__)
            files[module_name] = module
        return getattr(files[module_name], name)


def _imported(reference: str) -> Any:
    place, _, name = reference.rpartition(":")
    return getattr(importlib.import_module(place), name)


_built_in = cache(_imported)


def resolve(named: Any) -> Any:
    """What `module:name` names. Anything else is itself."""
    return Code(named).load() if isinstance(named, str) else named


@contextmanager
def own_copies() -> Iterator[None]:
    """What is loaded in here starts afresh and is shared with nobody, as in a new process."""
    token = _own.set({})
    try:
        yield
    finally:
        _own.reset(token)


class _Copier(pickle.Unpickler):
    """cloudpickle gives the original class back in the process that pickled it. We want a copy."""

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if name == "_make_skeleton_class":  # Its fifth argument is the original's id.
            return lambda *given: found(*given[:4], None, *given[5:])
        return found


def _folder(entry: str) -> str:
    is_url = entry.startswith("file://")
    return os.fsdecode(unquote_to_bytes(entry.removeprefix("file://"))) if is_url else entry


@cache
def _compiled(path: str, source: bytes) -> tuple[str, CodeType]:
    digest = hashlib.sha256(path.encode() + source).hexdigest()
    return f"qbanet_user_{digest[:12]}", compile(source, path, "exec", dont_inherit=True)


@lru_cache(64)
def _holders_of_state(code: Code, _modules: int) -> set[str]:
    """The module named, the one that defines the object, and the user's modules beside them."""
    place, _, name = code.reference.rpartition(":")
    if code.source is None:
        module = sys.modules.get(place)
        names = {place, getattr(getattr(module, name, None), "__module__", place)}
        file = _source_file(module)
        folder = file.parent if file else None
    else:
        names, folder = set(), Path(_folder(code.import_path[-1])) if code.import_path else None
    if folder and folder.name not in _LIBRARY_FOLDERS:
        names |= {
            other
            for other, module in sys.modules.copy().items()
            if "." not in other and (file := _source_file(module)) and file.parent == folder
        }
    return {
        name
        for name in names
        if _source_file(sys.modules.get(name)) and not name.startswith((*_OURS, "__", "qbanet_"))
    }


def _source_file(module: object) -> Path | None:
    file = getattr(module, "__dict__", {}).get("__file__")
    return Path(file) if isinstance(file, str) and file.endswith(".py") else None


@contextmanager
def _in_place_of(names: set[str], own: _Modules) -> Iterator[None]:
    """Meanwhile, importing one of these modules gives the node's own copy."""
    originals = {name: sys.modules.pop(name) for name in names if name in sys.modules}
    sys.modules.update({name: own[name] for name in originals if name in own})
    try:
        yield
    finally:
        own.update({name: sys.modules[name] for name in originals if name in sys.modules})
        sys.modules.update(originals)
        for name, original in originals.items():  # An import also binds it in its package.
            package, _, child = name.rpartition(".")
            if name in own and getattr(sys.modules.get(package), child, None) is own[name]:
                setattr(sys.modules[package], child, original)
