"""A sweep as HTML: one page that needs no other file, or a notebook's cell."""

import base64
from pathlib import Path

from qbanet.notebook import html_table, html_text
from qbanet.studies.sweep.rows import FIGURES
from qbanet.studies.sweep.summary import Summary

_MOST_POINTS = 2000

_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>qbanet sweep</title>
<style>
body { font: 16px/1.5 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem; }
img { max-width: 100%; }
div { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .9rem .2rem 0; border-bottom: 1px solid #ddd; white-space: nowrap; }
code { font-size: .85em; color: #555; overflow-wrap: anywhere; }
</style>
"""


def page_of(summary: Summary, drawings: dict[str, Path]) -> str:
    """`drawings` has the SVG file of each figure."""
    grid = summary.grid
    keys = ", ".join(axis.key for axis in grid.axes)
    parts = [
        f"<h1>A sweep of {html_text(keys)}</h1>",
        f"<p><code>{html_text(grid.title[:2000])}</code></p>",
        f"<p><b>{summary.totals}</b> {html_text(summary.method)}</p>",
        *(f"<p><b>Warning.</b> {html_text(note)}</p>" for note in summary.notes),
    ]
    for name, path in drawings.items():
        data = base64.b64encode(path.read_bytes()).decode()
        words = html_text(f"{FIGURES[name]}, against {keys}")
        parts.append(f'<img alt="{words}" src="data:image/svg+xml;base64,{data}">')
    parts += ["<h2>Each point</h2>", f"<div>{table_of(summary, _MOST_POINTS)}</div>"]
    if summary.remarks:
        parts += ["<h2>Causes, warnings and assumptions</h2>", remarks_of(summary, replay=True)]
    return _HEAD + "\n".join(parts) + "\n</html>\n"


def table_of(summary: Summary, most_points: int) -> str:
    headings, *lines = summary.table(most_points)
    rest = len(summary.points) - len(lines)
    return html_table(headings, lines) + (f"<p>The rows have {rest:,} more.</p>" if rest else "")


def remarks_of(summary: Summary, *, replay: bool) -> str:
    items = (
        html_text(remark.in_words(summary.verdicts.total()))
        + (f"<br><code>{html_text(remark.replay)}</code>" if replay and remark.is_cause else "")
        for remark in summary.sorted_remarks()
    )
    listed = "".join(f"<li>{item}</li>" for item in items)
    return f'<ul class="tex2jax_ignore mathjax_ignore">{listed}</ul>'
