"""Networks without BIDS: building one from an image or an array."""

import logging
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
import pandas as pd
from nibabel.filebasedimages import FileBasedImage

from bids_app.analysis.analyser import Analyser, Analysis
from bids_app.api.multilayer import Anatomy, MultilayerNetwork
from bids_app.base.errors import DataError, UsageError, suggest
from bids_app.base.threads import one_library_thread
from bids_app.catalog.measures import why_images
from bids_app.catalog.spec import Spec, atlas_of
from bids_app.formats.images import Image
from bids_app.formats.names import TABLE_EXTENSIONS, BidsFile
from bids_app.formats.surfaces import is_on_surface
from bids_app.geometry.base import Geometry
from bids_app.inputs.atlases.given import read_given_atlas
from bids_app.inputs.meshes import Meshes
from bids_app.inputs.runs.checks.orientation import Expected
from bids_app.inputs.runs.confounds import Confounds
from bids_app.inputs.runs.events import parse_events
from bids_app.inputs.runs.loading import read_mask
from bids_app.inputs.runs.prepare import Prepared, prepare
from bids_app.inputs.runs.region_series import Sheet, as_region_series, frame_sheet, read_region_series
from bids_app.inputs.runs.scans import Scan, TableScan, VolumeScan
from bids_app.inputs.runs.surface_scans import surface_scan
from bids_app.inputs.runs.timing import History, make_timing, numbered_history, stated_tr
from bids_app.inputs.tables import Table, from_frame, is_number, read_table
from bids_app.signal.fir import check_fir_design
from bids_app.spec.network import NetworkSpec
from bids_app.store.held import HeldResult
from bids_app.study.verdicts import run_verdict_table

RUN_ARGUMENTS = ("atlas", "mask", "tr", "confounds", "events")
_SHARED_KEYS = ("denoise", "inputs", "seed")


def build_network(
    data: Any,
    spec: Spec | Mapping[str, Any] | str | os.PathLike[str] | None = None,
    *,
    network: str | None = None,
    atlas: Any = None,
    mask: Any = None,
    tr: float | None = None,
    confounds: Any = None,
    events: Any = None,
    **settings: Any,
) -> MultilayerNetwork:
    """Build and measure one run's network. No BIDS is needed.

    Parameters
    ----------
    data : array, pandas.DataFrame, image or path
        Volumes × regions, as a nilearn masker gives them; a 4D array; a NIfTI or CIFTI image; or the path of a table,
        an image or either hemisphere's GIFTI file. A path is read alone, without its sidecars and confounds.
    spec : Spec, dict, path or the name of a preset, optional
        The settings, unless they are given as keywords.
    network : str, optional
        Which of the spec's networks, if it has several.
    atlas : image, path, array or name, optional
        A label image, an array like one volume of `data`, or for region series a label table.
    mask : image, path or array, optional
        By default, every voxel that varies.
    tr : float, optional
        In seconds. By default the header's, or else 1; it is then required if any setting is in seconds or Hz.
    confounds, events : pandas.DataFrame or path, optional
        As fMRIPrep and BIDS write them.
    **settings
        The keys of a network in a spec, such as `windows`, `nodes` and `measures`; and `denoise`, `inputs` and `seed`.

    Returns
    -------
    MultilayerNetwork

    Examples
    --------
    >>> series = np.random.default_rng(0).normal(size=(120, 10))
    >>> network = roiflux.build_network(series, tr=2, windows={"length": "60s"}, nodes="atlas", measures={"links": {}})
    >>> network.tables["layers"]["onset"].tolist()
    [0.0, 60.0, 120.0, 180.0]
    """
    chosen, name = choose_settings(spec, network, settings)
    run, analysis = analyse(data, chosen, name, "array", atlas, mask, tr, confounds, events, log_reading=True)
    built, result = analysis.network, analysis.result
    assert built.space.regions
    stability = run.mask.fill(result.voxel_maps["stability"], np.nan) if "stability" in result.voxel_maps else None
    anatomy = Anatomy(run.mask, run.brain(built.space.regions), stability)
    tables = analysis.tables | {"verdicts": run_verdict_table(HeldResult.of(name, analysis, run))}
    return MultilayerNetwork(built, anatomy, tables, run.warnings + result.warnings, result.similarity)


