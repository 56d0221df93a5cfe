"""The release. Checkpoints, a sweep's rows and a cluster's workers are held to it."""

__version__ = "0.3.0.dev0"
