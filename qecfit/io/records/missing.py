"""Saying what a source lacks, with hints that its values bear out."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from qecfit.data.delays import split_unit
from qecfit.data.names import FAILURE_MEASURES, canonical, words
from qecfit.data.values import Column, as_text, distinct
from qecfit.io.records.bases import bases_in, basis_columns, state_columns
from qecfit.io.records.hints import Hint, NeedsOptions, either, map_hint, set_hint
from qecfit.io.records.implied import names_cycles
from qecfit.io.records.measures.error_bars import error_bars
from qecfit.io.records.measures.growth import FLAT, PROPORTIONAL, growth_with_cycles, numbers_in, slope_within
from qecfit.io.records.wide import stems_of

_NAMES = {
    "cycles": r"round|cycle|^nr$|^n$|^k$|(^|_)n_?qec$|depth|length|step|clifford",
    "not cycles": r"(^|_)per(_|$)|time|duration|period",
    "delay": r"^((idle|idling|wait|waiting|storage|memory|delay|hold|evolution)_)?"
    r"(t|tau|times?|delays?|durations?)$|^(idle|wait)$",
    "shots": r"shot|total|trial|sample|^n$|^reps?$",
    "not shots": r"fail|err|bad|wrong|time|rate|per_(round|cycle)|discard|reject",
    "pauli": r"basis|pauli|observable|axis",
    "fraction": r"prob|rate|frac|(^|_)(ler|wer|fer|bler)(_|$)|^p_?l(og\w*)?$|^logical$|infid|percent|pct"
    r"|^eps",
    "logical": r"logical|(^|_)(ler|wer|fer|bler)(_|$)|^p_?l(og)?$",
    "failure": r"fail|err|wrong|bad|flip|^counts?$",
    "success": r"succe|surviv|(?<!in)fidel|(?<!in)(?<!un)correct(_|$)|good",
    "expectation": r"expect(ation|_?val)|exp_?val|^(evs?|evals?)$|(?<!de)polari[sz]",
    "per cycle": r"(^|_)(per|each)_?(qec_|syndrome_)?(round|cycle)|^(round|cycle)_(error|fail)",
    "per other": r"(^|_)per_(?!shot|cent|(qec_|syndrome_)?(round|cycle))",
    "per shot": r"per_?shot|prob|frac",
    "stderr": r"std|stdev|(^|_)(se|sem|sd)(_|$)|sigma|uncert|err(or)?_?bar|standard_err"
    r"|σ|(^|_)stat(istical)?_err"
    r"|(rate|prob\w*|ler)_err|(^p_fail|^p_?l|logical_error|fidelity|survival|frac\w*)_err(or)?$",
    # Rates and counts of something other than logical failures.
    "other": r"phys|^p_err|noise|leak|detect|defect|syndrome_(rate|frac)|discard|accept|reject|readout|gate"
    r"|meas|sampl(e|ing)_rate|rep\w*_rate|(^|_)(ci\d*|lo|low|lower|hi|high|upper|min|max)(_|$)"
    r"|(^|_)(var|variance|margin)(_|$)",
    # As the physical error rate is often called, and sometimes the logical one.
    "either rate": r"^(error|(err(or)?_?)?prob(abilit(y|ies))?|err(or)?_?rate)$",
    # What frameworks call the swept and the measured quantity.
    "any setting": r"(^|_)(axis|x|dim|sweep|scan|setpoints?|param|col|column|m)_?\d*$",
    "any result": r"(^|_)(y|values?|mean|avg|average|estimate|data|results?|signal|channel|col|column)"
    r"_?(p|\d*)$",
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


def yields_to_logical(name: str, others: Iterable[str]) -> bool:
    """Say whether a name such as ``failure_prob`` stands beside a rate that is called the logical one."""
    return (
        canonical(name) == "probability"
        and not looks_like("logical", name)
        and any(
            looks_like("logical", other)
            and looks_like("fraction", other)
            and may_be_failures(other)
            and not (looks_like("per cycle", other) or looks_like("per other", other))
            for other in others
        )
    )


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
    # The field writes epsilon for the error per cycle.
    return (
        ["per_cycle", "probability"]
        if "".join(words(name)).startswith("eps")
        else ["probability", "per_cycle"]
    )


def missing_error(
    source: str,
    missing: Iterable[str],
    unused: Iterable[str],
    contents: Sequence[str],
    values: Mapping[str, Column] | None = None,
    advice: Mapping[str, Need] | None = None,
    mapped: Iterable[str] = (),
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
    mapped
        The source's names that the options have given a meaning.
    """
    unused, missing, values = list(unused), list(missing), dict(values or {})
    stems = stems_of(unused) if "errors" in missing else {}
    for stem, columns in stems.items():
        # Columns that differ only in their basis are offered as one.
        unused = [name for name in unused if name not in columns.values()] + [stem]
        if (first := next(iter(columns.values()))) in values:
            values[stem] = values[first]
    bars = error_bars([*unused, *mapped], values)
    failures = _failure_columns(unused, values, bars) if "errors" in missing else []
    if failures and failures[0] in stems:
        missing = [name for name in missing if name != "pauli"]
    cycles = _cycle_columns(unused, values, failures) if "cycles" in missing else []
    if cycles and cycles[0] in values:
        values.setdefault("cycles", values[cycles[0]])
    needs = {
        "errors": lambda: _failures(failures, values),
        "shots": lambda: _shots(
            unused, values, sorted(bars, key=lambda bar: bars[bar] not in (*mapped, *failures[:1]))
        ),
        "cycles": lambda: _cycles(cycles, [*unused, *values.keys() & {"time"}]),
        "pauli": lambda: _pauli(source, [name for name in unused if name not in cycles], values),
    }
    found = [(advice or {}).get(name) or needs[name]() for name in missing]
    lines = "".join(f"\n  {line}" for line, _ in found)
    hints = [hint for _, hints in found for hint in hints]
    return with_prep(NeedsOptions(f"{source}: cannot find{lines}", hints), values, contents)


