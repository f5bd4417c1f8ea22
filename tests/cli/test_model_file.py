import re
from pathlib import Path

import pytest

import mpxr
from mpxr import kernels, priors, regressions, transforms
from mpxr.cli.model_file import read_model


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "model.toml").write_text(text)
        return read_model(str(tmp_path / "model.toml"))

    return read


def test_kernels_priors_transforms_and_regressions_by_name(read):
    model = read("""
        alpha = {prior = "Gamma", shape = 2, rate = 1}
        [[kernels]]
        kernel = "Normal"
        variables = {x = "Logit", y = "Logit", prior = {transform = "Log", shift = 2}}
        kappa = 0.01
        [[kernels]]
        kernel = "Hurdle"
        positive = {kernel = "LogNormal", variable = "area"}
        [[regressions]]
        regression = "GLM"
        mark = "height"
        transform = "Log"
    """)
    assert model == mpxr.Model(
        kernels.Normal({"x": transforms.Logit(), "y": transforms.Logit(), "prior": transforms.Log(2)}, kappa=0.01),
        kernels.Hurdle(kernels.LogNormal("area")),
        regressions.GLM("height", transform=transforms.Log()),
        alpha=priors.Gamma(2, 1),
    )


def test_the_manuals_model_is_fitted(run):
    manual = (Path(__file__).parents[2] / "docs/command-line.md").read_text()
    Path("model.toml").write_text(re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1])
    run("fit longleaf.csv --window 0,0,200,200 --marks dbh --model model.toml SHORT -o fit.nc")
    model = mpxr.open_dataset("fit.nc").mpp.model
    assert model.alpha == priors.Gamma(2, 1) and model.kernels[0].variables["dbh"] == transforms.Log(2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("alpha = ", "not valid TOML"),
        ("alfa = 1", "no setting 'alfa'"),
        ("alpha = 'Gamma(2, 1)'", "alpha"),
        ("alpha = {prior = 'Gamma', shape = 2}", "Gamma needs rate"),
        ("[kernels]\nkernel = 'Normal'", r"\[\[kernels\]\]"),
        ("[[kernels]]\nkernel = '__builtins__'", "not a kernel. Choose from .*Normal"),
        ("[[regressions]]\nregression = 'register'", "not a regression"),
        ("[[kernels]]\nkernel = 'Normal'\nvariables = {x = 'logit'}", "not a transform"),
        ("[[kernels]]\nkernel = 'Normal'\nvariables = 3", "Normal"),
    ],
)
def test_mistakes_are_named(read, text, message):
    with pytest.raises(mpxr.InputError, match=f"model.toml.*{message}"):
        read(text)


def test_a_transform_within_a_transform_may_be_just_its_name(read):
    model = read("""
        [[kernels]]
        kernel = "Hurdle"
        positive = {kernel = "Normal", variables = {area = {transform = "NormalScores", base = "Log"}}}
    """)
    assert model == mpxr.Model(kernels.Hurdle(kernels.Normal({"area": transforms.NormalScores(transforms.Log())})))


def test_smoothing_reaches_the_model(run):
    run("fit longleaf.csv --window 0,0,200,200 --units m --smoothing '0.02 km' SHORT -o fit.nc")
    with mpxr.open_dataset("fit.nc") as fit:
        assert fit.mpp.model.kernels[0].smoothing == {"space": pytest.approx(20)}
