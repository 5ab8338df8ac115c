"""Every reader of users' tables, on the ways in which people save them."""

import io
import re
import unicodedata

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_app import count_motifs
from bids_app.base.errors import DataError, RoifluxError
from bids_app.inputs.atlases.labels import read_labels
from bids_app.inputs.participants import Participants
from bids_app.inputs.runs.confounds import Confounds
from bids_app.inputs.runs.events import EVENT_COLUMNS, parse_events
from bids_app.inputs.runs.region_series import read_region_series
from bids_app.inputs.tables import read_table
from bids_app.store.storage import read_tsv, write_tsv


def participants(path):
    table = Participants(path, ["001", "002", "003"], [])
    return table.ids, table.levels("group").tolist(), table.numbers("age").fillna(-1).tolist()


def confounds(path):
    table = Confounds.read(path, [])
    return [table.column(name).tolist() for name in ("csf", "framewise_displacement")]


def labels(path):
    found = read_labels(path, [])
    return found.names, found.networks


# Each reader, a clean table, and what it holds.
READERS = {
    "participants": (
        participants,
        "participant_id\tgroup\tage\nsub-001\tcontrôle\t20.5\nsub-002\tpatient\tn/a\nsub-003\tpatient\t31\n",
        (["sub-001", "sub-002", "sub-003"], ["contrôle", "patient", "patient"], [20.5, -1, 31]),
    ),
    "events": (
        lambda path: parse_events(read_table(path, [], EVENT_COLUMNS), []),
        "onset\tduration\ttrial_type\n0.5\t10\tvisage\n20\t2.25\tmaison é\n",
        ((0.5, 10, "visage"), (20, 2.25, "maison é")),
    ),
    "confounds": (
        confounds,
        "csf\tframewise_displacement\n1.5\tn/a\n-2\t0.25\n3e-1\t0.5\n",
        [[1.5, -2, 0.3], [0, 0.25, 0.5]],
    ),
    "labels": (
        labels,
        "index\tname\tnetwork\n7\tPrécuneus\tA\n3\tleft V1\tB\n",
        ({7: "Précuneus", 3: "left V1"}, {7: "A", 3: "B"}),
    ),
    "series": (
        lambda path: read_region_series(path, []).values.tolist(),
        "left\tright\n1.5\t2\n-3\t4.25\n5\t0.5\n",
        [[1.5, -3, 5], [2, 4.25, 0.5]],
    ),
    "edges": (
        lambda path: count_motifs(path, [(2, 2)])["motif"].tolist(),
        "source\tsource_layer\ttarget\ttarget_layer\nä\t0\tö\t0\nä\t0\tä\t1\n",
        ["a0-a1 a0-b0"],
    ),
}
SAVED = {
    "clean": lambda text: text,
    **{name: lambda text, name=name: text.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "commas": lambda text: text.replace("\t", ","),
    "semicolons and decimal commas": lambda text: text.replace("\t", ";").replace(".", ","),
    "decimal commas": lambda text: text.replace(".", ","),
    "excel's hint": lambda text: "sep=;\n" + text.replace("\t", ";"),
    "quoted": lambda text: re.sub(r"[^\t\n]+", r'"\g<0>"', text),
    "stray spaces": lambda text: text.replace("\t", " \t ").replace("\n", " \n"),
    "blank rows": lambda text: "\n" + text.replace("\n", "\n\t\n\n"),
    "empty last column": lambda text: text.replace("\n", "\t\n"),
    "title row": lambda text: "Exported table\n" + text,
    "upper-case header": lambda text: re.sub("^.*", lambda line: line[0].upper(), text),
    "decomposed accents": lambda text: unicodedata.normalize("NFD", text),
    "NA": lambda text: text.replace("n/a", "NA"),
}


def written(folder, content):
    (folder / "table.tsv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / "table.tsv"


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("kind", READERS)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, kind, way):
    reader, text, expected = READERS[kind]
    assert reader(written(tmp_path, SAVED[way](text))) == expected


@pytest.mark.parametrize(
    ("kind", "old", "new", "message"),
    [
        ("participants", "sub-003", "001", "Row 3 .* is there twice"),
        ("participants", "20.5", "1,234", "could be a decimal or a thousand"),
        ("participants", "31", "3l", "'3l' is not a number"),
        ("participants", "\t31", "", "Line 4 has 2 cells"),
        ("participants", "\tage", "\tgroup", "appears 2 times"),
        ("participants", "sub-002\tpatient", 'sub-002\t"patient', "quote"),
        ("events", "2.25", "-2", "not a possible time"),
        ("events", "onset", "start", "no column 'onset'"),
        ("confounds", "0.25", "n/a", "Row 2 .* not a finite number"),
        ("confounds", "1.5", "n/a", "Row 1 .* not a finite number"),
        ("confounds", "0.25", "0,25", "has a comma, while other rows have a decimal point"),
        ("labels", "3\t", "7\t", "is there twice"),
        ("series", "4.25", "oops", "not a number"),
        ("series", "1.5", "#DIV/0!", "Row 1 .* not a number"),
        ("series", "right\n", "right\nmV\tmV\n", "both look like a header"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(tmp_path, kind, old, new, message):
    reader, text, _ = READERS[kind]
    with pytest.raises(DataError, match=rf"table\.tsv.*{message}"):
        reader(written(tmp_path, text.replace(old, new)))


def test_ids_without_prefix_or_zeros_and_levels_in_any_case(tmp_path):
    text = "participant_id\tgroup\tage\n001\tControl\t1\n2\tcontrol \t2\nSUB-003\tpatient\t3\n"
    assert participants(written(tmp_path, text))[:2] == (
        ["sub-001", "sub-002", "sub-003"],
        ["Control", "Control", "patient"],
    )


@pytest.mark.parametrize(
    "text",
    [
        "#1\t#2\n1.5\t2\n-3\t4.25\n5\t0.5\n",
        "# 1 2\n1.5 2\n-3   4.25\n5 0.5\n",
        "1.5\t2\n-3\t4.25\n5\t0.5\n",
        "1\t2\n1.5\t2\n-3\t4.25\n5\t0.5\n",
        "index,0,1\n0,1.5,2\n1,-3,4.25\n2,5,0.5\n",
        ",a,b\n0,1.5,2\n1,-3,4.25\n2,5,0.5\n",
        '"a" "b"\n"1" 1.5 2\n"2" -3 4.25\n"3" 5 0.5\n',
        "time\ta\tb\n0\t1.5\t2\n2\t-3\t4.25\n4\t5\t0.5\n",
    ],
)
def test_region_series_in_other_layouts(tmp_path, text):
    reader, _, expected = READERS["series"]
    assert reader(written(tmp_path, text)) == expected


@pytest.mark.parametrize(
    "text",
    [
        "# FreeSurfer\n0 Unknown 0 0 0 0\n3  V1  9 9 9 0\n7  V2  1 1 1 0\n",
        "3 0.1 0.2 0.3 V1\n7 0.5 0.5 0.5 V2\n",
        "V1\n3 120 18 134 255\nV2\n7 120 18 135 255\n",
        "name\tindex\nV2\t7\nBackground\t0\nV1\t3\n",
    ],
)
def test_lookup_texts(tmp_path, text):
    assert labels(written(tmp_path, text))[0].items() >= {(3, "V1"), (7, "V2")}


@given(
    kind=st.sampled_from(list(READERS)),
    edits=st.lists(
        st.tuples(
            st.integers(0, 90),
            st.integers(0, 30) | st.just(0),
            st.binary(max_size=3) | st.text('\t\n;,." #-e0919²n/a', max_size=6).map(str.encode),
        ),
        min_size=1,
        max_size=3,
    ),
)
def test_any_damage_gives_a_result_or_our_error(tmp_path_factory, kind, edits):
    reader, text, _ = READERS[kind]
    raw = text.encode()
    for at, cut, junk in edits:
        raw = raw[:at] + junk + raw[at + cut :]
    try:
        assert reader(written(tmp_path_factory.getbasetemp(), raw)) is not None
    except RoifluxError as error:
        assert "table.tsv" in str(error)


def test_stored_text_is_no_formula_and_reads_back_the_same():
    names = ["=SUM(1)", "-1", "@x", "'=quoted", 'say "hi"', "NA", "001", "<script>"]
    table = pd.DataFrame({"name": names, "weight": [-1 / 3, np.nan, 1e-12, 0, 1, 2, 3, 4]})
    write_tsv(stream := io.BytesIO(), table)
    assert not re.search(r"^[=+\-@]", stream.getvalue().decode(), re.MULTILINE)
    pd.testing.assert_frame_equal(read_tsv(io.BytesIO(stream.getvalue())), table, rtol=1e-9)
