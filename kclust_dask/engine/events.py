"""Progress, as typed events sent to a callback."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Started:
    """A stage of the work began, such as "reading" or "pass 2"."""

    stage: str


@dataclass(frozen=True)
class Advanced:
    """This fraction of the current stage is done."""

    fraction: float


@dataclass(frozen=True)
class PassDone:
    """A pass over all the data measured this objective."""

    number: int
    objective: float


Event = Started | Advanced | PassDone
Listener = Callable[[Event], None]


def ignore(event: Event) -> None:
    """The listener of those who asked for none."""
