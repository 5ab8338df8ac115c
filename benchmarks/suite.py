"""The tests themselves, on clean clones, as `.ci/run` meets them: nothing is compiled yet."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

from benchmarks.common import RELEASE, SHARED, show


def _make_test(folder, revision):
    """Seconds in all, and those of each test function."""
    clone, results = folder / revision, folder / f"{revision}.xml"
    subprocess.run(["git", "clone", "--quiet", Path(__file__).parents[1], clone], check=True)
    subprocess.run(["git", "checkout", "--quiet", revision], cwd=clone, check=True)
    installed = ["-o", f"{sys.prefix}/.installed-dev", f"VENV={sys.prefix}"]
    variables = {"PYTHONPATH": str(clone), "PYTEST_ADDOPTS": f"--junitxml={results} --basetemp={clone}.tmp"}
    start = time.perf_counter()
    subprocess.run(["make", "test", *installed], cwd=clone, env=os.environ | variables, check=True, capture_output=True)
    seconds, tests = time.perf_counter() - start, {}
    for case in ElementTree.parse(results).iter("testcase"):
        name = re.sub(r"\[.*", "", case.get("name"), flags=re.DOTALL)
        tests[name] = tests.get(name, 0) + float(case.get("time"))
    return seconds, tests


def suite(folder):
    """make test for the last commit, beside release 0.2's"""
    if not (Path(__file__).parents[1] / ".git").exists():
        print("  (left out: it needs git and the project's history)")
        return
    (folder / "shared").symlink_to(SHARED)
    (new, new_tests), (old, old_tests) = (_make_test(folder, revision) for revision in ("HEAD", RELEASE))
    show("times the release's", new / old, ("<=", 2 / 3), f"{new:.0f} s against {old:.0f} s")
    both = new_tests.keys() & old_tests.keys()
    now, then = (sum(tests[name] for name in both) for tests in (new_tests, old_tests))
    added = f"{len(new_tests) - len(both)} others take {sum(new_tests.values()) - now:.0f} s"
    show(
        "the test functions that both have", now / then, None, f"{len(both)}: {now:.0f} s against {then:.0f} s; {added}"
    )
