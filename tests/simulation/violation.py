"""A broken promise."""


class Violation(AssertionError):
    """Its kind is one of these.

    missing, doubled, forged: a record has no outcome or two, or an outcome has no input.
    astray: an identity settled away from its home, or on the wrong side of `live_from`.
    wrong, table: an output or a stored table is not what the model gives.
    reopened: a month's report or journal changed after it was final.
    oversized: a stored row, other than a row of terms, is over 32 KiB.
    hasty: the horizon passed a record that has no outcome yet.
    early, unforgotten: an id or a charge was forgotten too soon, or not at all.
    stale: a recovery gave other rows than the changelog holds.
    audit: `halfcent audit` has a finding.
    stuck: records or an open month still wait long after the last fault.
    """

    def __init__(self, kind, detail):
        super().__init__(f"{kind}: {detail}")


def require_equal(kind, what, found, wanted):
    if found != wanted:
        if isinstance(found, dict):
            names = [n for n in found | wanted if found.get(n, ...) != wanted.get(n, ...)][:5]
            found, wanted = ({n: side[n] for n in names if n in side} for side in (found, wanted))
        raise Violation(kind, f"{what}: found {found!r:.500}, and expected {wanted!r:.500}")