def analyse(
    data: Any,
    chosen: Spec,
    name: str,
    run_key: str,
    atlas: Any = None,
    mask: Any = None,
    tr: float | None = None,
    confounds: Any = None,
    events: Any = None,
    log_reading: bool = False,
) -> tuple[Prepared, Analysis]:
    """`log_reading` logs what was assumed in reading `data`, such as that its rows are regions."""
    _check_arguments(data, tr)
    warnings: list[str] = []
    meshes = Meshes(_name_of(data), chosen.inputs.mesh)
    regressors = None if confounds is None else _as_confounds(confounds, warnings)
    n_known = len(regressors.table.rows) if regressors else None
    atlas = atlas_of(chosen, name) if atlas is None else atlas

    def expected() -> Expected:
        regions = None if isinstance(atlas, np.ndarray | None) else read_given_atlas(atlas, meshes, [])
        return Expected((len(regions.ids),) if regions else (), (n_known,) if n_known else ())

    earlier = len(warnings)
    scan = _as_scan(data, meshes, chosen.inputs.orientation, expected, warnings)
    for warning in warnings[earlier:] if log_reading else ():
        logging.getLogger("roiflux").warning(warning)
    has_header = scan.header_tr is not None and not isinstance(data, np.ndarray)
    if tr is None and not has_header and (events is not None or _needs_tr(chosen, name)):
        raise UsageError("A setting is in seconds or Hz, and the data do not say their repetition time.", "Give tr.")
    is_timed = tr is not None
    tr = (
        stated_tr({}, scan.header_tr, warnings)
        if tr is None and has_header
        else stated_tr({"RepetitionTime": float(1 if tr is None else tr)}, None, [])
    )
    numbering = scan.table.numbering if scan.table else None
    timing = make_timing(
        scan.n_volumes,
        tr,
        chosen.denoise,
        chosen.inputs,
        regressors,
        None if events is None else parse_events(_as_table(events, "events", warnings), warnings),
        numbered_history(numbering, tr if is_timed else None, n_known, warnings) if numbering else History(),
        warnings,
    )
    if chosen.denoise.task:
        check_fir_design(timing.timeline, warnings)
    atlas = _as_image(atlas, scan.geometry) if isinstance(atlas, np.ndarray) else atlas
    parcellation = None if atlas is None else read_given_atlas(atlas, meshes, warnings)
    inside = None
    if scan.geometry.is_dense:
        mask = chosen.inputs.mask if mask is None and isinstance(chosen.inputs.mask, Path) else mask
        inside = None if mask is None else read_mask(_as_image(mask, scan.geometry), scan.geometry)
    elif need := why_images(chosen.networks[name]):
        raise UsageError(
            f"{need} needs voxels, and the data are region time series.", "Use atlas nodes, or give an image."
        )
    with one_library_thread():
        run = prepare(scan, inside, parcellation, timing, chosen, warnings, meshes.run.space)
        analyser = Analyser(chosen, run.series, run.timeline, run.confounds, run.space, run_key, run.modules)
        return run, analyser.analyse(name)


def choose_settings(source: Any, name: str | None, settings: dict[str, Any]) -> tuple[Spec, str]:
    known = [*NetworkSpec.model_fields, *_SHARED_KEYS, *RUN_ARGUMENTS, "spec", "network"]
    for key in (key for key in settings if key not in known):
        raise UsageError(f"{key}: Unknown key.", suggest(key, known))
    if (source is None) != bool(settings):
        raise UsageError("Give either a spec, or settings such as windows and nodes as keywords.")
    if source is None:
        shared = {key: settings.pop(key) for key in _SHARED_KEYS if key in settings}
        source = {"spec_version": 1, **shared, "networks": {name or "network": settings}}
    spec = Spec.load(source)
    name = name or (next(iter(spec.networks)) if len(spec.networks) == 1 else "")
    if name not in spec.networks:
        raise UsageError("Name one of the spec's networks with the argument `network`.", suggest(name, spec.networks))
    return spec, name


