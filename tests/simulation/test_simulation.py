import pickle

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import welch
from scipy.stats import kurtosis

from mne_icar._utils.head import Sphere, electrode_info
from mne_icar.simulation import simulate
from mne_icar.simulation._fields import potentials


@pytest.fixture(scope="module")
def sim():
    return simulate(duration=120, rng=0)


def saccades(raw):
    found = raw.annotations[raw.annotations.description == "saccade"]
    spans = np.c_[found.onset, found.onset + found.duration] * raw.info["sfreq"]
    columns = ("amplitude", "direction", "peak_velocity")
    measures = ([extra[key] for extra in found.extras] for key in columns)
    return spans.round().astype(int), *map(np.array, measures)


def channels(sim, part):
    return dict(zip(sim.ch_names, sim.parts[part], strict=True))


@settings(max_examples=8)
@given(
    task=st.sampled_from(["scenes", "reading"]),
    sfreq=st.sampled_from([128, 250.0, np.float32(600.5), 5000]),
    duration=st.floats(1, 4),
    seed=st.integers(0, 1000),
)
def test_parts_sum_to_the_data(task, sfreq, duration, seed):
    sim = simulate(task, duration=duration, sfreq=sfreq, n_channels=10, rng=seed)
    data = sim.raw.get_data(sim.ch_names)
    assert data.shape == (10, int(duration * float(sfreq) + 1e-6))
    np.testing.assert_allclose(sum(sim.parts.values()), data, atol=1e-15)
    assert np.linalg.matrix_rank(data) == 10


def test_a_seed_repeats_and_gives_the_same_eyes_on_any_cap():
    first, again = (simulate(duration=5, rng=3).raw for _ in range(2))
    np.testing.assert_array_equal(first.get_data(), again.get_data())
    dense = simulate(duration=5, n_channels=128, rng=3).raw
    assert len(set(dense.ch_names)) == 132
    np.testing.assert_array_equal(first.get_data("eyegaze"), dense.get_data("eyegaze"))
    assert not np.allclose(first[0][0], simulate(duration=5, rng=4).raw[0][0])


def test_annotations_describe_the_gaze(sim):
    spans, amplitude, direction, velocity = saccades(sim.raw)
    x, y = np.degrees(sim.raw.get_data(["xpos_left", "ypos_left"]))
    step = np.diff((x - 1j * y)[spans])[:, 0]  # y points down
    error = np.abs(step - amplitude * np.exp(1j * np.radians(direction)))
    assert np.nanmax(error) < 0.25
    assert 2 < len(spans) / 120 < 4
    assert 330 < np.median(velocity[np.abs(amplitude - 10) < 2]) < 500
    assert 0.01 < np.isnan(x).mean() < 0.1


def test_reading_goes_mostly_right():
    _, amplitude, direction, _ = saccades(simulate("reading", duration=40, rng=0).raw)
    assert 0.6 < np.mean(np.abs(direction) < 30) < 0.85
    assert np.all(np.abs(direction[amplitude > 12]) > 150)


def test_eye_artifacts_have_physiological_sizes(sim):
    spans, amplitude, direction, _ = saccades(sim.raw)
    eyes, spike = channels(sim, "corneoretinal"), channels(sim, "spike")
    step = np.diff((eyes["LO2"] - eyes["LO1"])[spans])[:, 0]
    assert (
        10e-6
        < np.polyfit(amplitude * np.cos(np.radians(direction)), step, 1)[0]
        < 17e-6
    )

    onsets = spans[:, 0]
    radial = sum(spike[name] for name in ("LO1", "LO2", "IO1", "IO2")) / 4 - spike["Pz"]
    assert -50e-6 < radial[onsets].mean() < -15e-6 and radial[onsets + 4].mean() > 5e-6
    assert np.corrcoef(amplitude, -radial[onsets])[0, 1] > 0.5
    lateral = (spike["LO2"] - spike["LO1"])[onsets]
    assert np.corrcoef(np.cos(np.radians(direction)), lateral)[0, 1] < -0.7

    blink = channels(sim, "blink")
    peak = blink["Fp1"].argmax()
    assert 100e-6 < blink["Fp1"][peak] < 400e-6 and blink["IO1"][peak] < 0


