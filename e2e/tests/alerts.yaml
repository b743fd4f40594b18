# For promtool: series, a sample a minute, on which an alert fires at that time, and on which it stays quiet.
- alert: BowlineNoLeader
  at: 5m
  given: {'bowline_leader{CONTROLLER, pod="b"}': 0 0 0 0 0 1}
  fires: {'bowline_leader{CONTROLLER, pod="a"}': 1 0x5, 'bowline_leader{CONTROLLER, pod="b"}': 0x5}
  quiet: {'bowline_leader{CONTROLLER, pod="a"}': 1 1 1 1 0 0}
- alert: BowlineNoLeader
  at: 5m
  fires: {'bowline_leader{namespace="other", job="bowline-controller"}': 1x5}
  quiet: {'bowline_leader{CONTROLLER}': 1x5}
- alert: BowlinePodBehind
  at: 5m
  fires: {'bowline_lag_seconds{CONTROLLER}': 0+60x5}
  quiet: {'bowline_lag_seconds{CONTROLLER}': 0.01 2 0.01 2 45 0}
- alert: BowlinePodBehind
  at: 5m
  given: {'bowline_pods{CONTROLLER, state="behind"}': 1x5}
  fires: {'bowline_pods{CONTROLLER, state="failing"}': 1x5}
  quiet: {'bowline_pods{CONTROLLER, state="failing"}': 0 0 0 0 1 1}
- alert: BowlineWatchFailing
  at: 6m
  fires: {'bowline_watches_failing{CONTROLLER}': 1x6}
  quiet: {'bowline_watches_failing{CONTROLLER}': 1 1 1 0 1 1 1}
- alert: BowlineConfigInvalid
  at: 6m
  given: {'bowline_config_valid{CONTROLLER, pod="follower"}': 1x6}
  fires: {'bowline_config_valid{CONTROLLER, pod="leader"}': 0x6}
  quiet: {'bowline_config_valid{CONTROLLER, pod="leader"}': 0x3 1x3}
- alert: BowlineObjectsQuarantined
  at: 11m
  fires: {'bowline_quarantined_objects{CONTROLLER}': 2x11}
  quiet: {'bowline_quarantined_objects{CONTROLLER}': 0x11}
- alert: BowlineFetchFailing
  at: 16m
  fires: {'bowline_fetches_failing{CONTROLLER}': 1x16}
  quiet: {'bowline_fetches_failing{CONTROLLER}': 0x8 1x8}
- alert: BowlineCheckUnavailable
  at: 15m
  given: {'bowline_checks_total{CONTROLLER, result="refused"}': 0+9x15}
  fires: {'bowline_checks_total{CONTROLLER, result="unavailable"}': 0+1x15}
  quiet: {'bowline_checks_total{CONTROLLER, result="unavailable"}': 0x9 1x6}
- alert: BowlineReloadingOften
  at: 40m
  given:
    'bowline_pods{CONTROLLER, state="in_step"}': 4x40
    'bowline_reloads_total{CONTROLLER, cause="start"}': 0+9x40
  fires: {'bowline_reloads_total{CONTROLLER, cause="backend"}': 0+8x40}
  quiet: {'bowline_reloads_total{CONTROLLER, cause="backend"}': 0+2x40}
- alert: BowlineChangesSlow
  at: 30m
  given:
    'bowline_change_latency_seconds_bucket{CONTROLLER, lane="runtime", le="5"}': 0+100x30
    'bowline_change_latency_seconds_bucket{CONTROLLER, lane="runtime", le="+Inf"}': 0+100x30
  fires: {'bowline_change_latency_seconds_bucket{CONTROLLER, lane="runtime", le="1"}': 0+80x30}
  quiet: {'bowline_change_latency_seconds_bucket{CONTROLLER, lane="runtime", le="1"}': 0+95x30}
- alert: BowlineAdmissionUntried
  at: 20m
  fires: {'bowline_admission_duration_seconds_count{CONTROLLER, result="untried"}': 0+1x20}
  quiet: {'bowline_admission_duration_seconds_count{CONTROLLER, result="denied"}': 0+1x20}
- alert: BowlineCertificateExpiring
  at: 70m
  fires: {'bowline_certificate_expiry_timestamp_seconds{CONTROLLER, certificate="a"}': 1000000x70}
  quiet: {'bowline_certificate_expiry_timestamp_seconds{CONTROLLER, certificate="a"}': 1300000x70}
- alert: BowlineDrift
  at: 40m
  fires: {'bowline_agent_drift_repairs_total{PODS, pod="a"}': 0x30 1x10}
  quiet: {'bowline_agent_drift_repairs_total{PODS, pod="a"}': 0 1x40}
- alert: BowlineServerErrors
  at: 20m
  given:
    'haproxy_frontend_http_responses_total{PODS, proxy="http", code="2xx"}': 0+100x20
    'haproxy_frontend_http_responses_total{PODS, proxy="health", code="5xx"}': 0+100x20
  fires: {'haproxy_frontend_http_responses_total{PODS, proxy="http", code="5xx"}': 0+10x20}
  quiet: {'haproxy_frontend_http_responses_total{PODS, proxy="http", code="5xx"}': 0+2x20}
