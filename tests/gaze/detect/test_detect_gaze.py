"""Detection in gaze channels, rejection by gaze, and the saccade figures."""

import json

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mne.preprocessing.eyetracking import set_channel_types_eyetrack
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat

from mne_icar import annotate_eye_movements, find_bads_gaze, reject_by_gaze, viz

ONSETS = np.arange(0.4, 11.8, 0.4)
ANGLES = np.radians(137.0 * np.arange(len(ONSETS)))
AMPLITUDE, DURATION = 150.0, 0.04
both_methods = pytest.mark.parametrize("method", ["adaptive", "engbert"])


def trace(sfreq=500.0, *, seed=0, noise=0.5):
    """Twelve seconds of pixels, with raised-cosine saccades at ONSETS."""
    times = np.arange(round(12 * sfreq)) / sfreq
    done = (1 - np.cos(np.pi * ((times - ONSETS[:, None]) / DURATION).clip(0, 1))) / 2
    xy = 600 + AMPLITUDE * np.array([np.cos(ANGLES), -np.sin(ANGLES)]) @ done
    return xy + np.random.default_rng(seed).normal(0, noise, xy.shape)


def as_raw(*eyes, sfreq=500.0, unit="px", first_samp=0):
    kinds = {
        f"{axis}pos_{side}": ("eyegaze", unit, side, axis)
        for side in ("left", "right")[: len(eyes)]
        for axis in "xy"
    }
    info = mne.create_info(list(kinds), sfreq, "eyegaze")
    raw = mne.io.RawArray(np.vstack(eyes), info, first_samp=first_samp)
    return set_channel_types_eyetrack(raw, kinds)


def spans(annotations, kind, sfreq=1.0):
    chosen = annotations[annotations.description == kind]
    return np.c_[chosen.onset, chosen.onset + chosen.duration] * sfreq


def onsets(raw, **options):
    return spans(annotate_eye_movements(raw, **options), "saccade")[:, 0]


def lund(path):
    columns = loadmat(path, simplify_cells=True)["ETdata"]["pos"].T
    return columns[3:5], columns[5]


def test_engbert_and_ratios_equal_eye_eeg(public_data):
    folder = public_data / "lund2013"
    for name, want in json.loads((folder / "eye_eeg_results.json").read_text()).items():
        xy, _ = lund(folder / name)
        found = annotate_eye_movements(as_raw(xy), method="engbert")
        for kind in ("saccade", "fixation"):
            assert_allclose(spans(found, kind, 500), np.cumsum(want[f"{kind}s"], 1))
        signals = np.vstack([xy, np.sin(2 * np.pi * 10 * np.arange(xy.shape[1]) / 500)])
        raw = mne.io.RawArray(signals, mne.create_info(3, 500, "eeg"))
        ica = mne.preprocessing.ICA(method="infomax", random_state=0, max_iter=1)
        ica.fit(raw, verbose="error")
        ica.unmixing_matrix_ = ica.pca_components_ = np.eye(3)
        _, ratios = find_bads_gaze(ica, raw.set_annotations(found))
        assert_allclose(ratios, want["ratios"], rtol=1e-6)


def test_agreement_with_a_human_coder(public_data):
    errors, total = [], 0
    for path in sorted((public_data / "lund2013").glob("*_MN.mat")):
        if "47_" in path.name:  # recorded at 200 Hz
            continue
        xy, labels = lund(path)
        truth = np.flatnonzero(np.diff((labels == 2) * 1, prepend=0) == 1)
        found = np.round(onsets(as_raw(xy)) * 500)
        distance = np.abs(found[:, None] - truth).min(axis=1)
        errors.extend(2 * distance[distance <= 5])
        total += len(truth) + len(found)
    assert 2 * len(errors) / total >= 0.95
    assert np.mean(errors) < 2


