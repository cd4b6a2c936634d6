"""Compile the signing kernel: hatchling's build hook, or run it to rebuild in a checkout.

CC and CFLAGS are honoured. If no working kernel results, the package is built without one.
"""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from packaging.tags import platform_tags

SIGNING = Path(__file__).resolve().parent.parent / "core" / "qba_core" / "signing"
LIBRARY = "_kernel.abi3.so"

# Run beside a new library, which is kept only if it loads, hashes, signs and verifies.
SELF_TEST = """
import os, sys
sys.path.insert(0, sys.argv[1])
from _kernel import Scheme, toeplitz_hash
assert toeplitz_hash(b"\\x82", 8, 0x77, 0x73) == 0x37
scheme, parts = Scheme(67), (os.urandom(5000),)
key = os.urandom(scheme.key_bytes)
assert scheme.verify(key, scheme.sign(key, parts, os.urandom), parts)
"""


class BuildError(Exception):
    """No working kernel could be made."""


def _compiler() -> list[str]:
    if chosen := shlex.split(os.environ.get("CC", "")):
        return chosen
    # A downloaded Python names the compiler of the machine that built it, which may be absent.
    for command in (sysconfig.get_config_var("CC"), "cc", "gcc", "clang"):
        if command and shutil.which(shlex.split(command)[0]):
            return shlex.split(command)
    raise BuildError("no C compiler was found")


def _run(command: list[str]) -> None:
    try:
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise BuildError(f"cannot run {command[0]}: {error.strerror}") from None
    if done.returncode:
        last_lines = "\n".join(done.stderr.splitlines()[-10:])
        raise BuildError(f"{command[0]} exited with status {done.returncode}\n{last_lines}".strip())


def build(directory: Path) -> Path:
    """Compile the kernel into `directory`, and check that it works."""
    if sys.platform == "win32":
        raise BuildError("it does not support Windows")
    library = directory / LIBRARY
    link = ["-bundle", "-undefined", "dynamic_lookup"] if sys.platform == "darwin" else ["-shared"]
    _run(
        [
            *_compiler(),
            *("-std=gnu11", "-O3", "-fPIC", "-fvisibility=hidden", *link),
            *shlex.split(os.environ.get("CFLAGS", "")),
            f"-I{sysconfig.get_path('include')}",
            *sorted(map(str, (SIGNING / "kernel").glob("*.c"))),
            *("-o", str(library)),
        ]
    )
    _run([sys.executable, "-I", "-c", SELF_TEST, str(directory)])
    return library


def build_in_place() -> None:
    """Swap the checkout's kernel in one step, so that running processes are not disturbed."""
    with tempfile.TemporaryDirectory(dir=SIGNING, prefix=".build-") as directory:
        build(Path(directory)).replace(SIGNING / LIBRARY)


def _wheel_tag() -> str:
    # Only an audit of the finished wheel may claim manylinux or musllinux.
    platform = next(tag for tag in platform_tags() if not tag.startswith(("many", "musl")))
    return f"cp311-abi3-{platform}"


class KernelHook(BuildHookInterface):  # type: ignore[type-arg]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        try:
            if version == "editable":
                build_in_place()
            else:
                library = build(Path(self._scratch.name))
                build_data["force_include"][str(library)] = f"qba_core/signing/{LIBRARY}"
        except (BuildError, OSError) as error:
            self.app.display_warning(f"Building without the C kernel, so signing is slow: {error}")
        else:
            build_data.update(pure_python=False, tag=_wheel_tag())

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()


if __name__ == "__main__":
    try:
        build_in_place()
    except BuildError as error:
        sys.exit(f"The kernel was not built: {error}")
