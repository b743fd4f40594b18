{{/* Short enough to take the suffix -controller. */}}
{{- define "bowline.name" -}}
{{- contains "bowline" .Release.Name | ternary .Release.Name (printf "%s-bowline" .Release.Name) | trunc 52 | trimSuffix "-" -}}
{{- end }}

{{- define "bowline.secretName" -}}
{{- .Values.credentials.existingSecret | default (include "bowline.name" .) -}}
{{- end }}

{{- define "bowline.labels" -}}
app.kubernetes.io/name: bowline
app.kubernetes.io/instance: {{ .Release.Name | quote }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}

{{/* Takes (list $ COMPONENT), as do the next two. */}}
{{- define "bowline.selector" -}}
app.kubernetes.io/name: bowline
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{- define "bowline.metadata" -}}
name: {{ include "bowline.name" (first .) }}-{{ last . }}
namespace: {{ (first .).Release.Namespace | quote }}
labels:
  {{- include "bowline.labels" (first .) | nindent 2 }}
  app.kubernetes.io/component: {{ last . }}
{{- end }}

{{/* Takes (list (list $ COMPONENT) LABELS). */}}
{{- define "bowline.labelled" -}}
{{- merge (include "bowline.metadata" (first .) | fromYaml) (dict "labels" (last . | default dict)) | toYaml }}
{{- end }}

{{/* What both Pod templates share. It ends inside `spec`. */}}
{{- define "bowline.pod" -}}
{{- $all := (first .).Values }}
{{- $own := get $all (last .) }}
{{- $selector := include "bowline.selector" . | fromYaml -}}
metadata:
  labels: {{- merge (dict) $selector $own.podLabels | toYaml | nindent 4 }}
  annotations: {{- merge (dict) $own.podAnnotations (dict "kubectl.kubernetes.io/default-container" (last .)) | toYaml | nindent 4 }}
spec:
  {{- /* A Service named bowline would add BOWLINE_* variables, which are read as flags. */}}
  enableServiceLinks: false
  securityContext: {{- toYaml $all.podSecurityContext | nindent 4 }}
  {{- with $all.imagePullSecrets }}
  imagePullSecrets: {{- toYaml . | nindent 4 }}
  {{- end }}
  {{- range $field := list "nodeSelector" "tolerations" "affinity" "priorityClassName" }}
  {{- with get $own $field }}
  {{- dict $field . | toYaml | nindent 2 }}
  {{- end }}
  {{- end }}
  {{- with $own.topologySpreadConstraints }}
  topologySpreadConstraints:
    {{- range . }}
    {{- $constraint := deepCopy . }}
    {{- if not .labelSelector }}
    {{- $_ := set $constraint "labelSelector" (dict "matchLabels" $selector) }}
    {{- end }}
    {{- list $constraint | toYaml | nindent 4 }}
    {{- end }}
  {{- end }}
{{- end }}

{{- define "bowline.confined" -}}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]
{{- end }}

{{- define "bowline.image" -}}
image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
{{- end }}

{{/* The bundled libraries in use, with those that they need, as JSON by name. */}}
{{- define "bowline.libraries" -}}
{{- $bundled := .Files.Get "libraries.yaml" | fromYaml }}
{{- $names := .Values.config.libraries | default list }}
{{- $used := dict }}
{{- /* No chain of needs is longer than the list of libraries. */}}
{{- range $bundled }}
  {{- range $name := $names }}
    {{- with get $bundled $name }}
      {{- $_ := set $used $name . }}
      {{- $names = concat $names .libraries | uniq }}
    {{- end }}
  {{- end }}
{{- end }}
{{- toJson $used }}
{{- end }}

{{/* Every watch, as JSON by name. As in the controller, the resource's own replaces a library's. */}}
{{- define "bowline.watches" -}}
{{- $watches := dict }}
{{- range include "bowline.libraries" . | fromJson }}
  {{- $watches = merge $watches .watchedResources }}
{{- end }}
{{- range $name, $watch := .Values.config.watchedResources }}
  {{- $_ := set $watches $name $watch }}
{{- end }}
{{- toJson $watches }}
{{- end }}

{{/* Not empty if the release has a GatewayClass. */}}
{{- define "bowline.hasGatewayClass" -}}
{{- $create := toString .Values.gatewayClass.create }}
{{- $isKnown := .Capabilities.APIVersions.Has "gateway.networking.k8s.io/v1/GatewayClass" }}
{{- if and (include "bowline.libraries" . | fromJson).gateway (or (eq $create "true") (and (eq $create "auto") $isKnown)) -}}
true
{{- end }}
{{- end }}

{{/* Releases of one name in two namespaces must not share it. */}}
{{- define "bowline.webhookConfiguration" -}}
{{- include "bowline.name" . }}.{{ .Release.Namespace -}}
{{- end }}

{{/* The resource's spec, as JSON. The other templates take ports and names from it, so they agree. */}}
{{- define "bowline.spec" -}}
{{- $libraries := include "bowline.libraries" . | fromJson }}
{{- $service := .Values.service }}
{{- $context := dict "healthPort" 1042 "httpPort" 8080 }}
{{- if or (has "IPv6" $service.ipFamilies) (hasSuffix "DualStack" $service.ipFamilyPolicy) }}
  {{- $_ := set $context "bindAddress" "::" }}
{{- end }}
{{- if $libraries.base }}
  {{- $_ := set $context "metricsPort" 1043 }}
{{- end }}
{{- if $libraries.ssl }}
  {{- $_ := set $context "httpsPort" 8443 }}
  {{- $_ := set $context "publicHttpsPort" $service.httpsPort }}
{{- end }}
{{- $podLabels := include "bowline.selector" (list . "haproxy") | fromYaml }}
{{- if or $libraries.ingress $libraries.gateway }}
  {{- $_ := set $context "controllerName" "haproxy-haptic.org/bowline" }}
{{- end }}
{{- if $libraries.gateway }}
  {{- $_ := set $context "gateway" (dict "namespace" .Release.Namespace "podLabels" (deepCopy $podLabels)) }}
{{- end }}
{{- if $libraries.ingress }}
  {{- if not (dig "templatingSettings" "extraContext" "publishAddresses" list .Values.config) }}
    {{- $_ := set $context "publishService" (printf "%s/%s" .Release.Namespace (include "bowline.name" .)) }}
  {{- end }}
{{- end }}
{{- $spec := dict
  "podSelector" (dict "matchLabels" $podLabels)
  "credentialsSecretRef" (dict "name" (include "bowline.secretName" .))
  "dataplane" (dict "port" 5555)
  "templatingSettings" (dict "extraContext" $context) }}
{{- if eq .Values.haproxy.sidecar "dataplaneapi" }}
  {{- $_ := set $spec.dataplane "driver" "dataplaneapi" }}
{{- end }}
{{- mergeOverwrite $spec (deepCopy .Values.config) | toJson }}
{{- end }}
