"""The quality measures over a grid of settings, and the best setting among them."""

from collections.abc import Callable, Iterable, Mapping
from copy import copy
from dataclasses import dataclass, field
from itertools import product
from typing import TYPE_CHECKING, Any, TypeAlias

import mne
import numpy as np
from mne.utils import logger, verbose, warn

from .._labeling import Ratios, check_thresholds, variance_ratios
from .._utils import timeline
from .._utils.checks import check_number, check_raw, fitted_picks
from .._utils.parallel import parallel_map
from ..gaze._events import Descriptions, select
from ..gaze.detect._annotate import annotate_eye_movements
from ..ica import ICA
from ..methods._training import check_edges
from ._averages import Averages, collect, corrected
from ._channels import Picks, choose_channels
from ._measures import Measures, summarize
from ._windows import EyeWindows

if TYPE_CHECKING:
    import pandas as pd

Scorer: TypeAlias = Callable[[mne.preprocessing.ICA], Mapping[str, float]] | None

SETTINGS = ("l_freq", "h_freq", "proportion")
_THRESHOLDS = (0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3, 1.4, 1.5)
_USUAL_THRESHOLD = 1.1
_COLUMNS = ("corneoretinal", "spike", "spike_floor", "overcorrection")


@dataclass(frozen=True)
class Sweep:
    """The result of `sweep` or `threshold_curve`.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each setting and threshold (NaN is a filter edge that is off), with
        ``n_removed``, the measures in SI units, their `Measures.fractions`,
        ``undercorrection`` (the root of the summed squares of the artifacts'
        fractions) and ``cost`` (the same with ``signal_change``).
    best : dict
        The row of least cost, as ``fit_params`` and ``threshold``.
    ica : mne.preprocessing.ICA
        The ICA of that row, with ``exclude`` set.
    measures : Measures
        All measures of that row.
    """

    table: "pd.DataFrame" = field(repr=False)
    best: dict[str, Any]
    ica: mne.preprocessing.ICA = field(repr=False)
    measures: Measures = field(repr=False)


