"""Results as a notebook shows them."""

import numpy as np
import pytest

import ldaspark
from ldaspark.results import notebook
from tests.frames import raw_table
from tests.report.test_report import HOSTILE, Parsed

NAME = "<img src=x>"
TABLE = raw_table()[["height", "girth", "soil", "label"]].rename(columns={"girth": NAME})
TABLE = TABLE.replace(dict(zip(["ash", "elm", "silt"], [*HOSTILE[:2], "<b>"], strict=True)))
RAW = {"categoricalCols": "auto", "fillMissing": True}


def results():
    model = ldaspark.AutoDiscriminantAnalysis(methods=["flexible"]).fit(TABLE)
    lda = ldaspark.LinearDiscriminantAnalysis(**RAW)
    tuned = ldaspark.DiscriminantTuner(lda, {"shrinkage": [0, 0.5]}).fit(TABLE)
    return model, model.summary, model.evaluate(TABLE), tuned


@pytest.mark.parametrize("can_plot", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_each_shows_as_tables_and_plots_in_which_text_stays_text(monkeypatch, can_plot):
    monkeypatch.setattr(notebook, "_can_plot", lambda: can_plot)
    shown = [Parsed(result._repr_html_()) for result in results()]
    for each in shown:
        assert "table" in each.tags and ("svg" in each.tags) == can_plot
        assert not {"script", "img", "b"} & set(each.tags)
    assert all(HOSTILE[0] in each.text for each in shown[:3]) and NAME in shown[1].text
    assert "Expect an error" in shown[0].text


def test_the_report_draws_and_ranks_a_flexible_models_curves():
    model, *_ = results()
    report = ldaspark.Report(model, TABLE)
    panels = [axes for axes in report.figures["curves"].axes if axes.get_visible()]
    columns = [name for name, table in model.curves.items() if table.index.nlevels == 1]
    assert [axes.get_title("left") for axes in panels] == columns
    line = panels[columns.index("height")].lines[1]
    np.testing.assert_allclose(line.get_ydata(), model.curves["height"].iloc[:, 0])
    ranked = [label.get_text() for label in report.figures["importance"].axes[0].get_yticklabels()]
    assert ranked[::-1] == list(model.importances(TABLE).index)
    assert "candidates" in report.figures
    shown = Parsed(report._repr_html_())
    assert (
        not {"html", "script", "img", "b"} & set(shown.tags)
        and "chosen automatically" in shown.text
    )
