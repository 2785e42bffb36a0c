"""Rich display in Jupyter for result classes."""

import importlib


class Displayed:
    """Shows itself as HTML. The drawing is looked up on demand, so results do not depend on the report."""

    def _repr_html_(self) -> str:
        return str(importlib.import_module("qecfit.report.display").to_html(self))
