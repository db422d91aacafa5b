"""MSEC with topographies from a recording of their own."""

import numpy as np
import pytest

from mne_icar import evaluate
from mne_icar.simulation import simulate


@pytest.fixture(scope="module")
def sim():
    return simulate(duration=90, sfreq=250, n_channels=24, rng=0)


@pytest.fixture
def parts(sim):
    return sim.raw.copy().crop(80), sim.raw.copy().crop(0, 80)


def test_the_topographies_come_from_the_calibration_alone(sim, parts):
    task, calibration = parts
    expected = evaluate.msec(calibration)
    task.pick(["eeg", "eog"]).set_annotations(None)
    calibration.reorder_channels(calibration.ch_names[::-1])
    correction = evaluate.msec(task, calibration=calibration)
    np.testing.assert_allclose(correction.topographies, expected.topographies)
    assert sim.score(correction.apply)["ocular_left"] < 0.2


def test_a_channel_that_fails_in_either_recording_is_left_out(parts):
    task, calibration = parts
    task["Fp1"], calibration["Cz"] = np.nan, 0
    with pytest.warns(RuntimeWarning, match=r"\['Cz'\] are bad in the calibration"):
        correction = evaluate.msec(task, calibration=calibration)
    assert set(task.copy().pick(["eeg", "eog"]).ch_names) - set(
        correction.ch_names
    ) == {"Fp1", "Cz"}
    assert np.isfinite(correction.apply(task).get_data("Fp2")).all()


def test_a_calibration_that_differs_is_refused(parts):
    task, calibration = parts
    with pytest.raises(ValueError, match=r"lacks the channels \['Cz'\]"):
        evaluate.msec(task, calibration=calibration.copy().drop_channels("Cz"))
    with pytest.raises(ValueError, match="another reference"):
        evaluate.msec(task.set_eeg_reference(), calibration=calibration)
