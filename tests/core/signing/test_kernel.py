"""The C paths agree with the Python path, on ARM too, and are clean under the sanitizers."""

import os
import random
import shutil
import subprocess
import sys
import sysconfig
import threading
from functools import cache
from pathlib import Path

import pytest

from qba_core.signing import MAX_BITS, MIN_BITS, fallback

HERE = Path(__file__).parent
KERNEL = HERE.parents[2] / "core" / "qba_core" / "signing" / "kernel"


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def needs(*tools):
    missing = [tool for tool in tools if not shutil.which(tool)]
    return pytest.mark.skipif(bool(missing), reason=f"needs {' and '.join(missing)}")


@cache
def python_signature(bits):
    """A key, a message, the random bytes that signing it consumed, and the signature."""
    generator = random.Random(bits)
    scheme = fallback.Scheme(bits)
    key, message = generator.randbytes(scheme.key_bytes), generator.randbytes(bits * 997 % 2200)
    draws = []

    def random_bytes(size):
        draws.append(generator.randbytes(size) if draws else bytes(size))  # zero is refused
        return draws[-1]

    return key, message, draws, scheme.sign(key, (message,), random_bytes)


@pytest.mark.slow
def test_every_n_gives_pythons_signature_from_the_same_random_bytes(kernel):
    for bits in range(MIN_BITS, MAX_BITS + 1):
        key, message, draws, signature = python_signature(bits)
        scheme, supply = kernel.Scheme(bits), draws[::-1]
        assert scheme.sign(key, (message,), lambda size, s=supply: s.pop()) == signature
        assert not supply
        assert scheme.verify(key, signature, (message,))


def test_other_threads_run_while_a_long_message_is_hashed(kernel):
    """With a long switch interval, the other thread runs only if the kernel lets go of the GIL."""
    message, gate, ran = bytes(1 << 22), threading.Event(), []
    other = threading.Thread(target=lambda: ran.append(gate.wait()))
    usual_s = sys.getswitchinterval()
    sys.setswitchinterval(1000)
    try:
        other.start()
        gate.set()
        for _ in range(20_000):
            kernel.remainder(message, 64, 0x1B)
            if ran:
                break
        assert ran
    finally:
        sys.setswitchinterval(usual_s)
        other.join()


def test_the_environment_can_force_the_python_path():
    script = "import sys, qba_core.signing as s; print(s.KERNEL, s.Scheme, 'numpy' in sys.modules)"
    output = run(sys.executable, "-c", script, env=os.environ | {"QBANET_KERNEL": "python"})
    assert output == "python <class 'qba_core.signing.fallback.Scheme'> False\n"


@pytest.mark.slow
@needs("aarch64-linux-gnu-gcc", "qemu-aarch64")
def test_pmull_under_qemu(tmp_path):
    sources = [HERE / "harness.c", KERNEL / "signature.c", *KERNEL.glob("path_*.c")]
    flags = ["-O3", "-static", "-Wall", "-Wextra", "-Werror", f"-I{KERNEL}"]
    run("aarch64-linux-gnu-gcc", *flags, *sources, "-o", tmp_path / "harness")
    lines, expected = [], []
    for bits in [*range(MIN_BITS, 131), 191, 192, 193, 255, 256]:
        key, message, draws, signature = python_signature(bits)
        fields = (f"{len(field)}:{field.hex()}" for field in (key, draws[-1], message))
        lines.append(f"{bits} {' '.join(fields)}\n")
        expected += [f"c-pmull {signature.hex()}", f"c-portable {signature.hex()}"]
    assert run("qemu-aarch64", tmp_path / "harness", input="".join(lines)).splitlines() == expected


@pytest.mark.slow
@needs("gcc")
def test_clean_under_asan_and_ubsan(tmp_path):
    runtime = Path(run("gcc", "-print-file-name=libasan.so").strip())
    include = Path(sysconfig.get_path("include"))
    if not runtime.is_absolute() or not (include / "Python.h").exists():
        pytest.skip("needs gcc's libasan and Python's headers")
    flags = ["-O0", "-shared", "-fPIC", "-Wall", "-Wextra", "-Werror", f"-I{include}"]
    flags += ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    run("gcc", *flags, *KERNEL.glob("*.c"), "-o", tmp_path / "_kernel.abi3.so")
    environment = os.environ | {
        "LD_PRELOAD": str(runtime),
        "ASAN_OPTIONS": "detect_leaks=0",  # the interpreter does not free everything at exit
        "PYTHONMALLOC": "malloc",
    }
    assert "c-portable" in run(sys.executable, HERE / "sanitized.py", tmp_path, env=environment)
