"""Clean a whole study, find its poor recordings, and correct one by hand."""

# %%
# Each call of main below is one shell command: main(["clean", "a.fif", "--out", "x"])
# is `mne-icar clean a.fif --out x`. First we make a small study in a temporary folder:
# a simulated participant, and a file that was damaged on its way from the lab.
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import mne
import pandas as pd

from mne_icar import simulation, viz
from mne_icar.cli import main

temporary = TemporaryDirectory()
folder = Path(temporary.name)
raw = simulation.simulate("reading", duration=50, n_channels=16, sfreq=250, rng=0).raw
raw.save(folder / "sub-01_raw.fif")
(folder / "sub-02_raw.fif").write_bytes(b"damaged")

# %%
# One command cleans them all. The damaged file gets a message and makes the exit
# status 1, but stops no other. With your data, add --gaze, --eog, --montage and --jobs.
out = folder / "cleaned"
command = ["clean", *map(str, sorted(folder.glob("*.fif"))), "--out", str(out)]
print("Exit status:", main(command))

# %%
# The study's table has the worst recordings first. Open the report of any that is not
# "good": here that would be cleaned/sub-01_report.html.
study = pd.read_csv(out / "study.tsv", sep="\t", index_col="recording")
print(study[["verdict", "n_removed", "corneoretinal_left", "blink_left", "spike_left"]])

# %%
# The same command skips what is finished, so this is also how to resume after an
# interruption, or to add participants.
main(command)

# %%
# Suppose that the report shows one more component that should go. Change its status
# in the table, with any editor or spreadsheet, and run the command again. The saved
# ICA is applied with your choice, and your table is never overwritten.
path = out / "sub-01_components.tsv"
table = pd.read_csv(path, sep="\t")
nearest = table[table["status"] == "good"]["saccade_ratio"].idxmax()
table.loc[nearest, ["status", "status_description"]] = ["bad", "Looks ocular"]
table.to_csv(path, sep="\t", index=False)
main(command)

# %%
# The outputs are ordinary MNE files.
cleaned = mne.io.read_raw(out / "sub-01_clean_raw.fif", preload=True)
print("Removed:", *mne.preprocessing.read_ica(out / "sub-01_ica.fif").exclude)
viz.plot_saccade_average(raw, cleaned, show=False)
temporary.cleanup()
plt.show()
