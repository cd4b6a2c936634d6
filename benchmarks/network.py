"""Whole runs: what a session costs, and how fast orders move. Needs Mosquitto."""

from typing import Literal

from benchmarks import _bare_mqtt
from benchmarks._runs import Measured, run
from benchmarks.yardstick import Row, ed25519_s

_ORDER_BYTES = 125_000


def _session_row(work: str, measured: Measured, most_fraction: int) -> Row:
    yardstick_s = ed25519_s()
    return Row(
        work=work,
        measured=f"{measured.session_s * 1e6:.3g} µs",
        yardstick=f"Ed25519, {yardstick_s * 1e6:.3g} µs",
        ratio=measured.session_s / yardstick_s,
        target=f"at most 1/{most_fraction}",
        met=measured.session_s * most_fraction <= yardstick_s,
    )


def _small_orders() -> list[Row]:
    mosquitto, embedded = (
        run("honest", f"--broker={broker}", players=7, in_flight=256, rounds=20_000)
        for broker in ("mosquitto", "embedded")
    )
    rate, embedded_rate = (each.result["consensus_per_s"] for each in (mosquitto, embedded))
    return [
        _session_row("7 players, 256 rounds in flight, Mosquitto: CPU for a session", mosquitto, 3),
        Row(
            work="The same: rate on the embedded broker",
            measured=f"{embedded_rate:,.0f} rounds/s",
            yardstick=f"Mosquitto, {rate:,.0f} rounds/s",
            ratio=embedded_rate / rate,
            target="at least 0.6",
            met=embedded_rate >= 0.6 * rate,
        ),
    ]


def _large_orders(broker: Literal["embedded", "mosquitto"], rounds: int) -> Row:
    result = run(
        "honest",
        f"--broker={broker}",
        players=7,
        order_bits=8 * _ORDER_BYTES,
        in_flight=4,
        rounds=rounds,
    ).result
    # A session carries the order through the broker twice: to the forwarder, and to the CA.
    sessions_per_s = result["consensus_per_s"] * result["signatures"] / result["rounds"]
    moved, bare = 2 * _ORDER_BYTES * sessions_per_s, _bare_mqtt.bytes_per_s(broker, _ORDER_BYTES)
    return Row(
        work=f"7 players, 1 Mb orders, {broker} broker: order bytes moved",
        measured=f"{moved / 1e6:.0f} MB/s, {result['consensus_per_s']:.3g} rounds/s",
        yardstick=f"bare aiomqtt, {bare / 1e6:.0f} MB/s",
        ratio=moved / bare,
        target="at least 0.5",
        met=moved >= bare / 2,
    )


def _key_limited() -> Row:
    result = run("micius", rounds=300).result
    rate, allowed = result["consensus_per_s"], result["ceilings_per_s"]["key"]
    return Row(
        work="The `micius` scenario, as processes",
        measured=f"{rate:.3g} rounds/s",
        yardstick=f"its key allows {allowed:.3g} rounds/s",
        ratio=rate / allowed,
        target="within 10%",
        met=abs(rate / allowed - 1) <= 0.1,
    )


def measure() -> list[Row]:
    simulated = run("honest", "--engine=sim", players=4, rounds=50_000)
    return [
        *_small_orders(),
        _large_orders("mosquitto", rounds=300),
        _large_orders("embedded", rounds=60),
        _session_row("`sim`, 4 players: CPU for a session", simulated, 5),
        _key_limited(),
    ]
