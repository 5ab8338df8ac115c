import numpy as np
import pandas as pd
import pytest
from scipy import signal

from bids_app import build_network
from bids_app.base.errors import DataError
from tests.support import MOTION, bold, confounds, regional

EVERYTHING = {"confounds": ["motion6"], "detrend": "linear", "band": [0.01, 0.1], "censor": {"fd": 0.5}}


def cleaned(series, denoise, table=None, first=0):
    windows = {"bounds": [[first, len(series)]]}
    return build_network(series, tr=2, confounds=table, denoise=denoise, windows=windows, nodes="atlas").timeseries(0)


def band(values, edges=(0.01, 0.1), kind="bandpass"):
    return signal.sosfiltfilt(signal.butter(5, edges, kind, fs=0.5, output="sos"), values, axis=0)


def residuals(values, regressors):
    design = np.column_stack([np.ones(len(values)), regressors])
    return values - design @ np.linalg.lstsq(design, values)[0]


@pytest.mark.parametrize("regions", [12, 300], ids=["row by row", "as one matrix"])
@pytest.mark.parametrize(
    ("denoise", "reference"),
    [
        ({"detrend": "linear"}, lambda x: signal.detrend(x, axis=0)),
        ({"detrend": {"method": "savgol", "frame": "82s"}}, lambda x: x - signal.savgol_filter(x, 41, 3, axis=0)),
        ({"band": [0.01, 0.1]}, band),
        ({"band": [0.02, None]}, lambda x: band(x, 0.02, "highpass")),
        ({"band": [None, 0.1]}, lambda x: band(x, 0.1, "lowpass")),
    ],
)
def test_temporal_steps_equal_scipys(regions, denoise, reference):
    series = regional(volumes=120, regions=regions) + np.arange(120)[:, None] * 0.1
    expected = reference(series)
    assert cleaned(series, denoise).to_numpy() == pytest.approx(expected - expected.mean(axis=0), abs=1e-8)


def test_all_steps_in_their_order():
    series, table = regional(volumes=120), confounds(volumes=120)
    table.loc[[30, 31, 32, 77, 119], "framewise_displacement"] = 2
    kept = np.setdiff1d(np.arange(4, 119), [30, 31, 32, 77])

    def prepared(values):
        filled = np.column_stack([np.interp(np.arange(4, 119), kept, column[kept]) for column in values.T])
        return band(signal.detrend(filled, axis=0))[kept - 4]

    found = cleaned(series, EVERYTHING | {"dummy_scans": 4}, table, first=4)
    assert list(found.index) == list(kept)
    assert found.to_numpy() == pytest.approx(residuals(prepared(series), prepared(table[MOTION].to_numpy())), abs=1e-8)


@pytest.mark.parametrize("spoiled", [1000, np.nan])
@pytest.mark.parametrize("censored", [[50, 149], [0, 1, 198, 199], list(range(80, 110))])
def test_the_values_of_censored_volumes_affect_nothing(censored, spoiled):
    series, table = regional(volumes=200), confounds(volumes=200)
    table.loc[censored, "framewise_displacement"] = 1
    before = cleaned(series, EVERYTHING, table)
    assert before.abs().to_numpy().max() < 5  # no spikes at the ends
    series[censored] += spoiled
    table.loc[censored, MOTION] += 1000
    pd.testing.assert_frame_equal(cleaned(series, EVERYTHING, table), before, check_exact=True)


def test_motion24_is_derived_from_six_columns():
    series, table = regional(volumes=120), confounds(volumes=120)[MOTION]
    twelve = np.column_stack([table, table.diff().fillna(0)])
    expected = residuals(series, np.column_stack([twelve, twelve**2]))
    assert cleaned(series, {"confounds": "motion24"}, table).to_numpy() == pytest.approx(expected, abs=1e-7)


def test_voxels_that_confounds_explain_are_dropped_and_counted():
    data, table = bold(), confounds()
    data[0, 0, :3] += 1000 * table["csf"].to_numpy()
    denoise = {"confounds": "wm_csf", "max_explained_variance": 0.7}
    network = build_network(data, confounds=table, denoise=denoise, windows={"length": 30}, nodes="atlas")
    assert np.argwhere(network.labels(0) == 0).tolist() == [[0, 0, 0], [0, 0, 1], [0, 0, 2]]
    assert "3 explained by confounds" in network.warnings[0]


def test_more_regressors_than_volumes_are_refused_with_the_numbers():
    with pytest.raises(DataError, match="24 confound regressors leave nothing of 20"):
        cleaned(regional(volumes=20), {"confounds": "motion24"}, confounds(volumes=20))


def test_single_precision_storage_changes_results_only_by_rounding(monkeypatch):
    def result():
        options = {"denoise": {"detrend": "linear"}, "measures": {"consistency": {}}, "surrogates": {"n": 2}}
        return build_network(bold(), windows={"length": 30}, nodes="atlas", **options).tables["nulls"]

    double = result()
    monkeypatch.setattr("bids_app.signal.run.DOUBLE_PRECISION_VALUES", 0)
    single = result()
    assert not single["observed"].equals(double["observed"])
    assert single["observed"].to_numpy() == pytest.approx(double["observed"].to_numpy(), abs=2e-3)
