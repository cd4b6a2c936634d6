"""What more CAs cost the circular protocol, on the comparison's links."""

from msgspec import Struct
from msgspec.structs import replace
from rich import box
from rich.table import Table

from qba_nodes import registry
from qbanet.scenario import load
from qbanet.studies.compare.measure import Case, Settings, measure
from qbanet.studies.compare.table import figure

METHOD = (
    "Several CAs cannot use one-time tags, so the table of CAs has none even for one, and its key "
    "and rates do not compare with the other tables'."
)

_USUAL_CAS = (1, 4, 7)
_MOST_TOLERATED = 3


class CasRow(Struct, frozen=True, kw_only=True):
    """Costs are those of one honest round."""

    cas: int
    tolerate_cas: int
    tolerate: int
    players: int
    key_links: int
    signatures: int | None
    key_bits: int | None
    rounds_per_s: float | None
    limited_by: str | None
    silent_round_s: float | None


def cases(most_tolerated: int, also_cas: object) -> list[Case]:
    """Raise ScenarioError if the user's number of CAs is none that a scenario takes."""
    (contender,) = registry.built_in(registry.DEFAULT).contenders
    contender = replace(contender, options={"auth": "computational"})
    tolerate = min(most_tolerated, _MOST_TOLERATED)
    counts = sorted({*_USUAL_CAS, load({"cas": also_cas}).cas})
    return [Case(registry.DEFAULT, contender, tolerate, cas) for cas in counts]


def row_of(case: Case, settings: Settings) -> CasRow:
    row, _ = measure(case, settings)
    return CasRow(
        cas=case.cas,
        tolerate_cas=load({"cas": case.cas}).plugin.spare_services(),
        tolerate=row.tolerate,
        players=row.players,
        key_links=row.key_links,
        signatures=row.count,
        key_bits=row.key_bits,
        rounds_per_s=row.rounds_per_s,
        limited_by=row.limited_by,
        silent_round_s=row.silent_round_s,
    )


def table_of(rows: list[CasRow]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1))
    for heading in ("CAs", "May fail", "N", "Key links", "Key (bit)", "Rounds a second", "Silent"):
        table.add_column(heading, justify="right", overflow="fold")
    for row in rows:
        counts = (row.cas, row.tolerate_cas, row.players, row.key_links, row.key_bits)
        table.add_row(*map(figure, (*counts, row.rounds_per_s)), f"{figure(row.silent_round_s)} s")
    return table
