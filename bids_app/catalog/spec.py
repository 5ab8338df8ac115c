"""The whole spec, and the checks that span its parts."""

import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, ValidationError, model_validator

from bids_app.base.errors import UsageError, suggest
from bids_app.catalog.schema import TABLES
from bids_app.spec.base import Integer, Label, Model
from bids_app.spec.files import locate, read_content
from bids_app.spec.group import Group, GroupTest
from bids_app.spec.inputs import Atlas, Denoise, Inputs
from bids_app.spec.network import NetworkSpec
from bids_app.spec.problems import describe


class Spec(Model):
    """Every setting of an analysis."""

    spec_version: Literal[1]
    """The version of the spec's format."""
    seed: Integer = Field(0, ge=0, lt=2**63)
    """Every random stream derives from it."""
    inputs: Inputs = Field(default_factory=Inputs)
    """Which files and voxels are analysed."""
    atlas: Atlas | None = None
    """The parcellation. Without one, tiles stand in: k-means on voxel positions."""
    denoise: Denoise = Field(default_factory=Denoise)
    """Cleaning of the series."""
    networks: dict[Label, NetworkSpec] = Field(min_length=1, max_length=100)
    """Each makes one multilayer network per run; its key becomes `seg-<key>`."""
    group: Group = Field(default_factory=Group)
    """The group level."""

    @classmethod
    def load(cls, source: "Spec | Mapping[str, Any] | str | os.PathLike[str]") -> "Spec":
        """A spec from a YAML, JSON or TOML file, the name of a preset, or a mapping.

        Raises a `ValueError` that lists every problem.
        """
        if isinstance(source, Spec):
            return source
        path = None if isinstance(source, Mapping) else locate(source)
        content = read_content(path) if path else source
        try:
            return cls.model_validate(content, context={"folder": path.parent if path else Path()})
        except ValidationError as error:
            problems = describe(error, cls)
            count = f"{len(problems)} problem{'s' * (len(problems) > 1)}"
            lines = "".join(f"\n  {problem}" for problem in problems)
            raise UsageError(f"The spec has {count}:{lines}", "", path) from None

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        problems = [*_clashes("networks", self.networks), *_clashes("group.tests", self.group.tests)]
        problems += [f"networks.{name}.{text}" for name in self.networks for text in _network_problems(self, name)]
        for name, test in self.group.tests.items():
            problems += [f"group.tests.{name}.{text}" for text in _test_problems(self, test)]
        if states := self.group.states:
            static = [name for name, network in self.networks.items() if network.nodes.method == "atlas"]
            if states.network not in static:
                hint = suggest(states.network, static)
                problems.append(f"group.states.network: Expected a network with atlas nodes. {hint}")
        if problems:
            raise ValueError("\n".join(problems))
        return self


def atlas_of(spec: Spec, network: str) -> Atlas | None:
    return spec.networks[network].atlas or spec.atlas


def _clashes(key: str, names: Mapping[str, object]) -> Iterator[str]:
    if len({name.lower() for name in names}) < len(names):
        yield f"{key}: Two names differ only in letter case, so their files would clash on some systems."


def _network_problems(spec: Spec, name: str) -> Iterator[str]:
    network, atlas = spec.networks[name], atlas_of(spec, name)
    nodes = network.nodes
    if atlas and nodes.tied_to_regions and (nodes.n_rois or "nodes.n_rois" in network.sweep):
        yield f"nodes.n_rois: With an atlas, method {nodes.method} has one node per region. Remove n_rois."
    if nodes.method != "filtered":
        return
    others = [key for key, other in spec.networks.items() if other.nodes.method != "filtered"]
    if nodes.match not in others:
        yield f"nodes.match: Expected a network that is not itself filtered. {suggest(nodes.match, others)}"
    elif (spec.networks[nodes.match].windows, atlas_of(spec, nodes.match)) != (network.windows, atlas):
        yield f"nodes.match: Network '{nodes.match}' must have the same windows and atlas as this one."


def _test_problems(spec: Spec, test: GroupTest) -> Iterator[str]:
    if test.network not in spec.networks:
        yield f"network: There is no network '{test.network}'. {suggest(test.network, spec.networks)}"
        return
    nodes, table = spec.networks[test.network].nodes, TABLES[test.table]
    if table.comparable == "atlas" and not nodes.tied_to_regions:
        yield (
            f"measure: Nodes of method {nodes.method} are not tied to an atlas, so they cannot be compared "
            "between people. Test a column of summary or layers."
        )
    if table.level == "group" and not (spec.group.states and spec.group.states.network == test.network):
        yield f"measure: {test.table} needs group.states on network '{test.network}'."


def settings_of(spec: Spec, name: str) -> dict[str, Any]:
    """All that decides one network's results, as a spec of its own. Files go by name, since mounts differ."""
    nodes = spec.networks[name].nodes
    names = [name, nodes.match] if nodes.method == "filtered" else [name]
    networks = {key: spec.networks[key].model_copy(update={"atlas": atlas_of(spec, key)}) for key in names}
    content = spec.model_copy(update={"networks": networks}).model_dump(exclude={"atlas", "group"})
    return json.loads(json.dumps(content, default=lambda path: path.name))


def same_settings(stored: dict[str, Any], spec: Spec, name: str) -> bool:
    """Whether stored settings equal the spec's. Keys that they predate count at their defaults."""
    current = settings_of(spec, name)
    return stored == current or settings_of(Spec.load(stored), name) == current
