"""From a folder or a manifest to a table of the cohort."""

from collections import Counter
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecgqt.cautions import UNRELIABLE
from ecgqt.cohort.batch_options import Options, fingerprint, split_options
from ecgqt.cohort.cluster import DaskWorkers
from ecgqt.cohort.finding import Member, find_members
from ecgqt.cohort.groups import group_table, method_table
from ecgqt.cohort.job import Job, Outcome, run_job
from ecgqt.cohort.manifest import Manifest
from ecgqt.cohort.store import drafts_folder, inspect_folder, install, keep_other_measurement
from ecgqt.cohort.table import Summary, cohort_table
from ecgqt.cohort.workers import LocalWorkers, run_all
from ecgqt.errors import InputError
from ecgqt.io.results.result_files import read_summary, require_apart, result_paths
from ecgqt.io.text.table_text import write_table

if TYPE_CHECKING:
    import pandas as pd

_TABLE_FILES = ("cohort.csv", "groups.csv", "methods.csv")
_DEADLY = "Its worker died each time; analyse it alone to see why, and check the free memory."


@dataclass(frozen=True, eq=False)
class Cohort:
    """What `batch` found. The tables are those of its files, so intervals are in ms.

    Attributes
    ----------
    table : pandas.DataFrame
        One row a recording. `error` is empty where the analysis succeeded.
    groups : pandas.DataFrame or None
        Each group's means and SDs, and the tests between groups.
    methods : pandas.DataFrame or None
        The comparison of methods across the recordings.
    reused : int
        How many recordings an earlier batch had already done.
    notes : tuple of str
        Cautions about the cohort as a whole.
    files : tuple of Path
        Where the tables were written.
    """

    table: "pd.DataFrame"
    groups: "pd.DataFrame | None"
    methods: "pd.DataFrame | None"
    reused: int
    notes: tuple[str, ...]
    files: tuple[Path, ...]


def batch(
    source: str | PathLike[str],
    out: str | PathLike[str],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    group: str | None = None,
    overwrite: bool = False,
    report: bool = True,
    annotations: bool = False,
    progress: Callable[[int, int], object] | None = None,
    **options: Any,
) -> Cohort:
    """Analyse many recordings, and write a folder for each and cohort.csv for all.

    A recording that cannot be analysed gets a row with its error, and raises nothing. One that
    an earlier batch did in `out` is skipped, unless its files, the options or the version changed.
    Results of another version of the measurement are made anew, and kept in a subfolder.

    Parameters
    ----------
    source : str or path
        A folder, searched with its subfolders, or a CSV manifest with a column ``path``.
    out : str or path
        The folder for the results.
    jobs : int, optional
        How many cores of this machine to use. By default, all.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers see the same files under the same paths.
    group : str, optional
        The manifest's column that names the groups. By default ``group``, if there is one.
    overwrite : bool
        Replace files in `out` that a batch did not write.
    report, annotations : bool
        Write each recording's report.html, and its marks as WFDB annotations.
    progress : callable, optional
        Called with the number of recordings dealt with, and the number in all.
    **options
        The keywords of `read` and `analyze`, but for `r_peaks` and `threads`.
        ``add=["compare"]`` also compares the methods across the cohort.

    Raises
    ------
    InputError
        If the source, an option, `out` or the scheduler cannot be used.
    """
    _check_workers(jobs, scheduler)
    source, out = Path(source), Path(out).absolute()
    members, manifest = find_members(source, out)
    labels = _labels(manifest, group)
    reading, analysis = split_options(options)
    tables = [out / name for name in _TABLE_FILES]
    if any(path.exists() and path.samefile(source) for path in tables):
        raise InputError(f"{source}: The results would replace this manifest; rename it.")
    wanted = (True, labels is not None, "compare" in analysis["add"])
    inspect_folder([p for p, want in zip(tables, wanted, strict=True) if want], overwrite=overwrite)
    usable = [member for member in members if not member.error]
    outputs = {"report": report, "annotations": annotations}
    pending = _out_of_date(usable, out, reading | analysis | outputs, overwrite)
    errors = {member: member.error for member in members}
    tell = progress or (lambda *_: None)
    with drafts_folder(out) as drafts:
        kept = [keep_other_measurement(out, drafts)]
        done = len(members) - len(pending)
        tell(done, len(members))
        run = _run(list(pending), drafts, reading, analysis, outputs, jobs, scheduler)
        with closing(run) as outcomes:
            for member, outcome in outcomes:
                errors[member] = outcome.error
                if outcome.files:
                    facts = {"source": str(member.path), "fingerprint": pending[member]}
                    kept.append(keep_other_measurement(out / member.folder, drafts))
                    install(outcome.files, out / member.folder, overwrite=overwrite, **facts)
                done += 1
                tell(done, len(members))
        results = [errors[member] or read_summary(out / member.folder) for member in members]
        table = cohort_table(members, results, manifest)
        summaries: list[Summary] = [result for result in results if isinstance(result, dict)]
        groups = None if labels is None else group_table(table, labels)
        methods, notes = method_table(summaries) if wanted[-1] else (None, [])
        files = _write_tables([table, groups, methods], drafts, overwrite)
    if any(wanted[1:]):
        notes += _cautions(table, manifest, labels)
    notes += _on_measurements(summaries, kept)
    reused = len(usable) - len(pending)
    return Cohort(table, groups, methods, reused, (*manifest.notes, *notes), tuple(files))


