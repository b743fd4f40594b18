{{- $this := list . "controller" }}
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
          env:
            - name: BOWLINE_NAMESPACE
              valueFrom:
                fieldRef: {fieldPath: metadata.namespace}
            - name: BOWLINE_POD_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
          ports:
            - {name: admin, containerPort: 9090}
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
      volumes:
        {{- /* In memory, because the files for `haproxy -c` include private keys. */}}
        - name: tmp
          emptyDir: {medium: Memory}
