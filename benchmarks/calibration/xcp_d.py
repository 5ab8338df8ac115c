"""The test against noise on region series that XCP-D denoised, from its files and through the command."""

import json

import numpy as np
import pandas as pd
from nilearn import signal
from scipy.interpolate import CubicSpline

from benchmarks.calibration.noise import BAND, WINDOW, print_rates, simulate
from benchmarks.common import command, write_spec

_FILTER = {"High-pass cutoff (Hz)": BAND[0], "Low-pass cutoff (Hz)": BAND[1], "Filter order": 2}


def _denoised(series, design, kept):
    """XCP-D's steps: interpolate, detrend and filter both, then regress on the kept volumes."""

    def prepared(values):
        known = np.flatnonzero(kept)
        values = CubicSpline(known, values[kept])(np.clip(np.arange(len(kept)), known[0], known[-1]))
        values = signal.standardize_signal(values, detrend=True, standardize=None)
        padding = {"padtype": "constant", "padlen": len(kept) - 1}
        return signal.butterworth(values, 0.5, low_pass=BAND[1], high_pass=BAND[0], order=2, **padding)[kept]

    series, design = prepared(series), prepared(design)
    return series - design @ np.linalg.lstsq(design, series, rcond=None)[0]


def _write_study(root, seeds, has_record):
    for seed in seeds:
        data, atlas, confounds = simulate(seed, 2)
        kept = confounds.pop("framewise_displacement").to_numpy() < 0.5
        means = np.column_stack([data[atlas == label].mean(axis=0) for label in np.unique(atlas)])
        tables = {
            "space-fsLR_seg-A_stat-mean_timeseries": pd.DataFrame(_denoised(means, confounds.to_numpy(), kept)),
            "outliers": pd.DataFrame({"framewise_displacement": (~kept).astype(int)}),
        } | ({"design": confounds} if has_record else {})
        (func := root / f"sub-{seed}" / "func").mkdir(parents=True)
        for name, table in tables.items():
            table = table.add_prefix("region") if "timeseries" in name else table
            table.to_csv(func / f"sub-{seed}_task-rest_{name}.tsv", sep="\t", index=False)
        sidecar = {"RepetitionTime": 2, "NuisanceParameters": "36P", "SoftwareFilters": {"Bandpass filter": _FILTER}}
        (func / f"sub-{seed}_task-rest_space-fsLR_den-91k_desc-denoised_bold.json").write_text(json.dumps(sidecar))
    description = {"Name": "still", "BIDSVersion": "1.9.0", "DatasetType": "derivative"}
    (root / "dataset_description.json").write_text(json.dumps(description | {"GeneratedBy": [{"Name": "XCP-D"}]}))
    return root


def noise_xcp_d(folder):
    """200 still runs after XCP-D's filter, 26 regressors and censoring, with its record and without"""
    network = {"windows": {"length": f"{WINDOW}s"}, "nodes": "atlas", "measures": {"turnover": {}}, "surrogates": {}}
    for what, has_record in (("record", True), ("no-record", False)):
        data = _write_study(folder / what, range(60_000, 60_200), has_record)
        command(data, data / "out", "participant", "--no-reports", "--spec", write_spec(folder, static=network))
        runs = [pd.read_csv(path, sep="\t", index_col="measure") for path in data.glob("out/sub-*/func/*_nulls.tsv")]
        print_rates(f"{what}, matched", runs, (0.25, 0.09) if has_record else None)
