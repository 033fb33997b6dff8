"""Whether a file is a list, by the user's flags or a SNAP or KONECT header."""

import re
from dataclasses import dataclass, replace
from itertools import islice, takewhile

from ..options import ReadOptions

_KONECT = re.compile(
    r"% *(?P<kind>sym|asym|bip)\s+(un|pos|multi|dynamic|signed|weighted)\w*.*"
    r"(\n% *(?P<edges>\d{1,18}) \d+ \d+ *$)?",
    re.M,
)
_SNAP_HEADINGS = re.compile(
    r"^# *(From|Src|Source) ?N(ode)? ?Id\s+(To|Dst|Target) ?N(ode)? ?Id\b(?P<more>.*)",
    re.I | re.M,
)
_SNAP_SIZES = re.compile(r"^# *Nodes: *\d+,?\s+Edges: *(?P<edges>\d{1,18})", re.M)
_SNAP_UNDIRECTED = re.compile(r"^# *Undirected\b", re.I | re.M)


@dataclass(frozen=True, kw_only=True)
class ListForm:
    """`widths` are the numbers of columns allowed; those after the third are unused."""

    is_square: bool
    is_symmetric: bool = False
    widths: range
    publisher: str = ""
    promised_rows: int = 0


_ANY_WIDTH = 2**31
_EDGES = ListForm(is_square=True, widths=range(2, 4))
_TRIPLES = ListForm(is_square=False, widths=range(3, _ANY_WIDTH))


def form_of_list(lines: list[str], options: ReadOptions) -> ListForm | None:
    rest = (line.strip() for line in islice(lines, options.skip_rows, None))
    comments = takewhile(lambda line: line[0] in "#%", filter(None, rest))
    declared = _declared("\n".join(comments), options)
    if options.triples:
        is_bipartite = declared is not None and not declared.is_square
        return declared if is_bipartite else _TRIPLES
    if not options.edges:
        return declared
    if declared and not declared.is_square:
        raise ValueError(
            "its KONECT header says bip, for two sets of labels; leave out --edges"
        )
    form = declared or _EDGES
    return replace(form, is_symmetric=form.is_symmetric or options.symmetric)


def _declared(comments: str, options: ReadOptions) -> ListForm | None:
    if konect := _KONECT.match(comments):
        return ListForm(
            is_square=konect["kind"] != "bip",
            is_symmetric=konect["kind"] == "sym",
            widths=range(2, 5),  # The fourth is a time.
            publisher="KONECT",
            promised_rows=int(konect["edges"] or 0),
        )
    headings, sizes = _SNAP_HEADINGS.search(comments), _SNAP_SIZES.search(comments)
    if not headings and not sizes:
        return None
    # SNAP's third column may be a time, so it is a weight only if someone says so.
    third = headings["more"].strip().lower() if headings else ""
    is_weighted = options.edges or third in ("sign", "weight")
    return ListForm(
        is_square=True,
        is_symmetric=_SNAP_UNDIRECTED.search(comments) is not None,
        widths=_EDGES.widths if is_weighted else range(2, 3),
        publisher="SNAP",
        promised_rows=int(sizes["edges"]) if sizes else 0,
    )
