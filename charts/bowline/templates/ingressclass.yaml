{{- $context := (include "bowline.spec" . | fromJson).templatingSettings.extraContext }}
{{- if and .Values.ingressClass.create (include "bowline.libraries" . | fromJson).ingress -}}
apiVersion: networking.k8s.io/v1
kind: IngressClass
metadata:
  name: {{ .Values.ingressClass.name | quote }}
  labels: {{- include "bowline.labels" . | nindent 4 }}
  {{- if .Values.ingressClass.default }}
  annotations:
    ingressclass.kubernetes.io/is-default-class: "true"
  {{- end }}
spec:
  controller: {{ $context.controllerName | quote }}
{{- end }}
