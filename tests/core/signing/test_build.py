"""The build hook, run on an unpacked sdist as an installer runs it."""

import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]
LIBRARY = "qba_core/signing/_kernel.abi3.so"

needs_compiler = pytest.mark.skipif(
    not shutil.which("cc") or not Path(sysconfig.get_path("include"), "Python.h").exists(),
    reason="needs a C compiler and Python's headers",
)


def build(kind, source, out, **environment):
    script = f"import sys, hatchling.build as b; print(b.build_{kind}(sys.argv[1]))"
    done = subprocess.run(
        [sys.executable, "-c", script, out],
        cwd=source,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return out / done.stdout.split()[-1], done.stderr


def kernel_in(directory):
    """The path that the package in this directory takes, with nothing else installed."""
    script = "import qba_core.signing as s; print(s.KERNEL)"
    command = [sys.executable, "-S", "-c", script]
    environment = os.environ | {"QBANET_KERNEL": ""}
    return subprocess.check_output(command, cwd=directory, env=environment, text=True).strip()


@pytest.fixture(scope="module")
def sdist(tmp_path_factory):
    return build("sdist", ROOT, tmp_path_factory.mktemp("sdist"))[0]


@pytest.fixture
def source(sdist, tmp_path):
    shutil.unpack_archive(sdist, tmp_path)
    return tmp_path / sdist.name.removesuffix(".tar.gz")


@needs_compiler
@pytest.mark.slow
def test_a_wheel_holds_the_kernel_a_platform_tag_and_the_reports_assets(source, tmp_path):
    wheel, _ = build("wheel", source, tmp_path, CFLAGS="-O0")
    assert "-cp311-abi3-" in wheel.name
    assert not wheel.name.endswith("-any.whl")
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    assert kernel_in(tmp_path / "site").startswith("c-")
    views = [*ROOT.glob("protocols/*/*/view/*.*"), *ROOT.glob("emulator/*/report/assets/*")]
    assert any(path.suffix == ".js" and path.parent.name == "view" for path in views)
    wanted = {"/".join(path.relative_to(ROOT).parts[1:]) for path in views}
    assert wanted <= set(zipfile.ZipFile(wheel).namelist())


@pytest.mark.slow
@needs_compiler
def test_an_editable_install_builds_in_place_and_keeps_only_working_builds(source, tmp_path):
    build("editable", source, tmp_path, CFLAGS="-O0")
    assert kernel_in(source / "core").startswith("c-")
    _, warning = build("editable", source, tmp_path, CC="true")
    assert "without the C kernel" in warning
    assert kernel_in(source / "core").startswith("c-")


@pytest.mark.parametrize("compiler", ["no-such-compiler", "false"])
def test_without_a_working_compiler_the_wheel_is_pure_python(source, tmp_path, compiler):
    (source / "core" / LIBRARY).write_bytes(b"left by an earlier build")
    wheel, warning = build("wheel", source, tmp_path, CC=compiler)
    assert wheel.name.endswith("-py3-none-any.whl")
    assert "without the C kernel" in warning
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    assert not (tmp_path / "site" / LIBRARY).exists()
    assert kernel_in(tmp_path / "site") == "python"