def test_brain_is_near_gaussian_and_pink_with_a_lambda_wave(sim):
    brain = sim.parts["brain"]
    assert 0 < np.median(kurtosis(brain, axis=1)) < 0.3  # a Laplacian has 3
    freqs, power = welch(brain, 500, nperseg=1000)
    band = (freqs > 30) & (freqs < 100)
    assert (
        -1.8 < np.polyfit(np.log(freqs[band]), np.log(power.mean(0)[band]), 1)[0] < -1.3
    )
    ends = saccades(sim.raw)[0][:-1, 1:]
    wave = channels(sim, "lambda")["Oz"][ends + np.arange(75)].mean(axis=0)
    assert 80 <= 2 * wave.argmax() <= 100 and 2e-6 < wave.max() < 15e-6


def test_potentials_outside_the_skull_match_mne():
    sphere, rng = Sphere(np.array([0, 0.01, 0.04]), 0.09), np.random.default_rng(0)
    sites = sphere.point(*rng.uniform(-90, 90, (2, 20)))
    points = sphere.point(*rng.uniform(-90, 90, (2, 3)), 0.7)
    model = mne.make_sphere_model(
        *sphere, relative_radii=(0.9, 1), sigmas=(0.33, 0.3301)
    )
    space = mne.setup_volume_source_space(pos=dict(rr=points, nn=points))
    gain = mne.make_forward_solution(electrode_info(sites), None, space, model)["sol"]
    ours = potentials(sphere, sites, points).reshape(20, -1)
    assert np.linalg.norm(ours - gain["data"]) < 0.01 * np.linalg.norm(ours)


def test_score_equals_the_direct_computation(sim):
    matrix = np.eye(45) + np.random.default_rng(0).normal(0, 0.05, (45, 45))

    def rms(data):
        data = data[:41] - data[:41].mean(axis=0)
        return np.linalg.norm(data - data.mean(axis=1, keepdims=True))

    ocular = sum(sim.parts[name] for name in ("corneoretinal", "eyelid", "blink"))
    brain = sum(sim.parts[name] for name in ("brain", "lambda", "stimulus"))
    scores = sim.score(matrix)
    assert scores["ocular_left"] == pytest.approx(rms(matrix @ ocular) / rms(ocular))
    assert scores["brain_change"] == pytest.approx(
        rms(matrix @ brain - brain) / rms(brain)
    )

    def affine(raw):
        return raw.apply_function(
            lambda x: matrix @ x + 1e-3, sim.ch_names, channel_wise=False
        )

    assert sim.score(affine) == pytest.approx(scores)
    untouched = dict(ocular_left=1, spike_left=1, brain_change=0, lambda_kept=1)
    assert sim.score(lambda raw: raw.set_eeg_reference()) == pytest.approx(
        untouched, abs=1e-6
    )
    assert sim.score(np.eye(45) / 4, picks=["LO1", "Oz"])[
        "lambda_kept"
    ] == pytest.approx(0.25)


def test_score_of_an_ica_on_some_channels(sim):
    from mne_icar import ICA

    ica = ICA(5, method="fast-infomax", rng=0).fit(sim.raw, picks=sim.ch_names[:20])
    ica.exclude = [0, 2]
    spike = sim.raw.copy().apply_function(
        lambda _: sim.parts["spike"], sim.ch_names, channel_wise=False
    )
    left, whole = (
        raw.set_eeg_reference().get_data("eeg").var(axis=1).sum()
        for raw in (ica.apply(spike.copy()), spike)
    )
    assert sim.score(ica)["spike_left"] == pytest.approx(np.sqrt(left / whole))
    assert pickle.loads(pickle.dumps(sim)).score(ica) == sim.score(ica)


def test_score_refuses_what_it_cannot_judge(sim):
    with pytest.raises(ValueError, match="every sample alike"):
        sim.score(lambda raw: raw.filter(None, 40))
    with pytest.raises(ValueError, match="dropped"):
        sim.score(lambda raw: raw.pick("eeg"))
    with pytest.raises(ValueError, match=r"\(45, 45\)"):
        sim.score(np.eye(41))
    with pytest.raises(RuntimeError, match="not fitted"):
        sim.score(mne.preprocessing.ICA())


