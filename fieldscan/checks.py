"""Checks of the arguments that several parts of the package take."""

from collections.abc import Collection
from numbers import Integral

from fieldscan.errors import FieldscanError

LOCATE = ("auto", "on", "off")
FEATURES = ("auto", "builtin", "dinov2")
# A flaw adds to the surface, or hides it.
EFFECTS = ("add", "cover")


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise FieldscanError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def check_count(name: str, value: object, least: int = 1) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise FieldscanError(f"{name} must be a whole number of at least {least}, not {value!r}")