def _check_arguments(data: Any, tr: Any) -> None:
    remedy = "Give one run: volumes × regions as an array or a table, a 4D array, an image or a path."
    if not isinstance(data, np.ndarray | pd.DataFrame | str | os.PathLike | FileBasedImage):
        raise UsageError(f"The data are a {type(data).__name__}.", remedy)
    if isinstance(data, np.ndarray) and (data.ndim < 2 or data.dtype.kind in "US"):
        raise UsageError(f"The data are an array of shape {data.shape} and type {data.dtype}.", remedy)
    if isinstance(tr, str) and not is_number(tr):
        raise UsageError(f"tr is {tr!r}.", "Give it as a number of seconds.")


def _needs_tr(spec: Spec, name: str) -> bool:
    network, detrend = spec.networks[name], spec.denoise.detrend
    windows = [own.windows for own in (network, *(variant for _, variant in network.swept()))]
    times = [time for own in windows for time in (own.length, own.step, own.lag)]
    times += [detrend.frame] if detrend and detrend.method == "savgol" else []
    return network.tests_change or any(spec.denoise.band) or any(isinstance(time, str) for time in times)


def _as_scan(
    data: Any, meshes: Meshes, orientation: str, expected: Callable[[], Expected], warnings: list[str]
) -> Scan:
    if isinstance(data, pd.DataFrame | np.ndarray) and data.ndim == 2:
        sheet = frame_sheet(data, warnings) if isinstance(data, pd.DataFrame) else Sheet("data", data.astype(float))
        return TableScan(as_region_series(sheet, warnings, orientation, expected))
    if isinstance(data, str | os.PathLike) and os.fspath(data).endswith(TABLE_EXTENSIONS):
        return TableScan(read_region_series(Path(data), warnings, orientation, expected))
    if isinstance(data, np.ndarray):
        data = nibabel.Nifti2Image(data, np.eye(4), dtype=data.dtype)
    if isinstance(data, nibabel.GiftiImage):
        raise UsageError("A GIFTI image holds one hemisphere.", "Give the path of either file.")
    source = Path(data) if isinstance(data, str | os.PathLike) else data
    on_surface = is_on_surface(source) if isinstance(source, Path) else isinstance(source, nibabel.Cifti2Image)
    return surface_scan(source, meshes) if on_surface else VolumeScan(source)


def _name_of(data: Any) -> BidsFile:
    """The name of the data's file, or one for data of that kind."""
    if isinstance(data, str | os.PathLike):
        return BidsFile.parse(Path(data))
    if isinstance(data, pd.DataFrame | np.ndarray) and data.ndim == 2:
        return BidsFile.parse(Path("data.tsv"))
    name = data.get_filename() if hasattr(data, "get_filename") else None
    return BidsFile.parse(Path(name or ("bold.dtseries.nii" if isinstance(data, nibabel.Cifti2Image) else "data.nii")))


def _as_image(value: Any, geometry: Geometry) -> Path | Image:
    if not isinstance(value, np.ndarray):
        return Path(value) if isinstance(value, str | os.PathLike) else value
    if not geometry.is_dense or not (image := geometry.from_input(value.astype(float))):
        raise DataError(
            f"An array of shape {value.shape} is not on the data's grid or mesh.",
            "Give an image, which says where it lies.",
        )
    return image


def _check_table(value: Any, name: str) -> None:
    if not isinstance(value, pd.DataFrame | str | os.PathLike):
        raise UsageError(f"`{name}` is a {type(value).__name__}.", "Give a pandas table with named columns, or a path.")


def _as_table(value: Any, name: str, warnings: list[str]) -> Table:
    _check_table(value, name)
    return from_frame(value, name) if isinstance(value, pd.DataFrame) else read_table(Path(value), warnings)


def _as_confounds(value: Any, warnings: list[str]) -> Confounds:
    _check_table(value, "confounds")
    is_frame = isinstance(value, pd.DataFrame)
    return Confounds(from_frame(value, "confounds")) if is_frame else Confounds.read(Path(value), warnings)
