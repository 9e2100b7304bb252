import pickle
import re

from hypothesis import given
from hypothesis import strategies as st

from omicsfdr._utils.messages import Message, Notice, for_command_line, merge


def test_arguments_become_flags_and_users_text_stays_as_it_is():
    name = "`force=True` {x} se=1"
    cause = Message('Use `scale="log"` or `recompute=False`.')
    message = Message("`sample_key={name!r}`: {cause} See `of.tl.x|--y`.", name=name, cause=cause)
    assert message == f'sample_key={name!r}: Use scale="log" or recompute=False. See of.tl.x.'
    assert for_command_line(pickle.loads(pickle.dumps(message))) == (
        f"--sample-key {name!r}: Use --scale log or --no-recompute. See --y."
    )


@given(st.lists(st.tuples(st.integers(1, 6), st.sampled_from("abcde")), min_size=1, max_size=8))
def test_a_merged_notice_is_true_of_every_group_that_it_names(facts):
    notices = [
        Notice("kind", Message("{count} of {what}", count=count, what=what), True, str(group))
        for group, (count, what) in enumerate(facts)
    ]
    named, merged = [], merge(notices)
    for notice in merged:
        groups, _, claim = notice.text.partition(": ")
        named += (members := [int(name) for name in re.findall(r"\d", groups)])
        numbers = [int(number) for number in re.findall(r"\d", claim)]
        assert all(numbers[0] <= facts[group][0] <= numbers[-1] for group in members)
        assert {facts[group][1] for group in members} == {claim[-1]}
    assert sorted(named) == list(range(len(facts)))
    assert len(merged) <= 5


def test_thousands_of_different_notices_become_a_few():
    notices = [Notice("kind", Message("{name}", name=str(n)), True, str(n)) for n in range(2000)]
    *shown, rest = merge(notices)
    assert [notice.text for notice in shown] == [f"Group '{n}': {n}" for n in range(8)]
    assert "and 1,984 more: Each has its own" in rest.text
