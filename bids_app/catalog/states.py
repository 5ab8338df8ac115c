"""The tables of connectivity states."""

from bids_app.base.schema import Column, table

TABLES = {
    "states": table("Each run's time in each state.", "state", "occupancy dwell_time", level="group"),
    "transitions": table("Each run's steps between states.", "from_state to_state", "count probability", level="group"),
}
COLUMNS = {
    "state": Column("A connectivity state, from 1, the commonest first.", "id"),
    "occupancy": Column("The share of layers in the state."),
    "dwell_time": Column("The mean length of a visit, in layers."),
    "from_state": Column("The state of a layer.", "id"),
    "to_state": Column("The state of the next layer.", "id"),
    "probability": Column("The share of steps from from_state that go to to_state."),
}
