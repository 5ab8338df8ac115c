"""Brain states: whether they are more than noise, what they look like, and how people move through them."""

import numpy as np
import pandas as pd

from bids_app.base.arrays import mean
from bids_app.plotting.states import MOST_RUNS, plot_states, sequences_size
from bids_app.report.figures import plots
from bids_app.report.figures import states as figures
from bids_app.report.figures.means import mean_bars, title_of
from bids_app.report.page import Answer, Blocks, Section, Table, number, section
from bids_app.report.sections.state_events import event_blocks
from bids_app.report.stored_group import StoredGroup, everyone
from bids_app.study.states.caveats import SPIKES_OR_SWELLS
from bids_app.study.verdict import Verdict

_MOST_STATES = 12
_MAPS = {
    "leida": ("Eigenvector", "The mean leading eigenvector of each state. Red regions are out of phase with the rest."),
    "cap": ("Mean z", "The mean of each state's z-scored volumes."),
    "parcellation": ("Change of integrity", "Red regions lie in one node more than in their run's other layers."),
    "hmm": ("Mean z", "Each state's mean signal, as far as the leading components carry it."),
}
_MATRICES = {  # a label, a caption, and whether the mean of the states is subtracted
    "kmeans": [("Mean weight", "The centres of k-means on all layers, the commonest first.", False)],
    "hmm": [("Covariance − mean", "Each state's covariances, minus the mean of the states shown.", True)],
    "whitened": [
        ("Correlation", "The ordinary correlations in the windows that each whitened state holds.", False),
        ("Correlation − mean", "The same, minus the mean of the states shown: what sets each apart.", True),
    ],
}


def group_sections(group: StoredGroup) -> list[Section | None]:
    return [section(f"States of {verdict.subject}", _blocks(group, verdict)) for verdict in group.verdicts("states")]


def _finding(files: StoredGroup, verdict: Verdict) -> tuple[str, str]:
    """One sentence, and its details."""
    states = f"The {verdict['n_states']} states"
    if not verdict["n_surrogates"]:
        return f"{states} were not tested against noise.", "Stationary noise falls into states too."
    nulls = files.read("statenulls").set_index("measure")
    dwell, rate, score = (nulls.loc[name] for name in ("dwell_time", "switching_rate", "score"))
    unit = _unit(files).replace("layer", "window")
    pace = (
        f"A visit lasts {number(dwell['observed'])} {unit}s ({number(dwell['null_mean'])} in stationary "
        f"noise), and the switching rate is {number(rate['observed'])} ({number(rate['null_mean'])})."
    )
    if verdict.verdict == "not_tested":
        return f"{states} have {verdict['n_surrogates']} surrogates, too few to reach p = 0.05.", pace
    if verdict.verdict == "no_evidence":
        return f"{states} show no evidence of more than noise (p = {verdict['p']:.2g}).", pace
    longer, better = f"last longer (p = {verdict['p_duration']:.2g})", f"fit better (p = {verdict['p_fit']:.2g})"
    found, rest = {
        "duration": (longer, "There is no evidence that they fit better. "),
        "fit": (better, "There is no evidence that they last longer. "),
        "both": (f"{longer} and {better}", ""),
    }[verdict["reason"]]
    rest += f"{pace} The score of the fit is {number(score['observed'])} ({number(score['null_mean'])})."
    if any(caveat.kind is SPIKES_OR_SWELLS for caveat in verdict.caveats):
        return f"{states} {found} than those of plain noise, but not of noise with the runs' spikes and swells.", rest
    if verdict.verdict == "unclear":
        return f"{states} {found} than those of their surrogates.", (
            "But so do states of stationary noise that was denoised elsewhere, so this is evidence only if your input "
            f"had no filter and no regression. {rest}"
        )
    others = "Head motion, arousal and changes in overall strength can cause that too."
    return f"{states} {found} than in noise.", f"{rest} {others}"


def _unit(files: StoredGroup) -> str:
    return "volume" if files.path("volumestates").exists() else "layer"


