"""Runs with voids and `live_from`. They are held to laws and to the audit, and not to the model."""

import json
from collections import Counter, defaultdict
from dataclasses import replace
from datetime import timedelta
from fractions import Fraction

from tests.simulation import tables
from tests.simulation.config import first_config
from tests.simulation.faults import Faults
from tests.simulation.oracle import Oracle
from tests.simulation.plan import draw_plan
from tests.simulation.runner import Simulation
from tests.simulation.traffic import Traffic
from tests.simulation.violation import Violation, require_equal
from tests.support import model_calendar as calendar

_CHANGES_KEPT = ("default_policy", "redefined_policy", "compare", "close_after_days", "window_ids")


def figures_of(event):
    """Give every amount in it, by its path."""

    def within(value, path):
        if isinstance(value, dict | list):
            for name, inner in value.items() if isinstance(value, dict) else enumerate(value):
                if name not in ("metadata", "refund", "rate", "rates", "id", "policy_version"):
                    yield from within(inner, (*path, name))
        elif path[-1] != "booked_on" and not str(value).strip("-0123456789."):
            yield path, Fraction(value)

    return dict(within(event, ()))


class VoidOracle(Oracle):
    def __init__(self, partitions):
        super().__init__(partitions)
        self.events = defaultdict(list)
        """By account and id. Each has been given `is_voided`."""
        self.recent = []
        self.booked = Counter()

    def hand_over(self, topic, partitions, log, has_books):
        new = super().hand_over(topic, partitions, log, has_books)
        new.__class__ = VoidOracle
        new.events, new.recent, new.booked = self.events, self.recent, self.booked.copy()
        return new

    def on_commit(self, commit, written):
        self._config, topics = commit.config, commit.config.settings.topics
        self.read_rows(written, topics)
        read = {sent.source: sent for step in commit.steps for sent, _ in self._take(step)}
        records = [(topic, n, record) for (topic, n), own in written.items() for record in own]
        for _, home, record in (own for own in records if own[0] == topics.forward):
            origin = dict(record.headers)["halfcent.forward"].decode().rpartition("/")[0]
            sent = read[f"{topics.input}/{origin}"]
            self._waiting[topics.forward, home].append((record.offset, sent, None))
        events = [(topic, record) for topic, _, record in records if topic in topics.of_events]
        for topic, record in sorted(events, key=lambda own: int(own[1].headers[-2][1])):
            event = json.loads(record.value)
            require_equal("astray", event["source"], topic == topics.shadow, "shadow" in event)
            self._judge_event(event, read[event["source"]].fields)
            self.recent.append((event, record.value))
            self.events[event["account"], event["id"]].append(event | {"is_voided": False})
            scope = "shadow" if "shadow" in event else "applied"
            self.booked[scope, event["settled_currency"]] += Fraction(event["settled_amount"])
            self.counts[f"settled as {scope}"] += 1

    def _judge_event(self, event, fields):
        if "void_of" not in event:
            zone, live_from = self._config.time_zone, self._config.live_from
            day = calendar.day_of(zone, calendar.read_time(zone, fields["created"]))
            require_equal("astray", event["source"], "shadow" in event, str(day) < live_from)
            return
        source = fields.get("halfcent.original", {}).get("source")
        alike = self.events[event["account"], event["void_of"]]
        original = next(own for own in reversed(alike) if source in (None, own["source"]))
        if original["is_voided"]:
            raise Violation("doubled", f"{original['source']} is voided twice")
        original["is_voided"] = True
        negative = {path: -figure for path, figure in figures_of(original).items()}
        require_equal("wrong", event["source"], figures_of(event), negative)
        for name in (
            "shadow",
            "metadata",
            "policy_version",
            *["booked_on"] * ("late" not in event),
        ):
            require_equal("wrong", event["source"], event.get(name), original.get(name))
        for kind in ("refund", "invoice", "split", "shadow", "late"):
            self.counts[f"voids with {kind}"] += kind in event
        self.counts["voids by the command" if source else "voids by an event"] += 1


class VoidTraffic(Traffic):
    def publish(self, fields, partition=None):
        if (
            fields.get("policy", "").startswith(("returns", "credits"))
            and "refund_of" not in fields
        ):
            fields = self._chance.choice([{}, {"charged": "1.01"}, {"charged": "40"}]) | fields
        elif "refund_of" in fields:
            fields = self._chance.choice([{}, {}, {"charged": "-0.02"}, {"charged": "-3"}]) | fields
        super().publish(fields, partition)

    def _publish_any(self):
        chance, recent = self._chance, self.cluster.oracle.recent
        if not recent or chance.random() > 0.15:
            return super()._publish_any()
        remembered = [own for own in recent[-300:] if "refund" in own[0]]
        event, value = chance.choice(chance.choice([recent, recent[-20:], remembered or recent]))
        for _ in range(chance.choice([1, 1, 2])):
            self.publish_void(event, value if chance.random() < 0.5 else None)

    def publish_void(self, event, value):
        """With the event's own bytes, it is as `halfcent void` sends it."""
        name = self._chance.choice([event["source"], self.count])
        void = {"id": f"void-{name}", "account": event["account"], "void_of": event["id"]}
        text = json.dumps(void | {"refund_of": event.get("refund", {}).get("of")})
        if value:
            void["halfcent.original"] = event
            text = f'{text[:-1]},"halfcent.original":{value.decode()}}}'
        self._append(self._topics.input, None, None, text.encode(), void)


class VoidFaults(Faults):
    def menu(self):
        return {
            name: fault
            for name, fault in super().menu().items()
            if "replay" not in name
            and (not name.startswith("change_of_") or name.endswith(_CHANGES_KEPT))
        }


class VoidSimulation(Simulation):
    ORACLE, TRAFFIC, FAULTS, FLAGS = VoidOracle, VoidTraffic, VoidFaults, " --voids"
    AUDITED_SEEDS_EVERY = 1

    @staticmethod
    def draw_plan(chance):
        plan = draw_plan(chance)
        plain = {"has_forwards_of_0_1": False, "has_many_policies": False, "padding_bytes": 0}
        return plan._replace(events=1000, states_time=True, states_charged=True, **plain)

    @staticmethod
    def first_config(plan, seed):
        middle = calendar.day_of(plan.time_zone, plan.start_ms + plan.beats * plan.beat_ms // 2)
        live_from = "later" if seed % 5 == 0 else str(middle - timedelta(seed % 2))
        return replace(first_config(plan, seed), live_from=live_from)

    def _check_tables(self):
        for app in self.apps:
            totals = tables.read_totals(self.log, app.config.settings.topics)
            tables.check_days(totals)
            report, found = totals.report({}), Counter()
            for scope in ("applied", "shadow"):
                for row in report.get(scope, ()):
                    found[scope, row["currency"]] += Fraction(row["settled_total"])
            require_equal("table", "the totals", dict(found), dict(app.oracle.booked))

    def _check_forgetting(self):
        """Once the window has passed, every void is asked for again."""
        self.clock.run(self.clock.beats(20, 20))
        for event, value in self.oracle.recent[:]:
            if self.oracle.events[event["account"], event["id"]][-1]["is_voided"]:
                self.traffic.publish_void(event, value)
        self.calm()
