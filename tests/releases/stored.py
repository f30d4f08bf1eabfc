"""Have whichever ecgqt is imported write, in the current folder, what users store."""

import json
import shutil
from pathlib import Path

import numpy as np

import ecgqt
from ecgqt import io
from ecgqt.edits import Edit
from ecgqt.io.results.edit_log import append_edit, fingerprint_of
from ecgqt.simulate import simulate, simulate_intervals
from evaluation.trial_tables import simulate_table
from tests.releases.surface import public_surface

FITS = {
    name: {"method": name}
    for name in (
        "auto",
        "jacquemet",
        "halamek",
        "fixed_memory",
        "karjalainen",
        "pueyo",
        "pueyo_arx",
        "veski",
        "bazett",
        "fridericia",
        "hodges",
        "sagie",
    )
} | {"jacquemet_in_seconds": {"method": "jacquemet", "memory": "seconds"}}
EVERY_NTH_BEAT = 20  # keeps the file small; each QTc still depends on the beats between


def write_recordings(folder):
    """Write two strips and their manifest, and return the manifest's path."""
    folder.mkdir()
    for seed, name in enumerate(("first", "second")):
        recording = simulate("rest", duration=12, seed=seed).recording
        np.save(folder / f"{name}.npy", recording.samples())
    (folder / "manifest.csv").write_text("path,group\nfirst.npy,drug\nsecond.npy,placebo\n")
    return folder / "manifest.csv"


def write_strip_trial(folder):
    """Write a trial of the two strips, and return its table's path."""
    table = write_recordings(folder).with_name("trial.csv")
    table.write_text("subject,treatment,time_h,path\na,drug,0,first.npy\na,drug,1,second.npy\n")
    return table


def reviewed_recording():
    """Return the recording that the stored log of edits belongs to."""
    return simulate("rest", duration=40, seed=3).recording


def figures(fit):
    """Return a fit's own figures, less its wording."""
    return {name: value for name, value in fit.to_dict().items() if name != "notes"}


def applied(fit, series):
    """Return what `fit` makes of other beats."""
    result = fit.apply(np.array(series["qt"]), np.array(series["rr"]))
    return {
        "mean": result.mean,
        "interval": list(result.interval),
        "qtc": result.qtc[::EVERY_NTH_BEAT].round(9).tolist(),
    }


def _write_analysis():
    recording = simulate("tilt", duration=150, ventricular=0.03).recording
    analysis = ecgqt.analyze(
        recording, add=["compare", "leads", "variability"], stretches={"early": [(0, 60)]}
    )
    io.write_results(analysis, "analysis")


def _write_fits():
    beats = ecgqt.measure(simulate("tilt").recording)
    other = simulate_intervals("tilt", duration=300, seed=1)
    series = {"qt": other.qt.round(4).tolist(), "rr": other.rr.round(4).tolist()}
    expected = {}
    for name, options in FITS.items():
        fit = ecgqt.fit_qtc(beats.qt, beats.rr, **options)
        io.save_fit(fit, f"fits/{name}.json")
        expected[name] = {"figures": figures(fit), "applied": applied(fit, series)}
    _write_by_line("applied.json", {"series": series} | expected)


def _write_batch():
    ecgqt.batch(write_recordings(Path("recordings")), "batch", fs=500, report=False, jobs=1)
    shutil.rmtree("recordings")


def _write_trials():
    simulate_table("crossover", 0, subjects=4).round(1).to_csv("trial_table.csv", index=False)
    ecgqt.trial("trial_table.csv", "trial")
    ecgqt.trial(write_strip_trial(Path("recordings")), "strip_trial", fs=500, jobs=1)
    shutil.rmtree("recordings")


def _write_edits():
    recording = reviewed_recording()
    beats = ecgqt.measure(recording)
    r, t_end, q_on = (marks.round(4).tolist() for marks in (beats.r, beats.t_off, beats.q_on))
    edits = [
        Edit(action="t_end", beat_s=r[10], to_s=t_end[10] + 0.03, from_s=t_end[10], why="U wave"),
        Edit(action="q_on", beat_s=r[10], to_s=q_on[10] - 0.008, from_s=q_on[10], who="reader"),
        Edit(action="exclude", start_s=20.0, stop_s=25.0),
        Edit(action="exclude", beat_s=r[30]),
        Edit(action="exclude", beat_s=r[32]),
        Edit(action="restore", beat_s=r[32]),
        Edit(action="exclude", beat_s=r[5], like=True),
        Edit(action="undo"),
    ]
    log = Path("reviewed", "edits.jsonl")
    for edit in edits:
        append_edit(log, edit, recording=fingerprint_of(recording), after_cut=False)
    io.write_results(ecgqt.analyze(recording, edits=log), log.parent)


def _forget_this_folder():
    """A receipt names its recording by an absolute path, which is no part of the format."""
    for receipt in Path().rglob(".batch.json"):
        receipt.write_text(receipt.read_text().replace(f"{Path.cwd()}/", ""))


def _write_by_line(name, entries):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    Path(name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    _write_by_line("surface.json", public_surface())
    _write_analysis()
    _write_fits()
    _write_batch()
    _write_trials()
    _write_edits()
    _forget_this_folder()
