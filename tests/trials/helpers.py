import numpy as np

import ecgqt
from evaluation.trial_designs import DESIGNS, simulate_design

BOUNDED = ["estimate", "lower", "upper"]


def codes(result):
    return {caution.code for caution in result.cautions}


def qtcf(table):
    return table[table["endpoint"] == "qtcf"]


def shifted(table, ms, where=True):
    """Lengthen QTcF after the dose on the drug."""
    on_drug = (table["treatment"] == "drug") & (table["time_h"] > 0) & where
    return table.assign(qt_ms=table["qt_ms"] + on_drug * ms * np.cbrt(table["rr_ms"] / 1000))


def designed(name, effect_ms=0.0, seed=0):
    return simulate_design(DESIGNS[name], effect_ms, seed)


def answer(table, **options):
    return ecgqt.trial(table, **options).conclusions["drug"].answer


def assert_same_effects(table, known, **options):
    found, known = ecgqt.trial(table, **options), ecgqt.trial(known)
    for name, columns in (("by_time", ["day", "time_h"]), ("concentration", ["cmax"])):
        one, two = (qtcf(getattr(each, name))[[*columns, *BOUNDED]] for each in (found, known))
        np.testing.assert_allclose(one.to_numpy(float), two.to_numpy(float), atol=1e-3)
    return found
