"""The subcommand that opens the editor."""

import getpass
import sys
import webbrowser
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

import ecgqt.cli.options as options
from ecgqt.cli.commands import one_line_errors
from ecgqt.cli.progress import announcing_compilation, progress_bar
from ecgqt.errors import InputError, require_extra

if TYPE_CHECKING:
    from ecgqt.review.worklist import Worklist

_FOR_A_FOLDER = ("source", "out", "blind", "reviewer", "port", "browser", "overwrite")


@click.command()
@click.argument("source", metavar="FILE|FOLDER", type=click.Path(path_type=Path, readable=False))
@click.option(
    "--out",
    type=click.Path(path_type=Path, readable=False),
    metavar="DIR",
    help="For a FILE: the folder for edits.jsonl and the results.",
)
@click.option("--blind", is_flag=True, help="For a FOLDER: hide treatments, times and names.")
@click.option("--reviewer", metavar="NAME", help="Who edits; by default your login name.")
@click.option("--port", type=click.IntRange(0, 65535), default=0, help="0 takes any free one.")
@click.option("--browser/--no-browser", default=True, help="Open the page, if run in a terminal.")
@click.option("--overwrite", is_flag=True, help="On finishing, replace results without asking.")
@options.output_options
@options.reading_options
@options.analysis_options
@one_line_errors()
def review(*, source: Path, reviewer: str | None, port: int, browser: bool, **flags: Any) -> None:
    """Look at the marks of an ECG FILE in the browser, and correct them.

    A FOLDER that batch or trial wrote is reviewed as one queue, with the options that it was
    measured with. Every edit is saved as it is made, so Ctrl-C loses nothing.
    """
    require_extra("flask", "review", "ecgqt review")
    from ecgqt.review.editor import Editor
    from ecgqt.review.server import serve

    worklist = _folder(source, flags) if source.is_dir() else _file(source, flags)

    def announce(address: str) -> None:
        click.echo(f"Groups of like beats to review: {len(worklist.items)}. Open\n\n  {address}\n")
        if browser and sys.stdout.isatty():
            webbrowser.open(address)

    outcome = serve(Editor(worklist, reviewer or _login()), port=port, announce=announce)
    click.echo(outcome or "The edits are saved. To go on, or to finish, run the same command.")


def _folder(folder: Path, flags: dict[str, Any]) -> "Worklist":
    from ecgqt.review.worklist import of_folder

    context = click.get_current_context()
    for option in context.command.params:
        given = context.get_parameter_source(str(option.name)) is not ParameterSource.DEFAULT
        elsewhere = option.name == "out" and given and flags["out"].resolve() != folder.resolve()
        if elsewhere or (given and option.name not in _FOR_A_FOLDER):
            raise InputError(
                f"{folder}: A folder is reviewed in place, as it was measured; leave "
                f"{option.opts[0]} out."
            )
    return of_folder(folder.absolute(), blind=flags["blind"], overwrite=flags["overwrite"])


def _file(file: Path, flags: dict[str, Any]) -> "Worklist":
    from ecgqt.review.worklist import of_file

    if flags["out"] is None:
        raise InputError(f"{file}: The edits need a folder; give one with --out.")
    if flags["blind"]:
        raise InputError(f"{file}: --blind needs a folder that batch or trial wrote; give one.")
    with announcing_compilation(), progress_bar("Measuring") as update:
        return of_file(
            file,
            flags["out"],
            reading=options.reading_arguments(flags),
            analysis=options.analysis_arguments(flags),
            outputs={name: flags[name] for name in ("report", "annotations")},
            overwrite=flags["overwrite"],
            progress=update,
        )


def _login() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # as in a container whose user has no name
        return ""
