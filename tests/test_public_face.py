"""What can be found out about ldaspark from outside: its types, docstrings and sources."""

import copy
import doctest
import inspect
import pickle
import pickletools
import pydoc
import re
import subprocess
import sys
import typing
import warnings

import numpy as np
import pandas as pd
import pytest

import ldaspark
from ldaspark import InputError
from ldaspark import LinearDiscriminantAnalysis as LDA
from scripts import stubs
from tests.helpers import ROOT

EXPORTED = {name: getattr(ldaspark, name) for name in ldaspark.__all__}
CLASSES = {name: each for name, each in EXPORTED.items() if isinstance(each, type)}
ESTIMATORS = [each for each in CLASSES.values() if hasattr(each, "_method_class")]
TABLE = pd.DataFrame({"x": [1.0, 2, 3, 4, 11, 12, 13, 15], "label": list("aaaabbbb"), "s": 0})


def our_functions(owner):
    """Its public methods and properties, but for those that it has from other libraries."""
    for name, member in inspect.getmembers_static(owner):
        for wrapped in ("fget", "func", "__func__"):
            member = getattr(member, wrapped, member)
        is_ours = inspect.isfunction(member) and member.__module__.startswith("ldaspark")
        if is_ours and not name.startswith("_"):
            yield name, member


def classes_in(annotation):
    yield typing.get_origin(annotation) or annotation
    yield from classes_in(annotation.__bound__) if isinstance(annotation, typing.TypeVar) else ()
    for argument in typing.get_args(annotation):
        yield from classes_in(argument)


