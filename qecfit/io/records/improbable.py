"""Finding counts that chance cannot explain: repeats that disagree, and zeros that were never written."""

import numpy as np

from qecfit.data.values import Column, Place

# Drift moves a device's rate by up to some tens of percent. Two rows scatter this much at a ratio of 1.66.
_PLAIN_SCATTER = 0.35
_FALSE_ALARM = 1e-4
_SURPRISE = 14  # minus the logarithm of a chance of one in a million
# A decay without errors is doubted if its neighbour's rate would have given it this many.
_SILENT_DECAY = 3000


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


def find_unwritten(decay: Column, cycles: Column, kept: Column, errors: Column, *, in_order: bool) -> Column:
    """Mark the rows without errors that should have many.

    Parameters
    ----------
    decay
        The number of each row's decay.
    in_order
        The rows may be those of an array that was filled from its start.
    """
    if errors.all() or not errors.any():
        return np.zeros(len(errors), dtype=bool)
    marked = _zeros_after_fewer_cycles(decay, cycles, kept, errors)
    return marked | _zeros_at_the_end(decay, cycles, kept, errors) if in_order else marked


def _surprise(seen: Column, expected: Column) -> Column:
    """Return minus the log of the chance that all `seen` failures miss rows that should hold `expected`."""
    return np.asarray(seen * np.log1p(expected / np.maximum(seen, 1)))


def _zeros_after_fewer_cycles(decay: Column, cycles: Column, kept: Column, errors: Column) -> Column:
    """Hold each row against the nearest one with errors and no more cycles, since failures do not fall."""
    order = np.lexsort((errors == 0, cycles, decay))
    nearest = np.empty_like(order)
    nearest[order] = order[np.maximum.accumulate(np.where(errors[order] > 0, np.arange(len(order)), 0))]
    expected = errors[nearest] * (kept / np.maximum(kept[nearest], 1))
    surprising = _surprise(errors[nearest], expected) > _SURPRISE + np.log(len(errors))
    return np.asarray((errors == 0) & (decay[nearest] == decay) & surprising)


def _zeros_at_the_end(decay: Column, cycles: Column, kept: Column, errors: Column) -> Column:
    """Hold the rows after each decay's last error against those before, whatever the order of the cycles."""
    rows = np.arange(len(errors))
    last = np.full(decay.max() + 1, -1)
    np.maximum.at(last, decay[errors > 0], rows[errors > 0])
    tail = rows > last[decay]
    seen, shots = np.bincount(decay, errors), np.maximum(np.bincount(decay, kept * ~tail), 1)
    # Scaling the earlier failures down steeply for fewer cycles, and never up, underestimates the later ones.
    mean_cycles = np.bincount(decay, kept * ~tail * cycles.astype(float)) / shots
    share = np.minimum(cycles / np.maximum(mean_cycles[decay], 1), 1) ** 2 * (cycles > 1)
    expected = seen / shots * np.bincount(decay, tail * kept * share)
    marked = tail & (_surprise(seen, expected)[decay] > _SURPRISE + np.log(len(seen)))
    # An array of cycle counts that was never filled repeats 0.
    after = rows > last.max()
    blank = after & (cycles == 0) & (seen[decay] > 0)
    marked |= (
        blank
        & (np.bincount(decay, blank)[decay] > 1)
        & (np.bincount(decay, ~after & (cycles == 0))[decay] < 2)
    )
    # Whole decays at the end have nothing of their own to go by, and may truly be far better than the last.
    before = decay[last.max()]
    if seen[before] / shots[before] * kept[after & (cycles > 1)].sum() > _SILENT_DECAY:
        marked |= after & (seen[decay] == 0)
    return np.asarray(marked)
