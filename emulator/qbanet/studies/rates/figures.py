"""Our version of the paper's figures 2, 4 and 5, each as a picture and its data."""

from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from msgspec.structs import replace

from qba_core import paper
from qba_physics.parameters import Link
from qbanet.studies.output import COLOURS, gapped, label, write_csv, write_pictures
from qbanet.studies.rates.curves import yields_of

Rows = list[dict[str, Any]]

_PLAYERS = {3: "-", 5: "--", 7: ":"}
_NOISES = dict(zip((0.01, 0.03, 0.05), COLOURS, strict=True))
_ORDERS = {10**3: "1 Kb", 10**6: "1 Mb", 10**8: "100 Mb"}
_DETECTORS = {"ideal": "-", "untrusted": "-."}
_AXIS_LABELS = {"altitude_km": "Altitude (km)", "zenith_deg": "Zenith angle (degrees)"}
_DMCV_KEYS = ("detector", "excess_noise")
_LOW_ORBIT_KM = 300.0


def draw(number: int, optics: Link, epsilon: float, points: int, folder: Path) -> list[Path]:
    """Write one figure into `folder`. `optics` gives every parameter that it does not vary."""
    if number == 2:
        rows = _scaling_rows()
        figure = _scaling_figure(rows)
    elif number == 4:
        rows = _rate_rows(list(_dmcv_links(optics, points)), [10**6], epsilon, _DMCV_KEYS)
        figure = _dmcv_figure(rows)
    else:
        rows = _rate_rows(list(_bb84_links(optics, points)), list(_ORDERS), epsilon, ())
        figure = _bb84_figure(rows)
    stem = folder / f"figure{number}"
    return [*write_pictures(stem, figure), write_csv(stem.with_suffix(".csv"), rows)]


def _scaling_rows() -> Rows:
    return [
        {
            "protocol": protocol.name,
            "faulty": faulty,
            "players": (players := protocol.least_players(faulty)),
            "sessions": protocol.sessions(players, faulty),
            "quantum_channels": protocol.quantum_channels(players),
        }
        for protocol, faulty in product(paper.MULTIPARTY_PROTOCOLS, range(1, 11))
    ]


def _scaling_figure(rows: Rows) -> Figure:
    figure = Figure((6.4, 4.2), layout="constrained")
    axes = figure.subplots()
    for protocol, colour, marker in zip(paper.MULTIPARTY_PROTOCOLS, COLOURS, "so^", strict=True):
        curve = _where(rows, protocol=protocol.name)
        faulty, sessions = ([row[key] for row in curve] for key in ("faulty", "sessions"))
        axes.semilogy(faulty, sessions, color=colour, marker=marker, label=f"{protocol.name} QBA")
        axes.annotate(f"{sessions[-1]:.3g}", (faulty[-1] + 0.2, sessions[-1]), va="center")
    axes.set(xticks=faulty, xlim=(0.6, 11.6))
    label(axes, "Faulty players, with the fewest players that tolerate them", "Sessions a round")
    axes.legend(frameon=False)
    return figure


def _dmcv_links(optics: Link, points: int) -> Iterator[tuple[str, Link]]:
    for (kgp, panels), noise, detector in product(
        (("dmcv-homodyne", "abc"), ("dmcv-heterodyne", "def")), _NOISES, _DETECTORS
    ):
        link = replace(optics, kgp=kgp, excess_noise=noise, detector=detector)
        yield from product(panels[detector != "ideal"], _by_altitude(link, points))
        yield from product(panels[2], _by_zenith(link, points))


def _dmcv_figure(rows: Rows) -> Figure:
    figure = Figure((12, 7.2), layout="constrained")
    grid = figure.subplots(2, 3, sharey=True)
    for panel, axes in zip("abcdef", grid.flat, strict=True):
        own = _where(rows, panel=panel)
        detection = own[0]["kgp"].removeprefix("dmcv-").capitalize()
        if panel in "cf":
            for (noise, colour), (detector, style) in product(_NOISES.items(), _DETECTORS.items()):
                curve = _where(own, excess_noise=noise, detector=detector, players=5)
                _plot(axes, curve, "zenith_deg", colour, style)
            _finish(
                axes, own, "zenith_deg", f"({panel}) {detection}, {_LOW_ORBIT_KM:g} km, 5 players"
            )
            axes.legend(
                handles=_styles(_DETECTORS, "{} detector"), frameon=False, loc="upper right"
            )
        else:
            for (noise, colour), (players, style) in product(_NOISES.items(), _PLAYERS.items()):
                curve = _where(own, excess_noise=noise, players=players)
                _plot(axes, curve, "altitude_km", colour, style)
            title = f"({panel}) {detection}, {own[0]['detector']} detector"
            _finish(axes, own, "altitude_km", title)
    _legend(figure, [f"excess noise {noise}" for noise in _NOISES], "DM-CV, 1 Mb orders")
    return figure


