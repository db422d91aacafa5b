"""``method="fast-infomax"``: extended Infomax on the data as given."""

from collections.abc import Iterable
from dataclasses import replace

from . import _training
from ._separation import check_solver, separate
from ._whiten import Solution

# What to do about each option of `mne.preprocessing.infomax` that has no meaning here.
_NO_STEPS = "The solver chooses its own steps, so leave it out"
_NO_KURTOSIS = "The solver finds the sub-Gaussian sources by itself, so leave it out"
_MNE_OPTIONS = {
    **dict.fromkeys(("l_rate", "block", "anneal_deg", "anneal_step"), _NO_STEPS),
    **dict.fromkeys(("blowup", "blowup_fac"), _NO_STEPS),
    **dict.fromkeys(("n_subgauss", "kurt_size", "ext_blocks"), _NO_KURTOSIS),
    **dict.fromkeys(
        ("w_change", "n_small_angle"),
        "The solver stops by the size of its gradient, so set 'tol' instead",
    ),
    **dict.fromkeys(("rng", "random_state", "verbose"), "Give it to ICA itself"),
    "weights": "The solver makes its own start, so leave it out",
    "use_bias": "The solver centres the data instead, so leave it out",
}


def refuse_mne_options(names: Iterable[str]) -> None:
    """Explain the options that only MNE's Infomax has."""
    if foreign := [name for name in names if name in _MNE_OPTIONS]:
        raise ValueError(
            f"{foreign[0]!r} in fit_params is an option of MNE's Infomax. "
            f"{_MNE_OPTIONS[foreign[0]]}, or use method='infomax'."
        )


def fit(
    inputs: _training.FitInput,
    *,
    extended: bool = True,
    max_iter: int = 1000,
    tol: float | None = None,
) -> Solution:
    """Fit extended Infomax to the data as they are; the options are ``fit_params``.

    The model is that of MNE's ``method="infomax"`` with ``extended=True``. It is
    fitted to convergence by the quasi-Newton solver of `mne_icar.solvers._infomax`,
    which has the references.
    """
    if extended not in (True,):
        raise ValueError(
            f"'fast-infomax' is always extended Infomax, got extended={extended!r}. "
            "Leave the option out, or use method='infomax' for the original algorithm."
        )
    check_solver("fast-infomax", max_iter, tol)
    mask = _training.usable(inputs)
    data, offsets = _training.load(inputs, mask)
    selection = _training.select(inputs, data, mask)
    solution = separate(
        inputs,
        [(_training.compact(data, selection.index), 1.0)],
        solver="fast-infomax",
        max_iter=max_iter,
        tol=tol,
        offsets=offsets,
    )
    return replace(solution, dropped=selection.dropped)
