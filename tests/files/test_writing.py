import io

import numpy as np
import pytest

from carq_rt.files.delimited.writing import write_csv

pytestmark = pytest.mark.usefixtures("either_parser")


def written(**columns):
    file = io.BytesIO()
    write_csv(columns, file)
    return file.getvalue().decode()


def test_numbers_have_their_shortest_form():
    levels = np.array([0.1, -20, np.nan, -np.inf], np.float32)
    text = written(
        db=levels, n=np.array([0, 10, 200, 3], np.uint8), x=np.array([1.5, 100, 0, -0.25])
    )
    assert text == "db,n,x\n0.1,0,1.5\n-20,10,100\nnan,200,0\n-inf,3,-0.25\n"


def test_a_long_column_reads_back_exactly():
    values = (np.random.default_rng(0).normal(0, 1, 40_000) ** 9).astype(np.float32)
    assert np.array(written(db=values).split()[1:], np.float32).tolist() == values.tolist()
