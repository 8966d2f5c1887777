import numpy as np
import pytest

from tests.frames import collect, frame
from tests.ml.test_pipelines import X, pipeline, y

pytestmark = pytest.mark.slow


def test_a_pipeline_is_logged_and_reloaded(spark, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    import mlflow.spark

    table = frame(spark, X, y)
    fitted, scratch = pipeline().fit(table), {"dfs_tmpdir": str(tmp_path / "scratch")}
    mlflow.set_tracking_uri(f"sqlite:///{tmp_path}/runs.db")
    with mlflow.start_run():
        logged = mlflow.spark.log_model(fitted, "model", pip_requirements=[], **scratch)
    loaded = mlflow.spark.load_model(logged.model_uri, **scratch)
    np.testing.assert_array_equal(
        *(collect(model.transform(table), "probability") for model in (loaded, fitted))
    )
