"""Tables of simulated drug trials, whose true effect is known, and FDA's real one."""

import numpy as np
import pandas as pd

DESIGNS = ("crossover", "parallel", "no placebo")
HOURS = np.array([-0.5, 1.0, 2.0, 4.0, 8.0])
LEVELS = np.array([0.0, 0.6, 1.0, 0.7, 0.25])  # of each subject's Cmax
DAILY_MS = np.array([0.0, -2.0, -4.0, 1.0, 3.0])
SLOPE = 0.1  # ms for each ng/mL
CMAX = 100.0  # ng/mL, as a geometric mean
CMAX_LOG_SD = 0.3
REPLICATES = 3
FDA_COLUMNS = {
    "subject": "RANDID",
    "treatment": "EXTRT",
    "time_h": "TPT",
    "period": "VISIT",
    "concentration": "PCSTRESN",
    "concentration_unit": "PCSTRESU",
    "tpeak_tend_ms": "TPEAKTEND",
}


def true_effects():
    """The mean effect at each hour after the dose, over all possible subjects."""
    return SLOPE * CMAX * np.exp(CMAX_LOG_SD**2 / 2) * LEVELS[1:]


def simulate_table(design, seed, *, subjects=12, added_bpm=0.0):
    """One drug, whose slope varies between subjects. Each time point errs, the baseline too.

    Without placebo there is no daily rhythm, which such a study cannot tell from the drug.
    """
    rng = np.random.default_rng(seed)
    periods = [(f"s{n}", "drug") for n in range(subjects)]
    if design != "no placebo":
        periods += [
            (f"{'s' if design == 'crossover' else 'p'}{n}", "placebo") for n in range(subjects)
        ]
    usual = {name: rng.normal(400, 15) for name, _ in periods}
    parts = []
    for name, treatment in periods:
        levels = LEVELS * (treatment == "drug")
        concentration = levels * CMAX * rng.lognormal(0, CMAX_LOG_SD)
        qtc = usual[name] + rng.normal(SLOPE, 0.03) * concentration + rng.normal(0, 4, HOURS.size)
        qtc += DAILY_MS * (design != "no placebo")
        each = np.repeat([HOURS, concentration, qtc, levels], REPLICATES, axis=1)
        rr = 60_000 / rng.normal(62 + added_bpm * each[3], 3)
        qt = rng.normal(each[2], 5) * np.cbrt(rr / 1000)
        parts += [(name, treatment, *row) for row in zip(*each[:2], qt, rr, strict=True)]
    columns = ["subject", "treatment", "time_h", "concentration", "qt_ms", "rr_ms"]
    return pd.DataFrame(parts, columns=columns)
