"""``method="fast-infomax"``: extended Infomax on the data as given."""

from dataclasses import replace

from . import _training
from ._separation import check_solver, separate
from ._whiten import Solution


def fit(
    inputs: _training.FitInput, *, max_iter: int = 1000, tol: float | None = None
) -> Solution:
    """Fit; the keyword arguments are the method's ``fit_params``."""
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
