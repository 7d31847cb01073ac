"""One simulated ECG, saved in many layouts, must come back the same."""

import json
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beatwire.recordings import (
    NO_SIGNAL,
    RecordingError,
    open_recording,
    read_leads,
    read_recording,
    simulate,
)
from beatwire.recordings.text import encoding as text_file

FS = 250
UV = simulate(5, FS, seed=3).recording.samples.tolist()
ADC = [value // 4 + 900 for value in UV]
MIDNIGHT = datetime(2024, 1, 31, 23, 59, 58)


def table(header, row, values=UV):
    return header + "".join(row(n, value) + "\n" for n, value in enumerate(values))


def clock(n, form):
    return (MIDNIGHT + timedelta(seconds=n / FS)).strftime(form)


def german(text):
    return text.translate(str.maketrans(".,", ",."))


PLAIN = table("time,ecg (mV)\n", lambda n, v: f"{n / FS:.3f},{v / 1000:.3f}")
JSON = {"sensor": ["EDA", "ECG"], "label": ["A1", "A2"], "column": ["nSeq", "I1", "A1", "A2"]}
IN_MILLIVOLTS = {
    "plain": PLAIN,
    "tabs and capitals": PLAIN.replace(",", "\t").upper(),
    "spaces": PLAIN.replace(",", "   "),
    "bars": PLAIN.replace(",", " | "),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": table(
        "Zeit,EKG in mV\n", lambda n, v: '"{}","{}"'.format(*german(f"{n / FS} {v / 1e3}").split())
    ),
    "titles and empty rows": "Rest, 2024\n,\n\n" + PLAIN.replace("\n0.4", "\n\n0.4") + ",\n,\n",
    "code fence": f"```csv\n{PLAIN}```\n",
    "totals": PLAIN + "Total,17.2\n",
    "typographic minus": PLAIN.replace("-", "\N{MINUS SIGN}"),
    "exponents": table("ecg_V,time_s\n", lambda n, v: f"{v / 1e6:.4E},{n / FS:e}"),
    "units row": table(
        "'Elapsed time','V1','MLII'\n'hh:mm:ss.mmm','mV','mV'\n",
        lambda n, v: f"'1:{n / FS:06.3f}',0.5,{v / 1000}",
    ),
    "units in cells": table("t;ecg\n", lambda n, v: f"{n * 4} ms;{v} µV"),
    "accountants": table("millis;ECG [uV]\n", lambda n, v: f"{n * 4};{f'({-v})' if v < 0 else v}"),
    "thousands commas": table("ms\tECG (uV)\n", lambda n, v: f"{n * 4:,}\t{v:,}"),
    "thousands points": table("ms;ECG (uV)\n", lambda n, v: german(f"{n * 4:,};{v:,.1f}")),
    "row numbers": table(",time,ECG/mV\n", lambda n, v: f"{n},{n / FS},{v / 1000}"),
    "numpy savetxt": table("# t ecg_mV\n", lambda n, v: f"{n / FS:.18e} {v / 1000:.18e}"),
    "watch": table(
        'Name,Jo Doe\nDevice,"Watch6,2"\nSample Rate,250 hertz\n\nLead,Lead I\nUnit,µV\n\n',
        lambda n, v: f"{v:.3f}",
    ),
    "translated watch": table(
        'Tiefpass,150 Hz\nMessrate,"250,000 Hertz"\n\nAbleitung,Ableitung I\nEinheit,µV\n\n',
        lambda n, v: german(f"{v:.3f}"),
    ),
    "interval": table("Sampling interval: 4 ms\nECG (uV)\n", lambda n, v: f"{v}"),
    "chest strap": table(
        "Phone timestamp;sensor timestamp [ns];ecg [uV];HR [bpm]\n",
        lambda n, v: f"{clock(n // 73 * 73, '%FT%T.%f')};{6 * 10**17 + n * 4 * 10**6};{v};70",
    ),
    **{
        f"midnight as {form}": table("when,ecg_uV\n", lambda n, v, f=form: f"{clock(n, f)},{v}")
        for form in ("%T.%f", "%FT%T.%f+01:00", "%d.%m.%Y %T.%f", "%m/%d/%y %I:%M:%S.%f %p")
    },
    **{
        f"{form} last, after {mark!r}": table(
            f"ecg_mV{mark}when\n", lambda n, v, f=form, m=mark: f"{v / 1000:.3f}{m}{clock(n, f)}"
        )
        for form in ("%T.%f", "%d/%m/%Y %T.%f", "%d-%b-%Y %T.%f")
        for mark in (",", ", ", ";", "\t", " ")
    },
    "compact dates": table("when,ecg_uV\n", lambda n, v: f"{clock(n, '%Y%m%d %T.%f')},{v}"),
    "month names": table("date;ecg_uV\n", lambda n, v: f"{clock(n, '%d %b %Y %T,%f')};{v}"),
    "epoch": table("timestamp,ecg_uV\n", lambda n, v: f"{1.7e9 + n / FS:.3f},{v}"),
}
IN_COUNTS = {
    "banner": (table("\x00\x12ets Jan 8 2013\nPulse sensor ready\n", lambda n, v: f"{v}", ADC), FS),
    "double spaced": (table("", lambda n, v: f"{v}\r\r", ADC), FS),
    "trailing commas": (table("", lambda n, v: f"{v},", ADC), FS),
    "thousands": (table("adc\n", lambda n, v: f'"{v:,}"', ADC), FS),
    "bare counter": (table("", lambda n, v: f"{n},{v}", ADC), FS),
    "counter called time": (table("time,value\n", lambda n, v: f"{n},{v}", ADC), FS),
    "pandas numbering": (table(",0\n", lambda n, v: f"{n},{v}", ADC), FS),
    "plotter labels": (table("", lambda n, v: f"low:0,ECG:{v},high:1023", ADC), FS),
    "messages": (table("", lambda n, v: f"{v}" + "\nBPM: 71" * (n % 200 == 9), ADC), FS),
    "a slow count": (table("", lambda n, v: f"{n // 9},{v}", ADC), FS),
    "quoted thousands": (table("", lambda n, v: f'"{81000 + n * 4:,}.0",{v}', ADC), FS),
    "all called ECG": (table("ECG sample,ECG on,ECG\n", lambda n, v: f"{n},1,{v}", ADC), FS),
    "short rows": (
        table("ms,adc,key\n", lambda n, v: f"{n * 4},{v}" + ",1" * (n % 9 == 1), ADC),
        None,
    ),
    "stamped messages": (
        table(
            "",
            lambda n, v: "\n".join(
                f"{clock(n, '%T.%f')} -> {text}" for text in [v, "BPM: 71"][: 1 + (n % 99 == 9)]
            ),
            ADC,
        ),
        None,
    ),
    "details above": (table("Device,ECG patch\nms,adc\n", lambda n, v: f"{n * 4},{v}", ADC), None),
    "facts about the ECG first": (
        table("ecg_id,ECG_Rate,ecg\n", lambda n, v: f"7,{60 + n / 99:.2f},{v}", ADC),
        FS,
    ),
    "bare epoch": (table("", lambda n, v: f"{1709683185000 + n * 4},{v}", ADC), None),
    "day numbers": (table("Time,v\n", lambda n, v: f"{45356.5 + n / FS / 86400},{v}", ADC), None),
    "printed tuples": (table("", lambda n, v: f"{n / FS, v}", ADC), None),
    "printed lone tuples": (table("", lambda n, v: f"{(v,)}", ADC), FS),
    "a column of labels": (
        table("ecg,label\n", lambda n, v: f"{v},{'' if n % 9 else 'NV'[n % 2]}", ADC),
        FS,
    ),
    "a switch": (table("a,b\n", lambda n, v: f"{n // 100 % 2},{v}", ADC), FS),
    "bare seconds": (table("", lambda n, v: f"{n / FS:.3f} {v}", ADC), None),
    "overflow": (table("micros,v\n", lambda n, v: f"{(n * 4000 - 10**6) % 2**32},{v}", ADC), None),
    "terminal": (table("", lambda n, v: f"{clock(n // 8 * 8, '%T.%f')[:-3]} -> {v}", ADC), None),
    "bracket stamps": (table("", lambda n, v: f"[{clock(n, '%F %T.%f')}] {v}", ADC), None),
    "terminal and millis": (
        table("", lambda n, v: f"{clock(n // 8 * 8, '%T.%f')[:-3]} -> {n * 4 + 77},{v}", ADC),
        None,
    ),
    "whole seconds": (table("time,adc\n", lambda n, v: f"{clock(n + 90, '%T')},{v}", ADC), None),
    "packet stamps": (
        table("time_ms,adc\n", lambda n, v: f"{'' if n % 10 else n * 4},{v}", ADC),
        None,
    ),
    "json header": (
        table(
            f"# {json.dumps({'device': {**JSON, 'sampling rate': FS}})}\n# EndOfHeader\n",
            lambda n, v: f"{n % 16}\t1\t{500 + n // 9}\t{v}\t",
            ADC,
        ),
        None,
    ),
}
REFUSALS = {
    "empty": ("", "empty"),
    "header only": ("time,ecg\n", "no samples"),
    "no rate": (table("", lambda n, v: f"{v}"), "--fs"),
    "only a counter": (table("sample,ecg\n", lambda n, v: f"{n},{v}"), "counts the samples.*--fs"),
    "steps of no unit": (table("", lambda n, v: f"{n * 2},{v}"), "--fs"),
    "a filter's rate": (table("Low-pass: 150 Hz\nHeart rate: 120\n", lambda n, v: f"{v}"), "--fs"),
    "two rates": (table("fs=250\nfs=500\n", lambda n, v: f"{v}"), "250 and 500.*--fs"),
    "header against stamps": ("Sample rate: 500 Hz\n" + PLAIN, "500 Hz.*250.*--fs"),
    "two unnamed": (table("t,a,b\n", lambda n, v: f"{n / FS},{v},{-v}"), "--lead.*a, b"),
    "no ECG": (table("t,resp\n", lambda n, v: f"{n / FS},{v}"), "resp.*--lead"),
    "empty ECG": (table("t,ecg,x\n", lambda n, v: f"{n / FS},,{v}"), "ecg starts without"),
    "tagged rows": (table("", lambda n, v: f"ECG,{v}\nPPG,{n % 99}"), "take turns between 2"),
    "numbered channels": (
        table("t,channel,value\n", lambda n, v: f"{n / FS},1,{v}\n{n / FS},2,{-v}"),
        "take turns.*channel",
    ),
    "rounded by a spreadsheet": (
        table("stamp,ecg\n", lambda n, v: f"1.70968E+12,{v}"),
        "stamp is too coarse.*--fs",
    ),
    "split decimals": (PLAIN.replace(".", ","), "decimal commas"),
    "newest first": (table("t,ecg\n", lambda n, v: f"{9 - n / FS},{v}"), "backwards"),
    "restart": (table("ms,ecg\n", lambda n, v: f"{n % 900 * 4},{v}"), "row 901.*restarts"),
    "clock set": (table("t,ecg\n", lambda n, v: f"{n / FS + 1e9 * (n > 99)},{v}"), "jumps by"),
    "mixed spelling": (
        table("t;ecg\n", lambda n, v: f"{n / FS};" + (f"{v}.5" if n < 999 else f"{v},5")),
        "line 1001",
    ),
    "one long line": ("word " * 40000, "line 1 is over the limit"),
    "too many columns": (("1;" * 2000 + "\n") * 99, "limit is 1024"),
    "workbook": ("PK\x03\x04", "no Excel workbook"),
    "binary": ("".join(map(chr, range(1, 128))) * 9, "not text"),
}