@verbose
def sweep(
    raw: mne.io.BaseRaw,
    *,
    l_freqs: Iterable[float | None] = (0.5, 1.0, 2.0, 3.0, 4.0),
    h_freqs: Iterable[float | None] = (40.0, None),
    proportions: Iterable[float] = (0.0, 1.0),
    thresholds: Iterable[float] = _THRESHOLDS,
    blink_threshold: float | None = 3.0,
    n_components: int | None = None,
    fit_params: Mapping[str, Any] | None = None,
    stimulus: Any = None,
    picks: Picks = None,
    descriptions: Descriptions = None,
    scorer: Scorer = None,
    rng: Any = None,
    n_jobs: int | None = None,
    client: Any = None,
    verbose: bool | str | int | None = None,
) -> Sweep:
    """Fit ``"opticat"`` with every setting of a grid, and recommend one.

    Eye events and averages are computed once, and each fit serves all thresholds.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording, unfiltered. It is not changed.
    l_freqs, h_freqs : list of float | None
        The training data's high-pass and low-pass edges; None is no filter.
    proportions : list of float
        The overweighting of the spike; 0 is none.
    thresholds : list of float
        The thresholds of the saccade/fixation variance ratio.
    blink_threshold : float | None
        As for `mne_icar.find_bads_gaze`.
    n_components : int | None
        As for `mne_icar.ICA`.
    fit_params : dict | None
        The other options of ``"opticat"``, the same for every fit.
    stimulus, picks, descriptions
        As for `measure`. ``picks`` does not limit the fit.
    scorer : callable | None
        From an ICA with ``exclude`` set to a dict, such as a simulation's ``score``.
        Its items become columns that start with ``score_``, and are not in the cost.
    rng : int | numpy.random.Generator | None
        The seed, the same for every fit.
    n_jobs : int | None
        The number of local processes; -1 is every core.
    client : dask.distributed.Client | None
        A running Dask cluster to use instead. The results are the same.
    verbose : bool | str | int | None
        MNE's log level for this call; from "info" on, progress is shown.

    Returns
    -------
    result : Sweep
        The table, and the best setting with its ICA.

    See Also
    --------
    mne_icar.viz.plot_sweep : Undercorrection against overcorrection.

    Examples
    --------
    >>> from mne_icar import evaluate, simulation
    >>> raw = simulation.simulate(duration=40, n_channels=16, rng=0).raw
    >>> result = evaluate.sweep(raw, l_freqs=[1, 2], h_freqs=[None], rng=0)
    >>> len(result.table)
    40
    """
    check_raw(raw)
    levels = _thresholds(thresholds, blink_threshold)
    axes = {"l_freqs": l_freqs, "h_freqs": h_freqs, "proportions": proportions}
    grid = list(product(*(_values(name, values) for name, values in axes.items())))
    common = dict(fit_params or {})
    if taken := sorted(set(common) & {*SETTINGS, "descriptions"}):
        raise ValueError(f"Give {taken} as arguments of sweep, not in fit_params.")
    if descriptions is not None:
        common["descriptions"] = descriptions
    seed = (
        rng if isinstance(rng, int) else int(np.random.default_rng(rng).integers(2**31))
    )
    icas = []
    for l_freq, h_freq, proportion in grid:
        check_edges(l_freq, h_freq, raw.info["sfreq"])
        check_number("proportion", proportion, zero=True)
        own = dict(l_freq=l_freq, h_freq=h_freq, proportion=proportion)
        icas.append(
            ICA(n_components, method="opticat", fit_params=own | common, rng=seed)
        )

    raw = _with_events(raw, descriptions)
    fitted = mne.pick_types(raw.info, meg=True, eeg=True, eog=True, ref_meg=False)
    others = [raw.ch_names[pick] for pick in fitted]
    averages = _averages(raw, stimulus, picks, descriptions, others)
    fits = parallel_map(
        _fit, icas, shared=[raw], n_jobs=n_jobs, client=client, description="Fits"
    )
    settings = [dict(zip(SETTINGS, values, strict=True)) for values in grid]
    result = _tabulate(
        raw.info, averages, settings, fits, levels, blink_threshold, scorer
    )
    result.best["fit_params"] |= common
    return result


@verbose
def threshold_curve(
    ica: mne.preprocessing.ICA,
    raw: mne.io.BaseRaw,
    *,
    thresholds: Iterable[float] = _THRESHOLDS,
    blink_threshold: float | None = 3.0,
    stimulus: Any = None,
    picks: Picks = None,
    descriptions: Descriptions = None,
    scorer: Scorer = None,
    verbose: bool | str | int | None = None,
) -> Sweep:
    """Measure a fitted ICA at each threshold of the variance ratio.

    Parameters
    ----------
    ica : mne.preprocessing.ICA
        Any fitted ICA. It is not changed, and its ``exclude`` is ignored.
    raw : mne.io.Raw
        The recording, best unfiltered.
    thresholds, blink_threshold, stimulus, picks, descriptions, scorer, verbose
        As for `sweep`.

    Returns
    -------
    result : Sweep
        A row for each threshold, and the best one.

    Examples
    --------
    >>> from mne_icar import ICA, evaluate, simulation
    >>> raw = simulation.simulate(duration=40, n_channels=16, rng=0).raw
    >>> ica = ICA(method="opticat", rng=0).fit(raw)
    >>> threshold = evaluate.threshold_curve(ica, raw).best["threshold"]
    """
    check_raw(raw)
    fitted_picks(ica, raw.info)
    levels = _thresholds(thresholds, blink_threshold)
    raw = _with_events(raw, descriptions)
    averages = _averages(raw, stimulus, picks, descriptions, ica.ch_names)
    fits = [(ica, variance_ratios(ica, raw, descriptions))]
    result = _tabulate(raw.info, averages, [{}], fits, levels, blink_threshold, scorer)
    del result.best["fit_params"]
    return result


