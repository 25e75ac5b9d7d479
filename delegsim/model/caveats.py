"""Caveats: the notes of a fit that bear on a price, and so are stored with the instance.

A note that a log has only 20 jobs matters to whoever reads a price made from it, perhaps much
later. A note on which encoding was read does not. The first is issued with `caveat`, the second
with `note`.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from delegsim.model.errors import COMMAND_LINE, Flag, InputError, MessagePart, OptionSyntax, note

SALES_PREFIX = "Sales: "
"""What the stored notes of a fit to sales start with, so that a later fit can replace them."""

_collected: ContextVar[tuple[list[str], OptionSyntax] | None] = ContextVar(
    "collected_caveats", default=None
)


def caveat(*parts: MessagePart, source: object = None, starts_with_name: bool = False) -> None:
    """Issue a `Note`, and add it to the caveats that are being collected.

    The note starts with `source`, the file that it is about. The stored sentence leaves that out,
    since it may be forwarded, and it writes options as `collect_caveats` was told to. It gets a
    capital, unless it `starts_with_name`: a user's name for an action or a type stays as it is.
    """
    if source is None:
        note(*parts)
    else:
        note(f"{source}: ", *parts)
    collection = _collected.get()
    if collection is not None:
        collected, syntax = collection
        texts = [syntax.write(part) if isinstance(part, Flag) else part for part in parts]
        text = "".join(texts)
        collected.append(text if starts_with_name else _as_sentence(text))


def _as_sentence(text: str) -> str:
    """`text` with a capital, unless it starts with something like gpt-5, which is a name."""
    first_word = text.partition(" ")[0].rstrip(",:")
    if first_word.isalpha() and first_word.islower():
        return text[0].upper() + text[1:]
    return text


@contextmanager
def collect_caveats(syntax: OptionSyntax = COMMAND_LINE) -> Iterator[list[str]]:
    """Yield a list that receives the sentence of each caveat issued inside, written in `syntax`."""
    collected: list[str] = []
    token = _collected.set((collected, syntax))
    try:
        yield collected
    finally:
        _collected.reset(token)


def repeat_notes(notes: Iterable[str]) -> None:
    """Issue the notes that are stored with an instance."""
    for sentence in as_shown(notes):
        note(sentence)


def as_shown(notes: Iterable[str]) -> list[str]:
    """Stored notes as the user reads them, without the mark of the fit that made them."""
    return [text.removeprefix(SALES_PREFIX) for text in notes]


def checked_notes(notes: object) -> tuple[str, ...]:
    """The sentences in order, each once."""
    if not isinstance(notes, list | tuple) or not all(isinstance(text, str) for text in notes):
        raise InputError(f"notes is {notes!r:.60}. Give a list of sentences.")
    return tuple(dict.fromkeys(text.strip() for text in notes if text.strip()))