@pytest.mark.filterwarnings("ignore:The inplace keyword")  # pandas, inside MNE
@pytest.mark.parametrize("name", ["test_eyelink", "mono2000", "mono250", "bino1000"])
def test_finds_the_eyelinks_own_events(public_data, name):
    raw = mne.io.read_raw_eyelink(public_data / f"eyelink/{name}.asc", verbose="error")
    found = annotate_eye_movements(raw)
    theirs, blinks = (spans(raw.annotations, k) for k in ("saccade", "BAD_blink"))
    in_blink = (theirs[:, :1] < blinks[:, 1]) & (theirs[:, 1:] > blinks[:, 0])
    usual = np.abs(np.diff(theirs)[:, 0] - 0.05) <= 0.03
    theirs = theirs[usual & ~in_blink.any(axis=1)]
    distance = np.abs(theirs[:, :1] - spans(found, "saccade")[:, 0]).min(axis=1)
    assert np.mean(distance <= 0.0101) >= 0.9
    ours = spans(found, "blink")
    for middle in blinks.mean(axis=1):
        assert ((ours[:, 0] < middle) & (middle < ours[:, 1])).any()


@pytest.mark.parametrize("sfreq", [60, 120, 250, 1000, 2000])
def test_any_rate(sfreq):
    found = onsets(as_raw(trace(sfreq), sfreq=sfreq))
    assert_allclose(found, ONSETS, atol=max(0.003, 1.01 / sfreq))


@pytest.mark.parametrize("held", [False, True])
def test_slow_tracker_on_a_fast_clock(held):
    slow, where = trace(60), np.arange(11_900) * 60 / 1000
    where = np.floor(where) if held else where
    fast = np.array([np.interp(where, np.arange(720), axis) for axis in slow])
    assert_allclose(onsets(as_raw(fast, sfreq=1000)), ONSETS, atol=0.017)


@pytest.mark.parametrize("noise", [0, 0.2])
def test_rounded_and_noiseless_gaze(noise):
    assert_allclose(onsets(as_raw(trace(noise=noise).round())), ONSETS, atol=0.0041)


def test_pursuit_is_no_saccade_and_hides_none():
    xy, times = trace(), np.arange(6000) / 500
    xy += 300 * np.array([np.sin(2.5 * times), np.cos(1.7 * times)])
    assert_allclose(onsets(as_raw(xy)), ONSETS, atol=0.0041)


@pytest.mark.parametrize(("degrees", "seconds"), [(40, 0.11), (60, 0.2), (90, 0.3)])
def test_very_large_saccades(degrees, seconds):
    times, starts = np.arange(6000) / 500, ONSETS[:-1:2]
    done = (1 - np.cos(np.pi * ((times - starts[:, None]) / seconds).clip(0, 1))) / 2
    x = degrees * (-1) ** np.arange(len(starts)) @ done
    xy = np.random.default_rng(0).normal([x, 0 * x], 0.03)
    assert_allclose(onsets(as_raw(xy)), starts, atol=0.0101)


def test_blinks_that_the_tracker_marks_without_losing_gaze():
    xy = trace()
    xy[1, 1060:1120] += 200
    xy[1, 3060:3140] += 200
    marks = mne.Annotations([2.1, 6.1], [0.17, 0.2], "blink")
    found = annotate_eye_movements(as_raw(xy).set_annotations(marks))
    assert_allclose(spans(found, "saccade")[:, 0], ONSETS, atol=0.0041)
    assert_allclose(spans(found, "blink"), spans(marks, "blink"))


def test_oscillations_and_glitches_are_no_saccades():
    xy, lags = trace(), np.arange(25)
    for stop in np.round((ONSETS + DURATION) * 500).astype(int):
        xy[0, stop : stop + 25] += 25 * np.sin(lags * 0.45) * np.exp(-lags / 9)
        xy[1, stop + 80] += 60
    assert_allclose(onsets(as_raw(xy)), ONSETS, atol=0.0041)


