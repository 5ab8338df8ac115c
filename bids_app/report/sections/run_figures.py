"""The figures of one network of one run. Each function yields nothing if its measure did not run."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap

from bids_app.base.arrays import Array
from bids_app.formats.images import read_volume
from bids_app.report.figures import brain, motifs, plots
from bids_app.report.figures.flow import flow_diagram
from bids_app.report.figures.viewer import make_viewer, track_colours
from bids_app.report.page import Block, Figure, Notes, Table
from bids_app.store.results import STABILITY_MAP, StoredResult
from bids_app.store.storage import open_hdf5

_METHODS = {"flexibility": "template modules", "community_flexibility": "communities"}


@dataclass
class RunFigures:
    result: StoredResult
    layer_bytes: float  # what the viewer may take for each layer

    @cached_property
    def nodes(self) -> pd.DataFrame:
        return self.result.table("nodes")

    @cached_property
    def layers(self) -> pd.DataFrame:
        return self.result.table("layers")

    @cached_property
    def quality(self) -> dict[str, Array]:
        return self.result.quality()

    @cached_property
    def montage(self) -> brain.Montage | None:
        return brain.montage_of(self.quality)

    def figure(self, title: str, caption: str, svg: str, table: str, wide: bool = False) -> Figure:
        return Figure(title, caption, svg, self.result.path(table if "." in table else f"{table}.tsv"), wide)

    def blocks(self) -> Iterator[Block]:
        if self.nodes.empty:
            yield Notes("No nodes", ["No layer has a node, so there is nothing to draw."], "warning")
            return
        for part in (
            self.shape,
            self.consistency,
            self.stability,
            self.turnover,
            self.switching,
            self.motifs,
            self.checks,
        ):
            yield from part()

    def shape(self) -> Iterator[Block]:
        settings, links = self.result.settings, self.result.table("interlayer")
        is_fixed = settings.nodes.fixed_shape
        colours = self.nodes["node"].to_numpy() if is_fixed else track_colours(self.nodes, links)
        yield make_viewer(self.result, self.nodes, colours, self.montage, self.quality, self.layer_bytes)
        if not is_fixed and (svg := flow_diagram(self.nodes, links, colours, settings.edges.interlayer == "jaccard")):
            caption = (
                "The nodes around the first layer's largest, then those that take most of their voxels, in the "
                "viewer's colours. A ribbon is as wide as the voxels that two nodes share: forks are splits, and "
                "joins merges."
            )
            yield self.figure("Nodes splitting and merging", caption, svg, "interlayer", wide=True)

    def consistency(self) -> Iterator[Block]:
        if "consistency" not in self.nodes:
            return
        counts = dict(list(self.result.table("histograms").groupby("quantity")))
        curves = {side: plots.density(counts[f"{side}_r"]) for side in ("within", "between") if f"{side}_r" in counts}
        caption = (
            "Pairs of voxels within a node and between nodes. The further apart the curves, the better the nodes fit."
        )
        yield self.figure("Voxel correlations", caption, plots.lines(curves, "Pearson r", "Density"), "histograms")
        means = self.nodes.groupby("layer")[["consistency", "next_consistency"]].mean().reindex(self.layers["layer"])
        curves = {"own window": (means.index, means["consistency"], None)}
        if not self.result.settings.nodes.fixed_shape:
            curves["next window"] = (means.index, means["next_consistency"], None)
        caption = "The mean over nodes. Nodes that are fitted to a window do worse in the next, even on noise."
        yield self.figure("Consistency over time", caption, plots.lines(curves, "Layer", "Consistency"), "nodes")
        if self.result.has("voxelmat.h5"):
            with open_hdf5(self.result.path("voxelmat.h5")) as file:
                for region in list(file)[:3]:
                    caption = "Voxel × voxel r in one order. Blocks that come and go are clusters inside the region."
                    svg = _voxel_matrices(file[region]["r"])
                    yield self.figure(f"Inside region {region}", caption, svg, "voxelmat.h5", wide=True)

    def stability(self) -> Iterator[Block]:
        is_telling = "stability" in self.nodes and self.nodes["stability"].nunique() > 1
        if not (is_telling and self.montage and self.result.has(STABILITY_MAP)):
            return
        svg = brain.voxel_map(self.montage, read_volume(self.result.path(STABILITY_MAP)).values, "Stability")
        caption = "The mean stability of the nodes that held each voxel. Borders move most where it is dark."
        yield self.figure("Stability map", caption, svg, STABILITY_MAP)
        rows = self.result.table("relations").query("relation == 'jaccard_by_lag'")
        if len(rows) > 1:
            svg = plots.lines({"": plots.relation(rows)}, "Layers later", "Best Jaccard index")
            caption = "Mean ± SD over nodes. A falling curve is drift; a flat one is scatter around a fixed shape."
            yield self.figure("Trajectories", caption, svg, "trajectories")

    def turnover(self) -> Iterator[Block]:
        if "turnover" in self.layers and self.layers["turnover"].notna().any():
            svg = plots.lines({"": (self.layers["layer"], self.layers["turnover"], None)}, "Layer", "Turnover")
            caption = (
                "How much the regions' strongest links differ from the layer before. Check peaks against head motion."
            )
            yield self.figure("Turnover over time", caption, svg, "layers")

    def switching(self) -> Iterator[Block]:
        columns = [column for column in _METHODS if column in self.layers]
        if template := self.result.record.get("ModuleTemplate"):
            yield Notes("Home modules", [f"From {template}."])
        for column in columns:
            caption = (
                "Top: each node's module in each layer; a change of colour along a row is a switch. "
                "Bottom: the share that switched since the layer before. Bands are task conditions."
            )
            yield self.figure(
                f"Switching between {_METHODS[column]}", caption, self._raster(column), "nodes", wide=True
            )
        if "flexibility" in columns and self.layers["flexibility"].notna().any():
            table = self.result.table("modules").set_index("module")[columns].rename(columns=_METHODS)
            caption = "How often the regions of each home module switch."
            yield self.figure(
                "Flexibility by module", caption, plots.bars(table, "Flexibility", "Home module"), "modules"
            )
            matrix = plots.module_matrix(self.result.table("integration").query("condition == 'all'"), "integration")
            caption = "How often regions of two modules are together, relative to within each; the diagonal is 1."
            svg = plots.heatmap(matrix, "Integration", "Home module", "Home module")
            yield self.figure("Integration", caption, svg, "integration")
        if columns and self.result.has("conditions.tsv"):
            yield Table("Flexibility by condition", self.result.table("conditions"), self.result.path("conditions.tsv"))

    def _raster(self, column: str) -> str:
        nodes, layers = self.nodes, self.layers
        figure = plots.canvas((10, 4.2))
        raster, course = figure.subplots(2, sharex=True, height_ratios=(3, 1.2))
        if column == "flexibility":
            names = self.result.table("modules")["module"]
            codes = pd.Categorical(nodes["module"], names).codes
            plots.legend(raster, {name: plots.colour(index) for index, name in enumerate(names)})
        else:
            codes = nodes["community"].to_numpy() - 1
        table = nodes.assign(code=codes % len(plots.PALETTE)).pivot(index="node", columns="layer", values="code")
        if "home_module" in nodes:
            table = table.iloc[np.argsort(pd.factorize(nodes.groupby("node")["home_module"].first())[0], kind="stable")]
        values = table.reindex(columns=layers["layer"]).to_numpy(float)[
            :: -(-len(table) // 400), :: -(-len(layers) // 1000)
        ]
        scale = {"cmap": ListedColormap(plots.PALETTE), "vmin": -0.5, "vmax": len(plots.PALETTE) - 0.5}
        raster.imshow(values, aspect="auto", extent=(-0.5, len(layers) - 0.5, len(table), 0), **scale)
        raster.set_ylabel("Nodes, by home module" if "home_module" in nodes else "Nodes")
        bands = plots.condition_bands(course, layers["layer"] - 0.5, layers["layer"] + 0.5, layers["condition"])
        plots.draw_curves(course, {"": (layers["layer"], layers[column], None)})
        course.set(xlabel="Layer", ylabel="Flexibility", xlim=(-0.5, len(layers) - 0.5))
        if bands:
            plots.legend(course, bands, 0.3, "outside lower center")
        return plots.svg(figure)

    def motifs(self) -> Iterator[Block]:
        if self.result.has("motiftotals.tsv") and (svg := motifs.gallery(self.result.table("motiftotals"))):
            caption = (
                f"{motifs.HOW_TO_READ} Below: the count, z against rewired networks, and zₛ against surrogates, "
                "where made."
            )
            yield self.figure("The commonest motifs", caption, svg, "motiftotals", wide=True)

    def checks(self) -> Iterator[Block]:
        if self.result.has("sweep.tsv"):
            table, keys = self.result.table("sweep"), list(self.result.settings.sweep)
            if table["pareto"].any():
                caption = f"Each point is a setting. None beats a red one in both; labels give {', '.join(keys)}."
                yield self.figure(
                    "Pareto front", caption, plots.pareto(table, keys, table["pareto"].to_numpy()), "sweep"
                )
            yield Table("Sweep", table, self.result.path("sweep.tsv"))
        if self.result.has("nulls.tsv"):
            yield Table(
                "Every measure beside its surrogates", self.result.table("nulls"), self.result.path("nulls.tsv")
            )


def _voxel_matrices(matrices: Array) -> str:
    shown = np.unique(np.linspace(0, len(matrices) - 1, 6).round().astype(int))
    figure, step = plots.canvas((10, 2.1), of_squares=True), -(-matrices.shape[1] // 100)
    panels = figure.subplots(1, len(shown), squeeze=False, sharey=True)[0]
    for panel, layer in zip(panels, shown, strict=True):
        image = panel.imshow(matrices[layer][::step, ::step], "RdBu_r", vmin=-1, vmax=1)
        panel.set(title=f"Layer {layer}", xlabel="Voxel", xticks=[], yticks=[])
    panels[0].set_ylabel("Voxel")
    figure.colorbar(image, ax=panels, label="r", shrink=0.8)
    return plots.svg(figure)
