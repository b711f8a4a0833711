"""Record what a model's own library forecasts, through its documented call, in `upstream.json`.

These libraries cannot be installed beside ours, so `test_upstream.py` compares with the record. To renew it,
run that test with `--basetemp TEMP`, and then, in an environment that has the model's library:

    python record_upstream.py NAME TEMP/checkpoints0/redrawn/NAME

| NAME | Library |
|---|---|
| moment | momentfm 0.1.4 |
| sundial, time-moe | transformers 4.40.1, which runs the authors' `generate` as sktime carries it |
| timesfm-2.0 | timesfm 1.3.0 |
| timesfm-2.5 | timesfm 3.0.2 |
| ttm | granite-tsfm 0.3.12 |

Each call takes raw values, and gives a point and, where the model has them, its 0.1 and 0.9 quantiles.
"""

import json
import re
import sys
import tempfile
from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import torch
from safetensors.torch import load_file

RECORD = Path(__file__).with_name("upstream.json")
HORIZONS, EVERY = (24, 96, 504), 7
# A history that fills every context here, and a short one that starts within a patch.
LENGTHS = (720, 203)


def moment(config, weights, values, horizon):
    from momentfm import MOMENT

    settings = {"d_model": config["t5_config"]["d_model"], "randomly_initialize_backbone": True}
    model = filled(MOMENT(Namespace(**config | settings)), weights)
    window, mask = padded(values, 512)
    output = model.short_forecast(x_enc=window[:, None], input_mask=mask.long(), forecast_horizon=horizon)
    return output.forecast[0]


def sundial(config, weights, values, horizon):
    from sktime.libs.sundial import SundialConfig, SundialForPrediction

    model = filled(SundialForPrediction(SundialConfig(**config)), weights)
    torch.manual_seed(0)
    return model.generate(torch.tensor(values)[None], max_new_tokens=horizon, num_samples=20).mean(dim=1)


def time_moe(config, weights, values, horizon):
    from sktime.libs.timemoe import TimeMoeConfig, TimeMoeForPrediction

    model, series = filled(TimeMoeForPrediction(TimeMoeConfig(**config)), weights), torch.tensor(values)[None]
    output = model.generate((series - series.mean()) / series.std(), max_new_tokens=horizon)
    return output[:, -horizon:] * series.std() + series.mean()


def timesfm_2_0(config, weights, values, horizon):
    import timesfm

    weights = renamed(
        fused(weights, "self_attn"),
        {
            r"decoder\.layers": "stacked_transformer.layers",
            r"decoder\.": "",
            r"\.input_layer\.": ".hidden_layer.0.",
        },
    )
    settings = timesfm.TimesFmHparams(
        context_len=config["context_length"],
        horizon_len=horizon,
        num_layers=config["num_hidden_layers"],
        num_heads=config["num_attention_heads"],
        model_dims=config["hidden_size"],
        use_positional_embedding=False,
        per_core_batch_size=1,
    )
    # The settings have no place for this, as the published sizes all share one value.
    decoder = timesfm.pytorch_patched_decoder
    decoder.TimesFMConfig = partial(decoder.TimesFMConfig, num_kv_heads=config["num_attention_heads"])
    with tempfile.NamedTemporaryFile() as file:
        torch.save(weights, file.name)
        model = timesfm.TimesFm(hparams=settings, checkpoint=timesfm.TimesFmCheckpoint(path=file.name))
    point, quantiles = model.forecast([values], freq=[0])
    return point[0], quantiles[0, :, 1:6].min(axis=1), quantiles[0, :, 5:].max(axis=1)


