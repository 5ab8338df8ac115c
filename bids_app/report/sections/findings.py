"""A run's results in plain words, beside its surrogates, with one verdict for each network."""

import re
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from bids_app.analysis.surrogates import NOT_TESTED, TOO_LIBERAL
from bids_app.catalog.core import AMPLITUDE
from bids_app.catalog.measures import HEADLINES
from bids_app.report.page import number
from bids_app.report.sections.borders import STILL, border_finding
from bids_app.store.results import StoredResult

SMALL_P = 0.05 + 1e-9  # 1 / 20 counts, however it was rounded
CAUTION = (
    "Windows are short, so these measures show change even in a brain that never changes. Surrogates are copies of "
    "the run in which nothing changes, and the excess is what lies beyond their mean. The test looks only in the "
    "direction that change produces, and is corrected over each network's measures."
)
UNEVEN = (
    "the signal's overall strength rises and falls more than in noise. That can pass for change: set "
    "surrogates.method to envelope to allow for it."
)
NO_SURROGATES = "Not tested: the network has no surrogates."
NOTHING_VARIES = "Not tested: no measure of change varies in this network."
UNMATCHED = f"{TOO_LIBERAL}: its surrogates do not allow for denoising or censoring. Set surrogates.method to matched."


class Verdict(NamedTuple):
    kind: Literal["change", "noise", "untested"]
    text: str
    caveats: list[str]


def completed(nulls: pd.DataFrame) -> pd.DataFrame:
    """`nulls` of one or many runs, with the columns that the first release did not write.

    It kept no surrogate's own values, so its runs get Bonferroni's correction.
    """
    ways = nulls["measure"].map({column: line.change for column, line in HEADLINES.items()})
    p_change = nulls["p_upper"].where(ways == "higher", nulls["p_lower"].where(ways == "lower"))
    size = nulls.loc[p_change.notna() & (nulls["null_sd"] > 0), "measure"].nunique()
    derived = {
        "excess": nulls["observed"] - nulls["null_mean"],
        "p_change": p_change,
        "p_corrected": np.minimum(1, p_change * max(1, size)),
    }
    return nulls.assign(**{name: nulls[name].fillna(own) if name in nulls else own for name, own in derived.items()})


def gloss(column: str) -> list[str]:
    """What a measure is, as one sentence, if it is one that reports speak of."""
    line = HEADLINES.get(column.removesuffix("_excess"))
    return [f"{line.name} is {line.meaning[0].lower()}{line.meaning[1:]}"] if line else []


def hedged(text: str) -> str:
    """The words of a doubted finding. They may be quoted without their verdict, so they must not assert it."""
    text = re.sub(r"\b(change|differ)(s?) (?=beyond noise|from noise)", r"seem\2 to \1 ", text)
    text = re.sub(
        r"\b(is|are) (?=higher|lower|above|below)", lambda verb: "seems " if verb[1] == "is" else "seem ", text
    )
    return text.replace("More change than noise explains", "There seems to be more change than noise explains")


def varying(nulls: pd.DataFrame) -> pd.DataFrame:
    """The rows of `completed` that are measures of change, and differ from some surrogate."""
    return nulls[nulls["p_corrected"].notna() & ((nulls["p_lower"] < 1) | (nulls["p_upper"] < 1))]


def verdict(result: StoredResult) -> Verdict:
    """Whether the network changes more than noise explains."""
    found, borders = _against_surrogates(result), border_finding(result)
    if not borders:
        return found
    if borders.startswith(STILL) and found.text in (NO_SURROGATES, NOTHING_VARIES):
        return Verdict("noise", borders, found.caveats)
    return found._replace(text=f"{found.text} {borders}" if found.kind == "change" else f"{borders} {found.text}")


def _against_surrogates(result: StoredResult) -> Verdict:
    surrogates, warnings = result.settings.surrogates, result.record["Warnings"]
    if not surrogates or not result.has("nulls.tsv"):
        return Verdict("untested", NO_SURROGATES, [])
    if reason := next((text for text in warnings if text.startswith(NOT_TESTED)), None):
        return Verdict("untested", reason, [])
    stored = result.table("nulls")
    nulls = completed(stored).set_index("measure")
    caveats = [text for text in warnings if text.startswith(TOO_LIBERAL)]
    if "p_corrected" not in stored:
        caveats.append(UNMATCHED)
    if surrogates.method != "envelope" and AMPLITUDE in nulls.index and nulls.loc[AMPLITUDE, "p_upper"] <= SMALL_P:
        caveats.append(f"In this run {UNEVEN}")
    tested = varying(nulls)
    if tested.empty:
        return Verdict("untested", NOTHING_VARIES, caveats)
    best = tested.assign(size=-tested["z"].abs()).sort_values(["p_corrected", "p_change", "size"]).iloc[0]
    values = (
        f"{HEADLINES[str(best.name)].name.lower()} is {number(best['observed'])}, where noise gives "
        f"{number(best['null_min'])} to {number(best['null_max'])} (excess {number(best['excess'], 2)}, "
        f"corrected p = {best['p_corrected']:.2g})"
    )
    if best["p_corrected"] <= SMALL_P:
        return Verdict("change", f"More change than noise explains: {values}.", caveats)
    if (1 if "p_corrected" in stored else len(tested)) / (best["n"] + 1) > SMALL_P:
        return Verdict("untested", f"{best['n']:.0f} surrogates are too few to reach p = 0.05: {values}.", caveats)
    return Verdict("noise", f"No evidence of change beyond noise. At its nearest, {values}.", caveats)


def findings(result: StoredResult) -> Iterator[dict[str, Any]]:
    """Each headline measure beside its noise. None has a verdict of its own."""
    if not result.has("summary.tsv"):
        return
    summary = result.table("summary").iloc[0]
    nulls = completed(result.table("nulls")).set_index("measure") if result.has("nulls.tsv") else None
    for column, line in HEADLINES.items():
        if column not in summary:
            continue
        null = nulls.loc[column] if nulls is not None and nulls.loc[column, "n"] else None
        row = {"network": result.network, "measure": line.name, "value": summary[column]}
        yield row | {
            "noise gives": "n/a" if null is None else f"{number(null['null_min'])} to {number(null['null_max'])}",
            "excess": np.nan if null is None else null["excess"],
            "corrected p": np.nan if null is None else null["p_corrected"],
            "meaning": line.meaning if pd.notna(summary[column]) else "There are too few layers or nodes for it.",
        }
