"""Warnings and log lines, which stay data until they are shown."""

from omicsfdr._notices._gathering import about, announce, gather, inform, warn
from omicsfdr._notices._notice import LOOSE_QVALUES, VERDICT, Notice, merge
from omicsfdr._notices._showing import logger

__all__ = [
    "LOOSE_QVALUES",
    "VERDICT",
    "Notice",
    "about",
    "announce",
    "gather",
    "inform",
    "logger",
    "merge",
    "warn",
]
