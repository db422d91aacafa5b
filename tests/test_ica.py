"""The subclass: everything that users know about MNE's ICA keeps working."""

import pickle
import subprocess
import sys
from inspect import signature

import mne
import numpy as np
import pytest
from core_tools import (
    OURS,
    assert_same_data,
    assert_same_fit,
    filters,
    fitted,
    make_ica,
    projected,
    small_raw,
    tiled_epochs,
)
from picard import amari_distance

from mne_icar import ICA, find_bads_gaze, register


def test_signatures_cover_those_of_mne():
    for name in ("__init__", "fit"):
        ours = signature(getattr(ICA, name)).parameters
        for key, theirs in signature(
            getattr(mne.preprocessing.ICA, name)
        ).parameters.items():
            assert (ours[key].default, ours[key].kind) == (theirs.default, theirs.kind)


def test_methods_of_mne_pass_through():
    raw = small_raw().crop(0, 10).filter(1, None)
    ours = ICA(4, method="picard", random_state=0).fit(raw)
    theirs = mne.preprocessing.ICA(4, method="picard", random_state=0).fit(raw, "eeg")
    assert np.array_equal(ours.unmixing_matrix_, theirs.unmixing_matrix_)
    assert ours.fit_params == theirs.fit_params
    assert ICA(4, method="picard", rng=np.random.default_rng(0)).fit(raw).n_iter_ > 1


def test_fast_infomax_finds_known_sources():
    rng = np.random.default_rng(0)
    sources = np.r_[rng.laplace(size=(4, 9000)), rng.uniform(-2, 2, (2, 9000))]
    mixing = rng.normal(size=(6, 6)) * 1e-5
    raw = mne.io.RawArray(mixing @ sources + 0.02, mne.create_info(6, 250.0, "eeg"))
    ica = make_ica("fast-infomax").fit(raw)
    assert amari_distance(filters(ica), mixing) < 0.005
    found = ica.get_sources(raw).get_data()
    np.testing.assert_allclose(found.mean(axis=1), 0, atol=1e-5)
    np.testing.assert_allclose(found.std(axis=1), 1, atol=1e-4)
    assert (np.diff((ica.get_components() ** 2).sum(axis=0)) < 0).all()


@pytest.mark.parametrize("method", OURS)
def test_fit_changes_nothing_and_repeats(method):
    raw = small_raw()
    ica = make_ica(method).fit(raw)
    np.testing.assert_array_equal(raw.get_data(), small_raw().get_data())
    assert len(raw.annotations) == len(small_raw().annotations)
    assert_same_fit(ica, fitted(method), 0)
    assert_same_data(ica.apply(raw), small_raw(), 1e-10)
    ica.exclude, ica.labels_["eog"] = [1], [1]
    assert_same_fit(ica.fit(small_raw()), fitted(method), 0)
    assert (ica.exclude, ica.labels_) == ([], {})
    assert_same_fit(pickle.loads(pickle.dumps(ica)), ica, 0)


@pytest.mark.parametrize(
    "arguments",
    [
        dict(start=500, stop=9000),
        dict(start=2.0, stop=30.5, decim=3),
        dict(reject=dict(eeg=180e-6), tstep=0.7, decim=2),
        dict(flat=dict(eeg=40e-6), tstep=1.0),
        dict(reject_by_annotation=False, picks=[1, 3, 5, 7]),
    ],
)
@pytest.mark.filterwarnings("ignore:Picard did not converge")
def test_fit_arguments_select_what_mne_selects(arguments):
    raw = small_raw().pick(["eeg", "eog"]).filter(1, None)
    raw.annotations.append([5.0, 12.0], [2.0, 0.3], ["BAD_move", "BAD_blink"])
    ours = make_ica("fast-infomax", 3).fit(raw, **arguments)
    theirs = mne.preprocessing.ICA(3, method="picard", max_iter=1).fit(raw, **arguments)
    assert (ours.n_samples_, ours.ch_names) == (theirs.n_samples_, theirs.ch_names)
    assert getattr(ours, "drop_inds_", None) == getattr(theirs, "drop_inds_", None)
    shares = [v / v.sum() for v in (i.pca_explained_variance_ for i in (ours, theirs))]
    np.testing.assert_allclose(*shares, rtol=1e-5)


@pytest.mark.filterwarnings("ignore:n_components=0.9 keeps")
@pytest.mark.parametrize("method", OURS)
def test_noise_cov_and_explained_variance(method):
    raw = projected(small_raw().pick(["eeg", "eyegaze"]))
    ica = make_ica(method, 0.9)
    ica.noise_cov = mne.make_ad_hoc_cov(raw.info)
    assert 2 <= ica.fit(raw).n_components_ < 9
    assert ica.pre_whitener_.shape == (10, 10)
    assert_same_data(ica.apply(raw.copy()), raw)


@pytest.mark.parametrize("method", OURS)
def test_saved_file_opens_in_plain_mne(method, tmp_path):
    raw, ica, path = small_raw(), fitted(method), tmp_path / "a-ica.fif"
    ica.exclude = [np.int64(0), 2]
    ica.save(path)
    with pytest.raises(FileExistsError, match="overwrite"):
        ica.save(path)
    loaded = mne.preprocessing.read_ica(path)
    assert type(loaded) is mne.preprocessing.ICA and loaded.method == method
    assert_same_data(loaded.apply(raw.copy()), ica.apply(raw), 1e-10)
    assert list(tmp_path.iterdir()) == [path]


