"""Find flaws in images of surfaces."""

from importlib import import_module
from typing import Any

from fieldscan.errors import FieldscanError, FieldscanWarning
from fieldscan.version import __version__

# Imported on first use, so that `fieldscan --help` does not wait for the numerical libraries.
_HOMES = {
    "ColourField": "fieldscan.models.colour",
    "FieldModel": "fieldscan.models.field",
    "Model": "fieldscan.api",
    "StripFlaw": "fieldscan.api.tracks",
    "StripScanner": "fieldscan.api.stream",
    "beam_search": "fieldscan.exact",
    "defect_table": "fieldscan.api.stack_table",
    "expected": "fieldscan.api.expecting",
    "fit": "fieldscan.api",
    "glr": "fieldscan.exact",
    "load_model": "fieldscan.api",
    "load_result": "fieldscan.io.results",
    "plot": "fieldscan.report.plot",
    "save_result": "fieldscan.io.results",
    "scan": "fieldscan.api",
    "scan_stack": "fieldscan.api.stacks",
}

__all__ = ["FieldscanError", "FieldscanWarning", "__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fieldscan' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
