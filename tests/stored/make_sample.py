"""Store a sample of the current format, once: python -m tests.stored.make_sample [ZIP]"""

import sys
import tempfile
import zipfile
from pathlib import Path

from bids_app.base.version import FORMAT_VERSION
from bids_app.cli.main import main
from tests.support import GROWN, STATIC, Study

MEASURES = {"turnover": {}, "flexibility": {}, "communities": {"repeats": 2}, "motifs": {}}
GROUP = {"tests": {"t": {"network": "grown", "measure": "summary.stability", "against": 0}}}


def make_sample(target):
    with tempfile.TemporaryDirectory() as folder:
        study = Study(Path(folder))
        for number in (1, 2):
            study.image(f"sub-0{number}_task-a_space-MNIInfant_cohort-1_res-2", seed=number)
        static = STATIC | {"edges": {"store": False}, "measures": MEASURES}
        study.spec({"group": GROUP}, grown=GROWN | {"surrogates": {"n": 2}}, static=static)
        for level in ("participant", "group"):
            assert main([*map(str, study.words(level)), "--nprocs", "1"]) == 0
        with zipfile.ZipFile(target, "x") as archive:  # a sample is never made again
            for path in sorted(path for path in study.out.rglob("*") if path.is_file()):
                content = path.read_bytes()
                if path.parent == study.out or path.match("group/provenance.json"):
                    content = content.replace(folder.encode(), b"/data")
                archive.writestr(zipfile.ZipInfo(path.relative_to(study.out).as_posix()), content, zipfile.ZIP_DEFLATED)


if __name__ == "__main__":
    make_sample(sys.argv[1] if sys.argv[1:] else Path(__file__).with_name(f"format-{FORMAT_VERSION}.zip"))
