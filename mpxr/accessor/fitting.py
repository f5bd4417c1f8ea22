"""Accessor methods that make a fit, or say what went into one."""

import xarray as xr

from mpxr.accessor.base import Base, Path
from mpxr.diagnostics import convergence
from mpxr.domain.rasters import RasterSource
from mpxr.events.table import TableLike
from mpxr.inference import fitting
from mpxr.inference.extending import extend_fit
from mpxr.inference.prepared import Sampler
from mpxr.inference.prior import sample_prior
from mpxr.model.effects.reading import StatedEffects
from mpxr.model.effects.standardising import Shapes
from mpxr.model.effects.surfaces import Gaps
from mpxr.model.model import Model
from mpxr.model.smoothing import Smoothing
from mpxr.model.surveys.detection import Detection
from mpxr.model.surveys.samples import SampleSource
from mpxr.posterior import layout


class Fitting(Base):
    def fit(
        self,
        model: Model | None = None,
        *,
        chains: int = 4,
        draws: int = 100,
        warmup: int | None = None,
        thin: int | None = None,
        seed: int | None = None,
        smoothing: Smoothing | None = None,
        field: bool | None = None,
        effort: "RasterSource | SampleSource | None" = None,
        detection: Detection | None = None,
        covariates: RasterSource | None = None,
        effects: Shapes = "linear",
        background: "TableLike | None" = None,
        gaps: Gaps = "raise",
        sampler: Sampler = "blocked",
        progress: bool | None = None,
        checkpoint: Path | None = None,
    ) -> xr.Dataset:
        """Fit a Dirichlet process mixture to these events.

        The call needs no arguments: the model and the length of the run are chosen from the data.

        Parameters
        ----------
        model : mpxr.Model, optional
            Kernels and priors of your own.
        chains, draws : int
            The number of independent chains, and of the draws that each keeps.
        warmup, thin : int, optional
            Each chain runs `warmup` sweeps, and then keeps every `thin`-th. With both left out they suit the number of
            events, and chains that disagree run on for longer.
        seed : int, optional
            One seed gives one result, on any number of threads or workers.
        smoothing : str, float, timedelta, or a list or mapping of them, optional
            No detail finer than this, for a broad view or for privacy: every component of the mixture has at least
            this standard deviation, in every direction. Give ``"200 m"``, ``"30 days"``, or a list of both. A plain
            number is in the events' `units`, which are km by default if they have a CRS; for times alone it is in
            their `time_units`. A mapping has the keys ``"space"`` and ``"time"``.
        field : bool, optional
            Whether one component takes the shape of a smooth random field, as in a log-Gaussian Cox process. It is for
            places without times, effort or covariates. By default, events with no marks get one if short trial fits
            show that it predicts about as well as the mixture alone. A `model` that names its kernels is kept.
        effort : xarray.DataArray, GeoDataFrame or path, optional
            A raster in any CRS, or a time series. Events are recorded at the rate `effort` x exp(the `effects` of
            the `covariates`) x mixture. For a survey, give the polygons, lines or points that were searched, in any
            CRS. A column ``effort`` weights them, and ``date``, or ``start`` and ``end``, say when.
        detection : mpxr.detection.HalfNormal, HazardRate or Strip, optional
            How the chance of seeing an event falls with its distance from the lines or points of `effort`.
        covariates : xarray.Dataset or mapping of DataArrays, optional
            Maps, time series, or maps that change with time. Text, booleans and CF flags are categorical.
        effects : {"linear", "smooth"} or mapping, default "linear"
            How each covariate acts on the log intensity: as a straight line, or as a curve whose size and wiggliness
            are learned, so that a useless one shrinks to flat. A mapping names some, and the rest are lines.
        background : DataFrame, GeoDataFrame, dict or events, optional
            The places that could have been recorded, in columns `x` and `y`: a random sample of the area, or the
            records of similar species, which share the events' bias. It needs a column for each of the events' own
            covariates. The intensity is then relative, with a mean of 1 over these points.
        gaps : {"raise", "nearest", "exclude"}
            Where those have no value inside the window: raise an error, take the nearest value, or leave out that
            ground and its events. With a background, only its points and the events need values.
        sampler : {"blocked", "collapsed"}
            The second is the paper's own Gibbs sampler, for conjugate kernels. Its posterior is the same.
        progress : bool, optional
            Whether to show a bar; by default, on a terminal.
        checkpoint : path, optional
            A file that is saved twice a minute and on Ctrl-C. The same call resumes from it.

        Returns
        -------
        xarray.Dataset
            The fit, which holds its events, model and draws. Query it through ``fit.mpp``. You may select its chains
            and draws, or join fits with `xarray.concat` along ``chain``, but not average it.

        Warns
        -----
        ConvergenceWarning
            If the chains disagree about the intensity, the marks or the covariates' effects.

        Examples
        --------
        >>> import mpxr
        >>> fit = mpxr.datasets.coal().mpp.fit(smoothing="10 years", seed=0)
        >>> fit.total_intensity.shape
        (4, 100)
        """
        return fitting.fit_events(
            self._dataset,
            model,
            chains=chains,
            draws=draws,
            warmup=warmup,
            thin=thin,
            seed=seed,
            sampler=sampler,
            stated=StatedEffects(effort, covariates, gaps, effects, background, detection, smoothing),
            smoothing=smoothing,
            field=field,
            progress=progress,
            checkpoint=checkpoint,
            diagnose=convergence.worst_rhat,
        )

    def prior(self, model: Model | None = None, *, draws: int = 400, seed: int | None = None) -> xr.Dataset:
        """Draw from the prior, to see what a model expects before it has seen where the events are.

        Parameters
        ----------
        model : mpxr.Model, optional
            By default a fit's own, or for events the one that `fit` would choose.
        draws : int
        seed : int, optional

        Returns
        -------
        xarray.Dataset
            One chain of independent draws, which answers every query of a fit.

        Examples
        --------
        >>> import mpxr
        >>> mpxr.datasets.coal().mpp.prior(draws=50, seed=0).alpha.shape
        (1, 50)
        """
        return sample_prior(self._dataset, model, draws, seed)

    @property
    def model(self) -> Model:
        """The fitted model, with every default filled in."""
        return layout.model_of(self._dataset)

    @property
    def events(self) -> xr.Dataset:
        """The events that were fitted."""
        return layout.events_of(self._dataset)

    def extend(self, draws: int, *, progress: bool | None = None) -> xr.Dataset:
        """Add draws to a fit, going on from where its chains stopped.

        Parameters
        ----------
        draws : int
            How many more for each chain.
        progress : bool, optional
            Whether to show a bar; by default, on a terminal.

        Returns
        -------
        xarray.Dataset
            A new fit, with the old draws first.

        Examples
        --------
        >>> import mpxr
        >>> mpxr.datasets.coal().mpp.fit(seed=0).mpp.extend(20).sizes["draw"]
        120
        """
        return extend_fit(self._dataset, draws, progress, convergence.worst_rhat)
