"""What each command does once its arguments are parsed."""

import json
import sys
from pathlib import Path
from typing import Any

from bids_app.base.errors import UsageError
from bids_app.base.runtime import prepare_caches
from bids_app.simulate.settings import Simulation


def _use_work_dir(arguments: dict[str, Any]) -> None:
    """Before any kernel is declared, so that this process uses it too, and its workers can be copies of it."""
    if arguments["work_dir"] and not arguments.get("dry_run"):
        prepare_caches(arguments["work_dir"].absolute())


def app(**arguments: Any) -> None:
    _use_work_dir(arguments)
    from bids_app.workflow.run import run

    run(**arguments)


def demo(output_dir: Path, **running: Any) -> None:
    _use_work_dir(running)
    from bids_app.workflow.demo import run_demo

    print(run_demo(output_dir, **running))


def simulate(output_dir: Path, **settings: Any) -> None:
    from bids_app.simulate.study import write_study

    atlas = write_study(output_dir, Simulation(**settings))
    print(f"Wrote {output_dir}. Analyse it with:\n  roiflux {output_dir} OUTPUT_DIR participant --atlas {atlas}")


def spec(action: str, source: str | None) -> None:
    from bids_app.catalog.spec import Spec
    from bids_app.spec.files import locate, presets, to_yaml

    if (source is None) != (action in ("list", "schema")):
        raise UsageError("Usage: roiflux spec list | show NAME | check FILE | schema")
    if action == "list":
        for name, path in presets().items():
            print(f"{name:14} {path.read_text('utf-8').splitlines()[0].lstrip('# ')}")
    elif source is None:
        print(json.dumps(Spec.model_json_schema(), indent=2))
    elif action == "show":
        path = locate(source)
        print(
            path.read_text("utf-8") if path in presets().values() else to_yaml(Spec.load(path).model_dump(mode="json")),
            end="",
        )
    else:
        checked = Spec.load(source)
        print(
            f"{source} is a valid spec. Networks: {', '.join(checked.networks)}. "
            f"Tests: {', '.join(checked.group.tests) or 'none'}."
        )


def motifs(edges: Path, size: list[tuple[int, int]], isomorphism: str, sample: float | None, random_seed: int) -> None:
    prepare_caches()
    from bids_app.api.motifs import count_motifs
    from bids_app.store.storage import write_tsv

    write_tsv(sys.stdout.buffer, count_motifs(edges, size, isomorphism, sample=sample, seed=random_seed))
    sys.stdout.buffer.flush()