def timesfm_2_5(config, weights, values, horizon):
    import timesfm
    from timesfm.timesfm_2p5.timesfm_2p5_torch import TimesFM_2p5_200M_torch_module as Module

    full, size, long = Module.config, config["hidden_size"], config["output_quantile_len"]
    layer = replace(
        full.stacked_transformers.transformer,
        model_dims=size,
        hidden_dims=size,
        num_heads=config["num_attention_heads"],
    )
    head = replace(full.output_projection_point, input_dims=size, hidden_dims=size)
    Module.config = replace(
        full,
        output_quantile_len=long,
        tokenizer=replace(full.tokenizer, hidden_dims=size, output_dims=size),
        stacked_transformers=type(full.stacked_transformers)(config["num_hidden_layers"], layer),
        output_projection_point=head,
        output_projection_quantiles=replace(head, output_dims=10 * long),
    )
    names = {
        r"model\.input_ff_layer": "tokenizer",
        r"model\.layers": "stacked_xf",
        r"\.input_layer\.": ".hidden_layer.",
        r"self_attn\.scaling": "attn.per_dim_scale.per_dim_scale",
        r"self_attn\.o_proj": "attn.out",
        r"q_norm\.weight": "query_ln.scale",
        r"k_norm\.weight": "key_ln.scale",
        "self_attn": "attn",
        r"input_layernorm\.weight": "pre_attn_ln.scale",
        r"post_attention_layernorm\.weight": "post_attn_ln.scale",
        r"(pre|post)_feedforward_layernorm\.weight": r"\1_ff_ln.scale",
        r"mlp\.(fc1|ff0)": "ff0",
        r"mlp\.(fc2|ff1)": "ff1",
    }
    model = timesfm.TimesFM_2p5_200M_torch(torch_compile=False)
    filled(model.model, renamed(fused(weights, "self_attn"), names))
    flags = ("normalize_inputs", "use_continuous_quantile_head", "fix_quantile_crossing")
    model.compile(timesfm.ForecastConfig(config["context_length"], 512, **dict.fromkeys(flags, True)))
    point, quantiles = model.forecast(horizon=horizon, inputs=[values])
    return point[0], quantiles[0, :, 1], quantiles[0, :, 9]


def ttm(config, weights, values, horizon):
    from tsfm_public.models.tinytimemixer import TinyTimeMixerConfig, TinyTimeMixerForPrediction
    from tsfm_public.toolkit.recursive_predictor import RecursivePredictor, RecursivePredictorConfig

    model = filled(TinyTimeMixerForPrediction(TinyTimeMixerConfig(**config)), weights)
    native = config["prediction_length"]
    hours = -(-horizon // native) * native
    predictor = RecursivePredictor(
        RecursivePredictorConfig(
            model=model, requested_prediction_length=hours, model_prediction_length=native, loss="mse"
        )
    )
    window, mask = padded((values - values.mean()) / values.std(), config["context_length"])
    output = predictor(
        past_values=window[..., None],
        past_observed_mask=mask[..., None],
        future_values=torch.zeros(1, hours, 1),
        future_observed_mask=torch.ones(1, hours, 1, dtype=torch.bool),
    )
    return output.prediction_outputs[:, :horizon, 0] * values.std() + values.mean()


def filled(model, weights):
    model.load_state_dict(weights)
    return model.eval()


def padded(values, length):
    """Give the last `length` values with zeros before them, and the mask of those that are real."""
    window = torch.nn.functional.pad(torch.tensor(values[-length:])[None], (length, 0), value=torch.nan)
    return window[:, -length:].nan_to_num(), ~window[:, -length:].isnan()


def renamed(weights, names):
    for old, new in names.items():
        weights = {re.sub(old, new, name): value for name, value in weights.items()}
    return weights


def fused(weights, attention):
    """Join the projections of queries, keys and values, as Google's networks have them."""
    weights = dict(weights)
    for name in [name for name in weights if f"{attention}.q_proj" in name]:
        parts = [weights.pop(name.replace("q_proj", f"{part}_proj")) for part in "qkv"]
        weights[name.replace("q_proj", "qkv_proj")] = torch.cat(parts)
    return weights


if __name__ == "__main__":
    name, folder = sys.argv[1], Path(sys.argv[2])
    call, record = globals()[re.sub(r"\W", "_", name)], json.loads(RECORD.read_text())
    config, weights = (
        json.loads((folder / "config.json").read_text()),
        load_file(folder / "model.safetensors"),
    )
    record[name] = {}
    for length in LENGTHS:
        for horizon in HORIZONS:
            with torch.no_grad():
                lines = call(config, weights, np.float32(record["history"][-length:]), horizon)
            kept = np.array([line.tolist() for line in lines])[:, ::-EVERY].round(
                2
            )  # Counted back from the last hour.
            record[name][f"{length} {horizon}"] = kept.tolist()
    lines = (f"{json.dumps(key)}:{json.dumps(value, separators=(',', ':'))}" for key, value in record.items())
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
