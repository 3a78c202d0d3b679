"""Every setting, its default and its checks. docs/configuration.md describes them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from functools import cached_property

from msgspec import field
from msgspec.structs import replace

from halfcent.errors import ConfigError, require_choice, shown
from halfcent.money.amounts import DIGITS_AFTER_POINT_MAX, AmountError, parse_amount
from halfcent.policies.calendar import month_of
from halfcent.policies.rulebook import Rulebook
from halfcent.policies.terms import TAX_RATE_FORMATS, TIME_FORMATS, InputMapping, Terms
from halfcent.reports.journal import Accounts
from halfcent.reports.outputs import shadow_of
from halfcent.reports.periods import ACCOUNT, check_dimension
from halfcent.settings.adapter import Adapt, load_adapter
from halfcent.state.stored import FORWARD, origin_of, partition_of

SQLITE_PREFIX = "sqlite:///"
EARLIEST, LATEST = "earliest", "latest"
PASSWORDS = (
    "sasl_password",
    "oauth_client_secret",
    "tls_key_password",
    "schema_registry_password",
    "web_token",
)

_ARCHIVE_URL = re.compile(rf"{SQLITE_PREFIX}(?!:memory:).+|postgres(ql)?://.*")
_URI = re.compile(r"[!-~]{1,255}")
_TOPIC_NAME = re.compile(r"[A-Za-z0-9._-]{1,200}")
_ADDRESS = re.compile(r"(\[[0-9A-Fa-f:]+\]|[A-Za-z0-9._-]+)(?::([0-9]{1,5}))?")
_TOKEN_URL = re.compile(rf"https?://{_ADDRESS.pattern}(/[!-~]*)?")
_CHOICES = {
    "security_protocol": ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"),
    "sasl_mechanism": ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"),
    "compression": ("none", "lz4", "zstd", "snappy", "gzip"),
    "output_format": ("json", "avro"),
    "drift_budget_period": ("all", "month"),
    "log_level": ("debug", "info", "warning", "error"),
    "log_format": ("text", "json"),
}
_RANGES = {
    "partitions": (1, 10_000),
    "replication_factor": (1, 32_767),
    "web_port": (1, 65_535),
    "archive_port": (1, 65_535),
    "duplicate_window_seconds": (1, 10 * 366 * 86_400),
    "duplicate_window_ids": (1, 100_000_000_000),
    "commit_interval_ms": (0, 10_000),
    "session_timeout_seconds": (2, 300),
}
_OAUTH_CLIENT = ("oauth_token_url", "oauth_client_id", "oauth_client_secret")
_INPUT_CHOICES = {
    "amount_format": ("auto", "decimal", "minor_units", "scaled", "base64"),
    "numeric_ids": ("digits", "base64"),
    "time_format": TIME_FORMATS,
    "tax_rate_format": TAX_RATE_FORMATS,
}


@dataclass(frozen=True)
class Topics:
    input: str
    settled: str
    rejected: str
    forward: str
    ids: str
    carry: str
    drift: str
    shadow: str | None
    """It exists only under `live_from`."""

    def __iter__(self) -> Iterator[str]:
        return iter(self.by_role().values())

    def by_role(self) -> dict[str, str]:
        return {role: name for role, name in vars(self).items() if name}

    @property
    def of_events(self) -> list[str]:
        return [self.settled, self.shadow] if self.shadow else [self.settled]

    @property
    def changelogs(self) -> tuple[str, ...]:
        return self.ids, self.carry, self.drift

    @property
    def replay_marks(self) -> str:
        """`replay` alone makes this topic. It is the name of its transactional id too."""
        return f"{self.forward.removesuffix('-forward')}-replay"

    def place_of(self, number: int, origin: str) -> tuple[str, int]:
        """Give the topic and partition of a source of the app's partition `number`."""
        return self.forward if origin == FORWARD else self.input, partition_of(number, origin)

    def sources(self, number: int, homes: int, input_partitions: int) -> dict[str, tuple[str, int]]:
        """Give all that one of the app's partitions reads, by origin."""
        inputs = [origin_of(n, homes)[1] for n in range(number, input_partitions, homes)]
        return {origin: self.place_of(number, origin) for origin in (*inputs, FORWARD)}


