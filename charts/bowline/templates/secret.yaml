{{- if not .Values.credentials.existingSecret }}
{{- $name := include "bowline.name" . }}
{{- $data := (lookup "v1" "Secret" .Release.Namespace $name).data | default dict }}
{{- /* Each part is made only when it is missing, so removing a key rotates it. */}}
{{- if not $data.dataplane_username }}
  {{- $_ := set $data "dataplane_username" (b64enc "bowline") }}
{{- end }}
{{- if not $data.dataplane_password }}
  {{- $_ := set $data "dataplane_password" (randAlphaNum 40 | b64enc) }}
{{- end }}
{{- if not (and (get $data "ca.crt") (get $data "tls.crt") (get $data "tls.key")) }}
  {{- $ca := genCA "bowline-ca" 3650 }}
  {{- $agent := genSignedCert "bowline-agent" nil (list "bowline-agent") 3650 $ca }}
  {{- $_ := set $data "ca.crt" (b64enc $ca.Cert) }}
  {{- $_ := set $data "tls.crt" (b64enc $agent.Cert) }}
  {{- $_ := set $data "tls.key" (b64enc $agent.Key) }}
{{- end -}}
apiVersion: v1
kind: Secret
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "bowline.labels" . | nindent 4 }}
type: Opaque
data: {{- pick $data "dataplane_username" "dataplane_password" "ca.crt" "tls.crt" "tls.key" | toYaml | nindent 2 }}
{{- end }}
