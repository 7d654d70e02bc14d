"""`secrjax fit`."""

import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from secrjax.api.runs import fit_many
from secrjax.cli.analysis import Analysis
from secrjax.cli.status import MODEL_FAILED
from secrjax.cli.workers import executor_for
from secrjax.errors import DataError, FitError, FitWarning, SecrjaxError, SecrjaxWarning
from secrjax.estimation.tables import readable
from secrjax.io.account import keeping
from secrjax.report.results import Results
from secrjax.results.fit import solution_of


def run(path: Path, as_json: bool, out: Path | None, workers: int, compute: dict[str, Any]) -> int:
    analysis = Analysis(path)
    models, options = analysis.models(), analysis.compute(compute)
    with collecting() as doubts, keeping() as account:
        data = analysis.read_data()
        mask = analysis.read_mask(data, models)
    for doubt in doubts:
        click.echo(f"Warning: {doubt}", err=True)
    with warnings.catch_warnings(), executor_for(workers) as executor:
        if not as_json:  # each fit's summary shows its own
            warnings.filterwarnings("ignore", r'Model ".*": ', FitWarning)
        warnings.filterwarnings("ignore", r'Model ".*": failed', FitWarning)
        fits = fit_many(data, models, mask=mask, executor=executor, out=out and out / "fits", **options)
    errors = [f"{analysis.about(name)}: {error}" for name, error in fits.failures.items()]
    if not fits and all(
        isinstance(one, SecrjaxError) and not isinstance(one, FitError) for one in fits.failures.values()
    ):
        raise DataError(*errors)
    results = Results(path.stem, data, models, fits, doubts, account.to_dict(data))
    click.echo(json.dumps(results.to_dict(), indent=1, allow_nan=False) if as_json else _text(results))
    for error in errors:
        click.echo(f"Error: {error}", err=True)
    if out:
        from secrjax.report.folder import write_folder

        click.echo(f"The report is {write_folder(results, out)}", err=True)
    return MODEL_FAILED * (
        bool(errors) or not all(solution_of(fit).estimate.stationary for fit in fits.values())
    )


@contextmanager
def collecting() -> Iterator[list[str]]:
    """The package's warnings, gathered into a list and not shown."""
    found: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SecrjaxWarning)
        try:
            yield found
        finally:
            found += [str(one.message) for one in caught if issubclass(one.category, SecrjaxWarning)]


def _text(results: Results) -> str:
    parts = [repr(results.data)] + [
        f"== {name} ({fit.seconds:.1f} s) ==\n{fit!r}" for name, fit in results.fits.items()
    ]
    for kind, table in results.comparisons.items():
        if len(results.fits) > 1:
            parts.append(f"== Comparison: {kind} ==\n{readable(table).to_string()}")
    return "\n\n".join(parts)
