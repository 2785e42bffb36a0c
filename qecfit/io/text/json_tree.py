"""Finding the records in a JSON document, however it nests them and whatever stands beside them."""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from qecfit.data.names import FAILURE_MEASURES, canonical, fold
from qecfit.data.values import as_text, shown
from qecfit.errors import DataError
from qecfit.io import limits
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.missing import looks_like, may_be_failures
from qecfit.io.records.source_table import check_size

_COUNTS = ("errors", "successes", "outcome", "count")
_MEASURES = (*FAILURE_MEASURES, *_COUNTS)
# A block beside the data with more values than this, such as a calibration, gives no columns.
_LARGEST_BLOCK = 100


@dataclass(frozen=True)
class Leaf:
    """One record, or the records that parallel lists hold.

    Attributes
    ----------
    where
        Its path in the document.
    values, lists
        What its records share, and the lists with an item for each.
    index
        Its place in a list of records that nothing else tells apart, or -1.
    """

    where: str
    values: dict[str, Any]
    lists: dict[str, list[Any]] = field(default_factory=dict)
    index: int = -1

    def __len__(self) -> int:
        return len(next(iter(self.lists.values()), "1"))


def flatten(item: Mapping[Any, Any], source: str, depth: int = 0) -> dict[str, Any]:
    """Lift nested keys to the top, as ``noise.p``. Lists become their JSON text."""
    if depth > limits.MAX_NESTING:
        raise too_deep(source)
    flat: dict[str, Any] = {}
    for key, value in item.items():
        if isinstance(value, str | int | float):
            flat[str(key).strip()] = value
        elif isinstance(value, Mapping):
            for name, inner in flatten(value, source, depth + 1).items():
                lifted = canonical(name) and name not in item and name not in flat and name not in ("k", "K")
                # A list of all the bases or cycle counts is no record's own.
                lifted = lifted and not (
                    isinstance(value.get(name), list) and canonical(name) in ("pauli", "cycles")
                )
                flat[name if lifted else f"{key}.{name}"] = inner
        else:
            is_list = isinstance(value, list | tuple)
            flat[str(key).strip()] = json.dumps(value, default=as_text) if is_list else value
    return flat


def too_deep(source: str) -> DataError:
    """Return the refusal of a document that nests without end."""
    return DataError(f"{source} nests deeper than the limit of {limits.MAX_NESTING} levels. Flatten it.")


