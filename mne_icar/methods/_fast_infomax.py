"""``method="fast-infomax"``: extended Infomax on the data as given."""

from dataclasses import replace

from . import _data
from ._blind import check_solver, separate
from ._whiten import Solution


def fit(
    request: _data.Request, *, max_iter: int = 1000, tol: float | None = None
) -> Solution:
    """Fit; the keyword arguments are the method's ``fit_params``."""
    check_solver("fast-infomax", max_iter, tol)
    mask = _data.usable(request)
    data, offsets = _data.load(request, mask)
    selection = _data.select(request, data, mask)
    solution = separate(
        request,
        [(_data.compact(data, selection.index), 1.0)],
        solver="fast-infomax",
        max_iter=max_iter,
        tol=tol,
        offsets=offsets,
    )
    return replace(solution, dropped=selection.dropped)
