"""ArviZ 1 installs no back end for netCDF, so the package must."""

import numpy as np
import pytest
import xarray as xr

import secrjax as sj


@pytest.mark.slow
def test_draws_can_be_written_to_netcdf_and_read_back(tmp_path):
    fit = sj.fit(sj.simulate(family="closed", N=100, p=0.3, occasions=5, seed=1), family="closed")
    draws = fit.sample(50, seed=1, chains=2, warmup=50, method="nuts")
    draws.to_netcdf(tmp_path / "draws.nc")
    with xr.open_dataset(tmp_path / "draws.nc", group="posterior") as saved:
        np.testing.assert_array_equal(saved["N"], draws.posterior["N"])
