import numpy as np
import pandas as pd
import xarray as xr

import mpxr
from tests.model.effects.habitats import LAND, LOG_RATE, events_of, sites

SHORT = {"seed": 0, "chains": 2, "draws": 10, "warmup": 30, "thin": 1}


def test_a_habitat_model_from_tables_to_maps_and_a_report(invoke, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    codes = {"clay": 1, "peat": 2, "sand": 3}
    for name, table in (("frogs", sites(LOG_RATE, 80, seed=0)), ("sites", sites(0 * LOG_RATE, 800, seed=1))):
        table.assign(soil=table.soil.map(codes)).round(4).to_csv(f"{name}.csv", index=False)
    LAND[["temp"]].assign(soil=LAND.soil.copy(data=np.vectorize(codes.get)(LAND.soil))).to_netcdf("land.nc")
    frogs, others = pd.read_csv("frogs.csv"), pd.read_csv("sites.csv")

    options = "--covariates temp,soil --categorical soil --effects temp=smooth --window 0,0,100,100 SHORT"
    assert "Importance" in invoke(f"fit frogs.csv --background sites.csv {options} -o fit.nc").output
    events = events_of(frogs, covariates={"temp": "continuous", "soil": "categorical"})
    fit = events.mpp.fit(background=others, effects={"temp": "smooth"}, **SHORT)
    np.testing.assert_allclose(mpxr.open_dataset("fit.nc").windowed_coefficient, fit.windowed_coefficient, rtol=1e-6)

    invoke("predict fit.nc --points sites.csv -o at_sites.csv")
    places = {axis: xr.DataArray(others[axis].values, dims="site") for axis in "xy"}
    expected = fit.mpp.intensity(**places, covariates=others).intensity
    np.testing.assert_allclose(pd.read_csv("at_sites.csv").intensity, expected, rtol=1e-4)
    invoke("predict fit.nc --covariates land.nc --resolution 2.5 -o map.nc")
    expected = fit.mpp.intensity(resolution=2.5, covariates="land.nc").intensity
    np.testing.assert_allclose(mpxr.open_dataset("map.nc").intensity, expected, rtol=1e-4)
    invoke("predict fit.nc --effect temp --values 12,16 -o temp.csv")
    np.testing.assert_allclose(pd.read_csv("temp.csv").effect, fit.mpp.effect("temp", [12, 16]).effect, rtol=1e-4)
    invoke("predict fit.nc --importance -o importance.csv")
    assert list(pd.read_csv("importance.csv").covariate) == list(fit.mpp.importance().covariate.values)

    invoke("check fit.nc --simulations 19")
    page = (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("The effect of temp", "Importance", "Intensities here are relative"))
    assert "needs rasters" in invoke(f"map frogs.csv --background sites.csv {options} -o map.nc", status=1).output
