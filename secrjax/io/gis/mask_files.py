"""Masks in tables and in the objects of R's secr, checked to tile the ground in metres."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from secrjax.data.columns import as_column, label, missing
from secrjax.data.grid import grid_problems, ground_per_cell, infer_spacing, off_grid
from secrjax.data.mask import Mask, MasksInOrder
from secrjax.errors import DataError, suggestion
from secrjax.io import account, options
from secrjax.io.gis.coordinates import looks_like_degrees, other_unit
from secrjax.io.problems import Problems, counted, doubt
from secrjax.io.tables.covariates import as_covariates, name_columns
from secrjax.io.tables.numbers import required_numbers
from secrjax.io.tables.parts import sheet_of
from secrjax.io.tables.r_attributes import enter_attributes
from secrjax.io.tables.r_values import RValue, r_covariates, r_sessions
from secrjax.io.tables.rfiles import is_r_file, r_object
from secrjax.io.tables.roles import Schema, key
from secrjax.io.tables.slash import enter_slash, without_slash
from secrjax.io.tables.sources import load_table, source_names

R_MASKS = ("mask", "data.frame", "matrix")
_YES = ("1", "true", "t", "yes", "y", "habitat", "suitable")
_NO = ("0", "false", "f", "no", "n", "nonhabitat", "nothabitat", "unsuitable")
_FLAG = re.compile(
    r"\w*(habitat|suitab)\w*|(is|in)?(hab|mask|keep|include|included|inside|available|valid|ok|use|land|statespace|studyarea)"
)
_INVERSE = re.compile(r"(non|not|un)(hab|suit)\w*|excluded?|outside")
_READ = {"covariates": "covariates of the cell", "spacing": "spacing", "row.names": "row names"}


@dataclass(frozen=True)
class MaskReader:
    """Reads each mask of a study with the same keywords."""

    schema: Schema
    style: options.Style
    spacing: float | None
    keep: str | bool | None

    def read(self, source: Any) -> Mask | dict[str, Mask]:
        """The mask in one source; or one for each session, if it is such an object of secr's."""
        name = source_names({"": source}, "mask")[""]
        if is_r_file(source):
            _, found = r_object(source, R_MASKS, sheet_of(source, None), "sheet")
            if found.is_a("mask"):
                masks = {session: self._from_r(part, name) for session, part in r_sessions(found).items()}
                if len(masks) == 1:
                    return masks.popitem()[1]
                return masks if found.strings("names") else MasksInOrder(masks)
        problems = Problems()
        table = load_table(source, self.schema, self.style, problems)
        xy = np.column_stack([required_numbers(table, axis, problems) for axis in "xy"])
        problems.settle()
        if unit := other_unit(xy, table.title(table.roles["x"])):
            doubt(f"{table.name}: {unit} if so.")
        enter_slash(table)
        spare = name_columns(without_slash(table.spare()), [], "covariates", table)
        values = as_covariates(table, spare, "cell")
        table.used_as("habitat", *(one.position for one in spare if self._is_kept(one.name)))
        return self._checked(xy, self.spacing, values, table.name, table.where)

    def _is_kept(self, name: str) -> bool:
        return isinstance(self.keep, str) and key(name) == key(self.keep)

    def _from_r(self, value: RValue, name: str) -> Mask:
        if value.is_a("linearmask"):
            raise DataError(
                f"{name} is a linear mask, whose cells are lengths and not areas. It cannot be read."
            )
        enter_attributes(value, name, "mask", _READ)
        points = value.frame(name)
        if not {"x", "y"} <= set(points):
            raise DataError(f"{name}: the mask has no x and y.")
        columns = r_covariates(value, len(points), name)
        covariates = {str(title): as_column(one.astype(object)) for title, one in columns.items()}
        spacing = self.spacing or next(map(float, value.strings("spacing")), None)
        mask = self._checked(
            points[["x", "y"]].to_numpy(float),
            spacing,
            covariates,
            name,
            lambda row: f"{name}, row {row + 1}",
        )
        area = next(map(float, value.strings("area")), mask.cell_area)
        if abs(area / mask.cell_area - 1) > 0.02:
            raise DataError(
                f'{name}: the attribute "area" gives each cell {area:g} ha, but squares of {mask.spacing:g} '
                f"m have {mask.cell_area:g} ha. Correct it in R, or build the mask here."
            )
        return mask

    def _checked(
        self,
        xy: NDArray[np.float64],
        spacing: float | None,
        covariates: dict[str, Any],
        name: str,
        where: Callable[[int], str],
    ) -> Mask:
        """The mask of those of these cells that are habitat."""
        spacing = _spacing(xy, spacing, name, where)
        kept = np.ones(len(xy), bool)
        if isinstance(self.keep, str):
            title = next(filter(self._is_kept, covariates), None)
            if title is None:
                raise DataError(
                    f'{name} has no column "{self.keep}", which `keep` names. '
                    f"{suggestion(self.keep, covariates)}"
                )
            kept = _habitat(covariates.pop(title), title, name, where)
        elif self.keep is None:
            _doubt_flags(covariates, name)
        for title, values in covariates.items():
            if (gaps := missing(values) & kept).any():
                doubt(
                    f'{where(int(gaps.argmax()))}: "{title}" is missing ({counted(int(gaps.sum()), "cell")} '
                    "in all). Fill it in before using it in a model."
                )
        return Mask(
            xy[kept], spacing, covariates={title: values[kept] for title, values in covariates.items()}
        )


