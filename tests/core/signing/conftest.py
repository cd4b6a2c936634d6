import platform

import pytest

from qba_core.signing import fallback

ACCELERATED = {"x86_64": ["c-pclmul", "c-vpclmul"], "aarch64": ["c-pmull"], "arm64": ["c-pmull"]}
C_PATHS = ["c-portable", *ACCELERATED.get(platform.machine(), [])]


def _on_path(name):
    if name == "python":
        yield fallback
        return
    kernel = pytest.importorskip("qba_core.signing._kernel", reason="the C kernel is not built")
    usual = kernel.KERNEL
    if not kernel.use(name):
        pytest.skip(f"this processor cannot run {name}")
    yield kernel
    kernel.use(usual)


@pytest.fixture(params=["python", *C_PATHS])
def path(request):
    """Each implementation in turn, as a module."""
    yield from _on_path(request.param)


@pytest.fixture(params=C_PATHS)
def kernel(request):
    """The kernel, on each of its paths in turn."""
    yield from _on_path(request.param)
