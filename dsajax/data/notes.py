"""Warnings, and the record of where data came from."""

from dataclasses import dataclass, field

UNDATED_WEEKS = "undated_weeks"


@dataclass(frozen=True)
class Notice:
    """A warning: a `code` that never changes, and a `message` that says what to do.

    `rows` are those of the summary that it leaves not determined.
    """

    code: str
    message: str
    rows: tuple[str, ...] = ()


@dataclass(frozen=True)
class Reading:
    """Where data came from and everything that was done to them."""

    source: str = ""
    columns: dict[str, list[str]] = field(default_factory=dict)
    adjustments: tuple[str, ...] = ()
    warnings: tuple[Notice, ...] = ()
    call: str = ""  # Python that would make the same data
    dates_end: bool = False  # whether the file dates each interval by its last day

    @property
    def is_line_list(self) -> bool:
        """Whether each row was a person, so that a date without one had no cases."""
        return bool(self.columns) and "date" not in self.columns
