"""Columns that only the group level writes."""

from bids_app.base.schema import Column

COLUMNS = {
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