class Settings(Terms, frozen=True, kw_only=True, dict=True):
    broker: str = "127.0.0.1:9092"
    app_id: str = "halfcent"
    topic: str = "transactions"
    settled_topic: str | None = None
    rejected_topic: str | None = None
    partitions: int = 4
    replication_factor: int | None = None
    compression: str = "none"
    start_from: str | None = None
    state_dir: str | None = None
    archive_url: str | None = None
    archive_port: int | None = None
    archive_sums: list[str] = field(default_factory=list)

    security_protocol: str = "PLAINTEXT"
    sasl_mechanism: str = "PLAIN"
    sasl_username: str | None = None
    sasl_password: str | None = None
    oauth_token_url: str | None = None
    oauth_client_id: str | None = None
    oauth_client_secret: str | None = None
    oauth_scope: str | None = None
    oauth_token_command: str | None = None
    oauth_extensions: dict[str, str] = field(default_factory=dict)
    tls_ca_file: str | None = None
    tls_cert_file: str | None = None
    tls_key_file: str | None = None
    tls_key_password: str | None = None

    schema_registry_url: str | None = None
    schema_registry_subject: str | None = None
    schema_registry_username: str | None = None
    schema_registry_password: str | None = None

    web_host: str = "127.0.0.1"
    web_port: int | None = None
    web_token: str | None = None
    log_level: str = "info"
    log_format: str = "text"

    commit_interval_ms: int = 75
    session_timeout_seconds: int = 10
    drift_budgets: dict[str, str | int] = field(default_factory=dict)
    drift_budget_period: str = "all"
    accounts: Accounts = field(default_factory=Accounts)

    def __repr__(self) -> str:
        return f"Settings(app_id={self.app_id!r}, topic={self.topic!r})"  # never the secrets

    @property
    def uses_oauth(self) -> bool:
        return self.sasl_mechanism == "OAUTHBEARER"

    @cached_property
    def rulebook(self) -> Rulebook:
        return Rulebook(Terms(**{name: getattr(self, name) for name in Terms.__struct_fields__}))

    @cached_property
    def topics(self) -> Topics:
        settled = self.settled_topic or f"{self.topic}.settled"
        return Topics(
            input=self.topic,
            settled=settled,
            rejected=self.rejected_topic or f"{self.topic}.rejected",
            forward=f"{self.app_id}-forward",
            ids=f"{self.app_id}-ids-changelog",
            carry=f"{self.app_id}-carry-changelog",
            drift=f"{self.app_id}-drift-changelog",
            shadow=shadow_of(settled) if self.live_from else None,
        )

    @cached_property
    def adapt(self) -> Adapt | None:
        """The adapter's function. It is loaded only by what reads new events."""
        directory = self.__dict__.get("directory")
        return load_adapter(self.adapter, directory) if self.adapter else None

    def of_app(self, app_id: str) -> "Settings":
        """Give these settings under another app's id, by which its topics are found."""
        return replace(self, app_id=app_id, start_from=None)

    @cached_property
    def brokers(self) -> list[str]:
        addresses = []
        for address in self.broker.split(","):
            match = _ADDRESS.fullmatch(address.strip())
            if match is None or not 0 < int(match[2] or 9092) < 65_536:
                # The value is left out: a mistaken URL may hold a password.
                raise ConfigError("broker: use HOST:PORT, or several with commas between them")
            addresses.append(f"{match[1]}:{match[2] or 9092}")
        return addresses

    @cached_property
    def start_ms(self) -> int | None:
        """`start_from`, where it is a time."""
        if self.start_from is None or self.start_from in (EARLIEST, LATEST) or self.predecessor:
            return None
        return parse_time_ms("start_from", self.start_from, f"{EARLIEST}, {LATEST}, app:ID, or ")

    @cached_property
    def predecessor(self) -> str | None:
        """The app to take over from, where `start_from` names one."""
        kind, _, app_id = (self.start_from or "").partition(":")
        if kind != "app":
            return None
        if not _TOPIC_NAME.fullmatch(app_id) or app_id == self.app_id:
            raise ConfigError(
                "start_from: write app:OLD_ID, and give the new app an --app-id of its own"
            )
        return app_id

    @cached_property
    def budgets(self) -> dict[str, Decimal]:
        budgets = {}
        for code, text in self.drift_budgets.items():
            currency = self.rulebook.known_currency("drift_budgets", code)
            try:
                budgets[currency] = parse_amount(str(text))
            except AmountError as error:
                raise ConfigError(f"drift_budgets.{currency}: {error}") from None
            if budgets[currency] < 0:
                raise ConfigError(f"drift_budgets.{currency}: a budget is a size, so 0 or more")
        return budgets

    @property
    def local_broker_port(self) -> int | None:
        """None unless `broker` is on this machine."""
        found = re.fullmatch(r"(?:localhost|127\.0\.0\.1):([0-9]{1,5})", self.broker.strip())
        return int(found[1]) if found else None

    def budget_month(self, now_ms: int) -> int | None:
        """Give the month whose drift is held against the budgets, or None for all time."""
        is_monthly = self.drift_budget_period == "month"
        return month_of(self.rulebook.calendar.day_of(now_ms)) if is_monthly else None

    def check(self) -> None:
        """Raise ConfigError for the first wrong setting."""
        if self.adapter and replace(self.input, tax_rate_format=None) != InputMapping():
            raise ConfigError("adapter: it does not combine with paths under [input]; remove them")
        if self.adapter and self.input.tax_rate_format not in (None, "percent"):
            raise ConfigError("input.tax_rate_format: an adapter gives percentages; remove it")
        if self.live_from and not (self.adapter or self.input.time):
            raise ConfigError(
                "live_from: events need a time of their own; set time under [input], or an adapter"
            )
        for name, choices in _CHOICES.items():
            require_choice(name, getattr(self, name), choices)
        for name, (low, high) in _RANGES.items():
            if getattr(self, name) is not None and not low <= getattr(self, name) <= high:
                raise ConfigError(f"{name}: use a number from {low} to {high}")
        for name in ("app_id", "topic", "settled_topic", "rejected_topic"):
            value = getattr(self, name)
            if value is not None and (not _TOPIC_NAME.fullmatch(value) or value in (".", "..")):
                raise ConfigError(
                    f"{name}: {shown(value)} is not a valid name; "
                    "use up to 200 letters, digits, dots, hyphens and underscores"
                )
        if len(set(self.topics)) != len(self.topics.by_role()):
            raise ConfigError("topic: the input, settled, rejected and internal topics must differ")
        if self.archive_url is not None and not _ARCHIVE_URL.fullmatch(self.archive_url):
            raise ConfigError("archive_url: use sqlite:///PATH, or postgresql://USER@HOST/NAME")
        for by in self.archive_sums:
            check_dimension("archive_sums", by, (ACCOUNT,))
        self._check_security()
        self._check_registry()
        _check_input(self.input)
        if self.cloudevents_source is not None and not _URI.fullmatch(self.cloudevents_source):
            raise ConfigError("cloudevents_source: use a URI, such as urn:example:halfcent")
        _ = self.brokers, self.rulebook, self.budgets, self.start_ms

    def _check_security(self) -> None:
        uses_sasl = self.security_protocol.startswith("SASL")
        oauth = [n for n in self.__struct_fields__ if n.startswith("oauth_") and getattr(self, n)]
        if self.uses_oauth:
            self._check_oauth(oauth)
        elif oauth:
            raise ConfigError(f"sasl_mechanism: {oauth[0]} needs OAUTHBEARER")
        elif uses_sasl and not (self.sasl_username and self.sasl_password):
            raise ConfigError(
                f"sasl_username, sasl_password: {self.security_protocol} needs both of them"
            )
        if self.sasl_username and not uses_sasl:
            raise ConfigError("security_protocol: sasl_username needs SASL_SSL or SASL_PLAINTEXT")
        if (self.tls_ca_file or self.tls_cert_file) and not self.security_protocol.endswith("SSL"):
            raise ConfigError("security_protocol: the tls_ settings need SSL or SASL_SSL")
        if self.web_token == "":
            raise ConfigError("web_token: it is empty; give it a value, or remove the setting")

    def _check_registry(self) -> None:
        url = self.schema_registry_url
        if self.output_format == "avro" and url is None:
            raise ConfigError("output_format: avro needs schema_registry_url")
        if url is not None and not re.fullmatch(r"https?://[^@\s/]+(/\S*)?", url):
            raise ConfigError(
                "schema_registry_url: use http://HOST:PORT or https://HOST:PORT, with any "
                "credentials in schema_registry_username and schema_registry_password"
            )

    def _check_oauth(self, given: list[str]) -> None:
        if not self.security_protocol.startswith("SASL"):
            raise ConfigError("security_protocol: OAUTHBEARER needs SASL_SSL or SASL_PLAINTEXT")
        if self.sasl_username or self.sasl_password:
            raise ConfigError("sasl_username, sasl_password: OAUTHBEARER uses neither; remove them")
        if self.oauth_token_command:
            if unused := [name for name in (*_OAUTH_CLIENT, "oauth_scope") if name in given]:
                raise ConfigError(f"oauth_token_command: remove either it or {', '.join(unused)}")
        elif missing := [name for name in _OAUTH_CLIENT if name not in given]:
            raise ConfigError(
                f"{', '.join(missing)}: needed for OAUTHBEARER, unless oauth_token_command is set"
            )
        elif not _TOKEN_URL.fullmatch(self.oauth_token_url or ""):
            raise ConfigError(
                "oauth_token_url: use https://HOST/PATH, with the credentials in oauth_client_id "
                "and oauth_client_secret"
            )
        for name, value in self.oauth_extensions.items():  # as RFC 7628 section 3.1 has them
            if not re.fullmatch("[A-Za-z]+", name) or name == "auth":
                raise ConfigError(
                    f"oauth_extensions: {shown(name)} is not a name of letters, other than auth"
                )
            if not re.fullmatch("[ -~]+", value):
                raise ConfigError(f"oauth_extensions.{name}: give it a value in printable ASCII")


