{{- if .Values.webhook.enabled }}
{{- $this := list . "webhook" }}
{{- $name := printf "%s-webhook" (include "bowline.name" .) }}
{{- $certManager := .Values.webhook.certManager }}

{{- /* The namespaces to check for each resource, where "" is all. Watches may share a resource. */}}
{{- $checked := dict "haproxy-haptic.org/v1alpha1 haproxytemplateconfigs" (list .Release.Namespace) }}
{{- range include "bowline.watches" . | fromJson }}
  {{- if .enableValidationWebhook }}
    {{- $key := printf "%s %s" .apiVersion .resources }}
    {{- $_ := set $checked $key (concat (get $checked $key | default list) (.namespaces | default (list "")) | uniq) }}
  {{- end }}
{{- end -}}
apiVersion: v1
kind: Service
metadata: {{- include "bowline.metadata" $this | nindent 2 }}
spec:
  selector: {{- include "bowline.selector" (list . "controller") | nindent 4 }}
  ports:
    - {name: webhook, port: 443, targetPort: webhook}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingWebhookConfiguration
metadata:
  name: {{ include "bowline.webhookConfiguration" . }}
  labels: {{- include "bowline.labels" . | nindent 4 }}
  {{- if $certManager.enabled }}
  annotations:
    cert-manager.io/inject-ca-from: {{ .Release.Namespace }}/{{ $name }}
  {{- end }}
webhooks:
  {{- range $key, $namespaces := $checked }}
  {{- $apiVersion := splitList " " $key | first }}
  {{- $resources := splitList " " $key | last }}
  {{- $group := regexReplaceAll "/?[^/]*$" $apiVersion "" }}
  - name: {{ $resources }}.{{ base $apiVersion }}.{{ $group | default "core" }}.bowline.haproxy-haptic.org
    admissionReviewVersions: [v1]
    sideEffects: None
    failurePolicy: {{ $.Values.webhook.failurePolicy }}
    timeoutSeconds: {{ $.Values.webhook.timeoutSeconds }}
    {{- /* No caBundle: the controller or cert-manager owns that field, so an upgrade keeps it. */}}
    clientConfig:
      service: {namespace: {{ quote $.Release.Namespace }}, name: {{ $name }}, path: /validate, port: 443}
    rules:
      - operations: [CREATE, UPDATE]
        apiGroups: [{{ quote $group }}]
        apiVersions: [{{ base $apiVersion | quote }}]
        resources: [{{ quote $resources }}]
    {{- if not (has "" $namespaces) }}
    namespaceSelector:
      matchExpressions:
        - {key: kubernetes.io/metadata.name, operator: In, values: {{ toJson $namespaces }}}
    {{- end }}
  {{- end }}
{{- with .Values.webhook.clientCA }}
---
apiVersion: v1
kind: ConfigMap
metadata: {{- include "bowline.metadata" $this | nindent 2 }}
data:
  ca.crt: {{ quote . }}
{{- end }}
{{- if $certManager.enabled }}
{{- if not $certManager.issuerRef }}
---
apiVersion: cert-manager.io/v1
kind: Issuer
metadata: {{- include "bowline.metadata" $this | nindent 2 }}
spec:
  selfSigned: {}
{{- end }}
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata: {{- include "bowline.metadata" $this | nindent 2 }}
spec:
  secretName: {{ $name }}-tls
  dnsNames: [{{ $name }}.{{ .Release.Namespace }}.svc]
  issuerRef: {{- $certManager.issuerRef | default (dict "kind" "Issuer" "name" $name) | toYaml | nindent 4 }}
{{- else }}
{{- /* The controller fills it. It is listed here so that an uninstall always removes it. */}}
---
apiVersion: v1
kind: Secret
metadata: {{- include "bowline.metadata" $this | nindent 2 }}
type: Opaque
{{- end }}
{{- end }}
