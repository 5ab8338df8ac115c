"""Brain states of one static network, from its stored runs."""

from bids_app.study.declaration import GroupAnalysis
from bids_app.study.states import events
from bids_app.study.states.analysis import TABLES, find_states
from bids_app.study.states.estimate import estimate_states
from bids_app.study.states.methods import REFERENCES, describe_states
from bids_app.study.states.verdicts import COLUMNS, judge_states

ANALYSIS = GroupAnalysis(
    find_states,
    TABLES | events.TABLES,
    COLUMNS | events.COLUMNS,
    describe_states,
    REFERENCES,
    judge_states,
    phase="derive",
    estimate=estimate_states,
    shows_warnings=True,
)
