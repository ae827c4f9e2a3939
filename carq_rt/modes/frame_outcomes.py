"""A log with a row for each frame: which frames failed."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from carq_rt.files.tables.cell_notation import MARKERS, quote
from carq_rt.files.tables.column_names import words
from carq_rt.files.tables.column_values import label_key
from carq_rt.files.tables.table import Floats, Mask, Texts

SUCCESS = {"ok", "ack", "acked", "pass", "passed", "good", "success", "received", "delivered"}
FAILURE = {"ko", "nok", "nack", "nak", "fail", "failed", "failure", "bad", "error", "err", "lost"}
FAILURE |= {"dtx", "timeout"}
_YES, _NO = {"1", "true", "yes"}, {"0", "false", "no"}


def read_outcomes(cells: Sequence[str]) -> tuple[Texts, Mask]:
    """The cells in one spelling, with the missing ones empty, and which of them are no outcome."""
    texts = Texts.of(cells)
    keys, codes = map(label_key, texts.distinct), texts.codes
    spelled = ["" if k in MARKERS else str(int(k)) if k in (0, 1) else str(k) for k in keys]
    # Words and flags do not mix, as a flag's meaning would be a guess.
    odd = (~np.isin(spelled, ["", *kind])[codes] for kind in (SUCCESS | FAILURE, _YES | _NO))
    return Texts(spelled, codes), min(odd, key=np.count_nonzero)


def failures(
    outcomes: Texts, name: str, snr_db: Floats, modes: Sequence[str], warn: Callable[[str], None]
) -> Floats:
    """1 for each frame that failed, 0 for each that got through, and NaN where it is not said."""
    keys = np.array(outcomes.distinct)
    flags: Floats = np.where(keys == "", np.nan, np.isin(keys, [*FAILURE, *_YES]))[outcomes.codes]
    if not np.isin(keys, [*_YES, *_NO]).any():
        return flags
    good, bad = (not kind.isdisjoint(words(name)) for kind in (SUCCESS, FAILURE))
    if good == bad or not {"not", "no", "free"}.isdisjoint(words(name)):
        good = _marks_success(flags, snr_db, Texts.of(modes).codes)
        warn(
            f"in column {quote(name)}, 1 or true was taken to mean "
            f"{'success' if good else 'failure'}, as errors are rare and fall with SNR; "
            f"for the opposite, give --column {'failed' if good else 'received'}=NAME"
        )
    return 1 - flags if good else flags


def _marks_success(flags: Floats, snr_db: Floats, modes: np.ndarray) -> bool:
    """By whether flagged frames have the higher SNR in their mode, or else are the most."""
    known = ~np.isnan(flags + snr_db)
    flag, level, mode = flags[known], snr_db[known], np.unique(modes[known], return_inverse=True)[1]
    flag, level = (x - (np.bincount(mode, x) / np.bincount(mode))[mode] for x in (flag, level))
    is_clear = abs(flag @ level) > 2 * np.linalg.norm(flag * level)
    return bool(flag @ level > 0 if is_clear else np.nanmean(flags) > 0.5)
