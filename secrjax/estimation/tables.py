"""Tables of estimates: `estimate`, `se`, `lower`, `upper`."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from secrjax.design.links import Link
from secrjax.design.parameters import Quantity
from secrjax.errors import ModelError
from secrjax.estimation.estimate import Estimate

COLUMNS = ["estimate", "se", "lower", "upper"]
_CRITERIA = ("loglik", "aic", "aicc", "qaic", "qaicc", "delta", "weight")


def normal_quantile(level: float) -> float:
    if not 0 < level < 1:
        raise ModelError(f"level = {level} must lie between 0 and 1, as in 0.95.")
    return float(ndtri((1 + level) / 2))


def wald(linked: Any, se: Any, link: Link, level: float, shift: Any = 0.0) -> dict[str, Any]:
    """The four columns, from an estimate and its standard error on the link scale."""
    reach = normal_quantile(level) * se
    ends = link.inverse(linked - reach), link.inverse(linked + reach)
    return {
        "estimate": link.inverse(linked) + shift,
        "se": np.abs(link.slope(linked) * se),
        "lower": np.minimum(*ends) + shift,
        "upper": np.maximum(*ends) + shift,
    }


def around(estimate: Any, se: Any, link: Link, level: float, shift: Any = 0.0) -> dict[str, Any]:
    """The four columns, from an estimate and its standard error on the real scale."""
    with np.errstate(divide="ignore", invalid="ignore"):
        linked = link.forward(estimate - shift)
        return wald(linked, se / link.slope(linked), link, level, shift) | {"estimate": estimate, "se": se}


def wald_columns(quantity: Quantity, estimate: Estimate, level: float) -> dict[str, Any]:
    linked, jacobian = quantity.linked(estimate.values)
    extra = quantity.extra_variance(estimate.values) if quantity.extra_variance else 0.0
    return wald(linked, np.sqrt(estimate.se(jacobian) ** 2 + extra), quantity.link, level, quantity.shift)


def stack(parts: Iterable[tuple[Quantity, Mapping[str, Any]]]) -> pd.DataFrame:
    """One table indexed by parameter: the predictors that tell its rows apart, then the columns given."""
    labels, numbers = [], []
    for quantity, columns in parts:
        index = pd.Index([quantity.name] * len(quantity.rows), name="parameter")
        shown = [name for name in quantity.rows.columns if not str(name).endswith(" (raw)")]
        rows = quantity.rows[shown].rename(columns={name: f"{name}_" for name in COLUMNS})
        labels.append(
            rows.astype({name: object for name in rows if rows[name].dtype.kind == "O"}).set_axis(index)
        )
        numbers.append(pd.DataFrame(dict(columns), index=index))
    return pd.concat(labels).assign(
        **{str(name): column.to_numpy() for name, column in pd.concat(numbers).items()}
    )


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows for strict JSON: a named index becomes keys, and what is not finite becomes None."""
    table = table.reset_index(drop=not any(table.index.names))
    return [{str(name): plain(value) for name, value in row.items()} for row in table.to_dict("records")]


def plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return None if value is pd.NA or (isinstance(value, float) and not np.isfinite(value)) else value


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """The table as text of five digits; a predictor that does not apply to a row is blank."""

    def text(value: Any, name: str) -> str:
        if pd.isna(value):
            return "NaN" if name in COLUMNS else ""
        if not isinstance(value, float):
            return str(value)
        if name in criteria:
            return f"{value:.3f}" if name == "weight" else f"{value:.2f}"
        return f"{value:.0f}" if 1e5 <= abs(value) < 1e9 else f"{value:.5g}"

    criteria = _CRITERIA if "delta" in table else ()
    columns = {name: [text(value, name) for value in table[name]] for name in table.columns}
    return pd.DataFrame(columns, index=table.index)


def joined(parts: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Rows of several tables that agree in the columns they share; every pairing where they share none."""
    result = pd.DataFrame(index=[0])
    for part in parts:
        shared = [name for name in part.columns if name in result.columns]
        part = part.drop_duplicates() if part.shape[1] else part
        result = result.merge(part, on=shared) if shared else result.merge(part, how="cross")
    return result


def row_labels(rows: pd.DataFrame) -> list[str]:
    """What tells the rows apart, as in `b=1, sex=F`."""
    varying = readable(rows[[name for name in rows.columns if rows[name].nunique() > 1]])
    labels = [
        ", ".join(f"{name}={text}" for name, text in row.items() if text) for _, row in varying.iterrows()
    ]
    return labels if len(set(labels)) == len(labels) else [str(number) for number in range(len(rows))]
