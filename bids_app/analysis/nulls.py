"""A run's results beside those of its surrogates."""

import numpy as np
import pandas as pd

from bids_app.base.arrays import Array, mean, ratio, sd
from bids_app.catalog.measures import MEASURES
from bids_app.catalog.schema import TABLES

# Besides the summary: tables whose column is tested for each key. A key that a table lacks counts as 0.
TESTED = {measure.counted: "count" for measure in MEASURES.values() if measure.counted}


def compare(observed: Array, surrogates: Array) -> dict[str, Array]:
    """Statistics of each column of surrogates × measures. A surrogate with no value does not count."""
    n = np.sum(~np.isnan(surrogates), axis=0)
    tie = 1e-10 * np.abs(observed)  # what no surrogate can change still differs by rounding
    centre, spread = mean(surrogates, 0), sd(surrogates)
    spread = np.where(spread <= tie, 0, spread)
    usable = np.where(np.isnan(observed) | (n == 0), np.nan, 1)
    return {
        "null_mean": centre,
        "null_sd": spread,
        "null_min": np.fmin.reduce(surrogates, axis=0),
        "null_max": np.fmax.reduce(surrogates, axis=0),
        "z": ratio(observed - centre, spread),
        "p_lower": usable * (1 + np.sum(surrogates <= observed + tie, axis=0)) / (n + 1),
        "p_upper": usable * (1 + np.sum(surrogates >= observed - tie, axis=0)) / (n + 1),
        "n": n,
    }


def summary_nulls(summary: pd.DataFrame, surrogates: list[dict[str, float]]) -> pd.DataFrame:
    observed = summary.iloc[0].to_numpy(float)
    values = np.array([[surrogate[column] for column in summary] for surrogate in surrogates])
    return pd.DataFrame({"measure": list(summary), "observed": observed, **compare(observed, values)})


def with_surrogate_columns(name: str, table: pd.DataFrame, surrogates: list[pd.DataFrame]) -> pd.DataFrame:
    """The table with `surrogate_*` columns, and with the rows that only surrogates have."""
    keys, column = list(TABLES[name].keys), TESTED[name]
    absent = pd.concat([other.assign(**{column: 0}) for other in surrogates])
    table = pd.concat([table, absent]).drop_duplicates(keys).sort_values(keys, ignore_index=True)
    index = pd.MultiIndex.from_frame(table[keys])
    values = np.array([other.set_index(keys)[column].reindex(index, fill_value=0) for other in surrogates], float)
    found = compare(table[column].to_numpy(float), values)
    wanted = ("null_mean", "null_sd", "z", "p_lower", "p_upper")
    return table.assign(**{f"surrogate_{key.removeprefix('null_')}": found[key] for key in wanted})
