"""Consistency on volumes that the nodes were not fitted to."""

from collections.abc import Sequence

import numpy as np

from bids_app.base.arrays import Array, mean, ratio
from bids_app.base.seeds import Seed
from bids_app.measures.result import Context
from bids_app.network.build import build
from bids_app.network.halves import autocorrelation, split
from bids_app.network.model import Layer, Network
from bids_app.network.series import consistency_from_sums, node_sums, unit_window, varying_rows
from bids_app.signal.windows import Window
from bids_app.spec.network import Edges


def held_out_consistency(network: Network, context: Context) -> tuple[float, list[str]]:
    """The mean over windows and both directions of the size-weighted consistency, and any warning."""
    windows = [layer.window.volumes for layer in network.layers if not layer.window.is_gap]
    halves = split(windows, autocorrelation(context.series, windows))
    if not halves:
        return np.nan, [
            "held_out_consistency is n/a: the windows are too short, for data this smooth in time, to be split into "
            "independent halves. Use longer windows."
        ]
    scores, warnings = [], []
    for side in (0, 1):
        fitted = [Window(int(own[0]), len(own), own) for own in halves[side] if len(own)]
        half = _refit(network, fitted, context, context.seed / "held out" / side)
        news = (text for text in half.notes.warnings if text not in network.notes.warnings)
        warnings += [f"For held_out_consistency alone, which fits half of each window: {text}" for text in news]
        others = (own for own in halves[1 - side] if len(own))
        scores += [_score(layer, context.series, own) for layer, own in zip(half.layers, others, strict=True)]
    if short := sum(not len(own) for own in halves[0]):
        warnings.append(
            f"held_out_consistency leaves out {short} of {len(windows)} windows, which are too short to be split."
        )
    return mean(scores), list(dict.fromkeys(warnings))


def _refit(network: Network, windows: Sequence[Window], context: Context, seed: Seed) -> Network:
    match = network.match and _refit(network.match, windows, context, seed / "match")
    settings = network.settings.model_copy(update={"edges": Edges()})  # only the labels are needed
    return build(context.series, network.space, windows, settings, seed, match, context.threads)


def _score(layer: Layer, series: Array, volumes: Array) -> float:
    members = layer.members * varying_rows(series, volumes)
    sizes = np.bincount(members, minlength=len(layer.nodes) + 1)[1:]
    consistency = consistency_from_sums(node_sums(unit_window(series, volumes), members, len(sizes)), sizes)
    paired = sizes > 1  # a lone voxel would count as 1 whatever the data
    return ratio(consistency[paired] @ sizes[paired], sizes[paired].sum())
