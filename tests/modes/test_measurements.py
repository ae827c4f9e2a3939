"""Error-rate tables as simulators write them: several files, JSON, Eb/N0 and no rates."""

import json
import math
import random

import numpy as np
import pytest
from modes.measurement_samples import CURVES, JSON_SHAPES, NESTED, aff3ct, arrays
from recordings.damage import ROUNDS, damage, outcome

import carq_rt
from carq_rt.errors import InputError
from carq_rt.files.tables import limits
from carq_rt.modes.fit import fit_mode, fit_warnings
from carq_rt.modes.measurements import read_measurements


@pytest.fixture
def read(write):
    def from_texts(texts, columns=None, **options):
        named = texts if isinstance(texts, dict) else {"m.txt": texts}
        return read_measurements(
            [write(text, name) for name, text in named.items()], columns, **options
        )

    return from_texts


def curves(measurements):
    return {
        mode.name: (mode.rate, [*zip(mode.snr_db.round(2), mode.sent, mode.failed, strict=True)])
        for mode in measurements.modes
    }


def table(name, header="snr sent failed"):
    return header + "\n" + "".join("{} {} {}\n".format(*point) for point in CURVES[name][1])


def test_each_file_is_a_mode(read):
    found = read({"fast.txt": table("fast"), "slow.dat": table("slow")}, rates="2,1/2")
    assert (curves(found), found.warnings) == (CURVES, [])
    assert [mode.name for mode in found.modes] == ["slow", "fast"]


def test_rates_fill_in_where_files_lack_them_or_replace_all(read):
    files = {"slow.txt": aff3ct("slow"), "fast.txt": table("fast")}
    assert curves(read(files, rates="2")) == CURVES
    assert [mode.rate for mode in read(files, rates="1,3").modes] == [1, 3]
    assert read("mcs;rate;snr;err0;trials0\n4;1/2;3;5;90\n", rates="1").modes[0].rate == 1


def test_aff3ct_gives_its_rate_and_block_length(read):
    found = read({f"{name}.txt": aff3ct(name) for name in CURVES})
    assert (curves(found), found.packet_bits, found.warnings) == (CURVES, 512, [])
    assert read(aff3ct("slow"), packet_bits=800).packet_bits == 800


def test_aff3ct_with_only_eb_n0(read):
    found = read({f"{name}.txt": aff3ct(name, with_es=False) for name in CURVES}, rates="0.5,2")
    assert curves(found) == CURVES
    assert "converted" in found.warnings[0]


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        *(
            (name, {})
            for name in ("Eb/N0", "EbNo_dB", "ebn0", "SNR (Eb/N0)", "snr_per_bit", "E_b/N_0")
        ),
        ("Eb/N0", {"snr": "Eb/N0"}),
        ("x", {"ebn0": "x"}),
    ],
)
def test_eb_n0_is_never_taken_for_es_n0(name, columns, read):
    (mode,) = read(f"rate,{name},per\n4,1,0.5\n4,2,0.1\n", columns).modes
    assert mode.snr_db == pytest.approx(np.array([1, 2]) + 10 * math.log10(4))


@pytest.mark.parametrize("shape", JSON_SHAPES)
def test_json_shapes(shape, read):
    found = read(JSON_SHAPES[shape].encode("utf-16"), rates="0.5,2")
    assert (curves(found), found.warnings) == (CURVES, [])


@pytest.mark.parametrize("per", [{"a": [0.5, 0.1], "b": [0.9, 0.4]}, [[0.5, 0.1], [0.9, 0.4]]])
def test_json_curves_that_share_their_snrs(per, read):
    modes = read(json.dumps({"snr": [1, 2], "bler": per}), rates="1,2").modes
    assert [(*mode.snr_db, *mode.per.round(9)) for mode in modes] == [
        (1, 2, 0.5, 0.1),
        (1, 2, 0.9, 0.4),
    ]


def test_json_with_other_names(read):
    text = json.dumps({"slow": dict(zip("xnk", arrays("slow").values(), strict=True)), "v": 2})
    found = read(text, {"snr": "x", "sent": "n", "failed": "k"}, rates="0.5")
    assert curves(found) == {"m": CURVES["slow"]}


