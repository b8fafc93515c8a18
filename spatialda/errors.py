"""Errors that a user can act on. Each message names the place, the cause and the remedy."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class SpatialdaError(Exception):
    """A failure with an explanation for the user. The command line exits with `exit_status`."""

    exit_status = 1


class InputError(SpatialdaError, ValueError):
    """An input file or a setting is wrong."""

    exit_status = 2


class TryLater(SpatialdaError):
    """Nothing is wrong, but the store is locked or the forcing has not arrived yet."""

    exit_status = 75


class Problems:
    """Gathers the input errors of independent steps, so that a user sees them all at once."""

    def __init__(self) -> None:
        self.messages: list[str] = []

    @contextmanager
    def noted(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.messages.append(str(error))

    def raise_any(self) -> None:
        if self.messages:
            raise InputError("\n".join(dict.fromkeys(self.messages)))


@contextmanager
def needs_extra(extra: str, purpose: str) -> Iterator[None]:
    """Around the import of an optional library: say how to install it."""
    try:
        yield
    except ImportError as error:
        raise InputError(
            f'{purpose} needs {error.name or "an optional library"}. Install it with: pip install "spatialda[{extra}]" '
            f'(in a checkout: pip install ".[{extra}]")'
        ) from error


def damaged(origin: str, cause: object) -> InputError:
    reason = (str(cause).splitlines() or [type(cause).__name__])[0].rstrip(".")
    return InputError(f"{origin} is cut short or damaged ({reason}). Fetch it again, or remove it.")


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known word, or all of them if none is near."""
    known = list(known)
    nearest = get_close_matches(word.lower(), known, n=1) or [name for name in known if word.lower() in name]
    return f'Did you mean "{nearest[0]}"?' if nearest else f"Choose from: {', '.join(known)}."


def some(items: Iterable[object], most: int = 5) -> str:
    """List the first few items, and count the rest."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest
