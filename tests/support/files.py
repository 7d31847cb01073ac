"""One simulated ECG in the files of many recorders. Each writer takes a path."""

import struct
import wave

import edfio
import numpy as np
import openpyxl
import xlwt
from scipy.io import savemat

from beatwire.recordings import simulate

FS = 250
UV = simulate(8, FS, seed=3).recording.samples
OTHER = UV[::-1].copy()
TIMES = np.arange(len(UV)) / FS
ROWS = [["time (s)", "ECG (mV)"], *np.c_[TIMES, UV / 1000].tolist()]


def ishne(path):
    header = bytearray(522)
    header[:8] = b"ISHNE1.0"
    struct.pack_into("<4I", header, 10, 6, len(UV), 522, 528)
    struct.pack_into("<3h", header, 138, 6, 5, 2024)
    struct.pack_into("<4h", header, 150, 21, 59, 56, 2)
    struct.pack_into("<2h", header, 158, 11, 6)
    struct.pack_into("<2h", header, 206, 2500, 1000)
    struct.pack_into("<h", header, 272, FS)
    path.write_bytes(header + b"a note" + np.c_[OTHER, UV].astype("<i2").tobytes())


def kardia(path):
    def block(name, data):
        whole = name + struct.pack("<I", len(data)) + data
        return whole + struct.pack("<I", sum(whole))

    path.write_bytes(
        b"ALIVE\0\0\0\4\0\0\0"
        + block(b"info", b"2024-05-06T21:59:56+02:00".ljust(264, b"\0"))
        + block(b"fmt ", struct.pack("<BHHBH", 1, FS, 1000, 0, 0))
        + block(b"ecg ", OTHER.astype("<i2").tobytes())
        + block(b"avg ", bytes(40))
        + block(b"ecg2", UV.astype("<i2").tobytes())
    )


def aecg(path, encoding="utf-8"):
    def sequence(code, value):
        inner = f'<code code="{code}"/><value>{value}</value>'
        return f"<component><sequence>{inner}</sequence></component>"

    def lead(name, samples):
        digits = " ".join(map(str, samples + 100))
        scale = '<origin value="-100" unit="uV"/><scale value="1" unit="uV"/>'
        return sequence(f"MDC_ECG_LEAD_{name}", f"{scale}<digits>{digits}</digits>")

    def leads(length):
        time = '<head value="20240506215956.000"/><increment value="0.004" unit="s"/>'
        parts = (
            sequence("TIME_ABSOLUTE", time),
            lead("AVR", OTHER[:length]),
            lead("II", UV[:length]),
        )
        return f"<component><sequenceSet>{''.join(parts)}</sequenceSet></component>"

    median = f"<derivation><derivedSeries>{leads(200)}</derivedSeries></derivation>"
    path.write_text(
        f'<?xml version="1.0" encoding="{encoding}"?><AnnotatedECG xmlns="urn:hl7-org:v3">'
        f"<component><series>{median}{leads(None)}</series></component></AnnotatedECG>",
        encoding,
    )


def wav(path, samples=UV, fs=FS):
    with wave.open(str(path), "wb") as file:
        file.setparams((2, 2, fs, 0, "NONE", ""))
        file.writeframes(np.c_[np.zeros_like(samples), samples].astype("<i2").tobytes())


def xlsx(path):
    book = openpyxl.Workbook()
    book.active.append(["Recorded at rest"])
    sheet = book.create_sheet()
    for row in ROWS:
        sheet.append(row)
    book.save(path)


def xls(path):
    sheet = (book := xlwt.Workbook()).add_sheet("data")
    for number, row in enumerate(ROWS):
        for column, value in enumerate(row):
            sheet.write(number, column, value)
    book.save(path)


def matlab(path):
    savemat(path, {"ecg": UV / 1000, "Fs": float(FS), "units": "mV", "marker": TIMES > 4})


def edf(path, start=None, notes=((3.5, "Dizzy"),)):
    signal = edfio.EdfSignal(UV / 1000, FS, label="ECG", physical_dimension="mV")
    annotations = [edfio.EdfAnnotation(at, None, text) for at, text in notes]
    edfio.Edf([signal], starttime=start, annotations=annotations).write(path)


def table(path):
    path.write_text("".join(f"{time},{value}\n" for time, value in ROWS))


def across(path):
    path.write_text("".join(",".join(map(str, line)) + "\n" for line in zip(*ROWS, strict=True)))


def packets(path):
    rows = (f"{40 * n},{','.join(map(str, row))}\n" for n, row in enumerate(UV.reshape(-1, 10)))
    path.write_text("ms," + ",".join(f"s{n}" for n in range(10)) + "\n" + "".join(rows))


WRITERS = {
    "holter.ecg": ishne,
    "kardia.atc": kardia,
    "hl7.xml": aecg,
    "wide.xml": lambda path: aecg(path, "utf-16"),
    "sound.wav": wav,
    "book.xlsx": xlsx,
    "book.xls": xls,
    "workspace.mat": matlab,
    "night.edf": edf,
    "table.csv": table,
    "across.csv": across,
    "packets.csv": packets,
}
