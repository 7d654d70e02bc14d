"""Plots draw the fit's own numbers, with units."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
import rasterio

import secrjax as sj
from tests.surveys import grid_fit, grid_survey


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def test_maps_are_in_metres_and_show_the_data():
    survey, mask = grid_survey()
    ax = sj.plot.captures(survey)
    assert (ax.get_xlabel(), len(ax.collections[0].get_segments())) == (
        "x (m)",
        survey.summary()["moves"].sum(),
    )
    cover = replace(mask, covariates={"cover": np.where(mask.xy[:, 0] > 90, "scrub", "grass")})
    assert sj.plot.mask(cover, "cover").images[0].get_array().sum() == (mask.xy[:, 0] > 90).sum()
    fit = grid_fit("D ~ x")
    image = sj.plot.density_surface(fit, "se").images[0]
    assert image.get_array().max() == float(fit.density_surface()["se"].max())
    assert "per hectare" in image.colorbar.ax.get_ylabel()
    np.testing.assert_allclose(
        sj.plot.activity_centres(fit).lines[0].get_xydata()[:, 0], fit.activity_centres()["x"]
    )
    np.testing.assert_allclose(sj.plot.detection_contours(fit).collections[0].levels, np.arange(1, 10) / 10)


def test_charts_show_the_estimates():
    fit = grid_fit("g0 ~ b")
    naive, experienced = sj.plot.detection_function(fit).lines
    assert naive.get_linestyle() != experienced.get_linestyle()
    np.testing.assert_allclose(
        [naive.get_ydata()[0], experienced.get_ydata()[0]], fit.predict().loc["g0", "estimate"]
    )
    x, y = sj.plot.profile(grid_fit()).lines[0].get_data()
    assert x[np.argmax(y)] == sj.plot.trend(grid_fit()).lines[0].get_ydata()[0]
    table = fit.mask_check(buffers=[60, 110])
    np.testing.assert_allclose(sj.plot.mask_check(table).lines[0].get_ydata(), table["estimate"])
    assert max(sj.plot.comparison([fit, grid_fit()]).lines[0].get_xdata()) == pytest.approx(
        abs(fit.aic - grid_fit().aic)
    )


def test_a_geotiff_puts_each_value_at_its_place(tmp_path):
    fit = grid_fit("D ~ x + y")
    sj.write_geotiff(fit.density_surface(), tmp_path / "density.tif", crs="EPSG:2193")
    x, y = fit.mask.xy[77]
    with rasterio.open(tmp_path / "density.tif") as file:
        assert (file.crs.to_epsg(), file.descriptions[:2]) == (2193, ("estimate", "se"))
        np.testing.assert_allclose(
            next(file.sample([(x, y)])), fit.predict({"x": x, "y": y}).loc["D"][-4:].astype(float)
        )
