"""Reading a data file and fitting a density to it. This runs in other processes."""

import re
from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from mpcm_core import ModelError
from mpcm_core.errors import Stop
from mpcm_core.io.data import (
    DataFile,
    PlaceFinder,
    Points,
    Reading,
    Sheet,
    count_column,
    fit_places,
    fit_table,
    read_answers,
    read_by_place,
    read_points,
    split_by,
    table_columns,
)
from mpcm_core.model import Domain, Places
from mpcm_core.model.samples import Fit, Histogram, Sample, fit_sample, reach_of, sample_histogram

MOST_COLUMNS = 2000  # in the picker
_MOST_SEARCHED = 50  # columns, for one that names places
_MOST_ANSWERS = 300  # in the picker of the filter
# With more than this share of the rows outside the domain, the picture widens to show them.
_STRAY = 0.2
_BOOKKEEPING = re.compile(
    r"(^|[\W_])(id|index|no|nr|row|rank|case|respondent|year|wave|weights?|wt|date|timestamp)($|[\W_])|"
    r"^(column 1|status|progress|finished|duration.*|location.*|lastpage|last page|seed|"
    r"(start|end|recorded|submit)date|(response|respondent|collector)id|ip ?address|"
    r"username|e-?mail.*|start ?language|idno|(case|resp|hh|person|p)id|serial|.*(wght|wgt))$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Selection:
    """What to read. For a table, `column` holds the states and `weights` the densities."""

    kind: str = ""  # "samples" or "table"; empty to have it guessed
    reading: Reading = field(default_factory=Reading)
    filter: str = ""  # the column that `reading.where` is about, once an answer is chosen
    split: str = ""
    place: str | None = None  # the column of places: empty for none, and None to have it guessed


@dataclass(frozen=True)
class Contents:
    """What there is to choose from. Each is a name, with the text to show for it."""

    sheets: dict[str, str] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)
    numeric: dict[str, str] = field(default_factory=dict)
    answers: dict[str, str] = field(default_factory=dict)  # in the column of the filter


class Loaded(NamedTuple):
    data: Sample | Points
    groups: dict[str, Sample]
    by_domain: bool  # whether it has to be read again for another domain
    places: dict[str, Sample] | None = None


class Group(NamedTuple):
    name: str
    share: float
    fit: Fit


@dataclass(frozen=True, eq=False)
class Preview:
    """The fit, or the reason that there is none, with the data to draw it over."""

    domain: Domain
    fitting: Domain  # a domain that holds the data
    fit: Fit | None = None
    problem: str = ""
    bars: Histogram | None = None
    groups: tuple[Group, ...] = ()
    codes: tuple[float, ...] = ()


def guess_columns(
    sheet: Sheet, subsystem: str, taken: Collection[str] = ()
) -> tuple[str, str | None]:
    """A likely column of samples, and the counts if the sheet is a frequency table."""
    names = [name for name in sheet.names if sheet.names.count(name) == 1 and name not in taken]
    names = names[:MOST_COLUMNS] or list(sheet.names)
    column = min(
        names,
        key=lambda name: (
            name.casefold() != subsystem.casefold(),
            bool(_BOOKKEEPING.search(name)),
            name not in sheet.numeric,
        ),
    )
    for name in (names[0], column):
        if not _BOOKKEEPING.search(name) and (counts := count_column(sheet, name)):
            return name, counts
    return column, None


def guess_place_column(sheet: Sheet, places: Places) -> str | None:
    """A column that mostly names places. Small numbers are as likely to be answers or times."""
    finder = PlaceFinder(places.names)
    for column, name in enumerate(sheet.names[:_MOST_SEARCHED]):
        known = sheet.cells(column).distinct(2 * len(places) + 2)
        if (
            not known
            or sheet.names.count(name) > 1
            or all(len(own) < 3 and own.isdecimal() for own in known)
        ):
            continue
        if 2 * sum(finder.find(own) is not None for own in known) > len(known):
            return name
    return None


def _completed(
    selection: Selection, sheet: Sheet, subsystem: str, places: Places | None
) -> Selection:
    kind = selection.kind or ("table" if sheet.has("state") and sheet.has("density") else "samples")
    first, second, place = selection.reading.column, selection.reading.weights, selection.place
    if place is None and places is not None:
        place = guess_place_column(sheet, places)
    if kind == "table" and not (first and second):
        first, second = (sheet.numeric or sheet.names)[0], (sheet.numeric or sheet.names)[-1]
        with suppress(ModelError):
            first, second = table_columns(sheet)
    elif not first:
        first, counts = guess_columns(sheet, subsystem, [place or ""])
        second = second or counts
    reading = replace(selection.reading, column=first, weights=second)
    return replace(selection, kind=kind, reading=reading, place=place)


