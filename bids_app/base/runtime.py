"""The process's surroundings: cores, thread limits, memory and cache folders. Imports nothing heavy."""

import atexit
import ctypes
import gc
import math
import os
import platform
import tempfile
from pathlib import Path

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)
SINGLE_THREADED = dict.fromkeys(_THREAD_VARIABLES, "1")
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # of glibc's mallopt
_OBJECTS_PER_COLLECTION = 20_000


def available_cores(cgroup: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")) -> int:
    """The cores that CPU affinity, Slurm, and the quotas of our cgroup and those above it allow."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    if (granted := os.environ.get("SLURM_CPUS_PER_TASK", "")).isdecimal() and int(granted):
        limits.append(int(granted))
    for group in _own_cgroups(membership):
        version_1 = [cgroup / "cpu" / group / f"cpu.cfs_{name}_us" for name in ("quota", "period")]
        for files in ([cgroup / group / "cpu.max"], version_1):
            try:
                quota, period = map(int, " ".join(path.read_text() for path in files).split())
            except (OSError, ValueError):  # no such cgroup version, or no quota
                continue
            if quota > 0:
                limits.append(math.ceil(quota / period))
    return min(limits)


def _own_cgroups(membership: Path) -> set[Path]:
    try:
        lines = [line.split(":", 2) for line in membership.read_text().splitlines()]
    except OSError:
        lines = []
    own = [Path(line[-1].lstrip("/")) for line in lines if len(line) == 3 and {"", "cpu"} & {*line[1].split(",")}]
    return {Path(), *own, *(parent for path in own for parent in path.parents)}


def keep_freed_memory() -> None:
    """Let this process reuse what it frees. Else glibc gets new pages for each surrogate."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 2**25)
        mallopt(_M_TRIM_THRESHOLD, 2**28)


def collect_garbage_rarely() -> None:
    """At Python's own rate the collector takes a sixth of the time of imports and figures, and a second at the exit."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.unregister(gc.freeze)
    atexit.register(gc.freeze)


def prepare_caches(work_dir: Path | None = None, output_dir: Path | None = None) -> None:
    """Point kernels and matplotlib at a writable folder, for this process and its workers."""
    candidates = [work_dir and work_dir / "cache", _user_cache()]
    candidates += [output_dir / ".cache" if output_dir and output_dir.is_dir() else None]
    for variable, name in (("NUMBA_CACHE_DIR", "numba"), ("MPLCONFIGDIR", "matplotlib")):
        if variable in os.environ and _writable(Path(os.environ[variable])):
            continue
        if name == "numba" and not work_dir and _writable(kernel_cache()):
            continue
        usable = next((base / name for base in candidates if base and _writable(base / name)), None)
        if usable:
            os.environ[variable] = str(usable)


def kernel_cache() -> Path:
    beside_code, user = Path(__file__).parent / "__pycache__", _user_cache()
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen)
    return user / "numba" if user and not _writable(beside_code) else beside_code


def _user_cache() -> Path | None:
    base = Path(os.environ.get("XDG_CACHE_HOME") or Path(os.environ.get("HOME", os.devnull)) / ".cache")
    return base / "roiflux" if base.parent.is_dir() else None


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
