"""Brain states, which the group level finds."""

from pydantic import Field

from bids_app.spec.base import Integer, Label, Model


class States(Model):
    """Recurring connectivity patterns, by k-means on the layers of all runs."""

    network: Label
    """A network with `atlas` nodes."""
    k: Integer = Field(4, ge=2, le=100)
    """The number of states."""
