{{- if .Values.networkPolicy.enabled }}
{{- $spec := include "bowline.spec" . | fromJson }}
{{- $context := $spec.templatingSettings.extraContext -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {{- include "bowline.metadata" (list . "haproxy") | nindent 2 }}
spec:
  podSelector:
    matchLabels: {{- include "bowline.selector" (list . "haproxy") | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports:
        {{- range compact (list $context.httpPort $context.httpsPort $context.healthPort) }}
        - port: {{ . }}
        {{- end }}
        {{- if (include "bowline.libraries" . | fromJson).gateway }}
        {{- /* The gateway library gives each listener one of these. */}}
        - {port: 20000, endPort: 29999}
        {{- end }}
        {{- range .Values.service.extraPorts }}
        - {port: {{ .targetPort | default .port }}, protocol: {{ .protocol | default "TCP" }}}
        {{- end }}
    - ports:
        - port: {{ $spec.dataplane.port }}
      from:
        - podSelector:
            matchLabels: {{- include "bowline.selector" (list . "controller") | nindent 14 }}
    {{- with .Values.networkPolicy.adminFrom }}
    - ports:
        {{- range compact (list $context.metricsPort 1044) }}
        - port: {{ . }}
        {{- end }}
      from: {{- toYaml . | nindent 8 }}
    {{- end }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {{- include "bowline.metadata" (list . "controller") | nindent 2 }}
spec:
  podSelector:
    matchLabels: {{- include "bowline.selector" (list . "controller") | nindent 6 }}
  policyTypes: [Ingress]
  {{- if or .Values.networkPolicy.adminFrom .Values.webhook.enabled }}
  ingress:
    {{- with .Values.networkPolicy.adminFrom }}
    - ports:
        - port: 9090
      from: {{- toYaml . | nindent 8 }}
    {{- end }}
    {{- if .Values.webhook.enabled }}
    - ports:
        - port: 9443
      {{- with .Values.networkPolicy.webhookFrom }}
      from: {{- toYaml . | nindent 8 }}
      {{- end }}
    {{- end }}
  {{- end }}
{{- end }}
