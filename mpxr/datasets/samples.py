"""Loaders of the bundled CSV files."""

from importlib.resources import files

import pandas as pd
import xarray as xr

from mpxr.events import as_events


def longleaf() -> xr.Dataset:
    """584 longleaf pines in a 200 m square of old-growth forest, marked by diameter at breast height (`dbh`, cm).

    From Platt, Evans and Rathbun (1988), as distributed in the R package spatstat.data (GPL 2 or later).

    Returns
    -------
    xarray.Dataset
        Events, with their credit in `attrs`.

    Examples
    --------
    >>> longleaf().sizes["event"]
    584
    """
    events = as_events(_read("longleaf"), x="x", y="y", marks=["dbh"], window=(0, 0, 200, 200), units="m")
    events["dbh"].attrs.update(long_name="diameter at breast height", units="cm")
    return events.assign_attrs(
        title="Longleaf pines",
        source="Platt, Evans and Rathbun (1988), as distributed in the R package spatstat.data",
        license="GPL 2 or later",
    )


def coal() -> xr.Dataset:
    """The dates of 191 British coal-mining disasters, in decimal years. The first and last are the period's ends.

    From Jarrett (1979), as distributed in the R package boot (unlimited licence).

    Returns
    -------
    xarray.Dataset
        Events, with their credit in `attrs`.

    Examples
    --------
    >>> coal().sizes["event"]
    191
    """
    table = _read("coal")
    events = as_events(table, time="date", period=(table["date"].min(), table["date"].max()), time_units="year")
    return events.assign_attrs(
        title="Coal-mining disasters",
        source="Jarrett (1979), as distributed in the R package boot",
        license="Unlimited",
    )


def quakes() -> xr.Dataset:
    """1,000 earthquakes near Fiji, marked by `depth` (km), magnitude (`mag`) and reporting `stations` (10 or more).

    Longitudes run past 180. The source states no window or datum: this is the smallest box of whole degrees that
    holds the events, on WGS 84. From John Woodhouse and the Harvard PRIM-H project, as distributed in R's datasets
    package (GPL 2 or 3).

    Returns
    -------
    xarray.Dataset
        Events, with their credit in `attrs`.

    Examples
    --------
    >>> list(quakes().data_vars)
    ['depth', 'mag', 'stations']
    """
    marks = {"depth": "continuous", "mag": "continuous", "stations": "count"}
    events = as_events(_read("quakes"), x="long", y="lat", marks=marks, window=(165, -39, 189, -10), crs="EPSG:4326")
    events["depth"].attrs.update(long_name="depth", units="km")
    events["mag"].attrs.update(long_name="magnitude")
    events["stations"].attrs.update(long_name="stations reporting")
    return events.assign_attrs(
        title="Earthquakes near Fiji",
        source="John Woodhouse, Harvard PRIM-H project, as distributed in R's datasets package",
        license="GPL 2 or 3, as part of R",
    )


def _read(name: str) -> pd.DataFrame:
    with (files("mpxr.datasets") / f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)