@pytest.fixture
def save(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "été 1.2.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return write


@pytest.mark.parametrize("layout", IN_MILLIVOLTS)
def test_voltages_come_back_in_millivolts(save, layout):
    recording = read_recording(save(IN_MILLIVOLTS[layout]))
    assert (recording.name, recording.fs) == ("été 1.2", FS)
    np.testing.assert_allclose(recording.millivolts() * 1000, UV, atol=0.5)


@pytest.mark.parametrize("layout", IN_COUNTS)
def test_counts_come_back_untouched(save, layout):
    text, fs = IN_COUNTS[layout]
    recording = read_recording(save(text), fs=fs)
    assert (recording.fs, recording.counts_per_mv) == (FS, None)
    assert recording.samples.tolist() == ADC


@pytest.mark.parametrize("layout", REFUSALS)
def test_doubt_is_an_error_that_names_the_cause(save, layout):
    text, cause = REFUSALS[layout]
    with pytest.raises(RecordingError, match=f"été 1.2.csv: .*{cause}"):
        read_recording(save(text))


@pytest.mark.parametrize("newline", ["\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends(save, encoding, newline):
    recording = read_recording(save(IN_MILLIVOLTS["watch"].replace("\n", newline), encoding))
    assert (recording.samples.tolist(), recording.counts_per_mv) == (UV, 1000)


def test_flags_settle_doubt_but_cannot_contradict_the_file(save):
    for lead in ("B", "3"):
        assert read_recording(save(REFUSALS["two unnamed"][0]), lead).samples[9] == -UV[9]
    for fs in (250, 500):
        assert read_recording(save(REFUSALS["header against stamps"][0]), fs=fs).fs == fs
    with pytest.raises(RecordingError, match="250 Hz, but --fs says 360"):
        read_recording(save(PLAIN), fs=360)


@pytest.mark.parametrize("start", [0, 500, len(ADC) - 100])
@pytest.mark.parametrize(
    "mark", ["!", "NaN", "#DIV/0!", '""', "Leads off!", "-32768", "9.9e37", "-9999"]
)
def test_marks_become_gaps_that_keep_the_time_line(save, mark, start):
    text = table("", lambda n, v: mark if start <= n < start + 100 else f"{v}", ADC)
    expected = [*ADC[:start], *[NO_SIGNAL] * 100, *ADC[start + 100 :]]
    assert read_recording(save(text), fs=FS).samples.tolist() == expected


@pytest.mark.parametrize(
    ("header", "row", "gap"),
    [
        ("", "{v}", ""),
        ("", "{v}", "check electrodes"),
        ("ms,adc\n", "{t},{v}", "{t},"),
        ("ms,adc\n", "{t},{v}", "!"),
        ("sample,adc\n", "{n},{v}", "# lost"),
        ("ms,adc,LO+,LO-\n", "{t},{v},0,0", "{t},1023,0,1"),
    ],
)
def test_other_kinds_of_gap(save, header, row, gap):
    text = table(
        header, lambda n, v: (gap if 500 <= n < 600 else row).format(n=n, t=n * 4, v=v), ADC
    )
    expected = [*ADC[:500], *[NO_SIGNAL] * 100, *ADC[600:]]
    assert read_recording(save(text), fs=FS).samples.tolist() == expected


def test_999_among_its_like_is_a_sample(save):
    values = [*ADC, *[999] * 50]
    assert read_recording(save(table("", lambda n, v: f"{v}", values)), fs=FS).samples[-1] == 999


@pytest.mark.parametrize("bits", [16, 24, 32])
def test_signed_counts_printed_as_unsigned(save, bits):
    reader = open_recording(save(table("", lambda n, v: f"{v % 2**bits}")), fs=FS)
    assert reader.read().samples.tolist() == UV
    assert f"signed {bits}-bit" in reader.description


def test_swings_from_rail_to_rail_are_not_taken_for_signed_counts(save):
    values = [4095 * (n // 3 % 2) for n in range(3000)] + ADC
    text = table("", lambda n, v: f"{v}", values)
    assert read_recording(save(text), fs=FS).samples.tolist() == values


def test_a_switch_is_no_second_lead_but_a_like_signal_is(save):
    text = table("ms,adc,key\n", lambda n, v: f"{n * 4},{v},{n // 100 % 2}")
    assert [lead.lead for lead in read_leads(save(text))] == ["adc"]
    text = table("ms,ch1,ch2\n", lambda n, v: f"{n * 4},{v},{v + 1}")
    assert [lead.lead for lead in read_leads(save(text))] == ["ch1", "ch2"]


@pytest.mark.parametrize("mark", ["", "!"])
def test_electrodes_that_go_on_late(save, mark):
    text = table("millis,adc\n", lambda n, v: f"{n * 4},{v or mark}", [0] * 4000 + ADC)
    assert read_recording(save(text)).samples.tolist() == [NO_SIGNAL] * 4000 + ADC


@pytest.mark.parametrize("lost", [5, 7, 9])
def test_a_last_line_cut_short_is_left_out_with_a_warning(save, caplog, lost):
    assert len(read_recording(save(PLAIN[:-1])).samples) == len(UV)
    assert not caplog.text
    assert len(read_recording(save(PLAIN[:-lost])).samples) == len(UV) - 1
    assert "cut short" in caplog.text


def test_a_log_that_starts_in_mid_line_or_has_a_garbled_one(save):
    lines = table("", lambda n, v: f"{81000 + n * 4},{v}", ADC).splitlines()
    lines[0], lines[700] = lines[0][3:], lines[700][2:]
    assert read_recording(save("millis,adc\n" + "\n".join(lines))).samples.tolist() == ADC


@pytest.mark.parametrize("layout", ["titles and empty rows", "totals", "midnight as %T.%f"])
def test_the_size_of_the_blocks_changes_nothing(save, monkeypatch, layout):
    whole = read_recording(save(IN_MILLIVOLTS[layout])).samples
    monkeypatch.setattr(text_file, "BLOCK_CHARACTERS", 997)
    assert np.array_equal(read_recording(save(IN_MILLIVOLTS[layout])).samples, whole)


@pytest.mark.parametrize(
    "header", ["Jo Doe\n", "ECG Doe\n", "Name,Jo Doe\n", "Doe,01.02.1970\n", "Jo,Doe\n"]
)
@pytest.mark.parametrize("row", ["{v}", "{t},{v}"])
def test_a_person_in_the_header_is_not_repeated(save, header, row):
    reader = open_recording(save(table(header, lambda n, v: row.format(t=n / FS, v=v))), fs=FS)
    assert "Doe" not in reader.description
    assert "1970" not in reader.description
    assert reader.read().samples.tolist() == UV


@given(
    st.lists(st.sampled_from([*'019.,;-e:"\t\n\n\n !', "time", "ecg", "1e999", "Hz"])), st.data()
)
def test_any_text_is_read_or_refused(tmp_path_factory, pieces, data):
    path = tmp_path_factory.mktemp("fuzz") / "a.csv"
    cut = data.draw(st.integers(0, 300))
    path.write_text(PLAIN[:cut] + "".join(pieces) + PLAIN[cut : data.draw(st.integers(0, 600))])
    try:
        reader = open_recording(path, fs=FS)
    except RecordingError as error:
        assert str(error).startswith(str(path))
    else:
        assert len(reader.read(stop=10**6).samples) == min(len(reader), 10**6)
