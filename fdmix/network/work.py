"""Do one thing for each detector, so that a failure of any kind costs only that detector."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from fdmix.display import text
from fdmix.display.progress import tracked
from fdmix.errors import FdmixWarning, FitWarning, InputError, listing, warn
from fdmix.network.store import Kept, Packed
from fdmix.parallel import run_each

_DIED = "Its worker died, as when memory runs out."


@dataclass
class Work:
    n_jobs: int | None
    progress: bool | None
    failures: dict[Any, str] = field(default_factory=dict)
    doubts: dict[Any, str] = field(default_factory=dict)  # the first warning of each

    def run(
        self, function: Callable[..., Any], tasks: Iterable[tuple[Any, tuple[Any, ...]]], total: int
    ) -> Iterator[tuple[Any, Any]]:
        """The name and the result of each detector that succeeds, as they finish."""
        results = run_each(_guarded, self._sendable(function, tasks), self.n_jobs)
        for name, outcome in tracked(results, total, "detectors", self.progress):
            (result, reason), held = outcome or ((None, _DIED), [])
            if reason:
                self.failures[name] = reason
                continue
            if held:
                self.doubts[name] = str(held[0])
            yield name, result

    def _sendable(
        self, function: Callable[..., Any], tasks: Iterable[tuple[Any, tuple[Any, ...]]]
    ) -> Iterator[tuple[Any, tuple[Any, ...]]]:
        """Only this process touches the folder, so that workers need no shared disk."""
        for name, arguments in tasks:
            try:
                read = [each.read() if isinstance(each, Kept) else each for each in arguments]
            except InputError as error:
                self.failures[name] = str(error)
                continue
            yield name, (function, *read)


def _guarded(function: Callable[..., Any], *arguments: Any) -> tuple[Any, str]:
    try:
        return function(*arguments), ""
    except InputError as error:
        return None, str(error)
    except Exception as error:  # of a user's own model, too
        return None, f"{type(error).__name__}: {error}"


def opened(entry: Any) -> Any:
    """A model, wherever it is."""
    entry = entry.read() if isinstance(entry, Kept) else entry
    return entry.opened() if isinstance(entry, Packed) else entry


def in_words(reasons: Mapping[Any, str], what: str) -> str:
    """Name some detectors, and give the first one's reason."""
    if not reasons:
        return ""
    name, reason = next(iter(reasons.items()))
    return (
        f"{text.count(len(reasons), 'detector')} {what} ({listing(reasons, 4)}). {name}: {reason}"
    )


def warn_about(
    reasons: Mapping[Any, str], what: str, category: type[FdmixWarning] = FitWarning
) -> None:
    if reasons:
        warn(in_words(reasons, what), category)
