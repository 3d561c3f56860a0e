"""The error and the warning that fieldscan addresses to its users."""


class FieldscanError(ValueError):
    """Input that cannot be used. The message names the input and the cause."""


class FieldscanWarning(UserWarning):
    """A result was produced, but something makes it less trustworthy."""


def extra_named(name: str) -> str:
    """An optional extra and how to get it, for a message."""
    return f'the extra fieldscan[{name}], with pip install ".[{name}]" in a clone'
