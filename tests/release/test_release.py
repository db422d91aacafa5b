"""Programs written for a release keep working, and its studies keep opening."""

import json
import tarfile
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from surface import surface

from mne_icar.cli import main

HERE = Path(__file__).parent


@pytest.mark.parametrize("pin", sorted(HERE.glob("*.json")), ids=lambda pin: pin.stem)
def test_released_names_arguments_defaults_and_flags(pin):
    now = surface()
    for name, released in json.loads(pin.read_text("utf-8")).items():
        assert name in now
        assert {key: now[name].get(key) for key in released} == released, name
        if name != "flags" and released:
            positional = [k for k, (kind, _) in released.items() if "POSITION" in kind]
            assert list(now[name])[: len(positional)] == positional, name
            added = [now[name][key] for key in now[name] if key not in released]
            assert all(k == "KEYWORD_ONLY" and v != "required" for k, v in added), name


@pytest.fixture
def study(tmp_path, monkeypatch):
    """One simulated recording, and what `mne-icar clean` of d7e2525 wrote for it."""
    with tarfile.open(HERE / "d7e2525-study.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    return tmp_path / "study"


def resume():
    return main(["clean", "p1_raw.fif", "--out", "study"])


def test_a_released_study_resumes(study, capsys):
    outputs = [path for path in study.glob("p1_*") if path.suffix != ".json"]
    before = [path.read_bytes() for path in outputs]
    assert resume() == 0
    assert "p1: check (already done)" in capsys.readouterr().out
    assert len(outputs) == 4
    assert [path.read_bytes() for path in outputs] == before
    row = pd.read_csv(study / "study.tsv", sep="\t").iloc[0]
    assert (row["recording"], row["n_removed"], row["n_saccades"]) == ("p1", 4, 88)


def test_a_released_study_takes_an_edit(study, capsys):
    ica = mne.preprocessing.read_ica(study / "p1_ica.fif")
    table = study / "p1_components.tsv"
    edited = table.read_text("utf-8").replace("\tbad\t", "\tgood\t", 1)
    table.write_text(edited, "utf-8")
    assert resume() == 0
    assert "edited components applied" in capsys.readouterr().out
    assert table.read_text("utf-8") == edited
    assert mne.preprocessing.read_ica(study / "p1_ica.fif").exclude == [1, 2, 3]
    raw = mne.io.read_raw("p1_raw.fif", preload=True)
    np.testing.assert_allclose(
        mne.io.read_raw(study / "p1_clean_raw.fif").get_data(),
        ica.apply(raw, exclude=[1, 2, 3], include=[*range(4, 12), 0]).get_data(),
        atol=1e-9,
    )
    assert resume() == 0
    assert "already done" in capsys.readouterr().out