def _spacing(xy: NDArray[np.float64], spacing: float | None, name: str, where: Callable[[int], str]) -> float:
    """The side of the cells, if they tile the ground in metres."""
    if looks_like_degrees(xy) and (spacing is None or spacing > 0.25 or spacing < 0.05):
        raise DataError(
            f"{name}: ({xy[0, 0]:g}, {xy[0, 1]:g}) looks like longitude and latitude. Give the cells in "
            "metres, as the detectors are."
        )
    if spacing is None:
        if (spacing := infer_spacing(xy)) is None:
            raise DataError(f"{name} has one cell, which cannot show the spacing. Give `spacing`.")
        account.assume(f"{name}: by their coordinates, the cells are squares of {spacing:g} m.")
    if faults := grid_problems(xy, spacing, where):
        raise DataError(*faults)
    if (ratio := ground_per_cell(xy, spacing)) != 1:
        doubt(
            f"{name}: the cells count as squares of {spacing:g} m, but by the steps to their neighbours each "
            f"stands for {ratio:.2g} times that area. If the grid was thinned, or its spacing differs in x "
            "and y, density will be wrong by that factor: give every cell of a square grid, or build the "
            "mask with `buffer` and `habitat`."
        )
    elif (astray := off_grid(xy, spacing)).any():
        doubt(
            f"{where(int(astray.argmax()))}: this cell is off the {spacing:g} m grid "
            f"({counted(int(astray.sum()), 'cell')} in all). Each still counts as one square; check the "
            "coordinates."
        )
    return spacing


def _marks(values: NDArray[Any]) -> NDArray[np.object_]:
    """The values in one spelling: 1.0 is "1", and Non-habitat is "nonhabitat"."""
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    return np.array([re.sub(r"(?<=\D)[-_ ]", "", label(one).lower()) for one in distinct.tolist()], object)[
        codes
    ]


def _habitat(values: NDArray[Any], title: str, name: str, where: Callable[[int], str]) -> NDArray[np.bool_]:
    marks, problems = _marks(values), Problems()
    problems.rows(
        ~np.isin(marks, _YES + _NO),
        where,
        lambda row: (
            f"{title} is {'missing' if missing(values)[row] else marks[row]}. Write 1 for habitat, and else "
            "0."
        ),
    )
    problems.settle()
    if not (kept := np.isin(marks, _YES)).any():
        raise DataError(f"{name}: {title} marks no cell as habitat. Write 1 for those that are.")
    account.leave_out(f"{name}: {counted(int((~kept).sum()), 'cell')} that {title} does not mark as habitat.")
    return kept


def _doubt_flags(covariates: dict[str, Any], name: str) -> None:
    """Warn of a covariate that, by its name or its words, marks some cells as not habitat."""
    for title, values in covariates.items():
        named = _FLAG.fullmatch(key(title)) or _INVERSE.fullmatch(key(title))
        if not named and values.dtype != object:
            continue
        marks = _marks(values)
        seen = set(marks[~missing(values)])
        out = ~np.isin(marks, _YES)
        if (
            seen <= {*_YES, *_NO}
            and 0 < out.sum() < len(out)
            and (named or seen & {"nonhabitat", "nothabitat", "unsuitable"})
        ):
            remedy = (
                "To leave the others out, name a column that is 1 for habitat as `keep`"
                if _INVERSE.fullmatch(key(title))
                else f'To keep only the {(~out).sum():,} that it marks, give keep = "{title}"'
            )
            doubt(
                f'{name}: "{title}" seems to mark habitat, but was read as a covariate, so all {len(out):,} '
                f"cells count. {remedy}; keep = false confirms that all are habitat."
            )
