"""Nodes from another package."""

from bids_app.network.nodes.declaration import NodeFinder
from bids_app.network.plugins import plugin_nodes

METHOD = NodeFinder(lambda settings, _: f"defined by the plugin {settings.name}", plugin_nodes)
