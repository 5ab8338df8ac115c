"""Whether states are more than noise, and whether they follow the task."""

from collections.abc import Iterator
from typing import Any

from bids_app.base.caveats import Caveat
from bids_app.base.schema import Column
from bids_app.base.significance import fewest_draws, reaches
from bids_app.store.caveats import table_caveats
from bids_app.study.files import GroupFiles
from bids_app.study.states.caveats import UNSTABLE
from bids_app.study.verdict import Outcome, Verdict, weighed

_PASSED = {(True, False): "duration", (False, True): "fit", (True, True): "both"}
COLUMNS = {
    "n_states": Column("The number of states.", "count"),
    "n_surrogates": Column("The number of surrogates.", "count"),
    "p_duration": Column("The corrected p that states last longer than those of surrogates."),
    "p_robust": Column("Where states beat matched surrogates, their corrected p beside robust ones."),
    "p_fit": Column("The corrected p that states fit better than those of surrogates."),
}


def judge_states(group: GroupFiles) -> Iterator[Verdict]:
    assert group.spec.group.states
    network = group.spec.group.states.network
    files = group.of(network)
    if (means := files.read("statesmeans", ["state"])).empty:
        return
    warnings = sorted(group.warnings("states"), key=lambda caveat: caveat.code != UNSTABLE.code)
    yield _against_noise(files, network, means["state"].nunique(), warnings)
    if len(agreement := files.read("stateagreement")):
        yield _against_events(network, agreement.iloc[0].to_dict())


def _against_noise(files: GroupFiles, network: str, k: int, warnings: list[Caveat]) -> Verdict:
    if (nulls := files.read("statenulls")).empty:
        return Verdict("states", network, "not_tested", {"n_states": k, "n_surrogates": 0}, warnings)
    p = nulls.set_index("measure")["p_corrected"]
    numbers: dict[str, Any] = {"n_states": k, "n_surrogates": int(nulls["n"].iloc[0])}
    if numbers["n_surrogates"] < fewest_draws():
        return Verdict("states", network, "not_tested", numbers, warnings)
    tested = {"p": p.min(), "p_duration": p.drop("score").min(), "p_fit": p["score"]}
    if not reaches(tested["p"]):
        return Verdict("states", network, "no_evidence", numbers | tested, warnings)
    numbers |= tested | {"reason": _PASSED[bool(reaches(tested["p_duration"])), bool(reaches(tested["p_fit"]))]}
    doubts = table_caveats(files.sidecar("statenulls"))
    return Verdict("states", network, weighed(doubts), numbers, [*doubts, *warnings])


def _against_events(network: str, found: dict[str, float]) -> Verdict:
    """`reason` says what stands in the way of a yes or a no."""
    outcome: Outcome = "yes" if found["significant"] else "no_evidence"
    reason = None
    if not found["p_shifted"] < 1 and not found["least_p"] < 1:
        outcome, reason = "not_tested", "one_block"
    elif "p_surrogates" in found and not found["p_surrogates"] <= 1:
        outcome, reason = "not_tested", "no_surrogates"
    elif reaches(found["p_shifted"]) and reaches(found.get("p_surrogates", 0)) and not found["significant"]:
        outcome, reason = "unclear", "other_orders" if reaches(found["least_p"]) else "few_blocks"
    numbers = {name: found[name] for name in ("adjusted_rand", "p")}
    return Verdict("states_events", network, outcome, numbers | {"reason": reason})
