"""Fit the weights that turn the signs of a wrong T end into a chance, and print them.

Each record is read by the shipped network that was trained without it. The result belongs in
`ecgqt/waves/mark/opinion.py`.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit

from ecgqt._types import Floats, Mask
from ecgqt.recording import WORKING_FS_HZ
from ecgqt.waves.mark.locator import locate
from ecgqt.waves.mark.marks import place_marks, search_near
from ecgqt.waves.mark.opinion import Signs, second_opinion
from evaluation.common import data_parser
from evaluation.folds import training_folds, unseen
from evaluation.scoring import GROSS_S
from evaluation.strips import DRUG_SET, TWELVE_LEAD_SETS, Strip, one_lead
from training.examples import labelled_templates, load_record

RECORD_WEIGHTS = {DRUG_SET: 8.0, "qtdb": 4.0}  # against one strip: they are few; chosen by eye
RIDGE = 0.5  # keeps a rare sign from a wild weight; chosen by eye


def _templates(strip: Strip) -> pd.DataFrame:
    """Return the signs of each marked template, and the QT error, for each kind of T end."""
    found = labelled_templates(strip)
    if found is None:
        return pd.DataFrame()
    templates, labels = found
    located = locate(templates.stack, templates.length, templates.leads)
    marks = place_marks(templates.stack, search_near(*located.marks, length=templates.length))
    reference = labels[:, 2] - labels[:, 0]
    qts = {"tangent": marks.t_off - marks.q_on, "learned": located.t_end - located.q_on}
    tables = []
    for t_end, qt in qts.items():
        signs = second_opinion(templates, located, marks, t_end).signs
        table = pd.DataFrame(signs._asdict()).assign(error=(qt - reference) / WORKING_FS_HZ)
        table = table[templates.beats > 0].dropna()
        tables.append(table.assign(t_end=t_end, share=1 / max(len(table), 1)))
    return pd.concat(tables)


def _views(data: Path) -> Iterator[pd.DataFrame]:
    for record in training_folds():
        database, strip = record.split("/")[0], load_record(data, record)
        views = {database: strip}
        if database in TWELVE_LEAD_SETS:
            views[f"{database} II"] = strip._replace(recording=one_lead(strip.recording))
        for name, view in views.items():
            with unseen(database, Path(record)):
                table = _templates(view)
            yield table.assign(view=name, weight=RECORD_WEIGHTS.get(name, 1))


def fit_weights(found: Floats, gross: Mask, weight: Floats) -> Floats:
    """Fit a logistic regression in which no sign can lower the chance."""

    def loss(weights: Floats) -> tuple[float, Floats]:
        log_odds, ridge = found @ weights, RIDGE * np.append(0, weights[1:])
        misfit = weight @ (np.logaddexp(0, log_odds) - gross * log_odds)
        return misfit + ridge @ weights / 2, (weight * (expit(log_odds) - gross)) @ found + ridge

    bounds = [(None, None)] + [(0, None)] * (found.shape[1] - 1)
    return minimize(loss, np.zeros(found.shape[1]), jac=True, bounds=bounds).x


def main() -> None:
    """Print the weights for each kind of T end."""
    table = pd.concat(_views(data_parser(__doc__).parse_args().data), ignore_index=True)
    for t_end, known in table.groupby("t_end"):
        errors = known["error"] - known.groupby("view")["error"].transform("median")
        found, gross = known[list(Signs._fields)].to_numpy(), errors.abs().to_numpy() > GROSS_S
        weights = fit_weights(found, gross, (known["weight"] * known["share"]).to_numpy())
        print(f'"{t_end}": {Signs(*weights.round(2).tolist())},')


if __name__ == "__main__":
    main()
