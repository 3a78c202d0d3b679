openapi: 3.1.0
info:
  title: halfcent
  version: 0.4.0
  description: >-
    A worker's HTTP routes. None changes anything. Amounts are strings, and later releases may add fields.
    A token is needed only where web_token is set. An unknown parameter is ignored, unless it is nearly one of the route's own.
  license: {name: Apache-2.0, identifier: Apache-2.0}
servers:
  - url: http://127.0.0.1:6066
security: [{}, {bearer: []}, {basic: []}]
paths:
  /:
    get:
      operationId: getPage
      summary: The dashboard
      responses:
        "200": {description: The page., content: {text/html: {}}}
        "401": {$ref: "#/components/responses/Unauthorized"}
  /static/{file}:
    get:
      operationId: getStaticFile
      summary: A file that the dashboard loads
      parameters:
        - {name: file, in: path, required: true, schema: {type: string}}
      responses:
        "200": {description: The file., content: {text/css: {}, text/javascript: {}, image/svg+xml: {}}}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "404": {description: There is no such file., content: {text/plain: {}}}
  /livez:
    get:
      operationId: getLiveness
      summary: Whether the worker is alive
      security: []
      responses:
        "200": {description: It is., content: {text/plain: {}}}
        "503": {description: It has been stuck for a minute., content: {text/plain: {}}}
  /readyz:
    get:
      operationId: getReadiness
      summary: Whether the worker's partitions are recovered and being worked
      security: []
      responses:
        "200": {description: They are., content: {text/plain: {}}}
        "503": {description: Why they are not., content: {text/plain: {}}}
  /metrics:
    get:
      operationId: getMetrics
      summary: Prometheus metrics of this worker's partitions
      responses:
        "200": {description: Prometheus's text format., content: {text/plain: {}}}
        "401": {$ref: "#/components/responses/Unauthorized"}
  /api/drift:
    get:
      operationId: getDrift
      summary: The whole app's committed drift report
      responses:
        "200":
          description: The report.
          headers:
            Age: {description: Seconds since Kafka last confirmed it., required: true, schema: {type: integer}}
          content:
            application/json:
              schema: {$ref: "#/components/schemas/DriftReport"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "503": {$ref: "#/components/responses/NotRead"}
  /api/dashboard:
    get:
      operationId: getDashboard
      summary: What the page shows
      responses:
        "200":
          description: Its shape follows the page, and may change in any release.
          content:
            application/json:
              schema: {type: object}
        "401": {$ref: "#/components/responses/Unauthorized"}
  /api/history:
    get:
      operationId: getHistory
      summary: Cumulative drift in one currency
      parameters:
        - {name: currency, in: query, required: true, schema: {$ref: "#/components/schemas/Currency"}}
        - {name: range, in: query, schema: {enum: [hour, day, year], default: day}}
        - {name: side, in: query, description: Which side of live_from., schema: {enum: [live, shadow], default: live}}
      responses:
        "200":
          description: One line for all that was applied, and one for each compared policy.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/History"}
        "400": {$ref: "#/components/responses/BadParameter"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "503": {$ref: "#/components/responses/NotRead"}
  /api/daily.csv:
    get:
      operationId: getDailyRows
      summary: One row for each day, currency and policy version
      parameters:
        - {name: currency, in: query, description: "Default: all.", schema: {$ref: "#/components/schemas/Currency"}}
        - {name: scope, in: query, schema: {enum: [applied, compared], default: applied}}
        - &bom {name: bom, in: query, description: "Begins a CSV with a byte order mark, for Excel.", schema: {type: boolean, default: false}}
      responses:
        "200": {description: "The rows, under a header.", content: {text/csv: {}}}
        "400": {$ref: "#/components/responses/BadParameter"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "503": {$ref: "#/components/responses/NotRead"}
  /api/report:
    get:
      operationId: getReport
      summary: A day, month, quarter or year, by policy and currency
      parameters:
        - {name: period, in: query, required: true, schema: {type: string, examples: ["2026-11", "2026", "2026-Q4", "2026-11-30"]}}
        - name: by
          in: query
          description: Adds a breakdown from the archive, by account, party, tax or metadata.FIELD. It may be given twice.
          schema: {type: string}
        - name: format
          in: query
          description: The journal is CSV too. With one by, it has an entry for each value.
          schema: {enum: [json, csv, journal], default: json}
        - *bom
      responses:
        "200":
          description: The report.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/PeriodReport"}
            text/csv: {}
        "400": {$ref: "#/components/responses/BadParameter"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "429": {$ref: "#/components/responses/Busy"}
        "503":
          description: Kafka or the archive cannot be read, or a breakdown as CSV would be incomplete.
          content: {text/plain: {}}
  /api/trace:
    get:
      operationId: getTrace
      summary: What became of an id
      parameters:
        - {name: id, in: query, required: true, schema: {type: string}}
        - {name: account, in: query, schema: {type: string}}
      responses:
        "200":
          description: As `halfcent trace --json`, from the archive and the latest 200,000 offsets of each topic.
          content:
            application/json:
              schema:
                type: object
                required: [id, outcome, records, partial]
                properties:
                  id: {type: string}
                  outcome: {enum: [settled, rejected, duplicate, waiting, skipped, unknown, not_found]}
                  records: {description: One for each time that the id was published., type: array, items: {type: object}}
                  partial: {description: Whether Kafka has older records that were not searched., type: boolean}
                  searched_offsets: {description: "If so, how many of a partition's latest offsets were.", type: integer}
        "400": {$ref: "#/components/responses/BadParameter"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "429": {$ref: "#/components/responses/Busy"}
        "503": {$ref: "#/components/responses/NotRead"}
  /api/policies:
    get:
      operationId: getPolicies
      summary: Every stored policy version
      responses:
        "200":
          description: By name and version.
          content:
            application/json:
              schema: {type: array, items: {$ref: "#/components/schemas/PolicyVersion"}}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "503": {$ref: "#/components/responses/NotRead"}
  /api/quote:
    post:
      operationId: quote
      summary: What one event would settle at
      description: Nothing is stored. If id_header or account_header is set, send an HTTP header of that name.
      requestBody:
        description: At most 262144 bytes. A transaction, or whatever [input] maps to one.
        required: true
        content:
          application/json:
            schema:
              anyOf: [{$ref: transaction.schema.json}, {type: object}]
            example: {id: "1", amount: "3.545", currency: USD}
      responses:
        "200":
          description: The event, or null for a record that `only` leaves out.
          content:
            application/json:
              schema:
                oneOf: [{$ref: "#/components/schemas/Quote"}, {type: "null"}]
        "401": {$ref: "#/components/responses/Unauthorized"}
        "413":
          description: The body is over the limit. The code is too_large.
          content: &refusal
            application/json:
              schema: {$ref: "#/components/schemas/Refusal"}
        "422":
          description: The code is a dead letter's, or needs_state for a carry or a refund.
          content: *refusal
        "429":
          description: Quotes have used up their share of the worker's time. The code is busy.
          headers:
            Retry-After: {description: Seconds., required: true, schema: {type: integer}}
          content: *refusal
components:
  securitySchemes:
    bearer: {type: http, scheme: bearer, description: web_token.}
    basic: {type: http, scheme: basic, description: "web_token as the password, with any user name."}
  responses:
    BadParameter: {description: A parameter is mistyped or has no such value., content: {text/plain: {}}}
    Unauthorized: {description: The token is missing or wrong., content: {text/plain: {}}}
    Busy: {description: Too many searches and breakdowns are waiting., content: {text/plain: {}}}
    NotRead: {description: The totals have not been read from Kafka yet., content: {text/plain: {}}}
  schemas:
    Amount: {$ref: "settled.schema.json#/$defs/amount"}
    Currency: {$ref: "settled.schema.json#/$defs/currency"}
    Count: {type: integer, minimum: 0}
    Refusal:
      type: object
      required: [code, message]
      properties:
        code: {type: string}
        message: {type: string}
    Quote:
      description: A settled event without its source.
      type: object
      required: [id, account, amount, currency, settled_amount, settled_currency, settled_minor_units, drift, policy, policy_version, metadata]
      properties:
        id: {$ref: "settled.schema.json#/properties/id"}
        account: {$ref: "settled.schema.json#/properties/account"}
        amount: {$ref: "settled.schema.json#/properties/amount"}
        currency: {$ref: "settled.schema.json#/properties/currency"}
        settled_amount: {$ref: "settled.schema.json#/properties/settled_amount"}
        settled_currency: {$ref: "settled.schema.json#/properties/settled_currency"}
        settled_minor_units: {$ref: "settled.schema.json#/properties/settled_minor_units"}
        drift: {$ref: "settled.schema.json#/properties/drift"}
        policy: {$ref: "settled.schema.json#/properties/policy"}
        policy_version: {$ref: "settled.schema.json#/properties/policy_version"}
        metadata: {$ref: "settled.schema.json#/properties/metadata"}
        booked_on: {$ref: "settled.schema.json#/properties/booked_on"}
        late: {$ref: "settled.schema.json#/properties/late"}
        charged: {$ref: "settled.schema.json#/properties/charged"}
        deviation: {$ref: "settled.schema.json#/properties/deviation"}
        shadow: {$ref: "settled.schema.json#/properties/shadow"}
        conversion: {$ref: "settled.schema.json#/properties/conversion"}
        invoice: {$ref: "settled.schema.json#/properties/invoice"}
        split: {$ref: "settled.schema.json#/properties/split"}
    DriftReport:
      type: object
      required: [applied, compared, counts]
      properties:
        applied: {type: array, items: {$ref: "#/components/schemas/DriftRow"}}
        compared: {type: array, items: {$ref: "#/components/schemas/DriftRow"}}
        shadow: {description: The applied rows of the events before live_from., type: array, items: {$ref: "#/components/schemas/DriftRow"}}
        shadow_compared: {type: array, items: {$ref: "#/components/schemas/DriftRow"}}
        voids: {description: How many of the settled events are voids., $ref: "#/components/schemas/Count"}
        counts:
          type: object
          required: [settled, rejected, duplicates]
          properties:
            settled: &count {$ref: "#/components/schemas/Count"}
            rejected: *count
            duplicates: *count
            skipped: *count
            warnings: *count
        budgets:
          type: array
          items:
            type: object
            required: [policy, currency, drift, budget, exceeded]
            properties:
              policy: {type: string}
              currency: {$ref: "#/components/schemas/Currency"}
              drift: &amount {$ref: "#/components/schemas/Amount"}
              budget: *amount
              exceeded: {type: boolean}
    DriftRow:
      type: object
      required: [policy, policy_version, currency, count, ties, rounded_up, rounded_down, unrounded_total, settled_total, drift, difference]
      dependentRequired: {checked: [matched, deviation]}
      properties:
        policy: {type: string}
        policy_version: {type: string}
        currency: {$ref: "#/components/schemas/Currency"}
        count: *count
        ties: *count
        rounded_up: *count
        rounded_down: *count
        unrounded_total: *amount
        settled_total: *amount
        drift: {description: Settled minus unrounded., $ref: "#/components/schemas/Amount"}
        difference: {description: How much more this policy settles than was applied., $ref: "#/components/schemas/Amount"}
        checked: {description: Events that say what their sender charged., $ref: "#/components/schemas/Count"}
        matched: {description: Checked events that settle at just that., $ref: "#/components/schemas/Count"}
        deviation: {description: Settled minus charged., $ref: "#/components/schemas/Amount"}
    PeriodReport:
      type: object
      required: [period, final, applied, compared]
      properties:
        period: {type: string}
        final: {description: "Whether the period is closed, so that these figures never change.", type: boolean}
        applied: {type: array, items: {$ref: "#/components/schemas/DriftRow"}}
        compared: {type: array, items: {$ref: "#/components/schemas/DriftRow"}}
        by:
          type: array
          items:
            type: object
            required: [currency, count, settled_total, drift]
            properties:
              values: {description: In place of value where by is given twice., type: array, items: {type: [string, "null"]}}
              value: {description: Null for events that have none., type: [string, "null"]}
              currency: {$ref: "#/components/schemas/Currency"}
              count: *count
              settled_total: *amount
              drift: *amount
        other_apps:
          description: What other apps booked in the period, where a take-over before 0.4 split it.
          type: array
          items:
            type: object
            required: [app_id, applied]
            properties:
              app_id: {type: string}
              applied: {type: array, items: {type: object}}
        by_problem: {description: Why the breakdown does not add up to the totals., type: string}
        by_so_far: {description: "The period is open, and the breakdown has what is archived so far.", type: boolean}
        closed: {description: "The period is closed, and only by_problem keeps this from being final.", type: boolean}
    History:
      type: object
      required: [times, lines]
      properties:
        times: {description: Seconds since 1970., type: array, items: {type: integer}}
        lines:
          type: array
          items:
            type: object
            required: [scope, policy, drift]
            properties:
              scope: {enum: [applied, compared]}
              policy: {description: Empty on the applied line., type: string}
              drift: {description: One for each time., type: array, items: *amount}
    PolicyVersion:
      type: object
      required: [policy, policy_version, definition]
      properties:
        policy: {type: string}
        policy_version: {type: string}
        definition: {description: "Its settings, as under [policies].", type: object}