class JsonTree:
    """A walk through a document. Keys that lead to records form levels; what is beside them is inherited.

    Attributes
    ----------
    leaves
        The records, whose keys at each level stand in ``level_1``, ``level_2`` and so on.
    levels
        How many levels there are.
    context
        The names found at the top, beside the data.
    unread
        The keys of the blocks that were passed over, each with whether it holds several records.
    """

    def __init__(self, document: Any, source: str, options: ReadOptions) -> None:
        self.source, self.options = source, options
        self.levels = 0
        self.context: set[str] = set()
        self.unread: dict[str, bool] = {}
        mapped = {fold(name): target for target, name in options.map.items()}
        self._target: Callable[[str], str | None] = cache(lambda key: mapped.get(fold(key)) or canonical(key))
        # Records are where the failures are. The first test that finds any says which keys hold them.
        tests: list[Callable[[str], bool]] = [
            lambda key: mapped.get(fold(key)) in _MEASURES,
            lambda key: self._target(key) in _COUNTS,
            lambda key: self._target(key) in _MEASURES,
            lambda key: may_be_failures(key) and not options.map.keys() & set(_MEASURES),
            lambda key: key == "k" and self._target(key) == "cycles" and "cycles" not in options.map,
            lambda key: self._target(key) == "shots",
        ]
        for test in tests[0 if options.map.keys() & set(_MEASURES) else 1 :]:
            self._is_measure = cache(test)
            if self._holds_records(document):
                break
        self.leaves = list(self._walk(document, Leaf("", {}), 0, 0))

    def _walk(self, node: Any, above: Leaf, depth: int, level: int) -> Iterator[Leaf]:
        if depth > limits.MAX_NESTING:
            raise too_deep(self.source)
        if isinstance(node, list):
            along = {key: items for key, items in above.lists.items() if len(items) == len(node)}
            for at, item in enumerate(node):
                if item not in (None, {}):
                    inside = Leaf(f"{above.where}[{at}]", above.values, above.lists)
                    if self._is_bare(item):
                        values = above.values | flatten({key: along[key][at] for key in along}, self.source)
                        inside = Leaf(inside.where, values, index=at)
                    yield from self._walk(item, inside, depth + 1, level)
            return
        if not isinstance(node, dict):
            raise DataError(f"{self._at(above)}: {shown(node)} is not a record. Write an object there.")
        if not above.lists and not any(isinstance(value, dict | list) for value in node.values()):
            yield Leaf(above.where, above.values | flatten(node, self.source), index=above.index)
            return
        branches, rest = self._branches(node, depth == 0)
        if turned := not branches:
            branches, rest = self._turn_inside_out(self._key_rows(node, above))
        if not branches:
            yield self._leaf(node, above)
            return
        lists = {
            key: value for key, value in rest.items() if isinstance(value, list) and self._runs_along(key)
        }
        own = self._beside({key: value for key, value in rest.items() if key not in lists})
        # Above the records, a probability or an error is a setting or a remark.
        own = {f"{name}_above" if self._target(name) in _MEASURES else name: own[name] for name in own}
        if depth == 0:
            self.context.update(own)
        only = next(iter(branches.values()))
        is_level = (
            turned
            or len(branches) > 1
            or (isinstance(only, dict) and not own and (depth > 0 or bool(self.options.axes)))
        )
        self.levels = max(self.levels, level + is_level)
        for key, branch in branches.items():
            values = above.values | own | ({f"level_{level + 1}": key} if is_level else {})
            inside = Leaf(f"{above.where}[{json.dumps(key)}]", values, above.lists | lists)
            yield from self._walk(branch, inside, depth + 1, level + is_level)

    def _branches(self, node: dict[str, Any], is_top: bool) -> tuple[dict[str, Any], dict[str, Any]]:
        """Split an object into the keys that lead to records, and the rest."""
        found = {key: value for key, value in node.items() if self._holds_records(value)}
        kinds = {key: self._kind(value) for key, value in found.items()}
        # An object with the keys of a record is one, even if its failures are no number.
        shapes = {frozenset(found[key]): kind for key, kind in kinds.items() if isinstance(found[key], dict)}
        for key, value in node.items():
            if key not in found and isinstance(value, dict) and frozenset(value) in shapes:
                found[key], kinds[key] = value, shapes[frozenset(value)]
        counted = [
            key
            for key, value in node.items()
            if self._is_measure(key) and _is_value(value) and self._counts(key, value, node)
        ]
        # Counts are totals if the records beside them have the cycle counts, or levels that may be those.
        has_own = any(self._target(key) == "cycles" for key in node)
        totals = not has_own and any(
            steps and (cycles or is_top) and self._first_record(found[key]).keys() & set(counted)
            for key, (cycles, steps) in kinds.items()
        )
        if not found or (any(self._target(key) != "shots" for key in counted) and not totals):
            return {}, node
        # A summary or a fit has failures too, but no cycle counts and fewer levels.
        best = max(kinds.values())
        branches = {key: node[key] for key in node if key in found and (kinds[key][0] or kinds[key] == best)}
        self.unread |= {key: kinds[key][1] > 0 for key in found if key not in branches}
        rest = {key: value for key, value in node.items() if key not in found and key not in counted}
        first = next(iter(branches.values()))
        for key, value in list(rest.items()) if isinstance(first, dict) and len(branches) > 1 else ():
            not_taken = value is None or (isinstance(value, dict) and value.keys() < first.keys())
            if not_taken and self._target(key) is None:
                del rest[key]
                self.unread[key] = False
        return branches, rest | {key: node[key] for key in counted if self._target(key) == "shots"}

    def _turn_inside_out(self, node: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """Make ``{"errors": {"5": 2}, "shots": {"5": 9}}`` into ``{"5": {"errors": 2, "shots": 9}}``."""
        trees = {key: value for key, value in node.items() if isinstance(value, dict) and value}
        keyed = [
            key
            for key, tree in trees.items()
            if self._is_measure(key)
            and not any(name.startswith(f"{key}.") for name in self.options.map.values())
            and (
                any(letter.isdigit() for letter in next(iter(tree)))
                or all(isinstance(value, dict | list) for value in tree.values())
            )
        ]
        if not keyed or any(self._is_measure(key) and _is_value(node[key]) for key in node):
            return {}, node
        keys = trees[keyed[0]].keys()
        alike = [key for key, tree in trees.items() if keys & tree.keys()]
        along = [key for key in alike if key in keyed or self._runs_along(key)]
        others = [key for key in trees if key in alike or all(map(str.isdigit, trees[key]))]
        self.unread |= {key: False for key in others if key not in along}
        branches = {key: {name: trees[name].get(key) for name in along} for key in keys}
        return branches, {key: value for key, value in node.items() if key not in others}

    def _key_rows(self, node: dict[str, Any], above: Leaf) -> dict[str, Any]:
        """Number the rows of a matrix of failures, if only each row is as long as the cycle counts."""
        lists = {
            key: value for key, value in (above.lists | node).items() if isinstance(value, list) and value
        }
        cycles = next((len(items) for key, items in lists.items() if self._target(key) == "cycles"), None)
        rows = next((items for key, items in lists.items() if self._is_measure(key)), [None])
        if len(rows) == cycles or not all(isinstance(row, list) and len(row) == cycles for row in rows):
            return node
        down = {key: items for key, items in lists.items() if len(items) == len(rows)}
        return node | {key: {str(at): item for at, item in enumerate(down[key])} for key in down}

    def _is_bare(self, node: Any) -> bool:
        """Say whether an object holds counts and no setting."""
        return isinstance(node, dict) and all(
            (self._is_measure(key) or self._target(key) in ("shots", "discards", *_MEASURES))
            and not isinstance(value, dict | list)
            for key, value in node.items()
        )

    def _leaf(self, node: dict[str, Any], above: Leaf) -> Leaf:
        own = set(map(self._target, node)) - {None}
        offered = {key: items for key, items in above.lists.items() if self._target(key) not in own}
        offered |= {key: value for key, value in node.items() if isinstance(value, list)}
        lengths = {
            key: len(items)
            for key, items in offered.items()
            if self._is_measure(key) or (self._target(key) and key in node)
        }
        size = max(lengths.values(), default=None)
        if size is not None:
            lengths |= {key: len(items) for key, items in offered.items() if self._target(key) == "cycles"}
        if len(set(lengths.values())) > 1:
            listed = ", ".join(f"{key} has {length}" for key, length in lengths.items())
            raise DataError(
                f"{self._at(above)}: the lengths differ ({listed}). Give one value for each record."
            )
        lists = {key: items for key, items in offered.items() if len(items) == size}
        values = above.values | self._beside({key: value for key, value in node.items() if key not in lists})
        check_size(self.source, size or 1, len(values) + len(lists))
        return Leaf(above.where, values, lists)

    def _beside(self, node: dict[str, Any]) -> dict[str, Any]:
        """Flatten what stands beside the counts, without the large blocks that no option names."""
        flat = flatten(node, self.source)
        if len(flat) > _LARGEST_BLOCK:
            for key in node:
                block = [name for name in flat if name.startswith(f"{key}.") and not self._target(name)]
                if len(block) > _LARGEST_BLOCK:
                    self.unread[key] = False
                    flat = {name: flat[name] for name in flat.keys() - set(block)}
        return flat

    def _runs_along(self, key: str) -> bool:
        return bool(self._target(key)) or any(looks_like(kind, key) for kind in ("cycles", "shots", "stderr"))

    def _holds_records(self, node: Any, depth: int = 0) -> bool:
        """Say whether failures are named somewhere below, as they are not in a block of metadata."""
        if depth > limits.MAX_NESTING:
            return True  # so that the walk goes there and refuses it
        if isinstance(node, dict):
            for key, value in node.items():
                if self._is_measure(key) and self._counts(key, value, node):
                    return True
        elif not isinstance(node, list):
            return False
        children = node.values() if isinstance(node, dict) else node
        return any(isinstance(c, dict | list) and self._holds_records(c, depth + 1) for c in children)

    def _counts(self, key: str, value: Any, node: dict[str, Any]) -> bool:
        """Tell a measure from a namesake, such as ``"success": true`` or the ``count`` of a list."""
        target = self._target(key)
        if target == "count":
            return any(self._target(other) == "pattern" for other in node)
        if target == "shots":
            return len(node) > 1
        if isinstance(value, float) and value % 1 > 0 and target in _COUNTS:
            return any(self._target(other) == "shots" for other in node)
        if value in (None, []):
            return any(self._target(other) in ("shots", "cycles") for other in node)
        return target == "outcome" or _is_value(value) or (isinstance(value, dict) and bool(value))

    def _kind(self, node: Any, depth: int = 0) -> tuple[bool, int]:
        """Follow the first records of a branch: say whether a key gives cycles, and how far down they lie."""
        if depth > limits.MAX_NESTING:
            raise too_deep(self.source)
        is_object = isinstance(node, dict)
        cycles = is_object and any(self._target(key) == "cycles" for key in node)
        below = (child for child in (node.values() if is_object else node) if self._holds_records(child))
        if (child := next(below, None)) is None:
            values = [node[key] for key in node if self._is_measure(key)] if is_object else []
            return cycles, int(any(isinstance(value, dict | list) for value in values))
        deeper, steps = self._kind(child, depth + 1)
        return cycles or deeper, steps + 1

    def _first_record(self, node: Any) -> Any:
        children = node.values() if isinstance(node, dict) else node
        child = next(filter(self._holds_records, children), None)
        return node if child is None else self._first_record(child)

    def _at(self, leaf: Leaf) -> str:
        return f"{self.source}, at {leaf.where or 'the top'}"


def _is_value(value: Any) -> bool:
    """Say whether this is a number, in text or not, or a list of them."""
    if isinstance(value, list):
        value = next((item for item in value if item is not None), None)
        return isinstance(value, bool) or _is_value(value)
    return value[:1].isdigit() if isinstance(value, str) else type(value) in (int, float)
