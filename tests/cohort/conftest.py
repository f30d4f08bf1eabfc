import pytest
import wfdb

import ecgqt
from ecgqt.simulate import simulate

TRUE_QTC_MS = {"a": 380, "b": 390, "c": 400, "d": 430, "e": 440, "f": 450}


@pytest.fixture(scope="session")
def trial(tmp_path_factory):
    """Six short recordings, a broken one, and their manifest. Tests do not change it."""
    folder = tmp_path_factory.mktemp("trial")
    leads = {"units": ["mV"] * 3, "sig_name": list("XYZ"), "fmt": ["16"] * 3}
    scale = {"adc_gain": [1000] * 3, "baseline": [0] * 3}
    lines = ["Path;Subject;Group;notes"]
    for n, (name, qtc) in enumerate(TRUE_QTC_MS.items()):
        signal = simulate("rest", duration=40, seed=n, qtc=qtc / 1e3).recording.samples()
        wfdb.wrsamp(name, 500, p_signal=signal.astype(float), write_dir=folder, **leads, **scale)
        lines.append(f"{name}.hea;00{n};{'NA' if n < 3 else 'drug'};=1+{n}")
    (folder / "broken.hea").write_text("not a header\n")
    lines.insert(3, "broken.hea;009;drug; Müller ")
    (folder / "trial.csv").write_text("\n".join(lines), "utf-16")
    return folder


@pytest.fixture(scope="session")
def local(trial, tmp_path_factory):
    """The trial, run on local processes."""
    return ecgqt.batch(trial / "trial.csv", tmp_path_factory.mktemp("local"), jobs=2, report=False)
