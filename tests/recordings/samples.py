"""One short series, written in every format by that format's own writer or by hand."""

import gzip
import io
import json

import numpy as np
from scipy.io import savemat

from carq_rt.files.delimited.text_table import open_text
from carq_rt.files.tables.byte_source import open_source
from carq_rt.files.tables.selection import NumberReader, select_texts
from carq_rt.recordings.snr_column import names_snr

# Quarters are exact in float32 and in two decimals.
SNR_DB = [12.5, -3.25, 7.75, 0.5, 18.25, 9.5, -0.75, 4.25, 15.5, 6.75]
ROWS = list(enumerate(SNR_DB))
UE_HEADER = (
    "---------Signal-----------|-----------------DL-----------------|-----------UL-----------\n"
    "rat  pci  rsrp   pl   cfo | mcs  snr  iter  brate  bler  ta_us | mcs   buff  brate  bler\n"
)


def lines(template, header="", rows=ROWS):
    return header + "".join(template.format(n=n, snr=snr) + "\n" for n, snr in rows)


def ue_row(snr, neighbour=""):
    return f" nr    7   -61   61  1.2k |{neighbour}  21  {snr}   1.0   3.4M    0%    0.5 |  18    0.0    52k    2%\n"  # noqa: E501


def saved(save, *args, **kwargs):
    file = io.BytesIO()
    save(file, *args, **kwargs)
    return file.getvalue()


def read_whole(path):
    with open_source(path) as source:
        table = open_text(source, names_snr, series=False)
        return table, select_texts(table, range(len(table.names)), {})


def numbers(rows, position):
    reader = NumberReader(rows.table, position, ("db", "%"))
    reader.add(rows)
    return reader.take(), reader.unit


CSV = lines("{n},{snr},ok", "seq,snr,state\n")
RECORDS = [{"seq": n, "rx": {"snr": snr, "avgSnr": 8}} for n, snr in ROWS]
TEXTS = {
    "commas.csv": CSV,
    "semicolons.csv": CSV.replace(",", ";").replace(".", ",") + "#eof\n",
    "tabs.tsv": "% " + CSV.replace(",", "\t"),
    "spaces.txt": lines("  {n:3d}  {snr:7.2f} dB", "  seq  SNR (dB)\n"),
    "savetxt.txt": saved(np.savetxt, ROWS, header="slot snr").decode(),
    "markdown.md": lines("| {n} | {snr} |", "| seq | snr |\n|---|---|\n"),
    "column.txt": lines("{snr}"),
    "row.csv": ",".join(map(str, SNR_DB)),
    "rows.csv": "slot,0,1,2,3,4,5,6,7,8,9\nsnr," + ",".join(map(str, SNR_DB)) + "\n",
    "console.log": "RRC Connected\n" + UE_HEADER + "".join(map(ue_row, SNR_DB)),
    "stack.log": lines("Mar  4 10:00:0{n} [PHY] rx: ue=7 seq={n} SNR {snr} dB\nidle"),
    "dates.txt": lines("Wed Mar  4 13:00:0{n} UTC 2026 {snr} ok", "time snr state\n"),
    "lists.csv": lines(",{n},[1, 2, 3],{snr}", "seq,taps,snr\n"),
    "list.json": json.dumps(SNR_DB),
    "records.json": json.dumps({"site": "roof", "packets": RECORDS}, indent=1),
    "columns.json": json.dumps({"slot": list(range(10)), "snr": SNR_DB, "gain": 30}),
    "pandas.json": json.dumps({"slot": {n: n for n, _ in ROWS}, "snr": dict(ROWS)}),
    "lines.jsonl": "".join(json.dumps(record) + "\n" for record in RECORDS),
    "stream.json": "".join(json.dumps(record, indent=2) for record in RECORDS),
}
FILES = {name: text.encode() for name, text in TEXTS.items()} | {
    "packed.csv.gz": gzip.compress(CSV.encode(), mtime=0),
    "wide.csv": CSV.encode("utf-16"),
    "vector.npy": saved(np.save, SNR_DB),
    "fields.npy": saved(np.save, np.array(ROWS, dtype=[("seq", ">i4"), ("snr", ">f4")])),
    "arrays.npz": saved(np.savez_compressed, slot=np.arange(10), snr_db=SNR_DB, fs=1e3),
    "vector.mat": saved(savemat, {"snr": SNR_DB, "note": "roof"}),
    "struct.mat": saved(savemat, {"log": {"sinr": SNR_DB, "fc": 2.4e9}}),
    "packed.mat": saved(savemat, {"snr": SNR_DB}, do_compression=True, oned_as="column"),
    "cells.mat": saved(savemat, {"snr": np.array(SNR_DB, dtype=object)}),
    "sink.bin": np.array(SNR_DB, dtype="<f4").tobytes(),
}
