"""Finding rows of one setting that cannot be the same experiment."""

import numpy as np

from qecfit.data.values import Column, Place

# Drift moves a device's rate by up to some tens of percent. Two rows scatter this much at a ratio of 1.66.
_PLAIN_SCATTER = 0.35
_FALSE_ALARM = 1e-4


def find_disagreement(setting: Column, kept: Column, errors: Column) -> tuple[int, int, int] | None:
    """Return the rows with the least and most failures in the first setting that plainly disagrees.

    A setting disagrees if its failure fractions scatter by more than `_PLAIN_SCATTER` of their mean beyond
    shot noise (a moment estimate), and both Pearson's and the likelihood-ratio test of homogeneity reject
    it, with Bonferroni's correction. Either test alone raises false alarms where failures are rare.
    The third value is the number of such settings.
    """
    rows = np.flatnonzero((np.bincount(setting, kept > 0)[setting] > 1) & (kept > 0))
    if not len(rows):
        return None
    group, n, k = setting[rows], kept[rows].astype(float), errors[rows].astype(float)
    total, freedom = np.maximum(np.bincount(group, n), 1), np.bincount(group) - 1
    p = np.clip(np.bincount(group, k) / total, 1e-300, 1 - 1e-15)
    expected = n * p[group]
    pearson = np.bincount(group, (k - expected) ** 2 / (expected * (1 - p[group])))
    weight = p * (total - np.bincount(group, n**2) / total) / (1 - p)
    wide = np.flatnonzero((freedom > 0) & (pearson - freedom > _PLAIN_SCATTER**2 * weight))
    if not len(wide):
        return None
    from scipy.special import chdtri, rel_entr

    deviance = 2 * np.bincount(group, rel_entr(k, expected) + rel_entr(n - k, n - expected))
    limit = chdtri(freedom[wide], _FALSE_ALARM / np.sum(freedom > 0))
    plain = wide[np.minimum(pearson, deviance)[wide] > limit]
    if not len(plain):
        return None
    within = group == plain[0]
    pulls = ((k - expected) / np.sqrt(expected))[within]
    return int(rows[within][pulls.argmin()]), int(rows[within][pulls.argmax()]), len(plain)


def describe_disagreement(found: tuple[int, int, int], kept: Column, errors: Column, place: Place) -> str:
    """Say which rows disagree, for a doubt that goes on with the cure."""
    low, high, settings = found
    others = f" {settings - 1:,} more settings disagree too." if settings > 1 else ""
    return (
        f"rows of one setting disagree, yet are taken as one experiment: {errors[low] / kept[low]:.3g} of "
        f"the shots fail at {place(low)}, and {errors[high] / kept[high]:.3g} at {place(high)}.{others}"
    )
