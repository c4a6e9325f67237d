"""Cautions: a kind of trouble, where it was found, and how much of a misfit it could explain."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass

# The most places that a caution names, which keeps it to a few lines.
_MOST_LISTED = 8


@dataclass(frozen=True)
class Trouble:
    """A kind of trouble. Its `sentence` may have a place for ``{where}`` and for ``{figures}``."""

    sentence: str
    #: Whether it makes a p-value wrong, rather than explaining a right one.
    voids_score: bool = False
    #: What stands for ``{where}`` when no place is named.
    somewhere: str = "some column"


@dataclass(frozen=True)
class Excess:
    """What a trouble can do to X2 under a true null: multiply it, and add to it."""

    factor: float = 1.0
    added: float = 0.0


#: The excess of a trouble that could explain a rejection of any size.
ANY_EXCESS = Excess(added=float("inf"))


class Caution(str):
    """The text of a caution, with the parts it was made from. It is pickled as a plain string."""

    trouble: Trouble
    where: tuple[str, ...]
    figures: tuple[str, ...]
    remedies: tuple[str, ...]
    #: None unless the trouble is one that can only cause a rejection.
    excess: Excess | None
    #: A value whose copies are the trouble.
    heap: float | None

    @classmethod
    def of(
        cls,
        trouble: Trouble,
        where: str = "",
        figures: str = "",
        remedy: str = "",
        excess: Excess | None = None,
        heap: float | None = None,
    ) -> Caution:
        """Build the caution about one kind of trouble in one place."""
        caution = cls._from_parts(trouble, (where,), (figures,), (remedy,))
        caution.excess = excess
        caution.heap = heap
        return caution

    @classmethod
    def _from_parts(
        cls,
        trouble: Trouble,
        where: tuple[str, ...],
        figures: tuple[str, ...],
        remedies: tuple[str, ...],
    ) -> Caution:
        """Build a caution from tuples of places, figures and remedies."""
        self = cls(_text(trouble, listed(where), "; ".join(figures[:_MOST_LISTED]), remedies))
        self.trouble = trouble
        self.where = where
        self.figures = figures
        self.remedies = remedies
        self.excess = self.heap = None
        return self

    def without_figures(self) -> str:
        """Return the caution's text with its places and remedies, but without its figures."""
        return _text(self.trouble, listed(self.where), "", self.remedies)

    def in_general(self) -> str:
        """Return the trouble's sentence without places, figures or remedies.

        The text is then the same for every sample.
        """
        return _text(self.trouble, self.trouble.somewhere, "", ())

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)


def _text(trouble: Trouble, where: str, figures: str, remedies: tuple[str, ...]) -> str:
    """Fill in the trouble's sentence, and append the remedies without repeating a sentence."""
    sentence = trouble.sentence.format(where=where, figures=f" ({figures})" if figures else "")
    # Each sentence is said once, and not at all if a longer one begins with it.
    every = dict.fromkeys(part for remedy in remedies for part in re.split(r"(?<=\.) ", remedy))
    distinct = [r for r in every if not any(o != r and o.startswith(r[:-1]) for o in every)]
    return " ".join([sentence, *filter(None, distinct)])


def listed(names: Iterable[str], most: int = _MOST_LISTED) -> str:
    """Join distinct names as in "a, b and 3 more", spelling out at most `most` of them."""
    places = tuple(dict.fromkeys(names))
    shown = places[:most]
    rest = len(places) - most
    *first, last = (*shown, f"{rest:,} more") if rest > 0 else shown
    return f"{', '.join(first)} and {last}" if first else last


def merged(texts: Iterable[str]) -> list[str]:
    """Merge the cautions about each kind of trouble into one that lists all the places.

    Plain strings are kept, without repeats.
    """
    kinds: dict[Trouble | str, list[Caution]] = {}
    for text in dict.fromkeys(texts):
        if isinstance(text, Caution):
            kinds.setdefault(text.trouble, []).append(text)
        else:
            kinds[text] = []
    return [
        kind
        if isinstance(kind, str)
        else Caution._from_parts(
            kind,
            tuple(place for each in alike for place in each.where),
            tuple(figure for each in alike for figure in each.figures if figure),
            tuple(remedy for each in alike for remedy in each.remedies),
        )
        for kind, alike in kinds.items()
    ]
