"""Which experiments belong together: the labels that a mean may run over, and those that it may not."""

import itertools
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeGuard

from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.data.code_names import kind_of_code
from qecfit.data.experiments import Label

# Words in a label's name. The first kind says where on the device the code sat, the second how it was run.
_PLACE = re.compile("patch|center|centre|location|position|placement|subgrid")
_PHYSICAL = re.compile(
    r"p[a-z]?|t|eta|decod.*|nois.*|err.*|prob.*|rate|bias|strength|scale|temp.*|power|amp.*|volt.*|freq.*|"
    r"detun.*|delay|idle|duration|time|loss|leak.*|[mun]s|mk|[kmg]hz|dbm?"
)


@dataclass(frozen=True)
class Setting:
    """The experiments that differ at most in their distance and in labels that are averaged over.

    Attributes
    ----------
    by_distance
        In rising order. Experiments without a distance stand under 0.
    """

    labels: dict[str, Label]
    averaged_over: tuple[str, ...]
    by_distance: dict[float, list[ExperimentResult]]

    @property
    def experiments(self) -> list[ExperimentResult]:
        """All of them."""
        return [result for results in self.by_distance.values() for result in results]


def group_by_setting(results: Sequence[ExperimentResult], sweep: str | None = None) -> list[Setting]:
    """Group experiments by the labels that must not be averaged over, the swept one among them."""
    names = [name for name in results[0].labels if name != "distance"] if results else []
    averaged = _averaged_labels(results, [name for name in names if name != sweep], sweep)
    # A label such as surface_d3 restates the distance, but still keeps different codes apart.
    codes = [name for name in averaged if len({kind_of_code(name, one.labels[name]) for one in results}) > 1]
    averaged = tuple(name for name in averaged if name not in codes)
    kept = [name for name in names if name not in averaged]
    groups: dict[tuple[Label, ...], list[ExperimentResult]] = defaultdict(list)
    for result in sorted(results, key=distance_of):
        labels = result.labels
        groups[tuple(kind_of_code(n, labels[n]) if n in codes else labels[n] for n in kept)].append(result)
    settings = []
    for key, group in groups.items():
        # Where a code has only one name, that is its label.
        own = {name: group[0].labels[name] for name in codes if len({one.labels[name] for one in group}) == 1}
        by_distance = {distance: list(found) for distance, found in itertools.groupby(group, distance_of)}
        settings.append(Setting(dict(zip(kept, key, strict=True)) | own, averaged, by_distance))
    return settings


def group_by_device(
    results: Sequence[ExperimentResult],
) -> list[tuple[dict[str, Label], list[ExperimentResult]]]:
    """Group the experiments that may have run side by side, each group with the labels that set it apart.

    These are the settings. If each has only one experiment, its labels may be what names the patches, and all
    experiments are taken together.
    """
    settings = group_by_setting(results)
    if len(settings) in (1, len(results)):
        return [({}, list(results))]
    varying = [name for name in settings[0].labels if len({one.labels[name] for one in settings}) > 1]
    return [({name: one.labels[name] for name in varying}, one.experiments) for one in settings]


def labels_to_match(top: Sequence[ExperimentResult], bottom: Sequence[ExperimentResult]) -> list[str]:
    """Return the labels that vary within a side of a ratio, and in which the sides must be alike."""

    def values(name: str) -> tuple[set[Label], set[Label]]:
        return {e.labels.get(name) for e in top}, {e.labels.get(name) for e in bottom}

    places = group_by_setting([*top, *bottom])[0].averaged_over
    same_codes = bool(set.intersection(*values("distance")))
    names = []
    for name in top[0].labels:
        above, below = values(name)
        if len(above) > 1 or len(below) > 1:
            # Values that the sides do not share may be mere names, unless they are physical.
            needed = name == "distance" or _is_physical(name, above | below)
            if needed or (above & below and (same_codes or name not in places)):
                names.append(name)
    return names


def rest_of_device(
    patches: Sequence[ExperimentResult], results: Sequence[ExperimentResult], sweep: str | None
) -> list[list[ExperimentResult]] | None:
    """Return by distance the other experiments beside some patches. None unless those are of one code."""
    for setting in group_by_setting([one for one in results if not one.in_time], sweep):
        if any(set(patches) <= set(same) for same in setting.by_distance.values()):
            return [[one for one in same if one not in patches] for same in setting.by_distance.values()]
    return None


def distance_of(result: ExperimentResult) -> float:
    """Return the code distance, or 0 where the label is missing or no positive number."""
    value = result.labels.get("distance")
    return value if is_number(value) and value > 0 else 0


def is_number(value: Label) -> TypeGuard[float]:
    """Say whether a label's value is a number."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def _averaged_labels(
    results: Sequence[ExperimentResult], names: Sequence[str], sweep: str | None
) -> tuple[str, ...]:
    """Return the labels that name a patch, or that only restate the distance."""
    values = {name: {result.labels[name] for result in results} - {None, ""} for name in names}
    averaged, kept = set(), [sweep] if sweep and results else []
    # Coarse labels come first, since a code's size follows from its distance only within one family of codes.
    for name in sorted(names, key=lambda name: (not _is_physical(name, values[name]), len(values[name]))):
        words = _words(name)
        if any(map(_PLACE.fullmatch, words)) and not any(map(_PHYSICAL.fullmatch, words)):
            averaged.add(name)
        elif _is_physical(name, values[name]):
            kept.append(name)
        elif _names_patches(name, results) or _restates_distance(name, results, kept):
            averaged.add(name)
        else:
            kept.append(name)
    return tuple(name for name in names if name in averaged)


def _words(name: str) -> list[str]:
    return re.findall("[a-z]+", name.casefold())


def _is_physical(name: str, values: set[Label]) -> bool:
    """Recognise a parameter of the noise, the device or the decoder by its name or its fractional values."""
    fractional = any(isinstance(value, float) and not value.is_integer() for value in values)
    return fractional or any(map(_PHYSICAL.fullmatch, _words(name)))


def _names_patches(name: str, results: Sequence[ExperimentResult]) -> bool:
    """Say whether the label is text, each value of which belongs to one of several distances."""
    pairs = {(result.labels[name], distance_of(result)) for result in results}
    values, distances = map(set, zip(*pairs, strict=True))
    # Text such as "2 mK" or "1e-3" is a quantity, not a name.
    named = all(
        isinstance(value, str) and not re.fullmatch(r"[-+.]?\d[-+.\deE]* ?[^\W\d]{0,3}%?", value)
        for value in values
    )
    return named and len(pairs) == len(values) and len(distances) > 1


def _restates_distance(name: str, results: Sequence[ExperimentResult], given: Sequence[str]) -> bool:
    """Say whether the label and the distance fix each other, among experiments that agree in `given`."""
    cells = defaultdict(set)
    for result in results:
        if result.labels[name] not in (None, ""):
            cells[tuple(result.labels[other] for other in given)].add(
                (result.labels[name], distance_of(result))
            )
    return any(len(pairs) > 1 for pairs in cells.values()) and all(
        len(set(side)) == len(pairs) for pairs in cells.values() for side in zip(*pairs, strict=True)
    )
