"""A simulated recording, and the score of a correction against its truth."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TypeAlias

import mne
import numpy as np

from .._utils.checks import fitted_picks
from .._utils.timeline import chunks
from ._signals import Part

Correction: TypeAlias = (
    mne.preprocessing.ICA | np.ndarray | Callable[[mne.io.BaseRaw], mne.io.BaseRaw]
)

# The parts behind each score.
_GROUPS = {
    "ocular_left": ("corneoretinal", "eyelid", "blink"),
    "spike_left": ("spike",),
    "brain_change": ("brain", "lambda", "stimulus"),
    "lambda_kept": ("lambda",),
}


class _Parts(Mapping[str, np.ndarray]):
    """Multiplies each part out when asked, so that nine copies are never held."""

    def __init__(self, parts: dict[str, Part]) -> None:
        self._parts = parts

    def __getitem__(self, name: str) -> np.ndarray:
        return self._parts[name].mixing @ self._parts[name].sources

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)


class Simulation:
    """A recording with its true parts, as `simulate` returns it.

    Attributes
    ----------
    raw : mne.io.Raw
        The EEG, EOG or MEG, then both eyes' gaze in radians (y points down, NaN where
        lost). Annotated with the true ``saccade``, ``fixation``, ``blink``,
        ``lost_gaze`` and ``stimulus`` events. Changing it does not change the truth.
    ch_names : list of str
        The channels other than gaze: the rows of the parts.
    parts : mapping of str to ndarray, shape (n_channels, n_times)
        ``brain``, ``lambda``, ``stimulus``, ``corneoretinal``, ``eyelid``, ``blink``,
        ``spike``, ``muscle`` and ``noise``, which sum to the data. Each is computed
        when it is looked up.
    """

    def __init__(self, raw: mne.io.BaseRaw, parts: dict[str, Part]) -> None:
        self.raw = raw
        self.ch_names: list[str] = raw.ch_names[: len(parts["brain"].mixing)]
        self.parts: Mapping[str, np.ndarray] = _Parts(parts)
        self._parts, self._info = parts, raw.info.copy()

    def __repr__(self) -> str:
        seconds = self._parts["brain"].sources.shape[1] / self._info["sfreq"]
        return f"<Simulation | {len(self.ch_names)} channels, {seconds:g} s>"

    def score(
        self, correction: Correction, *, picks: Sequence[str] | None = None
    ) -> dict[str, float]:
        """Compare a correction with the truth.

        The scores are ratios of RMS over the unfiltered recording, without each
        channel's mean. They cover the EEG channels, average-referenced after the
        correction, and the MEG channels; each channel type counts equally. EOG
        channels are left out, so that corrections with and without them compare.

        Parameters
        ----------
        correction : mne.preprocessing.ICA | ndarray | callable
            A fitted ICA with ``exclude`` set; a matrix of shape (n_channels,
            n_channels) that multiplies the data; or a function from Raw to Raw that
            applies a fixed spatial correction.
        picks : list of str | None
            The names of the channels to score instead.

        Returns
        -------
        scores : dict of float
            ``ocular_left`` (eye dipoles, lids and blinks) and ``spike_left``: what
            remains of them, 0 at best. ``brain_change``: the error made in the brain's
            signal (ongoing, lambda and stimulus), 0 at best. ``lambda_kept``: the size
            of the corrected lambda wave along the true one, 1 at best.

        Examples
        --------
        >>> import numpy as np
        >>> from mne_icar.simulation import simulate
        >>> sim = simulate(duration=10, rng=0)
        >>> round(sim.score(np.eye(45) / 2)["spike_left"], 3)
        0.5
        """
        matrix, unchanged = self._matrix(correction), np.eye(len(self.ch_names))
        views, scores = self._views(picks), {}
        for name, covariance in self._covariances.items():
            left = matrix - unchanged if name == "brain_change" else matrix
            right = unchanged if name == "lambda_kept" else left
            ratios = [
                np.sum((view @ left @ covariance) * (view @ right)) / total
                for view in views
                if (total := np.sum((view @ covariance) * view)) > 0
            ]
            mean = np.mean(ratios) if ratios else np.nan
            scores[name] = float(mean if name == "lambda_kept" else np.sqrt(abs(mean)))
        return scores

    def _views(self, picks: Sequence[str] | None) -> list[np.ndarray]:
        """Return a matrix for each channel type that picks and re-references it."""
        types = np.array(self._info.get_channel_types(self.ch_names))
        chosen = types != "eog"
        if picks is not None:
            if not len(picks) or set(picks) - set(self.ch_names):
                raise ValueError(f"picks must be names in ch_names, got {picks!r}.")
            chosen = np.isin(self.ch_names, picks)
        types[types == "eog"] = "eeg"
        views = []
        for kind in np.unique(types[chosen]):
            view = np.eye(len(types))[chosen & (types == kind)]
            views.append(
                view - view.mean(0) if kind == "eeg" and len(view) > 1 else view
            )
        return views

    @cached_property
    def _covariances(self) -> dict[str, np.ndarray]:
        result = {}
        for name, members in _GROUPS.items():
            parts = [self._parts[member] for member in members]
            means = np.concatenate(
                [part.sources.mean(1, dtype=float) for part in parts]
            )
            moments = np.zeros((len(means), len(means)))
            for start, stop in chunks(0, parts[0].sources.shape[1], len(means)):
                block = np.concatenate([part.sources[:, start:stop] for part in parts])
                block = block - means[:, None]
                moments += block @ block.T
            mixing = np.hstack([part.mixing for part in parts])
            result[name] = mixing @ moments @ mixing.T
        return result

    def _matrix(self, correction: Correction) -> np.ndarray:
        size = len(self.ch_names)
        if isinstance(correction, mne.preprocessing.ICA):
            fitted_picks(correction, self._info)
            return self._probe(lambda raw: correction.apply(raw, verbose=False))
        if callable(correction):
            return self._probe(correction)
        if np.shape(correction) != (size, size):
            raise ValueError(
                "correction must be a fitted ICA, a function from Raw to Raw or a "
                f"matrix of shape {(size, size)}, got {type(correction).__name__} of "
                f"shape {np.shape(correction)}."
            )
        return np.asarray(correction, float)

    def _probe(
        self, function: Callable[[mne.io.BaseRaw], mne.io.BaseRaw]
    ) -> np.ndarray:
        """Find the matrix that a function applies, from its response to noise."""
        size = len(self.ch_names)
        scale = np.linalg.norm(self._parts["noise"].mixing, axis=1)[:, None] * 100
        noise = np.random.default_rng(0).standard_normal((size, 2 * size + 200))
        noise -= noise.mean(axis=1, keepdims=True)
        data = np.zeros((self._info["nchan"], noise.shape[1]))
        data[:size] = noise * scale
        result = function(mne.io.RawArray(data, self._info.copy(), verbose=False))
        if not isinstance(result, mne.io.BaseRaw) or result.n_times != data.shape[1]:
            raise TypeError(
                f"correction must return a Raw as long as its input: {result}"
            )
        missing = [name for name in self.ch_names if name not in result.ch_names]
        if missing:
            raise ValueError(
                f"correction must keep all channels, but dropped {missing}."
            )
        output = result.get_data(self.ch_names) / scale
        output -= output.mean(axis=1, keepdims=True)
        matrix = np.linalg.solve(noise @ noise.T, noise @ output.T).T
        if not np.abs(matrix @ noise - output).max() < 1e-4 * (
            1 + np.abs(output).max()
        ):
            raise ValueError(
                "correction must treat every sample alike and linearly. Leave filters "
                "and fitting out of the function."
            )
        return matrix * scale / scale.T
