"""All the files of an analysis, its report among them."""

from pathlib import Path
from typing import TYPE_CHECKING

from ecgqt.io import write_results

if TYPE_CHECKING:
    from ecgqt.pipeline import Analysis


def write_outputs(
    analysis: "Analysis",
    folder: Path,
    *,
    report: bool = True,
    annotations: bool = False,
    overwrite: bool = False,
) -> list[Path]:
    """Draw the report if it is wanted, and write it with the other results."""
    page = None
    if report:
        from ecgqt.report.page import render_report

        page = render_report(analysis)
    return write_results(
        analysis, folder, overwrite=overwrite, report=page, annotations=annotations
    )
