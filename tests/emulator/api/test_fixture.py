"""The pytest plugin, as another project's suite meets it."""

import subprocess
import sys

import psutil
import pytest

from support import PATIENCE_S

SUITE = """
import json, pathlib, pytest

def test_plain(qba_network):
    assert qba_network(players=4).submit("attack").order == b"attack"

@pytest.mark.asyncio
async def test_asyncio(qba_network):
    network = qba_network("traitors")
    network.inject("kill", "p5")
    assert set(network.submit("attack").decisions) == {"p2", "p4"}

def test_that_fails(qba_network):
    network = qba_network(players=3, engine="processes")
    pathlib.Path("pids").write_text(" ".join(map(str, network.pids.values())))
    assert qba_network("collide-as-printed").submit("attack").order == b"attack"
"""


@pytest.mark.slow
def test_it_works_under_asyncio_and_xdist_explains_a_failure_and_cleans_up(tmp_path):
    (tmp_path / "test_theirs.py").write_text(SUITE)
    line = [sys.executable, "-m", "pytest", "-n2", "--qba-engine=sim", f"--basetemp={tmp_path}/t"]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE_S)
    assert "1 failed, 2 passed" in done.stdout
    assert 'IC2: the honest general p1 ordered "attack"' in done.stdout
    assert "Byzantine or faulty: p2; p3" in done.stdout
    assert "report.html" in done.stdout
    pids = (tmp_path / "pids").read_text().split()
    assert len(pids) == 6
    assert not any(psutil.pid_exists(int(pid)) for pid in pids)


def test_it_imports_nothing_until_it_is_used():
    script = (
        "import pytest, sys; before = set(sys.modules); import qbanet.pytest_plugin; "
        "print(*sorted(set(sys.modules) - before))"
    )
    imported = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert imported == ["qbanet", "qbanet.pytest_plugin", "qbanet.version"]


SHARING_SUITE = """
import pytest

@pytest.fixture(scope="module")
def network(qba_module_network):
    return qba_module_network(players=3)

def test_first(network, for_all, everyone):
    assert not any(earlier.status().running for earlier in everyone)
    everyone.append(network)
    assert (network.submit("first").number, for_all.submit("").number) == (1, len(everyone))

def test_that_fails(network):
    assert network.submit("second").number == 1
"""
SHARING_CONFTEST = """
import pytest

@pytest.fixture(scope="session")
def for_all(qba_session_network):
    return qba_session_network(players=3)

@pytest.fixture(scope="session")
def everyone():
    return []
"""


@pytest.mark.slow
def test_a_module_or_a_whole_run_shares_a_network_and_a_failure_shows_only_its_rounds(tmp_path):
    (tmp_path / "conftest.py").write_text(SHARING_CONFTEST)
    for module in ("one", "two"):
        (tmp_path / f"test_{module}.py").write_text(SHARING_SUITE)
    line = [sys.executable, "-m", "pytest", "--qba-engine=sim", f"--basetemp={tmp_path}/t"]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE_S)
    assert "2 failed, 2 passed" in done.stdout
    assert done.stdout.count("Events, logs and report.html") == 2
    assert 'p2 "second"' in done.stdout
    assert '"first"' not in done.stdout
