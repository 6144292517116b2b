"""Any argument of the public interface may be junk. It is then taken, or refused with an `InputError`.

Some of the junk is good for some arguments. A bare object is good for none but a flag, and must be refused.
"""

import inspect

import pytest

import jaxts
from benchmarks.cases import fit_at, floored, gaussian_model, habitat_model
from jaxts import filters, report
from jaxts.cli import main
from jaxts.estimators.fit import METHODS, advance_warnings
from jaxts.specifications import SPECIFICATIONS

JUNK = (object(), "junk", 10, -1, 0.5, None, True, 10**30, float("nan"), [], [[1]], ["a", None], {"a": 1})
PANEL = jaxts.sample_panel(frequency="monthly", start=1985, maturities="3m,6m,1y,3y,5y,10y")


class Accepted(BaseException):
    """The arguments got as far as the work."""


@pytest.fixture
def no_work(monkeypatch, tmp_path):
    def accept(*_, **__):
        raise Accepted

    monkeypatch.chdir(tmp_path)
    for place in (
        "jaxts.analysis.bands.spread",
        "jaxts.analysis.quantities.spread",
        "jaxts.analysis.simulation.simulate_sample",
        "jaxts.analysis.fit_errors.expected_yields",
        "jaxts.analysis.volatility._garch",
        "jaxts.analysis.moments.curve_of",
        "jaxts.data.downloads._fetch",
        "jaxts.filters.comparison._compiled",
        "jaxts.suite.cases._simulated",
    ):
        monkeypatch.setattr(place, accept)
    monkeypatch.setattr(jaxts.estimators.job.Run, "_computed", accept)


def assert_no_faults(function, good, after=lambda result: None):
    found = []
    for name, parameter in inspect.signature(function).parameters.items():
        for junk in JUNK if parameter.kind != parameter.VAR_KEYWORD else ():
            try:
                after(function(**good | {name: junk}))
            except jaxts.InputError:
                continue
            except Accepted:
                pass
            except Exception as error:
                found.append(f"{name}={junk!r}: {type(error).__name__}: {str(error)[:60]}")
            if junk is JUNK[0] and not isinstance(parameter.default, bool):
                found.append(f"{name} takes a bare object")
    assert not found, "\n".join(found)


@pytest.mark.parametrize("name", sorted(SPECIFICATIONS))
def test_specifications(name):
    def use(specification):
        advance_warnings(PANEL, specification, jaxts.QML())
        specification.bind(PANEL)

    assert_no_faults(SPECIFICATIONS[name], {}, use)


@pytest.mark.parametrize("name", METHODS)
def test_methods(name):
    specification = jaxts.Habitat() if name == "gibbs" else jaxts.Gaussian(2)
    assert_no_faults(METHODS[name], {}, lambda method: name in ("pmmh", "qml") or method.check(PANEL, specification))


@pytest.mark.parametrize("name", filters.FILTERS)
def test_filters(name):
    assert_no_faults(filters.FILTERS[name], {})


@pytest.fixture(scope="module")
def fits():
    return fit_at(floored(gaussian_model(1), 0.0, pricing="wu-xia"), 30), fit_at(habitat_model(), 30)


FUNCTIONS = [
    *(
        getattr(jaxts, name)
        for name in jaxts.__all__
        if name[0].islower() and name not in ("configure", "sample_panel")
    ),
    *(getattr(report, name) for name in report.__all__ if name != "render"),
    *(jaxts.Panel, jaxts.StepOne, jaxts.data.read_series, jaxts.data.read_surveys, filters.named_filter),
    jaxts.suite.case,
]


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_functions(function, fits, no_work):
    panel, name = fits[0].panel, function.__name__
    fit = fits["demand" in name]
    known = {"fit": fit, "fits": [fit, fit], "panel": panel, "model": fit.model, "specification": jaxts.Gaussian(1)}
    known |= {"source": "ecb" if name == "download" else panel.to_frame()[:3], "path": "model.json", "folder": "run"}
    known |= {"dates": panel.dates if name == "Panel" else 5, "maturities": panel.maturities, "yields": panel.yields}
    known |= {
        "frequency": "quarterly",
        "start": "2010",
        "name": "twisted",
        "sources": "surveys.csv",
        "briefing": None,
        "found": None,
        "table": None,
    }
    known |= {
        "space": gaussian_model(1).state_space("1y"),
        "observations": panel.yields[:, :1],
        "build": 1,
        "first": 3,
        "priors": {},
    }
    parameters = inspect.signature(function).parameters.values()
    assert_no_faults(function, {each.name: known[each.name] for each in parameters if each.default is each.empty})


@pytest.mark.parametrize(
    "words",
    [
        "loglik model.json --particles 1000000000",
        "loglik model.json --repeats 1000000000",
        "loglik model.json --seed 99999999999999999999",
        "simulate model.json --seed 99999999999999999999",
        "fit --seed 99999999999999999999",
        "fit --chains 1000000",
        "fit --particles 1000000000",
        "fit --draws 10000000000",
        "fit --method regression --bootstrap 1000000000",
        "fit --starts 1000000000",
    ],
)
def test_counts_past_their_limits_are_refused_at_once(words, tmp_path, no_work, capsys):
    jaxts.save_model(gaussian_model(1), tmp_path / "model.json")
    with pytest.raises(SystemExit) as stop:
        main(words.split())
    assert stop.value.code == 2 and "which is the limit" in capsys.readouterr().err and not (tmp_path / "run").exists()
