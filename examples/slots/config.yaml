# Keeps the endpoints of the Service default/app in fixed server slots. A change of endpoints only
# moves, enables and disables servers, so even servers with health checks need no reload.
apiVersion: haproxy-haptic.org/v1alpha1
kind: HAProxyTemplateConfig
metadata:
  name: slots
spec:
  settings:
    bindAddress: {type: string, default: 127.0.0.1}
    httpPort: {type: integer, default: 8080}

  watchedResources:
    slices:
      apiVersion: discovery.k8s.io/v1
      resources: endpointslices
      indexBy: [metadata.namespace, "metadata.labels['kubernetes.io/service-name']"]

  haproxyConfig:
    template: |
      global
        maxconn 1000

      defaults web
        mode http
        balance roundrobin
        timeout connect 5s
        timeout client 30s
        timeout server 30s

      frontend http from web
        bind {{ extraContext.bindAddress }}:{{ extraContext.httpPort }}
        default_backend app

      {% set ns = namespace(ready=[]) %}
      {% for slice in resources.slices.Fetch("default", "app") if slice.addressType == "IPv4" %}
        {% for one in slice | dig("endpoints") or [] if one | dig("conditions", "ready") is not false %}
          {% set ns.ready = ns.ready + [one.addresses[0] ~ ":" ~ slice.ports[0].port] %}
        {% endfor %}
      {% endfor %}
      {# An endpoint keeps its slot. The other slots go to new endpoints, and only more slots reload. #}
      {% set ns.held = [] %}
      {% for slot in currentConfig | dig("backends", "app", "servers") or [] %}
        {% set endpoint = slot.address ~ ":" ~ slot.port %}
        {% set ns.held = ns.held + [endpoint if endpoint in ns.ready and not slot.disabled else none] %}
      {% endfor %}
      {% set ns.new = ns.ready | unique | reject("in", ns.held) | list %}
      backend app from web
      {% for index in range([4, ns.held | length, ns.ready | length] | max) %}
        {% if index < ns.held | length and ns.held[index] %}
        server SRV_{{ index + 1 }} {{ ns.held[index] }} check
        {% elif ns.new %}
        server SRV_{{ index + 1 }} {{ ns.new[0] }} check
          {% set ns.new = ns.new[1:] %}
        {% else %}
        server SRV_{{ index + 1 }} 127.0.0.1:1 check disabled
        {% endif %}
      {% endfor %}
