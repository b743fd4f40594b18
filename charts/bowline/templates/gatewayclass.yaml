{{- if include "bowline.hasGatewayClass" . -}}
apiVersion: gateway.networking.k8s.io/v1
kind: GatewayClass
metadata:
  name: {{ .Values.gatewayClass.name | quote }}
  labels: {{- include "bowline.labels" . | nindent 4 }}
spec:
  controllerName: {{ (include "bowline.spec" . | fromJson).templatingSettings.extraContext.controllerName | quote }}
{{- end }}
