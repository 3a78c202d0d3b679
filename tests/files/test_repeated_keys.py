"""A JSON key that is given twice has its last value, however the file is read."""

import io

import pytest

from halfcent.files.source import propose
from tests.files.reading import amounts, rows
from tests.support.offline import settings_of

RULE = """
[[rules]]
when = { "metadata.tender" = "cash" }
policy = "cash"
"""


@pytest.mark.parametrize("layout", ["{}\n", "[{}]", "[\n{}\n]"])
@pytest.mark.parametrize(
    ("event", "options"),
    [
        ('{"amount": 1, "amount": 2}', {}),
        ('{"amount": null, "\\u0061mount": 2}', {}),
        ('{"Amount": 1, "Amount": 2}', {}),
        ('{"a": {"b": 1}, "a": {"b": 3, "b": 2}}', {"columns": {"amount": "a.b"}}),
        ('{"a": "{\\"b\\": 1, \\"b\\": 2}"}', {"columns": {"amount": "a.b"}}),
        ('{"amount": 2, "status": "void", "status": "paid"}', {"only": {"status": ["paid"]}}),
    ],
)
def test_in_an_object(layout, event, options):
    assert amounts(layout.format(event), currency="USD", **options) == ["2"]


def test_in_a_cell_of_metadata():
    cell = '"{{""tender"": ""{}"", ""tender"": ""{}""}}"'.format
    content = f"amount,metadata\n1,{cell('card', 'cash')}\n2,{cell('cash', 'card')}"
    policy_of = settings_of(RULE).rulebook.policy_of
    chosen = [policy_of(row.content)[0] for row in rows(content, RULE, currency="USD")]
    assert [name == "cash" for name in chosen] == [True, False]


def test_in_the_sample_that_init_reads():
    sample = b'{"amount": 1.5, "amount": 150, "unit": "each", "unit": "USD"}'
    proposal = propose(io.BufferedReader(io.BytesIO(sample)))
    assert (proposal.are_amounts_whole, proposal.paths["currency"]) == (True, ["unit"])