@both_methods
@pytest.mark.parametrize(("unit", "scale"), [("px", 1), ("deg", 1 / 30)])
def test_measures(method, unit, scale):
    found = annotate_eye_movements(as_raw(trace() * scale, unit=unit), method=method)
    extras = found[found.description == "saccade"].extras
    assert {(e["unit"], e["source"]) for e in extras} == {(unit, "gaze")}
    assert_allclose([e["amplitude"] for e in extras], AMPLITUDE * scale, rtol=0.03)
    peak = AMPLITUDE * scale * np.pi / 2 / DURATION
    assert_allclose([e["peak_velocity"] for e in extras], peak, rtol=0.06)
    turn = np.radians([e["direction"] for e in extras]) - ANGLES
    assert_allclose(np.cos(turn), 1, atol=1e-3)


@both_methods
def test_one_eye_lost_halfway(method):
    left, right = trace(), trace(seed=1) + 80
    right[:, 3100:] = np.nan
    assert_allclose(onsets(as_raw(left, right), method=method), ONSETS, atol=0.0041)


@both_methods
@pytest.mark.parametrize(
    ("code", "centre"), [(np.nan, 0), (0, 0), (0, 500), (-1, 0), (1e8, 0)]
)
def test_blinks_and_longer_losses(method, code, centre):
    xy = trace() - centre
    xy[:, 1080:1130] = xy[:, 3100:3900] = code
    raw = as_raw(xy)
    found = annotate_eye_movements(raw, method=method)
    assert_allclose(spans(found, "blink"), [[2.16, 2.26]], atol=0.03)
    assert_allclose(spans(found, "lost_gaze"), [[6.2, 7.8]], atol=0.03)
    seen = ONSETS[(ONSETS < 6.2) | (ONSETS > 7.8)]
    assert_allclose(spans(found, "saccade")[:, 0], seen, atol=0.0041)
    assert_array_equal(raw.get_data(), xy)


def test_lid_movements_belong_to_the_blink():
    xy = trace()
    xy[1, 1060:1150] += 300 * np.hanning(90)
    xy[:, 1080:1125] = np.nan
    found = annotate_eye_movements(as_raw(xy))
    assert_allclose(spans(found, "saccade")[:, 0], ONSETS, atol=0.0041)
    assert_allclose(spans(found, "blink"), [[2.12, 2.3]], atol=0.025)


def test_zeros_interpolated_onto_a_faster_clock():
    slow = trace(250)
    slow[:, 540:565] = slow[:, 1050] = 0
    fast = [np.interp(np.arange(11_900) / 4, np.arange(3000), axis) for axis in slow]
    assert_allclose(onsets(as_raw(fast, sfreq=1000)), ONSETS, atol=0.0041)


@given(
    method=st.sampled_from(["adaptive", "engbert"]),
    joins=st.lists(st.integers(1, 5999), max_size=4),
    losses=st.lists(st.tuples(st.integers(0, 5999), st.integers(1, 400)), max_size=6),
)
def test_events_never_overlap_or_cross_a_join(method, joins, losses):
    xy = trace()
    for join in joins:
        xy[:, join:] += 200
    for start, length in losses:
        xy[:, start : start + length] = np.nan
    raw = as_raw(xy)
    raw.annotations.append(np.divide(joins, 500), 0, "EDGE boundary")
    found = annotate_eye_movements(raw, method=method)
    edges = np.round(np.c_[found.onset, found.onset + found.duration] * 500)
    assert (np.diff(edges.ravel()) >= 0).all()
    assert not ((edges[:, :1] < joins) & (edges[:, 1:] > joins)).any()
    middles = spans(found, "saccade").mean(axis=1)
    assert (np.abs(middles[:, None] - ONSETS - 0.02).min(axis=1) < 0.03).all()


@pytest.mark.parametrize("date", [None, 1e9])
def test_cropped_and_not_preloaded(tmp_path, date):
    as_raw(trace(), first_samp=777).set_meas_date(date).save(tmp_path / "a_raw.fif")
    raw = mne.io.read_raw(tmp_path / "a_raw.fif").crop(1.0)
    raw.set_annotations(annotate_eye_movements(raw))
    found = spans(raw.annotations, "saccade")[:, 0] - raw.first_time
    assert_allclose(found, ONSETS[2:] - 1, atol=0.0041)
    assert not raw.preload


