"""The spec's top-level keys. `catalog.spec.Spec` adds loading, and the checks that span them."""

from typing import Literal

from pydantic import Field

from bids_app.spec.base import Integer, Label, Model
from bids_app.spec.group import Group
from bids_app.spec.inputs import Atlas, Denoise, Inputs
from bids_app.spec.network import NetworkSpec


class TopLevel(Model):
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
