"""Comparing what the changelogs hold with the oracle's account."""

import json
from fractions import Fraction

from halfcent.reports.totals import Totals
from halfcent.state.stored import DAY, EARLIER, TOTAL
from halfcent.state.tally import add_all
from tests.simulation.charges import charge_in
from tests.simulation.log import rows_of
from tests.simulation.traffic import home_of
from tests.simulation.violation import Violation, require_equal
from tests.support.model_billing import SHARE_SCALE


def read_totals(log, topics):
    totals = Totals(keeps_checkpoints=True)
    for place in log.places(topics.drift):
        for record in log.read_whole(place):
            totals.feed(record.key, record.value)
    return totals


def check_totals(totals, oracle):
    try:
        oracle.model.assert_equals(totals.report({}))
    except AssertionError as error:
        raise Violation("table", f"the drift totals differ from the model: {error}") from None
    counts = oracle.counts + oracle.inherited_counts
    wanted = {name: counts[name] for name in ("settled", "duplicates", "forwarded")}
    wanted["expired"] = oracle.offsets_lost
    found = {name: sum(getattr(row, name) for row in totals.progress.values()) for name in wanted}
    require_equal("table", "the counts", found, wanted)
    require_equal("table", "the rejections", totals.rejected_by_code(), oracle.rejected)
    require_equal("table", "the warnings", totals.warnings_by_code(), oracle.model.warnings)


def check_days(totals):
    for currency in totals.currencies():
        days = add_all({}, totals.tallies(EARLIER, currency))
        for day in totals.periods(DAY, currency):
            add_all(days, totals.tallies(DAY, f"{day}/{currency}"))
        total = {tally.key: tally for tally in totals.tallies(TOTAL, currency)}
        require_equal("table", f"the sum of the days in {currency}", days, total)


def check_carries(log, topics, oracle):
    places = log.places(topics.carry)
    found, charges = {}, set()
    for place in places:
        for key, row in rows_of(log.read_whole(place)).items():
            if charge := charge_in(key):
                charges.add(charge)
            elif key.split(b"/")[1] != b"due":
                found[key.decode()] = Fraction(row.split()[0].decode())
    kept = oracle.model.charges.keys() - oracle.lifetimes.deleted
    require_equal("table", "the charges that only one has", charges ^ kept, set())
    owed = {key: Fraction(own, SHARE_SCALE) for key, own in oracle.model.owed.items()}
    wanted = {_carry_name(k, len(places)): n for k, n in (oracle.model.carries | owed).items()}
    excesses = {name: found.pop(name) for name in list(found) if ":excess/" in name}
    require_equal("table", "the carries", found, wanted)
    wanted = {}
    for key, excess in oracle.model.excesses().items():
        *policy, currency, holder = _carry_name(key, len(places)).split("/", 5)
        wanted["/".join([*policy, f"{currency}:excess", holder])] = excess
    require_equal("table", "the excesses", {k: n for k, n in excesses.items() if n}, wanted)


def _carry_name(key, partitions):
    *policy, currency, account = key[:5]
    name = [currency, account]
    if key[5:]:
        name = [
            f"{currency}:parties",
            json.dumps(key[4:], separators=(",", ":"), ensure_ascii=False),
        ]
    return "/".join([str(home_of(account, partitions)), *policy, *name])
