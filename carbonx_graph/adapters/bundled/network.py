"""The default model's network."""

from carbonx_graph.adapters.bundled.v1.network import MixerArchitecture as Architecture

__all__ = ["Architecture"]
