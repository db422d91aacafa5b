"""What `mne_icar.clean` returns."""

import glob
import os
import re
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
from mne.utils import verbose, warn

from .._utils import timeline
from .._utils.files import refuse_existing, staged
from ..ica import ICA
from .outcome import Outcome
from .report import build_report
from .tables import write_components
from .verdict import judge

_SPLIT_SIZE = "2GB"  # the most that a FIF file holds
_ENDINGS = {
    "raw": "clean_raw.fif",
    "ica": "ica.fif",
    "components": "components.tsv",
    "report": "report.html",
}


@dataclass(repr=False, eq=False)
class CleanResult(Outcome):
    """A cleaned recording, with the evidence for the cleaning.

    Attributes
    ----------
    raw : mne.io.Raw
        The cleaned copy, with the gaze channels and the eye events that were used.
        You may change it in place: the measures and the report do not read it again.
    ica : mne_icar.ICA
        The fitted ICA; ``exclude`` holds the removed components.
    saccade_ratios, blink_ratios : ndarray, shape (n_components,)
        Each component's variance in saccades and in blinks, over that in fixations.
    quality : mne_icar.evaluate.Measures
        What is left of the artifacts, and the overcorrection.
    sync : SyncReport | None
        The synchronisation, if gaze was given.
    settings : dict
        The options that were used.
    warnings : list of str
        The warnings that were raised.
    """

    raw: mne.io.BaseRaw

    @property
    def verdict(self) -> str:
        """``"good"``, ``"check"`` or ``"poor"``; the report gives the reasons."""
        return judge(self).level

    def __repr__(self) -> str:
        removed = sorted(self._evidence.removed)
        left = [
            f"{key.removesuffix('_left')} {value:.0%}"
            for key, value in self.quality.fractions().items()
            if key.endswith("_left") and np.isfinite(value)
        ]
        view = " (average reference)" if self.quality.ch_type == "eeg" else ""
        return (
            f"<CleanResult | verdict: {self.verdict} | {self.settings['method']} "
            f"removed {len(removed)} of {len(self.saccade_ratios)} components "
            f"{removed} | left{view}: {', '.join(left) or 'not measured'} | "
            f"warnings: {len(self.warnings)}>"
        )

    def report(self, *, title: str = "Eye-artifact removal") -> mne.Report:
        """Build a report of the cleaning, which opens with the verdict.

        Parameters
        ----------
        title : str
            The heading, as plain text.

        Returns
        -------
        report : mne.Report
            You can add to it. Its ``save`` writes one HTML file that works offline.

        Examples
        --------
        >>> from mne_icar import clean, simulation
        >>> raw = simulation.simulate(duration=40, n_channels=12, rng=0).raw
        >>> report = clean(raw).report(title="Participant 1")
        """
        if sorted(self.ica.exclude) != sorted(self._evidence.removed):
            warn(
                f"ica.exclude was changed to {self.ica.exclude} after the cleaning. "
                "The data, the report and the saved files are still those without "
                f"{list(self._evidence.removed)}. To use your choice, call "
                "result.ica.apply on the original recording."
            )
        return build_report(self, str(title))

    @verbose
    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        name: str = "recording",
        overwrite: bool = False,
        verbose: bool | str | int | None = None,
    ) -> dict[str, Path]:
        """Write the cleaned data, the ICA, the table of components and the report.

        If one of them cannot be written, none is.

        Parameters
        ----------
        folder : path-like
            Where to write. It is created if need be.
        name : str
            The files are ``<name>_clean_raw.fif`` (continued in ``-1.fif`` and so on
            above 2 GB), ``<name>_ica.fif``, ``<name>_components.tsv`` and
            ``<name>_report.html``.
        overwrite : bool
            Whether to replace files of those names.
        verbose : bool | str | int | None
            MNE's log level.

        Returns
        -------
        paths : dict of pathlib.Path
            With the keys ``"raw"``, ``"ica"``, ``"components"`` and ``"report"``.

        Examples
        --------
        >>> import tempfile
        >>> from mne_icar import clean, simulation
        >>> raw = simulation.simulate(duration=40, n_channels=12, rng=0).raw
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     paths = clean(raw).save(folder, name="sub-01")
        >>> paths["raw"].name
        'sub-01_clean_raw.fif'
        """
        if not isinstance(name, str) or not name or re.search(r"[/\\\0]", name):
            raise ValueError(
                f"name must begin a file name, such as 'sub-01', got {name!r}."
            )
        check_storable(self.raw)
        target = Path(folder).expanduser()
        paths = output_paths(target, name)
        refuse_existing(paths.values(), overwrite)
        stale = continuations(paths["raw"]) if paths["raw"].exists() else []
        with staged(target, overwrite=overwrite) as scratch:
            write_files(self, scratch, name)
            stale = [path for path in stale if not (scratch / path.name).exists()]
        for path in stale:
            path.unlink()
        return paths


def output_paths(folder: Path, name: str) -> dict[str, Path]:
    """Return the files of a result."""
    return {kind: folder / f"{name}_{ending}" for kind, ending in _ENDINGS.items()}


def continuations(path: Path) -> list[Path]:
    """Return the existing further parts of a split FIF file."""
    found = path.parent.glob(f"{glob.escape(path.stem)}-*.fif")
    return [part for part in found if part.stem[len(path.stem) + 1 :].isdigit()]


def check_storable(raw: mne.io.BaseRaw) -> None:
    """Refuse channel names that MNE's writer would fail on."""
    if names := [name for name in raw.ch_names if not name.isascii()]:
        raise ValueError(
            f"A FIF file holds only ASCII channel names, unlike {names}. Change them "
            "with raw.rename_channels first."
        )


def write_files(result: CleanResult, folder: Path, name: str) -> None:
    """Write a result's files into an empty folder."""
    paths = output_paths(folder, name)
    report = result.report(title=f"Eye-artifact removal: {name}")
    report.save(paths["report"], open_browser=False, verbose="WARNING")
    write_components(paths["components"], result)
    ica = result.ica.copy()
    ica.exclude = list(result._evidence.removed)
    ICA.save(ica, paths["ica"])
    fmt = "single" if _fits_float32(result.raw) else "double"
    result.raw.save(paths["raw"], fmt=fmt, split_size=_SPLIT_SIZE, verbose="WARNING")


def _fits_float32(raw: mne.io.BaseRaw) -> bool:
    """Tell whether triggers stay exact, and rounding under 1% of a sample's change."""
    picks = np.arange(len(raw.ch_names))
    peak, power = np.zeros((2, len(picks)))
    for span in timeline.chunks(0, raw.n_times, len(picks)):
        data = timeline.read(raw, picks, *span)
        peak = np.fmax(peak, np.fmax.reduce(np.abs(data), axis=1))
        power += np.nansum(np.diff(data) ** 2, axis=1)
    step = np.sqrt(power / raw.n_times)
    is_stim = np.array(raw.get_channel_types()) == "stim"
    allowed = np.where(is_stim, 1.0, np.where(step > 0, step / 100, np.inf))
    return bool((peak * 2.0**-24 <= allowed).all())
