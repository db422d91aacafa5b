"""How a recording was cut, stored or referenced must not change the result."""

import mne
import numpy as np
import pytest
from core_tools import (
    EYE_METHODS,
    OURS,
    assert_same_data,
    assert_same_fit,
    fitted,
    make_ica,
    projected,
    small_raw,
    small_simulation,
    tiled_epochs,
)
from hypothesis import given, settings
from hypothesis import strategies as st

from mne_icar import annotate_eye_movements, clean, find_bads_gaze
from mne_icar.simulation import simulate

DATES = st.sampled_from([None, 1_700_000_000.123456])


def rebuilt(raw, first_samp, date):
    """Return the same samples and events on another clock."""
    old = raw.annotations
    new = mne.io.RawArray(raw.get_data(), raw.info.copy(), first_samp=first_samp)
    onsets = old.onset - raw.first_time
    events = mne.Annotations(onsets, old.duration, old.description, extras=old.extras)
    return new.set_meas_date(date).set_annotations(events)


@settings(max_examples=12)
@given(st.sampled_from(OURS), st.integers(0, 5000), st.integers(0, 10**6), DATES, DATES)
def test_crop_first_sample_and_date(method, start, first_samp, date, other_date):
    cropped = small_raw().set_meas_date(date).crop(start / 500)
    moved = rebuilt(cropped, first_samp, other_date)
    first, second = (make_ica(method).fit(raw) for raw in (cropped, moved))
    assert_same_fit(first, second, 0)
    np.testing.assert_array_equal(
        find_bads_gaze(first, cropped)[1], find_bads_gaze(second, moved)[1]
    )


@settings(max_examples=6)
@given(st.integers(0, 10**6), DATES, st.sampled_from([500, 256]))
def test_epochs_on_any_clock(first_samp, date, sfreq):
    results = []
    for raw in (small_raw(), rebuilt(small_raw(), first_samp, date)):
        epochs = tiled_epochs(raw.pick(["eeg", "eog"])).resample(sfreq)
        results.append(find_bads_gaze(fitted(), epochs)[1])
    np.testing.assert_allclose(*results)


@settings(max_examples=4)
@given(st.integers(1, 5000), DATES)
def test_clean_keeps_annotations_where_they_are(start, date):
    raw = small_raw().set_meas_date(date)
    raw.set_annotations(mne.Annotations([20, 30], [0, 1], ["cue", "BAD_x"]))
    raw.crop(start / 500)
    result = clean(raw, method="gaze-icar").raw
    events, _ = mne.events_from_annotations(result, {"cue": 1, "BAD_x": 2}, regexp=None)
    assert events[:, 0].tolist() == [10_000, 15_000]
    detected = raw.copy().set_annotations(annotate_eye_movements(raw))
    saccades = [
        mne.events_from_annotations(r, {"saccade": 1})[0] for r in (result, detected)
    ]
    np.testing.assert_array_equal(*saccades)


@pytest.mark.parametrize("method", OURS)
def test_saved_and_not_preloaded(method, tmp_path):
    raw = rebuilt(small_raw(), 1_234_567, None)
    raw.save(tmp_path / "a_raw.fif", fmt="double")
    lazy = mne.io.read_raw(tmp_path / "a_raw.fif")
    ica = make_ica(method).fit(lazy)
    assert_same_fit(ica, fitted(method), 0)
    np.testing.assert_allclose(
        find_bads_gaze(ica, lazy)[1], find_bads_gaze(ica, raw)[1]
    )
    assert not lazy.preload


@pytest.mark.parametrize("method", EYE_METHODS)
def test_offsets_do_not_cross_a_join(method):
    fits = []
    for offset in (0, 2e-3):
        parts = [small_raw().crop(0, 20, include_tmax=False), small_raw().crop(20)]
        parts[1][:14] = parts[1].get_data()[:14] + offset * np.arange(14)[:, None]
        raw = mne.concatenate_raws(parts)
        ica = make_ica(method).fit(raw)
        fits.append(np.sort(find_bads_gaze(ica, raw)[1])[-3:])
    np.testing.assert_allclose(*fits, rtol=0.02)


@pytest.mark.parametrize("method", OURS)
def test_overlapping_epochs_train_on_each_moment_once(method):
    ica = make_ica(method).fit(tiled_epochs(small_raw(), seconds=8, overlap=4))
    assert ica.n_samples_ == fitted(method).n_samples_


