"""Groups of flags that several commands share."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, get_args

import typer

Command = Callable[..., None]


def option(name: str, metavar: str | None, text: str, *aliases: str) -> Any:
    """Declare a flag whose help text states its default, if it has one."""
    return typer.Option(name, *aliases, metavar=metavar, help=text, show_default=False)


def with_flags(
    group: str, flags: dict[str, Any], finish: Callable[[dict[str, Any]], dict[str, Any]] = dict
) -> Callable[[Command], Command]:
    """Replace a command's parameter `group` by `flags`. The command gets those that were given, as a dict."""

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command)
        parameters = [parameter for name, parameter in signature.parameters.items() if name != group]
        parameters += [
            inspect.Parameter(
                f"{group}_{name}",
                inspect.Parameter.KEYWORD_ONLY,
                default=False if get_args(flag)[0] is bool else None,
                annotation=flag,
            )
            for name, flag in flags.items()
        ]

        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            values = {name: arguments.pop(f"{group}_{name}") for name in flags}
            given = {
                name: value for name, value in values.items() if value is not None and value is not False
            }
            command(**arguments, **{group: finish(given)})

        run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def pair(flag: str, item: str) -> tuple[str, str]:
    """Split a flag's ``NAME=VALUE``."""
    name, equals, value = (part.strip() for part in item.partition("="))
    if not name or not equals:
        raise typer.BadParameter(f"{item!r} is not of the form NAME=VALUE.", param_hint=f"--{flag}")
    return name, value


Data = Annotated[
    list[str], typer.Argument(metavar="DATA...", help="Data files or folders.", show_default=False)
]
Json = Annotated[bool, option("--json", None, "Print JSON alone on stdout.")]
Overwrite = Annotated[
    bool, option("--overwrite", None, "Replace files that are no earlier output of this kind.")
]
Confidence = Annotated[
    float | None, option("--confidence", "P", "Confidence of the intervals (default 0.95).")
]
Seed = Annotated[int | None, option("--seed", "N", "Seed of the random numbers (default 0).")]
Jobs = Annotated[int | None, option("--jobs", "N", "Processes to use (default: all cores).", "-j")]

with_analysis_options = with_flags(
    "analysis",
    {
        "method": Annotated[str | None, option("--method", "NAME", "bayes (default), ml or log-linear.")],
        "residual": Annotated[
            str | None, option("--residual", "NAME", "transient (default), worst-case or none.")
        ],
        "min_cycles": Annotated[int | None, option("--min-cycles", "K", "Fit from this cycle count on.")],
        "max_cycles": Annotated[int | None, option("--max-cycles", "K", "Fit up to this cycle count.")],
        "amplitude": Annotated[
            float | None,
            option(
                "--amplitude", "A", "Fix the amplitude, so that one cycle count gives a rate. sinter uses 1."
            ),
        ],
        "asymptote": Annotated[
            str | None,
            option("--asymptote", "P", "The failure probability that the curve tends to, or 'fit'."),
        ],
        "sweep": Annotated[
            str | None,
            option("--sweep", "LABEL", "Show rates and suppression against this label, such as p."),
        ],
        "sampler": Annotated[
            str | None, option("--sampler", "NAME", "auto (default), or ensemble for emcee's own moves.")
        ],
        "confidence": Confidence,
        "seed": Seed,
        "model": Annotated[
            str | None,
            option("--model", "FILE", "Compare with a noise model (.toml), simulated counts, or 'circuits'."),
        ],
        "budget": Annotated[
            bool, option("--budget", None, "Rank the model's noise sources by their effect.")
        ],
        "fit_noise": Annotated[bool, option("--fit-noise", None, "Fit the strengths of the model's noise.")],
        "elements": Annotated[
            bool, option("--elements", None, "Fit each qubit's and coupler's noise to the detection events.")
        ],
        "export_noise": Annotated[
            str | None, option("--export-noise", "FOLDER", "Write the fitted circuits and error models.")
        ],
        "simulated_shots": Annotated[
            float | None,
            option("--simulated-shots", "N", "For --model circuits (default: 10 times the data's)."),
        ],
        "cycle_time": Annotated[
            float | None, option("--cycle-time", "SECONDS", "Give lifetimes in seconds, such as 1.1e-6.")
        ],
        "tolerance": Annotated[
            float | None,
            option("--tolerance", "X", "Model error for which Theorem 1 gives the cycles (default 1e-3)."),
        ],
        "target_error_per_cycle": Annotated[
            float | None,
            option("--target-error", "X", "Error per cycle to find the distance for (default 1e-6)."),
        ],
        "effective_samples": Annotated[
            int | None, option("--effective-samples", "N", "Effective sample size to reach (default 1000).")
        ],
        "jobs": Jobs,
        "scheduler": Annotated[str | None, option("--scheduler", "ADDRESS", "Run on this Dask scheduler.")],
    },
)
