"""Say what the examples taught, and whether it helped."""

from collections import Counter

from fieldscan.inspection.teaching.teaching import Teaching
from fieldscan.inspection.teaching.weighing import FEWEST_EXAMPLES


def summary_lines(teaching: Teaching) -> dict[str, str]:
    """By heading, for `Model.summary`."""
    examples, before, after = teaching.examples, teaching.before, teaching.after
    masks = sum(bool(example.mask) for example in examples)
    lines = {"Examples": f"{len(examples)} flawed, {masks or 'none'} with a mask"}
    if before is None or after is None:
        lines["Teaching"] = f"not used to find flaws; it takes {FEWEST_EXAMPLES} different examples"
    elif teaching.discriminant is None:
        lines["Teaching"] = (
            f"no gain in cross-validation, so flaws are found as without examples: {before.found} "
            f"of {len(examples)}, AUROC {before.auroc:.3f}"
        )
    else:
        lines["Teaching"] = (
            f"helped in cross-validation: {after.found} of {len(examples)} examples found "
            f"({before.found} without), AUROC {after.auroc:.3f} ({before.auroc:.3f} without)"
        )
    if (classes := teaching.classes) is not None:
        counts = Counter(example.label for example in examples)
        lines["Classes"] = ", ".join(f"{name} ({n})" for name, n in sorted(counts.items()) if name)
        if 1 < len(counts) < len(examples):
            lines["Classes"] += f"; {classes.right} of {counts.total()} right in cross-validation"
    return lines
