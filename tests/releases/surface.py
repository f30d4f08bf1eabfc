"""The public names, arguments and flags of whichever ecgqt is imported, as plain values."""

import dataclasses
import inspect
from importlib import import_module

import numpy as np

import ecgqt
from ecgqt.cli import main
from ecgqt.simulate import simulate
from evaluation.trial_tables import simulate_table

MODULES = (
    "ecgqt",
    "ecgqt.cli",
    "ecgqt.cohort",
    "ecgqt.dynamics",
    "ecgqt.io",
    "ecgqt.pipeline",
    "ecgqt.preprocess",
    "ecgqt.report",
    "ecgqt.simulate",
    "ecgqt.trials",
    "ecgqt.waves",
)


def public_surface():
    """Map each dotted name or command to its parameters; None where it takes none."""
    surface = {}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            surface |= _described(f"{module.__name__}.{name}", getattr(module, name))
    for name, result in _results().items():
        surface |= _members(name, type(result), dir(result))
    for name, command in main.commands.items():
        surface[f"ecgqt {name}"] = [_flag(parameter) for parameter in command.params]
    return surface


def _described(name, value):
    if inspect.isfunction(value):
        return {name: _parameters(value)}
    if not inspect.isclass(value) or issubclass(value, Exception):
        return {name: None}
    fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
    members = [*dir(value), *(field.name for field in fields)]
    return {name: _parameters(value)} | _members(name, value, members)


def _members(owner, kind, names):
    members = {}
    inherited = (str,) if issubclass(kind, str) else (dict, tuple)
    for name in sorted(names):
        if name.startswith("_") or any(hasattr(plain, name) for plain in inherited):
            continue
        member = getattr(kind, name, None)
        is_method = inspect.isfunction(member) or inspect.ismethod(member)
        members[f"{owner}.{name}"] = _parameters(member) if is_method else None
    return members


def _results():
    """Public functions return these, though their classes have no public name."""
    simulation = simulate("exercise", duration=900, leads=3, fs=250)
    analysis = ecgqt.analyze(simulation.recording, stretches={"rest": [(0, 100)]})
    second = simulation.recording.samples(0, 500)
    trial = ecgqt.trial(simulate_table("no placebo", 0, subjects=2))
    return {
        "Recording()": simulation.recording,
        "Trial.cautions[]": trial.cautions[0],
        "Trial.conclusions[]": trial.conclusions["drug"],
        "fit_fast_slow()": analysis.fast_slow,
        "fit_stretches()": analysis.stretches,
        "hysteresis_index()": analysis.hysteresis,
        "mark_beat()": ecgqt.waves.mark_beat(second),
        "measure_leads()": analysis.leads,
        "qt_variability()": analysis.variability,
        "repair_rr()": ecgqt.waves.repair_rr(np.arange(20.0)),
    }


def _parameters(function):
    return [
        {
            "name": parameter.name,
            "kind": parameter.kind.name.lower(),
            "required": _is_required(parameter),
            "default": _literal(parameter.default),
        }
        for parameter in inspect.signature(function).parameters.values()
    ]


def _is_required(parameter):
    collects = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    return parameter.default is parameter.empty and not collects


def _flag(parameter):
    is_option = parameter.param_type_name == "option"
    return {
        "name": "/".join(parameter.opts + parameter.secondary_opts),
        "kind": "keyword_only" if is_option else "positional_only",
        "required": parameter.required,
        "default": _literal(parameter.default) or None,
        "switch": is_option and parameter.is_flag,
        "repeats": parameter.multiple,
        "choices": list(getattr(parameter.type, "choices", ())),
    }


def _literal(default):
    return default if isinstance(default, str | int | float) else None


def breaks(released, current):
    """List each way in which a program written against `released` could fail on `current`."""
    found = []
    for name, parameters in released.items():
        if name not in current:
            found.append(f"{name} is gone")
        elif parameters is not None:
            found += [f"{name}: {fault}" for fault in _faults(parameters, current[name] or [])]
    return found


def _faults(released, current):
    now = {parameter["name"]: parameter for parameter in current}
    for old in released:
        new = now.pop(old["name"], None)
        if new is None:
            yield f"{old['name']} is gone"
        elif not _accepts(new, old):
            yield f"{old['name']} has changed"
    yield from (f"{name} is new and required" for name, new in now.items() if new["required"])
    if _positional(current)[: len(_positional(released))] != _positional(released):
        yield "the positional arguments have moved"


def _accepts(new, old):
    if not set(old.get("choices", ())) <= set(new.get("choices", ())):
        return False
    same_default = repr(new["default"]) == repr(old["default"])  # NaN is not equal to itself
    if not old["required"] and (new["required"] or not same_default):
        return False
    return all(new.get(trait) == old.get(trait) for trait in ("kind", "switch", "repeats"))


def _positional(parameters):
    return [each["name"] for each in parameters if each["kind"].startswith("positional")]
