"""The archive's tables, as statements. Each database fills in its own types."""

FORMAT = 2
"""The tables are a stored format. A change raises this, and brings a migration."""

FORMAT_1 = """
CREATE TABLE archive_format (format integer NOT NULL);
CREATE TABLE archive_positions (
    app_id text, topic_id text, partition integer, next_offset bigint NOT NULL,
    PRIMARY KEY (app_id, topic_id, partition)
);
CREATE TABLE archive_gaps (
    app_id text NOT NULL, place text NOT NULL, first_offset bigint NOT NULL,
    last_offset bigint NOT NULL
);
CREATE TABLE settled (
    app_id text NOT NULL, source text NOT NULL, written_to text NOT NULL, id text NOT NULL,
    account text, booked_on {day} NOT NULL, late boolean NOT NULL, policy text NOT NULL,
    settled_currency text NOT NULL, settled_amount {money} NOT NULL, drift {money} NOT NULL,
    refund_of text, metadata {json}, event text NOT NULL
);
CREATE INDEX settled_by_id ON settled (id);
CREATE INDEX settled_by_charge ON settled (refund_of) WHERE refund_of IS NOT NULL;
CREATE INDEX settled_by_day ON settled (booked_on, app_id);
CREATE TABLE archive_sums (
    app_id text, booked_on {day}, dimension text, value text, settled_currency text,
    events bigint NOT NULL, settled_total {money} NOT NULL, drift {money} NOT NULL,
    PRIMARY KEY (app_id, booked_on, dimension, value, settled_currency)
);
CREATE TABLE rejected (
    app_id text NOT NULL, source text NOT NULL, written_to text NOT NULL, id text, account text,
    rejected_at {time} NOT NULL, code text NOT NULL, message text NOT NULL, key {bytes},
    value {bytes}, headers text NOT NULL
);
CREATE INDEX rejected_by_id ON rejected (id)
"""
TO_FORMAT_2 = """
ALTER TABLE settled ADD COLUMN void_of text;
CREATE INDEX settled_by_voided ON settled (void_of) WHERE void_of IS NOT NULL;
CREATE TABLE archive_erasures (salt text NOT NULL, dimension text NOT NULL, digest text NOT NULL);
UPDATE archive_format SET format = 2
"""