def test_awkward_options_survive_saving(tmp_path):
    raw = small_raw()
    raw.annotations.rename({"saccade": "a;b"})
    options = dict(
        l_freq=np.float32(2.5),
        spike_window=[0, 0.02],
        proportion=np.int64(1),
        descriptions={"saccade": "a;b"},
    )
    ica = ICA(
        np.int64(8),
        method="opticat",
        fit_params=options,
        rng=np.int32(1),
        max_iter=np.int64(300),
    ).fit(raw, decim=np.int64(2), reject=dict(eeg=np.float32(1e-3)))
    ica.save(tmp_path / "a-ica.fif")
    stored = mne.preprocessing.read_ica(tmp_path / "a-ica.fif").fit_params
    assert (stored["spike_window"], stored["l_freq"]) == ([0, 0.02], 2.5)
    assert ica.fit_params["descriptions"] == {"saccade": "a;b"}


def test_plots_labels_and_report_of_mne(tmp_path):
    raw = small_raw().crop(0, 20)
    for channel in raw.info["chs"][10:]:  # bipolar EOG has no position
        channel["loc"][:3] = np.nan
    ica = make_ica("opticat").fit(raw)
    ica.exclude, ratios = find_bads_gaze(ica, raw)
    assert len(ica.plot_components(show=False).axes) == ica.n_components_
    assert len(ica.plot_properties(raw, picks=0, show=False)) == 1
    assert ica.plot_sources(raw, show=False).axes
    assert ica.plot_overlay(raw, show=False).axes
    assert ica.plot_scores(ratios, labels="eog", show=False).axes
    assert ica.find_bads_muscle(raw)[1].shape == ratios.shape
    assert ica.get_explained_variance_ratio(raw, ch_type="eeg")["eeg"] > 0.99
    epochs = tiled_epochs(raw)
    evoked = epochs.average(picks=["eeg", "eog"])
    assert ica.plot_sources(evoked, show=False).axes
    expected = ica.apply(epochs).average(picks=["eeg", "eog"])
    assert_same_data(ica.apply(evoked), expected)
    report = mne.Report(image_format="png")
    report.add_ica(ica, title="ICA", inst=None, eog_scores=ratios)
    report.save(tmp_path / "report.html", open_browser=False)
    assert "opticat" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore:The provided (Raw|ICA) instance")
def test_iclabel_and_ecg_combine_with_our_labels():
    from mne_icalabel import label_components

    raw = small_raw()
    pulse = np.exp(-(((raw.times % 0.9 - 0.45) / 0.012) ** 2))
    raw.apply_function(
        lambda x, ch_idx: x + 8e-6 * (ch_idx - 6) * pulse, ["eeg", "eog"]
    )
    heart = mne.io.RawArray(1e-3 * pulse[None], mne.create_info(["ECG"], 500.0, "ecg"))
    raw.add_channels([heart], force_update_info=True)
    ica = make_ica("opticat").fit(raw)
    ocular, _ = find_bads_gaze(ica, raw)
    cardiac, _ = ica.find_bads_ecg(
        raw, method="correlation", threshold=0.6, measure="correlation"
    )
    assert len(cardiac) == 1
    raw.set_channel_types(dict.fromkeys(["LO1", "LO2", "IO1", "IO2"], "eeg"))
    labels = label_components(raw, ica, method="iclabel")["labels"]
    assert "eye blink" in [labels[index] for index in ocular]
    assert set(ocular) <= set(ica.labels_["eog"])
    assert set(cardiac) <= set(ica.labels_["ecg"])


def test_register(monkeypatch, tmp_path):
    plain = mne.preprocessing.ICA
    for name in ("__init__", "fit"):  # restored after the test
        monkeypatch.setattr(plain, name, getattr(plain, name))
    with pytest.raises(ValueError, match="opticat"):
        plain(method="opticat")
    register()
    register()
    ica = plain(method="opticat", random_state=0).fit(small_raw())
    assert_same_fit(ica, fitted(), 0)
    assert type(plain(method="infomax")) is plain
    ica.save(tmp_path / "a-ica.fif")
    again = mne.preprocessing.read_ica(tmp_path / "a-ica.fif")
    assert again.fit(small_raw(), stop=10_000).n_samples_ == 10_000


def test_importing_is_light():
    code = (
        "import sys, mne_icar; sys.exit('mne' in sys.modules or 'numpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_unknown_method_and_option():
    with pytest.raises(ValueError, match="Did you mean 'opticat'"):
        ICA(method="optikat")
    with pytest.raises(ValueError, match="'proportions'. Did you mean 'proportion'"):
        ICA(method="opticat", fit_params=dict(proportions=2))
    with pytest.raises(TypeError, match="only one of"):
        ICA(method="opticat", rng=0, random_state=0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (dict(decim=0), "decim must be"),
        (dict(start=50.0), "select none"),
        (dict(stop=20), "Too little data"),
        (dict(reject=dict(egg=1)), "channel types"),
        (dict(reject=dict(eeg=1e-9)), "No clean stretch"),
        (dict(picks=["Nope"]), "Nope"),
        (dict(picks="eyegaze"), "Invalid channel type"),
    ],
)
def test_bad_arguments_leave_an_earlier_fit(arguments, message):
    ica = fitted("fast-infomax")
    with pytest.raises(ValueError, match=message):
        ica.fit(small_raw(), **arguments)
    assert_same_fit(ica, fitted("fast-infomax"), 0)


def test_warnings_give_numbers():
    with pytest.warns(RuntimeWarning, match=r"gradient is \d.* after 3 .* 1.0e-04"):
        ICA(method="fast-infomax", max_iter=3, rng=0).fit(small_raw())
    with pytest.warns(RuntimeWarning, match="400 samples for 10 components"):
        make_ica("fast-infomax").fit(small_raw(), stop=400)
    with pytest.warns(RuntimeWarning, match="start will be ignored"):
        make_ica("fast-infomax").fit(tiled_epochs(small_raw()), start=5)
