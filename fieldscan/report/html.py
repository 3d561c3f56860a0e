"""The report of a run: one HTML page that opens offline.

Every image has its card in the page itself, worst first, so the page can be read without its
script. The script only sorts, filters, turns pages and shows the heat maps.
"""

import math
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any

from markupsafe import Markup

from fieldscan.io.atomic import write_atomically
from fieldscan.report.evidence import in_words
from fieldscan.report.maps import HEAT_STOPS
from fieldscan.report.rendering import TRUE_COLOUR, percent
from fieldscan.report.scores import Point, lay_out

PAGE_SIZE = 60
MAX_TABLE_ROWS = 12

# The order of the cards: by status, or with labels by outcome, so that wrong verdicts come first.
_ORDER = (
    *("escape", "false-alarm", "defective", "error"),
    *("misplaced", "detected", "accepted", "clean"),
)


def write_report(
    path: Path,
    records: Iterable[Mapping[str, Any]],
    run: Mapping[str, Any],
    audit: Mapping[str, Any] | None = None,
) -> None:
    """Write the report, holding only one whole record in memory at a time.

    Parameters
    ----------
    path : Path
        The page. The pictures' files are relative to its folder.
    records : iterable of dict
        One for each image, in natural order: the columns of ``images.csv``, ``warning``,
        ``defects`` (its rows of ``defects.csv``) and ``pictures`` (None, or from `draw_pictures`
        with those of `draw_close_ups` as ``crops``).
        ``inspected``, ``n_tolerated`` and ``threshold`` may be absent or None.
    run : dict
        ``version``, ``model``, ``options`` (a dict) and ``notice``, and perhaps ``threshold``,
        ``false_alarm`` and ``misfit``, which has a ``finding`` and the names of ``images``.
    audit : dict, optional
        What ``evaluation.html`` shows of a labelled set. Each record then has a ``truth``: its
        ``label`` and ``outcome``, and perhaps an ``outline`` and a ``crop``.
    """
    templates = _templates()
    parts: Any = templates.get_template("parts.html").module
    counts: Counter[str] = Counter()
    kinds: Counter[str] = Counter()
    labels: Counter[str] = Counter()
    points: list[Point] = []
    suggested: dict[str, Any] = dict.fromkeys(run["misfit"].images if run.get("misfit") else ())
    with (
        write_atomically(path) as temporary,
        tempfile.TemporaryFile(dir=temporary.parent) as spool,
    ):
        cards, failures = _Fragments(spool), _Fragments(spool)
        for position, record in enumerate(records):
            status, score = record["status"], record.get("score")
            rank = -score if score is not None and _is_number(score) else 0.0
            outcome = record["truth"]["outcome"] if audit else status
            cards.add((_ORDER.index(outcome), rank), parts.card(record, position))
            if status == "error":
                failures.add((), parts.failure(record))
            elif _is_number(score):
                kind = "tolerated" if outcome == "clean" and record.get("n_tolerated") else outcome
                points.append(Point(position, record["path"], kind, -rank, record.get("threshold")))
            if record["path"] in suggested:
                suggested[record["path"]] = record
            counts.update({status, outcome, "all"})
            counts["warned"] += bool(record.get("warning"))
            counts["tolerating"] += bool(record.get("n_tolerated"))
            counts["heat"] += "heat" in (record.get("pictures") or ())
            kinds.update(flaw["kind"] for flaw in record.get("defects") or ())
            labels.update(filter(None, (flaw.get("label") for flaw in record.get("defects") or ())))
        page = templates.get_template("evaluation.html" if audit else "report.html").generate(
            run=run,
            audit=audit,
            suggested=list(filter(None, suggested.values())),
            counts=counts,
            kinds=kinds.most_common(),
            labels=labels.most_common(),
            cards=cards,
            failures=failures,
            chart=lay_out(points, counts["all"]),
        )
        with temporary.open("wb") as file:
            file.writelines(map(_encoded, page))


class _Fragments:
    """Pieces of HTML that wait in a file, and come back in the order of their keys."""

    def __init__(self, spool: IO[bytes]) -> None:
        self._spool = spool
        self._index: list[tuple[float, ...]] = []

    def add(self, key: tuple[float, ...], html: str) -> None:
        self._index.append((*key, self._spool.tell(), self._spool.write(_encoded(html))))

    def __iter__(self) -> Iterator[Markup]:
        for *_, start, length in sorted(self._index):
            self._spool.seek(int(start))
            yield Markup(self._spool.read(int(length)).decode())


def _encoded(text: str) -> bytes:
    """Encode as UTF-8. A file's name may hold bytes that are not, and these are spelt out."""
    return text.encode("utf-8", "backslashreplace")


def _templates() -> Any:
    import jinja2  # workers load this module too, and write no report

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("fieldscan.report"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(figure=_figure, percent=percent, tenths="{:.1%}".format)
    templates.filters.update(in_words=in_words)
    templates.globals.update(
        page_size=PAGE_SIZE,
        max_table_rows=MAX_TABLE_ROWS,
        heat_stops=HEAT_STOPS,
        true_colour=TRUE_COLOUR,
    )
    return templates


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and math.isfinite(value)


def _figure(value: Any, digits: int = 3) -> str:
    """Round to significant digits, but keep every digit of a whole part that is short enough."""
    if not _is_number(value):
        return "\N{EN DASH}"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e9 else f"{value:.{digits}g}"
