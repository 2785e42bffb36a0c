"""Saying what a source lacks, with hints that its values bear out."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from qecfit.data.delays import split_unit
from qecfit.data.names import canonical, words
from qecfit.data.values import Column, as_text, distinct
from qecfit.io.records.bases import bases_in, basis_columns
from qecfit.io.records.hints import Hint, NeedsOptions, either, map_hint, set_hint
from qecfit.io.records.measures.growth import FLAT, PROPORTIONAL, growth_with_cycles, numbers_in, slope_within

_NAMES = {
    "cycles": r"round|cycle|^nr$|^n$|depth|length|step|clifford",
    "not cycles": r"(^|_)per(_|$)|time|duration|period",
    "delay": r"^((idle|idling|wait|waiting|storage|memory|delay|hold|evolution)_)?"
    r"(t|tau|times?|delays?|durations?)$|^(idle|wait)$",
    "shots": r"shot|total|trial|sample|^n$|^reps?$",
    "not shots": r"fail|err|bad|wrong|time|rate|per_(round|cycle)|discard|reject",
    "pauli": r"basis|pauli|observable|axis",
    "fraction": r"prob|rate|frac|(^|_)ler(_|$)|^p_?l(og\w*)?$|infid|percent|pct|^eps",
    "failure": r"fail|err|wrong|bad|flip|^counts?$",
    "success": r"succe|surviv|(?<!in)fidel|(?<!in)(?<!un)correct(_|$)|good",
    "expectation": r"expect(ation|_?val)|expval|polari[sz]",
    "per cycle": r"(^|_)(per|each)_?(qec_|syndrome_)?(round|cycle)|^(round|cycle)_(error|fail)",
    "per other": r"(^|_)per_(?!shot|cent|(qec_|syndrome_)?(round|cycle))",
    "per shot": r"per_?shot|prob|frac",
    "stderr": r"std|stdev|(^|_)(se|sem|sd)(_|$)|sigma|uncert|err(or)?_?bar|standard_err"
    r"|(rate|prob\w*|ler)_err|(^p_fail|^p_?l|logical_error|fidelity|survival|frac\w*)_err(or)?$",
    # Rates and counts of something other than logical failures.
    "other": r"phys|^p_err|noise|leak|detect|defect|syndrome_(rate|frac)|discard|accept|reject|readout|gate"
    r"|meas|sampl(e|ing)_rate|rep\w*_rate|(^|_)(ci|low|lower|high|upper|min|max)(_|$)",
    "sequence": r"seed|(^|_)(seq|sequence|circuit|randomi[sz]ation|sample|instance)(_(id|index|no|number))?$",
    "date": r"(^|_)(date|datetime|day|night|week)(_(id|index|no|number))?$",
    "benchmark": r"(^|_)rb(_|$)|clifford|randomi[sz]ed_bench",
}
_QUBIT_GROUP = re.compile(r"[(\[] *\d+( *, *\d+)+ *[)\]]")
Need = tuple[str, list[Hint]]  # a line for people, and the hints that `inspect` lists


def looks_like(kind: str, name: str) -> bool:
    """Say whether a name suggests one of the kinds of column above."""
    bracket = re.search(r"[(\[](.*)[)\]]", name[:200])
    spelled = "_".join(words(name) + words(bracket[1].replace("/", " per ") if bracket else ""))
    return bool(re.search(_NAMES[kind], spelled))


def may_be_failures(name: str) -> bool:
    """Say whether a name may be that of logical failures or successes, in any form."""
    if looks_like("stderr", name) or (looks_like("other", name) and "logical" not in words(name)):
        return False
    return any(looks_like(kind, name) for kind in ("fraction", "failure", "success", "expectation"))


def readings_of(name: str, values: Mapping[str, Column]) -> list[str]:
    """List the measures of failure that fit a column's name and values, the likeliest first."""
    numbers = numbers_in(values[name]) if name in values else None
    if numbers is not None:
        numbers = numbers[np.isfinite(numbers)]
        if not len(numbers) or numbers.min() < (-1 if looks_like("expectation", name) else 0):
            return []
    if looks_like("per other", name):
        return []  # a rate per gate, per qubit or per d rounds is none of qecfit's
    if looks_like("expectation", name):
        return ["expectation"]
    if canonical(name) in ("percent", "survival"):
        return [str(canonical(name))]
    in_percent = "%" in name or "percent" in words(name)
    fraction = in_percent or looks_like("fraction", name) or "fidelity" in name.lower()
    if numbers is not None and not in_percent:
        fraction = bool(np.any(numbers % 1)) or (fraction and numbers.max() <= 1)
    above_one = numbers is not None and numbers.max() > 1 and not in_percent
    if looks_like("success", name):
        if looks_like("per cycle", name) or (fraction and above_one):
            return []
        return ["survival" if fraction else "successes"]
    if not fraction:
        return ["errors", "percent"] if looks_like("fraction", name) else ["errors"]
    if looks_like("per cycle", name):
        return [] if above_one else ["per_cycle"]
    if above_one:
        return ["percent"]
    if numbers is not None and np.median(numbers) > (75 if in_percent else 0.75):
        return ["survival", "probability"]
    growth = growth_with_cycles(name, values)
    if growth is not None and abs(growth) < FLAT:
        return ["per_cycle", "probability"]
    if looks_like("per shot", name) or (growth is not None and growth > PROPORTIONAL):
        return ["probability"]
    return ["probability", "per_cycle"]


