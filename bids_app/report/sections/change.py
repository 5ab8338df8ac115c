"""The answer to "is there change beyond noise?", for one person's runs and for a group, and its figure."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path

import pandas as pd
from scipy.special import bdtrc, stdtrit

from bids_app.analysis.surrogates import TOO_LIBERAL
from bids_app.base.errors import counted
from bids_app.catalog.core import AMPLITUDE
from bids_app.catalog.measures import HEADLINES
from bids_app.report.figures.noise import against_noise, in_noise_units
from bids_app.report.page import Answer, Figure, Tone, number
from bids_app.report.sections import findings
from bids_app.report.sections.borders import group_finding
from bids_app.report.sections.findings import SMALL_P, completed, hedged, verdict
from bids_app.report.stored_group import GroupNetwork
from bids_app.spec.network import NetworkSpec
from bids_app.store.results import StoredResult

_CHANCE = 0.05
_MOST_BY_CHANCE = 0.1  # matched surrogates are close to their level, not exact, and a large study would show that
_FIXED_BIAS, _MOVING_BIAS = 0.25, 0.5  # the bounds on mean z that calibration holds the surrogates to
_WORDS: dict[str, tuple[str, Tone]] = {
    "change": ("Yes", "yes"),
    "but": ("Yes, but", "doubt"),
    "weak": ("Unclear", "doubt"),
    "noise": ("No evidence", "no"),
    "untested": ("Not tested", "doubt"),
}
_ANY_CAUSE = "Head motion and arousal are change too."
_LIMITS = {"change": _ANY_CAUSE, "weak": _ANY_CAUSE, "noise": "Weak change can be missed."}
_ADDS_UP = "The envelope surrogates are slightly biased in each run, and small biases add up over people."
_COLUMNS = ("observed", "null_min", "null_max", "excess", "p_corrected")


def _answer(
    network: str, settings: NetworkSpec, kind: str, text: str, caveats: list[str], source: Path | None
) -> Answer:
    shown = kind
    if kind == "change" and caveats:
        shown = "but" if all(findings.UNEVEN in caveat for caveat in caveats) else "weak"
    if kind == "untested" and "Borders move" in text and findings.NO_SURROGATES in text:  # by held-out volumes alone
        shown, text = "but", text.replace(findings.NO_SURROGATES, "There are no surrogates to confirm it.")
    if shown == "weak":
        text = hedged(text)
    said = [column for column, line in HEADLINES.items() if re.search(f"([:,]|Mean) {line.name.lower()} is ", text)]
    notes = [*(findings.gloss(said[0]) if said else ()), *filter(None, [_LIMITS.get(kind)])]
    nodes = "fixed regions" if settings.nodes.fixed_shape else "nodes that change shape"
    word, tone = _WORDS[shown]
    return Answer("change", f"{network} ({nodes})", word, tone, text, caveats, source, _COLUMNS, notes)


def run_answer(results: dict[str, StoredResult]) -> Answer:
    """Of one network, from its results by the name of their run."""
    said = {name: verdict(result) for name, result in results.items()}
    name = min(said, key=lambda own: ["change", "noise", "untested"].index(said[own].kind))
    kind: str
    result, (kind, text, caveats) = results[name], said[name]
    source = result.path("nulls.tsv") if result.has("nulls.tsv") else None
    if len(said) > 1:
        tested, found = (
            sum(own.kind in kinds for own in said.values()) for kinds in (("change", "noise"), ("change",))
        )
        counts = Counter(caveat for own in said.values() for caveat in own.caveats)
        caveats = [text.replace("In this run", f"In {counted(n, 'run')}") for text, n in counts.items()]
        if tested:
            kind = "weak" if found and bdtrc(found - 1, tested, _CHANCE) > SMALL_P else kind
            text = f"{_share(found, tested, len(said))} In {name}: {text[0].lower()}{text[1:]}"
            text = text.replace("more change than noise explains: ", "")
        source = None
    return _answer(result.network, result.settings, kind, text, caveats, source)


def _share(found: int, tested: int, runs: int) -> str:
    rest = f", and {runs - tested:,} more could not be tested" * (runs > tested)
    return f"{found:,} of {counted(tested, 'run')} change{'s' * (found == 1)} beyond noise{rest}. Chance gives 1 in 20."


def group_answer(own: GroupNetwork) -> Answer:
    kind, text, caveats = _group_verdict(own)
    if borders := group_finding(own):
        words, moving, runs = borders
        if text in (findings.NO_SURROGATES, findings.NOTHING_VARIES):
            kind, text = (
                "noise" if _kind(moving, runs) == "noise" else "untested",
                f"{words} {text}" if moving else words,
            )
        else:
            text = f"{text} {words}"
    return _answer(own.network, own.settings, kind, text, caveats, own.files.path("nulls") if len(own.nulls) else None)


def group_caveats(own: GroupNetwork) -> list[str]:
    """What could make the runs' change pass for more than it is."""
    nulls, surrogates = own.nulls, own.settings.surrogates
    if nulls.empty or not surrogates:
        return []
    warnings = own.group.run_warnings.query("included and network == @own.network")["warning"]
    caveats = list(warnings[warnings.str.startswith(TOO_LIBERAL)].unique())
    if caveats and nulls["participant_id"].nunique() > 1:
        caveats[0] = caveats[0].replace(TOO_LIBERAL, f"{TOO_LIBERAL}, and small biases add up over people")
    if surrogates.method in ("phase", "shuffle") and not caveats and "p_corrected" not in nulls:
        caveats.append(findings.UNMATCHED)
    if surrogates.method == "envelope" and nulls["participant_id"].nunique() > 1:
        caveats.append(_ADDS_UP)
    uneven = nulls.loc[nulls["measure"] == AMPLITUDE, "p_upper"].dropna() <= SMALL_P
    if surrogates.method != "envelope" and bdtrc(uneven.sum() - 1, len(uneven), _CHANCE) <= SMALL_P:
        caveats.append(f"In {uneven.sum():,} of {counted(len(uneven), 'run')}, {findings.UNEVEN}")
    return caveats