@pytest.mark.parametrize("name", EXPORTED)
def test_every_member_and_argument_is_documented_and_gives_a_public_type(name):
    exported = EXPORTED[name]
    functions = our_functions(exported) if name in CLASSES else [(name, exported)]
    for member, function in functions:
        assert function.__doc__, member
        for argument in inspect.signature(function).parameters.keys() - {"self", "cls"}:
            assert re.search(rf"\b{argument}\b", function.__doc__), (member, argument)
        for each in classes_in(function.__annotations__["return"]):
            if isinstance(each, type) and each.__module__.startswith("ldaspark"):
                assert each in CLASSES.values(), (member, each)


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_can_be_explored_and_documents_its_fields(name):
    owner = CLASSES[name]
    assert f"class {name}" in inspect.getsource(owner)
    assert name in pydoc.render_doc(owner)
    fields = [field for field in vars(owner).get("__annotations__", ()) if field[0] != "_"]
    is_made_by_users = owner in ESTIMATORS or name in (
        "DiscriminantTuner",
        "Report",
        "SegmentedDiscriminantAnalysis",
    )
    for field in [*fields, *(inspect.signature(owner).parameters if is_made_by_users else ())]:
        assert f" {field}: " in owner.__doc__, field


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=pytest.mark.slow) if n == "ParquetScan" else n for n in CLASSES],
)
def test_each_class_has_an_example_that_runs(name, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    scope = dict(EXPORTED)
    text = CLASSES[name].__doc__
    if name == "ParquetScan":
        scope["spark"] = request.getfixturevalue("spark")
    text = re.sub(r'"(rows|model|stores)"\)', rf'"{tmp_path}/\1")', text)  # for a running JVM
    example = doctest.DocTestParser().get_doctest(text, scope, name, None, None)
    with warnings.catch_warnings():
        failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_an_estimators_signature_has_every_param_with_its_default(estimator):
    listed = {each.name: each.default for each in inspect.signature(estimator).parameters.values()}
    assert listed == {param.name: value for param, value in estimator().extractParamMap().items()}


def test_the_stub_of_the_params_is_current():
    assert stubs.PATH.read_text() == stubs.stub(), "run python -m scripts.stubs"


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(ldaspark.DataWarning) as caught:
        LDA().fit(TABLE.assign(note="text"))
    assert {each.filename for each in caught} == {__file__}


def test_an_error_has_its_cause_and_remedy_apart_also_after_pickling():
    with pytest.raises(InputError) as caught:
        LDA(featuresCol="x", featuresCols=["x"]).fit(TABLE)
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert error.cause == "featuresCol and featuresCols are both set."
        assert error.remedy == "Set one of them to None."
        assert str(error) == error.args[0] == f"{error.cause} {error.remedy}"


def test_a_pickle_holds_the_stored_form_and_names_no_private_module(tmp_path):
    lda = LDA(featuresCols=["x"], priors=[1, 3])
    model = lda.fit(TABLE).setPredictionCol("said")
    model.save(tmp_path / "model")
    segmented = ldaspark.SegmentedDiscriminantAnalysis(lda, ["s"])
    statistics = ldaspark.ClassStatistics.compute(TABLE, featuresCols=["x"])
    expected = np.stack(model.transform(TABLE).probability)
    for value, probabilities in (
        (lda, lambda each: each.fit(TABLE).transform(TABLE).probability),
        (model, lambda each: each.transform(TABLE).drop(columns="said").probability),
        (segmented, lambda each: each.fit(TABLE).transform(TABLE).probability),
        (segmented.fit(TABLE), lambda each: each.transform(TABLE).probability),
        (statistics, lambda each: lda.fitStatistics(each).transform(TABLE).probability),
        (ldaspark.load(tmp_path / "model"), lambda each: each.predict_proba(TABLE)),
    ):
        pickled = pickle.dumps(value)
        texts = [text for _, text, _ in pickletools.genops(pickled) if isinstance(text, str)]
        assert not [text for text in texts if text.startswith("ldaspark.")]
        for again in (pickle.loads(pickled), copy.deepcopy(value)):
            np.testing.assert_allclose(np.stack(probabilities(again)), expected)


def copies_of(value):
    return pickle.loads(pickle.dumps(value)), copy.deepcopy(value)


def test_a_copy_of_a_segmented_estimator_takes_its_estimators_params():
    lda = LDA(featuresCols=["x"])
    for again in copies_of(ldaspark.SegmentedDiscriminantAnalysis(lda, ["s"])):
        assert again.fit(TABLE, {lda.shrinkage: 0.9}).overall.fittedShrinkage == 0.9


def test_a_copy_keeps_what_the_stored_form_cannot_hold():
    model = LDA(featuresCols=["x"]).fit(TABLE)
    statistics = ldaspark.ClassStatistics.compute(TABLE, featuresCols=["x"])
    for value in (model.copy(), statistics):
        value.owner = "sales"
        assert [again.owner for again in copies_of(value)] == ["sales", "sales"]
    for again in copies_of(model.setThresholds([1, 2, 3])):
        assert again.getThresholds() == [1, 2, 3]


def test_no_call_changes_a_param_that_the_fit_has_fixed():
    model = LDA(featuresCols=["x"], shrinkage=0.5, predictionCol="said").fit(TABLE)
    for change in (
        lambda: model.set(model.shrinkage, 0.1),
        lambda: model.clear(model.shrinkage),
        lambda: model.setShrinkage(None),
    ):
        with pytest.raises(InputError, match="shrinkage was fixed by the fit"):
            change()
    model.clear(model.predictionCol)
    assert (model.getShrinkage(), model.getPredictionCol()) == (0.5, "prediction")


def test_a_model_loads_without_its_class_being_known(tmp_path):
    ldaspark.QuadraticDiscriminantAnalysis(featuresCols=["x"]).fit(TABLE).save(tmp_path / "model")
    loaded = ldaspark.DiscriminantModel.load(tmp_path / "model")
    assert type(loaded) is ldaspark.QuadraticDiscriminantAnalysisModel


def test_an_object_of_the_wrong_class_is_refused_by_name():
    lda = LDA(featuresCols=["x"])
    statistics = ldaspark.ClassStatistics.compute(TABLE, featuresCols=["x"])
    for call, message in (
        (lambda: ldaspark.Report(lda, TABLE), "model must be a DiscriminantModel"),
        (lambda: lda.fitStatistics(TABLE), "must be a ClassStatistics, not a DataFrame"),
        (lambda: statistics.compare(lda), "later must be a ClassStatistics"),
    ):
        with pytest.raises(InputError, match=message):
            call()


@pytest.mark.slow
def test_a_users_program_passes_strict_mypy_and_wrong_types_do_not(tmp_path):
    right = (ROOT / "tests/slow/programs/typed_user.py").read_text()
    wrong = [
        'ldaspark.FlexibleDiscriminantAnalysis().setKnots("many")',
        "ldaspark.LinearDiscriminantAnalysis(shrinkge=0.1)",
        'ldaspark.LinearDiscriminantAnalysis(k="two")',
        "ldaspark.LinearDiscriminantAnalysis().getK() + 1",
        "ldaspark.LinearDiscriminantAnalysis().fit(table).subclassMeans",
        "ldaspark.ClassStatistics.compute(table, labelCol=1)",
        'linear.origin["row"]',
        "ldaspark.LinearDiscriminant",
        'ldaspark.FlexibleDiscriminantAnalysis().setParams(knots="many")',
    ]
    (tmp_path / "program.py").write_text(right + "\n".join(wrong))
    command = [sys.executable, "-m", "mypy", "--strict", "program.py"]
    found = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    first = right.count("\n") + 1
    lines = set(map(int, re.findall(r"program\.py:(\d+): error", found)))
    assert lines == set(range(first, first + len(wrong))), found
    subprocess.run([sys.executable, "-c", right], cwd=tmp_path, check=True)
