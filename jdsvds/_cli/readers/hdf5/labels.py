"""The names of rows and columns in the files of AnnData and 10x."""

from ..options import ReadOptions
from .layouts import Nodes, Stored, array_of, attribute

# The frames that index the rows and columns of a matrix, or of each in a group.
_ANNDATA_AXES = {
    "X": ("obs", "var"),
    "layers": ("obs", "var"),
    "raw": ("obs", "raw/var"),
    "obsm": ("obs", ""),
    "obsp": ("obs", "obs"),
    "varm": ("var", ""),
    "varp": ("var", "var"),
}


def is_anndata(nodes: Nodes) -> bool:
    return "obs" in nodes and "var" in nodes


def labels_of(stored: Stored, nodes: Nodes, options: ReadOptions) -> list[list[str]]:
    """Those of the rows and of the columns. Either may be empty."""
    path = stored.path
    if is_anndata(nodes):
        frames = _ANNDATA_AXES.get(path.rpartition("/")[0] or path, ("", ""))
        places = [_index_of(frame, nodes) for frame in frames]
    else:  # Cell Ranger had only genes until version 3.
        features = "genes" if f"{path}/genes" in nodes else "features/id"
        places = [f"{path}/{features}", f"{path}/barcodes"]
    return [
        _words(place, length, nodes, options)
        for place, length in zip(places, stored.shape, strict=True)
    ]


def _index_of(frame: str, nodes: Nodes) -> str:
    index = f"{frame}/{attribute(nodes[frame], '_index')}" if frame in nodes else ""
    # Strings that may be missing are a group of values and a mask.
    return f"{index}/values" if f"{index}/values" in nodes else index


def _words(path: str, length: int, nodes: Nodes, options: ReadOptions) -> list[str]:
    if getattr(nodes.get(path), "shape", None) != (length,):
        return []
    return [
        word.decode(errors="backslashreplace") if isinstance(word, bytes) else str(word)
        for word in array_of(nodes[path], options).tolist()
    ]
