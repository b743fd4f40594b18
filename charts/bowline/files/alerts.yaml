# Prometheus rules. The chart fills in CONTROLLER and PODS, which select one release's series, and RUNBOOK.
groups:
  - name: bowline
    rules:
      - alert: BowlineNoLeader
        expr: absent(bowline_leader{CONTROLLER} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No controller leads, so HAProxy gets no changes.
          runbook_url: RUNBOOK#bowlinenoleader
      - alert: BowlinePodBehind
        expr: |
          max by (namespace) (bowline_lag_seconds{CONTROLLER}) > 30
          or max by (namespace) (bowline_pods{CONTROLLER, state="failing"}) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: An HAProxy Pod serves old routes and endpoints.
          runbook_url: RUNBOOK#bowlinepodbehind
      - alert: BowlineWatchFailing
        expr: max by (namespace) (bowline_watches_failing{CONTROLLER}) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: A controller cannot watch the API server.
          runbook_url: RUNBOOK#bowlinewatchfailing
      - alert: BowlineConfigInvalid
        expr: min by (namespace) (bowline_config_valid{CONTROLLER}) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The newest HAProxyTemplateConfig is not in force.
          runbook_url: RUNBOOK#bowlineconfiginvalid
      - alert: BowlineObjectsQuarantined
        expr: max by (namespace) (bowline_quarantined_objects{CONTROLLER}) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Some objects are quarantined, and their routes answer 503.
          runbook_url: RUNBOOK#bowlineobjectsquarantined
      - alert: BowlineFetchFailing
        expr: max by (namespace) (bowline_fetches_failing{CONTROLLER}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Content that a template fetches is stale or missing.
          runbook_url: RUNBOOK#bowlinefetchfailing
      - alert: BowlineCheckUnavailable
        expr: sum by (namespace) (increase(bowline_checks_total{CONTROLLER, result="unavailable"}[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The controller cannot run HAProxy's check, so no reload can happen.
          runbook_url: RUNBOOK#bowlinecheckunavailable
      - alert: BowlineReloadingOften
        expr: |
          sum by (namespace) (increase(bowline_reloads_total{CONTROLLER, cause!="start"}[15m]))
          / sum by (namespace) (bowline_pods{CONTROLLER}) > 15
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: HAProxy reloads more than once a minute.
          runbook_url: RUNBOOK#bowlinereloadingoften
      - alert: BowlineChangesSlow
        expr: |
          histogram_quantile(0.9, sum by (namespace, le) (
            rate(bowline_change_latency_seconds_bucket{CONTROLLER, lane="runtime"}[10m])
          )) > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: One change in ten takes over a second, with no reload to explain it.
          runbook_url: RUNBOOK#bowlinechangesslow
      - alert: BowlineAdmissionUntried
        expr: sum by (namespace) (increase(bowline_admission_duration_seconds_count{CONTROLLER, result="untried"}[5m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The webhook lets changes through without trying them.
          runbook_url: RUNBOOK#bowlineadmissionuntried
      - alert: BowlineCertificateExpiring
        expr: max by (namespace, certificate) (bowline_certificate_expiry_timestamp_seconds{CONTROLLER}) - time() < 14 * 86400
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.certificate }} has expired, or does within 14 days."
          runbook_url: RUNBOOK#bowlinecertificateexpiring
      - alert: BowlineDrift
        expr: sum by (namespace, pod) (increase(bowline_agent_drift_repairs_total{PODS}[30m])) > 0
        labels: {severity: info}
        annotations:
          summary: Something other than bowline has changed the HAProxy in {{ $labels.pod }}.
          runbook_url: RUNBOOK#bowlinedrift
      - alert: BowlineServerErrors
        expr: |
          sum by (namespace) (rate(haproxy_frontend_http_responses_total{PODS, code="5xx", proxy!~"health|metrics|relay"}[5m]))
          / sum by (namespace) (rate(haproxy_frontend_http_responses_total{PODS, proxy!~"health|metrics|relay"}[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 5% of requests get a 5xx answer.
          runbook_url: RUNBOOK#bowlineservererrors
