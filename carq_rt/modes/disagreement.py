"""Noticing that a mode's rows are of several curves, which pooling would blur into one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from carq_rt.files.tables.cell_notation import quote, some_of
from carq_rt.files.tables.row_filter import where_option
from carq_rt.files.tables.table import Floats, Texts

# A row disagrees if it is this many deviations, and this factor, from the others at its SNR.
NOTABLE_DEVIATIONS, NOTABLE_RATIO = 4.0, 1.3
# The packets of one frame fail together, so a row with few of them says nothing alone.
_FEWEST_PACKETS = 50


def disagreement(
    snr_db: Floats, sent: Floats, failed: Floats, labels: Mapping[str, list[str]], files: list[str]
) -> str | None:
    """The end of a warning that names the column of `labels` that separates the curves, if any."""
    points = np.unique(np.round(snr_db, 2), return_inverse=True)[1]

    def strays(cells: Sequence[str]) -> Floats:
        """Each row's distance from the pool of rows with its SNR and cell, if that is notable."""
        groups = np.unique(points * len(sent) + Texts.of(cells).codes, return_inverse=True)[1]
        expected = sent * (np.bincount(groups, failed) / np.bincount(groups, sent))[groups]
        # The added 1 allows for the skew of small counts.
        deviations = np.abs(failed - expected) / np.sqrt(expected * np.abs(1 - expected / sent) + 1)
        matters = np.maximum(failed, expected) > NOTABLE_RATIO * np.minimum(failed, expected)
        notable = matters & (deviations > NOTABLE_DEVIATIONS) & (sent >= _FEWEST_PACKETS)
        return np.asarray(deviations * notable)

    if not (pooled := strays([""] * len(sent))).any():
        return None
    there = points == points[worst := int(np.argmax(pooled))]
    per = failed[there] / sent[there]
    fact = (
        f"has rows that disagree, with PERs of {per.min():.2g} to {per.max():.2g} "
        f"at {snr_db[worst]:.4g} dB"
    )
    for name, cells in sorted(labels.items(), key=lambda column: len(set(column[1]))):
        values = list(dict.fromkeys(cells))
        # A column with ever new values, such as a time or a BER, separates any rows.
        if len(values) <= np.bincount(points).max() and strays(cells).sum() < 0.1 * pooled.sum():
            return (
                f"{fact}; column {quote(name)} separates them ({some_of(values)}), "
                f"so keep one curve, as with {where_option(name, values[-1])}"
            )
    if not strays(files).any():
        return f"{fact}; they come from different files, so fit those apart"
    return f"{fact}; they were pooled, so check that they are of one mode and one set-up"
