"""Tables as HTML, for a notebook or a page."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape

from qbanet.text import printable

_MOST_PARTS = 12


def html_table(headings: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        start = f'<{tag} style="text-align:left">'
        return f"<tr>{''.join(f'{start}{html_text(cell)}</{tag}>' for cell in cells)}</tr>"

    head = f"<thead>{line('th', headings)}</thead>" if headings else ""
    body = "\n".join(line("td", cells) for cells in lines)
    # The classes keep a notebook from typesetting what stands between two dollar signs.
    return f'<table class="tex2jax_ignore mathjax_ignore">{head}<tbody>{body}</tbody></table>'


def html_fields(fields: Mapping[str, object]) -> str:
    """A line for each field that has something to say."""
    said = ((name, value) for name, value in fields.items() if value not in (None, "", [], {}))
    return html_table((), ((name, _in_words(value)) for name, value in said))


def _in_words(value: object, between: str = "\n") -> str:
    if isinstance(value, Mapping):
        parts = [f"{key}: {_in_words(item, ', ')}" for key, item in value.items()]
    elif isinstance(value, list | tuple):
        parts = [_in_words(item, ", ") for item in value]
    else:
        return f"{value:.6g}" if isinstance(value, float) else str(value)
    rest = [f"and {len(parts) - _MOST_PARTS:,} more"] if parts[_MOST_PARTS:] else []
    return between.join(parts[:_MOST_PARTS] + rest)


def html_text(text: str) -> str:
    return "<br>".join(escape(printable(line)) for line in text.split("\n"))
