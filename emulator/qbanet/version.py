"""The version and the build, apart from the exports so that any module can import them."""

import hashlib
from functools import cache
from importlib.resources import files
from pathlib import Path

__version__ = "0.1.0"

_PACKAGES = ("qba_core", "qba_physics", "qba_broker", "qba_nodes", "qba_protocols", "qbanet")


@cache
def build() -> str:
    """The version with a digest of qbanet's Python files, such as `0.1.0+3f9a61c07b2e`.

    Releases may share a version and still give different figures. A checkout and a wheel that was
    made from it are the same build.
    """
    digest = hashlib.sha256()
    for package in _PACKAGES:
        folder = Path(str(files(package)))
        for name in sorted(
            path.relative_to(folder).as_posix() for path in folder.rglob("[!.]*.py")
        ):
            text = (folder / name).read_bytes().replace(b"\r\n", b"\n")  # As Git on Windows has it.
            digest.update(f"{package}/{name} {len(text)}\n".encode() + text)
    return f"{__version__}+{digest.hexdigest()[:12]}"