def with_prep(error: NeedsOptions, values: Mapping[str, Column], contents: Sequence[str]) -> NeedsOptions:
    """Add to some hints the one that keeps the prepared states in one experiment, if `values` have any."""
    offered = [name for hint in error.hints if isinstance(hint.value, dict) for name in hint.value.values()]
    names = [name for name in state_columns(values) if name not in offered]
    if not names or not error.hints or "prep" in values:
        return NeedsOptions(error.problem, error.hints, contents)
    hint = map_hint("prep", names[0])
    line = f"If {names[0]} is the prepared state, also pass {hint}, so that its values share one decay."
    hints = [*error.hints, hint]
    if any(isinstance(one.value, dict) and "measurements" in one.value for one in error.hints):
        hints.append(map_hint("prepared", names[0]))
        line += f" Unless each state has a circuit of its own, add {hints[-1]} too."
    return NeedsOptions(f"{error.problem}\n{line}", hints, contents)


def counts_failures(name: str, values: Mapping[str, Column]) -> bool:
    """Say whether a column with a name such as ``k`` counts the failures.

    It does if over the shots it gives another column, or if nothing else could be the failures.
    """
    rivals = [other for other in values if may_be_failures(other) or canonical(other) in FAILURE_MEASURES]
    if name not in values or not rivals:
        return name in values and not any(looks_like("any result", other) for other in values)
    totals = [numbers_in(values[other]) for other in values if looks_like("shots", other)]
    with np.errstate(all="ignore"):
        rates = [numbers_in(values[name]) / total for total in totals]
    return any(np.allclose(rate, numbers_in(values[other]), rtol=0.01) for rate in rates for other in rivals)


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


def _failure_columns(unused: list[str], values: Mapping[str, Column], bars: Mapping[str, str]) -> list[str]:
    """List the columns that may hold the failures, the likeliest first. No error bar is among them."""
    free = [name for name in unused if name not in bars and not looks_like("stderr", name)]
    names = [
        name for name in free if may_be_failures(name) or (name == "k" and counts_failures(name, values))
    ]
    # What has error bars was measured.
    names += [name for name in free if name in bars.values() and not looks_like("other", name)]
    swept = [values[name] for name in values if looks_like("cycles", name) or looks_like("any setting", name)]
    if all(_is_bare_error(name) and readings_of(name, values) != ["errors"] for name in names):
        names += [
            name
            for name in free
            if name in values
            and (looks_like("any result", name) or words(name) == ("p1",))
            and any(_rises_with(numbers_in(values[name]), x) for x in swept)
        ]
    found = {name: readings for name in names if (readings := readings_of(name, values))}
    # Beside a rate, a column that is only called error holds its error bars.
    names = [name for name in found if not _is_bare_error(name) or found[name] == ["errors"]] or list(found)

    def doubtfulness(name: str) -> tuple[bool, ...]:
        # A setting has one value throughout. Counts are exact and need no convention, unlike any rate.
        is_constant = name in values and len(distinct(values[name][:10_000])[1]) == 1
        is_rate = found[name] not in (["errors"], ["successes"])
        is_swept = is_rate and name in values and recurs(values[name])
        return (
            is_constant,
            is_rate,
            is_swept,
            is_rate and not looks_like("logical", name),
            looks_like("either rate", name),
        )

    return sorted(names, key=doubtfulness)


