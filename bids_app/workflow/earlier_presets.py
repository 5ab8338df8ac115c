"""A folder that was made with an earlier form of a preset goes on with that form."""

from typing import Any

from bids_app.catalog.spec import Spec
from bids_app.store.derivative import Derivative

# The first release had neither tracked nodes nor held-out consistency in these.
_EXTENDED = ("demo", "reconfiguring")


def earlier_preset(source: object, spec: Spec, output: Derivative) -> Spec | None:
    """The first release's form of `spec`, if `source` names such a preset and the folder has that form's results."""
    if str(source) not in _EXTENDED or not output.spec_path.exists() or not next(output.results(), None):
        return None
    kept = {name for name, network in spec.networks.items() if network.nodes.method != "tracked"}
    if kept == set(spec.networks) or kept != set(output.stored_spec().networks):
        return None
    content: dict[str, Any] = spec.model_dump(mode="json", exclude_unset=True)
    content["networks"] = {name: network for name, network in content["networks"].items() if name in kept}
    for network in content["networks"].values():
        network["measures"]["consistency"].pop("held_out", None)
    if group := content.get("group"):
        group["tests"] = {name: test for name, test in group["tests"].items() if test["network"] in kept}
    return Spec.load(content)
