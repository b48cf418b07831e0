"""How the name of a field finds its column in a table, or its way into an object."""

import unicodedata
from collections.abc import Sequence
from functools import lru_cache


def folded(name: str) -> str:
    """A header that is written as a comment has `#` ahead of its first name."""
    return unicodedata.normalize("NFC", (name.strip().lstrip("# ") or name.strip()).casefold())


@lru_cache(maxsize=1024)
def steps_into(path: str) -> list[tuple[str, str | None]]:
    """Each key with which `path` may begin, longest first, and what is then left of the path."""
    cuts = [place for place, character in enumerate(path) if character == "."]
    return [
        (form, rest)
        for key, rest in [(path, None), *((path[:cut], path[cut + 1 :]) for cut in cuts[::-1])]
        for form in dict.fromkeys(
            [key, unicodedata.normalize("NFC", key), unicodedata.normalize("NFD", key)]
        )
    ]


class ColumnNames:
    """Finds a column by its exact name or else whatever its case, accents' form and padding."""

    def __init__(self, header: Sequence[str]) -> None:
        self._exact: dict[str, list[int]] = {}
        self._loose: dict[str, list[int]] = {}
        for place, name in enumerate(header):
            self._exact.setdefault(name, []).append(place)
            self._loose.setdefault(folded(name), []).append(place)

    def places(self, name: str) -> list[int]:
        return self._exact.get(name) or self._loose.get(folded(name), [])

    def place(self, name: str) -> int | None:
        """The one column that `name` stands for. None if there is none, or more than one."""
        places = self.places(name)
        return places[0] if len(places) == 1 else None
