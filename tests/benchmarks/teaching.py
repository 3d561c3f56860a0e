"""Do flawed examples raise the AUROC, and do the flaws that are found get the right label?

    python tests/benchmarks/teaching.py SET... [--examples 10] [--classes] [--seed 0]

The examples are drawn from the set's flawed test images, and given without masks. The figures are
for the other test images. With --classes, so many are drawn from each kind and given under its
name, and the labels are counted in place of the AUROC.
"""

import argparse
import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy import stats

import fieldscan


def copied(files, folder, classes):
    """Copies have no masks within reach."""
    for file in files:
        kind = file.parent.name
        target = folder / (f"{kind}/{file.name}" if classes else f"{kind}-{file.name}")
        target.parent.mkdir(exist_ok=True)
        shutil.copy(file, target)
    return folder


def ranking(model, good, flawed):
    sound, unsound = (
        np.array([fieldscan.scan(file, model).attrs["score"] for file in files])
        for files in (good, flawed)
    )
    auroc = stats.mannwhitneyu(unsound, sound).statistic / len(good) / len(flawed)
    alarms, found = ((scores >= model.threshold).mean() for scores in (sound, unsound))
    return f"AUROC {auroc:.3f}, detected {found:.2f}, false alarms {alarms:.2f}"


def naming(model, flawed):
    found = [(file.parent.name, fieldscan.scan(file, model)["label"].values) for file in flawed]
    worst = [labels[0] == kind for kind, labels in found if labels.size]
    every = [label == kind for kind, labels in found for label in labels]
    none = sum(label == "" for _, labels in found for label in labels)
    return (
        f"right: {sum(worst)} of {len(worst)} images' worst flaws, and {sum(every)} of all "
        f"{len(every)} flaws, of which {none} have no label"
    )


def measure(folder, count, classes, seed, features):
    rng, files = np.random.default_rng(seed), sorted(folder.glob("test/*/*"))
    good = [file for file in files if file.parent.name == "good"]
    flawed = [file for file in files if file not in good]
    groups = [flawed]
    if classes:
        kinds = sorted({file.parent for file in flawed})
        groups = [[file for file in flawed if file.parent == kind] for kind in kinds]
    drawn = [group[i] for group in groups for i in rng.choice(len(group), count, replace=False)]
    others = [file for file in flawed if file not in drawn]
    with tempfile.TemporaryDirectory() as temporary:
        examples = copied(drawn, Path(temporary), classes)
        taught = fieldscan.fit(folder / "train/good", flawed=examples, features=features)
    summary = taught.summary()
    print(f"{folder.name}, {taught.features}\n{summary[summary.index('Examples') :]}", flush=True)
    if classes:
        print(f"  {naming(taught, others)}", flush=True)
        return
    print(f"  with examples: {ranking(taught, good, others)}", flush=True)
    plain = fieldscan.fit(folder / "train/good", features=features)
    print(f"  without:       {ranking(plain, good, others)}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="+", type=Path)
    parser.add_argument("--examples", type=int, default=10)
    parser.add_argument("--classes", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--features", default="auto")
    args = parser.parse_args()
    warnings.simplefilter("ignore", fieldscan.FieldscanWarning)
    for each in args.sets:
        measure(each, args.examples, args.classes, args.seed, args.features)
