"""Users' text, made safe for a terminal."""

import sys
from typing import TextIO


def printable(text: str) -> str:
    """Text that cannot steer a terminal. Joiners stay, since some scripts need them."""
    return "".join(
        char if char.isprintable() or char in "\u200c\u200d" else ascii(char)[1:-1] for char in text
    )


def wrapped(text: str, stream: TextIO, *, after: int = 0, indent: int = 2) -> str:
    """Printable text that starts `after` so many columns. A terminal gets it broken between words.

    A pipe gets one line, which is easier to search. A path is never broken.
    """
    text = printable(text)
    if not stream.isatty():
        return text
    import shutil
    import textwrap

    return textwrap.fill(
        text,
        max(shutil.get_terminal_size().columns, 40),
        initial_indent=" " * after,
        subsequent_indent=" " * indent,
        break_long_words=False,
        break_on_hyphens=False,
    )[after:]


def tell(text: str) -> None:
    """A line on standard error."""
    print(wrapped(text, sys.stderr), file=sys.stderr)
