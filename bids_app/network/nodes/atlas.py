"""The regions as they are."""

from bids_app.network.nodes.declaration import NodeFinder

METHOD = NodeFinder(lambda _, regions: regions)
