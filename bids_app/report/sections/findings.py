"""A run's results in plain words, beside its surrogates."""

import math
from collections.abc import Iterator
from typing import Any

from bids_app.catalog.measures import HEADLINES
from bids_app.report.page import number
from bids_app.store.results import StoredResult

SMALL_P = 0.05 + 1e-9  # 1 / 20 counts, however it was rounded
CAUTION = (
    "Windows are short, so these measures show change even in a brain that never changes. Surrogates are "
    "stationary copies of the run that took the same path. A value outside their range rejects a stationary, linear, "
    "Gaussian signal; head motion and arousal can cause that too. The p values are one-sided and not corrected."
)


def findings(result: StoredResult) -> Iterator[dict[str, str]]:
    if not result.has("summary.tsv"):
        return
    summary = result.table("summary").iloc[0]
    nulls = result.table("nulls").set_index("measure") if result.has("nulls.tsv") else None
    for column, (name, meaning, _) in HEADLINES.items():
        if column in summary:
            text = f"{name} {number(summary[column])}"
            if math.isnan(summary[column]):
                text, verdict = f"{name} n/a.", "Too few layers or nodes."
            elif nulls is None:
                text, verdict = f"{text}.", "Not tested: the network has no surrogates."
            else:
                null = nulls.loc[column]
                text += f"; stationary noise gives {number(null['null_min'])} to {number(null['null_max'])}."
                verdict = _verdict(null)
            yield {"network": result.network, "result": text, "against noise": verdict, "meaning": meaning}


def _verdict(null: Any) -> str:
    if not null["n"]:
        return "No surrogate has a value."
    if min(null["p_lower"], null["p_upper"]) == 1:
        return "The same in every surrogate."
    side, p = min(("Lower", null["p_lower"]), ("Higher", null["p_upper"]), key=lambda pair: pair[1])
    if p <= SMALL_P:
        return f"{side} than noise (p = {p:.2g})."
    if null["n"] < 19:
        return f"{null['n']:.0f} surrogates are too few to reach p = 0.05."
    return f"No evidence of more than noise (p = {p:.2g})."
