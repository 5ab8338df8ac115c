"""One participant's report, from stored results alone."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from bids_app.report.figures import plots
from bids_app.report.page import Block, Notes, Section, Table, section, write_page
from bids_app.report.sections.findings import CAUTION, findings, verdict
from bids_app.report.sections.network import run_blocks
from bids_app.report.sections.quality import quality_blocks
from bids_app.report.stored_run import StoredRun
from bids_app.store.derivative import Derivative
from bids_app.store.results import StoredResult

_VIEWER_BYTES = 5_000_000  # shared by all viewers of a page


def write_participant_report(root: Path, label: str) -> Path:
    output = Derivative(root)
    spec, results = output.stored_spec(), list(output.results(label))
    order = {name: place for place, name in enumerate(spec.networks)}
    runs: dict[str, list[StoredResult]] = {}
    for result in sorted(results, key=lambda result: (result.stem, order.get(result.network, len(order)))):
        runs.setdefault(result.stem, []).append(result)
    n_layers = sum(len(result.table("layers", ["layer"])) for result in results)
    budget = _VIEWER_BYTES / max(1, n_layers)
    with plots.style():
        first = list(_summary(runs, output.unfinished(label)))
        sections = [
            section(_name(stem), _run(own, budget), is_open=not place) for place, (stem, own) in enumerate(runs.items())
        ]
    return write_page(root / f"sub-{label}.html", f"sub-{label}", first, sections, spec, with_group=False)


def _name(stem: str) -> str:
    return stem.partition("_")[2].replace("_", " ") or stem


def _summary(runs: dict[str, list[StoredResult]], unfinished: list[dict[str, Any]]) -> Iterator[Block]:
    stopped = "It was stopped, or is still running. The same command finishes it."
    yield Notes(
        "Runs that did not finish", [f"{note['Run']}: {note['Error'] or stopped}" for note in unfinished], "error"
    )
    warned: dict[str, list[str]] = {}
    done, found, verdicts = [], [], []
    for stem, results in runs.items():
        for result in results:
            layers = result.table("layers", ["n_nodes"])["n_nodes"]
            measures = ", ".join(result.settings.measures.chosen()) or "none"
            row = {"run": _name(stem), "network": result.network, "nodes": result.settings.nodes.method}
            done.append(
                row | {"layers": len(layers), "nodes per layer": layers[layers > 0].mean(), "measures": measures}
            )
            found += [({"run": _name(stem)} if len(runs) > 1 else {}) | finding for finding in findings(result)]
            said = verdict(result)
            where = f"{_name(stem)}, {result.network}" if len(runs) > 1 else result.network
            verdicts.append(" ".join([f"{where}: {said.text}", *said.caveats]))
            skipped = [f"Network '{name}' was skipped: it needs images." for name in result.record["SkippedNetworks"]]
            for warning in (*skipped, *result.record["Warnings"]):
                warned.setdefault(warning, []).append(
                    f"{_name(stem)}, {result.network}" if len(runs) > 1 else result.network
                )
    lines = [text if len(where) == len(done) else f"{text} ({'; '.join(where)})" for text, where in warned.items()]
    yield Notes("Warnings", lines, "warning")
    yield Notes("Is there change beyond noise?", verdicts)
    if found:
        yield Table("Results", pd.DataFrame(found), caption=CAUTION, most=len(found))
    if done:
        yield Table("What ran", pd.DataFrame(done), most=len(done))


def _run(results: list[StoredResult], layer_bytes: float) -> Iterator[Section | None]:
    sharing: dict[str, list[StoredResult]] = {}
    for result in results:
        sharing.setdefault(str(result.settings.atlas), []).append(result)
    for own in sharing.values():
        names = f" ({', '.join(result.network for result in own)})" * (len(sharing) > 1)
        yield section(f"Quality{names}", quality_blocks(own))
    for result in results:
        yield section(f"Network {result.network}", run_blocks(StoredRun(result, layer_bytes)))
