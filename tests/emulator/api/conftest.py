import shutil
import subprocess

import pytest


@pytest.fixture(autouse=True)
def docker_if_needed(request):
    if request.node.get_closest_marker("containers"):
        if "containers" not in request.config.getoption("markexpr"):
            pytest.skip("containers run only under `pytest -m containers`")
        if not shutil.which("docker") or subprocess.run(["docker", "version"]).returncode:
            pytest.skip("no Docker engine answers")
