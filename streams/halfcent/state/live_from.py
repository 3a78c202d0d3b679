"""Keeping `live_from` between the events that have settled on either side of it."""

from collections.abc import Collection

from halfcent.errors import ConfigError
from halfcent.policies.calendar import written_day
from halfcent.policies.rulebook import Rulebook
from halfcent.state.stored import Progress


def check_live_from(
    rulebook: Rulebook, rows: Collection[Progress], first_booked_ms: int | None = None
) -> None:
    """`first_booked_ms` stands in for the times of events that earlier releases did not note."""
    calendar = rulebook.calendar
    shadow = [row.last_shadow_ms for row in rows if row.last_shadow_ms is not None]
    if shadow and max(shadow) >= calendar.live_from_ms:
        day = written_day(calendar.day_of(max(shadow)))
        raise ConfigError(
            f"live_from: an event of {day} has settled to the shadow, and would never be billed; "
            "set it to a later day than that"
        )
    live = [at for at in (first_booked_ms, *(row.first_live_ms for row in rows)) if at is not None]
    if live and min(live) < calendar.live_from_ms:
        day = written_day(calendar.day_of(min(live)))
        raise ConfigError(
            f"live_from: an event of {day} has been billed, and the old system would bill it "
            "again; set it to that day or an earlier one"
        )
