"""A trial's report.html: the answers, what they rest on, and a methods paragraph."""

from ecgqt._display import listed
from ecgqt._version import __version__
from ecgqt.beats import JTPEAK_RR_POWER
from ecgqt.recording import STRIP_S
from ecgqt.report.templating import render
from ecgqt.trials.effects.estimates import Trial
from ecgqt.trials.effects.losses import most_in_need
from ecgqt.trials.endpoints import CROSSOVER, ENDPOINTS, NO_PLACEBO, PARALLEL
from ecgqt.trials.inputs import replicates
from ecgqt.trials.showing import trial_charts

MOST_ROWS = 20  # of ECGs in one list, for display
_T_ENDS = {
    "table": "the T ends of the system that measured the table",
    "tangent": "T ends by the tangent, which ends before T does; the limits were not set on one",
    "learned": "learned T ends, placed as cardiologists place them",
}
_DESIGNS = {
    CROSSOVER: "each subject's own change on placebo was subtracted, with a t interval",
    PARALLEL: "the placebo group's mean change was subtracted, with Welch's interval",
    NO_PLACEBO: "there was no placebo, and the mean change has a t interval",
}
_MODEL = (
    "The change was also fitted, for each drug with placebo alone, by the linear mixed model of "
    "the white paper on concentration-QTc (Garnett 2018, doi:10.1007/s10928-017-9558-5): fixed "
    "terms for treatment, concentration, time point and centred baseline, and a random intercept "
    "and slope for each subject. Without placebo, treatment and time were left out. The fit was "
    "by REML, with Kenward-Roger degrees of freedom, and the effect was predicted at the geometric "
    "mean of the subjects' largest concentrations."
)


def render_trial(trial: Trial, name: str) -> str:
    """Return the report as HTML that refers to no other file."""
    ecgs, looks = trial.ecgs, most_in_need(trial.ecgs)
    lost = ecgs[ecgs["qtcf_ms"].isna()]
    return render(
        "trials/showing/trial.html",
        name=name,
        trial=trial,
        shared=trial._shared_notes,
        drugs=trial.conclusions.values(),
        subjects=ecgs["subject"].nunique(),
        modelled=[
            drug
            for drug in trial.conclusions.values()
            if (drug.treatment, drug.endpoint) in trial._exposures
        ],
        charts=trial_charts,
        endpoints=ENDPOINTS,
        by_time=trial.by_time.to_dict("records"),
        models=trial.concentration.to_dict("records"),
        flatness=trial.flatness.to_dict("records"),
        outliers=trial.outliers.to_dict("records"),
        t_ends=_T_ENDS.get(trial.settings["t_end"], "T ends of several kinds"),
        withheld=trial.withheld[trial.withheld["withheld"] > 0].to_dict("records"),
        lost=lost.drop_duplicates("line").head(MOST_ROWS).to_dict("records"),
        lost_count=len(lost),
        looks=looks.head(MOST_ROWS).to_dict("records"),
        look_count=len(looks),
        paragraph=methods(trial),
    )


def methods(trial: Trial) -> str:
    """Describe what was done to this trial, for a paper."""
    settings, ecgs = trial.settings, trial.ecgs
    sentences = [f"The trial was analysed with ecgqt {__version__}."]
    if settings["t_end"] == "table":
        sentences.append("The intervals had been measured beforehand.")
    else:
        sentences.append(
            f"Every beat was measured automatically, with the {settings['t_end']} T end, and the "
            "beats of each ECG were averaged."
        )
    if settings["reviewed"]:
        sentences.append(
            f"The marks of {settings['reviewed']} of the recordings were reviewed by eye."
        )
    if ecgs["start_s"].notna().any():
        sentences.append(
            f"For each time point, up to {settings['replicates']} strips of "
            f"{STRIP_S:g} s were taken from the {settings['window_s']:g} s before it. "
            f"They had no gap or ectopic beat, a QT in {replicates.LEAST_MEASURED_SHARE:.0%} of "
            f"their beats, and a rate within {replicates.STEADY_BPM:g} bpm of that of the "
            f"{replicates.HISTORY_S:g} s before; the steadiest and quietest were chosen, without "
            "regard to QT."
        )
    sentences.append("QTcF was QT over the cube root of RR.")
    if len(trial.corrections):
        sentences.append(
            "For QTcI, a QT/RR curve and a memory of past RR (Jacquemet 2011, Physiol Meas "
            "32:619) were fitted to each subject's drug-free beats "
            f"({listed(trial.corrections['fitted_on'])}), starting from the usual ones, and "
            "applied unchanged to all that subject's beats."
        )
    if ecgs["jtpeakc_ms"].notna().any():
        sentences.append(
            f"J-Tpeakc was J-Tpeak / RR^{JTPEAK_RR_POWER:g} (Johannesen 2014, "
            "doi:10.1038/clpt.2013.238)."
        )
    sentences.append(
        "Each ECG was corrected, the replicates of a time point were averaged, and the mean of "
        "the time points before the dose was subtracted."
    )
    for design, how in _DESIGNS.items():
        if drugs := [drug for drug, found in trial.conclusions.items() if found.design == design]:
            sentences.append(f"At each time point of {listed(drugs)}, {how}.")
    if len(trial.concentration):
        sentences.append(_MODEL)
    return " ".join([*sentences, "All intervals are two-sided, at 90%."])
