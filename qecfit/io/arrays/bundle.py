"""From arrays that belong together, of counts or of per-shot outcomes, to a table."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from qecfit.core.spelling import spell
from qecfit.data.delays import seconds_in
from qecfit.data.names import canonical, fold
from qecfit.data.values import objects
from qecfit.errors import DataError
from qecfit.io import limits
from qecfit.io.arrays.axes import RECORD, name_axes, place_on, same_name
from qecfit.io.arrays.bits import QUBIT, SHOT
from qecfit.io.arrays.layout import MEASURES, Layout, flatten
from qecfit.io.arrays.lazy import Array
from qecfit.io.arrays.outcomes import notice_per_shot_errors, table_of_outcomes, take_parts
from qecfit.io.arrays.probabilities import ask_about_qubits, supply_shots
from qecfit.io.arrays.tally import find_signs
from qecfit.io.raw.shots import is_undecoded
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.columns import resolve
from qecfit.io.records.hints import NeedsOptions, map_hint, set_hint
from qecfit.io.records.missing import looks_like, may_be_failures, yields_to_logical
from qecfit.io.records.source_table import Role, SourceTable, check_size, stack


@dataclass
class Bundle:
    """The arrays and single values that describe one part of a source, such as an HDF5 group.

    Attributes
    ----------
    chosen
        The name in `arrays` of each of qecfit's names, as `choose` found it.
    inherited
        Arrays from other groups, which need not fit.
    spare
        Arrays elsewhere in the source, from which an axis of that name may take its values.
    raw
        The `RawShots` of each setting.
    """

    source: str
    arrays: dict[str, Array]
    roles: dict[str, Role] = field(default_factory=dict)
    inherited: set[str] = field(default_factory=set)
    chosen: dict[str, str] = field(default_factory=dict)
    raw: Array | None = None
    spare: dict[str, Array] = field(default_factory=dict)

    def choose(self, options: ReadOptions) -> None:
        """Find out which array is which."""
        names = {name: array.other_names for name, array in self.arrays.items()}
        # A setting, such as the physical error rate, has fewer values than what was measured at it.
        rates = [
            a.size
            for n, a in self.arrays.items()
            if a.dtype.kind == "f" and may_be_failures(n) and not looks_like("per other", n)
        ]
        for name, array in self.arrays.items():
            if (
                (looks_like("either rate", name) or yields_to_logical(name, self.arrays))
                and array.dtype.kind == "f"
                and array.size < max(rates, default=0)
                and name not in options.map.values()
            ):
                del names[name]
        self.chosen = resolve(self.source, names, options) | self.chosen

    @property
    def measure(self) -> str | None:
        """qecfit's name for the array that holds the failures, or ``raw`` if they are still to be decoded."""
        if is_undecoded(self.raw):
            return "raw"
        found = [name for name in MEASURES if name in self.chosen]
        return next((name for name in found if name != "count" or "pattern" in self.chosen), None)


def tabulate(source: str, bundles: Sequence[Bundle], options: ReadOptions) -> list[SourceTable]:
    """Flatten or count each bundle, and join those that have the same columns."""
    layouts = [_lay_out(bundle, options) for bundle in bundles]
    signs = find_signs(source, [layout.parts for layout in layouts], options.outcomes)
    alike: dict[tuple[str, ...], list[SourceTable]] = {}
    rows = outcomes = 0
    for layout in layouts:
        if layout.parts and (outcomes := outcomes + layout.value.size) > limits.MAX_OUTCOMES:
            raise DataError(
                f"{source} has more than the limit of {limits.MAX_OUTCOMES:.0e} outcomes. Split it."
            )
        if layout.parts:
            table = table_of_outcomes(layout, signs, options)
        elif layout.bundle.measure == "raw":
            table = flatten(layout, layout.value.sizes, options.batches)
        else:
            check_size(source, rows + layout.value.size, len(layout.placed))
            table = flatten(layout, layout.value.sizes)
            supply_shots(table, layout, options)
            ask_about_qubits(table, layout, options)
        table.notices += dict.fromkeys(doubt for array in layout.placed.values() for doubt in array.doubts)
        rows += len(table)
        # A joined table has one unit of time for each column.
        units = {
            f"{n} {unit}" for n, a in layout.placed.items() if (unit := seconds_in(a.attrs.get("units")))
        }
        alike.setdefault(tuple(sorted({*table.columns, *units})), []).append(table)
    return [stack(tables) for tables in alike.values()]