def test_nested_tables_become_a_plan(read):
    assert "column `CBS` separates them" in read(NESTED, rates="nr-64qam").warnings[-1]
    modes, bits, _ = read(NESTED, rates="nr-64qam", where=["CBS=2000"])
    # TS 38.214 prints these efficiencies for MCS 3, 10 and 17.
    assert [mode.rate for mode in modes] == pytest.approx([0.4902, 1.3281, 2.5664], abs=1e-4)
    fits = [fit_mode(mode) for mode in modes]
    (warning,) = fit_warnings(fits)
    assert warning.endswith("(likewise modes 2, 3)")
    fitted = carq_rt.ModeTable(name="nr", packet_bits=bits, modes=tuple(fit.mode for fit in fits))
    assert carq_rt.make_plan(carq_rt.Scenario(modes=fitted), "direct").predicted.plr <= 1e-3
    assert bits == 2000


@pytest.mark.parametrize(
    ("column", "names", "rates"),
    [
        ("mcs", ["0", "7"], [0.5, 4.5]),
        ("mode", ["1", "3"], [0.5, 1]),
        ("name", ["qpsk 3/4", "16QAM 1/2"], [1.5, 2]),
        ("name", ["awgn_MCS2", "awgn_MCS5"], [1, 3]),
        ("name", list("abcdefgh"), [0.5, 0.75, 1, 1.5, 2, 3, 4, 4.5]),
    ],
)
def test_rates_from_a_built_in_table(column, names, rates, read):
    text = f"{column},snr,per\n" + "".join(f"{name},1,0.5\n" for name in names)
    assert [mode.rate for mode in read(text, rates="80211a").modes] == rates


def test_two_bare_columns_are_snr_and_per(read):
    (mode,), _, warnings = read("1.0 0.5\n2.0 0.01\n", rates="1")
    assert (mode.snr_db.tolist(), mode.per.tolist()) == ([1, 2], [0.5, 0.01])
    assert "no names" in warnings[0]


def test_what_separates_curves_is_named(read):
    rows = [(run, x, k + 400 * (run % 2)) for run in range(4) for x, k in ((1, 500), (2, 50))]
    text = "".join(
        f"{x},1000,{k},{run},{k / 1e6},{['awgn', 'tdl'][run % 2]}\n" for run, x, k in rows
    )
    assert (
        "`--where channel=tdl`"
        in read("snr,sent,failed,run,ber,channel\n" + text, rates="1").warnings[0]
    )
    files = {f"{k}.csv": f"mode,rate,snr,sent,failed\nA,1,1,1000,{k}\n" for k in (500, 50)}
    assert "different files" in read(files).warnings[0]
    assert "pooled" in read(files["50.csv"] + "A,1,1,1000,500\n").warnings[0]


def test_repeated_runs_of_one_curve_agree(read):
    rng = np.random.default_rng(0)
    rows = (f"{run},{x},2000,{rng.binomial(2000, 0.2**x)}\n" for run in range(50) for x in range(7))
    assert read("run,snr,sent,failed\n" + "".join(rows), rates="1").warnings == []


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (NESTED, {"rates": "1,2"}, r"2 rates for 3 modes \(`3`, `10`, `17`\)"),
        (NESTED, {"rates": "nr-64"}, "did you mean `nr-64qam`"),
        (NESTED, {"rates": "80211a"}, "mode `10` is not in `80211a`"),
        (NESTED, {"rates": "1,2,0"}, "from 0.001 to 64"),
        (NESTED, {"where": ["CBS=7"]}, "`CBS` has `100`, `2000`"),
        (NESTED, {"where": ["CBS"]}, "COLUMN=VALUE"),
        ('{"snr": [1, 2, 3], "per": [0.5, 0.1]}', {}, "`snr` has 3 and `per` has 2"),
        ('{"snr": [1, 2], "ber": [0.5, 0.1]}', {}, "no column for the packets failed"),
        ('{"a":' * 40 + "1" + "}" * 40, {}, "over 32 levels of nesting"),
        ("", {}, "is empty"),
    ],
    ids=range(10),
)
def test_refusals(text, options, message, read):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_shared_arrays_cannot_multiply_past_the_limit(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_SERIES_CELLS", 10_000)
    with pytest.raises(InputError, match="10,000 cells, the limit"):
        read(json.dumps({"snr": [1] * 200, "runs": [{"per": 0.5}] * 200}))


SAMPLES = JSON_SHAPES | {"nested": NESTED, "AFF3CT": aff3ct("slow"), "text": table("fast")}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", SAMPLES)
def test_damaged_tables_give_counts_or_a_message(name, read):
    rng = random.Random(name)
    for _ in range(ROUNDS):
        rates = rng.choice([None, "1", "1,2", "1,2", "nr-64qam"])
        found = outcome(read, damage(SAMPLES[name].encode(), rng), rates=rates)
        for mode in found.modes if found else ():
            assert mode.rate > 0
            assert np.all(np.diff(mode.snr_db) > 0)
            assert np.all((mode.per >= 0) & (mode.per <= 1))
