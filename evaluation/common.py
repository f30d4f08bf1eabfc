"""What every benchmark's command shares: finding the data, and printing a table."""

import argparse
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

REPOSITORY_DATA = Path(__file__).parents[1] / "data"
METHODS = ("template", "cabasson", "jacquemet")


def data_parser(description: str) -> argparse.ArgumentParser:
    """Return a parser whose argument `data` is the folder of databases."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "data",
        type=Path,
        nargs="?",
        default=os.environ.get("ECGQT_DATA", REPOSITORY_DATA),
        help="the folder that holds the databases (default: ECGQT_DATA, or else data/)",
    )
    return parser


def database(data: Path, name: str) -> Path:
    """Return the folder of database `name`: in `data`, in `data`/data, or else `data` itself."""
    return next((path for path in (data / name, data / "data" / name) if path.is_dir()), data)


def records(folder: Path, extension: str = "hea") -> list[Path]:
    """List the records under `folder` that have such a file, in natural order, without suffix."""
    found = [path.with_suffix("") for path in folder.rglob(f"*.{extension}")]
    return sorted(found, key=lambda path: (len(path.name), path.name))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is ready."""
    print("|", " | ".join(header), "|")
    print("|" + "---|" * len(header))
    for row in rows:
        print("|", " | ".join(map(str, row)), "|", flush=True)
    print()
