"""An ordinary ICA over fewer channels."""

import mne
import numpy as np
import pytest
from apply_tools import eye_ica, plain_apply, recording, simulation
from core_tools import assert_same_data, filters
from hypothesis import given, settings
from hypothesis import strategies as st

from mne_icar import ICA


def test_plain_mne_removes_what_we_do(tmp_path):
    ica, raw = eye_ica(), recording().filter(0.5, 30)
    ica.subset("eeg").save(tmp_path / "a-ica.fif")
    plain = mne.preprocessing.read_ica(tmp_path / "a-ica.fif")
    assert plain.ch_names == raw.ch_names[:24] and plain.n_components_ == 24
    assert_same_data(plain.apply(raw.copy()), ica.apply(raw), 1e-7)
    np.testing.assert_array_equal(filters(ica), filters(eye_ica()))


def test_components_keep_their_numbers_maps_and_labels():
    ica = eye_ica()
    ica.labels_["last"] = [27]
    small = ica.subset("eeg")
    assert small.origin_[small.exclude].tolist() == ica.exclude
    assert set(small.origin_[small.labels_["last"]]) <= {27}
    assert (small.origin_ == np.arange(24)).sum() >= 20
    old, new = ica.get_components()[:24, small.origin_], small.get_components()
    alike = np.diag(np.corrcoef(old.T, new.T), 24)
    assert alike[small.exclude].min() > 1 - 1e-9 and np.median(alike) > 0.95


@settings(max_examples=8)
@given(st.integers(0, 99), st.sampled_from([None, 5]), st.booleans(), st.booleans())
def test_any_ica_and_any_channels(seed, n_components, averaged, with_cov):
    rng = np.random.default_rng(seed)
    sources = rng.laplace(size=(12, 3000)) * np.geomspace(1, 0.2, 12)[:, None]
    data = rng.normal(size=(12, 12)) @ sources
    types = ["eeg"] * 8 + ["mag"] * 4
    data *= np.where(np.array(types) == "eeg", 1e-5, 1e-13)[:, None]
    raw = mne.io.RawArray(data, mne.create_info(12, 100.0, types))
    if averaged or with_cov:
        raw.set_eeg_reference(projection=True).apply_proj()
    cov = mne.make_ad_hoc_cov(raw.info) if with_cov else None
    ica = ICA(n_components, noise_cov=cov, method="fast-infomax", rng=0).fit(raw)
    ica.exclude = [0, 2]
    names = [
        raw.ch_names[row] for row in [*range(8), *rng.choice(range(8, 12), 2, False)]
    ]
    small, fewer = ica.subset(names), raw.copy().pick(sorted(names, key=int))
    assert_same_data(plain_apply(small, fewer), ica.apply(fewer.copy()), 1e-6)
    small.exclude = []
    assert_same_data(plain_apply(small, fewer), fewer, 1e-9)


def test_bad_requests():
    with pytest.raises(RuntimeError, match="not fitted"):
        ICA().subset("eeg")
    with pytest.raises(ValueError, match="3 channels are too few"):
        eye_ica().subset(simulation().ch_names[:3])
    with pytest.raises(ValueError, match="Nope"):
        eye_ica().subset(["Fp1", "Nope"])
