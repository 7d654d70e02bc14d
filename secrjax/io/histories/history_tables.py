"""Tables with a row for each history: a column for each occasion, or one string of them."""

import re
from collections import Counter
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from secrjax.data.columns import sorted_labels
from secrjax.data.limits import MOST_OCCASIONS
from secrjax.errors import DataError, LimitError, listing
from secrjax.io import options
from secrjax.io.histories.unsampled import DOT
from secrjax.io.problems import Problems, doubt
from secrjax.io.tables.roles import Schema, find_column, key
from secrjax.io.tables.table import DATE, Cells, Table, are_row_numbers, mapped, mostly

_STRING = re.compile(r"[0-9A-Za-z.]{2,}|([0-9A-Za-z.] )+[0-9A-Za-z.]")
_SPELLINGS = {"true": "1", "false": "0"}


def history_symbols(table: Table, schema: Schema, problems: Problems) -> tuple[Table, Cells]:
    """The table with its columns of occasions given roles, and each history's symbol on each occasion.

    Past the end of a shorter session's history the symbol is "".
    """
    roles = dict(table.roles)
    if "occasions" in schema.named:
        wanted = schema.named["occasions"]
        wanted = wanted if options.is_list(wanted) else [wanted]
        columns = [
            find_column(table.header, table.width, one, "columns.occasions", table.name) for one in wanted
        ]
    else:
        columns = [] if "history" in roles else _occasion_columns(table, schema)
    if columns:
        symbols = mapped(table.cells[:, columns], _symbol)
        symbols = _fill_blanks(table, np.where((symbols == "NA").all(axis=0), DOT, symbols))
        roles |= {f"occasion {column}": column for column in columns}
    else:
        roles["history"] = roles["history"] if "history" in roles else _string_column(table)
        symbols = _spell_out(replace(table, roles=roles), problems)
        after = roles["history"] + 1
        if (
            not table.header
            and after < table.width
            and "frequency" not in schema.named
            and len(schema.reserved) < table.width - after
            and mostly(table.cells[:, after], re.compile(r"-?\d+;?").fullmatch)
        ):
            roles["frequency"] = after
    if symbols.shape[1] > MOST_OCCASIONS:
        raise LimitError(f"{table.name} has {symbols.shape[1]:,} occasions; the limit is {MOST_OCCASIONS:,}.")
    first = table.cells[:, 0]
    if (
        0 not in roles.values()
        and "animal" not in roles
        and key(table.title(0)) in ("", "x", "unnamed0")
        and len(set(first)) == len(first)
    ):
        roles["row" if are_row_numbers(first) else "animal"] = 0
    return replace(table, roles=roles), symbols


def encode(
    symbols: Cells, states: list[str], where: Any, problems: Problems
) -> tuple[NDArray[np.int16], tuple[str, ...]]:
    """The symbols as 0 for not caught and 1, 2, ... for the states, and those states."""
    counts = Counter(symbols.ravel().tolist())
    seen = {symbol for symbol in counts if symbol.isalnum() and symbol != "NA"} - {"0"}
    if "1" in seen:  # among zeros and ones, words and look-alikes are slips
        seen = {symbol for symbol in seen if len(symbol) == 1 and symbol not in "OoIl"}
    known = states or sorted_labels(seen)
    codes = {"": 0, "0": 0} | {symbol: code for code, symbol in enumerate(known, start=1)}
    captures = mapped(symbols, lambda symbol: codes.get(symbol, -1), np.int16)
    wrong = captures < 0
    problems.rows(
        np.asarray(wrong.any(axis=1)),
        where,
        lambda row: (
            f'occasion {wrong[row].argmax() + 1} holds "{symbols[row, wrong[row].argmax()]}". Write 0 for '
            f"not caught, or {listing(known or ['1'])} for caught; drop an occasion without sampling."
        ),
    )
    if not states and len(known) > 1 and "1" in known:
        doubt(
            f"{where(int((captures > 1).any(axis=1).argmax()))}: the codes {listing(known)} were taken as "
            "states. Confirm them with `states`; if they are counts, write 1 for each."
        )
    return captures, () if known in ([], ["1"]) else tuple(known)


def _symbol(text: str) -> str:
    """One spelling of a cell: 1.0 and TRUE are both 1."""
    if re.fullmatch(r"\d([.,]0+)?([eE][-+]?0+)?", text):
        return text[0]
    return _SPELLINGS.get(text.lower(), text)


