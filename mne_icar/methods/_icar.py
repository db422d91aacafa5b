"""``method="icar"``: components that follow a reference or a prior spectrum."""

from dataclasses import replace
from typing import Any

import mne
import numpy as np
from mne.utils import logger, warn

from .._utils import timeline
from .._utils.checks import check_number
from .._utils.spans import split_mask
from ..solvers import _spectral as spectral
from ..solvers._icar import Unit, extract, free_space, sampling_scatter
from ..solvers._significance import match_pvalue
from . import _priors, _training
from ._priors import Prior
from ._whiten import (
    Solution,
    Whitening,
    _count_components,
    fit_whitening,
    moments,
    transform,
    upright,
)

IMPURE = "not_the_reference"  # a key of ica.labels_, which files keep


def fit(
    inputs: _training.FitInput,
    *,
    reference: Any = None,
    spectrum: Any = None,
    band: Any = None,
    rho: float | None = None,
    refine: bool = False,
    l_freq: float | None = None,
    h_freq: float | None = None,
    max_iter: int = 500,
    tol: float = 1e-4,
) -> Solution:
    """Fit; the keyword arguments are the method's ``fit_params``."""
    if rho is not None and rho != np.inf:
        rho = check_number("rho", rho, zero=True)
    options: dict[str, Any] = {
        "rho": rho,
        "max_iter": int(check_number("max_iter", max_iter)),
        "tol": check_number("tol", tol),
    }
    sfreq = inputs.info["sfreq"]
    _training.check_edges(l_freq, h_freq, sfreq)
    _check_kind(reference, spectrum, band, refine)
    priors = [] if band is None else _priors.bands(band, sfreq)
    _check_bands(band, l_freq, h_freq)
    if reference is not None:
        priors = _priors.time_courses(inputs.inst, reference, "reference")

    readable = _training.usable(inputs)
    data, offsets = _training.load(inputs, readable)
    _training.band_pass(inputs, data, readable, l_freq, h_freq)
    selection = _training.select(inputs, data, readable)
    mask = selection.mask
    if inputs.decim > 1:  # the limits must also hold between the decimated samples
        mask = mask & _training.select(replace(inputs, decim=1), data, readable).mask
    index = selection.index[mask[selection.index]]
    if spectrum is not None:
        priors = _priors.spectra(inputs.inst, spectrum, mask)
    if reference is not None:
        courses = _standardised(inputs, priors, mask, l_freq, h_freq)

    # Closeness sees every sample: decimation would lose pulses and fold spectra.
    data = _training.compact(data, np.flatnonzero(mask))
    mean, cov = moments(inputs, [(data, 1.0)])
    stored = mean + offsets if l_freq is None else np.zeros_like(mean)
    whitening = _whiten_fully(inputs, stored, cov, data.shape[1])
    count = _count_kept(inputs.n_components, whitening, len(priors))
    white = transform(inputs, whitening.matrix, data, mean)
    sample = _thinned(white, (np.cumsum(mask) - 1)[index])
    if reference is None:
        lengths = np.diff(split_mask(mask, timeline.runs(inputs.inst)))[:, 0]
        cosines = spectral.cosines(white, lengths, sfreq)

    filters: list[np.ndarray] = []
    pvalues, n_iter = np.full(len(priors), np.nan), 0
    for number, prior in enumerate(priors):
        own = _own_channel(inputs, whitening, prior)
        basis = free_space(len(white), filters + own)
        if not basis.size:
            raise ValueError(
                f"Data of rank {len(white)} leave no component for the {prior.label}. "
                "Pick more channels, or give fewer priors."
            )
        if reference is None:
            unit = _follow_spectrum(
                sample, cosines, prior, basis, options, band is None, refine
            )
        else:
            unit = _follow_course(sample, white, courses[number], basis, options)
            pvalues[number] = _test(inputs, white, courses[number], own, mask)
        _report(prior, unit, pvalues[number], options)
        filters.append(unit.weights)
        n_iter += unit.n_iter

    whitening, found = _narrowed(whitening, np.array(filters), count)
    unmixing = _completed(whitening, found)
    if reference is not None:
        unmixing[: len(found)] = found  # signed like the references
    attributes = {"reference_pvalues_": pvalues}
    return Solution(
        whitening, unmixing, len(index), n_iter, selection.dropped, attributes
    )


