"""The figures of connectivity states."""

import numpy as np

from bids_app.report.figures import plots
from bids_app.report.figures.means import mean_bars, title_of
from bids_app.report.page import Blocks
from bids_app.report.stored_group import GroupNetwork, everyone


def state_blocks(own: GroupNetwork) -> Blocks:
    centres = own.files.read("statecentres")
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
    caption = "The centres of k-means on all layers, the commonest first. k-means finds states in stationary noise too."
    yield own.files.figure("States", caption, plots.svg(figure), "statecentres", wide=True)
    for column, caption in (("occupancy", "The share of layers in each state"), ("dwell_time", "Layers per visit")):
        svg = mean_bars(own.files.read("statesmeans"), "state", column)
        yield own.files.figure(title_of(column), f"{caption}: mean ± SEM over people.", svg, "statesmeans")
    steps = everyone(own.files.read("transitionsmeans")).pivot(
        index="from_state", columns="to_state", values="probability"
    )
    svg = plots.heatmap(steps, "Probability", "To state", "From state")
    yield own.files.figure("Transitions", "Where the next layer is; the diagonal is staying.", svg, "transitionsmeans")
