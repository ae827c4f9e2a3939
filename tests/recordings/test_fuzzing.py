"""Damaged files give a result or an InputError, never another exception or a Python warning.

Set CARQ_FUZZ_ROUNDS for a longer run.
"""

import random

import numpy as np
import pytest
from recordings.damage import ROUNDS, damage, outcome
from recordings.samples import FILES, numbers, read_whole

from carq_rt.files.tables import byte_source
from carq_rt.recordings.alignment import GAPS, align
from carq_rt.recordings.trace import correlation, distribution

OPTIONS = [
    *[{}] * 4,
    {"column": 1},
    {"column": 2, "index": 1},
    {"index": "seq"},
    {"index": 1, "time_unit": "ms"},
    {"unit": "linear", "missing": ["-3.25", "x"]},
    {"column": 2, "minus": 1},
    {"noise_dbm": -95},
    {"where": "1=3"},
    {"where": ["rx", "row%2=1"], "index": "time"},
    *({"format": name} for name in ("text", "log", "json", "srsran", "float32", "numpy")),
]

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


@pytest.mark.parametrize("name", FILES)
def test_damaged_recordings(name, read):
    rng = random.Random(name)
    for _ in range(ROUNDS):
        trace = outcome(read, damage(FILES[name], rng), name, **rng.choice(OPTIONS))
        if trace is None:
            continue
        assert np.isfinite(trace.mean_db)
        assert sum(distribution(trace.snr_db)["histogram"]["counts"]) == trace.count > 0
        assert not abs(correlation(trace.snr_db, 1)) > 1
        if recording := outcome(align, trace, gaps=rng.choice(GAPS)):
            assert len(recording.sd_db)
            assert not np.isnan(recording.sd_db).any()


def test_damaged_sigmf_metadata(read, write):
    pytest.importorskip("sigmf")
    rng = random.Random(0)
    write(FILES["sink.bin"], "a.sigmf-data")
    meta = (
        b'{"global": {"core:datatype": "rf32_le", "core:version": "1.2.0", "core:sample_rate": 10,'
        b' "core:num_channels": 1}, "captures": [{"core:sample_start": 0}], "annotations": []}'
    )
    for _ in range(ROUNDS):
        trace = outcome(read, damage(meta, rng), "a.sigmf-meta")
        assert trace is None or 0 < trace.count <= 10


@pytest.mark.parametrize("name", ["commas.csv", "semicolons.csv", "spaces.txt"])
def test_damaged_tables(name, write):
    rng = random.Random(name)
    for _ in range(ROUNDS):
        if found := outcome(read_whole, write(damage(FILES[name], rng))):
            table, cells = found
            column = outcome(numbers, cells, rng.randrange(len(table.names)))
            assert column is None or len(column[0]) == len(cells.texts(0))


@pytest.mark.parametrize("name", ["commas.csv", "semicolons.csv", "spaces.txt", "column.txt"])
def test_bulk_and_row_readers_agree_on_damage(name, read, monkeypatch):
    rng = random.Random(name)
    clean = b"".join(FILES[name].splitlines(keepends=True)[1:11])
    for _ in range(ROUNDS // 8):
        data = FILES[name] + clean * 40 + damage(clean, rng) + b"\n" + clean * 60
        results = []
        for size in (1 << 20, 2048):
            monkeypatch.setattr(byte_source, "BLOCK_BYTES", size)
            trace = outcome(read, data)
            results.append(trace and np.nan_to_num(trace.snr_db, nan=999).tolist())
        assert results[0] == results[1], data[len(FILES[name] + clean * 40) :][:300]
