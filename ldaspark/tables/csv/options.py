"""What a user can settle about a text table. Whatever is None is detected."""

from dataclasses import dataclass

from ldaspark.tables.numerals import MISSING_WORDS

SPACES = " "  # as a delimiter: any run of spaces and tabs


@dataclass(frozen=True)
class TextOptions:
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    skip_lines: int = 0
    header_is_next: bool = False  # it is the first row after the lines to skip
    multiline: bool = False
    distrusts_sample: bool = False  # so a pass over all rows finds the columns of numbers
    sheet: str | None = None
    also_missing: tuple[str, ...] = ()
    not_missing: tuple[str, ...] = ()
    expected: tuple[str, ...] = ()  # names that the header, if there is one, should have
    sought: tuple[str, ...] = ()  # of several sheets or members, the table has one of these names

    @property
    def missing(self) -> list[str]:
        words = (*MISSING_WORDS, *self.also_missing)
        return [word for word in words if word not in self.not_missing]
