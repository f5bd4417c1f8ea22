import base64
import re
from html.parser import HTMLParser

import numpy as np
import pytest

import mpxr
from mpxr.report.page import Report


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


def test_the_summary_states_the_data_and_the_estimates(longleaf):
    text = str(longleaf.mpp.summary())
    assert "584 (Longleaf pines)" in text and "40,000 m²" in text and "from 2 to 75.9 cm" in text
    assert "2 of 20 draws, one every 2 sweeps after 60; seed 0" in text
    shown = [float(cell) for cell in re.search(r"expected events(.*)", text)[1].split()[:4]]
    total = longleaf["total_intensity"].values
    assert shown == pytest.approx([total.mean(), total.std(), *np.quantile(total, [0.05, 0.95])], rel=0.005)


def test_the_summary_has_the_coefficients(surveyed):
    text, slope = str(surveyed.mpp.summary()), surveyed["coefficient"].sel(covariate="soil=clay")
    assert float(re.search(r"soil=clay +(\S+)", text)[1]) == pytest.approx(float(slope.mean()), rel=0.005)
    assert "height (m), soil" in text and "against sand" in text and "unit effort" in text


def test_the_summary_says_when_chains_disagree(coal):
    apart = coal.assign(total_intensity=coal["total_intensity"] * (1 + 9 * coal["chain"]))
    assert "NOT converged" in str(apart.mpp.summary())
    assert "too few draws" in str(coal.isel(chain=0, draw=0).mpp.summary())
    assert "from the prior" in str(coal.mpp.prior(draws=5).mpp.summary())


def test_a_users_text_is_inert():
    name = "<img src=x onerror=alert(1)>"
    table = {"t": [1.0, 2.0, 3.0], name: ["\x1b[2J", "$a$ & <b>", None]}
    summary = mpxr.as_events(table, time="t", marks=[name], period=(0, 4)).mpp.summary()
    assert "\x1b" not in str(summary) and r"\x1b[2J" in str(summary) and "1 missing" in str(summary)
    page = Page(summary._repr_html_())
    assert not {"img", "b"} & {tag for tag, _ in page.tags}
    assert name in page.text and "$a$ & <b>" in page.text


def test_the_report_is_whole_and_self_contained(survey):
    page = Page(Report(survey, "<i>survey</i>.nc", simulations=19).page)
    assert [attrs["id"] for tag, attrs in page.tags if tag == "h2"] == [
        "data",
        "model",
        "convergence",
        "maps",
        "checks",
    ]
    assert not {"script", "link", "i"} & {tag for tag, _ in page.tags}
    assert "<script>alert(1)</script>" in page.text and "<i>survey</i>.nc" in page.text
    assert all(attrs["href"].startswith("#") for _, attrs in page.tags if "href" in attrs)
    pictures = [attrs for _, attrs in page.tags if "src" in attrs]
    assert len(pictures) == 10 and all(attrs["alt"] for attrs in pictures)
    for attrs in pictures:
        assert base64.b64decode(attrs["src"].removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")


def test_the_summarys_verdict_covers_the_coefficients(surveyed):
    agreeing = surveyed.isel(chain=[0, 0], draw=[*range(10)] * 2).assign_coords(chain=[0, 1])
    assert "chains agree" in str(agreeing.mpp.summary())
    apart = agreeing.assign(coefficient=agreeing["coefficient"] + 100 * agreeing["chain"])
    assert "NOT converged" in str(apart.mpp.summary())
