"""The audit's checks of one offline partition."""

from types import SimpleNamespace

import msgspec

from halfcent.audit.arithmetic import units_of
from halfcent.audit.laws.events import Laws
from halfcent.audit.reading.database import open_database
from halfcent.audit.reading.terms import TermsHistory
from halfcent.audit.recompute.balances import Balances, RunningTotals
from halfcent.audit.recompute.case import Remembered
from halfcent.audit.recompute.recount import Recount
from halfcent.audit.report import Report
from halfcent.audit.tables.carries import faults_of_carries, faults_of_charges
from halfcent.records.event import SettledEvent
from halfcent.state.carries import read_carry_row
from halfcent.state.rows import split_key
from tests.support.samples import encoded


class Audit:
    """Recomputes one partition's events, and then checks its charges and carries."""

    def __init__(self, offline, knows_charges=True, has_laws=False):
        database = open_database()
        for key, value in offline.tables["carry"].items():
            name = split_key(key)[1]
            if name.startswith(("charge/", "void/")):
                database.execute("INSERT INTO charge_rows VALUES (0, ?, ?)", [name, value])
            elif not name.startswith("due/"):
                row = name, str(units_of(read_carry_row(value)[0]))
                database.execute("INSERT INTO carry_rows VALUES (0, ?, ?)", row)
        self.partition = SimpleNamespace(number=0, is_whole=True, totals=offline.totals)
        self.terms = TermsHistory(self.partition.totals.terms(0), None)
        self.carries, self.balances = RunningTotals(database, 0), Balances(database, self.partition)
        remembered = Remembered(self.carries, self.balances)
        check_laws = Laws(database, 0, True, Report()).check if has_laws else None
        self.recount = Recount(
            self.terms, remembered if knows_charges else Remembered(), check_laws
        )

    def faults(self, event, sent=None):
        cause = sent and self.terms[0].decode(encoded(sent), [], None, None)
        event = msgspec.json.decode(msgspec.json.encode(event), type=SettledEvent)
        return self.recount.check(event, self.terms[0], cause)

    def differences_in_charges(self):
        return list(faults_of_charges(self.balances))

    def differences_in_carries(self):
        return list(faults_of_carries(self.partition, self.carries))
