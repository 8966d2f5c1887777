"""From a table's profile to what each column is: a number, a category, or left out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ldaspark.core.labels import warn_of_lookalikes
from ldaspark.core.limits import MAX_LEVELS
from ldaspark.core.sampling.overview import Overview
from ldaspark.errors import InputError, LimitError, as_flag, listing, progress, warn
from ldaspark.features.binding.choice import ColumnChoice
from ldaspark.features.binding.date_categories import date_categories
from ldaspark.features.binding.giveaways import is_named_as_id
from ldaspark.features.binding.left_out import (
    EMPTY,
    GAPS,
    IDS,
    LABEL_COPY,
    MANY_VALUES,
    MIXED_UNITS,
    MOST_NAMED,
    ONE_VALUE,
    TEXT,
)
from ldaspark.features.binding.levels import LevelCounts, least_rows_of, pooled, why_no_category
from ldaspark.features.binding.profile import Profile
from ldaspark.features.binding.spellings import Spellings
from ldaspark.features.layout import MISSING_LEVEL, RARE_LEVEL, Fills, Layout
from ldaspark.tables.numerals import MISSING_WORDS, Notation, with_borrowed_decimals
from ldaspark.tables.source import Conventions

_MOST_UNPOOLED = 1000  # levels, which is as many as pooling can leave
_LEAST_IN_SLICE = 20  # rows of a class; with fewer, a day's flag may equal its label by chance


@dataclass(frozen=True)
class JudgedColumns:
    """What the columns have turned out to be."""

    layout: Layout
    left_out: Mapping[str, str]  # each with its reason
    overview: Overview | None = None


@dataclass(frozen=True)
class ColumnJudge:
    """Decides what each column is, from a profile."""

    fills_missing: bool = False
    # Other rows will join these, so what is rare, constant or empty here may not be so in all.
    is_slice: bool = False
    is_stream: bool = False  # a batch's words must not change what its named features are
    relative: bool | None = None  # as on a block
    conventions: Conventions = field(default_factory=Conventions)
    most_levels: int = 0  # as in `Columns`
    is_automatic: bool = False

    @property
    def missing_words(self) -> Sequence[str]:
        """Among levels."""
        return self.conventions.missing_words or ([""] if self.fills_missing else [])

    def without_texts(self, choice: ColumnChoice, profile: Profile) -> ColumnChoice:
        """With each of its `texts` as a number, as a possible category or left out."""
        by_column = self._with_decimals(profile.spellings, choice.numbers.notations)
        candidates = set(choice.numbers.columns)
        notations = dict(choice.numbers.notations)
        possible = dict.fromkeys(choice.possible)
        left_out = dict(choice.left_out)
        for name, spellings in by_column.items():
            if not self._is_number(name, spellings, choice, profile):
                if spellings.is_empty and self._keeps(EMPTY):
                    possible[name] = None
                elif name not in possible:
                    reason = MIXED_UNITS if spellings.mixes_units else TEXT
                    left_out[name] = EMPTY if spellings.is_empty else reason
            elif spellings.numbers < profile.numbers.rows and self._spares_rows(name, choice):
                if name not in possible:
                    left_out[name] = GAPS
            else:
                possible.pop(name, None)
                if name in candidates:
                    notations[name] = spellings.notation

        numbers = {name: own for name, own in by_column.items() if name in notations}
        _tell_of_numbers(numbers)
        _warn_of_mixed({name: own for name, own in by_column.items() if name not in numbers})
        layout = replace(choice.numbers, notations=notations)
        layout = layout.reading(candidates - set(choice.texts) | notations.keys())
        return replace(
            choice,
            numbers=layout,
            texts=(),
            possible=list(possible),
            doubted=set(layout.columns).intersection(choice.doubted),
            left_out=left_out,
        )

    def decide(self, choice: ColumnChoice, profile: Profile) -> JudgedColumns:
        """The choice has no `texts`. The profile is of its numbers, if anything depends on them."""
        left_out = self._left_out_numbers(choice, profile)
        dates = date_categories(choice, profile, self.is_slice)
        left_out.update(dates.left_out)
        names = [
            name for name in (*choice.categories, *choice.possible) if name not in dates.columns
        ]
        by_column = {name: self._shares_of(name, choice, profile) for name in names}
        observations = self._observations(profile)
        # Ids that come back, such as customers', would teach a model those customers.
        unnamed = [name for name in names if name in choice.possible and not is_named_as_id(name)]
        least_rows = least_rows_of(
            map(by_column.__getitem__, unnamed), observations, self.most_levels
        )

        categories = {}
        optional = list(dates.parts) if self.is_automatic and not choice.dates else []
        for name, shares in by_column.items():
            least = least_rows if name in unnamed and self.most_levels else None
            reason = self._why_left_out(name, why_no_category(shares, observations, least), choice)
            if reason:
                left_out[name] = reason
                continue
            categories[name] = self._levels_of(name, shares, least, choice, profile)
            if least and name not in choice.named and why_no_category(shares, observations):
                optional.append(name)
        categories.update({name: dict(date.shares) for name, date in dates.parts.items()})
        for name, shares in categories.items() if not self.fills_missing else ():
            shares.pop(MISSING_LEVEL, None)
            if name in optional:
                shares.setdefault(RARE_LEVEL, 0.0)
        copies = profile.copies.names.difference(choice.named, left_out)
        if self.is_slice and min(profile.class_weights.values()) < _LEAST_IN_SLICE:
            copies.clear()
        if len(copies) < len(set(choice.numbers.columns).union(categories) - left_out.keys()):
            left_out.update(dict.fromkeys(sorted(copies), LABEL_COPY))

        levels = {name: tuple(shares) for name, shares in categories.items()}
        layout = replace(choice.numbers, levels=levels, dates=dates.parts, optional=tuple(optional))
        if self.fills_missing:
            fills = Fills(
                centres=profile.numbers.means,
                flagged=tuple(np.flatnonzero(profile.numbers.missing.totals).tolist()),
                shares=tuple(np.array(list(each.values())) for each in categories.values()),
            )
            layout = replace(layout, fills=fills)
        if layout.packed and profile.length:
            layout = replace(layout, length=profile.length)
        layout = layout.reading(set(layout.sources) - left_out.keys())
        stored = profile.numbers.stored + profile.numbers.rows * len(layout.levels)
        by_type = {name: why for name, why in choice.left_out.items() if name not in dates.columns}
        found = tuple(name for name in choice.possible if name in layout.levels)
        return JudgedColumns(
            layout=replace(layout, found=found),
            left_out={**by_type, **left_out},
            overview=Overview(profile.class_weights, profile.numbers.rows, stored),
        )

    def _with_decimals(
        self, spellings: Mapping[str, Spellings], earlier: Mapping[str, Notation]
    ) -> dict[str, Spellings]:
        """A column that shows no mark has that of earlier batches, or of the other columns."""
        numeric = {name: own for name, own in spellings.items() if own.is_mostly_numbers}
        shown = {name: own.own_decimal for name, own in numeric.items() if own.own_decimal}
        marks = with_borrowed_decimals(shown, () if self.conventions.is_delimited else spellings)
        marks = {
            **self.conventions.decimals,
            **marks,
            **{name: each.decimal for name, each in earlier.items() if each.decimal},
            **shown,
        }
        said = self.conventions.decimal
        return {
            name: replace(own, decimal=said or marks.get(name)) for name, own in spellings.items()
        }

    def _spares_rows(self, name: str, choice: ColumnChoice) -> bool:
        """A table with types has not offered it as a number, so its gaps must cost no row."""
        is_typed = not self.conventions.missing_words
        return is_typed and name not in choice.named and not self.fills_missing

    def _is_number(
        self, name: str, spellings: Spellings, choice: ColumnChoice, profile: Profile
    ) -> bool:
        """For a column of text. One that is named as a feature may have more words."""
        is_numeric = spellings.is_numeric or (self.fills_missing and spellings.has_only_markers)
        if is_numeric or name not in choice.named:
            return is_numeric
        if name in choice.possible:
            shares = self._shares_of(name, choice, profile)
            is_no_category = why_no_category(shares, self._observations(profile)) == MANY_VALUES
            return spellings.is_mostly_numbers and is_no_category
        if not (spellings.is_mostly_numbers or spellings.is_empty or self.is_stream):
            raise InputError(
                f"The feature column {name!r} is string, with words such as {spellings.word!r}, "
                "but it must be numeric or boolean.",
                "As a category, it belongs in categoricalCols (--categorical).",
            )
        return True

    def _left_out_numbers(self, choice: ColumnChoice, profile: Profile) -> dict[str, str]:
        numbers = choice.numbers
        if numbers.packed or profile.length != numbers.numbers:
            return {}
        left_out = {}
        ids = profile.numbers.ids
        present = profile.numbers.present
        missing = profile.numbers.missing.totals
        for index, name in enumerate(numbers.columns):
            has_unit = name in numbers.notations and numbers.notations[name].unit
            if not (present[index] or name in choice.named or self._keeps(EMPTY)):
                left_out[name] = EMPTY
            elif missing[index] and name in choice.nested and not self.fills_missing:
                left_out[name] = GAPS
            elif ids and name in choice.doubted and not has_unit and ids.is_id(index, name):
                left_out[name] = IDS
        return left_out

    def _why_left_out(self, name: str, reason: str | None, choice: ColumnChoice) -> str | None:
        """`reason` is why its values would make no category."""
        if name in choice.categories:
            return None
        if name not in choice.named:
            return None if self._keeps(reason) else reason
        if reason == MANY_VALUES:
            warn(
                f"The feature {name!r} has hardly a value that is common, so it tells little. To "
                "keep all its levels, name it in categoricalCols (--categorical)."
            )
        return None

    def _levels_of(
        self,
        name: str,
        shares: dict[str, float],
        least_rows: float | None,
        choice: ColumnChoice,
        profile: Profile,
    ) -> dict[str, float]:
        """With their shares of the rows."""
        listed = profile.levels[name].by_level() if name in profile.levels else {}
        warn_of_missing_words(name, [word for word in self.missing_words if word in listed])
        warn_of_lookalikes(list(shares), f"Levels of {name!r}")
        if name in choice.possible and (not self.is_slice or len(shares) > _MOST_UNPOOLED):
            return pooled(shares, self._observations(profile), least_rows)
        return shares

    def _shares_of(self, name: str, choice: ColumnChoice, profile: Profile) -> dict[str, float]:
        counts = profile.levels.get(name)
        if counts is None:  # it has no value yet
            return {MISSING_LEVEL: 1.0}
        if name in choice.categories and not counts.is_whole:
            raise LimitError(
                f"The category {name!r} has more than {MAX_LEVELS:,} levels.",
                "With categoricalCols='auto' (--categorical auto), rare levels are pooled and "
                "ids are left out.",
            )
        return _shares_of(counts, self.missing_words, lists_all=name in choice.categories)

    def _observations(self, profile: Profile) -> float:
        relative = profile.has_fractions if self.relative is None else self.relative
        return profile.numbers.rows if relative else profile.numbers.weight.totals[0]

    def _keeps(self, reason: str | None) -> bool:
        return self.is_slice and (reason == ONE_VALUE or (reason == EMPTY and self.fills_missing))


def warn_of_missing_words(column: str, words: Sequence[str]) -> None:
    words = [word for word in words if word in MISSING_WORDS and word]
    if words:
        warn(
            f"In {column!r}, {listing(words)} counts as missing. If it is a value of its own, "
            f"pass --not-missing {as_flag(words)}."
        )


def _tell_of_numbers(numbers: Mapping[str, Spellings]) -> None:
    if numbers:
        progress(f"Text that is read as numbers: {listing(numbers, MOST_NAMED)}")
    for name, own in numbers.items():
        if own.doubtful:
            warn(
                f"In {name!r}, {own.doubtful!r} is read with the point as its decimal mark. If "
                "that is the comma, convert the column, or pass --decimal , for a file of text."
            )
        elif own.padded:
            warn(
                f"The text in {name!r} is taken as numbers. If values such as {own.padded!r} are "
                "codes, name it in categoricalCols (--categorical)."
            )
        elif own.lacks_some_percent_signs:
            warn(f"Only some numbers in {name!r} have a percent sign, so 8% is 0.08, but 8 is 8.")


def _warn_of_mixed(texts: Mapping[str, Spellings]) -> None:
    mixed = [
        f"{name!r} has {own.word!r}"
        for name, own in texts.items()
        if own.is_mostly_numbers and own.has_few_words and not own.is_numeric
    ]
    if mixed:
        warn(
            f"Columns of numbers and words count as text: {'; '.join(mixed[:MOST_NAMED])}. If "
            "such a word means no value, make it null, or declare it with --missing."
        )


def _shares_of(
    counts: LevelCounts, missing_words: Sequence[str], lists_all: bool
) -> dict[str, float]:
    """Values that were not listed are rare."""
    total = counts.present + counts.missing
    listed = counts.by_level()
    spelled_missing = sum(listed.pop(word, 0) for word in missing_words)
    if not counts.is_whole:  # the estimates of the rarest are mostly noise
        listed = {level: count for level, count in listed.items() if count >= total / 1000}
    shares = {level: count / total for level, count in listed.items()}
    unlisted = round((counts.present - spelled_missing) / total - sum(shares.values()), 12)
    if not lists_all and (unlisted > 0 or not counts.is_whole):
        shares[RARE_LEVEL] = max(unlisted, 0.0)
    if counts.missing or spelled_missing:
        shares[MISSING_LEVEL] = (counts.missing + spelled_missing) / total
    return shares
