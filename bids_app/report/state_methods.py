"""The methods text of brain states."""

from collections.abc import Iterator

from bids_app.spec.states import States

_METHODS = {
    "kmeans": "k-means on the layers’ edges",
    "leida": "k-means on each volume’s leading eigenvector of phase synchrony (LEiDA)",
    "cap": "k-means on z-scored volumes (co-activation patterns)",
    "hmm": "a Gaussian hidden Markov model with full covariances, on at most {components} principal components of the "
    "z-scored series, decoded by the Viterbi algorithm",
}


def describe_states(states: States) -> Iterator[str]:
    if states.source:
        yield f"The brain states of another study ({states.source.name}) were applied to network “{states.network}”."
    else:
        method = _METHODS[states.method].format(components=states.components)
        count = f"{states.counts[0]} states" if len(states.counts) == 1 else "states"
        yield f"Network “{states.network}” was divided into {count} by {method}."
    if not states.source and len(states.counts) > 1:
        yield (
            f"Their number was the smallest of {', '.join(map(str, states.counts))} whose score in held-out "
            "participants lay within one standard error of the best."
        )
    yield "No transition was counted across censored gaps or between runs."
    if states.surrogates:
        step = "applied" if states.source else "fitted anew"
        yield f"For comparison, the states were {step} to {states.surrogates} stationary surrogates of the whole study."
