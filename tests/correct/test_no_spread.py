"""A broken channel never spreads into a sound one, and sound data get MNE's map."""

import mne
import numpy as np
import pytest
from apply_tools import (
    EYES,
    epoched,
    error,
    eye_ica,
    fit,
    plain_apply,
    recording,
    simulation,
    size,
)

from mne_icar import ICA, clean
from mne_icar._correct.subtract import removal

RATE = 200


def others(raw, name):
    return [other for other in raw.copy().pick("eeg").ch_names if other != name]


@pytest.mark.parametrize("part", [*EYES, "brain", "muscle", "noise", "lambda", "white"])
def test_single_parts_get_the_linear_map(part):
    raw = recording("noise" if part == "white" else part)
    if part == "white":
        raw[:] = np.random.default_rng(0).normal(0, 1e-3, (28, raw.n_times))
    for inst in (raw, raw.copy().crop(3, 3.4)):
        expected = plain_apply(eye_ica(), inst).get_data()
        np.testing.assert_array_equal(eye_ica().apply(inst).get_data(), expected)


@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        ("Fp1", lambda x, t: 0 * x),
        ("IO1", lambda x, t: np.where(t > 20, 0.262, x)),
        ("LO2", lambda x, t: x + 1e-3 * np.sin(t)),
        ("F8", lambda x, t: x + np.random.default_rng(0).normal(0, 3e-4, len(x))),
        ("Fp2", lambda x, t: np.nan * x),
    ],
    ids=["flat", "rail", "drift", "noise", "nan"],
)
def test_channel_that_broke_after_the_fit(name, spoil):
    tidy, eyes = recording(), recording(*EYES)
    raw = tidy.copy().apply_function(lambda x: spoil(x, tidy.times), name)
    sound = others(raw, name)
    usual = error(tidy, eye_ica().apply(tidy.copy()), eyes, sound)
    assert error(raw, eye_ica().apply(raw.copy()), eyes, sound) < 1.3 * usual


@pytest.mark.parametrize("value", [0.0, 0.262, np.nan, np.inf])
@pytest.mark.parametrize("start", [0, 15, 38])
def test_brief_fault_changes_only_its_span_and_leaves_no_step(value, start):
    raw, sound = recording(), others(recording(), "Fp1")
    expected = eye_ica().apply(raw.copy()).get_data(sound)
    raw["Fp1", start * RATE : (start + 2) * RATE] = value
    removal(eye_ica(), raw).subtract()
    change = raw.get_data(sound) - expected
    near = np.abs(raw.times - start - 1) < 1.5
    assert np.abs(change[:, ~near]).max() < 1e-12
    assert 0 < np.abs(change).max() < 30e-6
    assert np.abs(np.diff(change)).max() < 10e-6
    assert np.isfinite(raw.get_data("Fp1")).all() == np.isfinite(value)


def test_electrode_that_returns_at_another_level():
    raw, sound = recording(), others(recording(), "IO2")
    expected = eye_ica().apply(raw.copy()).get_data(sound)
    raw.apply_function(lambda x: x + 4e-3 * (raw.times > 20), "IO2")
    raw["IO2", 19 * RATE : 21 * RATE] = 0.262
    assert np.abs(eye_ica().apply(raw).get_data(sound) - expected).max() < 60e-6


