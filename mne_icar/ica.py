"""MNE's ICA with our fit methods."""

from collections.abc import Callable, Mapping
from copy import copy, deepcopy
from dataclasses import replace
from functools import wraps
from inspect import signature
from numbers import Integral, Real
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple, Self

import mne
import numpy as np
from mne.preprocessing import ICA as _MneICA
from mne.utils import logger, verbose

from ._correct.mismatch import warn_if_changed
from ._labeling import record_labels
from ._screen.eog import warn_if_eog_filtered_apart
from ._utils import timeline
from ._utils.checks import check_choice, fitted_picks
from ._utils.files import staged
from ._utils.mne_compat import finish_ica, ica_picks, mne_ica_methods, seed_arguments
from .methods import _fast_infomax as fast_infomax
from .methods import _gaze_icar as gaze_icar
from .methods import _icar as icar
from .methods import _opticat as opticat
from .methods._arguments import check_fit_arguments
from .methods._training import FitInput
from .methods._whiten import Solution
from .solvers._threads import thread_map

__all__ = ["ICA", "register"]


class _Method(NamedTuple):
    fit: Callable[..., Solution]  # its keyword arguments are the fit_params
    with_eog: bool  # whether picks=None includes the EOG channels


_METHODS = {
    "opticat": _Method(opticat.fit, with_eog=True),
    "gaze-icar": _Method(gaze_icar.fit, with_eog=True),
    "icar": _Method(icar.fit, with_eog=False),
    "fast-infomax": _Method(fast_infomax.fit, with_eog=False),
}


