{{- $this := list . "haproxy" }}
{{- $haproxy := .Values.haproxy }}
{{- $spec := include "bowline.spec" . | fromJson }}
{{- $context := $spec.templatingSettings.extraContext }}
{{- if le (int $haproxy.terminationGracePeriodSeconds) (int $haproxy.drainSeconds) }}
  {{- fail "haproxy.terminationGracePeriodSeconds must be greater than haproxy.drainSeconds" }}
{{- end }}
{{- if ne $haproxy.sidecar ($spec.dataplane.driver | default "agent") }}
  {{- fail "config.dataplane.driver must match haproxy.sidecar: set only haproxy.sidecar" }}
{{- end -}}
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "bowline.metadata" $this | nindent 2 }}
spec:
  {{- if not $haproxy.autoscaling.enabled }}
  replicas: {{ $haproxy.replicas }}
  {{- else }}
  {{- /* Dropping the field from a running Deployment would scale it to one Pod. */}}
  {{- with lookup "apps/v1" "Deployment" .Release.Namespace (printf "%s-haproxy" (include "bowline.name" .)) }}
  replicas: {{ .spec.replicas }}
  {{- end }}
  {{- end }}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 25%}
  selector:
    matchLabels: {{- include "bowline.selector" $this | nindent 6 }}
  template:
    {{- include "bowline.pod" $this | nindent 4 }}
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: {{ $haproxy.terminationGracePeriodSeconds }}
      initContainers:
        - name: init
          {{- include "bowline.image" . | nindent 10 }}
          {{- /* The master binds its socket anew at each reload, and exits if it cannot. So that has its own volume. */}}
          command: [sh, -c, 'ln -sf /var/run/haproxy/master.sock /etc/haproxy/ && exec bowline "$@"', init]
          args: [agent, --init, --dir, /etc/haproxy, --health-port, "{{ $context.healthPort }}"]
          resources: {{- toYaml .Values.agent.resources | nindent 12 }}
          {{- include "bowline.confined" . | nindent 10 }}
          volumeMounts:
            - {name: config, mountPath: /etc/haproxy}
      containers:
        - name: haproxy
          image: {{ printf "%s:%s" $haproxy.image.repository $haproxy.image.tag | quote }}
          imagePullPolicy: {{ $haproxy.image.pullPolicy }}
          command: [haproxy]
          args: [-W, -db, -dr, -S, "/var/run/haproxy/master.sock,mode,600", -f, /etc/haproxy/haproxy.cfg]
          workingDir: /etc/haproxy
          ports:
            - {name: http, containerPort: {{ $context.httpPort }}}
            {{- with $context.httpsPort }}
            - {name: https, containerPort: {{ . }}}
            {{- end }}
            - {name: health, containerPort: {{ $context.healthPort }}}
            {{- with $context.metricsPort }}
            - {name: metrics, containerPort: {{ . }}}
            {{- end }}
          readinessProbe:
            httpGet: {path: /ready, port: {{ $context.healthPort }}}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 2
          lifecycle:
            {{- /* Then comes the image's stop signal, SIGUSR1, which lets open requests finish. */}}
            preStop:
              sleep: {seconds: {{ $haproxy.drainSeconds }}}
          resources: {{- toYaml $haproxy.resources | nindent 12 }}
          {{- include "bowline.confined" . | nindent 10 }}
          volumeMounts:
            - {name: config, mountPath: /etc/haproxy}
            - {name: socket, mountPath: /var/run/haproxy}
        {{- if eq $haproxy.sidecar "dataplaneapi" }}
        {{- include "bowline.dataplaneapi" . | nindent 8 }}
        {{- else }}
        {{- /* No probes: trouble in the agent must not take a serving Pod out of the Service. */}}
        - name: agent
          {{- include "bowline.image" . | nindent 10 }}
          command: [bowline]
          args:
            - agent
            - --supervise
            - --dir
            - /etc/haproxy
            - --listen
            - 0.0.0.0:{{ $spec.dataplane.port }}
            - --secret-dir
            - /var/run/bowline
          env:
            - {name: BOWLINE_METRICS, value: "0.0.0.0:1044"}
          ports:
            - {name: agent, containerPort: {{ $spec.dataplane.port }}}
            - {name: agent-metrics, containerPort: 1044}
          lifecycle:
            preStop:
              exec:
                command: [bowline, agent, --drain, {{ $haproxy.drainSeconds }}s]
          resources: {{- toYaml .Values.agent.resources | nindent 12 }}
          {{- include "bowline.confined" . | nindent 10 }}
          volumeMounts:
            - {name: config, mountPath: /etc/haproxy}
            - {name: socket, mountPath: /var/run/haproxy}
            - {name: credentials, mountPath: /var/run/bowline, readOnly: true}
        {{- end }}
      volumes:
        {{- if eq $haproxy.sidecar "dataplaneapi" }}
        - name: tmp
          emptyDir: {medium: Memory}
        {{- end }}
        - name: config
          emptyDir: {medium: Memory}
        - name: credentials
          secret:
            secretName: {{ $spec.credentialsSecretRef.name | quote }}
        - name: socket
          emptyDir: {medium: Memory}
