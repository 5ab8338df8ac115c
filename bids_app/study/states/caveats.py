"""What a reader of states must be told."""

from bids_app.base.caveats import CaveatKind
from bids_app.base.errors import counted, listing

_MORE_ITERATIONS = "Raise group.states.iterations, or ask for fewer states."

UNSTABLE = CaveatKind(
    "states_unstable",
    "Two halves of the people give different states (stability {stability:.2f}, where 1 is the same).",
    "Do not read much into single states; try fewer.",
)
SPIKES_OR_SWELLS = CaveatKind(
    "states_from_spikes",
    "Spikes, bursts or swells of the whole signal can explain these states.",
    "They do not beat robust surrogates, which keep those. Censor more, or try whiten.",
    effect="doubts",
)
UNEVEN_STRENGTH = CaveatKind(
    "states_uneven_strength",
    "Signal strength varies too.",
    "In {found} of {runs} runs it rises and falls more than in noise, which can make states. Try whiten.",
    effect="qualifies",
)
LARGEST_K = CaveatKind(
    "states_largest_k", "Held-out people chose k = {k}, the most on offer; more states may fit better."
)
UNTRIED_K = CaveatKind("states_untried_k", "States with k = {k} could not be tried on half of the people.", "{problem}")
UNCONVERGED = CaveatKind(
    "states_unconverged",
    lambda iterations: f"The fit of the states did not converge in {counted(iterations, 'iteration')}.",
    _MORE_ITERATIONS,
)
HALVES_UNCONVERGED = CaveatKind(
    "states_halves_unconverged",
    lambda iterations: f"Some fits to half of the people did not converge in {counted(iterations, 'iteration')}.",
    _MORE_ITERATIONS,
)
SURROGATES_UNCONVERGED = CaveatKind(
    "states_surrogates_unconverged", "Some fits of states to surrogates did not converge.", _MORE_ITERATIONS
)
FEWER_REGIONS = CaveatKind(
    "states_fewer_regions", "States use the {used} of {regions} regions that every layer of every run has."
)
MIXED_TRS = CaveatKind(
    "states_mixed_trs",
    lambda trs: f"The runs have TRs of {listing(trs)} s.",
    "Dwell times and transitions count steps, not seconds, so compare their excesses, or runs of one TR.",
)
WINDOWS_ONLY = CaveatKind(
    "states_windows_only",
    lambda runs: f"States use only the volumes inside windows for {counted(runs, 'run')} stored without series.h5.",
    "For all volumes, run the participant level with --force.",
)
NO_SURROGATES = CaveatKind("states_no_surrogates", "States have no surrogates.", "{run}: {obstacle}")
UNTESTED_RUNS = CaveatKind(
    "states_untested_runs",
    lambda runs, **_: f"The states' test against noise leaves out {counted(len(runs), 'run')}: {listing(runs, 5)}.",
    "{obstacle}",
)
SEEN_RUNS = CaveatKind(
    "states_seen_runs",
    lambda runs: (
        f"The applied states were fitted to {counted(runs, 'run')} of this study, which they suit better than any "
        "surrogate."
    ),
    "So they were not tested against noise.",
)
OTHER_WINDOWS = CaveatKind("states_other_windows", "The applied states were fitted to windows of length {length}.")
OTHER_TRS = CaveatKind(
    "states_other_trs",
    lambda there, here: (
        f"The applied states were fitted at a TR of {listing(there)} s, and this study's is {listing(here)} s, so "
        "dwell times and transitions do not compare between the two."
    ),
)
OTHER_ATLAS = CaveatKind(
    "states_other_atlas",
    "The applied states may be of another atlas, or of regions in another order: the two studies' mean connectivity "
    "correlates only {likeness:.2f}.",
)
LONG_WINDOWS = CaveatKind(
    "states_long_windows",
    "Only {share:.0%} of the windows lie within one condition, so the states say little about the task.",
    "Use windows that are no longer than its blocks, or a method that gives each volume a state.",
)
