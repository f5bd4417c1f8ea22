"""A fit and its checks as one HTML page, with its pictures inside it."""

import base64
import html
import io
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from tqdm import tqdm

from mpxr._errors import InputError
from mpxr._version import __version__
from mpxr.domain import Domain
from mpxr.events import categories, category_codes, mark_kind, mark_names
from mpxr.plot.checks import check_name
from mpxr.plot.curves import MOST_INTERVALS
from mpxr.plot.figures import drawn_off_screen
from mpxr.plot.labels import number, p_text
from mpxr.plot.maps import MOST_PANELS
from mpxr.plot.requests import default_shape
from mpxr.posterior.layout import Posterior
from mpxr.report import explanations, summary
from mpxr.report.tables import Section, Summary, escaped

_DOTS_PER_INCH, _CSS_PIXELS_PER_INCH = 140, 90
_MOST_MARKS = 8
_STYLE = """
body { font: 16px/1.55 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 62rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere }
h1 { margin-bottom: 0 } h2 { margin-top: 2.5rem; border-bottom: 1px solid #ddd } p, li, figcaption { max-width: 48rem }
nav a { margin-right: 1rem; color: #0063a0 } figure { margin: 1.5rem 0 } img { max-width: 100%; height: auto }
figcaption, footer { color: #555; font-size: 0.92rem } footer { margin-top: 3rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: 1rem 0; overflow-wrap: normal }
thead { border-bottom: 1px solid #999 } pre { background: #f5f5f5; padding: 0.8rem; font-size: 0.85rem }
.good, .bad { padding: 0.5rem 0.9rem; border-left: 4px solid; margin: 0.5rem 0 }
.good { background: #eef6fb; border-color: #0072b2 } .bad { background: #fdf1e8; border-color: #d55e00 }
"""
# Whatever a name in the data says, the page runs no script and fetches nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Report:
    """`page` is the HTML, `verdicts` is the gist for a terminal, and `is_sound` says that nothing failed."""

    def __init__(
        self,
        fit: xr.Dataset,
        name: str,
        *,
        significance: float = 0.05,
        progress: bool | None = None,
        coastlines: Any = False,
        **simulation: Any,
    ) -> None:
        self._fit, self._posterior, self._domain = fit, Posterior(fit), Domain.from_dataset(fit)
        self._on_map = {"coastlines": coastlines} if coastlines else {}
        self._significance, self._simulation = significance, simulation
        hidden = None if progress is None else not progress
        with tqdm(desc="Checking", unit=" pictures", disable=hidden, leave=False) as self._bar:
            self._check = fit.mpp.check(significance=significance, seed=simulation.get("seed"))
            self._findings = [self._convergence_finding(), self._checks_finding()]
            writers = {"Data": self._data, "Model": self._model, "Convergence": self._convergence}
            writers |= {"Maps" if self._domain.space else "Estimates": self._maps, "Checks": self._checks}
            sections = {title: "\n".join(write()) for title, write in writers.items()}
        self.is_sound = all(is_good for is_good, _ in self._findings)
        self.verdicts = Summary([self._checks_table(), Section("Findings", [[text] for _, text in self._findings])])
        self.page = self._assemble(str(fit.attrs.get("title", name)), sections)

    def _assemble(self, title: str, sections: dict[str, str]) -> str:
        findings = (f'<p class="{"good" if good else "bad"}">{escaped(text)}</p>' for good, text in self._findings)
        return "\n".join(
            [
                '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
                '<meta name="viewport" content="width=device-width, initial-scale=1">',
                f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
                f"<title>{html.escape(title)}: mpxr report</title><style>{_STYLE}</style></head><body>",
                f"<h1>{escaped(title)}</h1>",
                "<nav><p>" + " ".join(f'<a href="#{name.lower()}">{name}</a>' for name in sections) + "</p></nav>",
                *findings,
                *(f'<h2 id="{name.lower()}">{name}</h2>\n{body}' for name, body in sections.items()),
                f"<footer>Written by mpxr {__version__}.</footer></body></html>\n",
            ]
        )

    def _figure(self, draw: Callable[[], Any], subject: str, caption: str = "") -> str:
        picture = io.BytesIO()
        with drawn_off_screen(draw) as figure:
            figure.savefig(picture, format="png", dpi=_DOTS_PER_INCH, bbox_inches="tight")
        self._bar.update()
        png = picture.getvalue()
        width = int.from_bytes(png[16:20]) * _CSS_PIXELS_PER_INCH // _DOTS_PER_INCH  # from the PNG's header
        source = "data:image/png;base64," + base64.b64encode(png).decode()
        below = f"<figcaption>{escaped(caption)}</figcaption>" if caption else ""
        return f'<figure><img alt="{html.escape(subject)}" width="{width}" src="{source}">{below}</figure>'

    def _convergence_finding(self) -> tuple[bool, str]:
        if self._check["converged"]:
            return True, "The chains agree on the intensity."
        return False, (
            "The chains do not agree yet, or are too short to tell, so maps and intervals may be off. "
            "Fit again with a larger warmup and thin."
        )

    def _each_check(self) -> list[xr.Dataset]:
        return [self._check.isel(check=index) for index in range(self._check.sizes["check"])]

    def _checks_finding(self) -> tuple[bool, str]:
        count, failed = self._check.sizes["check"], [check_name(c) for c in self._each_check() if not c["passed"]]
        if failed:
            return False, f"The model fails {len(failed)} of {count} checks: {'; '.join(failed)}."
        return True, f"The model passes all {count} checks."

    def _checks_table(self) -> Section:
        rows = [
            (
                check_name(c),
                f"{c['distance']:.3f}",
                number(float(c["p_value"]), 2),
                "passes" if c["passed"] else "FAILS",
            )
            for c in self._each_check()
        ]
        return Section("Checks", rows, ("", "distance", "p-value", "verdict"))

    def _data(self) -> Iterator[str]:
        yield _paragraph(explanations.DATA)
        yield summary.events_section(self._posterior.events).as_html()
        yield self._figure(partial(self._fit.mpp.plot.events, **self._on_map), "The events")

    def _model(self) -> Iterator[str]:
        yield _paragraph(explanations.MODEL)
        yield summary.model_section(self._posterior).as_html()
        estimates, *coefficients = summary.estimate_sections(self._posterior)
        yield estimates.as_html() + _paragraph(explanations.ESTIMATES)
        yield from (section.as_html() for section in coefficients)
        if effects := self._posterior.effects:
            for name in (layer.name for layer in effects.covariates if len(layer.categories) <= MOST_INTERVALS):
                caption = explanations.EFFECT.format(name=name)
                yield self._figure(partial(self._fit.mpp.plot.effect, name), f"The effect of {name}", caption)
        yield self._figure(self._fit.mpp.plot.prior_posterior, "The prior and the posterior", explanations.PRIOR)

    def _convergence(self) -> Iterator[str]:
        yield _paragraph(explanations.CONVERGENCE)
        yield summary.convergence_section(self._posterior).as_html()
        yield self._figure(self._fit.mpp.plot.trace, "Traces of the chains", explanations.TRACES)

    def _maps(self) -> Iterator[str]:
        mpp, events, domain = self._fit.mpp, self._posterior.events, self._domain
        if self._posterior.effects and self._posterior.effects.effort:
            yield _paragraph(explanations.EFFORT)
        if domain.space:
            yield self._figure(partial(mpp.plot, **self._on_map), "The intensity", explanations.INTENSITY_MAP)
        if domain.clock:
            yield self._figure(mpp.plot.band, "The intensity through time", explanations.INTENSITY_CURVE)
        if domain.space and domain.clock:
            yield self._figure(partial(mpp.plot.panels, **self._on_map), "The intensity", explanations.PANELS)
        where = {"shape": tuple(max(side // 2, 2) for side in default_shape(domain))} if domain.space else {}
        for mark in mark_names(events)[:_MOST_MARKS]:
            if mark_kind(events, mark) != "categorical":
                result, caption = mpp.mark_mean(mark, **where), explanations.MEAN.format(mark=mark)
                caption += " " + result["mark_mean"].attrs.get("comment", "").partition(" given=")[0]
            else:
                result, caption = mpp.mark_probability(mark, **where), explanations.PROBABILITY.format(mark=mark)
                if len(categories(events, mark)) > MOST_PANELS:
                    codes = category_codes(events, mark)
                    commonest = np.argsort(-np.bincount(codes[codes >= 0]), kind="stable")[:6]
                    result = result.isel({result["probability"].dims[0]: commonest})
                    caption += " Only the six commonest are shown."
            yield self._figure(partial(result.mpp.plot, **self._on_map), f"The mark {mark}", caption)
        if others := mark_names(events)[_MOST_MARKS:]:
            yield _paragraph(f"Not drawn here: {', '.join(others)}. Use mpxr predict for those.")

    def _checks(self) -> Iterator[str]:
        mpp, threshold = self._fit.mpp, self._significance / self._check.sizes["check"]
        yield _paragraph(explanations.CHECKS.format(threshold=threshold, significance=self._significance))
        yield self._checks_table().as_html()
        kinds = [kind for kind in explanations.MEANINGS if kind in self._check["kind"].values]
        yield "<ul>" + "".join(f"<li>{escaped(explanations.MEANINGS[kind])}</li>" for kind in kinds) + "</ul>"
        yield self._figure(self._check.mpp.plot, "Q-Q curves of the checks")
        caption = explanations.RESIDUAL_MAP if self._domain.space else explanations.RESIDUAL_CURVE
        yield self._figure(partial(mpp.plot.residuals, **self._on_map, **self._simulation), "Residuals", caption)
        if not self._domain.space:
            return
        try:
            pairs = mpp.k_function(**self._simulation)
        except InputError as error:  # too few events, say, which should not cost the user the rest
            yield _paragraph(f"The K function could not be computed. {error}")
            return
        if (p_value := float(pairs["p_value"])) < self._significance:
            found = f"Pairs of events are not spaced as independent ones would be (K function, {p_text(p_value)})."
            self._findings.append((False, found))
        yield self._figure(pairs.mpp.plot, "The K function in its envelope", explanations.K_FUNCTION)


def _paragraph(text: str) -> str:
    return f"<p>{escaped(text)}</p>"