class ICA(_MneICA):
    """Independent component analysis, with fit methods for eye and weak sources.

    Everything that :class:`mne.preprocessing.ICA` does works unchanged.

    Parameters
    ----------
    n_components : int | float | None
        As in MNE. Our methods take None as the rank of the data, and never fit more
        components than that.
    noise_cov : mne.Covariance | None
        As in MNE.
    rng, random_state : int | numpy.random.Generator | None
        The seed, under either name on every version of MNE.
    method : str
        One of MNE's methods, or:

        ``"opticat"``
            Extended Infomax on a high-passed copy with overweighted saccadic spikes
            (Dimigen 2020). Pass the data as recorded.
        ``"gaze-icar"``
            Components that the eye tracker's signals explain, without iteration.
        ``"icar"``
            ICA with reference: component *i* follows prior *i*.
        ``"fast-infomax"``
            Extended Infomax on the data as given.
    fit_params : dict | None
        The method's options, which ``docs/api.md`` lists.
    max_iter : int | "auto"
        The most iterations that the solver may take.
    allow_ref_meg : bool
        As in MNE.
    verbose : bool | str | int | None
        MNE's log level.

    Attributes
    ----------
    reference_pvalues_ : ndarray, shape (n_priors,)
        After an ``"icar"`` fit, how likely so close a match is by chance. It is not
        written by ``save``.

    Examples
    --------
    >>> from mne_icar import ICA, find_bads_gaze, simulation
    >>> raw = simulation.simulate(duration=40, n_channels=20, rng=0).raw
    >>> ica = ICA(method="opticat", rng=0).fit(raw)
    >>> ica.exclude, ratios = find_bads_gaze(ica, raw)
    >>> cleaned = ica.apply(raw.copy())
    """

    def __init__(
        self,
        n_components: int | float | None = None,
        *,
        noise_cov: mne.Covariance | None = None,
        rng: Any = None,
        random_state: Any = None,
        method: str = "fastica",
        fit_params: Mapping[str, Any] | None = None,
        max_iter: int | str = "auto",
        allow_ref_meg: bool = False,
        verbose: bool | str | int | None = None,
    ) -> None:
        check_choice("method", method, (*_METHODS, *mne_ica_methods()))
        ours = method in _METHODS
        super().__init__(
            _storable(n_components),
            noise_cov=noise_cov,
            method="infomax" if ours else method,
            fit_params=None if ours else fit_params,
            max_iter=max_iter,
            allow_ref_meg=allow_ref_meg,
            verbose=verbose,
            **seed_arguments(rng, random_state),
        )
        self.rng = rng
        if ours:
            if not isinstance(fit_params, Mapping | None):
                raise TypeError(f"fit_params must be a dict, got {fit_params!r}.")
            self.method = method
            self.fit_params = deepcopy(dict(fit_params or {}))
            defaults = _check_options(method, self.fit_params)
            if "max_iter" in defaults:
                self.max_iter = self.fit_params.setdefault(
                    "max_iter", defaults["max_iter"] if max_iter == "auto" else max_iter
                )

    @verbose
    def fit(
        self,
        inst: timeline.Inst,
        picks: Any = None,
        start: float | None = None,
        stop: float | None = None,
        decim: int | None = None,
        reject: dict[str, float] | None = None,
        flat: dict[str, float] | None = None,
        tstep: float = 2.0,
        reject_by_annotation: bool = True,
        verbose: bool | str | int | None = None,
    ) -> Self:
        """Fit the ICA, leaving the data unchanged.

        Parameters
        ----------
        inst : mne.io.Raw | mne.Epochs
            The recording.
        picks : str | list | slice | None
            As in MNE. For ``"opticat"`` and ``"gaze-icar"``, None also takes the good
            EOG channels.
        start, stop : int | float | None
            The part of a Raw to use, in samples (int) or seconds (float).
        decim : int | None
            Use every n-th sample. Saccadic spikes keep all of theirs.
        reject, flat : dict | None
            Peak-to-peak limits by channel type, for a Raw. A method that filters its
            own copy checks that copy.
        tstep : float
            The length of the stretches that those limits apply to, in seconds.
        reject_by_annotation : bool
            Whether to leave out ``BAD_`` spans. ``"opticat"`` and ``"gaze-icar"``
            always keep ``BAD_blink``.
        verbose : bool | str | int | None
            MNE's log level.

        Returns
        -------
        ica : ICA
            This object. With our methods, an earlier fit's ``exclude`` and
            ``labels_`` are cleared.
        """
        arguments: dict[str, Any] = {
            "picks": picks,
            "start": start,
            "stop": stop,
            "decim": decim,
            "reject": reject,
            "flat": flat,
            "tstep": tstep,
            "reject_by_annotation": reject_by_annotation,
        }
        if self.method not in _METHODS:
            if picks is None and isinstance(inst, timeline.Inst):
                arguments["picks"] = ica_picks(inst.info, None, self.allow_ref_meg)
            return super().fit(inst, **arguments)
        began, method = perf_counter(), _METHODS[self.method]
        _check_options(self.method, self.fit_params)
        inputs = check_fit_arguments(self, inst, with_eog=method.with_eog, **arguments)
        logger.info(f"Fitting ICA ({self.method}) to {len(inputs.picks)} channels")
        with thread_map() as map_:
            solution = method.fit(replace(inputs, map=map_), **self.fit_params)
            self._store(inputs, solution)
        logger.info(f"Fitting ICA took {perf_counter() - began:.1f} s")
        return self

    def _store(self, inputs: FitInput, solution: Solution) -> None:
        if self.current_fit != "unfitted":
            self.exclude: list[int] = []
            self.labels_: dict[str, list[int]] = {}
        is_raw = isinstance(inputs.inst, mne.io.BaseRaw)
        whitening, count = solution.whitening, len(solution.unmixing)
        self.info, self.ch_names = inputs.info, inputs.info["ch_names"]
        self.pre_whitener_ = whitening.pre_whitener
        self.pca_mean_ = whitening.mean
        self.pca_components_ = whitening.components
        self.pca_explained_variance_ = whitening.variances
        self.unmixing_matrix_ = solution.unmixing / np.sqrt(whitening.variances[:count])
        self.n_components_ = count
        self.n_samples_, self.n_iter_ = int(solution.n_samples), int(solution.n_iter)
        self.reject_ = (
            _storable(inputs.reject if is_raw else inputs.inst.reject) or None
        )
        self.__dict__.pop("drop_inds_", None)
        if inputs.reject or inputs.flat:
            self.drop_inds_ = solution.dropped
        self.__dict__.update(solution.attributes)
        finish_ica(self)
        self.current_fit: str = "raw" if is_raw else "epochs"

    @wraps(_MneICA.apply)
    def apply(self, inst: Any, *args: Any, **kwargs: Any) -> Any:  # noqa: D102
        if self.method in _METHODS and hasattr(inst, "info"):
            picks = fitted_picks(self, inst.info)
            # MNE would unmix the channels in their new order without a word.
            if (np.diff(picks) < 0).any():
                raise ValueError(
                    "The channels are in another order than when the ICA was fitted. "
                    "Restore it with inst.reorder_channels; ica.ch_names has the order."
                )
            warn_if_changed(self, inst.info)
            if isinstance(inst, timeline.Inst | mne.Evoked) and inst.preload:
                warn_if_eog_filtered_apart(inst, picks)
        return super().apply(inst, *args, **kwargs)

    @wraps(_MneICA.find_bads_eog)
    def find_bads_eog(self, *args: Any, **kwargs: Any) -> Any:  # noqa: D102
        found = super().find_bads_eog(*args, **kwargs)
        if "gaze" in self.labels_:  # MNE has just overwritten labels_["eog"]
            record_labels(self, self.labels_["gaze"])
        return found

    @wraps(_MneICA.find_bads_muscle)
    def find_bads_muscle(self, *args: Any, **kwargs: Any) -> Any:  # noqa: D102
        if self.method not in _METHODS or self.current_fit == "unfitted":
            return super().find_bads_muscle(*args, **kwargs)
        # MNE fails once components are excluded, and needs a position for the EOG.
        whole = copy(self)
        whole.exclude = []
        scalp, rows = copy(whole), np.array(self.info.get_channel_types()) != "eog"
        scalp.ch_names = np.array(self.ch_names)[rows].tolist()
        scalp.get_sources = whole.get_sources
        scalp.get_components = lambda: whole.get_components()[rows]
        return _MneICA.find_bads_muscle(scalp, *args, **kwargs)

    @wraps(_MneICA.save)
    def save(  # noqa: D102
        self, fname: str | Path, *, overwrite: bool = False, verbose: Any = None
    ) -> Self:
        path, plain = Path(fname).expanduser(), copy(self)
        plain.fit_params = _storable(self.fit_params)
        plain.labels_ = _storable(self.labels_)
        with staged(path.parent, overwrite=overwrite) as scratch:
            _MneICA.save(plain, scratch / path.name, verbose="WARNING")
        return self


