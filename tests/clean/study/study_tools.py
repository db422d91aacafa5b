"""Reading what a study wrote."""

import mne
import pandas as pd


def study(folder):
    return pd.read_csv(folder / "study.tsv", sep="\t", index_col="recording")


def samples(path):
    return mne.io.read_raw(path).get_data("eeg")


def keep_first_bad(table):
    """Edit a table of components as a user would, and return those left as bad."""
    table.write_text(
        table.read_text("utf-8").replace("\tbad\t", "\tgood\t", 1), "utf-8"
    )
    rows = pd.read_csv(table, sep="\t")
    return rows.component[rows.status == "bad"].tolist()
