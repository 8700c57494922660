"""Labels of any spelling to -1 and +1."""

import unicodedata
from dataclasses import replace

import numpy as np

from npag.data.dataset import count, listed
from npag.data.options import DataOptions, setting
from npag.data.table import Table
from npag.errors import InputError


def spelling(label: object) -> str:
    """One spelling for 1, 1.0 and "+1", and none for a gap."""
    text = unicodedata.normalize("NFC", " ".join(str(label).split()))
    if len(text) > 1 and text[0] == text[-1] == "'":  # as Weka writes them
        text = text[1:-1].strip()
    try:
        number = float(text)
    except ValueError:
        return "" if text.upper() in ("NA", "N/A", "#N/A", "NULL", "?") else text
    return "" if np.isnan(number) else f"{number + 0.0:.15g}"


def label_order(label: str) -> tuple[float, str]:
    try:
        return float(label), ""
    except ValueError:
        return np.inf, label.casefold()


def two_classes(table: Table, options: DataOptions) -> tuple[Table, list[str]]:
    """The rows of two classes, with labels of -1 and +1, and those classes' names."""
    labels = np.asarray(table.labels)
    distinct, codes = np.unique(
        labels.astype(str) if labels.dtype.kind == "S" else labels, return_inverse=True
    )
    spelt = np.array([spelling(label) for label in distinct], dtype=object)
    present = sorted(set(spelt) - {""}, key=lambda label: (label_order(label), label))
    classes = present
    if options.classes is not None:
        classes = [_find_class(table.where, present, spelling(wanted)) for wanted in options.classes]
    if len(set(classes)) < 2:
        found = f"only the class {classes[0]}" if classes else "no labels"
        raise InputError(f"{table.where} gives {found}. Two classes are needed.")
    if len(classes) > 2:
        sizes = dict.fromkeys(spelt, 0)
        for label, size in zip(spelt, np.bincount(codes), strict=True):
            sizes[label] += size
        usual = sorted(sorted(present, key=lambda label: -sizes[label])[:2], key=present.index)
        found = listed([f"{label} ({sizes[label]})" for label in present])
        raise InputError(
            f"{table.where} has {len(present)} classes: {found}. "
            f"Choose two, as in {setting('classes', usual)}. For a numeric target, set data.target and not "
            "data.label."
        )
    signs = ((spelt == classes[1]).astype(np.float64) - (spelt == classes[0]))[codes]
    unlabelled = int((spelt == "")[codes].sum())
    if unlabelled:
        if options.missing == "auto" and 2 * unlabelled > len(signs):
            raise InputError(
                f"{table.where}: {unlabelled} of {len(signs)} rows have no label. Check data.label, "
                "or drop them with data.missing=drop_rows."
            )
        table.notes.append(f"dropped {count(unlabelled, 'row')} without a label")
    if others := int((signs == 0).sum()) - unlabelled:
        table.notes.append(f"left out {count(others, 'row')} of other classes")
    table = replace(table, labels=signs)
    return table if signs.all() else table.take_rows(signs != 0), classes


def _find_class(where: str, present: list[str], wanted: str) -> str:
    alike = [label for label in present if label.casefold() == wanted.casefold()]
    if wanted not in present and len(alike) != 1:
        raise InputError(f"data.classes: {where} has no class {wanted!r}. It has {listed(present)}.")
    return wanted if wanted in present else alike[0]