def missing_error(
    source: str,
    missing: Iterable[str],
    unused: Iterable[str],
    contents: Sequence[str],
    values: Mapping[str, Column] | None = None,
    advice: Mapping[str, Need] | None = None,
) -> NeedsOptions:
    """Say what is missing, suggest the options that would supply it, and show what the source holds.

    Parameters
    ----------
    missing
        Some of ``errors``, ``shots``, ``cycles`` and ``pauli``.
    unused
        The source's names that have no meaning yet.
    values
        Columns of one length, by name, against which the hints are checked.
    advice
        What the reader would offer for some of the missing names, having seen more than the columns.
    """
    unused, missing, values = list(unused), list(missing), dict(values or {})
    cycles = [name for name in unused if _may_count("cycles", name, values)] if "cycles" in missing else []
    cycles.sort(key=lambda name: name in values and len(distinct(values[name][:10_000])[1]) == 1)
    if cycles and cycles[0] in values:
        values.setdefault("cycles", values[cycles[0]])
    needs = {
        "errors": lambda: _failures(unused, values),
        "shots": lambda: _shots(unused, values),
        "cycles": lambda: _cycles(cycles, [*unused, *values.keys() & {"time"}]),
        "pauli": lambda: _pauli(source, unused, values),
    }
    found = [(advice or {}).get(name) or needs[name]() for name in missing]
    lines = "".join(f"\n  {line}" for line, _ in found)
    return NeedsOptions(f"{source}: cannot find{lines}", [h for _, hints in found for h in hints], contents)


_MEANINGS = {
    "errors": "counts failures",
    "successes": "counts successes",
    "percent": "is the percentage of shots that failed",
    "probability": "is the failure probability per shot",
    "per_cycle": "is the error per cycle",
    "survival": "is the share of shots that succeeded",
    "expectation": "is an expectation value",
}


def ask_reading(name: str, readings: Sequence[str]) -> str:
    """Spell the hint for each reading of a column, with its condition."""
    return ", or ".join(f"{map_hint(target, name)} if it {_MEANINGS[target]}" for target in readings)


def _failures(unused: list[str], values: Mapping[str, Column]) -> Need:
    found = {name: readings_of(name, values) for name in unused if may_be_failures(name)}
    # Counts are exact and need no convention, so they come before any rate.
    names = sorted(filter(found.get, found), key=lambda name: found[name] not in (["errors"], ["successes"]))
    if not names:
        hints = [map_hint(target) for target in ("errors", "probability", "per_cycle", "outcome")]
        return f"the failures (counts, a probability, or per-shot outcomes): pass {either(hints)}", hints[:1]
    # Beside a rate, a column that is only called error holds its error bars.
    names = [
        name for name in names if words(name) not in (("err",), ("error",)) or found[name] == ["errors"]
    ] or names
    choices = ", or ".join(ask_reading(name, found[name]) for name in names[:3])
    return f"the failures: pass {choices}", [map_hint(target, names[0]) for target in found[names[0]]]


