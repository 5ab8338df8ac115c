"""The section of one declared test."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bids_app.report.figures import plots
from bids_app.report.page import Block, Notes, Table, number
from bids_app.report.stored_group import StoredGroup
from bids_app.spec.group import GroupTest

_IN_FOREST = 15
_LONGEST_LABEL = 30  # past it, as for motifs, plots name a key by its row in the table


def outcome(group: StoredGroup, name: str, test: GroupTest) -> str:
    """The test's result in one sentence."""
    stats = group.read(f"test-{name}_stats")
    tested = stats.dropna(subset="p")
    if tested.empty:
        return "No key could be tested."
    count = int((tested["p_corrected"] < test.alpha).sum())
    if len(tested) > 1:
        lowest = number(tested["p_corrected"].min())
        return (
            f"{count} of {len(tested):,} keys are significant at {test.alpha:g} (the lowest corrected p is {lowest})."
        )
    row = tested.iloc[0]
    return (
        f"The estimate is {number(row['estimate'])} ({1 - test.alpha:.0%} interval {number(row['ci_low'])} to "
        f"{number(row['ci_high'])}), p = {number(row['p_corrected'])}: {'' if count else 'not '}significant at "
        f"{test.alpha:g}."
    )


def blocks_of_test(group: StoredGroup, name: str, test: GroupTest) -> Iterator[Block | None]:
    record, table = group.record["Tests"][name], f"test-{name}_stats"
    stats = group.read(table)
    keys = list(stats.columns[: stats.columns.get_loc("n")])
    regions = group.of(test.network).read("regionsmeans", ["node", "name"]) if "node" in keys else pd.DataFrame()
    if len(regions):
        stats.insert(len(keys), "name", stats["node"].map(regions.drop_duplicates("node").set_index("node")["name"]))
        keys[keys.index("node")] = "name"
    labels = _labels(stats[keys], test.column)
    ranked = stats.sort_values("p", kind="stable")
    if labels.str.len().max() > _LONGEST_LABEL:
        ranked.insert(0, "row", np.arange(1, len(ranked) + 1))
        labels = "row " + ranked["row"].astype(str)
    tested = ranked.dropna(subset="p")
    yield Notes("Result", [outcome(group, name, test)])
    yield Notes("Warnings", record["Warnings"], "warning")
    if len(tested):
        values = group.read(f"test-{name}_values")
        caption = (
            "Each dot is a person, before any covariate is taken out; a bar is a mean. Keys with the smallest p "
            "are shown."
        )
        svg = _individuals(values[values["key"].isin(tested.index)], labels, test)
        yield group.figure("Individual values", caption, svg, f"test-{name}_values", wide=len(tested) > 2)
        caption = (
            f"Estimates with uncorrected {1 - test.alpha:.0%} intervals, by p. Red ones are significant after "
            "correction."
        )
        yield group.figure("Effects", caption, _forest(tested.head(_IN_FOREST), labels, test), table)
    if len(tested) >= 20:
        caption = "Uncorrected p values. With no effect the bars lie near the dashed line; a peak at 0 suggests one."
        yield group.figure("All p values", caption, _p_histogram(tested["p"]), table)
    if keys == ["name"] and len(tested) and (brain := group.brain(test.network)):
        svg = brain.by_region(stats.set_index("node")["effect_size"], "Effect size", signed=True)
        yield group.figure("Effect sizes on the brain", "Every region, whether significant or not.", svg, table)
    yield Table("Statistics", ranked, group.path(table), "Click a heading to sort.")
    yield group.table("Motion between the groups", f"test-{name}_motion", "A difference here can confound the test.")
    if record["LeftOut"]:
        yield Table(
            "Left out of this test", pd.DataFrame(record["LeftOut"].items(), columns=["participant_id", "reason"])
        )


def _labels(keys: pd.DataFrame, fallback: str) -> pd.Series:
    """What tells the keys apart. A bare number gets the name of its column."""
    varying = [name for name in keys if keys[name].nunique(dropna=False) > 1]
    parts = [
        [
            value if isinstance(value, str) else f"{name.rpartition('.')[2]} {value:g}"
            for value in keys[name].astype(object).fillna("none")
        ]
        for name in varying
    ]
    return pd.Series([", ".join(row) for row in zip(*parts, strict=True)] or fallback, keys.index)


def _individuals(values: pd.DataFrame, labels: pd.Series, test: GroupTest) -> str:
    parts = dict(list(values.groupby("key", sort=False)))
    figure = plots.canvas(plots.WIDE if len(parts) > 2 else (4.8, 3.2))
    panels = figure.subplots(1, len(parts), squeeze=False)[0]
    dots = {"s": 22 if len(values) < 300 else 8, "alpha": 0.6, "linewidths": 0, "rasterized": len(values) > 1000}
    for panel, (key, rows) in zip(panels, parts.items(), strict=True):
        panel.set_title(plots.short(labels[key], 20 if len(parts) > 2 else 28))
        if test.associate:
            panel.scatter(rows["group"].astype(float), rows["value"], color=plots.colour(0), **dots)
            panel.set_xlabel(plots.short(test.associate))
            continue
        samples = (
            {level: rows[rows["group"] == level] for level in test.compare.levels}
            if test.compare
            else {"everyone": rows}
        )
        for place, (level, own) in enumerate(samples.items()):
            jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(own))
            panel.scatter(place + jitter, own["value"], color=plots.colour(sorted(samples).index(level)), **dots)
            panel.hlines(own["value"].mean(), place - 0.3, place + 0.3, "#222222")
        panel.set_xticks(range(len(samples)), [plots.short(level, 9) for level in samples])
        panel.set(
            xlim=(-0.6, len(samples) - 0.4), xlabel=plots.short(test.compare.column) if test.compare else "People"
        )
        if not test.compare:
            panel.axhline(test.against or 0, color=plots.GRAY, linestyle="--", linewidth=0.8)
    panels[0].set_ylabel(test.column + (f", {_difference(test.paired.levels)}" if test.paired else ""))
    return plots.svg(figure)


def _difference(levels: tuple[str, str]) -> str:
    return " − ".join(plots.short(level, 16) for level in levels)


def _forest(rows: pd.DataFrame, labels: pd.Series, test: GroupTest) -> str:
    contrast = test.compare or test.paired
    what = _difference(contrast.levels) if contrast else "Slope" if test.associate else f"Mean − {test.against:g}"
    plot = plots.axes(what, "Key")
    places, colours = np.arange(len(rows)), np.where(rows["p_corrected"] < test.alpha, plots.colour(5), plots.GRAY)
    plot.axvline(0, color="#222222", linewidth=0.8)
    plot.hlines(places, rows["ci_low"], rows["ci_high"], colours)
    plot.scatter(rows["estimate"], places, 18, colours)
    plot.set_yticks(places, [plots.short(label, 30) for label in labels[rows.index]], size=8)
    plot.set_ylim(len(rows) - 0.4, -0.6)
    plot.locator_params(axis="x", nbins=5)
    return plots.svg(plot)


def _p_histogram(p: pd.Series) -> str:
    plot = plots.axes("p", "Keys")
    plot.hist(p, np.linspace(0, 1, 21), color=plots.colour(0), edgecolor="white")
    plot.axhline(len(p) / 20, color="#222222", linestyle="--", linewidth=0.8)
    return plots.svg(plot)
