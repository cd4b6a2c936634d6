"""Reads a user's file, and every file of the user's that it may import, into a snapshot.

Imports are found in the text, so those within functions count too, and nothing is run. A module
is looked for beside the file first, as Python does for a script, and then on the import path.
Installed libraries stay out of the snapshot: each host imports its own.
"""

import ast
import importlib.util
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Any

import msgspec

from qba_nodes.code import REFERENCE
from qba_nodes.importer import Source, is_reserved, root_of
from qba_nodes.lookups import TAKE_A_MODULE
from qbanet.errors import as_utf8

MAX_BYTES = 32 * 1024 * 1024

_INIT = "__init__.py"
_LIBRARY_FOLDERS = ("site-packages", "dist-packages")
_OUR_LIBRARIES = Path(msgspec.__file__).parents[1]  # In the node image it has another name.
_STANDARD_LIBRARY = Path(os.__file__).parent
_ANY = "*"  # It ends the name of a module whose remainder is computed while the code runs.


class Snapshot:
    """Its methods raise OSError for a file that cannot be read."""

    def __init__(self, folders: Iterable[Path] = ()) -> None:
        """Those folders are searched before the import path."""
        importlib.invalidate_caches()
        self._folders = list(folders)
        self._sources: dict[str, Source] = {}
        self._places: dict[str, Path | None] = {}  # Each top-level name's file or folder.
        self._libraries = [path for path in map(Path, sys.path) if _holds_libraries(path)]
        self._bytes = 0

    @property
    def sources(self) -> tuple[Source, ...]:
        return tuple(self._sources.values())

    @property
    def import_path(self) -> tuple[str, ...]:
        """The folders in which a node will find the libraries."""
        paths = (path.absolute() for path in dict.fromkeys(self._libraries))
        return tuple(str(p) if as_utf8(str(p)) == str(p) else p.as_uri() for p in paths)

    def add_file(self, path: Path) -> None:
        """It counts as part of the package around it only if its imports need that."""
        text, folder = self._read(path), Path(os.path.normpath(path.absolute().parent))
        root = folder.parent
        while (folder / _INIT).is_file() and (root / _INIT).is_file() and root != root.parent:
            root = root.parent
        package = [part.replace(".", "_") for part in folder.relative_to(root).parts]
        name = as_utf8(path.stem).replace(".", "_")
        tops = {each.partition(".")[0] for each in _imports_in(text)}
        is_regular = (folder / _INIT).is_file()
        self._folders += [folder, root] if is_regular else [folder]
        if package and ("" in tops or (is_regular and (package[0] in tops or path.name == _INIT))):
            # A folder may have any name, but a module's must not be taken.
            top = as_utf8(package[0]) + "_" * is_reserved(package[0])
            self._places[top] = root / folder.relative_to(root).parts[0]
            name = ".".join([top, *package[1:], name]).removesuffix(".__init__")
        self._add(name, folder / path.name, text)

    def add_module(self, name: str) -> None:
        """The module that a scenario names. It is read even if it is an installed package's."""
        top = name.partition(".")[0]
        if is_reserved(top) or not (place := _installed(top) or _within(Path.cwd(), top)):
            return
        if not _holds_libraries(place.parent):
            self._folders.append(place.parent)
        self._places[top] = self._if_plain_python(place)
        if path := self._file_of(name):
            self._add(name, path, self._read(path))

    def add_import(self, name: str, package: str | None = None) -> None:
        """Whatever of the user's an import of that name may load, which may be nothing."""
        try:
            name = importlib.util.resolve_name(name, package)
        except ImportError:
            return  # The import itself will fail, and say why.
        if name.endswith(_ANY):
            for each in self._starting_with(name.removesuffix(_ANY)):
                self.add_import(each)
        elif name not in self._sources:
            if path := self._file_of(name):
                self._add(name, path, self._read(path) if path.exists() else b"")
            elif "." in name:
                self.add_import(name.rpartition(".")[0])

    def add_loaded(self, name: str, file: str) -> None:
        """A module that this process has imported, wherever that was from."""
        root = root_of(name, file)
        self._places.setdefault(top := name.partition(".")[0], _within(root, top))
        self.add_import(name)

    def look_in(self, folder: Path) -> None:
        if folder not in self._folders and not _holds_libraries(folder):
            self._folders.append(folder)

    def _add(self, name: str, path: Path, text: bytes) -> None:
        source = self._sources[name] = Source(name, as_utf8(str(path)), text)
        if "." in name:
            self.add_import(name.rpartition(".")[0])
        for imported in _imports_in(text):
            self.add_import(imported, source.package)

    def _read(self, path: Path) -> bytes:
        with path.open("rb") as file:
            text = file.read(MAX_BYTES + 1)
        self._bytes += len(text)
        if self._bytes > MAX_BYTES:
            raise OSError(0, "with it, your code is over 32 MiB", str(path))
        return text

    def _file_of(self, name: str) -> Path | None:
        """A folder that has no `__init__.py` is a package too, as if it had an empty one."""
        top, *inner = name.split(".")
        if top not in self._places:
            self._places[top] = None if is_reserved(top) else self._find(top)
        place = self._places[top]
        for part in inner:
            place = place and _within(place, part)
        return place / _INIT if place and place.is_dir() else place

    def _find(self, top: str) -> Path | None:
        beside = (_within(folder, top) for folder in self._folders if not _holds_libraries(folder))
        found = [place for place in (*beside, _installed(top)) if place]
        # As in Python, a folder with no `__init__.py` counts only if nothing else has the name.
        place = min(found, key=lambda p: p.is_dir() and not (p / _INIT).is_file(), default=None)
        return None if not place or _holds_libraries(place.parent) else self._if_plain_python(place)

    def _if_plain_python(self, place: Path) -> Path | None:
        """Compiled code cannot be loaded twice or from memory, so it is treated as a library."""
        if _is_plain_python(place):
            return place
        self._libraries.append(place.parent)
        return None

    def _starting_with(self, start: str) -> list[str]:
        """The modules whose names start so. With no start, all in the user's own folders."""
        package, dot, rest = start.rpartition(".")
        if package:
            file = self._file_of(package)
            folders = [file.parent] if file and file.name == _INIT else []
        else:
            folders = [folder for folder in self._folders if not _holds_libraries(folder)]
        names = [name for each in folders for name in _modules_in(each) if name.startswith(rest)]
        if not start:  # An installed package's folder is not searched, but the package itself is.
            for top, place in list(self._places.items()):
                names += [f"{top}.{name}" for name in _modules_in(place)] if place else []
        return [package + dot + name for name in names]