def within_bias(own: GroupNetwork, measures: Collection[str]) -> str | None:
    """A caveat if none of these measures lies further from noise than the surrogates are known to be exact."""
    rows = own.nulls[own.nulls["measure"].isin(measures)] if len(own.nulls) else own.nulls
    if rows.empty:
        return None
    means = rows.groupby(["measure", "participant_id"])["z"].mean().groupby("measure").mean().abs()
    bound = _FIXED_BIAS if own.settings.nodes.fixed_shape else _MOVING_BIAS
    if not (means <= bound).all():  # a missing z is no small one
        return None
    return (
        f"The mean is only {means.max():.2g} SDs from noise. Surrogates can be off by {bound:g} where nothing changes, "
        "and that adds up over people."
    )


def _group_verdict(own: GroupNetwork) -> tuple[str, str, list[str]]:
    """It counts the runs' own verdicts, which are independent where nothing changes."""
    if own.nulls.empty:
        return "untested", findings.NO_SURROGATES, []
    keys = list(own.nulls.columns[: own.nulls.columns.get_loc("measure")])
    nulls = completed(own.nulls).assign(run=own.nulls.groupby(keys, dropna=False).ngroup())
    varying = findings.varying(nulls)
    if varying.empty:
        reason = "Not tested: see the runs' warnings." if not nulls["n"].any() else findings.NOTHING_VARIES
        return "untested", reason, []
    family = 1 if "p_corrected" in own.nulls else varying["measure"].nunique()
    tested, caveats = varying[family / (varying["n"] + 1) <= SMALL_P], group_caveats(own)
    if tested.empty:
        return "untested", f"{varying['n'].max()} surrogates are too few to reach p = 0.05. {_size(varying)}", caveats
    found, runs = tested.loc[tested["p_corrected"] <= SMALL_P, "run"].nunique(), tested["run"].nunique()
    kind, share = _kind(found, runs), _share(found, runs, nulls["run"].nunique())
    if kind == "noise" and found:
        share = f"No more runs stand out than chance explains. {hedged(share)}"
    return kind, f"{share} {_size(tested)}", caveats


def _kind(found: int, runs: int) -> str:
    sure, likely = (bdtrc(found - 1, runs, rate) <= SMALL_P for rate in (_MOST_BY_CHANCE, _CHANCE))
    return "change" if sure or found == runs else "weak" if likely else "noise"


def _size(nulls: pd.DataFrame) -> str:
    """Of the measure that lies furthest towards change, with an interval over people."""
    drawn = in_noise_units(nulls)
    measure = drawn.groupby("measure")["value"].median().idxmax() if len(drawn) else nulls["measure"].iloc[0]
    people = nulls[nulls["measure"] == measure].groupby("participant_id")[["observed", "null_mean", "excess"]].mean()
    observed, noise, excess = people.mean()
    reach = stdtrit(len(people) - 1, 0.975) * people["excess"].sem()
    interval = f", 95% interval {number(excess - reach, 2)} to {number(excess + reach, 2)}" * (len(people) > 1)
    return (
        f"Mean {HEADLINES[str(measure)].name.lower()} is {number(observed)} against {number(noise)} in noise "
        f"(excess {number(excess, 2)}{interval})."
    )


def noise_figure(tables: Iterator[tuple[str, pd.DataFrame, Path]]) -> Figure | None:
    """From each network's name, its nulls and their file."""
    parts = [(path, in_noise_units(nulls).assign(network=name)) for name, nulls, path in tables if len(nulls)]
    parts = [(path, rows) for path, rows in parts if len(rows)]
    if not parts:
        return None
    rows = pd.concat([rows for _, rows in parts], ignore_index=True)
    dots = "A dot is a run" if rows.duplicated(["network", "measure"]).any() else "The dot is the run"
    caption = (
        f"Grey is noise: the range of surrogates, which are copies of a run in which nothing changes. {dots}; look "
        "for dots to the right of the grey."
    )
    sources = [path for path, _ in parts]
    return Figure("Each measure against its noise", caption, against_noise(rows), sources[0], more_sources=sources[1:])
