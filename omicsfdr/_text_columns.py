"""Take a column of text as one string, which is many times quicker than cell by cell."""

import numpy as np
import pyarrow as pa


def end_to_end(cells: pa.Array) -> bytes:
    """The cells that aren't null in UTF-8, with nothing between them, as Arrow holds them."""
    present = cells.drop_null()
    if not len(present):
        return b""
    _, offsets, text = present.buffers()
    starts = np.frombuffer(offsets, np.int32 if present.type == pa.string() else np.int64)
    return bytes(memoryview(text)[starts[present.offset] : starts[present.offset + len(present)]])


def holds_any(cells: pa.Array | pa.ChunkedArray, characters: str) -> bool:
    """Whether any cell has one of these characters."""
    chunks = cells.chunks if isinstance(cells, pa.ChunkedArray) else [cells]
    texts = (end_to_end(chunk).decode() for chunk in chunks)
    return any(character in text for text in texts for character in characters)
