"""The first bundled network, which `--model bundled-v1` and models stored by release 0.1.0 use."""
