"""python -m benchmarks.speed [NAME ...]"""

from benchmarks import (
    changes,
    communities,
    group_models,
    intersubject,
    large_study,
    nodes,
    peers,
    scaling,
    states,
    suite,
    surfaces,
    surrogates,
    vectors,
    whole_runs,
)
from benchmarks.common import main

main(
    [
        *(peers.window, peers.reading, surrogates.surrogate, peers.motifs, peers.communities, peers.flexibility),
        *(whole_runs.startup, whole_runs.selection, whole_runs.cores),
        *(surrogates.surrogate_methods, communities.consensus, vectors.vectors),
        *(changes.change_test, changes.local_test),
        *(nodes.node_methods, nodes.tracked),
        *(group_models.max_t, group_models.mixed_model, group_models.nbs),
        *(surrogates.large_surrogate, whole_runs.large, whole_runs.reports, whole_runs.cohort, whole_runs.demo),
        *(surfaces.mesh, surfaces.grayordinates, whole_runs.full_test),
        *(scaling.scaling, scaling.scaling_mesh, scaling.memory),
        *states.BENCHMARKS,
        *(intersubject.intersubject, suite.suite),
        *(large_study.large_study, large_study.states_estimate),
    ]
)
