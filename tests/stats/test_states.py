"""The numbers of brain states, against literal versions and planted truth."""

import itertools

import numpy as np
import pytest
from scipy.signal import hilbert
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from bids_app.base.errors import DataError
from bids_app.base.seeds import Seed
from bids_app.base.workers import Workers
from bids_app.network.edges.windowless import WholeRun
from bids_app.stats.states import hmm_kernels
from bids_app.stats.states.choice import Halves, Trial, choose
from bids_app.stats.states.hmm import Hmm, fit_hmm, sequences
from bids_app.stats.states.kmeans import Centres, find_centres, fit_layers
from bids_app.stats.states.model import Points, leading_eigenvectors
from bids_app.stats.states.visits import describe_visits
from tests.support import regional


def made_up_model(k=3, size=4):
    rng = np.random.default_rng(0)
    roots = rng.normal(size=(k, size, size + 3)) / 2
    chances = rng.dirichlet(np.ones(k), k + 1)
    return Hmm(np.eye(size), rng.normal(size=(k, size)) / 3, roots @ roots.transpose(0, 2, 1), chances[0], chances[1:])


def test_the_passes_equal_a_sum_over_all_paths_and_no_step_crosses_a_gap():
    model, places = made_up_model(), np.array([0, 1, 2, 5, 7, 8, 9])
    values = np.random.default_rng(1).normal(size=(7, 4))
    densities = [multivariate_normal(*own).logpdf(values) for own in zip(model.means, model.covariances, strict=True)]
    paths = np.array(list(itertools.product(range(3), repeat=7)))
    linked = [1, 2, 5, 6]
    logs = sum(
        np.array(densities)[paths[:, t], t]
        + np.log(model.transitions[paths[:, t - 1], paths[:, t]] if t in linked else model.initial[paths[:, t]])
        for t in range(7)
    )
    chances, steps = np.exp(logs - logsumexp(logs)), np.zeros((3, 3))
    for t in linked:
        np.add.at(steps, (paths[:, t - 1], paths[:, t]), chances)

    data, starts = sequences([Points(values, places)], model.projection)
    found = model.expect(model.log_densities(data), starts)
    assert found[0] == pytest.approx(logsumexp(logs))
    assert found[1] == pytest.approx(np.array([chances @ (paths == state) for state in range(3)]))
    assert found[2] == pytest.approx(steps)
    path, score = model.assign(Points(values, places))
    assert path.tolist() == paths[logs.argmax()].tolist()
    assert score == pytest.approx(logsumexp(logs) - multivariate_normal(np.zeros(4)).logpdf(values).sum())


def test_likelihood_and_path_agree_with_hmmlearn():
    from hmmlearn.hmm import GaussianHMM

    model, theirs = made_up_model(), GaussianHMM(3, "full")
    theirs.means_, theirs.covars_, theirs.n_features = model.means, model.covariances, 4
    theirs.startprob_, theirs.transmat_ = model.initial, model.transitions
    values, lengths = theirs.sample(700, random_state=0)[0], [300, 1, 399]
    runs = [Points(own, np.arange(len(own))) for own in np.split(values, np.cumsum(lengths)[:-1])]
    data, starts = sequences(runs, model.projection)
    likelihood, shares, _ = model.expect(model.log_densities(data), starts)
    assert likelihood == pytest.approx(theirs.score(values, lengths), rel=1e-12)
    assert pytest.approx(theirs.predict_proba(values, lengths), abs=1e-9) == shares.T
    assert model.path(model.log_densities(data), starts).tolist() == theirs.predict(values, lengths).tolist()
    assert hmm_kernels.weighted_products(data, shares) == pytest.approx(np.einsum("kt,it,jt->kij", shares, data, data))


def test_all_components_give_the_regions_back():
    scores = WholeRun(regional(volumes=400, regions=4), np.arange(400)).scores
    model = fit_hmm([Points(scores, np.arange(400))], 2, Seed("0"), 10, 50)
    means, covariances = model.in_regions()
    moments = np.tensordot(model.initial, covariances + means[:, :, None] * means[:, None], 1)
    assert moments == pytest.approx(np.cov(scores.T, ddof=0), abs=1e-3)


