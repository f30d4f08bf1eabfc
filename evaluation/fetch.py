"""Download PhysioNet databases into the repository's `data` folder, which git ignores.

A download that was cut short goes on where it stopped. See data/README.md for credits.
"""

import argparse
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import wfdb
from wfdb.io import download

from evaluation.common import REPOSITORY_DATA

DATABASES = ("qtdb", "ludb", "nstdb", "stdb", "mitdb", "svdb", "cpsc2021")


def fetch(name: str, into: Path, *, records: list[str] | None = None, site: str = "") -> Path:
    """Download database `name`, or some of its records, from PhysioNet or a mirror at `site`."""
    begun: dict[object, object] = {}
    fetch_file = download.dl_pn_file

    def fetch_once(file: tuple[str, ...]) -> None:
        # wfdb asks for a signal file once for each lead, from two threads. Both would append.
        claim = object()
        if begun.setdefault(file, claim) is not claim:
            return
        resumed = Path(into, name, file[1], file[0]).exists()
        fetch_file(file)
        if resumed:
            # From a server that ignores ranges, wfdb appends the whole file to the part. On a
            # second call it sees the excess, and starts afresh.
            fetch_file(file)

    with ExitStack() as settings:
        settings.enter_context(patch.object(download, "dl_pn_file", fetch_once))
        if site:  # wfdb has a setting for only one of the two addresses that it uses
            site = site.rstrip("/")
            settings.enter_context(patch.object(download, "PN_CONTENT_URL", f"{site}/content/"))
            settings.enter_context(patch.object(download.config, "db_index_url", f"{site}/files/"))
        wfdb.dl_database(name, str(into / name), records=records or "all")
    return into / name


def main(arguments: list[str] | None = None) -> None:
    """Download the databases named on the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("databases", nargs="+", choices=DATABASES)
    parser.add_argument("--records", nargs="+", help="only these, as the database lists them")
    parser.add_argument("--into", type=Path, default=REPOSITORY_DATA, help="another folder")
    parser.add_argument("--site", default="", help="the address of a mirror of PhysioNet")
    args = parser.parse_args(arguments)
    for name in args.databases:
        try:
            print(f"Fetched {fetch(name, args.into, records=args.records, site=args.site)}")
        except OSError as error:
            parser.exit(1, f"{name} could not be fetched ({error}); run again to go on.\n")


if __name__ == "__main__":
    main()
