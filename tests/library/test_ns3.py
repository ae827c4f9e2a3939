"""examples/ns3 builds, and a few cells come out as the manual says."""

import re
import sys
from pathlib import Path

import pytest
from helpers import ROOT
from library_support import call


@pytest.mark.skipif(not Path("/usr/include/ns3").exists(), reason="needs Debian's libns3-dev")
@pytest.mark.slow
def test_the_comparison_on_one_channel(tmp_path):
    cell = ["--snr-db", "15", "--doppler-hz", "5", "--hidden", "no", "--seeds", "1"]
    printed = call(sys.executable, ROOT / "examples/ns3/run.py", *cell, cwd=tmp_path).decode()
    means, powers = (
        [[float(number) for number in row.split("|")] for row in rows]
        for label in ("geometric mean", "mean power, dBm")
        for rows in [re.findall(rf"^\| {label} \|(.*)\|$", printed, re.MULTILINE)]
    )
    # Each study prints Mbit/s, then our percentages of the best rival.
    for with_data_snr, with_ack_snr, with_no_snr in (means[1], means[3]):
        assert with_data_snr > 97
        assert min(with_ack_snr, with_no_snr) > 100
    ours, *rivals = means[4]
    assert ours > 0.9 * max(rivals)
    assert powers[0][0] < 14.5 < min(powers[0][1:])
    assert (tmp_path / "build/ns3/ns3.png").read_bytes().startswith(b"\x89PNG")
