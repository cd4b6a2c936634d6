"""From a file or an option to a table of values, as yet unchecked."""

import codecs
import re
import tomllib
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

from qbanet.errors import ScenarioError, suggestion

MAX_FILE_BYTES = 32 * 1024 * 1024

# UTF-32 comes first, because its mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Typed:
    """A value from the command line. Where text is wanted, `1e6` stays the text that was typed."""

    text: str
    value: Any


def bundled() -> dict[str, Path]:
    checkout = Path(__file__).parents[3] / "scenarios"
    installed = Path(str(files("qbanet.scenario"))) / "bundled"
    folder = installed if installed.is_dir() else checkout
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def locate(source: str | Path) -> Path:
    """A scenario file, by its path or its bundled name."""
    path, known = Path(source), bundled()
    try:
        if path.exists() and not path.is_dir():
            return path
    except OSError as error:
        raise ScenarioError(f"{source}: {error.strerror}.") from None
    if (name := str(source).lower().removesuffix(".toml")) in known:
        return known[name]
    if path.is_dir():
        raise ScenarioError(f"{source} is a folder. Give a TOML file or a bundled scenario.")
    nearby = [str(sibling) for sibling in path.parent.glob("*.toml")]
    raise ScenarioError(
        f"{source}: no such file or bundled scenario. {suggestion(str(source), [*nearby, *known])}"
    )


def read_table(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise ScenarioError(f"{path}: {error.strerror}.") from None
    if len(data) > MAX_FILE_BYTES:
        raise ScenarioError(f"{path}: over 32 MiB. Put a large order in an order_file.")
    try:
        text = data.decode(_encoding(data)).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ScenarioError(f"{path}: line {line} is not UTF-8. Save the file as UTF-8.") from None
    text = re.sub("\r+\n?", "\n", text)  # TOML allows no other carriage return, so none is lost.
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ScenarioError(f"{path}: its values are nested too deeply.") from None
    except ValueError as error:
        raise ScenarioError(f"{path}: not valid TOML: {error}.{_hint(text, str(error))}") from None


def parse_assignment(option: str, assignment: str) -> tuple[str, Typed]:
    """KEY=VALUE, where the value is TOML or a bare string."""
    key, equals, text = assignment.partition("=")
    if not equals or not all(key.strip().split(".")):
        example = "p3=forge" if option == "--byzantine" else "players=7"
        raise ScenarioError(f"{option} {assignment}: expected a form such as {option} {example}.")
    try:
        parsed = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        parsed = {}
    return key.strip(), Typed(text, parsed["value"] if len(parsed) == 1 else text)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:2]:  # UTF-16 with no mark: a scenario starts with an ASCII character.
        return "utf-16-le" if data[0] else "utf-16-be"
    return "utf-8"


def _hint(text: str, error: str) -> str:
    found = re.search(r"line (\d+)", error)
    line = text.split("\n")[int(found[1]) - 1 if found else -1]
    if re.search("[\u2018\u2019\u201c\u201d]", line):
        return " Use straight quotes, not curly ones."
    if re.search("[\u00a0\u200b\u3000]", line):
        return " The line has an unusual space; type it again."
    if re.search(r'=\s*"[^"]*\\', line):
        return " Put a Windows path in single quotes."
    if re.search(r"=\s*(True|False|TRUE|FALSE)\s*$", line):
        return " Write true and false in lower case."
    if bare := re.fullmatch(r"\s*([\w.-]+)\s*=\s*([^\W\d][^\"'#]*?)\s*(#.*)?", line):
        return f' Text needs quotes: {bare[1]} = "{bare[2]}"'
    if re.search(r"=\s*\d+,\d", line):
        return " Write numbers with a point and no commas."
    return ""
