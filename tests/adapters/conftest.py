"""Tiny checkpoints of every published architecture, in the layout that the hub serves."""

import json
import shutil
import zlib
from argparse import Namespace

import numpy as np
import pytest
import torch
from safetensors.torch import load_file, save_file

from carbonx_graph import finetune
from carbonx_graph.data.simulator import simulate

DECILES = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
SIZES = {"d_model": 16, "d_kv": 8, "d_ff": 32, "num_layers": 1, "num_heads": 2}
T5 = SIZES | {"num_decoder_layers": 1, "decoder_start_token_id": 0, "vocab_size": 64}
DECODER = {"hidden_size": 16, "intermediate_size": 16, "num_hidden_layers": 2, "num_attention_heads": 2}
PATCHES = {
    "context_length": 256,
    "input_patch_size": 16,
    "input_patch_stride": 16,
    "quantiles": DECILES,
    "use_reg_token": True,
}
GROUPED = PATCHES | {"output_patch_size": 16, "max_output_patches": 8, "use_arcsinh": True}


def chronos_t5(folder):
    from transformers import T5Config, T5ForConditionalGeneration

    settings = {
        "tokenizer_class": "MeanScaleUniformBins",
        "tokenizer_kwargs": {"low_limit": 0.6, "high_limit": 1.4},
        "context_length": 96,
        "prediction_length": 16,
        "n_tokens": 64,
        "n_special_tokens": 2,
        "pad_token_id": 0,
        "eos_token_id": 1,
        "use_eos_token": True,
        "model_type": "seq2seq",
        "num_samples": 8,
        "temperature": 1.0,
        "top_k": 50,
        "top_p": 1.0,
    }
    return T5ForConditionalGeneration(T5Config(**T5, chronos_config=settings))


def chronos_bolt(folder):
    from chronos.chronos_bolt import ChronosBoltModelForForecasting
    from transformers import T5Config

    settings = PATCHES | {"prediction_length": 64}
    config = T5Config(
        **T5, initializer_factor=0.3, chronos_config=settings, chronos_pipeline_class="ChronosBoltPipeline"
    )
    return ChronosBoltModelForForecasting(config)


def chronos_2(folder):
    from chronos import Chronos2Model

    config = Chronos2Model.config_class(
        **SIZES,
        initializer_factor=0.2,
        chronos_config=dict(GROUPED),
        chronos_pipeline_class="Chronos2Pipeline",
    )
    return Chronos2Model(config)


def chronos_3(folder):
    from chronos import Chronos3Config, Chronos3Model

    # It has the optional layers for text and aggregates, and a context too long for the library to upsample.
    text = {"embedding_model_id": "never/loaded", "max_series_tokens": 4, "max_position_row_tokens": 2}
    config = Chronos3Config(
        **SIZES,
        chronos_config=GROUPED | {"context_length": 1040},
        text_config=text | {"embed_dim": 8},
        use_aggregation_head=True,
        aggregation_head_num_layers=1,
    )
    return Chronos3Model(config)


def timesfm_2_0(folder):
    from transformers import TimesFmConfig, TimesFmModelForPrediction

    return TimesFmModelForPrediction(TimesFmConfig(**DECODER, head_dim=8, context_length=256))


def timesfm_2_5(folder):
    from transformers import TimesFm2_5Config, TimesFm2_5ModelForPrediction

    config = TimesFm2_5Config(
        **DECODER, head_dim=8, num_key_value_heads=2, context_length=256, output_quantile_len=512
    )
    return TimesFm2_5ModelForPrediction(config)


def sundial(folder):
    from sktime.libs.sundial import SundialConfig, SundialForPrediction

    config = SundialConfig(**DECODER, output_token_lens=[144], flow_loss_depth=1, num_sampling_steps=4)
    network = SundialForPrediction(config)
    # A new flow head is all zeros, and would ignore both the history and the noise.
    for weight in network.flow_loss.parameters():
        torch.nn.init.normal_(weight, std=0.1)
    return network


def time_moe(folder):
    from sktime.libs.timemoe import TimeMoeConfig, TimeMoeForPrediction

    config = TimeMoeConfig(
        **DECODER, horizon_lengths=[1, 8, 32, 64], num_experts=4, max_position_embeddings=1024
    )
    return TimeMoeForPrediction(config)


