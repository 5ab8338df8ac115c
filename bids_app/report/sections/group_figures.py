"""The group's figures of one network. Each function yields nothing if its measure did not run."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bids_app.formats.images import read_volume
from bids_app.report.figures import brain, motifs, plots
from bids_app.report.page import Block, Notes, Table
from bids_app.report.sections.findings import CAUTION, HEADLINES, SMALL_P
from bids_app.report.stored_group import StoredGroup, by_group, everyone
from bids_app.store.results import STABILITY_MAP

Blocks = Iterator[Block | None]
_ON_THE_BRAIN = ("stability", "spatiotemporal_consistency", "turnover", "flexibility", "community_flexibility")
_MOST_PANELS = 4


def _title(column: str) -> str:
    return column.replace("_", " ").capitalize()


def _mean_curves(means: pd.DataFrame, x: str, column: str) -> dict[str, plots.Curve]:
    return {name: (rows[x], rows[column], rows[f"{column}_sem"].to_numpy()) for name, rows in by_group(means).items()}


def _mean_bars(means: pd.DataFrame, key: str, column: str) -> str:
    parts = {name: rows.set_index(key) for name, rows in by_group(means).items()}
    values, errors = (
        pd.DataFrame({name: rows[own] for name, rows in parts.items()}) for own in (column, f"{column}_sem")
    )
    return plots.bars(values, _title(column), _title(key), errors)


@dataclass
class GroupFigures:
    group: StoredGroup
    network: str

    @cached_property
    def files(self) -> StoredGroup:
        return self.group.of(self.network)

    @cached_property
    def regions(self) -> pd.DataFrame:
        return everyone(self.files.read("regionsmeans"))

    def blocks(self) -> Blocks:
        for part in (
            self.noise,
            self.maps,
            self.turnover,
            self.switching,
            self.integration,
            self.motifs,
            self.sweep,
            self.states,
        ):
            yield from part()

    def noise(self) -> Blocks:
        nulls = self.files.read("nulls")
        if nulls.empty:
            means = self.files.read("summarymeans")
            if len(means):
                shown = means[["group", "n", *(column for column in HEADLINES if column in means)]]
                yield Table("Mean results", shown, self.files.path("summarymeans"), "This network has no surrogates.")
            return
        nulls = nulls.assign(lower=nulls["p_lower"] <= SMALL_P, higher=nulls["p_upper"] <= SMALL_P)
        table = nulls.groupby("measure", sort=False).agg(
            runs=("observed", "count"),
            observed=("observed", "mean"),
            null_mean=("null_mean", "mean"),
            **{f"runs {side} than noise": (side, "sum") for side in ("lower", "higher")},
        )
        caption = f"Means over runs, and how many have p ≤ 0.05; chance gives one in 20 on each side. {CAUTION}"
        yield Table("Change or noise?", table.reset_index(), self.files.path("nulls"), caption)

    def maps(self) -> Blocks:
        anatomy = self.group.anatomy(self.network)
        if not anatomy:
            return
        if self.files.path(STABILITY_MAP).exists() and not self.group.spec.networks[self.network].nodes.fixed_shape:
            values = read_volume(self.files.path(STABILITY_MAP)).values
            if not np.isnan(values).all():
                caption = "The mean over people, voxel by voxel. Borders move most where it is dark."
                yield self.files.figure(
                    "Stability map", caption, brain.voxel_map(anatomy[0], values, "Stability"), STABILITY_MAP
                )
        for column in _ON_THE_BRAIN:
            if column in self.regions and self.regions[column].nunique() > 1:
                svg = brain.region_map(*anatomy, self.regions.set_index("node")[column], _title(column))
                caption = "Each region's mean over people; bright is high."
                yield self.files.figure(f"{_title(column)} by region", caption, svg, "regionsmeans")

    def turnover(self) -> Blocks:
        extremes = self.files.read("extremes")
        if len(extremes):
            plot = plots.axes("Spatiotemporal consistency", "Turnover")
            plot.scatter(self.regions["spatiotemporal_consistency"], self.regions["turnover"], 10, "#BBBBBB")
            colours = {"steady": plots.colour(0), "changing": plots.colour(5)}
            plot.scatter(extremes["spatiotemporal_consistency"], extremes["turnover"], 18, extremes["end"].map(colours))
            for row in extremes.itertuples():
                plot.annotate(
                    row.node, (row.spatiotemporal_consistency, row.turnover), (3, 2), textcoords="offset points", size=7
                )
            plots.legend(plot, colours)
            caption = "Each dot is a region. The two ends of the first principal component are coloured and numbered."
            yield self.files.figure("Consistency against turnover", caption, plots.svg(plot), "regionsmeans")
        yield self.files.table("The extreme regions", "extremes")
        yield self.files.table("Correlations of regional measures", "correlations", "The p values are not corrected.")

    def switching(self) -> Blocks:
        if template := self.group.record["Networks"][self.network]["ModuleTemplate"]:
            yield Notes("Home modules", [f"From {template}."])
        layers = self.files.read("layersmeans")
        for column in ("flexibility", "community_flexibility"):
            if column not in layers or layers[column].isna().all():
                continue
            for task, rows in list(layers.groupby("task") if "task" in layers else [("", layers)])[:_MOST_PANELS]:
                plot, whole = plots.axes("Layer", _title(column), plots.WIDE), everyone(rows)
                bands = plots.condition_bands(plot, whole["layer"] - 0.5, whole["layer"] + 0.5, whole["condition"])
                plots.legend(plot, plots.draw_curves(plot, _mean_curves(rows, "layer", column)))
                if bands:
                    plots.legend(plot, bands, 0.3, "outside lower center")
                caption = (
                    "The share of switches since the layer before: mean ± SEM over people. Bands are conditions "
                    "that most runs share."
                )
                title = f"{_title(column)} over time" + f", task {task}" * bool(task)
                yield self.files.figure(title, caption, plots.svg(plot), "layersmeans", wide=True)
            for key in ("module", "condition"):
                means = self.files.read(f"{key}smeans")
                if column in means and means[column].notna().any():
                    svg = _mean_bars(means, key, column)
                    yield self.files.figure(
                        f"{_title(column)} by {key}", "Mean ± SEM over people.", svg, f"{key}smeans"
                    )
        yield self.files.table(
            "Module against module", "modulecontrasts", "Paired tests of flexibility, with Holm's correction."
        )

    def integration(self) -> Blocks:
        pairs = everyone(self.files.read("allegiancemeans", ["group", "condition", "node_a", "node_b", "allegiance"]))
        if "allegiance" in pairs:
            order = self.regions["node"].iloc[np.argsort(pd.factorize(self.regions["home_module"])[0], kind="stable")]
            matrix = plots.pair_matrix(pairs[pairs["condition"] == "all"], "allegiance", 1, order)
            svg = plots.heatmap(matrix, "Allegiance", "Regions, by home module", "Regions, by home module")
            caption = (
                "The share of layers in which two regions are in one module. Blocks are modules that hold together."
            )
            yield self.files.figure("Allegiance", caption, svg, "allegiancemeans")
        means = everyone(self.files.read("integrationmeans"))
        if "integration" in means:
            matrix = plots.module_matrix(means[means["condition"] == "all"], "integration")
            caption = "Allegiance between two modules, relative to that within each; the diagonal is 1."
            svg = plots.heatmap(matrix, "Integration", "Home module", "Home module")
            yield self.files.figure("Integration", caption, svg, "integrationmeans")
        contrasts = self.files.read("integrationcontrasts")
        parts = list(contrasts.groupby(["condition_a", "condition_b"])) if len(contrasts) else []
        for (first, second), rows in parts[:_MOST_PANELS]:
            svg = plots.heatmap(
                plots.module_matrix(rows, "estimate"), "Difference", "Home module", "Home module", signed=True
            )
            caption = (
                f"Red is more integrated in {first}. The table has the tests, the row sums and every pair of "
                "conditions."
            )
            yield self.files.figure(f"Integration, {first} − {second}", caption, svg, "integrationcontrasts")

    def motifs(self) -> Blocks:
        totals = everyone(self.files.read("motiftotalsmeans"))
        if totals.empty or not (svg := motifs.gallery(totals)):
            return
        caption = (
            f"{motifs.HOW_TO_READ} Below: means over people of the count, z against rewired networks, and zₛ "
            "against surrogates."
        )
        yield self.files.figure("The commonest motifs", caption, svg, "motiftotalsmeans", wide=True)
        series = self.files.read("motifsmeans")
        task = series["task"].iloc[0] if "task" in series else None
        series = series[series["task"] == task] if task else series
        for (n_nodes, n_layers), top in motifs.commonest(totals, _MOST_PANELS).items():
            places = series.loc[series["n_layers"] == n_layers, ["group", "layerset"]].drop_duplicates()
            places = places.sort_values("layerset")
            if places.empty:
                continue
            figure = plots.canvas((10, 3))
            drawings, panels = figure.subplots(2, len(top), squeeze=False, height_ratios=(1, 3))
            for drawing, panel, name in zip(drawings, panels, top["motif"], strict=True):
                motifs.draw_motif(drawing, name)
                drawing.set(xlim=(-0.8, 1.8), ylim=(-1, 0))
                drawing.set_axis_off()
                # A class that nobody has in a layerset has no row there, and counts 0.
                rows = places.merge(series[series["motif"] == name], how="left").fillna({"count": 0, "count_sem": 0})
                colours = plots.draw_curves(panel, dict(sorted(_mean_curves(rows, "layerset", "count").items())))
                panel.set_xlabel("First layer")
            panels[0].set_ylabel("Count")
            plots.legend(panels[0], colours)
            caption = (
                "The commonest classes in each stretch of layers: mean ± SEM over people."
                + f" Task {task}." * bool(task)
            )
            title = f"Motifs of {n_nodes} nodes and {n_layers} layers over time"
            yield self.files.figure(title, caption, plots.svg(figure), "motifsmeans", wide=True)

    def sweep(self) -> Blocks:
        keys = list(self.group.spec.networks[self.network].sweep)
        means = everyone(self.files.read("sweepmeans"))
        if len(means) and means["size_term"].notna().any():
            caption = (
                "Means over people. Red settings are on the front of at least half of them; labels give "
                f"{', '.join(keys)}."
            )
            yield self.files.figure(
                "Pareto front", caption, plots.pareto(means, keys, means["pareto"].to_numpy() >= 0.5), "sweepmeans"
            )
        yield self.files.table("People with each setting on their front", "pareto")

    def states(self) -> Blocks:
        centres = self.files.read("statecentres")
        if centres.empty:
            return
        parts, most = list(centres.groupby("state"))[:8], centres["mean"].abs().max()
        figure = plots.canvas((10, min(3.2, 0.8 + 9 / len(parts))), of_squares=True)
        panels = figure.subplots(1, len(parts), sharey=True)
        for panel, (state, rows) in zip(panels, parts, strict=True):
            image = panel.imshow(plots.pair_matrix(rows, "mean", np.nan), "RdBu_r", vmin=-most, vmax=most)
            panel.set(title=f"State {state}", xlabel="Region")
        panels[0].set_ylabel("Region")
        figure.colorbar(image, ax=panels, label="Mean weight", shrink=0.8)
        caption = (
            "The centres of k-means on all layers, the commonest first. k-means finds states in stationary noise too."
        )
        yield self.files.figure("States", caption, plots.svg(figure), "statecentres", wide=True)
        for column, caption in (("occupancy", "The share of layers in each state"), ("dwell_time", "Layers per visit")):
            svg = _mean_bars(self.files.read("statesmeans"), "state", column)
            yield self.files.figure(_title(column), f"{caption}: mean ± SEM over people.", svg, "statesmeans")
        steps = everyone(self.files.read("transitionsmeans")).pivot(
            index="from_state", columns="to_state", values="probability"
        )
        svg = plots.heatmap(steps, "Probability", "To state", "From state")
        yield self.files.figure(
            "Transitions", "Where the next layer is; the diagonal is staying.", svg, "transitionsmeans"
        )
