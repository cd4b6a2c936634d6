"""Turns a name or an object from Python into a `Code`, which no later edit can change."""

import sys
import traceback
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from types import FunctionType, ModuleType
from typing import TYPE_CHECKING, Any

from qba_nodes.code import Code, own_copies
from qba_nodes.guard import CodeError, Guard
from qba_nodes.importer import digest_of, is_reserved, member, plain_name, root_of
from qba_nodes.printing import Printed
from qbanet.errors import BadKeyError, ScenarioError, as_utf8
from qbanet.scenario.snapshot import (
    IMPORT_FUNCTIONS,
    Snapshot,
    from_import,
    is_users,
    named_in,
)

if TYPE_CHECKING:
    from qba_nodes.pickling import Pickler


def capture(given: Any, key: str) -> tuple[Code, str]:
    """The code of `file.py:name`, `module:name`, a class or a function, and a digest of it."""
    _quiet_guard(key)  # Refuse a bad limit before anything starts.
    try:
        return _of_name(given, key) if isinstance(given, str) else _of_object(given, key)
    except OSError as error:
        raise BadKeyError(key, f"cannot read {error.filename}: {error.strerror}.") from None


def loaded(code: Code, key: str) -> Any:
    """What it names. If it fails to load, the error has the user's file and line."""
    try:
        return _quiet_guard(key).load(code.load)
    except CodeError as failure:
        raised, paths = failure.__cause__, [source.path for source in code.snapshot]
        assert raised
        at = ""
        for frame in traceback.extract_tb(raised.__traceback__):
            if frame.filename in paths:  # The innermost of the user's lines is the one to name.
                file = "" if frame.filename == paths[0] else f" of {frame.filename}"
                at = f" at line {frame.lineno}{file}"
        said = plain_name(str(raised))
        cause = f"{type(raised).__name__}: {said}" if said else f"it {failure.status}."
        if "null bytes" in cause:
            cause += ". Save your files as UTF-8, since Python cannot read UTF-16."
        raise BadKeyError(key, f"cannot load {code.reference}{at}: {cause}") from failure


def _of_name(reference: str, key: str) -> tuple[Code, str]:
    place, _, name = reference.rpartition(":")
    if not (place and name) or "\0" in place:
        raise BadKeyError(key, f"cannot load {reference!r}: expected module:name or file.py:name.")
    code = _read(reference, [])
    module = sys.modules.get(place)
    if module and not code.snapshot and is_users(vars(module)):  # It is in memory only.
        with suppress(AttributeError):
            return _of_object(member(module, name), key)
    if any(b"sys.path" in source.text for source in code.snapshot):
        code = _read(reference, _folders_added_by(code, key))
    return code, digest_of(code.snapshot)


def _read(reference: str, folders: list[Path]) -> Code:
    place, snapshot = reference.rpartition(":")[0], Snapshot(folders)
    if place.endswith(".py"):
        snapshot.add_file(Path(place))
    else:
        snapshot.add_module(place)
    return Code(as_utf8(reference), snapshot=snapshot.sources, import_path=snapshot.import_path)


def _folders_added_by(code: Code, key: str) -> list[Path]:
    """Those that it puts on the import path as it loads. What it imports from them is its own too.

    This trial leaves none of that imported, or another folder's code would get it.
    """
    path, modules = list(sys.path), set(sys.modules)
    with own_copies(), suppress(BadKeyError):  # It is loaded again, which tells of any fault.
        loaded(code, key)
    added = [Path(entry).resolve() for entry in Counter(sys.path) - Counter(path)]
    sys.path[:] = path
    for name in sys.modules.keys() - modules:
        file = getattr(sys.modules[name], "__file__", None)
        if file and root_of(name, file).resolve() in added and is_users(vars(sys.modules[name])):
            del sys.modules[name]
    return added


def _of_object(value: Any, key: str) -> tuple[Code, str]:
    try:
        return _pickle(value, None)
    except Exception:
        # Some module holds a thing that cannot be pickled, such as a lock. Its file can be read.
        try:
            return _pickle(value, getattr(value, "__module__", ""))
        except Exception as error:
            raise BadKeyError(key, f"it cannot be sent to a node's process: {error}") from None


def _pickle(value: Any, only: str | None) -> tuple[Code, str]:
    """Modules that its functions import when called go with it: from memory if they are there.

    Those may import others in turn, so it is pickled again until no more are found. With `only`,
    just that module goes by value, and the user's others are read from their files.
    """
    from qba_nodes.pickling import Digester, Pickler  # cloudpickle is slow to import.

    home = getattr(value, "__module__", None) or "builtins"

    def is_carried(namespace: dict[str, Any]) -> bool:
        """The object's own module goes by value even if it is installed."""
        return is_users(namespace) or (namespace.get("__name__") == home and not is_reserved(home))

    modules: dict[str, ModuleType] = {}
    while True:
        pickler = Pickler(is_carried, only)
        data = pickler.dumps(value, modules)
        snapshot, names = _snapshot_for(pickler)
        paths = {source.module: Path(source.path) for source in snapshot.sources}
        more = {  # Those that are imported already, unless from another file of the same name.
            name: module
            for name in sorted({*names, *paths} - {*modules, "__main__"})
            if (module := sys.modules.get(name)) and is_users(vars(module))
            if name not in paths or paths[name] == Path(getattr(module, "__file__", None) or "")
        }
        if only is not None or not more:
            break
        modules |= more
    name = getattr(value, "__name__", "function")
    code = Code(name, pickled=data, snapshot=snapshot.sources, import_path=snapshot.import_path)
    return code, Digester(is_carried, only).digest(value, modules) + digest_of(code.snapshot)


def _snapshot_for(pickler: "Pickler") -> tuple[Snapshot, list[str]]:
    """The files that a pickle may import, and the names that it asks for."""
    from qba_nodes.pickling import codes_of, imports_of

    snapshot, wanted = Snapshot(), list[tuple[str, str | None]]()
    for each in pickler.carried:
        if isinstance(each, FunctionType):
            home = each.__globals__
            names = [name for found in imports_of(each) for name in from_import(*found)]
            used = {name for code in codes_of(each) for name in code.co_names}
            if any(name in IMPORT_FUNCTIONS or home.get(name) is import_module for name in used):
                names.append("*")
        else:
            home = getattr(sys.modules.get(each.__module__), "__dict__", {})
            parts = list(vars(each).values())  # A protocol may name its parts as `module:Class`.
            parts += [item for part in parts if isinstance(part, Mapping) for item in part.values()]
            names = list(named_in(parts))
        if names and is_users(home):
            module, file = str(home.get("__name__")), home.get("__file__")
            snapshot.look_in(root_of(module, file) if file else Path.cwd())
            wanted += ((name, home.get("__package__")) for name in names)
    for named in pickler.named:
        snapshot.add_loaded(named.__name__, named.__file__ or "")
    for library in sorted(pickler.libraries):  # This notes where a node will find them.
        snapshot.add_import(library)
    for name, package in wanted:
        snapshot.add_import(name, package)
    return snapshot, [name for name, _ in wanted]


def _quiet_guard(key: str) -> Guard:
    """What the code prints as it loads is dropped. Each node loads it again, and logs that."""
    try:
        return Guard(key, Printed())
    except ValueError as error:
        raise ScenarioError(str(error)) from None
