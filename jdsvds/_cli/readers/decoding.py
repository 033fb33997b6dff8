"""Bytes as text, and the labels that its encoding could not decode."""

import codecs
import re
from collections.abc import Sequence
from dataclasses import replace

from .reading import Reading, excerpt

# Python's "surrogateescape" gives each byte that it cannot decode one of these.
UNDECODED = re.compile("[\udc80-\udcff]")

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_ENCODING_OF_MARK = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8",
}
_PLAIN_FORMS = {
    "\r\n": "\n",
    "\r": "\n",
    "\x1a": "",  # The end-of-file mark of DOS.
    # Latin-1 has no letter for this byte, and Python would strip it as a blank.
    "\x85": "\udc85",
    "\N{ZERO WIDTH NO-BREAK SPACE}": "",
    "\N{NO-BREAK SPACE}": " ",
    "\N{MINUS SIGN}": "-",
}
ENCODING_ADVICE = "--encoding names the file's encoding, such as cp1252"


def decode(content: bytes, encoding: str) -> str:
    """A byte-order mark overrules `encoding`."""
    encoding = next(
        (name for mark, name in _ENCODING_OF_MARK.items() if content.startswith(mark)),
        encoding,
    )
    try:
        text = content.decode(encoding, "surrogateescape")
    except UnicodeError as error:
        raise ValueError(
            f"this is not {encoding} text ({error}); {ENCODING_ADVICE}"
        ) from error
    if "\0" in text:
        raise ValueError(
            "this is neither text nor a .npy, .npz, .mat, HDF5, tar or gzip file; "
            "unpack it, save it as one of these, or if it is UTF-16 text, pass "
            "--encoding utf-16-le or utf-16-be"
        )
    for form, plain in _PLAIN_FORMS.items():
        text = text.replace(form, plain)
    if not text or text.isspace():
        raise ValueError("the file is empty")
    return text


def with_printable_labels(reading: Reading) -> Reading:
    """Spell out the undecoded bytes, which nobody could print or store as they are."""
    labels = (*reading.row_labels, *reading.column_labels)
    example = next(filter(UNDECODED.search, labels), None)
    if example is None:
        return reading
    warning = (
        f"warning: labels such as {excerpt(example)} hold bytes that cannot be "
        f"decoded, and are kept apart by them; {ENCODING_ADVICE}"
    )
    return replace(
        reading,
        remarks=[*reading.remarks, warning],
        row_labels=_escaped(reading.row_labels),
        column_labels=_escaped(reading.column_labels),
    )


def _escaped(labels: Sequence[str]) -> list[str]:
    def spell(match: re.Match[str]) -> str:
        return "\\x" + match[0].encode(errors="surrogateescape").hex()

    # Backslashes are doubled, so that no other label reads the same.
    return [UNDECODED.sub(spell, label.replace("\\", "\\\\")) for label in labels]
