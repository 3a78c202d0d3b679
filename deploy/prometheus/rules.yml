groups:
  # A partition's counters move with it from worker to worker. These series drop the worker, so a
  # rate over them is not fooled by a move.
  - name: halfcent-partitions
    rules:
      - record: partition:halfcent_settled:total
        expr: max without (instance) (halfcent_settled_total)
      - record: partition:halfcent_duplicates:total
        expr: max without (instance) (halfcent_duplicates_total)
      - record: partition:halfcent_rejected:total
        expr: max without (instance) (halfcent_rejected_total)
      - record: partition:halfcent_warnings:total
        expr: max without (instance) (halfcent_warnings_total)
      - record: partition:halfcent_expired_offsets:total
        expr: max without (instance) (halfcent_expired_offsets_total)

  - name: halfcent-alerts
    rules:
      - alert: HalfcentDriftBudgetExceeded
        expr: max by (job, policy, currency) (halfcent_drift_budget_exceeded) == 1
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.policy }} has drifted past its {{ $labels.currency }} budget"
      - alert: HalfcentRejections
        # The second half catches what was counted before the first scrape.
        expr: |
          sum by (job, code) (increase(partition:halfcent_rejected:total[10m])) > 0
          or sum by (job, code) (partition:halfcent_rejected:total unless last_over_time(partition:halfcent_rejected:total[1d] offset 10m)) > 0
        labels:
          severity: warning
        annotations:
          summary: "Records are being rejected as {{ $labels.code }}"
      - alert: HalfcentWarnings
        # The second half catches what was counted before the first scrape.
        expr: |
          sum by (job, code) (increase(partition:halfcent_warnings:total[10m])) > 0
          or sum by (job, code) (partition:halfcent_warnings:total unless last_over_time(partition:halfcent_warnings:total[1d] offset 10m)) > 0
        labels:
          severity: warning
        annotations:
          summary: "Events settle with {{ $labels.code }}, so their amounts may be wrong; `halfcent drift` names the fields"
      - alert: HalfcentLag
        expr: sum by (job) (halfcent_lag_offsets) > 100000
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The workers are more than 100,000 offsets behind
      - alert: HalfcentInputExpired
        # The second half catches a loss found at start-up, when there is no earlier sample.
        expr: |
          increase(partition:halfcent_expired_offsets:total[1h]) > 0
          or (partition:halfcent_expired_offsets:total > 0 unless partition:halfcent_expired_offsets:total offset 1h)
        labels:
          severity: critical
        annotations:
          summary: "Input of partition {{ $labels.partition }} expired, or was compacted away, before it was read"
      - alert: HalfcentDuplicateWindowCutShort
        expr: max by (job, partition) (halfcent_duplicate_window_cut_short) == 1
        labels:
          severity: warning
        annotations:
          summary: "Partition {{ $labels.partition }} forgets ids before their time; raise duplicate_window_ids"
      - alert: HalfcentTopicCompacted
        expr: max by (job, topic) (halfcent_topic_compacted) == 1
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.topic }} is compacted, and loses records; set cleanup.policy=delete"
      - alert: HalfcentWorkerDown
        expr: up{job="halfcent"} == 0 or absent(up{job="halfcent"})
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "Worker {{ $labels.instance }} does not answer"
      - alert: HalfcentWorkerNotReady
        expr: halfcent_ready == 0
        for: 3m
        labels:
          severity: critical
        annotations:
          summary: "Worker {{ $labels.instance }} is not settling; its /readyz says why"
