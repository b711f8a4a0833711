"""What a change should cost: a new stage or covariate model needs no edit to the pipeline or the workers."""

from dataclasses import replace

import numpy as np
import pandas as pd

import carbonx_graph
from carbonx_graph.core.stage import Stage
from carbonx_graph.pipeline import assembly


def test_a_new_stage_and_covariate_model_work_in_a_backtest_and_on_workers(history, address, monkeypatch):
    class Windy(carbonx_graph.CovariateAdapter):
        name = "windy"

        def predict(self, history, origins, horizon, probabilities):
            raise AssertionError("The weather was not passed on.")

        def predict_with_covariates(self, history, covariates, horizon, probabilities):
            point = 100 + covariates[:, 0, -horizon:]
            return carbonx_graph.Prediction(point, point[..., None] + np.array(probabilities) - 0.5)

    class AddGridCount(Stage):
        name, joint = "count", True

        def refine(self, panel, forecasts, actual, first):
            own = forecasts.since(first)
            return replace(own, point=own.point + len(panel.grids)), own.served

    monkeypatch.setattr(assembly, "final_stages", lambda *_: (AddGridCount(),))
    weather = pd.DataFrame({"time": history.index, "wind": history.index.hour.astype(float)})
    options = {"model": Windy(), "weather": weather, "start": history.index[24 * 50]}
    rows = carbonx_graph.backtest(history, 24, **options)
    np.testing.assert_allclose(rows["forecast"], 103 + rows["time"].dt.hour)
    assert set(rows["stages"]) == {"windy+weather+count+conformal"}
    pd.testing.assert_frame_equal(carbonx_graph.backtest(history, 24, cluster=address, **options), rows)
