"""Imports a user's modules from a snapshot in memory, apart from everything else in the process.

Python keeps one module for each name, so two folders that both have a `rules.py` cannot use its
own import system side by side. A module that is loaded here gets its own `__import__` instead.
That looks in the module's snapshot first, also for an import that a function makes much later,
and leaves every other name to Python.
"""

import builtins
import hashlib
import importlib
import importlib.util
import os
import re
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache, reduce
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path, PurePath
from types import CodeType, ModuleType
from typing import Any, get_args, get_type_hints

from msgspec import Struct

from qba_nodes.lookups import redirected

# Dataclasses, type hints and pickle look a class's module up in `sys.modules`. So a copy is
# listed there too, under a name that no ordinary import asks for, such as `qbanet_user_1f…_rules`.
_PREFIX = re.compile(r"qbanet_user_[0-9a-f]{12}_")


Origin = tuple[str, str]
"""Where a class was defined: the real path of its file, and its qualified name."""

real_path = lru_cache(1024)(os.path.realpath)


class Source(Struct, frozen=True):
    """One file of a snapshot. Its path is for tracebacks, and need not exist where it runs."""

    module: str
    path: str
    text: bytes

    @property
    def is_package(self) -> bool:
        return PurePath(self.path).name == "__init__.py"

    @property
    def root(self) -> str:
        """The folder that holds its outermost package, or else the file itself."""
        return str(root_of(self.module, self.path))

    @property
    def package(self) -> str:
        """Where its relative imports start from."""
        return self.module if self.is_package else self.module.rpartition(".")[0]


class Copies:
    """All that one node has loaded. Its protocol and its attacks share the files that both use."""

    def __init__(self) -> None:
        self.by_file: dict[tuple[str, bytes], ModuleType] = {}
        self.by_name: dict[str, ModuleType] = {}
        self.unpickled: dict[str, Any] = {}
        self.origins: dict[type, Origin] = {}  # Of the classes that came as objects.
        self.wire_types: dict[Origin, type] = {}

    def share_frames(self, frames: Iterable[type]) -> None:
        """Code that is loaded later will use these classes, their bases and their fields' types.

        A protocol may come as an object and an attack as a file, or the reverse. Each would then
        bring its own copy of a frame's class, and the attack's `isinstance` would never be true.
        """
        found: list[Any] = list(frames)
        for each in found:
            parts = list(get_args(each))
            if isinstance(each, type) and (origin := self._origin_of(each)):
                self.wire_types[origin] = each
                parts += each.__bases__
                with suppress(NameError):  # A base class may have a hint for type checkers only.
                    parts += get_type_hints(each).values()
            found += [part for part in parts if part not in found]

    def _origin_of(self, kind: type) -> Origin | None:
        if module := self.by_name.get(kind.__module__):
            return origin_in(module, kind)
        return self.origins.get(kind)

    def show(self) -> None:
        """List these in `sys.modules`, in place of another node's copies of the same files."""
        sys.modules.update(self.by_name)


