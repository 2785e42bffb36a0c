"""``qecfit theory``, ``simulate`` and ``plan``."""

from typing import Annotated, Any

import typer

import qecfit
from qecfit.cli.flags import Confidence, Json, Overwrite, Seed, option, with_flags
from qecfit.cli.output import console, print_json, say, say_all
from qecfit.cli.read_flags import with_read_options
from qecfit.core.spelling import spell
from qecfit.errors import OptionError

Model = Annotated[str, typer.Argument(metavar="MODEL", help="A model file (.toml).", show_default=False)]
Cycles = Annotated[str | None, option("--cycles", "K,K,...", "Cycle counts, such as 0,1,5.")]
_Number = float | None


@with_flags(
    "settings",
    {
        "method": Annotated[str | None, option("--method", "NAME", "auto (default), exact or sampled.")],
        "samples": Annotated[int | None, option("--samples", "N", "Cycles to sample where it is not exact.")],
        "seed": Seed,
    },
)
def theory(
    model: Model,
    settings: dict[str, Any],
    cycles: Cycles = None,
    as_json: Json = False,
    matrices: Annotated[
        bool, option("--matrices", None, "Print JSON with the transition matrix and channels.")
    ] = False,
    budget: Annotated[bool, option("--budget", None, "Also rank the noise sources by their effect.")] = False,
    injections: Annotated[
        str | None, option("--injections", "FILE.csv", "Write what the single-cycle protocol must inject.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Derive the Markovian model from a noise model."""
    if cycles is not None:
        settings["cycles"] = _cycle_counts(cycles)
    noise = qecfit.load_model(model)
    result = qecfit.derive(noise, **settings)
    if injections is not None:
        from qecfit.report.tables.injection import write_injections

        write_injections(result.injections, injections, noise.paths, overwrite=overwrite)
    sources = qecfit.error_budget(noise) if budget else None
    if as_json or matrices:
        extra = {} if sources is None else {"budget": [entry.to_dict() for entry in sources]}
        print_json(result.to_dict(matrices=matrices) | extra)
    else:
        from qecfit.report.printer import Printer
        from qecfit.report.tables.budget import budget_table
        from qecfit.report.terminal import print_theory

        print_theory(result, console())
        if sources:
            Printer(console()).table(budget_table(sources).keep())


def simulate(
    model: Model,
    shots: Annotated[float, option("--shots", "N", "Shots for each basis and cycle count.")],
    output: Annotated[str, option("--output", "FILE", "The file to write: .h5 or .csv.", "-o")],
    cycles: Cycles = None,
    protocol: Annotated[
        str, option("--protocol", "NAME", "memory (default), single-cycle or rb.")
    ] = "memory",
    bases: Annotated[str | None, option("--bases", "X,Z,...", "Measurement bases (default: all).")] = None,
    seed: Seed = None,
    syndromes: Annotated[
        bool, option("--syndromes", None, "Write every shot with its syndromes, in place of counts.")
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Simulate an experiment on a noise model."""
    from qecfit.core.options import require_whole
    from qecfit.io.write.atomic import check_output
    from qecfit.io.write.kinds import SIMULATED
    from qecfit.io.write.native import check_suffix

    if cycles is None and protocol != "single-cycle":
        raise OptionError("Say which cycle counts to simulate, such as --cycles 0,1,5,10.")
    noise = qecfit.load_model(model)
    check_suffix(output)
    check_output(output, noise.paths, kind=SIMULATED, overwrite=overwrite)
    dataset = qecfit.simulate(
        noise,
        cycles=_cycle_counts("0,1" if cycles is None else cycles),
        shots=require_whole("shots", shots, 1),
        protocol=protocol,
        seed=seed or 0,
        bases=None if bases is None else [basis.strip() for basis in bases.split(",")],
        syndromes=output if syndromes else None,
        overwrite=overwrite,
    )
    if not syndromes:
        qecfit.save(dataset, output, overwrite=overwrite)
    how = f". Read it with {spell('map', {'syndromes': 'syndromes'})}" if syndromes else ""
    say(f"Wrote {dataset.sizes['record']} simulated records to {output}{how}")


@with_read_options
@with_flags(
    "settings",
    {
        "error_per_cycle": Annotated[
            _Number, option("--error-per-cycle", "X", "Plan for this guessed rate,")
        ],
        "model": Annotated[str | None, option("--model", "FILE", "or for a noise model,")],
        "pilot": Annotated[
            list[str] | None, option("--pilot", "DATA", "or for one experiment's pilot data.")
        ],
        "total_shots": Annotated[_Number, option("--total-shots", "N", "Spend this many shots on a basis,")],
        "total_cycles": Annotated[_Number, option("--total-cycles", "N", "or this many QEC cycles,")],
        "precision": Annotated[
            _Number, option("--precision", "X", "or reach this relative half width, such as 0.05.")
        ],
        "amplitude": Annotated[_Number, option("--amplitude", "X", "Assume this C_prep C_meas.")],
        "scatter": Annotated[_Number, option("--scatter", "X", "Assume this relative run-to-run scatter.")],
        "max_cycles": Annotated[
            int | None, option("--max-cycles", "K", "The longest possible run (default 1000).")
        ],
        "distance": Annotated[
            int | None, option("--distance", "D", "Allow for the decoder's time boundary at this distance.")
        ],
        "points": Annotated[int | None, option("--points", "N", "How many cycle counts to use.")],
        "confidence": Confidence,
        "seed": Seed,
    },
)
def plan(settings: dict[str, Any], read: dict[str, Any], as_json: Json = False) -> None:
    """Choose the cycle counts and shots that reach a precision or fit a budget."""
    from qecfit.analysis.storage import holds_results
    from qecfit.report.terminal import print_plan

    if read and "pilot" not in settings:
        raise OptionError(f"--{next(iter(read))} applies to pilot data. Add --pilot DATA, or leave it out.")
    if (pilot := settings.get("pilot")) and len(pilot) == 1 and not read and holds_results(pilot[0]):
        settings["pilot"] = qecfit.load_results(pilot[0])
    elif pilot:
        settings["pilot"] = qecfit.load(pilot, **read)
        say_all(settings["pilot"].attrs.get("notices", ()))
    result = qecfit.plan(**settings)
    if as_json:
        print_json(result.to_dict())
    else:
        print_plan(result, console())


def _cycle_counts(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise OptionError(f"--cycles is {text!r}. Give whole numbers with commas, such as 0,1,5.") from None
