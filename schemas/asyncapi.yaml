asyncapi: 3.0.0
info:
  title: halfcent
  version: 0.4.0
  description: Rounds each transaction under an explicit policy, exactly once. Consume with isolation.level=read_committed.
  license:
    name: Apache-2.0
defaultContentType: application/json
servers:
  local:
    host: 127.0.0.1:9092
    protocol: kafka
channels:
  transactions:
    address: transactions
    description: Any key and any partitioner will do. The account as the key, with murmur2, saves a hop.
    messages:
      transaction:
        $ref: "#/components/messages/transaction"
  settled:
    address: transactions.settled
    description: The key is the account, or else the id. The input's headers are kept, and halfcent.app names the app.
    messages:
      settled:
        $ref: "#/components/messages/settled"
  shadow:
    address: transactions.settled.shadow
    description: With live_from, the events from before that day.
    messages:
      settled:
        $ref: "#/components/messages/settled"
  rejected:
    address: transactions.rejected
    description: Dead letters, with the original key, value and headers.
    messages:
      rejected:
        $ref: "#/components/messages/rejected"
operations:
  receiveTransaction:
    action: receive
    channel:
      $ref: "#/channels/transactions"
  sendSettled:
    action: send
    channel:
      $ref: "#/channels/settled"
  sendShadow:
    action: send
    channel:
      $ref: "#/channels/shadow"
  sendRejected:
    action: send
    channel:
      $ref: "#/channels/rejected"
components:
  messages:
    transaction:
      title: Transaction
      payload:
        $ref: ./transaction.schema.json
    settled:
      title: Settled event
      description: With output_format = "avro", it follows settled.avsc instead, in the Schema Registry's framing.
      payload:
        $ref: ./settled.schema.json
    rejected:
      title: Rejected record
      contentType: application/octet-stream
      payload:
        description: The bytes that were published.
      headers:
        type: object
        required:
          - halfcent.error.code
          - halfcent.error.message
          - halfcent.error.topic
          - halfcent.error.partition
          - halfcent.error.offset
        properties:
          halfcent.error.app:
            type: string
          halfcent.error.code:
            type: string
            enum:
              - empty_record
              - malformed_record
              - too_large
              - missing_field
              - invalid_field
              - invalid_amount
              - amount_out_of_range
              - unknown_currency
              - no_minor_unit
              - unknown_policy
              - not_convertible
              - inexact_amount
              - id_conflict
              - changed_row
              - unknown_charge
              - refund_exceeds_charge
              - charged_mismatch
              - unread_field
              - doubtful_field
              - adapter_failed
          halfcent.error.message:
            type: string
            description: The field, the cause and the remedy.
          halfcent.error.topic:
            type: string
          halfcent.error.partition:
            type: string
            pattern: ^[0-9]+$
          halfcent.error.offset:
            type: string
            pattern: ^[0-9]+$
          halfcent.error.timestamp:
            type: string
            pattern: ^[0-9]+$
            description: The record's own time, in milliseconds since 1970. A replay keeps it.
          halfcent.error.truncated:
            type: string
            const: "true"
            description: Present if the record was cut to fit the topic.
