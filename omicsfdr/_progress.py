"""A progress bar that shows only on long work, and only to a person who is watching."""

import logging
import sys
from collections.abc import Iterable
from typing import TypeVar

from omicsfdr._notices import logger

_Item = TypeVar("_Item")
_SECONDS_BEFORE_SHOWING = 2.0


def progress(items: Iterable[_Item], action: str, total: int | None = None) -> Iterable[_Item]:
    """Pass `items` through, with a bar on a terminal or in a notebook unless logging is quiet."""
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (is_watched and logger.isEnabledFor(logging.INFO)):
        return items
    from tqdm import tqdm

    return tqdm(items, desc=action, total=total, delay=_SECONDS_BEFORE_SHOWING, leave=False)
