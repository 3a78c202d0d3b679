"""A broken promise."""


class Violation(AssertionError):
    """docs/simulation.md lists the kinds."""

    def __init__(self, kind, detail):
        super().__init__(f"{kind}: {detail}")


def require_equal(kind, what, found, wanted):
    if found != wanted:
        if isinstance(found, dict):
            names = [n for n in found | wanted if found.get(n, ...) != wanted.get(n, ...)][:5]
            found, wanted = ({n: side[n] for n in names if n in side} for side in (found, wanted))
        raise Violation(kind, f"{what}: found {found!r:.500}, and expected {wanted!r:.500}")
