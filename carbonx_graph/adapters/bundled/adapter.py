"""The pretrained model that ships in the package."""

from carbonx_graph.adapters.bundled.v1.adapter import BundledV1


class Bundled(BundledV1):
    """The default model."""

    name = family = "bundled"
