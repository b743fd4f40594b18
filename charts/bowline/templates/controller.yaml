{{- $this := list . "controller" }}
{{- $webhook := .Values.webhook }}
{{- $mountsCertificate := and $webhook.enabled $webhook.certManager.enabled }}
{{- $mountsClientCA := and $webhook.enabled $webhook.clientCA }}
{{- $spec := include "bowline.spec" . | fromJson }}
{{- if and (gt (int .Values.controller.replicas) 1) (not (dig "controller" "leaderElection" "enabled" true $spec)) }}
  {{- fail "without leader election the replicas would fight: set controller.replicas to 1" }}
{{- end -}}
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "bowline.metadata" $this | nindent 2 }}
spec:
  replicas: {{ .Values.controller.replicas }}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {{- include "bowline.selector" $this | nindent 6 }}
  template:
    {{- include "bowline.pod" $this | nindent 4 }}
      serviceAccountName: {{ include "bowline.name" . }}-controller
      containers:
        - name: controller
          {{- include "bowline.image" . | nindent 10 }}
          command: [bowline]
          args:
            - run
            - --config-name
            - {{ include "bowline.name" . }}
            - --admin
            - 0.0.0.0:9090
            - --log-format
            - {{ .Values.controller.logFormat }}
            {{- if .Values.controller.openStatusPage }}
            - --admin-open
            {{- end }}
            {{- if $webhook.enabled }}
            - --webhook
            - 0.0.0.0:9443
            {{- if $mountsCertificate }}
            - --webhook-cert-dir
            - /var/run/bowline/webhook
            {{- else }}
            - --webhook-configuration
            - {{ include "bowline.webhookConfiguration" . }}
            - --webhook-service
            - {{ include "bowline.name" . }}-webhook
            {{- end }}
            {{- if $mountsClientCA }}
            - --webhook-client-ca
            - /var/run/bowline/webhook-client/ca.crt
            {{- end }}
            {{- end }}
          env:
            - name: BOWLINE_NAMESPACE
              valueFrom:
                fieldRef: {fieldPath: metadata.namespace}
            - name: BOWLINE_POD_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
          ports:
            - {name: admin, containerPort: 9090}
            {{- if $webhook.enabled }}
            - {name: webhook, containerPort: 9443}
            {{- end }}
          livenessProbe:
            httpGet: {path: /healthz, port: 9090}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: 9090}
            periodSeconds: 2
            timeoutSeconds: 2
          resources: {{- toYaml .Values.controller.resources | nindent 12 }}
          {{- include "bowline.confined" . | nindent 10 }}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            {{- if $mountsCertificate }}
            - {name: webhook, mountPath: /var/run/bowline/webhook, readOnly: true}
            {{- end }}
            {{- if $mountsClientCA }}
            - {name: webhook-client, mountPath: /var/run/bowline/webhook-client, readOnly: true}
            {{- end }}
      volumes:
        {{- /* In memory, because the files for `haproxy -c` include private keys. */}}
        - name: tmp
          emptyDir: {medium: Memory}
        {{- if $mountsCertificate }}
        - name: webhook
          secret: {secretName: {{ include "bowline.name" . }}-webhook-tls}
        {{- end }}
        {{- if $mountsClientCA }}
        - name: webhook-client
          configMap: {name: {{ include "bowline.name" . }}-webhook}
        {{- end }}
