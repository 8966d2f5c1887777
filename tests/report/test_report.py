import os
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
from sklearn.datasets import make_circles
from sklearn.metrics import roc_auc_score

import ldaspark
from ldaspark.core.methods.kernel import KernelMethod
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.mixture import MixtureMethod
from ldaspark.core.methods.neighbors import NeighborsMethod
from ldaspark.core.methods.quadratic import QuadraticMethod
from ldaspark.errors import quietly
from ldaspark.report import advice, api, findings, page
from ldaspark.results.evidence import Evidence
from ldaspark.results.importances import on_support
from tests.frames import frame
from tests.helpers import Memory, blobs, evaluation, indicators, predictions, probabilities, rare

HOSTILE = ["<script>document.title='run'</script>", "$\\bad{$ & <b>", "山鸢尾"]
OF_TWO = "cost gains reliability setAside roc precisionRecall confusion importance"
OF_MORE = "reliability setAside confusion importance"


def evidence_for(method, X, y):
    data = Memory(X, y)
    with quietly():
        fit = method.fit(data)
    params = {"priors": method.priors, "shrinkage": getattr(method, "shrinkage", 0)}
    judged = evaluation(fit.rule, data)
    fit, data = on_support(fit, data)
    columns = {variable.name: variable.features for variable in data.variables}
    return Evidence.gather(fit, (), params, judged, data, columns, seed=0)


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.text += data


def advice_for(X, y, **options):
    return " ".join(advice.advise(evidence_for(LinearMethod(**options), X, y)))


@pytest.mark.slow
def test_each_remedy_is_advised_where_it_helps():
    X, y = blobs(900, gap=1.0)
    assert advice_for(X, y) == ""
    assert "--method qda" in advice_for(X * np.where(y == 0, 3, 1)[:, None], y)
    assert "--robust" in advice_for(
        X + 90 * (np.arange(900) < 60)[:, None] * (y == 0)[:, None] * [1, -1, 1, 0], y
    )
    assert "--shrinkage auto" in advice_for(*blobs(90, 60, gap=0.4))
    assert "--method kernel" in advice_for(*make_circles(400, noise=0.05, random_state=0))


@pytest.mark.slow
def test_a_failed_assumption_alone_earns_no_advice():
    X, y = rare(6000, 0.05, gap=2.0)
    assert advice_for(X, y, priors="equal") == ""
    heavy_tailed = np.random.default_rng(0).standard_t(5, X.shape) + y[:, None]
    assert "--robust" not in advice_for(heavy_tailed, y)
    assert advice_for(*indicators(2000)[:2]) == ""


@pytest.mark.parametrize("priors", [None, "equal"])
def test_the_verdict_suits_a_rare_class(priors):
    X, y = rare(30_000)
    evidence = evidence_for(LinearMethod(priors=priors), X, y)
    opening, about_rare, *_ = findings.describe(evidence)
    said, scores = predictions(evidence.fit.rule, X), probabilities(evidence.fit.rule, X)[:, 1]
    assert f"apart well (AUC {roc_auc_score(y, scores):.3f})" in opening
    assert f"is 1.0% of the rows. The model finds {said[y == 1].mean():.0%}" in about_rare
    assert "poorly" in findings.describe(evidence_for(LinearMethod(), *rare(30_000, gap=0.2)))[0]

    *_, own, cheapest, _ = api._PLOTS["roc"](evidence).axes[0].lines
    assert own.get_xydata()[0] == pytest.approx([said[y == 0].mean(), said[y == 1].mean()])
    false, true = cheapest.get_xydata()[0]
    least = min(((scores >= cut) != y).mean() for cut in scores[y == 1])
    assert 0.99 * false + 0.01 * (1 - true) == pytest.approx(least)


