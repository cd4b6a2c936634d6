"""The Python API."""

import asyncio
import json
import subprocess
import sys

import psutil
import pytest

import qbanet
from support import PATIENCE_S, ROOT, sha256


def test_the_public_names():
    assert qbanet.__all__ == [
        *("Attack", "CaAttack", "Circular", "Design", "DesignError", "Frame", "Network"),
        *("Package", "PendingRound", "Protocol", "Request", "Result", "Role", "Round"),
        *("RunError", "ScenarioError", "Session", "Status", "events", "frames", "run"),
        *("run_async", "search", "sweep", "toeplitz_hash"),
    ]
    assert all(getattr(qbanet, name) for name in qbanet.__all__)


async def test_run_and_its_twin_give_the_stored_result_even_inside_a_running_loop(tmp_path):
    result = await qbanet.run_async("traitors", engine="sim", out=tmp_path)
    assert result.to_dict() == json.loads((tmp_path / "result.json").read_text())
    assert qbanet.run("traitors", engine="sim")["decisions"] == result.decisions


@pytest.mark.parametrize("engine", ["sim", "processes"])
async def test_orders_go_in_one_at_a_time_and_a_users_function_decides(engine):
    prefix = b"least: "

    def least(slots, default):
        return prefix + min(order for order in slots if order is not None)

    equivocate = {"attack": "equivocate", "orders": ["b", "a"], "from_round": 3}
    network = qbanet.Network(players=3, engine=engine, decision=least, byzantine={"p1": equivocate})
    async with network:
        rounds = await asyncio.gather(*map(network.submit, ["é", b"\0\xff" * 5000, "z"]))
    assert [each.number for each in rounds] == [1, 2, 3]
    assert [each.order for each in rounds] == [
        prefix + order for order in ("é".encode(), b"\0\xff" * 5000, b"a")
    ]
    assert network.result.decisions == dict.fromkeys(["p2", "p3"], sha256(prefix + b"a"))


async def test_bad_input_is_refused_and_the_network_goes_on():
    async with qbanet.Network(engine="sim") as network:
        for call, message in (
            (network.submit(bytes(20_000)), "max_order_bytes is 16,384"),
            (network.submit(7), "bytes or text, not int"),
            (network.inject("kil", "p2"), "Did you mean kill?"),
            (network.inject("kill", "p9"), "p9"),
        ):
            with pytest.raises(qbanet.ScenarioError, match=message):
                await call
        assert (await network.submit("")).order == b""
    with pytest.raises(qbanet.RunError, match="has stopped"):
        await network.submit("late")


async def test_a_round_that_is_not_agreed_explains_itself():
    async with qbanet.Network("silent-as-printed", engine="sim") as network:
        stalled = await network.submit("attack")
    with pytest.raises(AssertionError, match="p2 waits for p3"):
        _ = stalled.order


async def test_cancelling_stops_every_process():
    started = asyncio.Future()

    async def hold():
        async with qbanet.Network(players=3) as network:
            started.set_result(network.pids)
            await asyncio.Event().wait()

    task = asyncio.create_task(hold())
    pids = await started
    task.cancel()
    await asyncio.gather(task, return_exceptions=True)
    assert len(pids) == 6
    assert not any(map(psutil.pid_exists, pids.values()))


@pytest.mark.slow
def test_every_honest_copy_of_the_example_ledger_ends_equal(tmp_path):
    line = [sys.executable, ROOT / "examples/ledger.py"]
    lines = subprocess.check_output(line, cwd=tmp_path, text=True, timeout=PATIENCE_S).splitlines()
    assert [line for line in lines if "skip" in line] == ["Round 3: skip", "Round 7: skip"]
    balances = {"p1": 106, "p2": 98, "p3": 108, "p4": 88}
    assert lines[-3:] == [f"{player}'s copy: {balances}" for player in ("p1", "p2", "p4")]