def _values(name: str, values: Any) -> list[Any]:
    listed = list(dict.fromkeys(values)) if np.iterable(values) else [values]
    if not listed:
        raise ValueError(f"{name} is empty. Give at least one value.")
    return [
        value.item() if isinstance(value, np.generic) else value for value in listed
    ]


def _thresholds(thresholds: Any, blink_threshold: float | None) -> list[float]:
    levels = _values("thresholds", thresholds)
    for level in levels:
        check_thresholds(level, blink_threshold)
    return levels


def _with_events(raw: mne.io.BaseRaw, descriptions: Descriptions) -> mne.io.BaseRaw:
    """Return the recording with eye events, so that they are detected only once."""
    if select(raw, "saccade", descriptions).any():
        return raw
    raw = raw.copy()
    timeline.add_annotations(raw, annotate_eye_movements(raw))
    return raw


def _averages(
    raw: mne.io.BaseRaw,
    stimulus: Any,
    picks: Picks,
    descriptions: Descriptions,
    others: list[str],
) -> Averages:
    channels = choose_channels(raw.info, picks)
    averages = collect([raw], EyeWindows(raw, descriptions), channels, stimulus, others)
    for key in ("right", "quiet"):
        if key not in averages.data:
            raise ValueError(
                f"The settings cannot be compared. {averages.reasons[key]}"
            )
    return averages


def _fit(ica: ICA, raw: mne.io.BaseRaw) -> tuple[ICA, Ratios]:
    ica.fit(raw)
    return ica, variance_ratios(ica, raw, ica.fit_params.get("descriptions"))


def _tabulate(
    info: mne.Info,
    averages: Averages,
    settings: list[dict[str, Any]],
    fits: list[tuple[Any, Ratios]],
    thresholds: list[float],
    blink_threshold: float | None,
    scorer: Scorer,
) -> Sweep:
    import pandas as pd

    rows, candidates = [], []
    for setting, (fitted, ratios) in zip(settings, fits, strict=True):
        done = {}  # neighbouring thresholds often remove the same components
        for threshold in thresholds:
            removed = tuple(ratios.flagged(threshold, blink_threshold))
            if removed not in done:
                ica = copy(fitted)
                ica.exclude = list(removed)
                measures = summarize(corrected(info, averages, ica))
                scores = scorer(ica) if scorer else {}
                columns = _columns(measures) | {f"score_{k}": scores[k] for k in scores}
                done[removed] = ica, measures, columns
            ica, measures, columns = done[removed]
            rows.append(
                setting | dict(threshold=threshold, n_removed=len(removed)) | columns
            )
            candidates.append((setting, ica, measures))
    table = pd.DataFrame(rows).astype(dict.fromkeys(settings[0], float))
    unusual = (table["threshold"] - _USUAL_THRESHOLD).abs()
    row = int(np.lexsort([unusual, table["cost"]])[0])
    setting, ica, measures = candidates[row]
    best = {"fit_params": dict(setting), "threshold": rows[row]["threshold"]}
    logger.info(f"The best of {len(table)} settings is {best}")
    if rows[row]["cost"] > 0.9:
        warn(
            "Even the best setting corrects little or distorts much. Check that the "
            "eye events are in step with the data."
        )
    return Sweep(table, best, ica.copy(), measures)


def _columns(measures: Measures) -> dict[str, float]:
    fractions = measures.fractions()
    left = [value for name, value in fractions.items() if name.endswith("_left")]
    under = float(np.sqrt(np.nansum(np.square(left))))
    cost = float(np.hypot(under, fractions["signal_change"]))
    values = {name: getattr(measures, name) for name in _COLUMNS}
    return values | fractions | {"undercorrection": under, "cost": cost}
