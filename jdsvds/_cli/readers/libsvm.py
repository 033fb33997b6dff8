"""The sparse samples of libsvm and SVMlight, through scikit-learn."""

import io
import re

from .options import ReadOptions
from .reading import Reading

_TARGET = r"[ \t]*+[-+.\d][-+.,\deE]*+"
_FEATURE = r"[ \t]++(?:qid|0|[1-9]\d*+):[-+.\deE]++"
_LINE_END = r"[ \t]*+(?:#.*+)?+"
# Any comments and samples of zeros, and then a whole line such as "+1 3:0.5 7:2".
_START = re.compile(
    rf"(?:(?:{_TARGET})?+{_LINE_END}\n)*+{_TARGET}(?:{_FEATURE})++{_LINE_END}$", re.M
)


def has_header(text: str) -> bool:
    return _START.match(text) is not None


def read(text: str, options: ReadOptions) -> Reading:
    try:
        from sklearn.datasets import load_svmlight_file
    except ImportError as error:
        raise ValueError(
            f"a libsvm file needs the optional extra 'sklearn' ({error}). "
            'In a clone of jdsvds, run: pip install ".[sklearn]"'
        ) from error
    stream = io.BytesIO(text.encode(errors="replace"))
    try:
        matrix, _ = load_svmlight_file(stream, multilabel=True)
    except (ValueError, OverflowError) as error:
        raise ValueError(
            f"this starts as a libsvm file, but is no valid one ({error}); "
            "--skip-rows 0 reads it as a table"
        ) from error
    options.check_shape(matrix.shape, matrix.nnz, "its largest index")
    note = "note: read a libsvm file, with a row for each sample, less the targets"
    return Reading(matrix, [note])
