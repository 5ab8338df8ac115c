"""What one invocation is asked to do."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bids_app.base.errors import RoifluxError, listing
from bids_app.catalog.spec import Spec
from bids_app.inputs.bids.selection import Selection, read_filter_file
from bids_app.store.derivative import Derivative
from bids_app.workflow.earlier_presets import earlier_preset

log = logging.getLogger("roiflux")


@dataclass(frozen=True)
class Options:
    bids_dir: Path
    output_dir: Path
    spec: Any
    atlas: str | None
    participant_labels: tuple[str, ...]
    sessions: tuple[str, ...]
    tasks: tuple[str, ...]
    filter_file: Path | None
    raw_dir: Path | None
    participants: Path | None
    nprocs: int
    mem_mb: float | None
    scheduler: str | None
    work_dir: Path | None
    seed: int | None
    validate: bool
    dry_run: bool
    force: bool
    reports_only: bool
    reports: bool

    def load_spec(self, default: Spec | str) -> Spec:
        """The spec, with the command line's atlas and seed."""
        spec = Spec.load(default if self.spec is None else self.spec)
        changes = {key: value for key, value in (("atlas", self.atlas), ("seed", self.seed)) if value is not None}
        replaces_results = self.force and not isinstance(default, Spec)  # the group level's default is the stored spec
        if not replaces_results and (earlier := earlier_preset(self.spec, spec, Derivative(self.output_dir))):
            log.warning(
                f"This folder was made before the preset {self.spec} had tracked nodes and held-out consistency, so it "
                "goes on without them. To get them, run the participant level into a new folder, or with --force."
            )
            spec = earlier
        inherited = [] if replaces_results else self._made_with_phase(spec)
        if not inherited and not changes:
            return spec
        content: dict[str, Any] = spec.model_dump(mode="json", exclude_unset=True) | changes
        for name in inherited:
            content["networks"][name]["surrogates"]["method"] = "phase"
        return Spec.load(content)

    def _made_with_phase(self, spec: Spec) -> list[str]:
        """The networks that name no method of surrogates, and whose results here have the first release's."""
        output = Derivative(self.output_dir)
        unnamed = [
            name
            for name, own in spec.networks.items()
            if own.surrogates and "method" not in own.surrogates.model_fields_set
        ]
        if not unnamed or not output.spec_path.exists():
            return []
        stored = {name: own.surrogates.method for name, own in output.stored_spec().networks.items() if own.surrogates}
        names = [name for name in unnamed if stored.get(name) == "phase" and next(output.results(network=name), None)]
        if names:
            log.warning(
                "This folder was made with phase surrogates, so it goes on with them. After denoising or censoring "
                "they find change where there is none. To switch to matched surrogates, run the participant level "
                "into a new folder, or with --force."
            )
        return names

    def shared_selection(self, spec: Spec) -> Selection:
        """What is the same for every job of an array."""
        selection = Selection().narrowed(spec.inputs.entities)
        return selection.narrowed(read_filter_file(self.filter_file)) if self.filter_file else selection

    def narrowed(self, selection: Selection) -> Selection:
        return selection.narrowed(
            {key: values for key, values in (("ses", self.sessions), ("task", self.tasks)) if values}
        )


class SomeFailedError(RoifluxError):
    """Raised at the end, when everything that could be done is done."""

    def __init__(self, what: str, failures: dict[str, RoifluxError]) -> None:
        lines = "".join(f"\n  {name}: {error}" for name, error in failures.items())
        super().__init__(f"{what} failed: {listing(failures, 3)}{lines}")
        codes = [error.exit_code for error in failures.values()]
        self.exit_code = next((code for code in (74, 1) if code in codes), codes[0])
