"""Accessor methods that make a fit, or say what went into one."""

import xarray as xr

from mpxr.accessor.base import Base, Path
from mpxr.diagnostics import convergence
from mpxr.domain.rasters import RasterSource
from mpxr.inference import fitting
from mpxr.inference.extending import extend_fit
from mpxr.inference.prepared import Rasters, Sampler
from mpxr.inference.prior import sample_prior
from mpxr.model.effects.surfaces import Gaps
from mpxr.model.model import Model
from mpxr.model.smoothing import Smoothing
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
        effort: RasterSource | None = None,
        covariates: RasterSource | None = None,
        gaps: Gaps = "raise",
        sampler: Sampler = "blocked",
        progress: bool | None = None,
        checkpoint: Path | None = None,
    ) -> xr.Dataset:
        """Fit a Dirichlet process mixture to these events, with a model chosen from the data unless one is given.

        Each of the `chains` runs `warmup` sweeps, and then keeps every `thin`-th until it has `draws`. With `warmup`
        and `thin` left out, they suit the number of events, and chains that disagree run on for longer. One `seed`
        gives one result on any number of threads or workers. `progress` shows a bar: by default, on a terminal.
        `checkpoint` names a file that is saved twice a minute and on Ctrl-C; the same call resumes from it.
        `sampler="collapsed"` runs the paper's own Gibbs sampler, for conjugate kernels: the same posterior, slower.

        `smoothing`, such as "200 m" or "30 days", is the least standard deviation of any component of the mixture.

        Events are recorded at the rate `effort` x exp(coefficients . `covariates`) x mixture. These are rasters in any
        CRS, or time series; text, booleans and CF flags are categorical. Where they have gaps inside the window,
        `gaps` raises an error, takes the "nearest" value, or chooses to "exclude" that ground and its events.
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
            rasters=Rasters(effort, covariates, gaps),
            smoothing=smoothing,
            progress=progress,
            checkpoint=checkpoint,
            diagnose=convergence.worst_rhat,
        )

    def prior(self, model: Model | None = None, *, draws: int = 400, seed: int | None = None) -> xr.Dataset:
        """Draws from the prior, as a Dataset that answers every query of a fit. On a fit, of that fit's model."""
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
        """This fit with `draws` more for each chain, going on from where the chains stopped."""
        return extend_fit(self._dataset, draws, progress, convergence.worst_rhat)
