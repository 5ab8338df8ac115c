"""Edge tables of layered networks."""

import numpy as np

from bids_app.base.errors import DataError
from bids_app.inputs.tables import Table
from bids_app.measures.motifs.graph import LayeredGraph, graph_from_edges

EDGE_COLUMNS = ("source", "source_layer", "target", "target_layer")


def parse_edges(table: Table, warnings: list[str]) -> LayeredGraph:
    source, source_layer, target, target_layer = map(table.require, EDGE_COLUMNS)
    if not table.rows:
        raise DataError("The table has no edges.", "Add rows below the header.", table.source)
    numbers: dict[str, int] = {}
    ends = []
    for column, layer in ((source, source_layer), (target, target_layer)):
        names = [row[column] for row in table.rows]
        for blank in {"", "n/a"}.intersection(names):  # NA may well be a node's name
            raise table.error(names.index(blank), column, "is not a node", "Name both ends of every edge.")
        ends += [np.array([numbers.setdefault(name, len(numbers)) for name in names]), table.integers(layer)]
    if len({name.casefold() for name in numbers}) < len(numbers):
        warnings.append(f"{table.source} has node names that differ only in letter case; they are kept apart.")
    steps = np.abs(ends[1] - ends[3])
    if (steps > 1).any():
        row = (steps > 1).argmax()
        cause = f"is not next to source_layer {ends[1][row]}, so the edge skips a layer"
        raise table.error(row, target_layer, cause, "Edges lie in one layer, or join adjacent layers.")
    if (loops := (steps == 0) & (ends[0] == ends[2])).any():
        raise table.error(
            loops.argmax(), target, "is also the source, in the same layer: a self-loop", "Remove the row."
        )
    return graph_from_edges(np.column_stack(ends))
