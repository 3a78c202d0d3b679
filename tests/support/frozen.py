"""Holding what the code stores and emits against what a release did."""

import json
import re
from pathlib import Path

from halfcent.policies.edition import Edition

_SAMPLES = Path(__file__).parents[1] / "state"
_INVOICE = 13  # its place in the array of a charge
_SET_APART = rb"/charge/|/applied/refundable_carry/"
FROZEN = {
    edition: json.loads(path.read_text(encoding="utf-8"))
    for edition in list(Edition)[1:]
    if (path := _SAMPLES / f"format_{edition}.json").exists()
}
"""The samples of each edition that has been released, from 0.2 on."""


def tables_of(frozen):
    return {
        name: {
            key.encode(): bytes.fromhex(value) if name == "ids" else value.encode()
            for key, value in rows.items()
        }
        for name, rows in frozen["tables"].items()
    }


def holds(found, frozen):
    """Whether all that was frozen is still there. An object may have gained members."""
    if isinstance(frozen, dict):
        return all(name in found and holds(found[name], frozen[name]) for name in frozen)
    if isinstance(frozen, list):
        is_tally = frozen[:1] in (["applied"], ["compared"])  # it may have grown at its end
        return (is_tally or len(found) == len(frozen)) and all(map(holds, found, frozen))
    return found == frozen


def carry_rows(tables):
    """A charge's pieces are joined, and its arrays are numbered, since they may grow at the end.

    The running total of a refundable policy is left out, as refunds have moved it since 0.4.
    """
    rows = {k: r for k, r in tables["carry"].items() if not re.search(_SET_APART, k)}
    for key in sorted(key for key in tables["carry"] if b"/charge/" in key):
        name = key.partition(b"]")[0]
        rows[name] = rows.get(name, b"") + tables["carry"][key].partition(b" ")[2]
    return {key: _numbered(row) if b"/charge/" in key else row for key, row in rows.items()}


def _numbered(row):
    entry = dict(enumerate(json.loads(row)))
    if invoice := entry.get(_INVOICE):
        lines = [dict(enumerate(line)) for line in invoice[0]]
        entry[_INVOICE] = dict(enumerate([lines, *invoice[1:]]))
    return entry