@pytest.mark.parametrize("regions", [11, 12])
def test_leading_eigenvectors(regions):
    series = regional(regions=regions)
    found = leading_eigenvectors(WholeRun(series, np.arange(60)))
    for angles, vector in zip(np.angle(hilbert(series - series.mean(axis=0), axis=0)), found, strict=True):
        expected = np.linalg.eigh(np.cos(np.subtract.outer(angles, angles)))[1][:, -1]
        positive = np.mean(expected > 0)
        assert vector == pytest.approx(
            -expected if positive > 0.5 or (positive == 0.5 and expected.sum() > 0) else expected
        )


def test_nearest_centres_and_silhouettes_by_hand():
    states, score = Centres(np.array([[0.0], [4], [20]])).assign(Points(np.array([[1.0], [4], [14]]), np.arange(3)))
    assert states.tolist() == [0, 1, 2]
    assert score == pytest.approx(2 / 3 + 1 + 0.4)


def test_visits_by_hand():
    visits = describe_visits(np.array([0, 0, 1, -1, 1, 1, 0]), 3)
    assert visits.states["occupancy"].tolist() == [0.5, 0.5, 0]
    assert visits.states["dwell_time"] == pytest.approx([1.5, 1.5, np.nan], nan_ok=True)
    assert visits.transitions["count"].tolist() == [1, 1, 0, 1, 1, 0, 0, 0, 0]
    assert visits.transitions["probability"][:3].tolist() == [0.5, 0.5, 0]
    assert (visits.statesummary["switching_rate"], visits.statesummary["dwell_time"]) == (0.5, 1.5)


def test_halves_split_people_and_score_only_the_other_half():
    people, seen = np.array(list("aabbccd")), []
    sample = [Points(np.full((3, 1), float(ord(person))), np.arange(3)) for person in people]

    class Memory:
        converged = True

        def __init__(self, half, *_):
            self.known = {points.values[0, 0] for points in half}
            seen.append(self.known)

        def assign(self, points):
            return np.zeros(3), 3.0 * (100 if points.values[0, 0] in self.known else 1)

    assert Halves(Memory, sample, people, [2], Seed("0")).trials(Workers())[0].score == pytest.approx(1)
    assert all(
        len(first) == 2 and len(first | second) == 4 for first, second in zip(seen[::2], seen[1::2], strict=True)
    )


def test_the_fewest_states_within_one_standard_error_are_chosen():
    trials = [Trial(2, 0.5, 0.1), Trial(3, 0.95, 0.01), Trial(4, 1, 0.1), Trial(9, problem="Too many.")]
    assert choose(trials) == 3
    with pytest.raises(DataError, match="cannot choose k"):
        choose([Trial(8, problem="Too many."), trials[-1]])


def test_more_states_than_the_data_hold():
    scores = WholeRun(regional(volumes=400, regions=3), np.arange(400)).scores
    with pytest.raises(DataError, match="400 volumes cannot hold 20 states"):
        fit_hmm([Points(scores, np.arange(400))], 20, Seed("0"), 10, 50)
    with pytest.raises(DataError, match="2 layers or volumes cannot be divided into 3"):
        fit_layers([Points(scores[:2], np.arange(2))], 3, Seed("0"))


def test_states_recover_planted_patterns_the_commonest_first():
    rng, truth = np.random.default_rng(0), np.repeat([0, 1, 2], [30, 20, 10])
    layers = rng.normal(size=(3, 100))[truth] + rng.normal(size=(60, 100))
    centres = find_centres(layers, 3, Seed("test"))
    assert Centres(centres).assign(Points(layers, np.arange(60)))[0].tolist() == list(truth)
    assert centres[1] == pytest.approx(layers[30:50].mean(axis=0))