def _bb84_links(optics: Link, points: int) -> Iterator[tuple[str, Link]]:
    link = replace(optics, kgp="bb84")
    yield from product("a", _by_altitude(link, points))
    yield from product("b", _by_zenith(link, points))


def _bb84_figure(rows: Rows) -> Figure:
    figure = Figure((10, 4.4), layout="constrained")
    panels = (
        ("a", "altitude_km", "At the zenith"),
        ("b", "zenith_deg", f"At {_LOW_ORBIT_KM:g} km"),
    )
    for axes, (panel, key, title) in zip(figure.subplots(1, 2, sharey=True), panels, strict=True):
        own = _where(rows, panel=panel)
        for (bits, colour), (players, style) in product(
            zip(_ORDERS, COLOURS, strict=True), _PLAYERS.items()
        ):
            _plot(axes, _where(own, order_bits=bits, players=players), key, colour, style)
        _finish(axes, own, key, f"({panel}) {title}")
    _legend(figure, [f"{size} orders" for size in _ORDERS.values()], "BB84")
    return figure


def _by_altitude(link: Link, points: int) -> list[Link]:
    altitudes_km = np.linspace(200, 1200, points).tolist()
    return [replace(link, altitude_km=km, zenith_deg=0.0) for km in altitudes_km]


def _by_zenith(link: Link, points: int) -> list[Link]:
    angles_deg = np.linspace(0, 80, points).tolist()
    return [replace(link, altitude_km=_LOW_ORBIT_KM, zenith_deg=deg) for deg in angles_deg]


def _rate_rows(
    links: list[tuple[str, Link]], orders_bits: list[int], epsilon: float, keys: Sequence[str]
) -> Rows:
    """Return a row for each panel's link, number of players and size of order."""
    yields = yields_of(link for _, link in links)
    rows = []
    for (panel, link), players, order_bits in product(links, _PLAYERS, orders_bits):
        found = yields[link]
        signature_bits = paper.least_signature_bits(
            players=players, faulty=players - 2, order_bits=order_bits, epsilon=epsilon
        )
        rows.append(
            {
                "panel": panel,
                **{key: getattr(link, key) for key in ("kgp", *keys, *_AXIS_LABELS)},
                "players": players,
                "order_bits": order_bits,
                "transmittance": found.transmittance,
                "key_bits_per_pulse": found.key_bits_per_pulse,
                "signature_bits": signature_bits,
                "consensus_per_s": paper.consensus_per_s(
                    found.key_bits_per_pulse * link.pulse_rate_hz,
                    players=players,
                    signature_bits=signature_bits,
                ),
                "interpolated": found.interpolated,
            }
        )
    return sorted(rows, key=lambda row: row["panel"])


def _where(rows: Rows, **wanted: object) -> Rows:
    return [row for row in rows if wanted.items() <= row.items()]


def _plot(axes: Axes, curve: Rows, key: str, colour: str, style: str) -> None:
    """Draw a curve, with a dot at its end if its key runs out there."""
    rates = [row["consensus_per_s"] for row in curve]
    ends = [i for i in range(len(rates) - 1) if rates[i] and not rates[i + 1]]
    places = [row[key] for row in curve]
    axes.plot(places, gapped(rates), style, color=colour, marker="o", ms=3, markevery=ends)


def _finish(axes: Axes, rows: Rows, key: str, title: str) -> None:
    axes.set_xlim(rows[0][key], rows[-1][key])
    if any(row["consensus_per_s"] for row in rows):
        axes.set_yscale("log")
    else:
        axes.text(0.5, 0.5, "no key", transform=axes.transAxes, ha="center")
    is_leftmost = rows[0]["panel"] in "ad"
    label(axes, _AXIS_LABELS[key], "Rounds a second" if is_leftmost else "", title)


def _styles(styles: dict[Any, str], text: str) -> list[Line2D]:
    return [
        Line2D([], [], color="0.2", ls=ls, label=text.format(key)) for key, ls in styles.items()
    ]


def _legend(figure: Figure, names: list[str], title: str) -> None:
    colours = [Line2D([], [], color=c, label=name) for c, name in zip(COLOURS, names, strict=True)]
    handles = colours + _styles(_PLAYERS, "{} players")
    figure.legend(handles=handles, title=title, loc="outside upper center", ncols=6, frameon=False)
