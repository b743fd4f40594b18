{{- $this := list . "controller" }}
{{- $account := printf "%s-controller" (include "bowline.name" .) }}

{{- /* Rules by namespace, where "" is the whole cluster. */}}
{{- $events := dict "apiGroups" (list "") "resources" (list "events") "verbs" (list "create") }}
{{- $scopes := dict "" (prepend .Values.rbac.extraRules $events) }}
{{- if and .Values.webhook.enabled (not .Values.webhook.certManager.enabled) }}
  {{- $own := list (include "bowline.webhookConfiguration" .) }}
  {{- $rule := dict "apiGroups" (list "admissionregistration.k8s.io") "resources" (list "validatingwebhookconfigurations") "resourceNames" $own "verbs" (list "get" "update") }}
  {{- $_ := set $scopes "" (append (get $scopes "") $rule) }}
{{- end }}
{{- $libraries := include "bowline.libraries" . | fromJson }}
{{- $reported := list }}
{{- range $libraries }}
  {{- $reported = concat $reported (.statuses | default list) }}
{{- end }}
{{- range $name, $watch := include "bowline.watches" . | fromJson }}
  {{- $group := regexReplaceAll "/?[^/]*$" $watch.apiVersion "" }}
  {{- $rules := list (dict "apiGroups" (list $group) "resources" (list $watch.resources) "verbs" (list "get" "list" "watch")) }}
  {{- if or (has $name $reported) (and (eq $group "networking.k8s.io") (eq $watch.resources "ingresses")) }}
    {{- $rules = append $rules (dict "apiGroups" (list $group) "resources" (list (printf "%s/status" $watch.resources)) "verbs" (list "update")) }}
  {{- end }}
  {{- range $namespace := $watch.namespaces | default (list "") }}
    {{- $_ := set $scopes $namespace (concat (get $scopes $namespace | default list) $rules | uniq) }}
  {{- end }}
{{- end -}}
apiVersion: v1
kind: ServiceAccount
metadata: {{- include "bowline.metadata" $this | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {{- include "bowline.metadata" $this | nindent 2 }}
rules:
  - apiGroups: [haproxy-haptic.org]
    resources: [haproxytemplateconfigs]
    verbs: [get, list, watch]
  - apiGroups: [haproxy-haptic.org]
    resources: [haproxytemplateconfigs/status]
    verbs: [update, patch]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [get, list, watch, create, update]
  - apiGroups: [""]
    resources: [pods]
    verbs: [get, list, watch]
  - apiGroups: [""]
    resources: [secrets]
    verbs: [get, list, watch, create, update]
  {{- if $libraries.gateway }}
  {{- /* One for each Gateway. */}}
  - apiGroups: [""]
    resources: [services]
    verbs: [get, create, patch, delete]
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {{- include "bowline.metadata" $this | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $account }}}
subjects:
  - {kind: ServiceAccount, name: {{ $account }}, namespace: {{ .Release.Namespace | quote }}}
{{- /* Releases of one name in two namespaces must not share these. */}}
{{- $name := printf "%s:%s" (include "bowline.name" .) .Release.Namespace }}
{{- range $namespace, $rules := $scopes }}
{{- $kind := empty $namespace | ternary "ClusterRole" "Role" }}
{{- $metadata := dict "name" $name "labels" (include "bowline.labels" $ | fromYaml) }}
{{- if $namespace }}
  {{- $_ := set $metadata "namespace" $namespace }}
{{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata: {{- toYaml $metadata | nindent 2 }}
rules: {{- toYaml $rules | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata: {{- toYaml $metadata | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ $kind }}, name: {{ quote $name }}}
subjects:
  - {kind: ServiceAccount, name: {{ $account }}, namespace: {{ $.Release.Namespace | quote }}}
{{- end }}
