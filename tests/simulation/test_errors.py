"""The end-to-end scores, on recordings whose error is known."""

import mne
import numpy as np
import pytest

from mne_icar.simulation import simulate

ERRORS = [
    f"{kind}_error" for kind in ("total", "ongoing", "saccade", "stimulus", "gamma")
]


@pytest.fixture(scope="module")
def sim():
    return simulate(duration=40, n_channels=12, sfreq=250, rng=2)


def with_parts(sim, *more, scale=1.0):
    names = ("brain", "lambda", "stimulus", "muscle", "noise", *more)
    data = scale * sum(sim.parts[name] for name in names)
    return mne.io.RawArray(data, sim.raw.copy().pick(sim.ch_names).info)


@pytest.mark.parametrize("scale", [1.0, 0.7])
def test_a_known_loss_is_scored_as_such(sim, scale):
    cleaned = with_parts(sim, scale=scale).set_eeg_reference().pick("eeg")
    expected = dict.fromkeys(ERRORS, 1 - scale) | {"gamma_burst": 1}
    assert sim.score_cleaned(cleaned) == pytest.approx(expected, abs=1e-5)


def test_each_artifact_shows_in_its_own_score(sim):
    spike, blink = (sim.score_cleaned(with_parts(sim, k)) for k in ("spike", "blink"))
    assert spike["gamma_burst"] > 1.1
    assert blink["gamma_burst"] == pytest.approx(1, abs=0.05)
    assert spike["gamma_error"] > 10 * blink["gamma_error"]
    assert blink["ongoing_error"] > 3 * spike["ongoing_error"]
    assert max(spike["stimulus_error"], blink["stimulus_error"]) < 0.05
    assert sim.score_cleaned(with_parts(sim, "corneoretinal"))["saccade_error"] > 1


def test_displaced_noise_counts(sim):
    cleaned = with_parts(sim)
    cleaned._data[0] += sim.parts["noise"][-1]
    assert sim.score_cleaned(cleaned)["total_error"] > 0.05
    assert sim.score_cleaned(cleaned, picks=["Cz", "Pz"])["total_error"] < 1e-5


def test_what_cannot_be_scored(sim):
    with pytest.raises(ValueError, match="before cropping"):
        sim.score_cleaned(sim.raw.copy().crop(1))
    with pytest.raises(ValueError, match="lacks"):
        sim.score_cleaned(sim.raw.copy().drop_channels("Cz"))
    with pytest.raises(ValueError, match="use score_cleaned"):
        sim.score(sim.raw)
    brief = simulate("reading", duration=1, n_channels=8, rng=1)
    assert np.isnan(brief.score_cleaned(brief.raw)["gamma_burst"])
