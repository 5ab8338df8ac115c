"""BIDS events tables."""

import numpy as np

from bids_app.inputs.tables import Table
from bids_app.signal.run import Event

EVENT_COLUMNS = ("onset", "duration", "trial_type")


def parse_events(table: Table, warnings: list[str]) -> tuple[Event, ...]:
    name = getattr(table.source, "name", table.source)
    columns = [table.require(column) for column in ("onset", "duration")]
    onsets, durations = map(table.numbers, columns)
    for column, wrong in zip(columns, (np.abs(onsets) > 1e9, (durations < 0) | (durations > 1e9)), strict=True):
        if wrong.any():
            raise table.error(wrong.argmax(), column, "is not a possible time", "Give seconds, or n/a.")
    kind = table.find("trial_type")
    if kind is None:
        warnings.append(f"{name} has no trial_type column, so layers have no condition.")
        return ()
    events = [
        # The condition "all" stands for every layer in our tables.
        Event(onset, duration, "all (trial type)" if condition == "all" else condition)
        for onset, duration, condition in zip(onsets.tolist(), durations.tolist(), table.texts(kind), strict=True)
        if condition and not np.isnan(onset)
    ]
    if len(events) < len(onsets):
        warnings.append(f"{len(onsets) - len(events)} rows of {name} have no onset or trial_type, and are not used.")
    conditions = {event.condition for event in events}
    if len({condition.casefold() for condition in conditions}) < len(conditions):
        warnings.append(f"{name} has trial types that differ only in letter case; they are kept apart.")
    return tuple(events)
