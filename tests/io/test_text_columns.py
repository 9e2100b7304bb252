import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from omicsfdr._utils.numbers import concatenated, holds_any

CELLS = st.lists(st.none() | st.text('a,"−–\n', max_size=3), max_size=8)


@given(
    CELLS, st.integers(0, 8), st.integers(0, 8), st.sampled_from([pa.string(), pa.large_string()])
)
def test_a_slice_of_a_column_answers_for_its_own_cells(cells, start, stop, kind):
    column, text = pa.array(cells, kind)[start:stop], "".join(filter(None, cells[start:stop]))
    assert concatenated(column) == text.encode()
    for characters in ("−", '"\n'):
        expected = not set(characters).isdisjoint(text)
        assert holds_any(pa.chunked_array([column[:1], column[1:]]), characters) == expected
