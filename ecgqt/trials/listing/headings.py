"""The role of each column in a trial's table, by the headings that people and CDISC give it."""

import re
from collections.abc import Mapping, Sequence

from ecgqt.cohort.manifest import heading_key
from ecgqt.errors import InputError
from ecgqt.io.text import cells

_ID = "(id|no|nr|num|number|code)?"
_MEAN = "(mean|avg)?{}(interval|int|duration|dur|mean|ag)?"
_POST_DOSE = "((post|after|from|since)(last)?dos(e|ing))"
# Each role's names, less any unit. Where a table has several, the first here is taken.
ROLES = {
    "subject": (
        f"subject{_ID}",
        "usubjid",
        f"subj{_ID}|randid|rand(omi[sz]ation)?(no|number)",
        f"(participant|patient|volunteer|animal|sub|pat|pt){_ID}|pid",
        "id",
    ),
    "treatment": (
        "treatment(name|group|arm|label|code)?",
        "trta",
        "trtp",
        "extrt|trt|treat|tx|trt01a",
        "(study)?drug(name)?|regimen|compound|medication",
        "(study|act)?arm|trt01p",
        "group",
    ),
    "time_h": (
        f"nom(inal)?(time(point)?|hours?){_POST_DOSE}?|timenominal|ntime|ntad|nrrlt"
        "|(planned|scheduled|protocol)time(point)?",
        f"(time|hours?|hrs?){_POST_DOSE}|postdosetime",
        "hours?|hrs?|h",
        "timepoint|tpt|atpt",
        "egeltm|pceltm",
        "egtpt|pctpt",
        "time|tad|t",
    ),
    "period": (f"(study|treatment)?period{_ID}", "aperiod"),
    "day": (f"(study|dosing|dose|nominal|treatment|visit)?day{_ID}", "aperday"),
    "dose": ("dose(level|amount)?|dosage", "dosea|exdose", "dosep", "dosegroup"),
    "dose_unit": ("doseunits?|doseu|exdosu",),
    "concentration": (
        "concentrations?",
        "(plasma|serum|blood|drug|pk)*(concentration|concn?|cp)|(plasma|drug|serum)level",
        "pcstresn",
    ),
    "concentration_unit": ("(concentration|conc)units?|concu", "pcstresu"),
    "qt_ms": (_MEAN.format("qt"),),
    "rr_ms": (_MEAN.format("rr"),),
    "hr_bpm": ("(mean)?(hr|heartrate|vent(ricular)?rate)(mean)?|eghrmn", "rate|pulse(rate)?|bpm"),
    "pr_ms": (_MEAN.format("pr"), _MEAN.format("pq")),
    "qrs_ms": (_MEAN.format("qrs(d|width)?"),),
    "jtpeak_ms": (_MEAN.format("jtp(eak)?"),),
    "tpeak_tend_ms": (_MEAN.format("(tp(eak)?te(nd)?|tpe)"),),
    "path": ("path", "(ecg)?file(path|name)?"),
    "at_s": ("at",),
    "replicate": (),  # only the user can say that rows which differ in a column are replicates
}
_MICRO = "u\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}"
_MASS = rf"([mnpf{_MICRO}]|mc)?g"
_OF_TIME = "h|hrs?|hours?|mins?|minutes?|m?s|m?secs?|seconds?|d|days?|h?h:mm"
_UNITS = {
    "time_h": _OF_TIME,
    "at_s": _OF_TIME,
    "dose": rf"{_MASS}([/_ .]?(kg|m2|day))*",
    "concentration": rf"({_MASS}|[mnp{_MICRO}]?mol)[/_ .]*(per[_ ]?)?[dm]?l|[mnp{_MICRO}]m",
    "hr_bpm": "bpm|(beats|1)?[/_ ]?(per[_ ]?)?min(ute)?",
} | {role: "ms|msecs?|milliseconds?|s|secs?|seconds?" for role in ROLES if role.endswith("_ms")}
_ANY_UNIT = ("dose", "concentration")  # whatever stands in brackets after these is a unit
_BRACKETED = re.compile(r"(.+?)\s*[(\[](?:in )?(.+)[)\]]")
_LONGEST = 80  # characters; chosen by eye: longer text is no heading


def key_of(heading: str) -> str:
    """Return what a heading's spellings share."""
    return re.sub(r"[./#:,*]", "", heading_key(cells.trimmed(heading)))


def is_unit(role: str, text: str) -> bool:
    """Tell whether `text` is a unit that the values of `role` may have."""
    return role in _UNITS and bool(re.fullmatch(_UNITS[role], text, re.IGNORECASE))


def name_and_unit(role: str, heading: str) -> tuple[str, str]:
    """Split a unit of `role` off the end of `heading`, if it has one."""
    heading = heading.strip()
    if found := _BRACKETED.fullmatch(heading):
        is_known = role in _ANY_UNIT or is_unit(role, found[2])
        return (found[1], found[2]) if is_known else (heading, "")
    suffixed = rf"(.+?)(?: in |[\s_/.,-]+)({_UNITS.get(role)})"
    if role in _UNITS and (found := re.fullmatch(suffixed, heading, re.IGNORECASE)):
        return found[1], re.sub(r"[_ .]+(per[_ ]?)?", "/", found[2])
    return heading, ""


def _rank(role: str, heading: str) -> tuple[bool, int] | None:
    """Return how plainly `heading` names `role`, the plainest least; None if it does not."""
    if len(heading) > _LONGEST or role == "replicate":
        return None
    if heading.strip().casefold() == role:
        return False, -1
    if key_of(heading) == key_of(role):
        return False, int(role == "time_h")  # "Time (h)" may stand beside a nominal time
    name, unit = name_and_unit(role, heading)
    for place, names in enumerate(ROLES[role]):
        if re.fullmatch(names, key_of(name)):
            # With no unit, a time that is not called nominal may be a rank or the time of day.
            return role == "time_h" and place > 0 and not unit, place
    return None


def has_role(heading: str) -> bool:
    """Tell whether `heading` is a usual one for some role."""
    return any(_rank(role, heading) for role in ROLES)


def find_headings(headings: Sequence[str], given: Mapping[str, str]) -> dict[str, str]:
    """Return the heading of each role that has one. An empty one in `given` leaves a role out."""
    taken = {key_of(heading) for heading in given.values()}
    found = {}
    for role in ROLES:
        if role in given:
            alike = [each for each in headings if key_of(each) == key_of(given[role])]
            best = [each for each in alike if each == given[role]] or alike
        else:
            free = (each for each in headings if key_of(each) not in taken)
            ranks = [(rank, each) for each in free if (rank := _rank(role, each))]
            best = [each for rank, each in ranks if rank == min(ranks)[0]]
        if len(best) > 1:
            raise InputError(
                f"The table has {len(best)} columns for {role} ({', '.join(best)}); rename all but "
                f"one, or name it with --column {role}=HEADING."
            )
        if best and given.get(role) != "":
            found[role] = best[0]
            taken.add(key_of(best[0]))
    return found