def _check_bands(band: Any, l_freq: float | None, h_freq: float | None) -> None:
    for low, high in () if band is None else np.array(band, float, ndmin=2):
        if high <= (l_freq or 0) or low >= (h_freq or np.inf):
            raise ValueError(
                f"The filter l_freq={l_freq}, h_freq={h_freq} removes the band "
                f"({low:g}, {high:g}). Move its edges outside the band."
            )


def _check_kind(reference: Any, spectrum: Any, band: Any, refine: Any) -> None:
    kinds = {"reference": reference, "spectrum": spectrum, "band": band}
    given = [name for name, value in kinds.items() if value is not None]
    if len(given) != 1:
        raise ValueError(
            "method='icar' needs exactly one of reference, spectrum and band in "
            f"fit_params, such as dict(reference='ECG'), got {given or 'none'}."
        )
    if not isinstance(refine, bool | np.bool_):
        raise TypeError(f"refine must be True or False, got {refine!r}.")
    if refine and reference is not None:
        raise ValueError("refine=True needs a spectrum or a band, not a reference.")


def _standardised(
    inputs: _training.FitInput,
    priors: list[Prior],
    mask: np.ndarray,
    l_freq: float | None,
    h_freq: float | None,
) -> np.ndarray:
    """Return the references' masked samples, filtered like the data."""
    for prior in priors:
        _priors.check_used(prior, mask)
    courses = np.array([prior.values for prior in priors])
    _training.band_pass(inputs, courses, mask, l_freq, h_freq)
    courses = courses[:, mask] - courses[:, mask].mean(axis=1, keepdims=True)
    if not courses.any(axis=1).all():
        raise ValueError(f"A reference is flat after l_freq={l_freq}: set it to None.")
    courses /= courses.std(axis=1, keepdims=True)
    _priors.check_distinct(priors, courses)
    return courses


def _whiten_fully(
    inputs: _training.FitInput, mean: np.ndarray, cov: np.ndarray, n_samples: int
) -> Whitening:
    """Keep every dimension above rounding error: a weak source lives in the last."""
    whitening = fit_whitening(replace(inputs, n_components=None), mean, cov, n_samples)
    variances, scaling = whitening.variances, whitening.pre_whitener
    rank = int((variances > 1e-12 * variances[0]).sum())
    if rank <= len(whitening.matrix):
        return whitening
    logger.info(f"    Searching {rank} dimensions, the faintest ones too")
    rows = whitening.components[:rank] / np.sqrt(variances[:rank, None])
    matrix = rows / scaling.T if inputs.noise_cov is None else rows @ scaling
    return replace(whitening, matrix=matrix)


