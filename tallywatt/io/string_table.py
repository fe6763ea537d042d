"""Millions of short texts, in little more memory than their characters take."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np
from numpy.typing import NDArray

PAGE = 2**18
_END = "\0"  # which no file that we read can hold


class StringTable:
    """A list that only grows. Its first page is kept as it is, and each later one as a single string."""

    def __init__(self) -> None:
        self._first: list[str] = []
        self._pages: list[tuple[str, NDArray[np.uint32]]] = []
        self._last: list[str] = []

    def extend(self, texts: Sequence[str]) -> None:
        room = PAGE - len(self._first)
        self._first += texts[:room]
        self._last += texts[room:]
        while len(self._last) >= PAGE:
            page, self._last = self._last[:PAGE], self._last[PAGE:]
            ends = np.cumsum([0, *(len(text) + 1 for text in page)], dtype=np.uint32)
            self._pages.append((_END.join(page), ends))

    def __len__(self) -> int:
        return len(self._first) + PAGE * len(self._pages) + len(self._last)

    def __getitem__(self, index: int) -> str:
        page, place = divmod(index, PAGE)
        if page == 0:
            return self._first[index]
        if page > len(self._pages):
            return self._last[place]
        text, ends = self._pages[page - 1]
        return text[ends.item(place) : ends.item(place + 1) - 1]

    def __iter__(self) -> Iterator[str]:
        return chain(
            self._first, chain.from_iterable(text.split(_END) for text, _ in self._pages), self._last
        )
