"""The options that users bring along from MNE's Infomax."""

from inspect import signature

import mne
import pytest
from core_tools import assert_same_fit, fitted, make_ica, small_raw

from mne_icar.methods._fast_infomax import refuse_mne_options


def test_extended_true_changes_nothing():
    ica = make_ica("fast-infomax", extended=True).fit(small_raw())
    assert_same_fit(ica, fitted("fast-infomax"), 0)


@pytest.mark.parametrize("value", [False, 0, None, "False"])
def test_the_original_algorithm_is_refused(value):
    with pytest.raises(ValueError, match="always extended.*method='infomax'"):
        make_ica("fast-infomax", extended=value).fit(small_raw())


def test_every_other_option_of_mne_gets_an_answer():
    names = set(signature(mne.preprocessing.infomax).parameters)
    for name in names - {"data", "return_n_iter", "extended", "max_iter"}:
        with pytest.raises(ValueError, match=f"'{name}'.*option of MNE's Infomax"):
            refuse_mne_options([name])
