{{- $service := .Values.service }}
{{- $context := (include "bowline.spec" . | fromJson).templatingSettings.extraContext -}}
apiVersion: v1
kind: Service
metadata:
  name: {{ include "bowline.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "bowline.labels" . | nindent 4 }}
  {{- with $service.annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ $service.type }}
  selector: {{- include "bowline.selector" (list . "haproxy") | nindent 4 }}
  ports:
    - {name: http, port: {{ $service.httpPort }}, targetPort: http}
    {{- if $context.httpsPort }}
    - {name: https, port: {{ $service.httpsPort }}, targetPort: https}
    {{- end }}
    {{- with $service.extraPorts }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
  {{- $fields := list "ipFamilies" "ipFamilyPolicy" }}
  {{- if ne $service.type "ClusterIP" }}
    {{- $fields = append $fields "externalTrafficPolicy" }}
  {{- end }}
  {{- if eq $service.type "LoadBalancer" }}
    {{- $fields = concat $fields (list "loadBalancerClass" "loadBalancerSourceRanges") }}
  {{- end }}
  {{- range $field := $fields }}
  {{- with get $service $field }}
  {{- dict $field . | toYaml | nindent 2 }}
  {{- end }}
  {{- end }}
