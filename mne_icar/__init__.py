"""Spike-overweighted ICA, ICA with reference and gaze-guided labelling for MNE."""

import lazy_loader

__version__ = "0.1.0"

# Names load on first use, so that `mne-icar --help` does not wait for MNE.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