def _occasion_columns(table: Table, schema: Schema) -> list[int]:
    """The largest series of numbered columns of single symbols; else the longest run of such columns."""
    coded = [
        one.position
        for one in table.spare()
        if key(one.name) not in schema.reserved
        and (mostly(one.cells, lambda text: len(_symbol(text)) == 1) or set(one.cells) in ({""}, {"NA"}))
    ]
    series: dict[str, list[int]] = {}
    for column in coded:
        title = table.title(column)
        if re.search(r"\d", title) and key(title) != "unnamed0":
            series.setdefault(
                "" if DATE.fullmatch(title) else re.sub(r"\d+", "#", title).casefold(), []
            ).append(column)
    if len(longest := max(series.values(), key=len, default=[])) > 1:
        numbers = [[int(part) for part in re.findall(r"\d+", table.title(column))] for column in longest]
        ordered = [column for _, column in sorted(zip(numbers, longest, strict=True))]
        return ordered if all(len(one) == 1 for one in numbers) else longest
    held = {i: set(map(_symbol, set(table.cells[:, i]))) for i in coded}
    symbols = {"1"}.union(*(values for values in held.values() if "0" in values))
    sampled = [i for i in coded if held[i] & symbols]
    idle = [i for i in coded if held[i] in ({"."}, {"NA"}) and sampled and sampled[0] < i < sampled[-1]]
    coded = sorted({*sampled, *idle})
    coded = [i for i in coded if len(table) < 3 or not are_row_numbers(table.cells[:, i])]
    runs = [
        [column for _, column in run] for _, run in groupby(enumerate(coded), lambda pair: pair[1] - pair[0])
    ]
    longest = max(runs, key=len, default=[])
    if not table.header and schema.reserved:
        longest = [column for column in longest if column < table.width - len(schema.reserved)]
    if len(longest) < 2 or (
        longest[0] > 0
        and mostly(table.cells[:, longest[0] - 1], re.compile("0[01]{2,}|1[01]{3,}").fullmatch)
        and set("".join(table.cells[:, longest[0] - 1])) <= {"0", "1"}
    ):
        return []
    if table.header:
        doubt(
            f"{table.name}: {table.title(longest[0])} to {table.title(longest[-1])} were taken as the "
            "occasions. Confirm or correct this with `columns.occasions`."
        )
    return longest


def _string_column(table: Table) -> int:
    candidates = [one for one in table.spare() if mostly(one.cells, _STRING.fullmatch)]
    shares = [
        sum(map("".join(one.cells[:1000]).count, "01")) / len("".join(one.cells[:1000]) or " ")
        for one in candidates
    ]
    if not candidates or (max(shares) < 0.3 and table.width > 1):
        raise DataError(
            f"{table.name}: no histories were found. Give a column for each occasion, a column `ch` of "
            "strings such as 01101, or columns for the animal and its occasion or date; or name them with "
            "`columns`."
        )
    return candidates[int(np.argmax(shares))].position


def _spell_out(table: Table, problems: Problems) -> Cells:
    strings = mapped(table["history"], lambda text: text.replace(" ", "").rstrip(";"))
    lengths = mapped(strings, len, int)
    sessions = table["session"] if "session" in table.roles else np.zeros(len(table))
    due = np.zeros_like(lengths)
    for session in set(sessions.tolist()):
        own = sessions == session
        stripped = all(text.isdigit() and (text == "0" or text[0] != "0") for text in set(strings[own]))
        due[own] = (
            lengths[own].max() if stripped and table.unit == "row" else np.bincount(lengths[own]).argmax()
        )
        if stripped and table.unit == "row" and (short := own & (lengths < due)).any():
            doubt(
                f'{table.where(int(short.argmax()))}: history "{strings[short][0]}" was padded with '
                "zeros, which a column of numbers drops. Keep the column as text."
            )
            strings[own] = [text.zfill(length) for text, length in zip(strings[own], due[own], strict=True)]
            lengths[own] = due[own]
    problems.rows(
        lengths != due,
        table.where,
        lambda row: (
            f'history "{strings[row]:.60}" has {lengths[row]} occasions, where most have {due[row]}. '
            "Were leading zeros lost?"
        ),
    )
    width = max(int(due.max()), 1)
    return strings.astype(f"U{width}").view("U1").reshape(-1, width).astype(object)


def _fill_blanks(table: Table, symbols: Cells) -> Cells:
    """Blanks mean "not caught" in a table without zeros; elsewhere only a short session may leave them."""
    blank = (symbols == "") | (symbols == "NA")
    if not (symbols == "0").any():
        return np.where(symbols == "", "0", symbols)
    past_end = np.zeros_like(blank)
    if "session" in table.roles:
        for session in set(table["session"]):
            own = table["session"] == session
            past_end[own] = np.logical_and.accumulate(blank[own].all(axis=0)[::-1])[::-1]
    return np.where(past_end, "", np.where(symbols == "", " ", symbols))