def test_own_cap_with_bipolar_eog():
    names = mne.channels.make_standard_montage("biosemi16").ch_names
    info = mne.create_info(
        [*names, "HEOG", "VEOG", "STI"], 100, ["eeg"] * 16 + ["eog", "eog", "stim"]
    )
    with pytest.raises(ValueError, match="no position"):
        simulate(info=info)
    sim = simulate(info=info.set_montage("biosemi16"), duration=20, rng=0)
    assert sim.ch_names == [*names, "HEOG", "VEOG"] and info["sfreq"] == 100
    eyes, gaze = channels(sim, "corneoretinal"), sim.raw.get_data("eyegaze")
    seen = np.isfinite(gaze[0]) & (channels(sim, "blink")["VEOG"] == 0)
    assert np.corrcoef(eyes["HEOG"][seen], gaze[0, seen])[0, 1] > 0.98
    assert np.corrcoef(eyes["VEOG"][seen], gaze[1, seen])[0, 1] < -0.95


def test_real_helmet_and_head(public_data):
    folder = public_data / "meg_head"
    info = mne.io.read_info(folder / "test-ave.fif.gz")
    info = mne.pick_info(info, mne.pick_types(info, meg="mag", eog=True)[::2])
    head = dict(
        bem=folder / "sample-320-320-320-bem-sol.fif",
        trans=folder / "sample_audvis_trunc-trans.fif",
    )
    real, sphere = (simulate(info=info, duration=10, rng=0, **m) for m in (head, {}))
    assert 1e-13 < real.parts["brain"][:-1].std() < 6e-13
    assert 1e-12 < np.abs(real.parts["blink"][:-1]).max() < 1e-11
    waves = [sim.parts["lambda"][:-1].ravel() for sim in (real, sphere)]
    assert np.corrcoef(waves)[0, 1] > 0.7


def test_recorded_gaze_and_background():
    source = simulate("reading", duration=12, sfreq=1000, n_channels=10, rng=1)
    gaze = source.raw.copy().pick(["xpos_left", "ypos_left"]).crop(2)
    background = source.raw.copy().crop(0, 8, include_tmax=False)
    sim = simulate(gaze=gaze, background=background, sfreq=1000, rng=0)
    assert sim.raw.n_times == 8000
    data = background.get_data(sim.ch_names)
    np.testing.assert_allclose(sim.parts["brain"], data - data.mean(1, keepdims=True))
    ours, theirs = (
        channels(one, "corneoretinal")["LO2"][start : start + 8000]
        for one, start in ((sim, 0), (source, 2000))
    )
    assert np.corrcoef(ours, theirs)[0, 1] > 0.99
    assert set(saccades(sim.raw)[0][:, 0] + 2000) <= set(saccades(source.raw)[0][:, 0])
    slower = simulate(background=background, sfreq=250, rng=0).parts["brain"]
    assert np.corrcoef(slower[0], data[0, ::4])[0, 1] > 0.95


@pytest.mark.filterwarnings("ignore:The inplace keyword")  # pandas, inside MNE
def test_real_gaze_in_pixels(public_data):
    gaze = mne.io.read_raw_eyelink(public_data / "eyelink" / "test_eyelink.asc")
    sim = simulate(gaze=gaze, n_channels=10, rng=0)
    assert sim.raw.n_times == gaze.n_times
    assert np.isfinite(sim.raw.get_data(sim.ch_names)).all()
    _, amplitude, _, velocity = saccades(sim.raw)
    assert len(amplitude) > 100 and np.corrcoef(amplitude, velocity)[0, 1] > 0.8


@pytest.mark.parametrize(
    ("options", "match"),
    [
        (dict(task="scene"), "Did you mean 'scenes'"),
        (dict(duration=0.2), "at least 1 s"),
        (dict(sfreq=-1), "sfreq"),
        (dict(n_channels=4), "from 8 to 300"),
        (dict(trans="some-trans.fif"), "both bem and trans"),
        (dict(info=mne.create_info(3, 100)), "no EEG or MEG"),
    ],
)
def test_bad_options(options, match):
    with pytest.raises(ValueError, match=match):
        simulate(**options)
