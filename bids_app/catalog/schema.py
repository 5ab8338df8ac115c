"""Every output table and column, with the text of its sidecar and of the manual."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Column:
    description: str
    kind: Literal["number", "count", "id", "text"] = "number"
    units: str | None = None

    @property
    def is_label(self) -> bool:
        """Whether values name things, so that a mean of them would say nothing."""
        return self.kind in ("id", "text")


@dataclass(frozen=True)
class Table:
    description: str
    keys: tuple[str, ...]
    values: tuple[str, ...]
    # Whether a key means the same in every person: always, with nodes tied to an atlas, or never.
    comparable: Literal["always", "atlas", "never"] = "always"
    level: Literal["run", "group"] = "run"


def _table(description: str, keys: str, values: str, **options: object) -> Table:
    return Table(description, tuple(keys.split()), tuple(values.split()), **options)  # type: ignore[arg-type]


_SUMMARY = (
    "mean_consistency weighted_consistency within_r between_r excess_area next_consistency_change stability "
    "turnover flexibility weighted_flexibility community_flexibility modularity n_communities n_graphlets"
)
_SWITCHES = "flexibility community_flexibility"

TABLES = {
    "layers": _table(
        "One row for each window.",
        "layer",
        "first_volume n_volumes n_censored onset duration condition n_nodes n_dropped coverage mean_fd "
        f"mean_consistency weighted_consistency stability turnover {_SWITCHES} weighted_flexibility n_communities",
    ),
    "nodes": _table(
        "One row for each node of each layer.",
        "layer node",
        "size x y z mean_edge consistency next_consistency stability module home_module community",
        comparable="atlas",
    ),
    "interlayer": _table("Edges from each layer to the next.", "layer source target", "weight", comparable="never"),
    "regions": _table(
        "One row for each atlas region or tile, where nodes are tied to them.",
        "node",
        "name size coverage x y z mean_consistency static_consistency spatiotemporal_consistency "
        f"inverse_sd_consistency stability turnover degree home_module {_SWITCHES} scaled_switches "
        "weighted_flexibility promiscuity recruitment community_scaled_switches community_promiscuity "
        "community_recruitment",
        comparable="atlas",
    ),
    "trajectories": _table(
        "Each node's best overlap in every later layer.", "layer node lag", "jaccard", comparable="never"
    ),
    "histograms": _table(
        "Distributions over all layers, in bins that are the same for every run.",
        "quantity subset bin",
        "bin_low bin_high count",
    ),
    "relations": _table(
        "One quantity in bins of another, over all layers.", "relation subset bin", "bin_low bin_high n mean sd"
    ),
    "modules": _table("One row for each home module.", "module", f"n_regions {_SWITCHES}"),
    "conditions": _table("One row for each task condition.", "condition", f"n_layers n_transitions {_SWITCHES}"),
    "integration": _table(
        "Pairs of home modules; the condition `all` is every layer.",
        "condition module_a module_b",
        "allegiance integration community_allegiance community_integration",
    ),
    "allegiance": _table(
        "Pairs of regions, each once; the condition `all` is every layer.",
        "condition node_a node_b",
        "allegiance community_allegiance",
        comparable="atlas",
    ),
    "motifs": _table(
        "Graphlets of each class in each set of consecutive layers. A missing row is 0.",
        "n_nodes n_layers isomorphism layerset motif",
        "count",
    ),
    "motiftotals": _table(
        "Graphlets of each class over the run. A missing row is 0.",
        "n_nodes n_layers isomorphism motif",
        "count multiplex null_mean null_sd z surrogate_mean surrogate_sd surrogate_z surrogate_p_lower "
        "surrogate_p_upper",
    ),
    "summary": _table("One row for the run.", "", _SUMMARY),
    "nulls": _table(
        "Each column of the summary beside its surrogates.",
        "measure",
        "observed null_mean null_sd null_min null_max z p_lower p_upper n",
    ),
    "sweep": _table("One row for each combination; the swept keys come first.", "", f"size_term pareto {_SUMMARY}"),
    "states": _table("Each run's time in each state.", "state", "occupancy dwell_time", level="group"),
    "transitions": _table(
        "Each run's steps between states.", "from_state to_state", "count probability", level="group"
    ),
}

COLUMNS = {
    "layer": Column("The layer's number, from 0.", "id"),
    "first_volume": Column("The window's first volume on the run's original time axis, from 0.", "count"),
    "n_volumes": Column("Retained volumes in the window.", "count"),
    "n_censored": Column("Volumes of the window that are left out.", "count"),
    "onset": Column("The window's start.", units="s"),
    "duration": Column("The window's length, censored volumes included.", units="s"),
    "condition": Column("The trial type that covers at least 80% of a window.", "text"),
    "n_nodes": Column("Nodes in the layer (0 in a gap), or in the graphlet.", "count"),
    "n_dropped": Column("Nodes dropped for being under min_size.", "count"),
    "coverage": Column("Of a layer: the share of analysed voxels in nodes. Of a region: its share that is usable."),
    "mean_fd": Column("Mean framewise displacement.", units="mm"),
    "node": Column("The node's label; a node tied to a region has the region's index.", "id"),
    "name": Column("The region's name.", "text"),
    "size": Column("The number of voxels.", "count"),
    "x": Column("The centroid, left to right.", units="mm"),
    "y": Column("The centroid, back to front.", units="mm"),
    "z": Column("Of a node or region: its centroid, bottom to top, in mm. Otherwise (value − null_mean) / null_sd."),
    "mean_edge": Column("The mean weight of the node's edges inside its layer."),
    "source": Column("The node in this layer.", "id"),
    "target": Column("The node in the next layer.", "id"),
    "weight": Column("The Jaccard index or overlap of the two nodes."),
    "consistency": Column("The mean Pearson r over pairs of the node's voxels."),
    "next_consistency": Column("The consistency of the same voxels in the next window."),
    "mean_consistency": Column("The mean consistency of nodes."),
    "weighted_consistency": Column("Consistency weighted by node size; of a run, its mean over layers."),
    "within_r": Column("The mean r of voxel pairs within a node."),
    "between_r": Column("The mean r of voxel pairs in different nodes."),
    "excess_area": Column("The area by which the density of within-node r exceeds that of between-node r."),
    "next_consistency_change": Column("The mean of (next − own) consistency over the mean of own."),
    "static_consistency": Column("Consistency over the whole run."),
    "spatiotemporal_consistency": Column("1 / the mean relative change of consistency between any two layers."),
    "inverse_sd_consistency": Column("1 / the standard deviation of consistency over layers."),
    "stability": Column("A node's highest Jaccard index with a node of the next layer, or the mean of that."),
    "lag": Column("How many layers later.", "id"),
    "jaccard": Column("The highest Jaccard index with a node of the later layer."),
    "turnover": Column("1 − the mean Jaccard index of a region's strongest links in consecutive layers."),
    "degree": Column("The region's degree in the thresholded whole-run network.", "count"),
    "quantity": Column("What is counted.", "text"),
    "relation": Column("What is averaged, and in bins of what: Y_by_X.", "text"),
    "subset": Column("The subset of regions, or all.", "text"),
    "bin": Column("The bin's number.", "id"),
    "bin_low": Column("The bin's lower edge."),
    "bin_high": Column("The bin's upper edge."),
    "count": Column("How many; an unbiased estimate where sampled."),
    "n": Column("The number of values: nodes, edges, surrogates or people.", "count"),
    "mean": Column("The mean."),
    "sd": Column("The standard deviation."),
    "module": Column("A template module; of a node, the one that it joins in this layer.", "text"),
    "home_module": Column("The template module that the node or region belongs to.", "text"),
    "n_regions": Column("Regions whose home is the module.", "count"),
    "n_layers": Column("Layers in the condition, or in the graphlet.", "count"),
    "n_transitions": Column("Steps between two layers that are both in the condition.", "count"),
    "flexibility": Column("The share of module switches; of a layer, against the layer before."),
    "scaled_switches": Column("Switches, over those of the region with the most."),
    "weighted_flexibility": Column("Half the L1 distance between consecutive normalised module strengths."),
    "promiscuity": Column("The share of modules joined at least once."),
    "recruitment": Column("The mean allegiance to the other regions of the home module."),
    "module_a": Column("A home module.", "text"),
    "module_b": Column("A home module.", "text"),
    "node_a": Column("A region.", "id"),
    "node_b": Column("A region with a higher index.", "id"),
    "allegiance": Column("The share of layers in which two regions are together; of modules, its mean."),
    "integration": Column("Allegiance between two modules over the geometric mean of that within each."),
    "community": Column("The node's multislice community, from 1.", "id"),
    "n_communities": Column("Communities in a layer; of a run, the mean over layers."),
    "modularity": Column("The multislice modularity Q of the consensus partition."),
    "isomorphism": Column("node, or node-layer (a pattern equals its time reversal).", "text"),
    "layerset": Column("The first of the consecutive layers.", "id"),
    "motif": Column("The class, as its edges: letters are nodes and digits layers.", "text"),
    "multiplex": Column("Whether every edge between layers joins a node to itself.", "text"),
    "n_graphlets": Column("Graphlets of all sizes and classes."),
    "measure": Column("A column of the summary.", "text"),
    "observed": Column("The run's own value."),
    "null_mean": Column("The mean over surrogates; for motifs, over rewired networks."),
    "null_sd": Column("The standard deviation over surrogates; for motifs, over rewired networks."),
    "null_min": Column("The lowest value of a surrogate."),
    "null_max": Column("The highest value of a surrogate."),
    "p_lower": Column("(1 + surrogates at most as high) / (n + 1)."),
    "p_upper": Column("(1 + surrogates at least as high) / (n + 1)."),
    "surrogate_mean": Column("The mean over the run's surrogates."),
    "surrogate_sd": Column("The standard deviation over the run's surrogates."),
    "surrogate_z": Column("(count − surrogate_mean) / surrogate_sd."),
    "surrogate_p_lower": Column("(1 + surrogates at most as high) / (n + 1)."),
    "surrogate_p_upper": Column("(1 + surrogates at least as high) / (n + 1)."),
    "size_term": Column("Σ size² / (Σ size)², averaged over layers: low where sizes are even."),
    "pareto": Column("Whether no combination has both higher consistency and a lower size term."),
    "state": Column("A connectivity state, from 1, the commonest first.", "id"),
    "occupancy": Column("The share of layers in the state."),
    "dwell_time": Column("The mean length of a visit, in layers."),
    "from_state": Column("The state of a layer.", "id"),
    "to_state": Column("The state of the next layer.", "id"),
    "probability": Column("The share of steps from from_state that go to to_state."),
}
COLUMNS |= {
    f"community_{name}": Column(f"As {name}, with multislice communities in place of template modules.")
    for name in ("flexibility", "scaled_switches", "promiscuity", "recruitment", "allegiance", "integration")
}

# Columns that only the group level writes.
COLUMNS |= {
    "participant_id": Column("The participant.", "text"),
    "group": Column("The participant's level of the grouping or tested column; all is everyone.", "text"),
    "run_name": Column("The run's entities.", "text"),
    "included": Column("Whether it counts at the group level.", "text"),
    "reason": Column("Why it is left out.", "text"),
    "retained_volumes": Column("Volumes left after dummy scans and censoring."),
    "network": Column("The network's name in the spec.", "text"),
    "variable": Column("The column that is summarised.", "text"),
    "variable_a": Column("A regional measure.", "text"),
    "variable_b": Column("Another regional measure, or mean_fd.", "text"),
    "across": Column("regions (of means over people) or people (of means over regions).", "text"),
    "condition_a": Column("A condition.", "text"),
    "condition_b": Column("The condition that is subtracted.", "text"),
    "value": Column("The value; in a test, the one that the person contributes."),
    "sem": Column("The standard error of the mean over people."),
    "r": Column("Pearson's correlation."),
    "score": Column("The position on the first principal component."),
    "end": Column("steady (high spatiotemporal consistency) or changing.", "text"),
    "row_sum": Column("The sum of module_a's differences with every module."),
    "n_people": Column("People with the setting on their Pareto front.", "count"),
    "estimate": Column("The first level minus the second, the slope, or the mean minus the tested value."),
    "ci_low": Column("The lower end of the estimate's uncorrected confidence interval."),
    "ci_high": Column("The upper end of the estimate's uncorrected confidence interval."),
    "effect_size": Column("Hedges' g (compare), the partial r (associate) or Cohen's d (paired, against)."),
    "statistic": Column("The t statistic."),
    "df": Column("Its degrees of freedom."),
    "p": Column("The two-sided p value."),
    "p_corrected": Column("The p value, corrected across the keys."),
    "key": Column("The row of the test's stats table, from 0.", "id"),
    "max_size": Column("The size of a layer's largest node."),
    "median_consistency": Column("The median consistency of nodes, to four decimals."),
    "share_above_half": Column("The share of nodes whose consistency is above 0.5."),
    "next_change": Column("The mean of next − own consistency."),
}
COLUMNS |= {
    f"{name}_sd": Column(f"The standard deviation of {name}.")
    for name in ("n_nodes", "n_dropped", "size", "max_size", "consistency", "next_change")
}
