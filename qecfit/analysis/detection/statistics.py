"""From the counts that records carry to their detection statistics."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from qecfit.analysis.detection.edges import find_edges
from qecfit.analysis.detection.result import DetectionStatistics, DetectorFractions, LagCorrelations, means_by
from qecfit.core.digits import normal_score
from qecfit.core.estimate import Notice
from qecfit.core.options import Options
from qecfit.data.experiments import Records
from qecfit.syndromes.error_model import ErrorModel, error_model_of
from qecfit.syndromes.lags import Floats
from qecfit.syndromes.layout import layout_of
from qecfit.syndromes.memory import SyndromeMemory, check_memory
from qecfit.syndromes.noise.names import detector_qubits, name_qubits, qubit_names
from qecfit.syndromes.outliers import OutlyingDetector, find_outliers
from qecfit.syndromes.records import CountedSetting, counted_settings
from qecfit.syndromes.wording import describe_memory


def detection_statistics(records: Records, options: Options) -> dict[str, DetectionStatistics]:
    """Return the statistics of each basis whose memory records carry any."""
    by_basis: dict[str, list[CountedSetting]] = {}
    for setting in counted_settings(records.select(records.protocol == "memory")):
        by_basis.setdefault(setting.basis, []).append(setting)
    return {basis: _of_basis(settings, options, len(by_basis)) for basis, settings in by_basis.items()}


def memory_warnings(detection: Mapping[str, DetectionStatistics]) -> list[Notice]:
    """Return a warning for each basis with syndrome memory."""
    return [
        Notice("syndrome-memory", f"{basis}: {describe_memory(one.memory)}")
        for basis, one in detection.items()
        if one.memory and one.memory.verdict == "memory"
    ]


def _of_basis(settings: Sequence[CountedSetting], options: Options, bases: int) -> DetectionStatistics:
    longest = max(settings, key=lambda setting: (setting.cycles, setting.counts.shots))
    counts, model = longest.counts, _noisy_model(longest)
    cycle, check = np.argwhere(counts.grid >= 0)[np.argsort(counts.grid[counts.grid >= 0])].T
    positions: tuple[tuple[float, ...], ...] = ((),) * counts.grid.shape[1]
    if longest.circuit and np.array_equal((own := layout_of(longest.circuit)).grid, counts.grid):
        positions = own.positions
    measured, predicted = counts.fractions(), model.fractions() if model else None
    outliers: tuple[OutlyingDetector, ...] = ()
    if longest.circuit and predicted is not None:
        names = qubit_names(longest.circuit)
        outliers = tuple(
            replace(one, qubit=name_qubits(detector_qubits(longest.circuit, one.detectors[0]), names))
            for one in find_outliers(counts.grid, positions, measured, predicted, counts.shots)
        )
    return DetectionStatistics(
        cycles=longest.cycles,
        shots=counts.shots,
        per_cycle=counts.per_cycle,
        measured=means_by(cycle, measured),
        predicted=means_by(cycle, predicted),
        correlations=_correlations(longest, options.confidence),
        detectors=DetectorFractions(cycle + 1, check, measured, predicted, positions),
        outliers=outliers,
        memory=_memory([s for s in settings if s.counts.per_cycle == counts.per_cycle], options, bases),
        edges=find_edges(counts, positions, model, options.confidence),
    )


def _noisy_model(setting: CountedSetting) -> ErrorModel | None:
    model = error_model_of(setting.circuit) if setting.circuit else None
    usable = model and len(model.probabilities) and model.flips.shape[1] == len(setting.counts.fired)
    return model if usable else None


def _memory(settings: Sequence[CountedSetting], options: Options, bases: int) -> SyndromeMemory | None:
    first_lag, testable = 2, []
    for setting in settings:
        if not setting.counts.per_cycle:
            if (allowed := _predicted_correlations(setting)) is None:
                continue  # nothing says which lags may correlate
            first_lag = max(first_lag, int(setting.counts.same_check.lags[allowed != 0].max(initial=0)) + 1)
        testable.append(setting.counts)
    return check_memory(testable, first_lag=first_lag, confidence=options.confidence, tests=bases)


def _predicted_correlations(setting: CountedSetting) -> Floats | None:
    if (model := _noisy_model(setting)) is None:
        return None
    grid, sums = setting.counts.grid, setting.counts.same_check
    if not len(sums.lags):
        return np.zeros(0)
    pairs = [np.stack([grid[:-lag].ravel(), grid[lag:].ravel()], axis=1) for lag in sums.lags]
    pairs = [some[(some >= 0).all(axis=1)] for some in pairs]
    which = np.repeat(np.arange(len(pairs)), [len(some) for some in pairs])
    covariance = np.bincount(which, model.covariances(np.concatenate(pairs)), minlength=len(pairs))
    fractions = np.where(grid >= 0, model.fractions()[grid], 0)
    scale = sums.over_pairs(np.sqrt(fractions * (1 - fractions)))
    return np.asarray(covariance / np.where(scale > 0, scale, 1) + 0.0)


def _correlations(setting: CountedSetting, confidence: float) -> LagCorrelations:
    sums = setting.counts.same_check
    scale = np.where(sums.scale() > 0, sums.scale(), np.nan)
    error = np.sqrt(np.maximum(np.diag(sums.noise()), sums.independent_noise())) / scale
    measured, reach = sums.covariance() / scale, normal_score(confidence) * error
    return LagCorrelations(
        sums.lags, measured, measured - reach, measured + reach, _predicted_correlations(setting)
    )
