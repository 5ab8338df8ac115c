"""The group level: who is included, and what is tested."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from bids_app.spec.base import Integer, Label, Model, Number, Text, Texts, exactly_one
from bids_app.spec.states import States


class Contrast(Model):
    """Two levels of a column. The estimate is the first minus the second."""

    column: Text
    """For `compare`, a column of the participants table. For `paired`, a column of the measure's table
    or an entity such as `session` or `task`."""
    levels: tuple[Text, Text]
    """The two levels."""

    @model_validator(mode="after")
    def _different(self) -> Self:
        if self.levels[0].strip().casefold() == self.levels[1].strip().casefold():
            raise ValueError(f"The two levels must differ; got {self.levels[0]} twice.")
        return self


class GroupTest(Model):
    """One question, asked of every key of a table. Give one of `compare`, `associate`, `paired`, `against`."""

    network: Label
    """The network whose table is tested."""
    measure: str
    """`TABLE.COLUMN`, such as `regions.flexibility`."""
    compare: Contrast | None = None
    """Two groups of people."""
    associate: Text | None = None
    """The slope on a numeric column of the participants table."""
    paired: Contrast | None = None
    """Two conditions, modules, sessions or tasks within people."""
    against: Number | None = None
    """One sample against this value."""
    covariates: Texts = ()
    """Columns of the participants table. `mean_fd` and `retained_volumes` come from the runs if it lacks them."""
    categorical: Texts = ()
    """Covariates that are categories although they are written as numbers, such as a site code."""
    where: dict[str, Texts] = {}
    """Keep only rows with these values of a column or an entity."""
    by: Texts = ()
    """Entities whose runs are tested apart, and not averaged."""
    correction: Literal["holm", "fdr", "max-t", "none"] = "holm"
    """The correction across all keys of this test."""
    permutations: Integer = Field(5000, ge=19, le=10**6)
    """The number of permutations of `max-t`."""
    alpha: Number = Field(0.05, gt=0, lt=1)
    """The level at which reports call a key significant. Intervals cover 1 − alpha."""

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        exactly_one(self, "compare", "associate", "paired", "against")
        if stray := set(self.categorical) - set(self.covariates):
            raise ValueError(f"categorical names {', '.join(sorted(stray))}, which is not among the covariates.")
        return self

    @property
    def table(self) -> str:
        return self.measure.partition(".")[0]

    @property
    def column(self) -> str:
        return self.measure.partition(".")[2]


class Inclusion(Model):
    """Rules that a run must meet. A person is left out when no run is left."""

    max_mean_fd: Number | None = Field(None, gt=0)
    """The highest mean framewise displacement, in mm."""
    min_volumes: Integer | None = Field(None, ge=1)
    """The fewest retained volumes."""
    min_coverage: Number | None = Field(None, gt=0, le=1)
    """The lowest mean coverage of the atlas's regions, in every network."""
    exclude: Texts = ()
    """Participants to leave out."""
    unfinished: Literal["refuse", "exclude"] = "refuse"
    """What tests do about runs that failed or have not run yet."""


class Group(Model):
    """The group level. Changing it never recomputes a participant."""

    tests: dict[Label, GroupTest] = {}
    """Each key becomes `test-<key>_stats.tsv`."""
    states: States | None = None
    """Connectivity states."""
    include: Inclusion = Field(default_factory=Inclusion)
    """Which runs and people count."""
    column: Text | None = None
    """The participants column that splits descriptive tables and figures. Default: that of the first
    `compare`, or `group` if there is one."""

    @classmethod
    def expand(cls, value: Any) -> Any:
        return {} if value is None else value