def _check_workers(jobs: object, scheduler: object) -> None:
    if jobs is not None and scheduler is not None:
        raise InputError("Both jobs and a scheduler were given; give one of them.")
    if jobs is not None and not (isinstance(jobs, Integral) and int(jobs) >= 1):
        raise InputError(f"jobs={jobs!r} is not a number of cores; give 1 or more.")
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError(f"scheduler={scheduler!r} is not an address; give tcp://HOST:PORT.")


def _labels(manifest: Manifest, group: str | None) -> list[str] | None:
    labels = manifest.column(group or "group")
    if labels and any(labels):
        return labels
    if group is None:
        return None
    raise InputError(f"No column '{group}' names any group; give a manifest that has one.")


def _out_of_date(
    members: list[Member], out: Path, options: Options, overwrite: bool
) -> dict[Member, str]:
    """Return the members that need analysing, each with its fingerprint from before that."""
    pending = {}
    for member in members:
        annotated = member.path.name if options["annotations"] else None
        paths = result_paths(out / member.folder, report=options["report"], annotated=annotated)
        require_apart(paths, member.path)
        receipt = inspect_folder(paths, overwrite=overwrite, source=member.path)
        if receipt.get("fingerprint") != (current := fingerprint(member.path, options)):
            pending[member] = current
    return pending


def _run(
    members: list[Member],
    drafts: Path,
    reading: Options,
    analysis: Options,
    outputs: Options,
    cores: int | None,
    scheduler: str | None,
) -> Generator[tuple[Member, Outcome], None, None]:
    from ecgqt.pipeline.threads import usable_cores  # late, or each worker loads Numba to start

    if not members:
        return
    cores = 1 if scheduler else int(cores or usable_cores())
    processes = min(cores, len(members))
    jobs = {Job(m.path, drafts, reading, analysis, cores // processes, outputs): m for m in members}
    with closing(DaskWorkers(scheduler) if scheduler else LocalWorkers(processes)) as workers:
        for job, outcome in run_all(run_job, jobs, workers):
            yield jobs[job], outcome or Outcome(error=f"{job.path.name}: {_DEADLY}")


def _write_tables(tables: "list[pd.DataFrame | None]", drafts: Path, overwrite: bool) -> list[Path]:
    written = []
    for name, table in zip(_TABLE_FILES, tables, strict=True):
        if table is not None:
            write_table(table, drafts / name)
            written.append(drafts / name)
    return install(written, drafts.parent, overwrite=overwrite)


def _on_measurements(summaries: list[Summary], kept: list[Path | None]) -> list[str]:
    """Say where older results were `kept`, and if stored beats bring in another measurement."""
    notes = []
    if names := sorted({folder.name for folder in kept if folder}):
        notes.append(
            "The folder held results of another version of the measurement, which are not "
            f"comparable with these. Those replaced are kept in subfolders: {', '.join(names)}."
        )
    measurements = [summary["measurement"] for summary in summaries if summary["measurement"]]
    for field, plural in (("version", "versions of the measurement"), ("t_end", "kinds of T end")):
        if len(found := {each[field] for each in measurements} - {None}) > 1:
            notes.append(
                f"The table mixes {plural} ({', '.join(map(str, sorted(found)))}), whose QTs are "
                "not comparable; analyse the recordings in place of their beats.csv."
            )
    return notes


def _cautions(table: "pd.DataFrame", manifest: Manifest, labels: list[str] | None) -> list[str]:
    """Say what would make the tests across recordings mislead."""
    notes = []
    subjects = list(filter(None, manifest.column("subject") or []))
    if len(set(subjects)) < len(subjects):
        notes.append("Some subjects have several recordings, which the tests take as independent.")
    if labels is not None:
        rows = zip(table["record"], table["verdict"], labels, strict=True)
        if unreliable := [name for name, verdict, label in rows if label and verdict == UNRELIABLE]:
            notes.append(
                f"The groups include recordings whose QTc is unreliable ({len(unreliable)}, such "
                f"as {unreliable[0]}); see the column verdict, and test again without them."
            )
        if unlabelled := labels.count(""):
            notes.append(f"Recordings with no group are left out of the groups: {unlabelled}.")
        if len(set(map(str.casefold, labels))) < len(set(labels)):
            notes.append("Some groups differ only in letter case, and were kept apart.")
        if len(methods := Counter(filter(None, table["method"]))) > 1:
            used = ", ".join(f"{name} {count}" for name, count in methods.most_common())
            notes.append(f"The groups mix corrections ({used}); choose one for a fair test.")
    return notes