def _check_options(method: str, fit_params: Mapping[str, Any]) -> dict[str, Any]:
    """Refuse unknown options, and return the defaults of the known ones."""
    _, *options = signature(_METHODS[method].fit).parameters.values()
    defaults = {option.name: option.default for option in options}
    for name in fit_params:
        check_choice(f"option in the fit_params of {method!r}:", name, defaults)
    return defaults


def _storable(value: Any) -> Any:
    """Return what MNE's ICA file can hold of a value, and give back unchanged."""
    if isinstance(value, np.ndarray) and value.size > 1024:
        return f"<array of shape {value.shape}>"
    if isinstance(value, np.ndarray | np.generic):
        return _storable(value.tolist())
    if isinstance(value, Mapping):
        return {_storable(str(key)): _storable(item) for key, item in value.items()}
    if isinstance(value, list | tuple) and len(value) > 1024:
        return f"<list of length {len(value)}>"
    if isinstance(value, list | tuple):
        items = [_storable(item) for item in value]
        # MNE makes every item an integer if the first one is.
        if items and isinstance(items[0], int) and {type(i) for i in items} != {int}:
            items[0] = float(items[0])
        return items
    if isinstance(value, str):
        return value.replace(";", ",")  # MNE's separator
    if value is None or isinstance(value, Integral | Real):
        return value
    return getattr(value, "__name__", f"<{type(value).__name__}>")


def register() -> None:
    """Make ``mne.preprocessing.ICA`` accept our methods too.

    This is for pipelines that build their own ICA. An object made with one of our
    methods becomes a :class:`mne_icar.ICA`; all others are untouched. Calling it
    again does nothing.

    Examples
    --------
    >>> import mne, mne_icar
    >>> mne_icar.register()  # doctest: +SKIP
    >>> ica = mne.preprocessing.ICA(method="opticat")  # doctest: +SKIP
    """
    original_init, original_fit = _MneICA.__init__, _MneICA.fit
    if hasattr(original_init, "_mne_icar"):
        return

    # Changing the class in place reaches code that has already imported it.
    @wraps(original_init)
    def init(self: Any, *args: Any, **kwargs: Any) -> None:
        if type(self) is _MneICA and kwargs.get("method") in tuple(_METHODS):
            self.__class__ = ICA
            ICA.__init__(self, *args, **kwargs)
        else:
            original_init(self, *args, **kwargs)

    @wraps(original_fit)
    def fit(self: Any, *args: Any, **kwargs: Any) -> Any:
        if type(self) is _MneICA and self.method in _METHODS:  # from read_ica
            self.__class__ = ICA
            return self.fit(*args, **kwargs)
        return original_fit(self, *args, **kwargs)

    vars(init)["_mne_icar"] = True
    _MneICA.__init__, _MneICA.fit = init, fit
