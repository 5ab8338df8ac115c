import json
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_app import Spec
from bids_app.base.errors import RoifluxError, UsageError
from bids_app.catalog.measures import MEASURES
from bids_app.spec.files import presets, to_yaml
from bids_app.spec.problems import models_in
from tests.support import ROOT

CONTENT = {
    "spec_version": 1,
    "denoise": {"band": [0.01, 0.08]},
    "networks": {"no": {"windows": {"length": "100s"}, "nodes": "atlas"}},
}
TEXTS = {
    "yaml": "# Größe\nspec_version: 1\ndenoise: {band: [1e-2, 0.08]}\n"
    "networks:\n  no:\n    windows: {length: 100s}\n    nodes: atlas\n",
    "json": json.dumps(CONTENT, indent=1),
    "toml": 'spec_version = 1\ndenoise.band = [0.01, 0.08]\n[networks.no]\nwindows.length = "100s"\nnodes = "atlas"\n',
}


def network(**changes):
    return {"spec_version": 1, "networks": {"a": {"windows": {"length": 10}, "nodes": "greedy"} | changes}}


@pytest.mark.parametrize("kind", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_every_format_and_encoding_gives_the_same_spec(tmp_path, kind, encoding, line_end):
    (tmp_path / f"spec.{kind}").write_bytes(TEXTS[kind].replace("\n", line_end).encode(encoding))
    assert Spec.load(tmp_path / f"spec.{kind}") == Spec.load(CONTENT)


def test_all_problems_come_at_once_with_their_keys():
    with pytest.raises(UsageError) as caught:
        Spec.load(
            network(nodes={"priorty": "consistency", "seeds": "centriod"}, measures={"stabilty": {}}) | {"seed": -1}
        )
    text = str(caught.value)
    assert "4 problems" in text
    for key, hint in (("nodes.priorty", "priority"), ("nodes.seeds", "centroid"), ("measures.stabilty", "stability")):
        assert re.search(rf"networks\.a\.{key}: .*Did you mean '{hint}'", text)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (network(measures={"turnover": {}}), "turnover needs the same nodes"),
        (network(windows={"length": 10, "bounds": [[0, 9]]}), "Give length, events or bounds"),
        (network(windows={"length": "10 minutes"}), "seconds such as '100s'"),
        (network(nodes={"method": "filtered", "match": "b"}), "nodes.match"),
        (network(surrogates="phase"), "none is named"),
        (network(sweep={"nodes.treshold": [0.1]}), "Did you mean 'threshold'"),
        (network(sweep={"nodes.threshold": [0.1, 2]}), "combination .* is not valid"),
        (
            network(sweep={key: list(range(1, 41)) for key in ("nodes.min_size", "nodes.regularization")}),
            "1,600 combinations",
        ),
        (network(nodes={"n_rois": 10**6}), "n_rois"),
        (network(measures={"motifs": {"sizes": [[6, 3]]}}), "A size is nodes, layers"),
        (
            network(nodes="random")
            | {"group": {"tests": {"t": {"network": "a", "measure": "regions.size", "against": 0}}}},
            "not tied",
        ),
        (network() | {"spec_version": 2}, "spec_version"),
    ],
)
def test_what_cannot_work_is_refused(content, message):
    with pytest.raises(UsageError, match=message):
        Spec.load(content)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        (
            "spec.yaml",
            "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60)),
            "aliases expanded",
        ),
        ("spec.yaml", "a: &a [*a]", "nested deeper"),
        ("spec.yaml", "[" * 5000, "nested deeper"),
        ("spec.yaml", "#" * 2_000_000, "larger than the limit"),
        ("spec.yaml", "seed: 1\nseed: 2", "duplicate key"),
        ("spec.yaml", "seed: !!python/name:os.getcwd", "not a usable YAML"),
        ("spec.json", '{"seed": 1, "seed": 2}', "appears twice"),
        ("spec.json", "[" * 100_000, "not a usable JSON"),
        ("spec.toml", "seed = ", "not a usable TOML"),
    ],
    ids=range(9),
)
def test_files_past_the_limits_or_ambiguous_are_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(UsageError, match=message):
        Spec.load(tmp_path / name)


def test_paths_are_relative_to_the_spec_file(tmp_path):
    (tmp_path / "spec.json").write_text(json.dumps(network() | {"atlas": "atlases/a.nii.gz"}))
    assert Spec.load(tmp_path / "spec.json").atlas.path == tmp_path / "atlases" / "a.nii.gz"


@pytest.mark.parametrize("name", presets())
def test_a_resolved_preset_reads_back_the_same(tmp_path, name):
    (tmp_path / "spec.yaml").write_text(to_yaml(Spec.load(name).model_dump(mode="json")))
    assert Spec.load(tmp_path / "spec.yaml").model_dump() == Spec.load(name).model_dump()


def fields(model):
    for name, field in model.model_fields.items():
        yield name, field
        for inner in models_in(field.annotation):
            yield from fields(inner)


def test_every_option_is_documented_and_used():
    source = "".join(path.read_text() for path in (ROOT / "bids_app").rglob("*.py") if path.parent.name != "report")
    for name, field in fields(Spec):
        assert field.description or name == "method", name
        is_measure = name in MEASURES  # these are found by their module's name
        assert re.search(rf"\.{name}\b", source) or is_measure or name == "spec_version", name


WORDS = sorted(
    {name for name, _ in fields(Spec)} | {"greedy", "atlas", "100s", "auto", "nodes.threshold", "summary.stability"}
)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(WORDS) | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(WORDS) | st.integers(), inner, max_size=3)
    ),
    max_leaves=6,
)


@given(st.data())
def test_any_value_anywhere_gives_a_spec_or_our_error(data):
    content = place = Spec.load("demo").model_dump(mode="json")
    key = data.draw(st.sampled_from(["networks", *place]))
    while isinstance(place[key], dict) and place[key] and data.draw(st.integers(0, 5)):
        place, key = place[key], data.draw(st.sampled_from(list(place[key])))
    place[key] = data.draw(VALUES)
    try:
        assert Spec.load(content).networks
    except RoifluxError as error:
        assert error.exit_code == 64


@given(
    kind=st.sampled_from(list(TEXTS)),
    at=st.integers(0, 130),
    cut=st.integers(0, 5),
    junk=st.binary(max_size=4) | st.text("[]{}:,&*!|>'\"\n -=.?%@", max_size=4).map(str.encode),
)
def test_any_damage_to_a_file_gives_a_spec_or_our_error(tmp_path_factory, kind, at, cut, junk):
    path, raw = tmp_path_factory.getbasetemp() / f"damaged.{kind}", TEXTS[kind].encode()
    path.write_bytes(raw[:at] + junk + raw[at + cut :])
    try:
        assert Spec.load(path).networks
    except RoifluxError as error:
        assert error.exit_code == 64
        assert path.name in str(error)


def test_the_spec_command(cli, tmp_path):
    assert [line.split()[0] for line in cli("spec", "list").splitlines()] == sorted(presets())
    (tmp_path / "copy.yaml").write_text(cli("spec", "show", "flexibility"))
    assert "is a valid spec" in cli("spec", "check", tmp_path / "copy.yaml")
    assert json.loads(cli("spec", "schema"))["required"] == ["spec_version", "networks"]
    assert "Did you mean 'motifs'" in cli("spec", "show", "motif", code=64)