class Importer:
    """Loads the modules of one snapshot."""

    def __init__(self, sources: Sequence[Source], copies: Copies) -> None:
        self.copies = copies
        self.ready: dict[str, ModuleType] = {}  # Modules that came as objects, and need no loading.
        self.builtins = vars(builtins) | {"__import__": self._import}
        self._sources = {each.module: each for each in sources if not is_reserved(each.module)}
        self._prefix = f"qbanet_user_{digest_of(sources)[:12]}_"
        if _Metadata not in sys.meta_path:
            sys.meta_path.append(_Metadata)

    def holds(self, name: str) -> bool:
        top = name.partition(".")[0]
        return top in self._sources or top in self.ready

    def import_module(self, name: str, package: str | None = None) -> ModuleType:
        """As `importlib.import_module`."""
        name = plain_name(importlib.util.resolve_name(name, package))
        if not self.holds(name):
            return importlib.import_module(name)
        if name in self.ready:
            return self.ready[name]
        if name not in self._sources:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)
        return self.load(self._sources[name])

    def listed_name(self, name: str) -> str:
        """The name under which Python's own import system finds that module."""
        return self.load(self._sources[name]).__name__ if name in self._sources else name

    def reference_to(self, kind: type) -> str | None:
        """`module:Class` for a user's class, by the names that its author gave it."""
        is_users = _PREFIX.match(kind.__module__) or kind in self.copies.unpickled.values()
        reference = f"{plain_name(kind.__module__)}:{kind.__qualname__}"
        return reference if is_users and "<" not in reference else None

    def find(self, reference: str) -> Any:
        """This node's copy of `module:name`, or None if that is not the user's."""
        for kind in (*self.copies.wire_types.values(), *self.copies.unpickled.values()):
            if isinstance(kind, type) and self.reference_to(kind) == reference:
                return kind
        module, _, name = reference.partition(":")
        return member(self.import_module(module), name) if self.holds(module) else None

    def load(self, source: Source) -> ModuleType:
        package, _, child = source.module.rpartition(".")
        parent = self.import_module(package) if package else None
        if module := self.copies.by_file.get((real_path(source.path), source.text)):
            if parent:
                vars(parent).setdefault(child, module)
            return module
        module = self._execute(source)
        if parent:
            setattr(parent, child, module)
        return module

    def _execute(self, source: Source) -> ModuleType:
        name, file = self._prefix + source.module, (real_path(source.path), source.text)
        spec = ModuleSpec(name, _Loader(name, source), origin=source.path)
        spec.has_location = True
        if source.is_package:
            spec.submodule_search_locations = [str(PurePath(source.path).parent)]
        module = importlib.util.module_from_spec(spec)
        vars(module)["__builtins__"] = self.builtins
        # It is listed before it runs, so that modules may import each other in a circle.
        self.copies.by_file[file] = self.copies.by_name[name] = sys.modules[name] = module
        try:
            exec(_compiled(source), vars(module))
        except BaseException:
            del self.copies.by_file[file]
            raise
        for (path, qualified), kind in self.copies.wire_types.items():
            if path == real_path(source.path):
                outer, _, inner = qualified.rpartition(".")
                with suppress(AttributeError):  # The file may have been edited since its import.
                    setattr(member(module, outer), inner, kind)
        return module

    def _import(
        self,
        name: str,
        globals: Any = None,
        locals: Any = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        """As `builtins.__import__`, which every `import` statement calls."""
        if level:
            name = importlib.util.resolve_name("." * level + name, globals.get("__package__"))
        name = plain_name(name)
        if not self.holds(name):
            return redirected(builtins.__import__(name, globals, locals, fromlist or ()), self)
        module = self.import_module(name)
        if not fromlist:
            return self.import_module(name.partition(".")[0])
        for child in getattr(module, "__all__", ()) if "*" in fromlist else fromlist:
            if f"{name}.{child}" in self._sources and not hasattr(module, child):
                self.import_module(f"{name}.{child}")
        return module


class _Loader(SourceFileLoader):
    """Holds the text that ran. Data files beside it are still read from the disk."""

    def __init__(self, name: str, source: Source) -> None:
        super().__init__(name, source.path)
        self.source = source

    def get_source(self, fullname: str) -> str:
        return importlib.util.decode_source(self.source.text)


class _Metadata:
    """Lets a copy ask for its package's version by its own name, as `version(__name__)` does."""

    @staticmethod
    def find_spec(*_: Any) -> None:
        return None

    @staticmethod
    def find_distributions(context: Any) -> Iterable[Any]:
        from importlib.metadata import distributions

        is_copy = context.name and _PREFIX.match(context.name)
        return distributions(name=plain_name(context.name)) if is_copy else ()


def member(module: Any, dotted: str) -> Any:
    """What a name such as `Outer.Inner` stands for. An empty name stands for the module."""
    return reduce(getattr, filter(None, dotted.split(".")), module)


def origin_in(module: ModuleType | None, kind: type) -> Origin | None:
    """None for a class of a notebook or from within a function, which no import could give."""
    file = getattr(module, "__file__", None)
    return (real_path(file), kind.__qualname__) if file and "<" not in kind.__qualname__ else None


def root_of(module: str, file: str) -> Path:
    """The folder that holds a module's outermost package, or else the module itself."""
    path = Path(file).absolute()
    return path.parents[
        min(module.count(".") + (path.name == "__init__.py"), len(path.parents) - 1)
    ]


def source_of(namespace: dict[str, Any]) -> Source | None:
    """The file that a module's globals came from, if that was in a snapshot."""
    loader = namespace.get("__loader__")
    return loader.source if isinstance(loader, _Loader) else None


def is_reserved(module: str) -> bool:
    """Whether the name is the standard library's or qbanet's. No file of a user's replaces it."""
    top = module.partition(".")[0]
    return top in sys.stdlib_module_names or top == "qbanet" or top.startswith("qba_")


def plain_name(text: str) -> str:
    """A module's name, or a message that has such names, as the module's author knows them."""
    return _PREFIX.sub("", text)


def forget_copies() -> None:
    for name in filter(_PREFIX.match, list(sys.modules)):
        del sys.modules[name]


def digest_of(sources: Iterable[Source]) -> str:
    """It depends on the modules' names and texts, and not on where their folder is."""
    return hashlib.sha256(b"".join(sorted(map(_digest, sources)))).hexdigest()


@lru_cache(1024)  # In `sim`, each node of each run asks again.
def _digest(source: Source) -> bytes:
    return hashlib.sha256(f"{source.module}\0".encode() + source.text).digest()


@lru_cache(1024)
def _compiled(source: Source) -> CodeType:
    return compile(source.text, source.path, "exec", dont_inherit=True)
