"""A model that is improper, or that does not suit its data, is refused by name before any sampling."""

import numpy as np
import pytest
import shapely

import mpxr
from mpxr import kernels, priors

TABLE = {
    "time": [1.0, 2.2, 3.5, 7.1],
    "size": [0.5, -1.2, 3.3, 400.0],
    "deaths": [9, 12, 10, 40],
    "huge": [3, 10**10, 5, 6],
    "kind": ["a", "b", "c", "a"],
    "none": [0.0, 0.0, 0.0, 0.0],
    "part": [0.1, np.nan, 0.3, 0.9],
    "share": [0.2, 0.4, 0.35, 0.8],
}


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: kernels.Beta("time", shape=0), "Beta's shape=0 is improper"),
        (lambda: kernels.Beta(["x", "y"], rate=[1, 2, 3]), "rate has 3 entries"),
        (lambda: kernels.Beta("time", bounds=(0, 1)), "from the window or period"),
        (lambda: kernels.Beta("size", bounds=(2, 1)), "lower below upper"),
        (lambda: kernels.Sarmanov("time"), "two variables"),
        (lambda: kernels.Uniform("time"), "direction='decreasing' or 'increasing'"),
        (lambda: kernels.Uniform("size", direction="increasing"), "not 'size'"),
        (lambda: kernels.Uniform("time", direction="increasing", mean=1), "mean=1 is improper"),
        (lambda: kernels.Poisson("deaths", lower=-1), "Poisson's lower"),
        (lambda: kernels.Poisson(["deaths", "huge"]), "one mark"),
        (lambda: kernels.NegativeBinomial("deaths", dispersion=priors.Normal(0, 1)), "dispersion cannot take"),
        (lambda: kernels.Weibull("size", shape=-2), "Weibull's shape=-2 is improper"),
        (lambda: kernels.VonMises("size"), "period=360"),
        (lambda: kernels.LogNormal("size", kappa=0), "kappa=0 is improper"),
        (lambda: kernels.Bernoulli("kind", share=1), "share=1 for 'kind' is improper"),
        (lambda: kernels.Hurdle(kernels.Poisson("deaths")), "lower=1"),
        (lambda: kernels.Hurdle(kernels.LogNormal("size", shift=-1)), "no shift"),
        (lambda: priors.Pooled(1, 0), "variation=0 is improper"),
        (lambda: mpxr.Model(kernels.Poisson("deaths"), kernels.LogNormal("deaths")), "'deaths' is in 2 kernels"),
    ],
)
def test_an_improper_model(make, words):
    with pytest.raises(mpxr.InputError, match=words):
        make()


@pytest.mark.parametrize(
    ("kernel", "words"),
    [
        (kernels.Poisson("deaths", lower=10), "1 counts of 'deaths' are below Poisson's lower=10"),
        (kernels.Hurdle(kernels.NegativeBinomial("deaths", lower=10)), "below NegativeBinomial's lower=10"),
        (kernels.NegativeBinomial("size"), "'size' is a continuous one"),
        (kernels.NegativeBinomial("huge"), "'huge' reaches"),
        (kernels.Categorical("huge"), "'huge' reaches"),
        (kernels.Categorical("deaths", shares=[1, 1]), "2 entries, but 'deaths'"),
        (kernels.Weibull("size"), "'size', such as -1.2"),
        (kernels.LogNormal("deaths", shift=9.5), "'deaths', such as 9"),
        (kernels.Hurdle(kernels.LogNormal("size")), "'size', such as -1.2"),
        (kernels.Hurdle(kernels.Weibull("none")), "Every 'none' is 0"),
        (kernels.Beta("size", bounds=(-2, 5)), "'size', such as 400"),
        (kernels.Sarmanov(["part", "share"]), "both or neither"),
        (kernels.VonMises("size", period=360), "'size', such as 400"),
        (kernels.Bernoulli("kind"), "two categories, but 'kind'"),
        (kernels.Bernoulli("deaths"), "'deaths' has values such as 9"),
    ],
    ids=repr,
)
def test_a_kernel_that_does_not_suit_its_mark(kernel, words):
    events = mpxr.as_events(TABLE, marks=list(kernel._names), period=(0, 10))
    with pytest.raises(mpxr.InputError, match=words):
        events.mpp.fit(mpxr.Model(kernels.Beta("time"), kernel))


def test_a_variable_in_no_kernel():
    with pytest.raises(mpxr.InputError, match="'deaths' is in no kernel"):
        mpxr.as_events(TABLE, marks=["deaths"], period=(0, 10)).mpp.fit(mpxr.Model(kernels.Beta("time")))


def test_a_kernel_that_does_not_suit_the_window():
    with pytest.raises(mpxr.InputError, match="Uniform cannot model 'time' on a period with gaps"):
        events = mpxr.as_events(TABLE, period=[(0, 4), (6, 10)])
        events.mpp.fit(mpxr.Model(kernels.Uniform("time", direction="decreasing")))
    with pytest.raises(mpxr.InputError, match="Sarmanov cannot model 'x' on a window that is not a rectangle"):
        events = mpxr.as_events({"x": [1.0], "y": [1.0]}, window=shapely.Polygon([(0, 0), (5, 0), (0, 5)]))
        events.mpp.fit(mpxr.Model(kernels.Sarmanov(["x", "y"])))
