"""The answer to "are the data fit to use?". Its limits are rules of thumb, and exclude nobody."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from bids_app.analysis.surrogates import NOT_TESTED, TOO_LIBERAL
from bids_app.base.errors import counted
from bids_app.report.page import Answer, number
from bids_app.store.results import StoredResult

MOST_FD = 0.3  # mm
LEAST_COVERAGE = 0.9
_MOST_CENSORED = 0.2
_LEAST_MINUTES = 4
NO_MOTION = "Head motion is not known, and it can pass for change."


def is_about_data(warning: str) -> bool:
    """The others stand beside the verdict on change."""
    return not warning.startswith((TOO_LIBERAL, NOT_TESTED))


def concerns(quality: dict[str, Any]) -> Iterator[str]:
    """From the quality record of a run."""
    if (quality["MeanFD"] or 0) > MOST_FD:
        yield f"Mean head motion is above {MOST_FD:g} mm."
    if quality["RetainedVolumes"] < (1 - _MOST_CENSORED) * (quality["Volumes"] - quality["DummyScans"]):
        yield f"More than {_MOST_CENSORED:.0%} of the volumes are censored."
    if _minutes(quality) < _LEAST_MINUTES:
        yield f"Under {_LEAST_MINUTES} minutes of data remain."
    if quality["Coverage"] is not None and quality["Coverage"] < LEAST_COVERAGE:
        yield f"Less than {LEAST_COVERAGE:.0%} of the atlas is covered."


def warnings_of(result: StoredResult) -> list[str]:
    skipped = [f"Network '{name}' was skipped: it needs images." for name in result.record["SkippedNetworks"]]
    return [*concerns(result.record["Quality"]), *skipped, *result.record["Warnings"]]


def _minutes(quality: dict[str, Any]) -> float:
    return quality["RetainedVolumes"] * quality["RepetitionTime"] / 60


def span(values: pd.Series, unit: str = "", digits: int = 2) -> str:
    """The value, or the range of several."""
    low, high = (number(value, digits) for value in (values.min(), values.max()))
    return f"{low}{unit}" if low == high else f"{low} to {high}{unit}"


def attention(caveats: list[str]) -> str:
    return f"{counted(len(caveats), 'point')} to check."


def run_answer(runs: dict[str, list[StoredResult]], n_unfinished: int) -> Answer:
    """Of one person, from the results by the name of their run."""
    if not runs:
        return Answer("data", "", "No results", "doubt", "No run has finished.")
    records = [results[0].record["Quality"] for results in runs.values()]
    table = pd.DataFrame(records).assign(minutes=[_minutes(record) for record in records])
    motion, coverage = (table[name].dropna().astype(float) for name in ("MeanFD", "Coverage"))
    parts = [
        f"{counted(len(runs), 'run')} retain{'s' * (len(runs) == 1)} {table['RetainedVolumes'].sum():,} of "
        f"{table['Volumes'].sum():,} volumes ({span(table['minutes'], ' minutes')}{' each' * (len(runs) > 1)})",
        *[f"mean head motion (FD) is {span(motion, ' mm')}"] * bool(len(motion)),
        *[f"{span(100 * coverage, '%', 3)} of the atlas is covered"] * bool(len(coverage)),
    ]
    warned: dict[str, dict[str, list[str]]] = {}
    for name, results in runs.items():
        for result in results:
            for warning in filter(is_about_data, warnings_of(result)):
                warned.setdefault(warning, {}).setdefault(name, []).append(result.network)
    caveats = [f"{counted(n_unfinished, 'run')} did not finish."] * bool(n_unfinished)
    caveats += [text + _where(places, runs) for text, places in warned.items()]
    caveats += [NO_MOTION] * (len(motion) < len(runs))
    notes = ["Registration is not checked: look at the mask."] * bool((table["SeriesAre"] != "regions").any())
    if caveats:
        return Answer("data", "", "Check", "doubt", f"{attention(caveats)} {'; '.join(parts)}.", caveats, notes=notes)
    return Answer("data", "", "Yes", "yes", f"Nothing stands out. {'; '.join(parts)}.", notes=notes)


def _where(places: dict[str, list[str]], runs: dict[str, list[StoredResult]]) -> str:
    """The runs and networks that a warning is about, unless those are all."""
    parts = [
        ", ".join([name] * (len(runs) > 1) + networks * (len(networks) < len(runs[name])))
        for name, networks in places.items()
    ]
    is_everywhere = sum(map(len, places.values())) == sum(map(len, runs.values()))
    return "" if is_everywhere else f" ({'; '.join(parts)})"
