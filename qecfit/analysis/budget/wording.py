"""The sentences about error budgets."""

from qecfit.analysis.budget.result import ErrorBudget
from qecfit.core.estimate import Notice
from qecfit.core.spelling import spell
from qecfit.errors import ModelError, OptionError


def sampled_notices(budget: ErrorBudget, tolerable: float, shots: int) -> tuple[Notice, ...]:
    """Warn of what limits a simulated budget. `shots` is the number for each circuit."""
    notices, more = [], spell("simulated_shots", int(float(f"{10 * shots:.1g}")))
    lacking = sorted({one.pauli for one in budget if one.share.value is None})
    widest = max(
        (one.share.high - one.share.value for one in budget if one.share.value and one.share.high), default=0
    )
    if lacking:
        text = f"{', '.join(lacking)}: the simulation shows too little decay for an error budget. Try {more}."
        notices.append(Notice("budget-undetermined", text))
    elif widest > tolerable:
        text = f"The budget's shares are known only to within {widest:.0%}. For sharper ones add {more}."
        notices.append(Notice("budget-imprecise", text))
    if single := [pauli for pauli, total in budget.totals.items() if len(total.cycles) == 1]:
        text = "with one cycle count, the budget includes the errors of preparation and final readout"
        notices.append(Notice("budget-one-cycle-count", f"{', '.join(single)}: {text}. Add another."))
    return tuple(notices)


def needs_noise_model() -> OptionError:
    """Refuse a budget of something that has no noise sources."""
    return OptionError(
        f"An error budget needs a model with noise sources. Give {spell('model', 'circuits')} or "
        f"{spell('model', 'FILE.toml')}."
    )


def too_large(name: str) -> ModelError:
    """Refuse a model that cannot be solved exactly."""
    return ModelError(
        f"The model {name!r} is too large to solve exactly, which its error budget needs. Use fewer rounds."
    )
