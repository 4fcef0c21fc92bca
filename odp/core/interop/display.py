"""How a result shows itself in Jupyter."""

from importlib import import_module


class Displayed:
    def _repr_html_(self) -> str:
        # Found by name and late, since reports lie above all results and take a second to import.
        return str(import_module("odp.report.notebook").as_html(self))
