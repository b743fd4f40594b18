# What each release is recorded with. It is small, has a file of each kind, and holds no key.
apiVersion: haproxy-haptic.org/v1alpha1
kind: HAProxyTemplateConfig
metadata: {namespace: default, name: main}
spec:
  dataplane: {minDeploymentInterval: 50ms, driftPreventionInterval: 1s}
  watchedResources:
    words: {apiVersion: v1, resources: configmaps, namespaces: [default]}
  haproxyConfig:
    template: |
      global
        maxconn 100
        default-path config
      frontend web
        mode http
        timeout client 5s
        bind "${WEB-127.0.0.1:8080}"
        http-request return content-type text/plain lf-string %[path,map(maps/words.map,none)]
  maps:
    words.map:
      retain: 1h
      template: |
        {{ collect("words") }}
  templateSnippets:
    word:
      forEach: words
      template: |
        {% set line %}/{{ item.metadata.name }} {{ item.data.word }}{% endset %}
        {{ emit("words", item.metadata.name, line) }}
        {% set _ = fileRegistry.Register("crt-list", "unused.list", "# empty\n") %}
  files:
    unused.txt: {template: text}
  sslCertificates:
    unused.pem: {template: not a key}
