import json

from hypothesis import given
from hypothesis import strategies as st

from halfcent.records.json_paths import find, members_of, text_of, texts_at

NAMES = st.sampled_from(["a", "b", "a.b", "b.a", "0", "é", 'a"'])
VALUES = st.recursive(
    st.sampled_from([None, True, 1, 1.5, "", "x", '{"b":1}']),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(NAMES, inner, max_size=4),
    max_leaves=8,
)


@given(st.lists(VALUES, max_size=8))
def test_a_column_of_values_gives_the_texts_that_each_gives_alone(values):
    values = [json.dumps(value).encode() for value in [*values, {"a.b": None, "a": {"b": 1}}]]
    for path in ("a", "a.b", "a.b.a", "a.0", "0.a", "é.a", 'a"'):
        alone = [find(members_of(value), path) for value in values]
        assert texts_at(values, path) == [found and text_of(found) for found in alone]
