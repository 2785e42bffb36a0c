"""The names that qecfit understands, and their common spellings."""

import re
from functools import lru_cache

from qecfit.data.experiments import RESERVED

# Each of these can stand in for `errors`. Where a file has several, the earliest is used.
FAILURE_MEASURES: tuple[str, ...] = (
    "errors",
    "successes",
    "probability",
    "percent",
    "expectation",
    "survival",
    "per_cycle",
)
FAILURE_MEASURES += ("signed_expectation",)
PER_SHOT = ("outcome", "prediction", "prepared", "keep")

_SPELLINGS = {
    "cycles": "cycle rounds round r k qec_cycles qec_rounds qec_round "
    "syndrome_rounds cycle_count round_count",
    "pauli": "basis bases paulis logical_basis measurement_basis meas_basis logical_pauli memory_basis",
    "shots": "shot_count total_shots shots_total trials samples repetitions",
    "errors": "failures fails failed failure fail error logical_errors logical_failures error_count "
    "error_counts failure_count failure_counts fail_count",
    "discards": "discard discarded discarded_shots rejected",
    "successes": "success success_count correct",
    "probability": "prob probabilities p_fail fail_prob failure_prob failure_probability error_prob "
    "error_probability logical_error_prob logical_error_probability logical_failure_probability",
    "percent": "",
    "per_cycle": "",
    "expectation": "expectation_value expectation_values expval",
    "signed_expectation": "",
    "survival": "survival_probability success_probability success_prob p_success",
    "distance": "d code_distance distances",
    "prep": "preparation",
    "time": "timestamp",
    "logical_qubits": "",
    "pattern": "patterns flip_pattern",
    "count": "counts",
    "outcome": "outcomes logical_outcome logical_outcomes flips logical_flips obs_flips observable_flips "
    "obs_flips_actual actual",
    "prediction": "predictions predicted obs_flips_predicted decoder_prediction predicted_flips",
    "prepared": "prepared_value expected",
    "keep": "kept accept accepted keep_mask",
}
TARGETS = frozenset(_SPELLINGS) | RESERVED
_BRACKET = re.compile(r"(?<=\w)\s*[(\[]([^()\[\]]*)[)\]]\s*$")
_PLAIN_UNITS = ("", "#", "-", "1", "n", "k", "d", "count", "counts", "total", "per shot", "shots", "x/z")
_COUNTED = ("cycles", "shots", "errors", "discards", "successes", "logical_qubits")
_SETTING_IN_NAME = re.compile(
    r"(?<![^\W_])(?:(?P<name>[^\W\d_]+(?:_[^\W\d_]+)?)=(?P<value>[^\s,;_]+)"
    r"|(?P<counted>(?i:rounds?|cycles?)|distance|[rdK])[_ -]?(?P<number>\d+)"
    r"|(?P<leading>\d+)[_ -]?(?i:rounds?|cycles?)"
    r"|(?:basis[_ -]?|b)?(?P<pauli>[XYZ]+))(?![^\W_])"
)


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """Split a name into lower-case words, leaving out a unit in brackets.

    >>> words("numShots"), words("Error probability (%)")
    (('num', 'shots'), ('error', 'probability'))
    """
    bare = _BRACKET.sub("", name[:200])
    return tuple(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", bare).casefold()))


def fold(name: str) -> str:
    """Reduce a name to what is left when letter case and separators are ignored."""
    return re.sub(r"[\s_\-]+", "", name.casefold()) or name


_BY_SPELLING = {
    fold(prefix + spelling): target
    for target in TARGETS
    for spelling in (target, *_SPELLINGS.get(target, "").split())
    for prefix in (("", "n", "num", "number of", "no of", "nr") if target in _COUNTED else ("",))
    if not prefix or len(spelling) > 1
}


def canonical(name: str) -> str | None:
    """Return qecfit's name for a spelling, or None if it is not one that qecfit knows.

    >>> [canonical(name) for name in ("Rounds", "num_shots", "Number of failures", "patch")]
    ['cycles', 'shots', 'errors', None]
    """
    target = _BY_SPELLING.get("".join(words(name)))
    if target in (None, "time") or not (bracket := _BRACKET.search(name[:200])):
        return target
    # What stands in brackets can change the meaning, as in "probability (per cycle)" or "cycle (us)".
    unit = bracket[1].strip().casefold()
    if unit in ("%", "percent") and target in FAILURE_MEASURES:
        return {"errors": "percent", "successes": "survival"}.get(target, target)
    return target if unit in _PLAIN_UNITS else None


def settings_in(name: str) -> dict[str, str]:
    """Read settings from the name of a group, an array or a key.

    >>> settings_in("d3_X_r10"), settings_in("patch=north"), settings_in("run12")
    ({'distance': '3', 'pauli': 'X', 'cycles': '10'}, {'patch': 'north'}, {})
    """
    if whole := re.fullmatch(r"(\w+)=([^=]+)", name):
        return {whole[1]: whole[2]}
    settings = {}
    for match in _SETTING_IN_NAME.finditer(name):
        if match["name"]:
            settings[match["name"]] = match["value"]
        elif match["pauli"]:
            settings["pauli"] = match["pauli"]
        else:
            target = canonical(match["counted"] or "cycles")
            settings[str(target)] = str(int(match["number"] or match["leading"]))
    return settings


def without_settings(name: str) -> str:
    """Return what is left of a name without the settings in it.

    >>> without_settings("r5|coded|0")
    'coded|0'
    """
    return _SETTING_IN_NAME.sub("", name).strip(" _-|,;:/")
