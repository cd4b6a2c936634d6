"""Rates as tables for the terminal."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from qbanet.studies.rates.summary import Summary, channel_details, key_details
from qbanet.verdict.sky import STEADY_STATE

# Each key of the JSON that has a line: its label and its unit.
_LINES = {
    "slant_range_km": ("Slant range", "km"),
    "beam_radius_m": ("Beam radius on the ground", "m"),
    "jitter_m": ("Beam jitter on each axis", "m"),
    "extinction_loss_db": ("Extinction", "dB"),
    "aperture_loss_db": ("Beam outside the aperture", "dB"),
    "pointing_loss_db": ("Pointing and wander", "dB"),
    "extra_loss_db": ("Extra loss", "dB"),
    "loss_db": ("Total loss", "dB"),
    "transmittance": ("Transmittance", ""),
    "detector_efficiency": ("Detector efficiency", ""),
    "intensities": ("Intensities", "photons"),
    "probabilities": ("Their probabilities", ""),
    "basis_x": ("Key basis probability", ""),
    "error_rate": ("Bit error rate", ""),
    "phase_error_rate": ("Phase error rate, at most", ""),
    "key_bits_per_block": ("Key in a block", "bit"),
    "total_excess_noise": ("Total excess noise", "shot noise"),
    "cutoff": ("Cutoff", "photons"),
    "pass_probability": ("Pulses kept", ""),
    "secrecy_bits_per_pulse": ("Secrecy, at least", "bit/pulse"),
    "solver_gap_bits_per_pulse": ("Solver's gap", "bit/pulse"),
    "error_correction_bits_per_symbol": ("Error correction", "bit/symbol"),
    "key_bits_per_pulse": ("Key", "bit/pulse"),
    "key_bits_per_s": ("Key rate", "bit/s"),
    "players": ("Players", ""),
    "cas": ("CAs", ""),
    "quantum_channels": ("Key links", ""),
    "order_bits": ("Order", "bit"),
    "signature_bits": ("Signature", "bit"),
    "epsilon": ("Failure bound", "a round"),
    "sessions_per_round": ("Signatures", "a round"),
    "key_bits_per_round": ("Key on all links", "bit a round"),
    "signatures_per_s": ("Signature rate", "a second"),
    "consensus_per_s": ("Consensus rate", "rounds/s"),
    "agreements_in_window": ("Agreements", "in the window"),
    "agreements_per_day": ("Agreements", "a day"),
}
_COLUMNS = (
    "loss_db",
    "key_bits_per_s",
    "signature_bits",
    "consensus_per_s",
    "agreements_in_window",
)


def budget_tables(summary: Summary) -> Iterator[RenderableType]:
    """Yield the weakest link's budget, the other links if they differ, and any remarks."""
    player = summary.weakest
    budget = summary.budgets[player]
    values = {
        **summary.totals(),
        **(channel_details(budget) or {}),
        **key_details(budget),
        "extra_loss_db": summary.scenario.link_of(player).extra_loss_db or None,
    }
    if values.get("agreements_in_window") == values.get("agreements_per_day"):
        values["agreements_in_window"] = None  # One line says it all.
    if summary.scenario.cas == 1:
        values |= dict.fromkeys(("cas", "quantum_channels", "key_bits_per_round"))
    links = summary.scenario.players * summary.scenario.cas
    alike = list(summary.budgets.values()) == [budget] * links
    table = _table(f"{budget.kgp} on " + ("every link" if alike else f"{player}, the weakest link"))
    table.add_column(justify="right")
    table.add_column()
    for key, (name, unit) in _LINES.items():
        if values.get(key) is not None:
            ends_section = key in ("transmittance", "key_bits_per_s")
            table.add_row(name, _shown(values[key]), unit, end_section=ends_section)
    yield table
    if not alike:
        links = summary.as_json()["links"]
        yield rows_table("Link", [{"Link": name, **link} for name, link in links.items()])
    if summary.window:
        yield from summary.window.tables()
    elif budget.key_bits_per_s:
        yield Text(STEADY_STATE)
    if budget.no_key_cause:
        yield Text(f"{player}'s link yields no key. {budget.no_key_cause}", style="yellow")
    yield from map(Text, summary.notes)


def rows_table(first: str, rows: Sequence[Mapping[str, Any]]) -> Table:
    """Return a line for each row: its value under `first`, then its main rates."""
    table = _table(first)
    keys = [key for key in _COLUMNS if key in rows[0]]
    for key in keys:
        table.add_column("{} ({})".format(*_LINES[key]), justify="right")
    for row in rows:
        table.add_row(*(Text(_shown(row[key])) for key in (first, *keys)))
    return table


def _table(heading: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    table.add_column(Text(heading), overflow="fold")
    return table


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_shown, value))
    if isinstance(value, int | float):
        return f"{value:,.0f}" if 1000 <= value < 1e12 else f"{value:.4g}"
    return "" if value is None else str(value)
