"""The published correction: subtracting components."""

import mne


def subtract(ica: mne.preprocessing.ICA, raw: mne.io.BaseRaw) -> None:
    """Subtract the excluded components from a screened, loaded Raw, in place."""
    step = max(2**22 // len(ica.ch_names), 1)
    for start in range(0, raw.n_times, step):
        stop = min(start + step, raw.n_times)
        mne.preprocessing.ICA.apply(ica, raw, start=start, stop=stop, verbose="WARNING")
