"""Remarks on input that was usable, but not quite as given."""

import warnings


class Note(UserWarning):
    """Something the user should know about their data, such as rescaled probabilities."""


def note(message: str) -> None:
    """Tell the user, without stopping."""
    warnings.warn(message, Note, stacklevel=3)
