"""A date's weekday, month or hour, in SQL."""

import re
from string import ascii_lowercase, digits

from ldaspark.export.dialects import SqlDialect, Step
from ldaspark.features.dates import ISO, MONTHS, PART_LEVELS, PATTERNS, WEEKDAYS, DatePart


class DateSql:
    """It follows `features.dates`: from the value's text to its fields, and then by arithmetic."""

    def __init__(self, sql: SqlDialect, date: DatePart, column: str, index: int) -> None:
        self._sql = sql
        self._date = date
        self._column = column
        self._prefix = f"_ldaspark_date{index}_"
        self.level = f"{self._prefix}level"

    def steps(self) -> list[Step]:
        """The last gives the `level`, or null."""
        sql = self._sql
        text = f"{self._prefix}text"
        moment = f"{self._prefix}moment"
        if sql.name == "sqlite":
            steps: list[Step] = [{text: self._text()}, *self._sqlite_steps(text, moment)]
        else:
            orders = dict.fromkeys([ISO, self._date.order])
            spelled = " ".join(self._when_it_matches(text, order) for order in orders)
            steps = [{text: self._text()}, {moment: f"CASE {spelled} END"}]
        levels = enumerate(PART_LEVELS[self._date.part])
        cases = " ".join(f"WHEN {code} THEN {sql.text(level)}" for code, level in levels)
        return [*steps, {self.level: f"CASE {self._code(moment)} {cases} END"}]

    def _sqlite_steps(self, text: str, moment: str) -> list[Step]:
        """It has no regular expressions, so each step cuts a field off the text's start."""
        first, second, third, clock, rest, day = (f"{self._prefix}{name}" for name in "abcdef")
        weekdays = ", ".join(map(self._sql.text, WEEKDAYS))
        has_weekday = f"substr({text}, 1, 3) IN ({weekdays})"
        is_iso = f"{text} GLOB '[0-9][0-9][0-9][0-9][-/.]*'"
        by_order = {
            ISO: "NULL",
            "day first": _day_of(third, second, first),
            "month first": _day_of(third, first, second),
        }
        half = f"CASE {rest} WHEN 'am' THEN 0 WHEN 'pm' THEN 12 END"
        hour = f"coalesce({_number(clock)} % 12 + {half}, {_number(clock)})"
        minute = _number(f"substr(ltrim({clock}, '{digits}'), 2, 2)")
        zone_minutes = _number(f"substr({rest}, 1, 1) || substr(replace({rest}, ':', ''), 4, 2)")
        zone = f"(60 * {_number(f'substr({rest}, 1, 3)')} + {zone_minutes})"
        is_time = f"({clock} = '' OR {clock} GLOB '[0-9]*:[0-9][0-9]*') AND {hour} < 24"
        is_zone = f"({rest} IN ('', 'am', 'pm', 'z', 'utc') OR {rest} GLOB '[-+][0-9][0-9]*')"
        is_real = f"date({day}, '+0 days') = {day} AND {day} >= '1' AND {is_time} AND {is_zone}"
        on_day = f"iif({is_iso}, {_day_of(first, second, third)}, {by_order[self._date.order]})"
        in_utc = f"datetime({day}, (60 * {hour} + {minute} - {zone}) || ' minutes')"
        return [
            {first: f"iif({has_weekday}, {_after_field(text)}, {text})"},
            {second: _after_field(first)},
            {third: _after_field(second)},
            {clock: f"ltrim(ltrim({third}, '{digits}'), ', t')"},
            {
                day: on_day,
                rest: f"ltrim({clock}, '{digits}:. ')",
            },
            {moment: f"iif({is_real}, {in_utc}, NULL)"},
        ]

    def _text(self) -> str:
        """Spark prints a timestamp in the session's zone, and does not say so."""
        text = f"lower({self._sql.trimmed(self._column)})"
        if self._sql.name != "spark":
            return text
        seconds = f"unix_seconds(TRY_CAST({self._column} AS TIMESTAMP))"
        in_utc = f"timestampadd(SECOND, {seconds}, TIMESTAMP_NTZ '1970-01-01 00:00:00')"
        has_zone = f"typeof({self._column}) = 'timestamp'"
        return f"CASE WHEN {has_zone} THEN CAST({in_utc} AS STRING) ELSE {text} END"

    def _when_it_matches(self, text: str, order: str) -> str:
        """A case that gives a timestamp, or null for a day that the month does not have."""
        sql = self._sql
        named = PATTERNS[order].replace("?P<second>", "?:")  # DuckDB takes only nine groups
        places = re.compile(named).groupindex
        pattern = "'" + re.sub(r"\?P<\w+>", "", named) + "'"

        def field(name: str) -> str:
            if name not in places:
                return "''"
            if sql.name == "postgres":
                return f"coalesce((regexp_match({text}, {pattern}))[{places[name]}], '')"
            return f"regexp_extract({text}, {pattern}, {places[name]})"

        def number(name: str) -> str:
            return f"CAST('0' || {field(name)} AS INT)" if name in places else "0"

        names = [f"WHEN '{name}' THEN {month}" for month, name in enumerate(MONTHS, 1)]
        month = f"CASE {field('month')} {' '.join(names)} ELSE {number('month')} END"
        halves = f"WHEN 'am' THEN {number('hour')} % 12 WHEN 'pm' THEN {number('hour')} % 12 + 12"
        hour = f"CASE {field('half')} {halves} ELSE {number('hour')} END"
        sign = f"CASE {field('sign')} WHEN '-' THEN -1 ELSE 1 END"
        zone = f"{sign} * (60 * {number('zone_hours')} + {number('zone_minutes')})"
        new_year = f"make_date({number('year')}, 1, 1)"
        days = self._plus(
            self._plus(new_year, f"{month} - 1", "MONTH"), f"{number('day')} - 1", "DAY"
        )
        moment = self._plus(days, f"60 * {hour} + {number('minute')} - {zone}", "MINUTE")
        is_real = f"extract(MONTH FROM {days}) = {month} AND {hour} < 24 AND {number('day')} > 0"
        has_year = f"{number('year')} > 0"
        matches = f"{text} {'RLIKE' if sql.name == 'spark' else '~'} {pattern}"
        if_real = f"CASE WHEN {is_real} THEN {moment} END"
        return f"WHEN {matches} THEN CASE WHEN {has_year} THEN {if_real} END"

    def _plus(self, moment: str, count: str, unit: str) -> str:
        if self._sql.name == "spark":
            return f"timestampadd({unit}, {count}, CAST({moment} AS TIMESTAMP_NTZ))"
        return f"({moment} + ({count}) * INTERVAL '1 {unit}')"

    def _code(self, moment: str) -> str:
        part = self._date.part
        if self._sql.name == "sqlite":
            letter = {"weekday": "w", "month": "m", "hour": "H"}[part]
            value = f"CAST(strftime('%{letter}', {moment}) AS INT)"
            return {"weekday": f"({value} + 6) % 7", "month": f"{value} - 1", "hour": value}[part]
        weekday = "DOW_ISO" if self._sql.name == "spark" else "ISODOW"
        unit = weekday if part == "weekday" else part.upper()
        return f"extract({unit} FROM {moment})" + ("" if part == "hour" else " - 1")


def _after_field(text: str) -> str:
    return f"ltrim(ltrim({text}, '{digits}{ascii_lowercase}'), '-/., ')"


def _number(text: str) -> str:
    """That which it starts with, or 0."""
    return f"CAST({text} AS INT)"


def _day_of(year: str, month: str, day: str) -> str:
    """As SQLite spells it, from texts that start with those fields."""
    by_name = f"(instr('{' '.join(MONTHS)}', substr({month}, 1, 3)) + 3) / 4"
    return (
        f"printf('%04d-%02d-%02d', {_number(year)}, {_number(month)} + {by_name}, {_number(day)})"
    )