def _columns(sheet: Sheet) -> dict[str, str]:
    titles = dict(zip(sheet.names, sheet.titles, strict=False))
    return {
        name: (f"{name}: {title}" if (title := titles.get(name)) and title not in name else name)[
            :120
        ]
        for name in sheet.names[:MOST_COLUMNS]
    }


def browse(
    content: bytes, selection: Selection, completed: Callable[[Selection, Sheet], Selection]
) -> Generator[tuple[Contents, Selection], None, tuple[Sheet, Selection]]:
    """Yield what a file holds, as it becomes known. `completed` guesses what is not chosen."""
    file = DataFile(content)
    sheets = {name: name + " (hidden)" * hidden for name, hidden in file.sheets.items()}
    contents = Contents(sheets)
    if len(sheets) > 1:
        yield contents, selection
    chosen, sheet = file.choose(selection.reading.sheet, None)
    selection = replace(selection, reading=replace(selection.reading, sheet=chosen or None))
    selection, columns = completed(selection, sheet), _columns(sheet)
    numeric = {name: columns[name] for name in sheet.numeric if name in columns}
    yield (contents := Contents(sheets, columns, numeric)), selection
    if selection.filter:
        if (answers := sheet.cells(selection.filter).distinct(_MOST_ANSWERS)) is None:
            raise ModelError(
                f"Rows can be chosen by a column with at most {_MOST_ANSWERS} answers."
            )
        yield replace(contents, answers={own: own[:120] for own in answers}), selection
    return sheet, selection


def read(
    content: bytes,
    selection: Selection,
    subsystem: str,
    domain: Domain,
    room: int,
    places: Places | None = None,
    left_out: Collection[str] = (),
    *,
    stop: Stop,
) -> Iterator[tuple[Contents, Selection] | Loaded]:
    """Yield what the file holds, and then the selected data.

    `room` is the most groups that a split may give. Rows of the places `left_out` are skipped.
    """
    completed = partial(_completed, subsystem=subsystem, places=places)
    sheet, selection = yield from browse(content, selection, completed)
    reading = selection.reading
    if selection.kind == "table":
        names = str(reading.column), str(reading.weights)
        yield Loaded(read_points(sheet, names, reading.decimal), {}, False)
        return
    if selection.place and places is not None:
        whole, each, by_domain = read_by_place(
            sheet, reading, selection.place, places, domain, left_out
        )
        yield Loaded(whole, {}, by_domain, each)
        return
    found = read_answers(sheet, reading, domain)
    groups = split_by(sheet, found, selection.split, room) if selection.split else {}
    yield Loaded(found.sample, groups, found.by_domain)


def _groups(samples: dict[str, Sample], domain: Domain, smoothing: float) -> tuple[Group, ...]:
    low, high = reach_of(domain)
    fits = {
        name: fit_sample(sample, domain, smoothing)
        for name, sample in samples.items()
        if ((low <= sample.values) & (sample.values <= high)).any()
    }
    if samples and not fits:
        raise ModelError("No row inside the domain belongs to a group.")
    total = sum(fit.weight for fit in fits.values())
    return tuple(Group(name, fit.weight / total, fit) for name, fit in fits.items())


def _fitting(domain: Domain, extent: Domain) -> Domain:
    """The domain to offer for data. An endless one only grows, and a circle's turn is its own."""
    if domain.periodic:
        return domain
    return (
        extent
        if domain.is_finite
        else Domain(min(domain.low, extent.low), max(domain.high, extent.high))
    )


def preview(loaded: Loaded, domain: Domain, smoothing: float, *, stop: Stop) -> Iterator[Preview]:
    data = loaded.data
    empty = isinstance(data, Sample) and not len(data.values)
    shown = Preview(domain, domain if empty else _fitting(domain, data.extent))
    try:
        if isinstance(data, Points):
            shown = replace(shown, fit=fit_table(data, domain))
        elif loaded.places is not None:
            fit = fit_places(data, loaded.places, domain, smoothing)
            shown = replace(shown, fit=fit, bars=fit.histogram)
        else:
            fit, groups = (
                fit_sample(data, domain, smoothing),
                _groups(loaded.groups, domain, smoothing),
            )
            shown = replace(shown, fit=fit, bars=fit.histogram, groups=groups)
    except ModelError as error:
        # The page has a button for the domain.
        shown = replace(shown, problem=str(error).partition(" Set domain =")[0])
    if isinstance(data, Sample) and not empty:
        inside = shown.fit.weight / data.weight if shown.fit else 0.0
        if inside < 1 - _STRAY:
            bars = sample_histogram(data.values, data.weights)
            shown = replace(shown, bars=bars._replace(heights=bars.heights / (inside or 1.0)))
        shown = replace(shown, codes=data.codes)
    yield shown
