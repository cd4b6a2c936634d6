"""The CPU of an honest round with four CAs, against the same round with one."""

import time

from benchmarks import _runs
from benchmarks.yardstick import Row
from qbanet.engines.sim import create_world
from qbanet.planning.blueprint import build_blueprint
from qbanet.runner.director import Director
from qbanet.scenario import load

_PLAYERS = 7
_MOST_RATIO = 8
_REPEATS = 5


def _sim_round_s(cas: int, rounds: int) -> float:
    scenario = load({"cas": cas, "players": _PLAYERS, "rounds": rounds})
    director = Director(build_blueprint(scenario, "sim"))
    world = create_world(director)
    world.start()
    start_s = time.process_time()
    while not world.run(100_000):
        pass
    spent_s = time.process_time() - start_s
    if (result := director.result({})).rounds != rounds or result.stalls:
        raise RuntimeError(result.reason)
    return spent_s / rounds


def _process_round_s(cas: int, rounds: int) -> float:
    """Of the runner, the broker and every node. A run of one round measures their start."""
    first, whole = (_runs.run(cas=cas, players=_PLAYERS, rounds=n).cpu_s for n in (1, 1 + rounds))
    return (whole - first) / rounds


def _row(engine: str, four_s: float, one_s: float) -> Row:
    return Row(
        work=f"A round of {_PLAYERS} players and 4 CAs, in {engine}",
        measured=f"{four_s * 1e3:.3g} ms of CPU",
        yardstick=f"One CA, {one_s * 1e3:.3g} ms",
        ratio=four_s / one_s,
        target=f"at most {_MOST_RATIO}",
        met=four_s <= _MOST_RATIO * one_s,
    )


def measure() -> list[Row]:
    pairs = [(_sim_round_s(4, 30), _sim_round_s(1, 200)) for _ in range(_REPEATS)]
    return [
        _row("sim", *map(min, zip(*pairs, strict=True))),
        _row("processes", _process_round_s(4, 60), _process_round_s(1, 240)),
    ]
