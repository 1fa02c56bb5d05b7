"""Dali SD16W."""

from ...kit.module import Module
from .video import Sd16wDecoder

__all__ = ["Sd16wDecoder"]

SD16W = Module(
    "sd16w",
    camera=f"{__name__}.camera:Sd16w",
    formats={"sd16w": Sd16wDecoder},
    frame_rates={"sd16w": 15},
    simulator=f"{__name__}.simulator:SimulatedSd16w",
    sources=f"{__name__}.sources:SOURCES",
    traffic=f"{__name__}.traffic:TRAFFIC",
)
