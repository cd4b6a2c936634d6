"""Following a network's events."""

import asyncio
import threading

import msgspec
import pytest

import qbanet
from qbanet.api.feed import KEPT_EVENTS
from qbanet.events import Decided, Missed, Verified
from qbanet.runner.folder import Folder
from support import read_events, slow


async def test_a_reader_gets_the_whole_log_as_typed_events(tmp_path):
    network = qbanet.Network(engine="sim", byzantine={"p3": "forge"}, out=tmp_path)

    async def read(events):
        return [event async for event in events]

    reading = asyncio.create_task(read(network.events()))
    async with network:
        await network.submit("attack")
    seen = await reading
    assert {Decided, Verified, qbanet.events.Fired} <= set(map(type, seen))
    assert msgspec.json.decode(msgspec.json.encode(seen)) == read_events(tmp_path)


@pytest.mark.parametrize("engine", ["sim", slow("processes")])
@pytest.mark.parametrize("protocol", ["circular", "oral"])
async def test_a_rounds_events_are_in_the_log_when_submit_returns(engine, protocol, tmp_path):
    settings = {"protocol": protocol, "players": 4, "network": {"latency_ms": 20}}
    logged = []
    async with qbanet.Network(engine=engine, out=tmp_path, **settings) as network:
        for number in (1, 2, 3):
            await network.submit("attack")
            logged += [event for event in read_events(tmp_path) if event.get("round") == number]
    assert logged == [event for event in read_events(tmp_path) if "round" in event]
    assert len(logged) > 30


async def test_wait_for_finds_what_has_come_since_the_latest_order():
    async with qbanet.Network(engine="sim") as network:
        await network.submit("one")
        assert (await network.wait_for(Decided, node="p2")).preview == "one"
        network.submit_nowait("two")
        assert (await network.wait_for(Decided, node="p2")).preview == "two"
        assert (await network.wait_for(Decided, node="p2", round=1)).preview == "one"
        with pytest.raises(TimeoutError, match="4 of 5 events 'decided' came within"):
            await network.wait_for("decided", count=5, timeout_s=0.5)
    with pytest.raises(qbanet.RunError, match="has stopped"):
        await network.wait_for("stalled")


async def test_a_reader_that_falls_behind_is_told_how_much_it_missed():
    async with qbanet.Network(engine="sim", players=3) as network:
        everything, abandoned = network.events(), network.events()
        rare = asyncio.create_task(anext(network.events("faulted")))
        total = 0
        while total <= KEPT_EVENTS:
            await asyncio.gather(*(network.submit("attack") for _ in range(100)))
            total += len(everything.so_far())
        missed, *kept = abandoned.so_far()
        assert (type(missed), missed.count, len(kept)) == (Missed, total - KEPT_EVENTS, KEPT_EVENTS)
        await network.inject("kill", "p3")
        assert (await rare).target == "p3"  # One that waited all along has missed nothing.


async def test_giving_up_on_a_round_does_not_stop_it():
    async with qbanet.Network(engine="sim") as network:
        pending = network.submit_nowait("attack")
        waiting = asyncio.ensure_future(pending)
        await network.wait_for("verified")
        waiting.cancel()
        assert (await network.submit("hold")).number == 2
        assert (await pending).order == b"attack"


async def test_the_loop_runs_while_the_report_is_written(tmp_path, monkeypatch):
    loop, close = asyncio.get_running_loop(), Folder.close
    answered = threading.Event()

    def close_once_the_loop_has_run(folder, result):
        loop.call_soon_threadsafe(answered.set)
        assert answered.wait(30)
        return close(folder, result)

    monkeypatch.setattr(Folder, "close", close_once_the_loop_has_run)
    async with qbanet.Network(engine="sim", out=tmp_path) as network:
        await network.submit("attack")
    assert (tmp_path / "report.html").exists()