@pytest.mark.parametrize("method", OURS)
@pytest.mark.parametrize("preload", [True, False])
def test_epochs_from_a_file(method, preload, tmp_path):
    epochs = tiled_epochs(rebuilt(small_raw(), 1000, None))
    epochs.save(tmp_path / "a-epo.fif", fmt="double")
    reopened = mne.read_epochs(tmp_path / "a-epo.fif", preload=preload)
    ica = make_ica(method).fit(reopened)
    assert_same_fit(ica, make_ica(method).fit(epochs))
    np.testing.assert_allclose(
        find_bads_gaze(fitted(), reopened)[1], find_bads_gaze(fitted(), epochs)[1]
    )


@settings(max_examples=5)
@given(st.floats(-0.2, 0.2), st.booleans())
def test_shifting_the_epochs_time_moves_no_event(shift, relative):
    epochs = tiled_epochs(small_raw())
    expected = find_bads_gaze(fitted(), epochs)[1]
    epochs.shift_time(shift, relative=relative)
    np.testing.assert_array_equal(find_bads_gaze(fitted(), epochs)[1], expected)


def average(raw):
    return raw.set_eeg_reference()


def projected_then_bad(raw):
    projected(raw).info["bads"] = raw.ch_names[:1]
    return raw


def quantised(raw):
    return average(raw).apply_function(lambda x: np.round(x / 5e-8) * 5e-8, "eeg")


def interpolated(raw):
    raw.info["bads"] = raw.ch_names[:2]
    return raw.interpolate_bads(origin=(0, 0, 0.04))


def flat_and_duplicate(raw):
    raw[0], raw[1] = 0.013, raw.get_data([2])
    return raw.set_montage(None)


def broken(raw):
    raw[0] = np.nan
    raw.info["bads"] = raw.ch_names[:1]
    return raw


@pytest.mark.parametrize("method", OURS)
@pytest.mark.parametrize(
    ("change", "rank"),
    [
        (average, 9),
        (projected, 9),
        (projected_then_bad, 9),
        (quantised, 9),
        (interpolated, 8),
        (flat_and_duplicate, 8),
        (broken, 9),
    ],
)
def test_rank_is_found(method, change, rank):
    raw = change(small_raw().pick(["eeg", "eyegaze"]))
    ica = make_ica(method).fit(raw)
    # ICA-R also searches the faintest dimensions, where a weak source may be.
    assert ica.n_components_ == rank + (method == "icar" and change is quantised)
    assert_same_data(ica.apply(raw.copy()).pick(ica.ch_names), raw.pick(ica.ch_names))


@pytest.mark.parametrize("method", OURS)
def test_more_components_than_rank(method):
    raw = average(small_raw().pick(["eeg", "eyegaze"]))
    with pytest.warns(
        RuntimeWarning, match="n_components=10 exceeds the data's rank of 9"
    ):
        assert make_ica(method, 10).fit(raw).n_components_ == 9


@pytest.mark.parametrize("method", EYE_METHODS)
@pytest.mark.parametrize("sfreq", [128, 1024, 5000])
def test_sampling_rates(method, sfreq):
    sim = simulate(duration=40, n_channels=14, sfreq=sfreq, rng=3)
    ica = make_ica(method).fit(sim.raw, decim=max(sfreq // 500, 1))
    ica.exclude, _ = find_bads_gaze(ica, sim.raw)
    assert sim.score(ica)["ocular_left"] < 0.2
    assert sim.score(ica)["spike_left"] < 0.3


@pytest.mark.parametrize("sfreq", [250, 625])
def test_resampling_keeps_the_labels(sfreq):
    raw = small_simulation().raw.copy().pick(["eeg", "eog"])
    expected, _ = find_bads_gaze(fitted(), raw)
    assert set(find_bads_gaze(fitted(), raw.resample(sfreq))[0]) == set(expected)


@pytest.mark.filterwarnings("ignore:Too little data")
def test_maxwell_filtered_meg_with_eeg(public_data):
    info = mne.io.read_info(public_data / "meg_head" / "test-ave.fif.gz")
    info = mne.pick_info(
        info, mne.pick_types(info, meg=True, eeg=True, exclude=[])[:318]
    )
    sim = simulate(duration=24, sfreq=500, info=info, rng=0)
    raw = mne.preprocessing.maxwell_filter(sim.raw.copy(), origin=(0, 0, 0.04))
    rank = mne.compute_rank(raw, rank="info")["meg"]
    assert 60 < rank <= 80
    for ica in (make_ica("opticat", tol=1e-3), make_ica("gaze-icar")):
        ica.fit(raw)
        assert ica.n_components_ == rank + len(mne.pick_types(raw.info, eeg=True))
        assert_same_data(ica.apply(raw.copy()), raw)
        assert 2 <= len(find_bads_gaze(ica, raw)[0]) <= 8
