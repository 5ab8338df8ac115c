"""A run's results in plain words, beside its surrogates, with one verdict for each network."""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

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
UNEVEN_STRENGTH = (
    "The run's overall strength rises and falls more than in its surrogates. Motion and arousal do that, and it can "
    "pass for change on its own. Set surrogates.method to envelope to allow for it."
)
_NO_SURROGATES = "Not tested: the network has no surrogates."
_NOTHING_VARIES = "Not tested: no measure of change varies in this network."
_UNMATCHED = f"{TOO_LIBERAL}: its surrogates do not allow for denoising or censoring. Set surrogates.method to matched."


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


def verdict(result: StoredResult) -> Verdict:
    """Whether the network changes more than noise explains."""
    found, borders = _against_surrogates(result), border_finding(result)
    if not borders:
        return found
    if borders.startswith(STILL) and found.text in (_NO_SURROGATES, _NOTHING_VARIES):
        return Verdict("noise", borders, found.caveats)
    return found._replace(text=f"{found.text} {borders}" if found.kind == "change" else f"{borders} {found.text}")


def _against_surrogates(result: StoredResult) -> Verdict:
    surrogates, warnings = result.settings.surrogates, result.record["Warnings"]
    if not surrogates or not result.has("nulls.tsv"):
        return Verdict("untested", _NO_SURROGATES, [])
    if reason := next((text for text in warnings if text.startswith(NOT_TESTED)), None):
        return Verdict("untested", reason, [])
    stored = result.table("nulls")
    nulls = completed(stored).set_index("measure")
    caveats = [text for text in warnings if text.startswith(TOO_LIBERAL)]
    if "p_corrected" not in stored:
        caveats.append(_UNMATCHED)
    if surrogates.method != "envelope" and AMPLITUDE in nulls.index and nulls.loc[AMPLITUDE, "p_upper"] <= SMALL_P:
        caveats.append(UNEVEN_STRENGTH)
    tested = nulls[nulls["p_corrected"].notna() & ((nulls["p_lower"] < 1) | (nulls["p_upper"] < 1))]
    if tested.empty:
        return Verdict("untested", _NOTHING_VARIES, caveats)
    best = tested.assign(size=-tested["z"].abs()).sort_values(["p_corrected", "p_change", "size"]).iloc[0]
    values = (
        f"{HEADLINES[str(best.name)].name.lower()} is {number(best['observed'])}, where noise gives "
        f"{number(best['null_min'])} to {number(best['null_max'])} (excess {best['excess']:+.2g}, "
        f"corrected p = {best['p_corrected']:.2g})"
    )
    if best["p_corrected"] <= SMALL_P:
        return Verdict("change", f"More change than noise explains: {values}.", caveats)
    if (1 if "p_corrected" in stored else len(tested)) / (best["n"] + 1) > SMALL_P:
        return Verdict("untested", f"{best['n']:.0f} surrogates are too few to reach p = 0.05: {values}.", caveats)
    return Verdict("noise", f"No evidence of change beyond noise. At its nearest, {values}.", caveats)


def findings(result: StoredResult) -> Iterator[dict[str, str]]:
    """Each headline measure beside its noise. None has a verdict of its own."""
    if not result.has("summary.tsv"):
        return
    summary = result.table("summary").iloc[0]
    nulls = completed(result.table("nulls")).set_index("measure") if result.has("nulls.tsv") else None
    for column, line in HEADLINES.items():
        if column not in summary:
            continue
        text, excess = f"{line.name} {number(summary[column])}.", "n/a"
        if math.isnan(summary[column]):
            text = f"{line.name} n/a: too few layers or nodes."
        elif nulls is not None and (null := nulls.loc[column])["n"]:
            text = f"{text[:-1]}; stationary noise gives {number(null['null_min'])} to {number(null['null_max'])}."
            excess = f"{null['excess']:+.2g}"
        yield {"network": result.network, "result": text, "excess over noise": excess, "meaning": line.meaning}
