"""Lost samples, one long hold, and trials that hold no window."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emgnet
from emgnet import EmgnetError, EmgnetWarning
from emgnet.data import Files, Recording, Segment, Split
from emgnet.train import main
from tests.helpers import as_csv, train, write_files

pytestmark = pytest.mark.filterwarnings("ignore::emgnet.EmgnetWarning")
QUICK = {"features": "td5", "model": "lda"}


def folder(root, trials=3, samples=1500, lost=None):
    rng, files = np.random.default_rng(0), {}
    for size, gesture in enumerate(("soft", "hard"), 1):
        for trial in range(1, trials + 1):
            rows = 50 + rng.normal(0, size, (samples, 2))
            rows[lost or slice(0), 1] = np.nan
            files[f"{gesture}_{trial}.csv"] = "emg1,emg2\n" + as_csv(rows).replace("nan", "NULL")
    return Files(root=str(write_files(root, files)), pattern="{gesture}_{trial}.csv", rate_hz=1000)


def test_windows_that_touch_lost_samples_are_left_out_as_a_stream_leaves_them(tmp_path):
    with pytest.warns(EmgnetWarning, match="lost 30 of 1500 samples.*line 702"):
        results = emgnet.evaluate(folder(tmp_path, lost=slice(700, 730)), **QUICK)
    scored = results.predictions.query("gesture == 'hard'")
    starts = [s for s in range(0, 1251, 50) if s + 250 <= 700 or s >= 730]
    assert list(scored.start_s) == [s / 1000 for s in starts]
    recording = emgnet.read(tmp_path / "hard_3.csv", rate_hz=1000)
    assert recording.lost == ((700, 730),)
    streamed = [d for d in results.decoders["subject-1"].predict(recording) if d.gesture]
    assert [d.confidence for d in streamed] == pytest.approx(list(scored.confidence), abs=1e-5)


def test_too_many_lost_samples_are_refused(tmp_path):
    with pytest.raises(EmgnetError, match=r"line 102: channel emg2.*200 of 1500.*10%"):
        folder(tmp_path, lost=slice(100, 300)).load("1")


def test_one_long_hold_is_refused_with_a_split_that_works_and_says_it_flatters(tmp_path, refused):
    data = folder(tmp_path / "d", trials=1, samples=8000)
    command = ["data=files", f"data.root={data.root}", f"data.pattern={data.pattern}"]
    command += ["data.rate_hz=1000", "features=td5", "model=lda"]
    for split in ("holdout", "kfold", "odd_even"):
        with pytest.raises(EmgnetError, match="split=time"):
            emgnet.evaluate(data, split=split, **QUICK)
    results = train(tmp_path / "run", *command, "split=time")
    assert results["summary"]["window_accuracy"] == 1
    page = (tmp_path / "run/report.html").read_text("utf-8")
    assert "flatters" in page and "over subjects" not in page and "± SD" not in page
    assert emgnet.fit(data, split="time", **QUICK).classes == ("hard", "soft")
    assert "split.gap_ms" in refused(main, *command, "split=time", "split.gap_ms=5000")


@given(start=st.integers(0, 500), length=st.integers(3000, 60_000))
def test_the_parts_of_a_hold_follow_each_other_with_gaps(start, length):
    whole = Segment(start, start + length, "a", 1)
    recording = Recording(
        signal=np.ones((1, whole.stop)), rate_hz=1000, segments=[whole], source=""
    )
    a, b, c = Split(protocol="time", gap_ms=400).cut([recording])[0].segments
    assert (a.start, c.stop, a.trial, b.trial, c.trial) == (start, whole.stop, 1, 2, 3)
    assert [b.start - a.stop, c.start - b.stop] == pytest.approx([400, 400], abs=1)
    assert c.stop - c.start == pytest.approx(0.3 * (length - 800), abs=1)


@pytest.mark.parametrize(
    ("length_ms", "cause"), [(200, "start every 50 ms"), (250, "longer than the trials allow")]
)
def test_the_cause_of_a_trial_without_a_window_is_true_and_each_remedy_works(
    tmp_path, length_ms, cause
):
    labels = np.zeros(4000, int)
    for start in (1001, 2001, 3001):
        labels[start : start + 121] = 1
    rows = np.c_[np.random.default_rng(0).normal(size=(4000, 2)), labels]
    write_files(tmp_path, {"a.csv": "emg1,emg2,label\n" + as_csv(rows)})
    data = Files(root=str(tmp_path), label_column="label", rate_hz=500)
    asked = [f"window.length_ms={length_ms}"]
    with pytest.raises(EmgnetError, match=cause) as refusal:
        emgnet.evaluate(data, overrides=asked, **QUICK)
    remedies = re.findall(r"window\.\w+=[\d.]+", str(refusal.value).partition("Use ")[2])
    assert len(remedies) == 1 + (length_ms == 200)
    for remedy in remedies:
        assert emgnet.evaluate(data, overrides=[*asked, remedy], **QUICK).classes == ("0", "1")
