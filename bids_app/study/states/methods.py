"""The methods text of brain states."""

from collections.abc import Collection, Iterator

from bids_app.base.references import Reference
from bids_app.catalog.spec import Spec

REFERENCES = {
    "cabral2017": Reference(
        (
            *("Cabral, J.", "Vidaurre, D.", "Marques, P.", "Magalhães, R.", "Silva Moreira, P."),
            *("Miguel Soares, J.", "Deco, G.", "Sousa, N.", "Kringelbach, M. L."),
        ),
        2017,
        "Cognitive performance in healthy older adults relates to spontaneous switching between states of functional "
        "connectivity during rest",
        "Scientific Reports 7, 5135",
        "10.1038/s41598-017-05425-7",
    ),
    "liu2013": Reference(
        ("Liu, X.", "Duyn, J. H."),
        2013,
        "Time-varying functional network information extracted from brief instances of spontaneous brain activity",
        "PNAS 110, 4392-4397",
        "10.1073/pnas.1216856110",
    ),
    "vidaurre2017": Reference(
        ("Vidaurre, D.", "Smith, S. M.", "Woolrich, M. W."),
        2017,
        "Brain network dynamics are hierarchically organized in time",
        "PNAS 114",
        "10.1073/pnas.1705120114",
    ),
}
_METHODS = {
    "kmeans": "k-means on the layers’ edges",
    "leida": "k-means on each volume’s leading eigenvector of phase synchrony [@cabral2017]",
    "cap": "k-means on z-scored volumes, as co-activation patterns [@liu2013]",
    "parcellation": "k-means on {components} principal components of the layers’ coassignment, with an offset "
    "for each run that was fitted along with the states",
    "hmm": "a Gaussian hidden Markov model [@vidaurre2017] with full covariances, on at most {components} "
    "principal components of the z-scored series, decoded by the Viterbi algorithm",
}


def describe_states(spec: Spec, failed: Collection[str]) -> Iterator[str]:
    states = spec.group.states
    assert states
    if states.source:
        yield f"The brain states of another study ({states.source.name}) were applied to network “{states.network}”."
    else:
        method = _METHODS[states.method].format(components=states.components)
        many = f"{states.counts[0]} states" if len(states.counts) == 1 else "states"
        yield f"Network “{states.network}” was divided into {many} by {method}."
    if not states.source and states.whiten:
        yield (
            "Beforehand, each run’s z scores were multiplied by (R + I)^(−1/2), with R its correlation matrix, and "
            "each volume was scaled to unit length. Each layer’s edges were centred on the run’s mean, scaled to unit "
            f"length, and reduced to {states.components} principal components over all runs (or as many as states). "
            "A layer took the state whose centre lay at the least angle."
        )
    if not states.source and len(states.counts) > 1:
        yield (
            f"Their number was the smallest of {', '.join(map(str, states.counts))} whose score in held-out "
            "participants lay within one standard error of the best."
        )
    yield "No transition was counted across censored gaps or between runs."
    own = spec.networks[states.network].surrogates
    if count := min(states.surrogates, own.n if own else 0) if states.method == "parcellation" else states.surrogates:
        step = "applied" if states.source else "fitted anew"
        yield f"For comparison, the states were {step} to {count} stationary surrogates of the whole study."
        if states.method != "parcellation":
            yield "A finding also had to hold beside surrogates that kept the runs' spikes, bursts and swells."