def _check_input(mapping: InputMapping) -> None:
    for name, choices in _INPUT_CHOICES.items():
        if (value := getattr(mapping, name)) is not None:
            require_choice(f"input.{name}", value, choices)
    if mapping.minor_units and mapping.amount_format != "minor_units":
        raise ConfigError('input.minor_units: it is used only with amount_format = "minor_units"')
    for path, wanted in mapping.only.items():
        if wanted == []:
            raise ConfigError(f"input.only: {shown(path)} has no values, so all would be skipped")
    takes_scale = mapping.amount_format in ("scaled", "base64")
    if mapping.amount_scale is None:
        if mapping.amount_format == "scaled":
            raise ConfigError('input.amount_scale: amount_format "scaled" needs it (6 for micros)')
    elif not takes_scale:
        raise ConfigError('input.amount_format: with amount_scale, use "scaled" or "base64"')
    elif not 0 <= mapping.amount_scale <= DIGITS_AFTER_POINT_MAX:
        raise ConfigError(f"input.amount_scale: use a number from 0 to {DIGITS_AFTER_POINT_MAX}")


def parse_time_ms(setting: str, text: str, other_forms: str = "") -> int:
    """Read an RFC 3339 time. One with no zone is refused, since it would be a guess."""
    try:
        time = datetime.fromisoformat(text.strip().upper())
    except ValueError:
        time = None
    if time is None or time.tzinfo is None:
        raise ConfigError(
            f"{setting}: {shown(text)} is not understood; use {other_forms}an RFC 3339 time "
            "with its zone, such as 2026-01-31T09:00:00Z"
        )
    return max(round(time.timestamp() * 1000), 0)
