"""The default model's features."""

from carbonx_graph.adapters.bundled.v1.features import Scale

__all__ = ["Scale"]