def _lay_out(bundle: Bundle, options: ReadOptions) -> Layout:
    source, arrays = bundle.source, bundle.arrays
    notice_per_shot_errors(bundle, options)
    value = (
        bundle.raw if bundle.raw and bundle.measure == "raw" else arrays[bundle.chosen[str(bundle.measure)]]
    )
    chosen = {target: arrays[name] for target, name in bundle.chosen.items()}
    # Only an array with several axes can lack their names.
    others = arrays | bundle.spare | arrays if len(value.shape) > 1 else arrays
    dims = name_axes(source, value, chosen, {n: a for n, a in others.items() if a is not value}, options)
    arrays |= {name: others[name] for name in options.axes if name in others}
    layout = Layout(bundle, replace(value, dims=dims), {}, {}, [], set())
    if bundle.measure == "outcome":
        take_parts(layout, options)
    elif bundle.measure == "raw" and "shots" in bundle.chosen:
        layout.consumed.add(bundle.chosen["shots"])  # the bits themselves say how many there are
    sizes = layout.value.sizes | {d: n for part in layout.parts.values() for d, n in part.sizes.items()}
    grid = replace(layout.value, dims=tuple(sizes), shape=tuple(sizes.values()))
    asked = {fold(name) for name in (*options.label, *options.note, *options.pool, *options.where)}
    unused = []
    for name, array in arrays.items():
        if name in layout.consumed:
            continue
        needed = name in bundle.chosen.values() or fold(name) in asked
        placed = layout.value if array is value else place_on(array, grid, options, by_length=needed)
        along_shots = (
            placed is not None and bool(layout.parts) and bool({SHOT, QUBIT} & set(placed.dims or ()))
        )
        if placed is not None and not along_shots and (needed or array.dtype.kind in "biufSUOMm"):
            layout.placed[name] = placed
        elif needed and placed is None and canonical(name) not in ("time", "prep", "meas", "run", "batch"):
            raise DataError(
                f"{source}: {array.path} has shape {array.shape}, which does not fit {value.path}, of shape "
                f"{value.shape}, in exactly one way. Give it one value for each point, name the axes "
                f"with {spell('axes')}, or read another part with {spell('group')}."
            )
        elif name not in bundle.inherited and array.dims != (name,):
            unused.append(name)
    if bundle.raw:
        unused += [] if (raw := place_on(bundle.raw, grid, options, by_length=False)) else [bundle.raw.name]
        bundle.raw = raw
    if unused:
        layout.notices.append(f"Not used, having other axes than the counts: {', '.join(unused[:20])}.")
    for dim, length in sizes.items():
        if not (layout.parts and dim in (SHOT, QUBIT)):
            _give_values(layout, dim, length, len(sizes), options)
    return layout


def _give_values(layout: Layout, dim: str, length: int, rank: int, options: ReadOptions) -> None:
    """See that an axis has a column: its array, the values of the option ``set``, or else its index."""
    roles, target = layout.bundle.roles, canonical(dim) or dim
    own = [name for name, a in layout.placed.items() if a.dims == (dim,) and same_name(dim, a, options)]
    if dim == RECORD:
        target = (
            "cycles" if "cycles" not in layout.bundle.chosen and _listed(options.set.get("cycles")) else dim
        )
    if not own and target in options.set:
        values = _listed(options.set[target]) or [options.set[target]]
        if len(values) != length:
            raise DataError(
                f"{layout.bundle.source}: the axis {target} has {length} points, and {spell('set')} gives "
                f"{len(values)}. Give one value for each, separated by commas."
            )
        layout.placed[target] = Array.of(target, objects(values), dims=(dim,))
        layout.consumed.add(target)
        own = [target]
    if own and rank > 1 and not canonical(own[0]):
        roles[own[0]] = Role.LABEL
    if own or dim == RECORD:
        return
    if target in ("cycles", "pauli") and target not in layout.bundle.chosen:
        example = set_hint(target, "1,3,5" if target == "cycles" else "X,Z")
        raise NeedsOptions(
            f"{layout.bundle.source}: the axis {dim} of {layout.value.path} has no values. Give all "
            f"{length}, as in {example}, or name the array that holds them with {map_hint(target)}.",
            [example],
        )
    if (
        rank > 1
        and (length > 1 or options.axes)
        and dim not in layout.placed
        and target not in layout.bundle.chosen
    ):
        check_size(layout.bundle.source, length, 1)
        layout.placed[dim] = Array.of(dim, np.arange(length), dims=(dim,))
        roles[dim] = Role.POSITION


def _listed(value: object) -> list[object]:
    if isinstance(value, str):
        return [item.strip() for item in value.split(",")] if "," in value else []
    return list(np.ravel(np.asarray(value, dtype=object))) if np.iterable(value) else []
