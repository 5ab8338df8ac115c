"""Every output table and column, gathered from where each is declared."""

from dataclasses import replace

from bids_app.base.schema import Column, Table
from bids_app.catalog import core, group, states
from bids_app.catalog.measures import MEASURES, excess_columns


def _filled(name: str, table: Table) -> Table:
    """The table with the columns that measures add. A sweep repeats the summary."""
    source = "summary" if name == "sweep" else name
    added = (column for measure in MEASURES.values() for column in measure.fills.get(source, "").split())
    last = [core.AMPLITUDE] if name == "summary" else [f"{column}_excess" for column in excess_columns(name)]
    return replace(table, values=tuple(dict.fromkeys([*table.values, *added, *last])))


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
COLUMNS |= {
    f"{column}_excess": Column(f"{column} minus its mean over the run's surrogates.")
    for name in TABLES
    for column in excess_columns(name)
}