def moment(folder):
    from sktime.libs.momentfm import MOMENT

    backbone = T5 | {"model_type": "t5", "feed_forward_proj": "gated-gelu"}
    config = {
        "task_name": "reconstruction",
        "transformer_type": "encoder_only",
        "transformer_backbone": "google/flan-t5-small",
        "d_model": None,
        "seq_len": 512,
        "patch_len": 8,
        "patch_stride_len": 8,
        "t5_config": backbone,
    }
    (folder / "config.json").write_text(json.dumps(backbone))
    local = {"transformer_backbone": str(folder), "d_model": 16, "randomly_initialize_backbone": True}
    network = MOMENT(Namespace(**config | local, orth_gain=0.3, enable_gradient_checkpointing=False))
    (folder / "config.json").write_text(json.dumps(config))
    save_file(network.state_dict(), folder / "model.safetensors")
    return network


def ttm(folder):
    from sktime.libs.granite_ttm import TinyTimeMixerConfig, TinyTimeMixerForPrediction

    sizes = {"d_model": 16, "decoder_d_model": 8, "num_layers": 1, "decoder_num_layers": 1}
    config = TinyTimeMixerConfig(
        **sizes,
        context_length=720,
        prediction_length=96,
        patch_length=48,
        patch_stride=48,
        adaptive_patching_levels=2,
    )
    return TinyTimeMixerForPrediction(config)


BUILDERS = {
    "chronos-2": ("chronos", chronos_2),
    "chronos-3": ("chronos", chronos_3),
    "chronos-bolt": ("chronos", chronos_bolt),
    "chronos-t5": ("chronos", chronos_t5),
    "moment": ("moment", moment),
    "sundial": ("sundial", sundial),
    "time-moe": ("time-moe", time_moe),
    "timesfm-2.0": ("timesfm", timesfm_2_0),
    "timesfm-2.5": ("timesfm", timesfm_2_5),
    "ttm": ("ttm", ttm),
}


class Checkpoints:
    """Builds each checkpoint once. They are shared between tests: copy before changing."""

    def __init__(self, root):
        self.root, self.networks = root, {}

    def folder(self, name):
        folder = self.root / name
        if name not in self.networks:
            folder.mkdir(exist_ok=True)
            with torch.random.fork_rng(devices=[]):
                torch.manual_seed(0)
                network = BUILDERS[name][1](folder).eval()
            if hasattr(network, "save_pretrained"):
                network.save_pretrained(folder)
            self.networks[name] = network
        return folder

    def copy(self, name, destination):
        """Give a copy of the checkpoint that a test may change."""
        return shutil.copytree(self.folder(name), destination / name)

    def redrawn(self, name):
        """Give the model with weights that follow from their names, and that are large enough to matter."""
        folder = self.root / "redrawn" / name
        if not folder.exists():
            weights = load_file(self.copy(name, folder.parent) / "model.safetensors")
            for key, old in weights.items():
                new = np.random.default_rng(zlib.crc32(key.encode())).uniform(-1, 1, old.shape)
                new = new / old.shape[-1] ** 0.5 if old.ndim > 1 else new / 4 + key.endswith("weight")
                weights[key] = torch.tensor(new, dtype=old.dtype)
            save_file(weights, folder / "model.safetensors")
        return f"{BUILDERS[name][0]}:{folder}"

    def original(self, name):
        """Give the network that the checkpoint was written from."""
        self.folder(name)
        return self.networks[name]

    def model(self, name):
        """Give what `--model` takes: the tiny checkpoint, or the name if no hub is needed."""
        if name == "mlp":
            if not (self.root / name).exists():
                series = simulate(3, 60, seed=2).intensity.to_frame()
                finetune(series, self.root / name, model="mlp:2", steps=60, local_time="UTC")
            return str(self.root / name)
        return f"{BUILDERS[name][0]}:{self.folder(name)}" if name in BUILDERS else name


@pytest.fixture(scope="session")
def tiny(tmp_path_factory):
    return Checkpoints(tmp_path_factory.mktemp("checkpoints"))


@pytest.fixture(params=list(BUILDERS))
def release(request):
    """The name of each architecture that has a tiny checkpoint."""
    return request.param
