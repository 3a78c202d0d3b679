groups:
  # A partition's counters move with it from worker to worker. These series drop every label
  # of the worker, such as `instance` and `pod`, so a rate over them is not fooled by a move.
  - name: halfcent-partitions
    rules:
      - record: partition:halfcent_settled:total
        expr: max by (job, partition) (halfcent_settled_total)
      - record: partition:halfcent_duplicates:total
        expr: max by (job, partition) (halfcent_duplicates_total)
      - record: partition:halfcent_rejected:total
        expr: max by (job, partition, code) (halfcent_rejected_total)
      - record: partition:halfcent_warnings:total
        expr: max by (job, partition, code) (halfcent_warnings_total)
      - record: partition:halfcent_expired_offsets:total
        expr: max by (job, partition) (halfcent_expired_offsets_total)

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
      - alert: HalfcentTermsDiffer
        expr: max by (job) (halfcent_terms_differ) == 1
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "Workers have different settings, so equal events may settle differently; run halfcent doctor"
      - alert: HalfcentWorkerDown
        # A job may have any name, so it is known by the metrics that it has had.
        expr: (up == 0 and on (job) last_over_time(halfcent_ready[1d])) or absent(halfcent_ready)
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

  - name: halfcent-archiver
    rules:
      - alert: HalfcentArchiveBehind
        expr: max by (job) (halfcent_archive_behind_seconds) > 1800
        labels:
          severity: warning
        annotations:
          summary: The archive is over 30 minutes behind; the archiver's /readyz may say why
      - alert: HalfcentArchiverDown
        expr: |
          group by (job) (last_over_time(halfcent_archive_gaps[7d]) or up{job=~".*halfcent.*archiver.*"})
          unless group by (job) (halfcent_archive_gaps)
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: No archiver answers, so events may expire before they are archived
      - alert: HalfcentArchiveGap
        # The second half stands in for a day ago, where there is no sample from then.
        expr: |
          max by (job) (halfcent_archive_gaps)
          > (max by (job) (halfcent_archive_gaps offset 1d) or max by (job) (halfcent_archive_gaps) * 0)
        labels:
          severity: critical
        annotations:
          summary: Kafka lost records before they were archived; the table archive_gaps lists them
