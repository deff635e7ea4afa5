"""The last few steps, each worked out from the one before it only when a result is asked for."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Generic, Protocol, TypeVar


class OfStep(Protocol):
    """Anything that belongs to one step."""

    step: int


Page = TypeVar("Page", bound=OfStep)


class Pages(Generic[Page]):
    """A page holds one step's input, and what that leads to.

        pages.begin(page)
        pages.open_at(step)     # Write input into it, in any order, and then
        pages.mark_stale(step)
        pages.newest()          # calls `work_out(page, before)` for each page that needs it.

    The `oldest` page is final. The up to `memory` pages after it are *open* to late input.
    """

    def __init__(self, first: Page, memory: int, work_out: Callable[[Page, Page], None]) -> None:
        self._pages = deque([first])
        self._memory = memory
        self._work_out = work_out
        self._settled = 1  # How many pages have been worked out.

    @property
    def oldest(self) -> Page:
        """The page from which all the others follow."""
        return self._pages[0]

    def begin(self, page: Page) -> None:
        """Add the page of a new step, and let go of the oldest if there are too many."""
        if len(self._pages) > self._memory:
            self._settle(1)
            self._pages.popleft()
            self._settled -= 1
        self._pages.append(page)

    def open_pages(self) -> Iterator[Page]:
        """Yield all but the oldest."""
        return islice(self._pages, 1, None)

    def open_at(self, step: int) -> Page | None:
        """Return a step's page, if it still takes input. It may not have been worked out."""
        index = index_of(self._pages, step)
        return self._pages[index] if index else None

    def mark_stale(self, step: int) -> None:
        """Note that the open pages from this step on have to be worked out again."""
        while self._settled > 1 and self._pages[self._settled - 1].step >= step:
            self._settled -= 1

    def newest(self, steps_ago: int = 0) -> Page:
        """Return the present page, or one shortly before it, worked out."""
        return self._settle(len(self._pages) - 1 - steps_ago)

    def at(self, step: int) -> Page | None:
        """Return a step's page, worked out, if it is still here."""
        index = index_of(self._pages, step)
        return None if index is None else self._settle(index)

    def before(self, step: int) -> Page | None:
        """Return the page that an open step follows from, worked out."""
        index = index_of(self._pages, step)
        return self._settle(index - 1) if index else None

    def restart_from(self, page: Page) -> None:
        """Make a page the oldest, after its result has been changed."""
        while self._pages[0] is not page:
            self._pages.popleft()
        self._settled = 1

    def _settle(self, index: int) -> Page:
        pages = self._pages
        while self._settled <= index:
            self._work_out(pages[self._settled], pages[self._settled - 1])
            self._settled += 1
        return pages[index]


def index_of(pages: Sequence[OfStep], step: int) -> int | None:
    """Find a step among consecutive ones. Those before a long gap are out of reach."""
    index = len(pages) - 1 - (pages[-1].step - step) if pages else -1
    return index if 0 <= index < len(pages) and pages[index].step == step else None
