{{- /* `helm upgrade --reuse-values` from an earlier chart brings no `monitoring`. */}}
{{- $monitoring := .Values.monitoring | default dict }}
{{- $name := include "bowline.name" . }}
{{- $context := (include "bowline.spec" . | fromJson).templatingSettings.extraContext }}
{{- $controller := list . "controller" }}
{{- $haproxy := list . "haproxy" }}

{{- if dig "monitors" "enabled" false $monitoring }}
{{- $monitors := $monitoring.monitors }}
---
apiVersion: v1
kind: Service
metadata: {{- include "bowline.metadata" $controller | nindent 2 }}
spec:
  clusterIP: None
  {{- /* An unready controller has the most to say. */}}
  publishNotReadyAddresses: true
  selector: {{- include "bowline.selector" $controller | nindent 4 }}
  ports:
    - {name: admin, port: 9090, targetPort: admin}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata: {{- include "bowline.labelled" (list $controller $monitors.labels) | nindent 2 }}
spec:
  selector:
    matchLabels: {{- include "bowline.selector" $controller | nindent 6 }}
  endpoints:
    - {port: admin, interval: {{ $monitors.interval | default "30s" }}}
{{- $hasAgent := eq .Values.haproxy.sidecar "agent" }}
{{- if or $hasAgent $context.metricsPort }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata: {{- include "bowline.labelled" (list $haproxy $monitors.labels) | nindent 2 }}
spec:
  selector:
    matchLabels: {{- include "bowline.selector" $haproxy | nindent 6 }}
  podMetricsEndpoints:
    {{- if $context.metricsPort }}
    - port: metrics
      interval: {{ $monitors.interval | default "30s" }}
      params:
        scope: {{ $monitors.haproxyScopes | default (list "global" "frontend") | toJson }}
    {{- end }}
    {{- if $hasAgent }}
    - {port: agent-metrics, interval: {{ $monitors.interval | default "30s" }}}
    {{- end }}
{{- end }}
{{- end }}

{{- if dig "alerts" "enabled" false $monitoring }}
{{- $namespace := .Release.Namespace }}
{{- $rules := .Files.Get "files/alerts.yaml" }}
{{- /* These are the jobs that the Prometheus Operator makes of the two monitors. */}}
{{- $rules = replace "CONTROLLER" (printf "namespace=%q, job=\"%s-controller\"" $namespace $name) $rules }}
{{- $rules = replace "PODS" (printf "namespace=%q, job=\"%s/%s-haproxy\"" $namespace $namespace $name) $rules }}
{{- $rules = replace "RUNBOOK" ($monitoring.alerts.runbookUrl | default "docs/runbook.md") $rules | fromYaml }}
{{- range $group := $rules.groups }}
  {{- $kept := list }}
  {{- range $group.rules }}
    {{- if not (has .alert ($monitoring.alerts.disabled | default list)) }}{{ $kept = append $kept . }}{{ end }}
  {{- end }}
  {{- $_ := set $group "rules" $kept }}
{{- end }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata: {{- include "bowline.labelled" (list $controller $monitoring.alerts.labels) | nindent 2 }}
spec: {{- toYaml $rules | nindent 2 }}
{{- end }}

{{- if dig "dashboard" "enabled" false $monitoring }}
---
apiVersion: v1
kind: ConfigMap
metadata: {{- include "bowline.labelled" (list (list . "dashboard") $monitoring.dashboard.labels) | nindent 2 }}
data:
  bowline.json: {{ .Files.Get "files/dashboard.json" | quote }}
{{- end }}