def _may_count(target: str, name: str, values: Mapping[str, Column]) -> bool:
    if not looks_like(target, name) or looks_like(f"not {target}", name):
        return False
    if name not in values:
        return True
    numbers = numbers_in(values[name])
    if not np.isfinite(numbers).any() or np.any(numbers % 1 > 0) or np.any(numbers < 0):
        return False
    known = {canonical(other): other for other in values}
    if target == "shots":
        counted = (numbers_in(values[known[kind]]) for kind in ("errors", "successes") if kind in known)
        return not any(np.any(part > numbers) for part in counted)
    # With a code's size, which is often called n or length, the failures fall.
    measure = known.get("errors") or known.get("probability")
    if measure is None or canonical(name) or re.search("round|cycle", name, re.IGNORECASE):
        return True
    rate = numbers_in(values[measure])
    if "errors" in known and "shots" in known:
        rate = rate / np.maximum(numbers_in(values[known["shots"]]), 1)
    usable = (rate > 0) & (numbers > 0)
    found = slope_within(np.zeros(usable.sum()), np.log(numbers[usable]), np.log(rate[usable]))
    return found is None or found[0] > -2 * found[1]


def _count(what: str, target: str, names: list[str], placeholder: str) -> Need:
    hints = [*(map_hint(target, name) for name in names[:3] or ["NAME"]), set_hint(target, placeholder)]
    spelled = f"{either(hints[:-1])} if it holds that, or {hints[-1]}" if names else either(hints)
    return f"{what}: pass {spelled}", [hints[0] if names else hints[-1]]


def _cycles(names: list[str], unused: list[str]) -> Need:
    line, hints = _count("the cycle count", "cycles", names, "K")
    if delays := [name for name in unused if looks_like("delay", split_unit(name)[0])]:
        hint = map_hint("duration", delays[0])
        return f"{line}, or {hint} for an experiment in time", hints if names else [hint]
    return line, hints


def _shots(unused: list[str], values: Mapping[str, Column]) -> Need:
    names = [name for name in unused if _may_count("shots", name, values)]
    line, hints = _count("the number of shots", "shots", names, "N")
    errors = [name for name in unused if looks_like("stderr", name) or words(name) in (("err",), ("error",))]
    if errors and not names and not {"errors", "successes"} & values.keys() - set(unused):
        hints = [map_hint("stderr", errors[0])]
        line += f", or {hints[0]} if it is one standard error of the failure rate"
    return line, hints


def _is_benchmark(source: str, names: list[str]) -> bool:
    """Say whether names point to randomized benchmarking: its own words, or survivals by sequence."""
    if any(looks_like("benchmark", name) for name in (re.split(r"[/\\]", source)[-1], *names)):
        return True
    repeats = "batch" in names or any(looks_like("sequence", name) for name in names)
    return repeats and any(looks_like("success", name) for name in names)


def _pauli(source: str, unused: list[str], values: Mapping[str, Column]) -> Need:
    what = "the Pauli measured: pass "
    if names := basis_columns({name: values[name] for name in (*unused, "prep") if name in values}):
        hints = [map_hint("pauli", name) for name in names[:3]]
        if "" not in bases_in(names[0], values[names[0]]):
            return what + either(hints), hints[:1]
        fill = set_hint("pauli", "Z")
        return f"{what}{hints[0]}, with {fill} or another Pauli for the rows that name none", [hints[0], fill]
    if _is_benchmark(source, [*values, *unused]):
        cells = (as_text(distinct(values[name][:1])[1][0]) for name in unused if name in values)
        qubits = next((cell.count(",") + 1 for cell in cells if _QUBIT_GROUP.fullmatch(cell)), 1)
        given = {"protocol": "rb"} | ({"logical_qubits": qubits} if qubits > 1 else {})
        several = "" if qubits > 1 else f" of one qubit (of several, add {set_hint('logical_qubits', 'N')})"
        line = (
            f"{what}{Hint('set', given)} for randomized benchmarking{several}, else {set_hint('pauli', 'Z')}"
        )
        return line, [set_hint(*pair) for pair in given.items()]
    named = [name for name in unused if looks_like("pauli", name)]
    if coded := [name for name in named if name in values and len(distinct(values[name][:10_000])[1]) > 1]:
        return (
            f"the Pauli measured: {coded[0]} does not name it by X, Y or Z. Write those in the file, or pass "
            f"{Hint('where', {coded[0]: 'VALUE'})} and {set_hint('pauli', 'P')} for one basis at a time"
        ), [Hint("where", {coded[0]: "VALUE"}), set_hint("pauli", "P")]
    return _count("the Pauli measured", "pauli", [name for name in named if name not in values], "Z")
