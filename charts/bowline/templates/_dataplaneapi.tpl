{{/* The containers that take the agent's place. Like it, they have no probes. */}}
{{- define "bowline.dataplaneapi" -}}
{{- $spec := include "bowline.spec" . | fromJson }}
{{- $image := .Values.dataplaneapi.image -}}
- name: dataplaneapi
  image: {{ printf "%s:%s" $image.repository ($image.tag | default .Values.haproxy.image.tag) | quote }}
  imagePullPolicy: {{ $image.pullPolicy }}
  command:
    - sh
    - -c
    - {{ .Files.Get "files/dataplaneapi.sh" | toJson }}
    - dataplaneapi.sh
  args:
    - "{{ $spec.dataplane.port }}"
    - {{ $spec.dataplane.mapsDir | default "maps" | base | quote }}
    - {{ $spec.dataplane.sslCertsDir | default "ssl" | base | quote }}
    - {{ $spec.dataplane.generalStorageDir | default "general" | base | quote }}
  workingDir: /etc/haproxy
  ports:
    - {name: dataplaneapi, containerPort: {{ $spec.dataplane.port }}}
  lifecycle:
    preStop:
      sleep: {seconds: {{ .Values.haproxy.drainSeconds }}}
  resources: {{- toYaml .Values.dataplaneapi.resources | nindent 4 }}
  {{- include "bowline.confined" . | nindent 2 }}
  volumeMounts:
    - {name: config, mountPath: /etc/haproxy}
    - {name: socket, mountPath: /var/run/haproxy}
    - {name: credentials, mountPath: /var/run/bowline, readOnly: true}
    - {name: tmp, mountPath: /tmp}
{{- /* Idle until the Pod stops. Then it closes the health port, which the API has no route for. */}}
- name: drain
  {{- include "bowline.image" . | nindent 2 }}
  command: [sh, -c, "trap 'exit 0' TERM; sleep infinity & wait"]
  lifecycle:
    preStop:
      exec:
        command: [bowline, agent, --drain, {{ .Values.haproxy.drainSeconds }}s]
  resources: {{- toYaml .Values.agent.resources | nindent 4 }}
  {{- include "bowline.confined" . | nindent 2 }}
  volumeMounts:
    - {name: config, mountPath: /etc/haproxy}
    - {name: socket, mountPath: /var/run/haproxy}
{{- end }}
