"""Run the causal transformers of Sundial and Time-MoE, which were written for transformers 4.

Their own `forward` builds its mask with `transformers.modeling_attn_mask_utils`, which is due for removal,
and their `generate` needs cache methods that are already gone. Their layers need neither.
"""

from __future__ import annotations

from typing import Any

import torch
from torch import Tensor


class CausalDecoder:
    """Reads a sequence piece by piece. It keeps the keys and values, so that no token is read twice.

    Args:
        model: Has an `embed_layer`, `layers` and a final `norm`.
    """

    def __init__(self, model: Any) -> None:
        self._model, self._length = model, 0
        self._cache: dict[int, tuple[Tensor, Tensor]] = {}

    def read(self, values: Tensor) -> Tensor:
        """Take in the next values, and give the state after the last of them: (series, feature)."""
        states = self._model.embed_layer(values)
        keys = torch.arange(self._length + states.shape[1], device=states.device)
        positions = keys[self._length :]
        mask = torch.where(keys > positions[:, None], -torch.inf, 0.0).expand(len(states), 1, -1, -1)
        for layer in self._model.layers:
            states = layer(states, attention_mask=mask, position_ids=positions[None], past_key_value=self)[0]
        self._length = len(keys)
        return self._model.norm(states[:, -1])

    def get_usable_length(self, *_: Any) -> int:
        """Tell an attention layer how many tokens came before, as a cache of transformers 4 does."""
        return self._length

    def update(self, keys: Tensor, values: Tensor, layer: int, *_: Any) -> tuple[Tensor, Tensor]:
        """Add an attention layer's keys and values (series, head, token, feature), and give them all."""
        if layer in self._cache:
            earlier_keys, earlier_values = self._cache[layer]
            keys, values = torch.cat([earlier_keys, keys], dim=2), torch.cat([earlier_values, values], dim=2)
        self._cache[layer] = keys, values
        return keys, values
