"""Start-up, many players, long orders and long runs."""

from statistics import median

from benchmarks._runs import run
from benchmarks.yardstick import Row


def _within(work: str, value: float, unit: str, most: float) -> Row:
    return Row(work, f"{value:.3g} {unit}", "", None, f"at most {most} {unit}", value <= most)


def _from_12_to_38(engine: str, sessions: int) -> Row:
    """The cost of a session leaves out start-up, which a one-round run measures."""
    costs_s = []
    for players in (12, 38):
        rounds = sessions // (players * players - players)
        one, many = (
            run("honest", f"--engine={engine}", players=players, rounds=n) for n in (1, rounds)
        )
        more_sessions = many.result["signatures"] - one.result["signatures"]
        costs_s.append((many.cpu_s - one.cpu_s) / more_sessions)
    return Row(
        work=f"38 players, `{engine}`, one round at a time: CPU for a session",
        measured=f"{costs_s[1] * 1e6:,.0f} µs",
        yardstick=f"12 players, {costs_s[0] * 1e6:,.0f} µs",
        ratio=costs_s[1] / costs_s[0],
        target="at most 2",
        met=costs_s[1] <= 2 * costs_s[0],
    )


def _long_run() -> Row:
    short, long = (run(rounds=rounds, in_flight=256).peak_mb for rounds in (10_000, 100_000))
    name = max(long.keys() - {"broker"}, key=lambda name: long[name] / short[name])
    return Row(
        work=f"100,000 rounds: peak memory of the node or runner that grew most ({name})",
        measured=f"{long[name]:.1f} MB",
        yardstick=f"10,000 rounds, {short[name]:.1f} MB",
        ratio=long[name] / short[name],
        target="at most 1.1",
        met=long[name] <= 1.1 * short[name],
    )


def measure() -> list[Row]:
    rows = [
        _within(
            f"5 players, {broker} broker: from command to verdict, median of 5",
            median(run("honest", f"--broker={broker}").wall_s for _ in range(5)),
            "s",
            2.5,
        )
        for broker in ("mosquitto", "embedded")
    ]
    silent = run("silent-lieutenant", players=7)
    crowd, simulated = run(players=64), run("honest", "--engine=sim", players=128)
    largest_player_mb = max(mb for name, mb in crowd.peak_mb.items() if name.startswith("p"))
    return [
        *rows,
        _within("7 players, one of them silent: from command to verdict", silent.wall_s, "s", 15),
        _within(
            f"64 players, in {crowd.wall_s:.0f} s: the largest player", largest_player_mb, "MB", 60
        ),
        Row("128 players in `sim`", f"{simulated.wall_s:.2g} s", "", None, "", None),
        _from_12_to_38("processes", sessions=30_000),
        _from_12_to_38("sim", sessions=200_000),
        _within(
            "7 players, a 100 Mb order: the largest process",
            run(players=7, order_bits=100_000_000).largest_mb,
            "MB",
            500,
        ),
        _long_run(),
    ]
