"""The dates in a table's cells."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, timezone

# Numbers in these ranges are dates from 1990 to 2100: since 1970 in s, ms, µs or ns, or in days as spreadsheets count.
_EPOCH_SECONDS = (6.3e8, 4.1e9)
_SPREADSHEET_DAYS = (32_874, 73_050)
_SPREADSHEET_ZERO = datetime(1899, 12, 30, tzinfo=UTC)
_DEFAULT_DATES = datetime(2000, 1, 1), datetime(2004, 3, 2)
_NUMERIC_DAY = r"(\d{1,4})([./_-])(\d{1,2})\2(\d{4}|\d{1,2})(?!\d)(.*)"
# File names cannot hold colons, so a clock comes as 10-15-30, 10.15, 10h15m30s or 101530.
_CLOCK = r"[Tt_ ,-]+(\d\d?)[-._h](\d\d)(?:[-._m](\d\d(?:\.\d+)?)s?|m)?(?![\d:])|[Tt_ -]+(\d\d)(\d\d)(\d\d)?(?![\d:])"
# No table of qubits is older, so an earlier year is rather a day.
_FIRST_SHORT_YEAR = 10


class AmbiguousDateError(Exception):
    """Two readings of a date differ, and no other row can decide between them."""

    def __init__(self, text: str, cause: str) -> None:
        super().__init__(f"The date {text!r} is ambiguous: {cause}. Write it as 2026-01-31T14:30:00+01:00.")
        self.text = text


def read_all(texts: Iterable[str], day_first: bool) -> list[datetime] | None:
    """None unless all are dates. One without a zone is in UTC."""
    try:
        return [_moment(text, day_first) for text in texts]
    except (ValueError, OverflowError):
        return None


def _moment(text: str, day_first: bool) -> datetime:
    """`day_first` decides only where the text has slashes or dashes and ends with the year."""
    from dateutil import parser

    if re.fullmatch(r"\d+([.,]\d*)?([eE]\+?\d+)?", text) and not re.fullmatch(r"(19|20)\d{6}(\d{6})?", text):
        return _from_number(float(text.replace(",", ".")))

    def zone(name: str | None, seconds: int | None) -> timezone:
        if seconds is None and name:
            raise AmbiguousDateError(text, f"the name {name} does not fix a time zone")
        return timezone(timedelta(seconds=seconds or 0))

    # People mean UTC+2 to be ahead of UTC, and the parser would read it as POSIX does.
    spelt = re.sub(
        r"(?i)\s*\(?(?:UTC|GMT)\s*([+-])(\d\d?):?(\d\d)?\)?", _offset, _in_iso_order(text, day_first)
    )
    # The parser takes what a text lacks from its default, so two defaults show whether it is a whole date.
    one, other = (parser.parse(spelt, default=default, tzinfos=zone) for default in _DEFAULT_DATES)
    if one != other:
        raise ValueError(f"{text!r} is no whole date.")
    return one if one.tzinfo else one.replace(tzinfo=UTC)


def _offset(match: re.Match) -> str:
    return f" {match[1]}{match[2]:0>2}:{match[3] or '00'}"


def _in_iso_order(text: str, day_first: bool) -> str:
    dashed = re.sub(r"^((?:19|20)\d\d)(\d\d)(\d\d)(?:(\d{6})|(?!\d))", r"\1-\2-\3 \4", text).strip()
    if not (numbers := re.fullmatch(_NUMERIC_DAY, dashed)):
        return text
    first, mark, second, last, rest = numbers.groups()
    if len(first) == 4:
        year, month, day = first, second, last
    else:
        could_lead = len(first) == len(last) == 2 and int(second) <= 12 and 0 < int(last) <= 31
        if could_lead and first != last and (mark in "-_" or int(last) < _FIRST_SHORT_YEAR):
            raise AmbiguousDateError(text, "its year could come first or last")
        year = last if len(last) == 4 else f"20{last:0>2}"
        day, month = (first, second) if day_first or mark == "." else (second, first)
    if int(month) > 12:
        raise ValueError(f"There is no month {month}.")
    if clock := re.match(_CLOCK, rest):
        rest = f" {':'.join(filter(None, clock.groups()))}{rest[clock.end() :]}"
    return f"{year}-{month:0>2}-{day:0>2}{re.sub('^_', ' ', rest)}"


def _from_number(number: float) -> datetime:
    if _SPREADSHEET_DAYS[0] <= number < _SPREADSHEET_DAYS[1]:
        return _SPREADSHEET_ZERO + timedelta(seconds=round(number * 86_400))
    for per_second in (1, 1e3, 1e6, 1e9):
        if _EPOCH_SECONDS[0] <= number / per_second < _EPOCH_SECONDS[1]:
            return datetime.fromtimestamp(number / per_second, UTC)
    raise ValueError(f"{number} is no date.")
