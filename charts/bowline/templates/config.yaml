apiVersion: haproxy-haptic.org/v1alpha1
kind: HAProxyTemplateConfig
metadata:
  name: {{ include "bowline.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "bowline.labels" . | nindent 4 }}
{{- /* JSON, because trimming and indenting YAML can change a template's last newline. */}}
spec: {{- include "bowline.spec" . | fromJson | toPrettyJson | nindent 2 }}
