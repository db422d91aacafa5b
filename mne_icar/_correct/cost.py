"""Warning against excluding an ``"icar"`` component that is mostly something else."""

from collections.abc import Iterable

import mne
from mne.utils import warn

from ..methods._icar import IMPURE


def warn_if_costly(ica: mne.preprocessing.ICA, removed: Iterable[int]) -> None:
    """Warn of each removed component that its reference explains too little of."""
    for number in sorted(set(ica.labels_.get(IMPURE, ())).intersection(removed)):
        figures = ""
        if hasattr(ica, "reference_costs_"):  # a saved ICA keeps only the label
            figures = (
                f" In the fitted recording it holds {ica.reference_costs_[number]:.0%} "
                "of the variance, and the reference explains "
                f"{ica.reference_closeness_[number]:.0%} of that."
            )
        warn(
            f"Most of what excluding component {number} removes is not its reference, "
            f"and may be brain signal.{figures} Keep the component, high-pass the "
            "recording before fitting, or set lags in fit_params if the artifact is a "
            "delayed or reshaped copy of the reference."
        )
