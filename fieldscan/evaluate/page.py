"""The evaluation's report: the scan's cards with their labels, under the evidence in figures."""

import base64
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from fieldscan.batch.misfit import Misfit
from fieldscan.batch.output import PICTURES, REPORT, OutputFolder
from fieldscan.batch.records import Record, record_key
from fieldscan.evaluate.figures import Case, Evaluation, true_mask
from fieldscan.evaluate.intervals import share_interval
from fieldscan.evaluate.labels import GOOD
from fieldscan.io.discovery import ImageEntry
from fieldscan.report.html import write_report
from fieldscan.report.pictures import draw_true_flaw, true_outline


def write_page(
    output: OutputFolder,
    evaluation: Evaluation,
    cases: Sequence[Case],
    roc_plot: Path | None,
    misfit: Misfit | None,
    read: Callable[[ImageEntry], xr.DataArray],
) -> None:
    """Write ``report.html``. An image whose flaw was missed is `read` again, to show that flaw."""
    kinds = {kind: row for kind, row in evaluation.confusion.items() if kind != GOOD}
    none = dict.fromkeys(("clean", "defective", "error"), 0)
    good, flawed = evaluation.confusion.get(GOOD, none), Counter(none)
    for row in kinds.values():
        flawed.update(row)
    audit = {
        "escapes": _errors(flawed["clean"], evaluation.flawed),
        "false_alarms": _errors(good["defective"], evaluation.good),
        "confusion": {"good": good, "flawed": flawed, "kinds": kinds},
        "figures": evaluation.rows(),
        "thresholds": evaluation.thresholds,
        "roc": roc_plot and base64.b64encode(roc_plot.read_bytes()).decode(),
        "outlined": evaluation.located is not None,
    }
    cards = (_card(output, case, read) for case in cases)
    write_report(output.path / REPORT, cards, evaluation.run | {"misfit": misfit}, audit)


def _errors(count: int, total: int) -> dict[str, Any]:
    return {"count": count, "total": total, "interval": share_interval(count, total)}


def _card(
    output: OutputFolder, case: Case, read: Callable[[ImageEntry], xr.DataArray]
) -> dict[str, Any]:
    label = case.label
    record = output.load(label.name) or Record(label.name)
    truth: dict[str, Any] = {"label": label.kind, "outcome": case.outcome}
    true = (
        true_mask(label, (record.height, record.width)) if record.height and record.width else None
    )
    if true is not None and true.any():
        truth["outline"] = true_outline(true)
        if case.outcome in ("escape", "misplaced"):
            name = f"{PICTURES}/{record_key(label.name)}-true.jpg"
            truth["crop"], content = draw_true_flaw(read(label.entry), true, name)
            output.amend(record, {name: content})
    return record.row() | {"truth": truth}