def test_channels_that_are_only_typed_as_gaze():
    info = mne.create_info(["GazeY", "GazeX"], 500, "eyegaze")
    found = annotate_eye_movements(mne.io.RawArray(trace()[::-1], info))
    second = found[found.description == "saccade"].extras[1]
    assert second["direction"] == pytest.approx(137, abs=2)


@both_methods
def test_still_eyes_are_a_result(method):
    raw = as_raw(np.random.default_rng(0).normal(500, 1, (2, 2000)))
    found = annotate_eye_movements(raw, method=method)
    assert list(found.description) == ["fixation"]


def test_bad_input():
    raw = as_raw(trace())
    with pytest.raises(ValueError, match="Did you mean 'engbert'"):
        annotate_eye_movements(raw, method="engbret")
    with pytest.raises(ValueError, match="threshold"):
        annotate_eye_movements(raw, threshold=0)
    with pytest.raises(TypeError, match="Raw"):
        annotate_eye_movements(trace())
    with pytest.raises(ValueError, match="no good EEG"):
        annotate_eye_movements(raw, method="eeg")
    with pytest.raises(ValueError, match="flat or lost"):
        annotate_eye_movements(as_raw(np.zeros((2, 500))))
    with pytest.raises(ValueError, match="no pair of x and y"):
        annotate_eye_movements(raw.pick([1]), method="engbert")


@pytest.fixture
def epochs():
    xy = np.random.default_rng(0).normal(500, 1, (2, 2500))
    xy[0, 900:950] += 100
    xy[:, 1550:1600] = np.nan
    other = xy.copy()
    other[:, 2100:2300] = np.nan
    return mne.make_fixed_length_epochs(as_raw(xy, other), duration=1.0)


def test_reject_by_gaze(epochs):
    kept = reject_by_gaze(epochs, radius=50)
    assert kept.drop_log == ((), ("GAZE_POSITION",), (), ("GAZE_LOST",), ())
    assert len(epochs.events) == 5
    assert not epochs.preload
    epochs.load_data()
    assert list(reject_by_gaze(epochs).selection) == [0, 1, 2, 4]
    assert len(reject_by_gaze(epochs, radius=150, max_lost=0.15)) == 5
    assert len(reject_by_gaze(epochs, radius=50, tmin=0.3, tmax=0.7)) == 5
    with pytest.warns(RuntimeWarning, match="Every epoch"):
        assert not len(reject_by_gaze(epochs, radius=50, center=(0, 0)))
    assert len(epochs) == 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_lost": 5}, "0 to 1"),
        ({"radius": -1}, "radius"),
        ({"center": (1, 1)}, "without a radius"),
        ({"center": (1,), "radius": 1}, "two numbers"),
        ({"tmax": 3}, "within the epochs"),
    ],
)
def test_reject_by_gaze_refuses(epochs, options, message):
    with pytest.raises(ValueError, match=message):
        reject_by_gaze(epochs, **options)


def test_figures():
    raw = as_raw(trace()[:, :700])
    for plot in (viz.plot_main_sequence, viz.plot_directions):
        with pytest.raises(ValueError, match="annotate_eye_movements"):
            plot(mne.Annotations([1], [0.03], ["saccade"]), show=False)
    raw.set_annotations(annotate_eye_movements(raw))
    axes = viz.plot_main_sequence(raw, show=False).axes[0]
    assert_allclose(axes.lines[0].get_xdata(), [AMPLITUDE] * 3, rtol=0.03)
    assert axes.get_xlabel() == "Amplitude (px)"
    bars = viz.plot_directions(raw.annotations, show=False).axes[0].patches
    assert [15 * i for i, bar in enumerate(bars) if bar.get_height()] == [0, 135, 270]
