# For a scrape job named peaktrack. `promtool test rules alerts_test.yml` tests these.
groups:
  - name: peaktrack
    rules:
      - alert: PeaktrackOverLimit
        expr: peaktrack_study_health{health="over_limit"} == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.study }} stays beyond a limit."
      - alert: PeaktrackDegraded
        expr: peaktrack_study_health{health="degraded"} == 1
        labels: {severity: critical}
        annotations:
          summary: "The value of {{ $labels.study }} has collapsed."
      - alert: PeaktrackFault
        expr: peaktrack_study_health{health="fault"} == 1
        labels: {severity: critical}
        annotations:
          summary: "The optimizer of {{ $labels.study }} has stopped."
      - alert: PeaktrackBlind
        expr: peaktrack_study_health{health="blind"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.study }} gets no usable readings."
      - alert: PeaktrackSilent
        expr: peaktrack_study_health{health="silent"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "No controller is running {{ $labels.study }}."
      - alert: PeaktrackRevertStuck
        expr: peaktrack_study_health{health="reverting"} == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.study }} has not got back to its start."
      - alert: PeaktrackStoreDown
        expr: peaktrack_store_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The store takes no writes."
      - alert: PeaktrackStateTrouble
        expr: increase(peaktrack_events_total{kind=~"fault|diverged|recovered"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A study has reported the event {{ $labels.kind }}."
      - alert: PeaktrackServerErrors
        expr: increase(peaktrack_errors_total{code=~"INTERNAL|DATA_LOSS"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.method }} has failed with {{ $labels.code }}."
      - alert: PeaktrackSeriesCapped
        expr: peaktrack_study_series_capped == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Some studies have no series, and so no alerts."
      - alert: PeaktrackDown
        expr: up{job="peaktrack"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The server does not answer."
