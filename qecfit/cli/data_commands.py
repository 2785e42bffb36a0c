"""``qecfit inspect`` and ``qecfit convert``."""

from typing import Annotated, Any

import qecfit
from qecfit.cli.flags import Data, Jobs, Json, Overwrite, option
from qecfit.cli.output import print_json, printable, say, say_all
from qecfit.cli.read_flags import with_read_options


@with_read_options
def inspect(data: Data, read: dict[str, Any], as_json: Json = False) -> None:
    """Show what a file holds, how it would be read, and the options it needs."""
    inspection = qecfit.inspect(data, jobs=0, **read)
    if as_json:
        print_json(inspection.to_dict())
    else:
        print(printable(str(inspection)))


@with_read_options
def convert(
    data: Data,
    output: Annotated[str, option("--output", "FILE", "The file to write: .h5 or .csv.", "-o")],
    read: dict[str, Any],
    jobs: Jobs = None,
    overwrite: Overwrite = False,
) -> None:
    """Write any supported input in qecfit's own format."""
    dataset = qecfit.convert(data, output, overwrite=overwrite, jobs=jobs or 0, **read)
    say_all(dataset.attrs.get("notices", ()))
    say(f"Wrote {dataset.sizes['record']} records to {output}")
