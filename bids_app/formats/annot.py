"""FreeSurfer's annotations.

nibabel's reader allocates whatever a file claims, and gives a vertex of an unknown colour the next label in the table.
"""

import io
from pathlib import Path

import numpy as np

from bids_app.base.arrays import Array
from bids_app.base.text import require_file
from bids_app.formats.surfaces import Label, check_size, parsing


def read_annot(path: Path) -> tuple[Array, dict[int, Label]]:
    """Each vertex's index in the table, or -1, and the table."""
    require_file(path)
    stream = io.BytesIO(path.read_bytes())

    def take(count: int) -> bytes:
        if len(raw := stream.read(count)) != count:
            raise EOFError("it ends too soon")
        return raw

    def numbers(count: int) -> list[int]:
        return list(np.frombuffer(take(4 * count), ">i4").tolist())

    def text() -> str:
        return take(*numbers(1)).partition(b"\0")[0].decode()

    with parsing(path, "a FreeSurfer annotation"):
        (n_vertices,) = numbers(1)
        check_size(n_vertices, 1, path)
        vertices, colours = np.reshape(numbers(2 * n_vertices), (-1, 2)).T
        has_table, count = numbers(2)
        is_numbered = count == -2  # the newer form, whose entries say their index
        if not np.array_equal(np.sort(vertices), np.arange(n_vertices)) or has_table != 1:
            raise ValueError("it lacks vertices or the colour table")
        size = numbers(1)[0] if is_numbered else count
        text()
        by_colour: dict[int, int] = {}
        labels = {}
        for place in range(numbers(1)[0] if is_numbered else count):
            index = numbers(1)[0] if is_numbered else place
            name, (red, green, blue, _) = text(), numbers(4)
            if (
                not 0 <= index < size
                or index in labels
                or not 0 <= min(red, green, blue) <= max(red, green, blue) <= 255
            ):
                raise ValueError("its colour table is wrong")
            labels[index] = Label(name, (red / 255, green / 255, blue / 255))
            by_colour.setdefault(red + (green << 8) + (blue << 16), index)  # as in FreeSurfer, the first one counts
        found, position = np.unique(colours[np.argsort(vertices)], return_inverse=True)
        if {*found.tolist()} - {*by_colour, 0, -1}:
            raise ValueError("some vertices have a colour that its table lacks")
    return np.array([by_colour.get(colour, -1) for colour in found.tolist()])[position], labels
