"""How a study is doing, in a word and a sentence."""

from peaktrack_server.study.health.breach import margins

__all__ = ["margins"]
