"""The error and the warning that fieldscan addresses to its users."""


class FieldscanError(ValueError):
    """Input that cannot be used. The message names the input and the cause."""


class FieldscanWarning(UserWarning):
    """A result was produced, but something makes it less trustworthy."""