@pytest.mark.parametrize(
    ("method", "shape", "expected"),
    [
        (LinearMethod(), (1, 2), f"{OF_TWO} loadings spaces quantiles"),
        pytest.param(
            LinearMethod(shrinkage=1.0),
            (9000, 3),
            f"{OF_MORE} loadings spaces scree",
            marks=pytest.mark.slow,
        ),
        (
            QuadraticMethod(),
            (2, 2),
            f"{OF_TWO} spaces plane quantiles",
        ),
        pytest.param(
            KernelMethod(landmarks=30),
            (3, 2),
            f"{OF_TWO} spaces",
            marks=pytest.mark.slow,
        ),
        pytest.param(
            MixtureMethod(),
            (3, 2),
            f"{OF_TWO} spaces scree",
            marks=pytest.mark.slow,
        ),
        pytest.param(NeighborsMethod(), (3, 45), f"{OF_MORE} spaces scree", marks=pytest.mark.slow),
    ],
)
def test_every_method_gets_the_plots_that_apply(method, shape, expected):
    features, classes = shape
    y = np.arange(180) % classes
    random = np.random.default_rng(0)
    X = random.normal(size=(180, features)) + 2 * random.normal(size=(classes, features))[y]
    evidence = evidence_for(method, X, y)
    figures = {name: figure for name, draw in api._PLOTS.items() if (figure := draw(evidence))}
    figures = {name: figures[name] for name in figures if name not in page.of_plain_lda(evidence)}
    assert list(figures) == expected.split()
    texts = (findings.describe(evidence), advice.advise(evidence))
    html = page.render(page.Content("", [], *texts, figures, evidence))
    assert Parsed(html).tags.count("svg") == len(figures)


@pytest.fixture(scope="module")
def saved(spark, tmp_path_factory):
    X, y = blobs(120, 2)
    table = frame(spark, X, np.array(HOSTILE)[y]).withColumnRenamed("x0", "<img src=x>")
    estimator = ldaspark.LinearDiscriminantAnalysis(featuresCols=["<img src=x>", "x1"])
    model = ldaspark.DiscriminantTuner(estimator, {"shrinkage": [0, "auto"]}).fit(table).bestModel
    path = tmp_path_factory.mktemp("report") / "report.html"
    ldaspark.Report(model, table).save(path)
    return path


def test_the_page_is_self_contained_and_names_stay_text(saved):
    found = Parsed(saved.read_text())
    assert not {"script", "img", "b"} & set(found.tags) and found.tags.count("svg") == 10
    assert found.links and all(link.startswith(("#", "data:")) for link in found.links)
    assert all(name in found.text for name in HOSTILE)


@pytest.mark.slow
def test_chromium_shows_the_page(saved, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    command = [
        browser,
        *flags.split(),
        "--disable-component-update",
        "--disable-sync",
        f"--user-data-dir={tmp_path}",
    ]
    command += ["--no-sandbox"] * (os.geteuid() == 0) + ["--window-size=1060,4200"]
    dom = subprocess.run(
        [*command, "--dump-dom", saved.as_uri()],
        capture_output=True,
        text=True,
        check=True,
        timeout=90,
    ).stdout
    assert (
        "<title>Linear discriminant analysis</title>" in dom and Parsed(dom).tags.count("svg") == 10
    )

    from matplotlib.image import imread

    subprocess.run(
        [*command, f"--screenshot={tmp_path}/page.png", saved.as_uri()],
        capture_output=True,
        check=True,
        timeout=90,
    )
    pixels = imread(tmp_path / "page.png")[..., :3]
    assert (np.ptp(pixels, axis=2) > 0.3).sum() > 3000  # the classes' colours were drawn


@pytest.mark.slow
def test_the_job_compares_with_logistic_regression(spark, tmp_path):
    from ldaspark.cli.main import main

    frame(spark, *blobs(600, gap=1.0)).drop("id").write.parquet(str(tmp_path / "rows"))
    flags = ["--input", str(tmp_path / "rows"), "--model", str(tmp_path / "model")]
    assert (
        main(["fit", *flags])
        == main(["report", *flags, "--compare", "--output", str(tmp_path / "r.html")])
        == 0
    )
    assert "Logistic regression (MLlib)" in (tmp_path / "r.html").read_text()
    model = ldaspark.LinearDiscriminantAnalysisModel.load(tmp_path / "model")
    rates = ldaspark.Report(
        model, ldaspark.scan_parquet(spark, tmp_path / "rows"), compare=True
    ).comparison["errorRate"]
    assert len(rates) == 3 and rates.max() < 0.3 and np.ptp(rates) < 0.05


def test_training_errors_are_discounted_when_features_outnumber_rows():
    def opening(rows, width):
        return findings.describe(evidence_for(LinearMethod(shrinkage=0.5), *blobs(rows, width)))[0]

    assert "only held-out rows can tell" in opening(30, 60)
    assert "held-out" not in opening(300, 6)