def recurs(column: Column) -> bool:
    """Say whether a rate takes each of its values twice or more, as one that was set does."""
    numbers = numbers_in(column)
    counts = np.unique(numbers[numbers > 0], return_counts=True)[1]
    return bool(len(counts) and counts.min() > 1)


def _is_bare_error(name: str) -> bool:
    return words(name) in (("err",), ("error",), ("errs",), ("errors",))


def _failures(names: list[str], values: Mapping[str, Column]) -> Need:
    if not names:
        hints = [
            map_hint(target)
            for target in ("errors", "probability", "per_cycle", "expectation", "survival", "outcome")
        ]
        return f"the failures (counts, a rate, or per-shot outcomes): pass {either(hints)}", hints[:1]
    found = {name: readings_of(name, values) for name in names[:3]}
    choices = ", or ".join(ask_reading(name, readings) for name, readings in found.items())
    return f"the failures: pass {choices}", [map_hint(target, names[0]) for target in found[names[0]]]


def _cycle_columns(unused: list[str], values: Mapping[str, Column], failures: list[str]) -> list[str]:
    """List the columns that may hold the cycle counts: by their name, or else by their values."""
    free = [name for name in unused if name != "k" or not counts_failures(name, values)]
    names = [name for name in free if _may_count("cycles", name, values)]
    names += [name for name in free if name in values and name not in names and names_cycles(values[name])]
    measure = next((name for name in (*failures, *FAILURE_MEASURES) if name in values), None)
    if measure:
        rate = numbers_in(values[measure])
        falling = {"successes", "survival", "expectation"} & {measure, *readings_of(measure, values)[:1]}
        rate = -rate if falling else rate
        names += [
            name
            for name in free
            if name in values
            and name not in names
            and looks_like("any setting", name)
            and _rises_with(rate, values[name])
        ]
    return sorted(names, key=lambda name: name in values and len(distinct(values[name][:10_000])[1]) == 1)


def _rises_with(rate: Column, column: Column) -> bool:
    """Say whether a column holds whole numbers, with which a rate clearly rises."""
    numbers = numbers_in(column)
    usable = np.isfinite(rate) & (numbers >= 0)
    if not usable.any() or np.any(numbers % 1 > 0):
        return False
    found = slope_within(np.zeros(usable.sum()), numbers[usable], rate[usable])
    return found is not None and found[0] > 3 * found[1]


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
    if names[:1] == ["k"]:
        hints = [map_hint("cycles", "k"), map_hint("logical_qubits", "k")]
        line = f"the cycle count: k may be that or the number of logical qubits, so pass {either(hints)}"
    if delays := [name for name in unused if looks_like("delay", split_unit(name)[0])]:
        hint = map_hint("duration", delays[0])
        return f"{line}, or {hint} for an experiment in time", hints if names else [hint]
    return line, hints


def _shots(unused: list[str], values: Mapping[str, Column], bars: list[str]) -> Need:
    names = [name for name in unused if _may_count("shots", name, values)]
    line, hints = _count("the number of shots", "shots", names, "N")
    errors = bars + [name for name in unused if looks_like("stderr", name) or _is_bare_error(name)]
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
    if coded := [
        name for name in named if name in values and 1 < len(distinct(values[name][:10_000])[1]) <= 3
    ]:
        return (
            f"the Pauli measured: {coded[0]} does not name it by X, Y or Z. Write those in the file, or pass "
            f"{Hint('where', {coded[0]: 'VALUE'})} and {set_hint('pauli', 'P')} for one basis at a time"
        ), [Hint("where", {coded[0]: "VALUE"}), set_hint("pauli", "P")]
    return _count("the Pauli measured", "pauli", [name for name in named if name not in values], "Z")
