"""What the report on a fit says and shows, section by section."""

from collections.abc import Callable, Iterator
from functools import partial

import xarray as xr
from tqdm import tqdm

from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.events import categories, mark_kind, mark_names
from mpxr.plot.categories import commonest_first
from mpxr.plot.checks import check_name, each_check
from mpxr.plot.curves import MOST_INTERVALS
from mpxr.plot.labels import number, p_text
from mpxr.plot.maps import MOST_PANELS
from mpxr.plot.options import Coastlines, Drawn
from mpxr.plot.requests import default_shape
from mpxr.posterior.layout import Posterior
from mpxr.report import explanations, markup, summary
from mpxr.report.markup import Finding, paragraph
from mpxr.report.tables import Section, Summary

_MOST_MARKS = 8
_SHOWN_OF_MANY = 6  # categories


class Report:
    """`page` is the HTML, `verdicts` is the gist for a terminal, and `is_sound` says that nothing failed.

    `simulation` holds `simulations` and `seed`, for the envelopes.
    """

    def __init__(
        self,
        fit: xr.Dataset,
        name: str,
        *,
        significance: float = 0.05,
        progress: bool | None = None,
        coastlines: Coastlines = None,
        **simulation: int,
    ) -> None:
        self._fit = fit
        self._posterior = Posterior(fit)
        self._domain = Domain.from_dataset(fit)
        self._coastlines = coastlines
        self._significance = significance
        self._simulation = simulation
        hidden = None if progress is None else not progress
        with tqdm(desc="Checking", unit=" pictures", disable=hidden, leave=False) as self._bar:
            self._check = fit.mpp.check(significance=significance, seed=simulation.get("seed"))
            self._findings = [self._convergence_finding(), self._checks_finding()]
            sections = {
                "Data": self._data(),
                "Model": self._model(),
                "Convergence": self._convergence(),
                "Maps" if self._domain.space else "Estimates": self._estimates(),
                "Checks": self._checks(),
            }
            bodies = {title: "\n".join(parts) for title, parts in sections.items()}
        self.is_sound = all(finding.is_good for finding in self._findings)
        findings = Section("Findings", [[finding.text] for finding in self._findings])
        self.verdicts = Summary([self._checks_table(), findings])
        self.page = markup.page(str(fit.attrs.get("title", name)), self._findings, bodies)

    def _figure(self, draw: Callable[[], Drawn], subject: str, caption: str = "") -> str:
        figure = markup.figure(draw, subject, caption)
        self._bar.update()
        return figure

    def _map(self, draw: Callable[..., Drawn], subject: str, caption: str = "") -> str:
        return self._figure(partial(draw, coastlines=self._coastlines), subject, caption)

    def _convergence_finding(self) -> Finding:
        if self._check["converged"]:
            return Finding(True, "The chains agree on the intensity.")
        return Finding(False, explanations.NOT_CONVERGED)

    def _checks_finding(self) -> Finding:
        checks = each_check(self._check)
        failed = [check_name(check) for check in checks if not check["passed"]]
        if failed:
            text = f"The model fails {len(failed)} of {len(checks)} checks: {'; '.join(failed)}."
            return Finding(False, f"{text} {self._check.attrs.get('comment', '')}".rstrip())
        return Finding(True, f"The model passes all {len(checks)} checks.")

    def _checks_table(self) -> Section:
        rows = []
        for check in each_check(self._check):
            verdict = "passes" if check["passed"] else "FAILS"
            rows.append((check_name(check), f"{check['distance']:.3f}", number(float(check["p_value"]), 2), verdict))
        return Section("Checks", rows, ("", "distance", "p-value", "verdict"))

    def _data(self) -> Iterator[str]:
        yield paragraph(explanations.DATA)
        yield summary.events_section(self._posterior.events).as_html()
        yield self._map(self._fit.mpp.plot.events, "The events")

    def _model(self) -> Iterator[str]:
        plot, effects = self._fit.mpp.plot, self._posterior.effects
        yield paragraph(explanations.MODEL)
        yield summary.model_section(self._posterior).as_html()
        estimates, *coefficients = summary.estimate_sections(self._posterior)
        yield estimates.as_html() + paragraph(explanations.ESTIMATES)
        yield from (section.as_html() for section in coefficients)
        if effects and 1 < len(effects.terms) <= MOST_INTERVALS:
            yield self._figure(self._fit.mpp.importance().mpp.plot, "Importance", explanations.IMPORTANCE)
        for effect in effects.terms if effects else ():
            if effect.size < MOST_INTERVALS:
                name, caption = effect.covariate, explanations.EFFECT.format(name=effect.covariate)
                yield self._figure(partial(plot.effect, name), f"The effect of {name}", caption)
        yield self._figure(plot.prior_posterior, "The prior and the posterior", explanations.PRIOR)

    def _convergence(self) -> Iterator[str]:
        yield paragraph(explanations.CONVERGENCE)
        yield summary.convergence_section(self._posterior).as_html()
        yield self._figure(self._fit.mpp.plot.trace, "Traces of the chains", explanations.TRACES)

    def _estimates(self) -> Iterator[str]:
        plot, domain, effects = self._fit.mpp.plot, self._domain, self._posterior.effects
        if survey := self._posterior.survey:
            yield paragraph(explanations.SURVEY)
            if survey.sightings:
                yield self._figure(plot.detection, "The detection function", explanations.DETECTION)
        if effects and effects.effort:
            yield paragraph(explanations.EFFORT)
        is_relative = effects is not None and effects.background is not None
        is_separable = effects is None or not effects.ties_space_to_time
        if is_relative:
            yield paragraph(explanations.BACKGROUND)
        if effects and len(effects.covariates) < len(effects.terms):
            yield paragraph(explanations.NO_RASTERS)
            return
        if domain.space and (is_separable or not is_relative):
            yield self._map(plot, "The intensity", explanations.INTENSITY_MAP)
        if domain.clock and is_separable and not is_relative:
            yield self._figure(plot.band, "The intensity through time", explanations.INTENSITY_CURVE)
        if domain.space and domain.clock:
            yield self._map(plot.panels, "The intensity", explanations.PANELS)
        marks = mark_names(self._posterior.events) if is_separable else []
        for mark in marks[:_MOST_MARKS]:
            result, caption = self._mark_estimate(mark)
            yield self._map(result.mpp.plot, f"The mark {mark}", caption)
        if len(marks) > _MOST_MARKS:
            yield paragraph(f"Not drawn here: {', '.join(marks[_MOST_MARKS:])}. Use mpxr predict for those.")

    def _mark_estimate(self, mark: str) -> tuple[xr.Dataset, str]:
        """A numeric mark's mean or each category's probability, and its caption."""
        events = self._posterior.events
        where = {}
        if self._domain.space:  # marks cost more than the intensity does, and have less detail
            where["shape"] = tuple(max(side // 2, 2) for side in default_shape(self._domain))
        if mark_kind(events, mark) != "categorical":
            result = self._fit.mpp.mark_mean(mark, **where)
            limit, _, _advice_for_python = result["mark_mean"].attrs.get("comment", "").partition(" given=")
            return result, f"{explanations.MEAN.format(mark=mark)} {limit}"
        result, caption = self._fit.mpp.mark_probability(mark, **where), explanations.PROBABILITY.format(mark=mark)
        if len(categories(events, mark)) <= MOST_PANELS:
            return result, caption
        commonest = {result["probability"].dims[0]: commonest_first(events, mark)[:_SHOWN_OF_MANY]}
        return result.isel(commonest), f"{caption} Only the {_SHOWN_OF_MANY} commonest are shown."

    def _checks(self) -> Iterator[str]:
        threshold = self._significance / self._check.sizes["check"]
        yield paragraph(explanations.CHECKS.format(threshold=threshold, significance=self._significance))
        yield self._checks_table().as_html()
        kinds = self._check["kind"].values
        yield markup.bullets(meaning for kind, meaning in explanations.MEANINGS.items() if kind in kinds)
        yield self._figure(self._check.mpp.plot, "Q-Q curves of the checks")
        caption = explanations.RESIDUAL_MAP if self._domain.space else explanations.RESIDUAL_CURVE
        yield self._map(partial(self._fit.mpp.plot.residuals, **self._simulation), "Residuals", caption)
        if self._domain.space and not self._posterior.survey:
            yield self._k_function()

    def _k_function(self) -> str:
        """If the events fail this check, that is added to the findings."""
        try:
            pairs = self._fit.mpp.k_function(**self._simulation)
        except InputError as error:  # too few events, say, which should not cost the user the rest
            return paragraph(f"The K function could not be computed. {error}")
        p_value = float(pairs["p_value"])
        if p_value < self._significance:
            text = f"Pairs of events are not spaced as independent ones would be (K function, {p_text(p_value)})."
            self._findings.append(Finding(False, text))
        return self._figure(pairs.mpp.plot, "The K function in its envelope", explanations.K_FUNCTION)
