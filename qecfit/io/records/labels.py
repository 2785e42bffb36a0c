"""Telling labels, which separate experiments, from annotations, which only describe rows."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from qecfit.core.spelling import spell
from qecfit.data.cycle_time import common_time, in_seconds, stated_unit
from qecfit.data.delays import SECONDS
from qecfit.data.experiments import RESERVED
from qecfit.data.names import words
from qecfit.data.notices import Doubt, Said
from qecfit.data.values import Column, combine_codes, distinct, each, first_rows, is_blank
from qecfit.io.records.bases import split_name
from qecfit.io.records.hints import Hint, NeedsOptions
from qecfit.io.records.source_table import Role, SourceTable

_LABEL = re.compile(
    r"(code_)?(distance|size|family|name|type)|d_?[xz]?|d[12]|distance_[xz]|[lnqpwh]|width|height|patch|code"
    r"|decoder|device|chip|sample|(num_|n_|data_|logical_)?qubits?|noise(_.*)?|bias|eta|p_?(err|error|phys.*)"
    r"|phys(ical)?_.*|.*_(decoder|distance|patch)|experiment|variant|gates|leakage"
)
_NOTE = re.compile(
    r"(.*_)?(notes?|comments?|remarks?|annotations?|bemerkung(en)?|kommentar|notiz|commentaires?|notas?)(_\d+)?"
    r"|unnamed(_\d+)*|index|idx|row(_?(no|nr|num|number|id|index))?|line|no|level_0|strong_id|"
    r"(.*_)?(stderr|std|stdev|sem|sigma|uncertainty|errorbar|error_bar|std_err(or)?|ci)(_.*)?|"
    r"(cpu_|wall_|run_?|elapsed_)(time|seconds)(_.*)?|seconds|elapsed"
)
_CONTEXT = re.compile(
    r"(.*_)?(id|uuid|tuid|hash|seed|date|datetime|day|file|filename|path|url|operator|user|author|status|flag"
    r"|description|duration|time|timestamp|rate|ler|fidelity|infidelity|fraction|probability|prob|percent|pct"
    r"|detectors|measurements|ticks|per_round|per_cycle|per_shot|created|start|started|end|ended|finished)(_.*)?"
)
_DETECTED = re.compile(r"p_?det(ect\w*)?|(.*_)?(detection|defect)_(density|events?|frac)")
_MEASURED = re.compile(r"(.*_)?(measured|observed)(_.*)?")
# What a lab logs beside its counts, though it may also sweep it.
_MONITORED = re.compile(r"(.*_)?(t[12]|fid|temp|temperature|avg|average|mean|median)(_.*)?")
_SETTING = ("cycles", "pauli", "protocol", "prep", "meas", "batch", "time", "pattern")


@dataclass(frozen=True)
class _Effect:
    """What one more label would do to the experiments."""

    splits: bool
    separates_repeats: bool  # it tells apart records that would otherwise be summed
    new_decays: int  # experiments gained that have several points
    stranded: float  # share of the records that it cuts off as single points

    @property
    def sweeps(self) -> bool:
        return self.new_decays > 0 and self.stranded < 0.5


class _Judge:
    def __init__(self, columns: Mapping[str, Column], size: int) -> None:
        self.columns, self.size = columns, size
        self.codes: dict[str, Column] = {}
        self.setting = self.group([name for name in _SETTING if name in columns])
        options = (self.group([name]) for name in ("pattern", "cycles", "pauli") if name in columns)
        self.point = next((codes for codes in options if codes.any()), self.setting)

    def group(self, names: list[str]) -> Column:
        for name in names:
            if name not in self.codes:
                self.codes[name] = combine_codes([self.columns[name]], self.size)
        return combine_codes([self.codes[name] for name in names], self.size)

    def effect(self, name: str, labels: list[str]) -> _Effect:
        before = self.group([label for label in labels if label != name])
        after = combine_codes([before, self.group([name])], self.size)
        if after.max() == before.max():
            return _Effect(False, False, 0, 0.0)
        settings = [combine_codes([group, self.setting], self.size).max() for group in (before, after)]
        had, has = (
            np.bincount(group[first_rows(combine_codes([group, self.point], self.size))]) > 1
            for group in (before, after)
        )
        stranded = float(np.mean(had[before] & ~has[after]))
        gained = int(has.sum() - had.sum()) if had.any() else int(after.max() - before.max())
        return _Effect(True, bool(settings[1] > settings[0]), gained, stranded)


def find_annotations(table: SourceTable) -> tuple[list[str], list[Said]]:
    """Return the columns that only annotate rows, and notices of what was decided.

    A known name or a declared role decides first. Any other column is a label if it divides the records
    into experiments that each keep several points, and an annotation if it would only cut off points.
    """
    columns = table.columns
    histogram = ("pattern", "count") if {"pattern", "count"} <= columns.keys() else ()
    extra = [name for name in columns if name not in RESERVED and name not in histogram]
    roles = {name: _prior(name, table) for name in extra}
    labels = [name for name in extra if roles[name] in (Role.LABEL, Role.SETTING)]
    if all(table.roles.get(name) in (Role.LABEL, Role.ANNOTATION) for name in extra):
        return [name for name in extra if name not in labels], []
    judge = _Judge(columns, len(table))
    labels += [name for name in ("decoding", "logical_qubits") if name in columns]
    undecided = [name for name in extra if roles[name] in (None, Role.CONTEXT, Role.POSITION)]
    rank = {None: 0, Role.CONTEXT: 1, Role.POSITION: 2}
    undecided.sort(key=lambda name: (rank[roles[name]], judge.group([name]).max()))
    for name in undecided:
        effect = judge.effect(name, labels)
        if roles[name] is None and (
            _is_measured(name, effect, judge, labels) or _restates(name, effect, columns)
        ):
            roles[name] = Role.ANNOTATION
        elif (effect.sweeps and effect.separates_repeats) or (not effect.splits and roles[name] is None):
            labels.append(name)
    # A sparse note can look useful until the label that really separates those records has been found.
    for name in [name for name in undecided if name in labels]:
        effect = judge.effect(name, labels)
        if effect.splits and not effect.separates_repeats:
            labels.remove(name)
    notices: list[Said] = []
    for name in undecided:
        if name not in labels and roles[name] is not Role.ANNOTATION:
            is_label, notice = _settle(name, roles[name], judge.effect(name, labels), table)
            if is_label:
                labels.append(name)
            if notice:
                notices.append(notice)
    for name in extra:
        declared = table.roles.get(name) in (Role.LABEL, Role.ANNOTATION)
        if roles[name] is Role.ANNOTATION and not declared:
            effect = judge.effect(name, labels)
            if effect.separates_repeats and effect.sweeps and not effect.stranded and judge.point.any():
                notices.append(
                    Doubt(
                        f"records that differ only in {name} are taken as one experiment. "
                        f"If they are different experiments, pass {spell('label', name)}."
                    )
                )
        elif roles[name] is Role.SETTING and judge.effect(name, labels).stranded >= 0.5:
            notices.append(
                Doubt(
                    f"the label {name} changes with the cycle count, so its experiments have one point "
                    f"each. If it only describes the rows, pass {spell('note', name)}."
                )
            )
    annotations = [name for name in extra if name not in labels]
    told = [name for name in annotations if table.roles.get(name) is None]
    if told:
        notices.insert(
            0,
            f"Kept as notes, which split no experiment: {', '.join(told)}. {spell('label')} overrules this.",
        )
    return annotations, notices


def _is_measured(name: str, effect: _Effect, judge: _Judge, labels: list[str]) -> bool:
    """Recognise a column of results: numbers of which each sweep has its own, though none needs them.

    A setting that was chosen recurs, tells repeats apart, or has few digits and serves every basis alike.
    """
    column = judge.columns[name]
    if column.dtype.kind not in "if" or (values := int(judge.group([name]).max()) + 1) < 2:
        return False
    sweeps = int(judge.group([*labels, *({"pauli"} & judge.columns.keys())]).max()) + 1
    if _MONITORED.fullmatch(spelled := "_".join(words(name))) and not effect.separates_repeats:
        # A swept value would neither just part one basis from another, nor cut single points off a sweep.
        parts = int(judge.group([name, *labels, *({"pauli"} & judge.columns.keys())]).max()) + 1
        if effect.splits and (parts == sweeps or effect.stranded > 0):
            return True
    if values <= 0.8 * sweeps:
        return False
    if _DETECTED.fullmatch(spelled) and values > 0.8 * judge.size:
        return True
    if _DETECTED.fullmatch(spelled) or _MEASURED.fullmatch(spelled):
        return not effect.separates_repeats
    if effect.separates_repeats or values > sweeps:
        return False
    sample = column[:1000][np.isfinite(column[:1000])]
    precise = column.dtype.kind == "f" and 2 * sum(float(f"{v:.3g}") != v for v in sample) > len(sample)
    return (precise or sweeps > 2) if effect.splits else (precise and sweeps == judge.size)


def _restates(name: str, effect: _Effect, columns: Mapping[str, Column]) -> bool:
    """Say whether a column would split experiments only by giving the cycles, or the basis, once more."""
    column = columns[name]
    if not effect.splits or column.dtype != object:
        return effect.splits and np.array_equal(column, columns["cycles"])
    if not split_name(column[0])[0] or "pauli" not in columns:
        return False
    rests = {split_name(cell)[1] for cell in distinct(column)[1]}
    return len(rests) == 1 and np.array_equal(
        each(column, lambda cell: split_name(cell)[0]), columns["pauli"]
    )


def _settle(name: str, role: Role | None, effect: _Effect, table: SourceTable) -> tuple[bool, Said]:
    """Decide on a column that is not plainly a label."""
    column, cycles = table.columns[name], table.columns["cycles"]
    as_label, as_note = Hint("label", name), Hint("note", name)
    if not effect.splits:
        return role is None, ""
    if effect.separates_repeats and effect.sweeps:
        return True, ""
    # Sweeps at clearly different cycle times are different experiments, whatever cycle counts they have.
    timed = stated_unit(name) is not None and "batch" not in table.columns
    if timed and effect.sweeps and not effect.stranded and common_time(in_seconds(name, column)) is None:
        return True, ""
    sparse = np.isnan(column).any() if column.dtype.kind == "f" else each(column, is_blank, bool).any()
    if role is None and not sparse:
        if effect.sweeps and SECONDS in table.columns:
            return True, ""  # Each experiment in time has delays to suit its own lifetime.
        if effect.sweeps and _recurs(column, table):
            return True, ""
        if effect.sweeps:
            return True, (
                Doubt(
                    f"{name} is taken as a label, though no setting is measured at two of its values. "
                    f"If it only describes the rows, pass {as_note}."
                )
            )
        # A code's size that sets the cycle count, as in rounds = 4 d, must not pass for one decay.
        like_size = (
            column.dtype.kind == "i" and effect.stranded == 1 and np.all((column > 1) & (column <= cycles))
        )
        if like_size and not np.array_equal(column, cycles):
            pairs = combine_codes([column, cycles], len(table)).max()
            if pairs == combine_codes([cycles], len(table)).max():
                raise NeedsOptions(
                    f"{table.source}: {name} changes with the cycle count. If it tells experiments apart, "
                    f"as a code's size does, pass {as_label}; if it only describes the rows, pass {as_note}.",
                    [as_label, as_note],
                )
    if effect.separates_repeats:
        return False, (
            Doubt(
                f"records that repeat a setting and differ only in {name} are taken as one experiment. "
                f"If they are different experiments, pass {as_label}."
            )
        )
    measured = column.dtype.kind in "if" and len(np.unique(column)) > 0.8 * len(column)
    if role is None and not sparse and not measured:
        return False, (
            Doubt(
                f"{name} would cut experiments into single points, so it is taken as a note. "
                f"If it tells experiments apart, pass {as_label}."
            )
        )
    return False, ""


def _recurs(column: Column, table: SourceTable) -> bool:
    """Say whether one setting is measured at two values of a column, where each row has its own time."""
    setting = [table.columns[name] for name in _SETTING if name in table.columns and name != "time"]
    if "time" not in table.columns or len(distinct(table.columns["time"])[1]) < len(table):
        return False
    return bool(
        combine_codes([*setting, column], len(table)).max() > combine_codes(setting, len(table)).max()
    )


def _prior(name: str, table: SourceTable) -> Role | None:
    role, spelled = table.roles.get(name), "_".join(words(name))
    if role in (Role.LABEL, Role.ANNOTATION, Role.POSITION):
        return role
    if _LABEL.fullmatch(spelled) and spelled not in ("name", "type", "n", "sample", "experiment"):
        # A bare p is the physical error rate, unless it turns out to be errors over shots.
        return Role.ANNOTATION if _is_derived(table.columns[name], table) else Role.LABEL
    if not spelled or _NOTE.fullmatch(spelled) or _is_derived(table.columns[name], table):
        return Role.ANNOTATION if role is not Role.SETTING else Role.CONTEXT
    if _CONTEXT.fullmatch(spelled) or (role is None and _counts_rows(table.columns[name])):
        return Role.CONTEXT
    return role


def _counts_rows(column: Column) -> bool:
    return (
        column.dtype.kind == "i"
        and column[0] in (0, 1)
        and len(column) > 1
        and bool(np.all(np.diff(column) == 1))
    )


def _is_derived(column: Column, table: SourceTable) -> bool:
    """Say whether a column is, up to its rounding, one of the usual functions of the counts."""
    if column.dtype.kind not in "if" or "errors" not in table.columns:
        return False
    values, errors, shots, cycles = (
        c[:10_000].astype(float) for c in (column, *(table.columns[n] for n in ("errors", "shots", "cycles")))
    )
    with np.errstate(all="ignore"):
        if not np.ptp(values) > 0:
            return False
        if np.array_equal(values, errors):
            return True
        p = errors / shots
        per_cycle = (1 - np.abs(1 - 2 * p) ** (1 / cycles)) / 2
        digits = next((d for d in range(12) if np.allclose(values, values.round(d), rtol=0, atol=1e-13)), 12)
        for guess in (p, 100 * p, 1 - p, 1 - 2 * p, p / cycles, per_cycle, np.sqrt(p * (1 - p) / shots)):
            slack = 0.51 * 10.0**-digits + 5e-3 * np.minimum(np.abs(guess), np.abs(1 - guess))
            known = np.isfinite(guess)
            close = np.abs(values - guess)[known] <= slack[known]
            if known.sum() > 1 and close.all() and np.ptp(values[known]) > 2 * slack[known].max():
                return True
    return False
