"""Whether the borders of tracked nodes move, by the volumes that chose their switch cost."""

import numpy as np
import pandas as pd

from bids_app.base.errors import counted
from bids_app.report.page import Blocks, Table, number
from bids_app.report.stored_group import GroupNetwork
from bids_app.store.results import StoredResult

STILL = "No border moves more than noise explains"
_CAPTION = (
    "Nodes were fitted to one half of each window and scored on the other. The first row holds the borders still. "
    "A cost is chosen only if it gains on that, and if its moves suit their own window clearly better than others."
)


def _was_chosen(rows: pd.DataFrame) -> pd.DataFrame:
    """The chosen rows of runs whose cost was not fixed."""
    return rows[rows["chosen"] & rows["held_out_gain"].notna()]


def border_finding(result: StoredResult) -> str | None:
    """None unless held-out volumes chose the cost."""
    if not result.has("switchcosts.tsv") or (chosen := _was_chosen(result.table("switchcosts"))).empty:
        return None
    if np.isnan(chosen["switch_cost"].iloc[0]):
        return f"{STILL}: moving borders did not clearly carry over to held-out volumes, so they were held still."
    share = chosen["carried_over"].iloc[0]
    size = _size(result.table("summary")) if result.has("summary.tsv") else ""
    return f"Borders move. The moves fit held-out volumes too, which keep {share:.0%} of the gain in fit.{size}"


def _size(summary: pd.DataFrame) -> str:
    """Of one run, or of many."""
    if "stability" not in summary or (values := summary["stability"].dropna()).empty:
        return ""
    spread = f" (runs: {number(values.min(), 2)} to {number(values.max(), 2)})" * (len(values) > 1)
    return f" Mean stability is {number(values.mean(), 2)}{spread}."


def run_blocks(result: StoredResult) -> Blocks:
    if border_finding(result):
        yield Table("Switch costs", result.table("switchcosts"), result.path("switchcosts.tsv"), _CAPTION)


def group_finding(own: GroupNetwork) -> tuple[str, int, int] | None:
    """The words, the runs whose borders move, and the runs that could tell."""
    rows = own.files.read("switchcosts")
    if rows.empty or (costs := _was_chosen(rows)["switch_cost"]).empty:
        return None
    moving = costs.dropna()
    lines = [STILL + f", in any of the {len(costs)} runs" * (len(costs) > 1) + "."] * moving.empty
    if len(moving):
        runs, size = counted(len(costs), "run"), _size(own.files.read("summary"))
        lines.append(f"Borders move in {len(moving)} of {runs}, judged on held-out volumes.{size}")
    if fixed := rows["chosen"].sum() - len(costs):
        lines.append(f"{fixed} more runs were too short to tell, and got a fixed cost.")
    return " ".join(lines), len(moving), len(costs)
