"""The published correction: subtracting components, without spreading a fault."""

from collections.abc import Sequence
from itertools import compress, islice
from typing import NamedTuple

import mne
import numpy as np
from mne.utils import logger, warn

from .._screen.bins import BIN, marked_spans
from .._screen.hum import remove_hum
from .._screen.slow import Slow
from .._utils import timeline
from .._utils.checks import fitted_picks
from .._utils.spans import cover, enclosing, gaps, intersect, overlaps
from .drift import find_drift
from .match import match
from .relinked import pieces
from .resets import NEW_LEVEL, Resets
from .surges import Surge, find_surges

# Of the removed signal, the error that the ICA's own model expects in fewer channels.
_TOO_FEW = 0.5
_HUM_MATTERS = 1 / 2  # of the usual signal, in the channel that gains most
_HUM_STEP = 8  # hum is steady, so one piece in so many shows it


class _Patch(NamedTuple):
    """A span that is unmixed without its faulty channels."""

    start: int
    stop: int
    filters: np.ndarray  # (n_sources, n_picks)
    levels: np.ndarray  # (2, n_sources), added at its two ends and in a line between
    shift: np.ndarray  # (n_sources,), added after it
    until: int  # where the shift ends


class Removal:
    """Some of an ICA's sources in one recording, and their subtraction from it.

    Attributes
    ----------
    picks : ndarray
        The recording's channels that are used and corrected.
    maps, filters : ndarray
        From the sources to those channels, and back, in SI units. A source that the
        channels cannot show has a filter of zeros.
    drift : Drift
        The electrodes whose drift is kept out of the sources, and the error left.
    surges : ndarray
        The spans in which slow waves over many electrodes are kept out of them.
    as_fitted : bool
        Whether MNE's own arithmetic would give the same.
    """

    def __init__(
        self,
        ica: mne.preprocessing.ICA,
        inst: timeline.Inst,
        components: np.ndarray,
        whole: bool,
    ) -> None:
        self.inst, self.components, self._whole = inst, components, whole
        found = match(ica, inst)
        self.picks, self._mixture, faults, sound, hum, _ = found
        self.maps = self._mixture.maps[:, components]
        self._filters: dict[tuple[int, ...], np.ndarray] = {}
        self.filters = self._without(())
        self._runs = timeline.runs(inst)
        self._hum = hum if hum and whole and self._adds_hum(hum, sound) else ()
        self._faulty = bool(faults)
        faults = {
            row: own for row, own in faults.items() if not self._mixture.lone[row]
        }
        resets = self._resets(faults, sound)
        # Whoever removes most of the components wants to see the others as they are.
        few = whole and 2 * len(components) <= len(self.picks)
        if not (few and self.filters.any()):
            found = found._replace(slow=None)
        surges = self._surges(found.slow, resets)
        self.surges = np.reshape([surge.span for surge in surges], (-1, 2)).astype(int)
        self._patches = self._patch(faults, resets, surges)
        found = found._replace(sound=gaps(self.surges, sound))
        self.drift = find_drift(inst, found, components, self.filters)
        self.as_fitted = (
            self._mixture.fitted is not None
            and not (self._faulty or self._patches or self._hum or self.drift.names)
            and [inst.ch_names[pick] for pick in self.picks] == ica.ch_names
            and not set(inst.info["bads"]) & set(ica.ch_names)  # MNE 1.10 drops them
            and all(p in inst.info["projs"] for p in ica.info["projs"] if p["active"])
        )

    def sources(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Return the sources in a span of the sample axis, (n_sources, n_samples)."""
        return np.hstack(
            [
                self._unmix(self._read(*span), span[0])
                for span in self._split(start, stop)
            ]
        )

    def subtract(self, start: int = 0, stop: int | None = None) -> None:
        """Subtract the sources from a span of the loaded recording, in place."""
        for first, last in self._split(start, stop) if len(self.components) else ():
            data = self._read(first, last)
            data -= self.maps @ self._unmix(data, first)
            if isinstance(self.inst, mne.io.BaseRaw):
                self.inst[self.picks, first:last] = data
            else:
                epoch, time = np.divmod(np.arange(first, last), len(self.inst.times))
                stored = self.inst.get_data(copy=False, verbose=False)
                stored[epoch, self.picks[:, None], time] = data

    def expected_error(self) -> float:
        """Return the error of the subtracted signal, as a share of its true size."""
        maps = self._mixture.maps / self._mixture.scale[:, None]
        own = maps[:, self.components]
        wrong = own @ self.filters @ self._mixture.maps
        wrong[:, self.components] -= own
        return float(np.linalg.norm(wrong) / (np.linalg.norm(own) or 1.0))

    def _split(self, start: int, stop: int | None) -> list[tuple[int, int]]:
        total = timeline.n_samples(self.inst)
        last = total if stop is None else min(stop, total)
        return timeline.chunks(start, last, len(self.picks))

    def _read(self, start: int, stop: int) -> np.ndarray:
        return timeline.read(self.inst, self.picks, start, stop)

    def _without(self, rows: tuple[int, ...], *patterns: np.ndarray) -> np.ndarray:
        """Return the filters that give these rows, and any patterns, no weight."""
        if rows in self._filters and not patterns:
            return self._filters[rows]
        part = self._mixture
        if rows or patterns:
            faults = part.scale[:, None] * part.faults(rows)
            part = part.ignoring(np.hstack([faults, *patterns]))
        filters = (
            part.filters(self.components)
            if self._whole
            else part.estimates()[self.components]
        )
        filters[:, rows] = 0
        if not patterns:
            self._filters[rows] = filters
        return filters

    def _unmix(self, data: np.ndarray, start: int) -> np.ndarray:
        centred = data - self._mixture.mean[:, None]
        if self._faulty:  # what is not finite has no weight in the other channels
            centred[~np.isfinite(centred)] = 0
        sources, stop = self.filters @ centred, start + data.shape[1]
        for patch in self._patches:
            if patch.start < stop and patch.until > start:
                first, last, end = (
                    np.clip([patch.start, patch.stop, patch.until], start, stop) - start
                )
                share = np.arange(first, last) + start - patch.start + 1.0
                share /= patch.stop - patch.start + 1
                sources[:, first:last] = patch.filters @ centred[:, first:last]
                sources[:, first:last] += patch.levels.T @ [1 - share, share]
                sources[:, last:end] += patch.shift[:, None]
        if self.drift.names:
            sources -= self.drift.between(start, stop)
        if self._hum:
            # Each filter passes the hum at a size of its own.
            edges = np.union1d(self._runs, [patch[:2] for patch in self._patches])
            steady = np.c_[edges[:-1], edges[1:]].astype(int)
            for first, last in intersect(np.array([[start, stop]]), steady) - start:
                remove_hum(sources[:, first:last], self._hum, self.inst.info["sfreq"])
        return sources

    def _adds_hum(self, lines: tuple[float, ...], sound: np.ndarray) -> bool:
        """Tell whether the subtraction would put hum into the channels.

        Filters that were trained without hum do not cancel it. A component that is
        excluded because it is hum lowers it, and so is subtracted whole.
        """
        eeg = np.array(self.inst.get_channel_types(self.picks)) == "eeg"
        change = np.eye(len(eeg)) - self.maps @ self.filters
        # Hum that is alike in all EEG channels goes with the reference, unless moved.
        centring = np.diag(eeg) - np.outer(eeg, eeg) / max(eeg.sum(), 1)
        added = []
        for data in islice(pieces(self.inst, self.picks, sound), 0, None, _HUM_STEP):
            data[~np.isfinite(data)] = 0  # in a channel that no other draws on
            rest = data.copy()
            remove_hum(rest, lines, self.inst.info["sfreq"])
            hum = np.array([change @ (data - rest), data - rest])
            after, before = np.array([hum, centring @ hum]).var(axis=-1).swapaxes(0, 1)
            added.append(((after - before) / self._mixture.scale**2).max())
        if not added or np.mean(added) < _HUM_MATTERS**2:
            return False
        logger.info(
            "    Leaving each channel its own hum, which would otherwise spread"
        )
        return True

    def _patch(
        self, faults: dict[int, np.ndarray], resets: np.ndarray, surges: list[Surge]
    ) -> list[_Patch]:
        """Plan the spans that are not sound, so that the sources have no step there.

        Other filters weigh the electrodes' offsets otherwise, by up to millivolts. A
        line takes up the difference. But where an electrode returns at a new level,
        the sources keep their old one, or its step would be in every channel. And
        where many do, as at an amplifier's reset, nothing shows what the eyes did.
        """
        runs = self._runs
        # Hum would pass for a level, unless a whole bin cancels it.
        width = round(BIN * self.inst.info["sfreq"]) if self._hum else 1
        spans = cover(np.concatenate([resets, self.surges, *faults.values()]), runs)
        homes = enclosing(spans[:, 0], runs)
        ends = np.minimum(np.r_[spans[1:, 0], runs[-1, 1]][: len(spans)], homes[:, 1])
        hit = {row: overlaps(spans, own) for row, own in faults.items()}
        blind = overlaps(spans, resets)
        patches: list[_Patch] = []
        shift = np.zeros(len(self.components))
        for number, ((start, stop), run) in enumerate(zip(spans, homes, strict=True)):
            rows = tuple(row for row in hit if hit[row][number])
            near = compress(surges, overlaps(self.surges, spans[[number]]))
            filters = self._without(rows, *(surge.patterns for surge in near))
            filters = 0 * filters if blind[number] else filters
            if not patches or patches[-1].start < run[0]:
                shift = 0 * shift
            sides = np.clip([[start - width, start], [stop, stop + width]], *run)
            beside = [
                (self.filters - filters) @ self._level(first, last) + shift
                for first, last in sides
                if first < last
            ] or [shift]
            levels = np.array([beside[0], beside[-1]])
            step = self.maps @ (levels[1] - levels[0]) / self._mixture.scale
            new = blind[number] or np.abs(step).max() > NEW_LEVEL
            if new and not self.inst.info["highpass"]:
                shift, levels[1] = shift + levels[0] - levels[1], levels[0]
            patches.append(_Patch(start, stop, filters, levels, shift, ends[number]))
        return patches

    def _resets(self, faults: dict[int, np.ndarray], sound: np.ndarray) -> np.ndarray:
        """Return the spans in which electrodes change level together."""
        runs, found = self._runs, []
        # All components together would explain any step.
        taken = self.maps * self._whole
        search = Resets(self.inst, self.picks, self._mixture, runs, taken)
        for span in cover(np.r_[gaps(sound, runs), marked_spans(self.inst)], runs):
            rows = [row for row, own in faults.items() if overlaps(span[None], own)[0]]
            found.append(search.within(span, rows, self._without(tuple(rows))))
        return np.concatenate([runs[:0], *found])

    def _surges(self, slow: Slow | None, resets: np.ndarray) -> list[Surge]:
        if slow is None:
            return []
        names = np.array(self.inst.ch_names)[self.picks]
        found = find_surges(slow, names, self._mixture, self.maps, self.filters)
        # Beside a reset, the sources would be held for the whole of it.
        return [
            one for one in found if not overlaps(resets, np.array([one.span])).any()
        ]

    def _level(self, start: int, stop: int) -> np.ndarray:
        data = self._read(start, stop) - self._mixture.mean[:, None]
        finite = np.isfinite(data)
        return data.sum(axis=1, where=finite) / finite.sum(axis=1).clip(1)


def unmixed(ica: mne.preprocessing.ICA, inst: timeline.Inst) -> Removal:
    """Return all components, each estimated as well as the channels allow."""
    components = np.arange(getattr(ica, "n_components_", 0))
    return Removal(ica, timeline.loaded(inst), components, whole=False)


def removal(
    ica: mne.preprocessing.ICA,
    inst: timeline.Inst,
    components: Sequence[int] | np.ndarray | None = None,
) -> Removal:
    """Return the excluded components, or others, with filters that pass them whole."""
    fitted_picks(ica, getattr(ica, "info", None))
    if components is None:  # as in MNE, a number that no component has does nothing
        components = np.intersect1d(ica.exclude, range(ica.n_components_))
    chosen = np.unique(np.array(components, int))
    found = Removal(ica, timeline.loaded(inst), chosen, whole=True)
    if found.expected_error() > _TOO_FEW:
        warn(
            f"The {len(found.picks)} usable channels, of the ICA's "
            f"{len(ica.ch_names)}, cannot tell components {chosen.tolist()} from the "
            "rest, so artifact stays or brain signal goes. Apply the ICA before "
            "dropping channels, or fit it to these channels."
        )
    return found
