"""The report: one HTML page that needs no other file."""

import base64
import io
from collections.abc import Callable, Iterator
from importlib.resources import files
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup
from matplotlib.figure import Figure

from secrjax.data.capthist import Capthist
from secrjax.errors import SecrjaxError
from secrjax.estimation.tables import readable
from secrjax.report import charts, maps, reading
from secrjax.report.results import Results
from secrjax.report.words import methods, plain_words
from secrjax.results.fit import Fit, results_of, sections_of, solution_of
from secrjax.results.saving import versions

MOST_ROWS = 200


def page(results: Results) -> str:
    leaders = [table.index[0] for table in results.comparisons.values()]
    spatial = isinstance(results.data, Capthist)
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["table"] = _table
    template = environment.from_string((files("secrjax.report") / "page.html").read_text(encoding="utf-8"))
    return template.render(
        results=results,
        leaders=leaders,
        sources=list(reading.sources(results.reading)),
        occasions=reading.occasions(results.reading),
        remarks=list(reading.remarks(results.reading, results.data_warnings)),
        survey=results.data.summary() if spatial else None,
        survey_figure=_figure("Detectors, detections and moves.", maps.captures, results.data)
        if spatial
        else None,
        comparison_figures={
            kind: _figure("Differences in AIC.", charts.comparison, table, height=1.2 + 0.3 * len(table))
            for kind, table in results.comparisons.items()
            if table["delta"].count() > 1
        },
        words={name: plain_words(fit) for name, fit in results.fits.items()},
        sections={name: sections_of(fit) for name, fit in results.fits.items()},
        figures={name: list(_figures(results.fits[name])) for name in leaders},
        methods=methods(results),
        versions=versions(),
    )


def _figures(fit: Fit) -> Iterator[dict[str, str]]:
    if not hasattr(fit, "detection_function") or not solution_of(fit).estimate.stationary:
        return
    yield _figure("The detection function.", charts.detection_function, fit)
    if fit.model.family != "spatial":
        yield from _open_figures(fit)
        return
    yield _figure(
        "The chance that an animal centred at each place is detected at all.", maps.detection_contours, fit
    )
    if solution_of(fit).problem.design.density.cell_names:  # type: ignore[attr-defined]
        yield _figure("The density surface.", maps.density_surface, fit)
        yield _figure("The uncertainty of the density surface.", maps.density_surface, fit, "cv")
    if not solution_of(fit).problem.smooth:
        yield _figure("The resistance surface.", maps.resistance_surface, fit)
        yield _figure("The uncertainty of the resistance surface.", maps.resistance_surface, fit, "cv")
    if len(fit.data.sessions) > 1:
        yield _figure("Density in each session, with 95% intervals.", charts.trend, fit)
    yield _figure("Activity centres of the detected animals.", maps.activity_centres, fit)


def _open_figures(fit: Fit) -> Iterator[dict[str, str]]:
    if fit.model.family == "spatial-js":
        yield _figure("Density in each session, with 95% intervals.", charts.trend, fit)
        if "D_mean" in results_of(fit)["real_parameters"].index:
            yield _figure(
                "The last session's density.",
                maps.density_surface,
                fit,
                "estimate",
                fit.data.sessions[-1].name,
            )
    yield _figure("The probable paths of the animals' activity centres.", maps.paths, fit)


def _figure(caption: str, draw: Callable[..., Any], *arguments: Any, height: float = 4.4) -> dict[str, str]:
    figure, image = Figure((5.6, height), layout="constrained"), io.BytesIO()
    try:
        draw(*arguments, ax=figure.subplots())
    except SecrjaxError as error:
        return {"caption": f"{caption} Not drawn: {error}", "png": ""}
    figure.savefig(image, format="png", dpi=130)
    return {"caption": caption, "png": base64.b64encode(image.getvalue()).decode()}


def _table(table: pd.DataFrame) -> Markup:
    flat = readable(table.reset_index(drop=not any(table.index.names)))
    return Markup(flat.to_html(index=False, border=0, escape=True, max_rows=MOST_ROWS))
