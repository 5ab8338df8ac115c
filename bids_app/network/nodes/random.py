"""Random nodes, by dilating seeds in turn."""

import numpy as np

from bids_app.base.arrays import Array
from bids_app.network.nodes.declaration import NodeFinder
from bids_app.network.nodes.dilation import dilate
from bids_app.network.nodes.voxels import Voxels
from bids_app.spec.nodes import RandomNodes


def random_nodes(voxels: Voxels, _: RandomNodes) -> Array:
    labels = np.zeros(len(voxels.unit), np.int64)
    labels[voxels.seed.rng().choice(len(labels), voxels.n_rois, replace=False)] = np.arange(1, voxels.n_rois + 1)
    return dilate(labels, voxels.neighbors)


METHOD = NodeFinder(lambda *_: "dilated from new random seeds in each layer", random_nodes)
