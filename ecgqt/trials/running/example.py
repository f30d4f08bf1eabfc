"""A simulated crossover of Holters, with a known answer."""

from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from ecgqt.errors import InputError
from ecgqt.io.files import require_writable
from ecgqt.io.holter.wfdb_writer import write_record
from ecgqt.io.text.table_text import write_table
from ecgqt.simulate import simulate_signal
from ecgqt.simulate.dosing import dosing_day

TABLE_FILE = "trial.csv"
ADDED_BPM = 18.0  # at the drug's peak; chosen by eye, to be too much for Fridericia's formula
ADDED_MS = 12.0  # chosen by eye: just over the limit
HOURS = (1.0, 2.0, 4.0, 8.0)  # chosen by eye
LEVELS = (0.6, 1.0, 0.7, 0.25)  # of each subject's peak, at those hours; chosen by eye
BASELINE_H = -0.5  # clinical
SLOPES = (0.19, 0.24)  # of QT on RR, steeper than Fridericia's 0.13; chosen by eye
QTC_S = (0.385, 0.42)  # physiological
RESTING_BPM = (58.0, 66.0)  # physiological
USUAL_CMAX = 100.0  # ng/mL; chosen by eye
CMAX_LOG_SD = 0.2  # chosen by eye
FS_HZ = 250.0  # for speed


def simulate_trial(folder: str | PathLike[str], *, subjects: int = 8, seed: int = 0) -> Path:
    """Write the Holters and the table of a simulated crossover, and return the table's path.

    At its peak, 2 h after the dose, the drug adds 18 bpm and 12 ms of QTc. Each subject's QT
    follows the rate more steeply than Fridericia's formula has it, so that formula hides the
    effect. A day is squeezed into 43 minutes, and takes 4 MB.

    Parameters
    ----------
    folder : str or path
        Made if it does not exist. No file in it is replaced.
    subjects : int
        Each has one recording on the drug, and one on placebo.
    seed : int
        The same seed gives the same trial.
    """
    if not (isinstance(subjects, int) and subjects >= 1):
        raise InputError(f"subjects={subjects!r} cannot be simulated; give 1 or more.")
    table, treatments = Path(folder, TABLE_FILE), ("placebo", "drug")
    names = [f"s{number:02}" for number in range(1, subjects + 1)]
    stems = [Path(folder, f"{name}_{treatment}") for name in names for treatment in treatments]
    files = [stem.with_suffix(suffix) for stem in stems for suffix in (".hea", ".dat")]
    if taken := [path for path in (table, *files) if path.exists()]:
        raise InputError(f"{taken[0]}: This file exists; give another folder for the trial.")
    require_writable([table], overwrite=False)
    table.parent.mkdir(parents=True, exist_ok=True)

    rng, rows = np.random.default_rng(seed), []
    for name in names:
        heart = {"qtc": rng.uniform(*QTC_S), "slope": rng.uniform(*SLOPES)}
        resting_bpm, cmax = rng.uniform(*RESTING_BPM), USUAL_CMAX * rng.lognormal(0, CMAX_LOG_SD)
        for treatment in treatments:
            levels, day_seed = np.multiply(LEVELS, treatment == "drug"), int(rng.integers(1 << 31))
            intervals, times_s = dosing_day(
                levels.tolist(),
                resting_bpm=resting_bpm,
                added_bpm=ADDED_BPM,
                added_qtc=ADDED_MS / 1e3,
                seed=day_seed,
                **heart,
            )
            header = Path(folder, f"{name}_{treatment}.hea")
            write_record(simulate_signal(intervals, fs=FS_HZ, seed=day_seed).recording, header)
            for time_h, level, at_s in zip(
                (BASELINE_H, *HOURS), (0, *levels), times_s, strict=True
            ):
                rows.append([name, treatment, time_h, round(cmax * level, 1), header.name, at_s])
    headings = ["subject", "treatment", "time_h", "concentration (ng/mL)", "path", "at_s"]
    write_table(pd.DataFrame(rows, columns=headings), table)
    return table
