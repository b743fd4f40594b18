# Routes traffic from a custom resource, with no library and no code:
#   bowline run -f examples/custom-resource/config.yaml --manifests examples/custom-resource/manifests
apiVersion: haproxy-haptic.org/v1alpha1
kind: HAProxyTemplateConfig
metadata:
  name: sites
spec:
  settings:
    bindAddress: {type: string, default: 127.0.0.1}
    httpPort: {type: integer, default: 8080}

  watchedResources:
    sites:
      apiVersion: example.test/v1
      resources: sites

  templateSnippets:
    # Rendered once for each Site, and again only when that Site changes.
    site:
      forEach: sites
      template: |
        {% set backend = item.metadata.namespace ~ "_" ~ item.metadata.name %}
        {% set line %}{{ item.spec.host | lower }} {{ backend }}{% endset %}
        {{ emit("hosts", item.spec.host | lower, line) }}
        backend {{ backend }} from web
        {% for address in item.spec.servers %}
          server {{ address | short_hash }} {{ address }}
        {% endfor %}

  maps:
    hosts.map:
      template: |
        {{ collect("hosts") }}

  haproxyConfig:
    template: |
      global
        default-path config

      defaults web
        mode http
        balance roundrobin
        timeout connect 5s
        timeout client 30s
        timeout server 30s

      frontend http from web
        bind {{ extraContext.bindAddress }}:{{ extraContext.httpPort }}
        http-request set-var(txn.site) req.hdr(host),host_only,map({{ pathResolver.GetPath("hosts.map", "map") }})
        http-request return status 404 unless { var(txn.site) -m found }
        use_backend %[var(txn.site)]

      {% include "site" %}
