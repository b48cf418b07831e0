"""What the library raises."""

from collections.abc import Mapping


class SketchError(ValueError):
    """A parameter, an input or a query that a sketch cannot take. The sketch is left as it was."""


class CorruptError(SketchError):
    """Bytes that are not a whole, valid state."""


class TooNewError(CorruptError):
    """Sound bytes that only a later release can read."""


class MismatchError(SketchError):
    """Two sketches whose parameters differ, so that they can be neither merged nor compared."""


def require_same(ours: Mapping[str, object], theirs: Mapping[str, object]) -> None:
    """Raise a `MismatchError` that names each parameter on which two sketches differ."""
    if ours == theirs:
        return
    names = ["kind"] if ours.get("kind") != theirs.get("kind") else list({**ours, **theirs})
    differences = [
        f"{name} is {_shown(ours.get(name))} here and {_shown(theirs.get(name))} there"
        for name in names
        if ours.get(name) != theirs.get(name)
    ]
    raise MismatchError("the sketches do not match: " + "; ".join(differences))


def _shown(value: object) -> str:
    return "not set" if value is None else repr(value)
