# Run with: promtool test rules rules.test.yml
rule_files:
  - rules.yml

tests:
  - name: a partition that moves to another pod raises no alert, whatever the job is named
    interval: 1m
    input_series:
      - series: halfcent_rejected_total{job="billing/halfcent", instance="a", pod="a", partition="0", code="too_large"}
        values: 7x14 stale
      - series: halfcent_rejected_total{job="billing/halfcent", instance="b", pod="b", partition="0", code="too_large"}
        values: _x15 7x5
      - series: up{job="billing/halfcent", instance="b", pod="b"}
        values: 1x20
      - series: halfcent_ready{job="billing/halfcent", instance="b", pod="b"}
        values: 1x20
      - series: up{job="another"}
        values: 0x20
    promql_expr_test:
      - expr: count(ALERTS)
        eval_time: 20m
        exp_samples: []

  - name: what was counted before the first scrape raises its alert
    interval: 1m
    input_series:
      - series: halfcent_rejected_total{job="halfcent", instance="a", partition="0", code="too_large"}
        values: 1x4
      - series: halfcent_warnings_total{job="halfcent", instance="a", partition="0", code="unread_field"}
        values: 1x4
      - series: halfcent_ready{job="halfcent", instance="a"}
        values: 1x4
    promql_expr_test:
      - expr: count by (alertname) (ALERTS)
        eval_time: 4m
        exp_samples:
          - {labels: '{alertname="HalfcentRejections"}', value: 1}
          - {labels: '{alertname="HalfcentWarnings"}', value: 1}

  - name: each kind of trouble raises its alert
    interval: 1m
    input_series:
      - series: halfcent_drift_budget_exceeded{job="halfcent", instance="a", policy="cash", currency="USD"}
        values: 1x8
      - series: halfcent_rejected_total{job="halfcent", instance="a", partition="0", code="too_large"}
        values: 0+1x8
      - series: halfcent_warnings_total{job="halfcent", instance="a", partition="0", code="unread_field"}
        values: 0+1x8
      - series: halfcent_expired_offsets_total{job="halfcent", instance="a", partition="0"}
        values: 3x8
      - series: halfcent_lag_offsets{job="halfcent", instance="a", partition="0"}
        values: 200000x8
      - series: halfcent_duplicate_window_cut_short{job="halfcent", instance="a", partition="0"}
        values: 1x8
      - series: halfcent_topic_compacted{job="halfcent", instance="a", topic="transactions"}
        values: 1x8
      - series: halfcent_terms_differ{job="halfcent", instance="a"}
        values: 1x8
      - series: halfcent_ready{job="halfcent", instance="a"}
        values: 0x8
      - series: up{job="halfcent", instance="b"}
        values: 0x8
      - series: halfcent_archive_behind_seconds{job="behind"}
        values: 2000x8
      - series: halfcent_archive_gaps{job="behind"}
        values: 0 0 1x6
      - series: halfcent_archive_gaps{job="gone"}
        values: 0 stale
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 8m
        exp_samples:
          - {labels: '{alertname="HalfcentDriftBudgetExceeded"}', value: 1}
          - {labels: '{alertname="HalfcentRejections"}', value: 1}
          - {labels: '{alertname="HalfcentWarnings"}', value: 1}
          - {labels: '{alertname="HalfcentInputExpired"}', value: 1}
          - {labels: '{alertname="HalfcentDuplicateWindowCutShort"}', value: 1}
          - {labels: '{alertname="HalfcentTopicCompacted"}', value: 1}
          - {labels: '{alertname="HalfcentTermsDiffer"}', value: 1}
          - {labels: '{alertname="HalfcentLag"}', value: 1}
          - {labels: '{alertname="HalfcentWorkerDown"}', value: 1}
          - {labels: '{alertname="HalfcentWorkerNotReady"}', value: 1}
          - {labels: '{alertname="HalfcentArchiveBehind"}', value: 1}
          - {labels: '{alertname="HalfcentArchiverDown"}', value: 1}
          - {labels: '{alertname="HalfcentArchiveGap"}', value: 1}
