"""The manual's recipe, in a real run of mne-bids-pipeline."""

import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import mne
import pytest
from apply_tools import EYES, error, recording, simulation

PAGE = Path(__file__).parents[2] / "docs" / "pipelines.md"
CONFIG = """
bids_root = {root!r}
ch_types = ["eeg"]
task = "view"
conditions = ["saccade"]
l_freq, h_freq = 0.5, 40
spatial_filter = "ica"
"""


@pytest.mark.skipif(not find_spec("mne_bids_pipeline"), reason="it is not installed")
@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # of the toy data set's sidecars
@pytest.mark.filterwarnings("ignore:The inplace keyword")  # pandas, in read_epochs
def test_recipe_for_mne_bids_pipeline(tmp_path, monkeypatch):
    import mne_bids

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    page, names = PAGE.read_text("utf-8"), {}
    for block in re.findall(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL):
        exec(block, names)
    raw = recording().set_annotations(simulation().raw.annotations)
    raw.info["line_freq"] = 50
    path = mne_bids.BIDSPath("01", task="view", datatype="eeg", root=tmp_path / "bids")
    mne_bids.write_raw_bids(raw, path, format="BrainVision", allow_preload=True)
    Path("config.py").write_text(CONFIG.format(root=str(path.root)))
    prefix = path.root / "derivatives/mne-bids-pipeline/sub-01/eeg/sub-01"

    def run(steps):
        code = "from mne_bids_pipeline._main import main; main()"
        command = [sys.executable, "-c", code, "config.py", "--steps", steps]
        subprocess.run(command, check=True)

    before, after = re.findall(r"--steps ([\w/,]+)", page)
    run(before)
    names["write_for_pipeline"](mne_bids.read_raw_bids(path), prefix)
    run(after.removesuffix(",sensor"))

    dirty, clean = (
        mne.read_epochs(f"{prefix}_task-view_{name}.fif")
        for name in ("epo", "proc-clean_epo")
    )
    eyes = recording(*EYES).filter(0.5, 40).set_eeg_reference()
    eyes = mne.Epochs(eyes, clean.events, None, clean.tmin, clean.tmax, preload=True)
    assert len(clean) == len(dirty) > 50
    assert error(dirty, clean, eyes) < 0.45