@pytest.mark.parametrize("marked", [False, True])
@pytest.mark.parametrize(
    ("times", "volts", "moving", "count"),
    [
        ([20], 2e-3, False, 28),
        ([6, 13, 21, 33], 5e-4, False, 28),
        ([17], 1e-3, True, 28),
        ([17], 1e-3, True, 7),
    ],
    ids=["reset", "resets", "movement", "new gel"],
)
def test_electrodes_that_change_level_together(times, volts, moving, count, marked):
    tidy, eyes, rng = recording(), recording(*EYES), np.random.default_rng(0)
    raw = tidy.copy()
    for time in times:
        raw._data[:count, time * RATE :] += rng.normal(0, volts, (count, 1))
        if moving:
            shaking = rng.normal(0, 5e-5, (28, RATE // 2)).cumsum(axis=1)
            raw._data[:, time * RATE - RATE // 2 : time * RATE] += shaking
        if marked:
            raw.annotations.append(time - 0.8, 1.6, "BAD_jump")
    errors = []
    for inst in (tidy, raw):
        wrong = (inst.get_data() - eye_ica().apply(inst.copy()).get_data())[:24]
        wrong -= eyes.get_data("eeg")
        # What the eyes did meanwhile is lost, so compare above the slowest drift.
        still = np.abs(raw.times[:, None] - times).min(axis=1) > 1
        wrong = (wrong - wrong[:, still].mean(axis=1, keepdims=True)) * still
        errors.append(size(mne.filter.filter_data(wrong, RATE, 0.1, None)))
    assert errors[1] < 1.6 * errors[0]


@pytest.mark.parametrize("fault", ["none", "hum", "drift"])
@pytest.mark.parametrize("exclude", [None, [0], [9]])
def test_marks_without_a_reset_change_nothing(fault, exclude):
    raw, rng = recording(), np.random.default_rng(0)
    courses = dict(none=0, hum=np.sin(2 * np.pi * 50 * raw.times), drift=raw.times / 20)
    raw._data += rng.normal(0, 3e-4, (28, 1)) * courses[fault]
    marked = raw.copy()
    marked.annotations.append(rng.uniform(1, 18, 15), 0.305, "BAD_muscle")
    marked.annotations.append(20, 18, "BAD_break")
    assert not removal(eye_ica(), marked, exclude)._patches


def test_rail_under_an_average_reference():
    tidy, eyes, sound = recording(), recording(*EYES), others(recording(), "F7")
    raw = tidy.copy()
    raw["F7", 15 * RATE : 25 * RATE] = 0.262
    for inst in (tidy, raw, eyes):
        inst.set_eeg_reference()
    ica = fit(simulation().raw.copy().set_eeg_reference())
    usual, found = (error(x, ica.apply(x.copy()), eyes, sound) for x in (tidy, raw))
    assert found < 1.6 * usual


def test_nan_in_marked_spans_epochs_and_averages_stays_in_its_channel():
    raw = recording()
    raw["F7", 1000:1003] = np.nan
    raw[:, 3000:3100] = np.nan
    raw.annotations.append(4.5, 1, "BAD_nan")
    epochs = epoched(raw, reject_by_annotation=False)
    for inst in (raw, epochs, epochs[:10].average()):
        lost = np.isnan(inst.get_data())
        np.testing.assert_array_equal(np.isnan(eye_ica().apply(inst).get_data()), lost)


def test_fewer_channels_never_draw_on_one_that_was_broken_at_the_fit():
    raw = simulation().raw.copy()
    raw.apply_function(lambda x: x + 1e-3 * np.sin(raw.times), "Fp1")
    ica, sound = fit(raw), others(raw, "Fp1")
    raw.pick("eeg")
    other = raw.copy().apply_function(lambda x: x[::-1], "Fp1")
    for apply in (ica.apply, lambda inst: plain_apply(ica.subset("eeg"), inst)):
        first, second = (apply(inst.copy()).get_data(sound) for inst in (raw, other))
        assert size(first - second) < 1e-12 < size(first - raw.get_data(sound))


@pytest.mark.parametrize("seconds", [40, 10])
def test_each_channel_keeps_its_own_hum(seconds):
    raw = recording()
    hum = 600e-6 * np.sin(2 * np.pi * 60 * raw.times) * (raw.times < seconds)
    expected = eye_ica().apply(raw.copy()).get_data() + hum
    found = eye_ica().apply(mne.io.RawArray(raw.get_data() + hum, raw.info))
    assert size(found.get_data() - expected) < 1e-6


def test_a_channel_without_values_does_not_let_hum_or_drift_through():
    tidy, eyes = recording(), recording(*EYES)
    sound = [name for name in others(tidy, "Cz") if name not in ("Fp1", "Fp2")]
    tidy["Cz"] = np.nan
    ica, raw = fit(tidy), drifting(["Fp1", "Fp2"], 25e-6, tidy.copy())
    raw._data += np.linspace(1e-4, 6e-4, 28)[:, None] * np.sin(377 * raw.times)
    usual, found = (error(x, ica.apply(x.copy()), eyes, sound) for x in (tidy, raw))
    assert found < 1.6 * usual


def test_a_reset_beside_a_channel_without_values():
    raw, sound = recording(), others(recording(), "Cz")
    raw["Cz"] = np.nan
    ica = fit(raw)
    expected = raw.get_data(sound) - ica.apply(raw.copy()).get_data(sound)
    raw._data[:, 20 * RATE :] += np.random.default_rng(0).normal(0, 2e-3, (28, 1))
    removed = raw.get_data(sound) - ica.apply(raw.copy()).get_data(sound)
    assert size(removed - expected) < 0.2 * size(expected)


def test_odd_channel_that_the_fit_learned_stays_in_use():
    raw = recording().pick(range(6)).filter(1, None)
    raw["Cz"] = square = 5e-5 * (raw.times % 4 < 2)
    sources = ICA(method="fast-infomax", rng=0).fit(raw).get_sources(raw).get_data()
    assert np.abs(np.corrcoef(square, sources)[0, 1:]).max() > 0.95


def drifting(names, volts, raw=None):
    raw = recording() if raw is None else raw
    rng = np.random.default_rng(0)
    for name in names:
        waves = np.sin(np.outer(rng.uniform(0.6, 2, 4), raw.times) + rng.random((4, 1)))
        raw[name] = raw.get_data(name) + volts * waves.sum(axis=0) / np.sqrt(2)
    return raw


@pytest.mark.parametrize("names", [["Fp1", "Fp2"], ["LO1", "IO2", "F8"]])
@pytest.mark.parametrize("before", ["nothing", "reference", "high-pass", "gap"])
def test_drift_too_small_to_give_a_channel_up(names, before):
    raw, eyes, tidy = drifting(names, 25e-6), recording(*EYES), recording()
    for inst in (raw, eyes, tidy):
        if before == "reference":
            inst.set_eeg_reference()
        elif before == "high-pass":
            inst.filter(0.1, None, "all")
    if before == "gap":
        raw["Cz", 10 * RATE : 11 * RATE] = 0.262
    ica, sound = fit(tidy), sorted(set(others(raw, "Cz")) - set(names))
    usual = error(tidy, ica.apply(tidy.copy()), eyes, sound)
    ours = error(raw, ica.apply(raw.copy()), eyes, sound)
    assert ours < 1.25 * usual
    assert ours < 0.8 * error(raw, plain_apply(ica, raw), eyes, sound)


@pytest.mark.parametrize("volts", [25e-6, 100e-6])
def test_drift_in_all_electrodes(volts):
    raw, eyes = drifting(recording().ch_names, volts), recording(*EYES)
    ours = error(raw, eye_ica().apply(raw.copy()), eyes)
    most = 0.9 if mne.__version__.startswith("1.10.") else 0.8  # that one gives 0.85
    assert ours < min(0.6 * error(raw, plain_apply(eye_ica(), raw), eyes), most)


@pytest.mark.parametrize("reference", [False, True])
@pytest.mark.parametrize("cause", ["reset", "marked reset", "hum at the edges"])
def test_what_a_high_pass_makes_of_a_jump(cause, reference):
    tidy, eyes, rng = recording(), recording(*EYES), np.random.default_rng(1)
    raw, sizes = tidy.copy(), rng.normal(0, 5e-4, (28, 1))
    if "reset" in cause:
        raw._data += sizes * (raw.times > 23)
    else:
        raw._data += sizes * np.cos(2 * np.pi * 50 * raw.times)
    if "marked" in cause:
        raw.annotations.append(22.5, 1, "BAD_reset")
    for inst in (tidy, eyes, raw):
        inst.filter(0.2, None, "all")
        if reference:
            inst.set_eeg_reference()
    ica = fit(tidy)
    usual = error(tidy, ica.apply(tidy.copy()), eyes)
    assert error(raw, plain_apply(ica, raw), eyes) > 5 * usual
    assert error(raw, ica.apply(raw.copy()), eyes) < 1.6 * usual
    assert len(removal(ica, raw).surges) and not len(removal(ica, tidy).surges)


def test_clean_names_a_surge():
    # With gaze channels, MNE 1.10 would not note the filter in the header.
    raw = simulation().raw.copy().pick(["eeg", "eog"])
    raw._data += np.random.default_rng(1).normal(0, 5e-4, (28, 1)) * (raw.times > 23)
    assert raw.filter(0.2, None, "all").info["highpass"]
    assert any("Slow waves sweep many" in note for note in clean(raw).left_out)


@pytest.mark.parametrize("step", [1e-12, 1e-7], ids=["exact", "16 bits"])
@pytest.mark.parametrize("volts", [3e-3, 0.262])
def test_brief_fault_under_an_average_reference(volts, step):
    tidy, eyes, sound = recording(), recording(*EYES), others(recording(), "Fz")
    raw = tidy.copy()
    raw._data[raw.ch_names.index("Fz"), 20 * RATE : 20 * RATE + 60] += volts
    for inst in (tidy, raw, eyes):
        inst.set_eeg_reference().apply_function(lambda x: (x / step).round() * step)
    ica = fit(tidy)
    usual, found = (error(x, ica.apply(x.copy()), eyes, sound) for x in (tidy, raw))
    assert found < 1.2 * usual and removal(ica, tidy).as_fitted


def test_drift_is_named_and_fast_activity_is_subtracted_as_published():
    raw = drifting(["Fp1", "Fp2"], 20e-6, simulation().raw.copy())
    result = clean(raw)
    assert any("drift of Fp1, Fp2 would spread" in note for note in result.left_out)
    np.testing.assert_array_equal(
        result.ica.apply(raw.copy()).get_data(), result.raw.get_data()
    )
    ours, plain = (
        mne.filter.filter_data(one.get_data("eeg"), RATE, 4, None)
        for one in (result.raw, plain_apply(result.ica, raw))
    )
    assert size(ours - plain) < 0.01 * size(plain)