def _thinned(white: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Return the samples for negentropy: more add time, but hardly any precision."""
    most = max(2**16, 1000 * len(white))
    if len(index) > most:
        # Uneven steps, which cannot keep missing a periodic pulse.
        jitter = np.arange(most) * 0.6180339887 % 1
        index = index[((np.arange(most) + jitter) * len(index) / most).astype(int)]
    return white if len(index) == white.shape[1] else white.take(index, axis=1)


def _own_channel(
    inputs: _training.FitInput, whitening: Whitening, prior: Prior
) -> list[np.ndarray]:
    """Return the direction to ignore, lest a picked channel explain itself."""
    names = inputs.info["ch_names"]
    if prior.channel not in names:
        return []
    logger.info(f"    {prior.channel} is the prior, so its filter leaves it out")
    return [whitening.matrix[:, names.index(prior.channel)]]


def _follow_course(
    sample: np.ndarray,
    white: np.ndarray,
    course: np.ndarray,
    basis: np.ndarray,
    options: dict[str, Any],
) -> Unit:
    cross = (white @ course.astype(white.dtype)) @ basis / len(course)
    residual = course - (basis @ cross).astype(white.dtype) @ white
    scatter = basis.T @ sampling_scatter(white, residual)
    noise = min((scatter**2).sum() / max(cross @ cross, 1e-30), 1.0)
    unit = extract(sample, np.outer(cross, cross), basis, noise=noise, **options)
    return unit._replace(
        weights=np.copysign(1, unit.weights @ basis @ cross) * unit.weights
    )


def _follow_spectrum(
    sample: np.ndarray,
    cosines: spectral.CosineSpectrum,
    prior: Prior,
    basis: np.ndarray,
    options: dict[str, Any],
    has_shape: bool,
    refine: bool,
) -> Unit:
    def solve(power: np.ndarray, has_shape: bool = False) -> Unit:
        matrix = spectral.closeness(cosines, power, basis)
        unit = extract(sample, matrix, basis, **options)
        better = (
            spectral.by_shape(cosines, power, basis, matrix, unit)
            if has_shape
            else None
        )
        return unit if better is None else extract(sample, better, basis, **options)

    assert prior.freqs is not None
    power = spectral.resample(prior.freqs, prior.values, cosines)
    if np.ptp(power) <= 1e-6 * power.max():
        raise ValueError(
            f"The {prior.label} is flat over all the data's frequencies, so it favours "
            "no source. Give only the part where the source has its power."
        )
    unit = solve(power, has_shape)
    return spectral.refined(cosines, unit, solve, options["tol"]) if refine else unit


def _test(
    inputs: _training.FitInput,
    white: np.ndarray,
    course: np.ndarray,
    own: list[np.ndarray],
    mask: np.ndarray,
) -> float:
    if own:
        white = free_space(len(white), own).T.astype(white.dtype) @ white
    epoched = isinstance(inputs.inst, mne.BaseEpochs)
    lengths = np.diff(split_mask(mask, timeline.runs(inputs.inst)))[:, 0]
    if not epoched and len(lengths) > 1:
        # Both step at a join or a gap, whether they are related or not.
        levels = np.add.reduceat(course, np.cumsum(lengths) - lengths) / lengths
        course = course - np.repeat(levels, lengths)
        if course.std() < 1e-6:
            return np.nan
    return match_pvalue(white, course, epoched=epoched)


def _report(prior: Prior, unit: Unit, pvalue: float, options: dict[str, Any]) -> None:
    logger.info(f"    The {prior.label}: rho = {unit.rho:.3g}, p = {pvalue:.2g}")
    if pvalue >= 0.05:
        warn(
            f"Nothing in the data matches the {prior.label} better than chance (p = "
            f"{pvalue:.2f}), so its component may be noise. Check the timing, and "
            "set l_freq in fit_params if the data or the reference drift."
        )
    elif unit.change:
        warn(
            f"The component for the {prior.label} did not converge in "
            f"{options['max_iter']} iterations: it last turned by {unit.change:.1e}, "
            f"and tol is {options['tol']:.1e}. Raise max_iter or tol."
        )


def _count_kept(wanted: int | float | None, whitening: Whitening, n_priors: int) -> int:
    rank = len(whitening.matrix)
    count = _count_components(wanted, whitening.variances[:rank])
    if n_priors > (rank if wanted is None or isinstance(wanted, float) else count):
        raise ValueError(
            f"{n_priors} priors need as many components, but n_components={wanted} and "
            f"the data's rank is {rank}. Give fewer priors, or more components."
        )
    least = min(2 * n_priors, rank)
    if count < least:
        logger.info(f"    Keeping {least} components: each prior needs room for two")
    return max(count, least)


def _narrowed(
    whitening: Whitening, filters: np.ndarray, count: int
) -> tuple[Whitening, np.ndarray]:
    """Turn the principal axes until the first ``count`` hold the components exactly.

    MNE unmixes and mixes within those axes, so they must span each component's
    filter and also its topography. The largest principal components fill the rest.
    """
    rank = len(whitening.matrix)
    if count == rank:
        return whitening, filters
    sizes = np.sqrt(whitening.variances[:rank])
    axes = np.linalg.qr(np.c_[(filters / sizes).T, (filters * sizes).T, np.eye(rank)])[
        0
    ]
    components, variances = whitening.components.copy(), whitening.variances.copy()
    for part in (slice(count), slice(count, rank)):
        turn, spread, _ = np.linalg.svd(axes[:, part].T * sizes, full_matrices=False)
        axes[:, part], variances[part] = axes[:, part] @ turn, spread**2
    components[:rank] = axes.T @ components[:rank]
    rotation = axes[:, :count].T * sizes / np.sqrt(variances[:count, None])
    narrow = replace(
        whitening,
        components=components,
        variances=variances,
        matrix=rotation @ whitening.matrix,
    )
    return narrow, filters @ rotation.T


def _completed(whitening: Whitening, filters: np.ndarray) -> np.ndarray:
    """Add the principal components of what the filters leave, largest first."""
    count = filters.shape[1]
    rest = free_space(count, list(filters))
    turn = np.linalg.eigh(rest.T * whitening.variances[:count] @ rest)[1]
    return upright(whitening, np.r_[filters, (rest @ turn).T[::-1]])
