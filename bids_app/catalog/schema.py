"""Every output table and column, gathered from where each is declared."""

from dataclasses import replace

from bids_app.base.schema import Table
from bids_app.catalog import core, group, states
from bids_app.catalog.measures import MEASURES


def _filled(name: str, table: Table) -> Table:
    """The table with the columns that measures add. A sweep repeats the summary."""
    source = "summary" if name == "sweep" else name
    added = (column for measure in MEASURES.values() for column in measure.fills.get(source, "").split())
    return replace(table, values=tuple(dict.fromkeys([*table.values, *added])))


TABLES = {
    name: _filled(name, table)
    for part in (core.TABLES, *(measure.tables for measure in MEASURES.values()), states.TABLES)
    for name, table in part.items()
}
COLUMNS = {
    name: column
    for part in (core.COLUMNS, *(measure.columns for measure in MEASURES.values()), states.COLUMNS, group.COLUMNS)
    for name, column in part.items()
}