def is_users(namespace: dict[str, Any]) -> bool:
    """Whether these are the globals of a module that a snapshot would hold, or of a notebook."""
    name, file = str(namespace.get("__name__")), namespace.get("__file__")
    if not isinstance(file, str):
        return name == "__main__" or not (is_reserved(name) or namespace.get("__spec__"))
    return name == "__main__" or _is_users_file(name, file)


def named_in(texts: Iterable[Any]) -> Iterator[str]:
    """The modules that are named as `module:Class`, as a protocol may name its attacks."""
    for text in texts:
        if isinstance(text, str) and (named := REFERENCE.fullmatch(text)):
            yield named[1]


@lru_cache(4096)
def _is_users_file(module: str, file: str) -> bool:
    if is_reserved(module) or not file.endswith(".py"):
        return False
    root = root_of(module, file)
    place = _within(root, module.partition(".")[0])
    is_installed = _holds_libraries(root) or not {*_LIBRARY_FOLDERS}.isdisjoint(Path(file).parts)
    return not is_installed and (not place or _is_plain_python(place))


def _holds_libraries(folder: Path) -> bool:
    return folder.name in _LIBRARY_FOLDERS or folder in (_OUR_LIBRARIES, _STANDARD_LIBRARY)


def _is_plain_python(place: Path) -> bool:
    if not place.is_dir():
        return place.suffix == ".py" and place.is_file()
    for folder, inner, files in os.walk(place):
        if any(file.endswith(tuple(EXTENSION_SUFFIXES)) for file in files):
            return False
        inner[:] = [name for name in inner if Path(folder, name, _INIT).is_file()]
    return True


def _within(folder: Path, name: str) -> Path | None:
    """The package's folder or the module's file of that name, in Python's order of preference."""
    with suppress(OSError, ValueError):  # The name may be any text that looked like a module's.
        if name and (folder / name / _INIT).is_file():
            return folder / name
        for suffix in (*EXTENSION_SUFFIXES, ".py"):
            if (file := folder / f"{name}{suffix}").is_file():
                return file
        if name and (folder / name).is_dir():
            return folder / name
    return None


def _installed(top: str) -> Path | None:
    """Where the import path has it now. A module that is already imported has no say."""
    for finder in sys.meta_path:
        if hasattr(finder, "find_spec") and (spec := finder.find_spec(top, None)):
            place = next(iter(spec.submodule_search_locations or ()), spec.origin)
            return Path(place).absolute() if place else None
    return None


def _modules_in(folder: Path) -> Iterator[str]:
    for path in sorted(folder.glob("*")):
        if (path / _INIT).is_file() and "." not in path.name:
            yield path.name
            yield from (f"{path.name}.{name}" for name in _modules_in(path))
        elif path.suffix == ".py" and path.stem.isidentifier() and path.name != _INIT:
            yield path.stem


@lru_cache(1024)
def _imports_in(text: bytes) -> Sequence[str]:
    """All that may be a module's name, with leading dots if it is relative."""
    try:
        with warnings.catch_warnings(action="ignore"):
            nodes = list(ast.walk(ast.parse(text)))
    except (SyntaxError, ValueError, RecursionError):
        return ()  # If the file is ever imported, that will name the line.
    names = list(named_in(node.value for node in nodes if isinstance(node, ast.Constant)))
    renamed = {node.asname: node.name for node in nodes if isinstance(node, ast.alias)}
    for node in nodes:
        if isinstance(node, ast.Import):
            names += (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            taken = [alias.name for alias in node.names]
            names += from_import("." * node.level + (node.module or ""), taken)
        elif isinstance(node, ast.Call):
            called = getattr(node.func, "attr", None) or getattr(node.func, "id", "")
            called = renamed.get(called, called)
            name = _name_from(node.args[0]) if node.args else _ANY
            if called in IMPORT_FUNCTIONS or (called in TAKE_A_MODULE and name != _ANY):
                names.append(name)
    return names


IMPORT_FUNCTIONS = ("import_module", "__import__")


def from_import(module: str, taken: Iterable[str]) -> list[str]:
    """In `from package import name`, the name may be a module too."""
    return [module, *(module + "." * (not module.endswith(".")) + name for name in taken)]


def _name_from(argument: ast.expr) -> str:
    """As much as the text tells of the name that is passed to `import_module`."""
    match argument:
        case ast.Constant(str(name)) if not name.startswith("."):
            return name
        case ast.JoinedStr([ast.Constant(str(start)), *_]) | ast.BinOp(
            ast.Constant(str(start)), ast.Add()
        ) if not start.startswith("."):
            return start + _ANY
    return _ANY
