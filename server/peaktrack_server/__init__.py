"""The peaktrack server. Its public names are `embedded` and those of `.optimizers`."""

from peaktrack_server._embedded import embedded

__all__ = ["embedded"]