def _blocks(group: StoredGroup, verdict: Verdict) -> Blocks:
    files, settings = group.of(verdict.subject), group.spec.group.states
    assert settings
    source = files.path("statenulls" if verdict["n_surrogates"] else "statesmeans")
    text, details = _finding(files, verdict)
    yield Answer.of(verdict, "change", text, "states", source=source, details=details)
    for beside_events in group.verdicts("states_events"):
        yield from event_blocks(files, beside_events)
    if len(nulls := files.read("statenulls")):
        shown = nulls[["measure", "observed", "null_mean", "null_min", "null_max", "z", "p_corrected"]]
        shown = shown.join(nulls.filter(["p_robust"]).dropna(axis=1, how="all"))
        step = "applied" if settings.source else "fitted anew"
        caption = (
            f"Means over runs. The states were {step} to each of {nulls['n'].max()} stationary copies of the study."
        )
        yield Table("States beside their surrogates", shown, files.path("statenulls"), caption)
    fit = files.read("statefit")
    model = files.sidecar("statefit") if len(fit) else {"Method": "kmeans"}
    yield from _patterns(group, verdict.subject, model["Method"], bool(model.get("Whiten")))
    if len(fit) and fit["stability"].notna().any():
        caption = (
            "Each half of the people was scored under the other half's states. Stability is 1 where both halves give "
            "the same states, and 0 by chance. Stationary noise can give stable states too."
        )
        yield Table("How many states, and how stable?", fit, files.path("statefit"), caption)
    yield from _sequences(files)
    yield from _visits(files)


def _patterns(group: StoredGroup, network: str, method: str, is_whitened: bool) -> Blocks:
    files = group.of(network)
    maps, centres = files.read("statemaps"), files.read("statecentres")
    last = max(table["state"].max() for table in (maps, centres) if len(table))
    cut = f" The {_MOST_STATES} commonest of {last} are shown." if last > _MOST_STATES else ""
    if len(maps):
        table, (label, caption) = maps.pivot(index="state", columns="node", values="mean")[:_MOST_STATES], _MAPS[method]
        if brain := group.brain(network):
            svg = brain.panels({f"State {state}": row for state, row in table.iterrows()}, label, signed=True)
        else:
            svg = figures.profiles(table, label)
        yield files.figure("States by region", caption + cut, svg, "statemaps", wide=True)
    if len(centres):
        matrices = np.array(
            [plots.pair_matrix(rows, "mean", np.nan) for _, rows in list(centres.groupby("state"))[:_MOST_STATES]]
        )
        for label, caption, is_relative in _MATRICES["whitened" if is_whitened else method]:
            svg = figures.matrices(matrices - mean(matrices, 0) if is_relative else matrices, label)
            yield files.figure(f"States: {label.lower()}", caption + cut, svg, "statecentres", wide=True)


def _sequences(files: StoredGroup) -> Blocks:
    unit = _unit(files)
    rows = files.read(f"{unit}states", [unit, "state"])
    n_runs = int((rows[unit] == 0).sum())
    step = -(-n_runs // MOST_RUNS)
    caption = f"The state of each {unit} of each run; white is censored, or past the run's end."
    caption += f" One run in {step} is shown." if step > 1 else ""
    svg = plots.svg(plot_states(rows, ax=plots.axes("", "", sequences_size(n_runs))))
    yield files.figure("Sequences of states", caption, svg, f"{unit}states", wide=True)


def _visits(files: StoredGroup) -> Blocks:
    unit, means = _unit(files), files.read("statesmeans")
    for column, caption in (
        ("occupancy", f"The share of {unit}s in each state"),
        ("dwell_time", f"{title_of(unit)}s per visit"),
    ):
        svg = mean_bars(means, "state", column)
        yield files.figure(title_of(column), f"{caption}: mean ± SEM over people.", svg, "statesmeans")
    if "dwell_time_excess" in means:
        rows = everyone(means).set_index("state")
        both = pd.DataFrame({"runs": rows["dwell_time"], "surrogates": rows["dwell_time"] - rows["dwell_time_excess"]})
        caption = (
            f"{title_of(unit)}s per visit when the same states are applied to each run's surrogates. States favour "
            "the runs that they were fitted to, so this is no test."
        )
        yield files.figure("Dwell time beside noise", caption, plots.bars(both, "Dwell time", "State"), "statesmeans")
    steps = everyone(files.read("transitionsmeans")).pivot(index="from_state", columns="to_state", values="probability")
    svg = plots.heatmap(steps, "Probability", "To state", "From state")
    yield files.figure("Transitions", f"Where the next {unit} is; the diagonal is staying.", svg, "transitionsmeans")
