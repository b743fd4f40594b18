# The frontend that routes by map, and a backend for each Service port that a route names.
#
# Other libraries and your own snippets extend it at each render_glob. They add routes with the macro
# `route`, which feeds the collections routes, policies and backends.
apiVersion: haproxy-haptic.org/v1alpha1
kind: HAProxyTemplateConfig
metadata:
  name: base
spec:
  settings:
    controllerName:
      type: string
      default: haproxy-haptic.org/bowline
      description: Ingresses and Gateways are served when their class names this controller.
    bindAddress:
      type: string
      default: 0.0.0.0
      description: The address to listen on. `::` takes both IPv4 and IPv6.
    httpPort:
      type: integer
      default: 8080
      description: The port for plain HTTP.
    healthPort:
      type: integer
      default: 0
      description: The port that answers `/ready` for probes; 0 for none.
    metricsPort:
      type: integer
      default: 0
      description: The port on which HAProxy's own exporter answers `/metrics`; 0 for none.
    accessLogFormat:
      type: string
      default: text
      description: "`text` or `json`."
    accessLog:
      type: boolean
      default: true
      description: Writes a line for each request to standard output.
    trustedProxies:
      type: list
      default: []
      description: Address ranges whose `X-Forwarded-*` headers are believed.
    allowExternalNames:
      type: boolean
      default: false
      description: Lets routes use ExternalName Services, which can point anywhere.
    tenants.reservedHosts:
      type: object
      default: {}
      description: For a host, `*.DOMAIN` or `*`, the list of namespaces that alone may route it.
    tenants.maxRoutes:
      type: integer
      default: 2000
      description: The most routes, as paths times hosts, that one object may make.
    balance:
      type: string
      default: roundrobin
      description: How a backend chooses among its Pods, in HAProxy's words.
    timeouts.connect:
      type: string
      default: 5s
      description: The time to connect to a Pod.
    timeouts.request:
      type: string
      default: 60s
      description: The time for a client to send its request's headers.
    timeouts.client:
      type: string
      default: 75s
      description: How long a client may stay silent.
    timeouts.server:
      type: string
      default: 60s
      description: How long a Pod may stay silent.
    timeouts.tunnel:
      type: string
      default: 1h
      description: How long a WebSocket may stay silent.
    timeouts.drain:
      type: string
      default: 1h
      description: How long a replaced worker keeps its open connections after a reload.

  watchedResourcesIgnoreFields:
    - metadata.annotations['kubectl.kubernetes.io/last-applied-configuration']
    - metadata.annotations['endpoints.kubernetes.io/last-change-trigger-time']

  watchedResources:
    services:
      apiVersion: v1
      resources: services
    endpoints:
      apiVersion: discovery.k8s.io/v1
      resources: endpointslices
      indexBy: [metadata.namespace, "metadata.labels['kubernetes.io/service-name']"]

  haproxyConfig:
    template: |
      {# A mistake in this setting refuses the configuration, rather than break every route. -#}
      {% set _ = routes.host_problem(extraContext.tenants, "", "") -%}
      global
        {% if dataplane.driver == "dataplaneapi" and not controller.local %}
        default-path origin {{ (dataplane.configFile | split("/") | list)[:-1] | join("/") }}
        {% else %}
        default-path config
        {% endif %}
        log stdout len 4096 format raw local0 info
        # HAProxy sizes its tables by the limit of open files, which is vast in a container.
        fd-hard-limit 262144
        hard-stop-after {{ extraContext.timeouts.drain }}
        # For normalize-uri.
        expose-experimental-directives
      {% include "lua" %}
      {{ render_glob("global-*") }}

      defaults base
        mode http
        timeout http-request {{ extraContext.timeouts.request }}
        timeout client {{ extraContext.timeouts.client }}
        timeout connect {{ extraContext.timeouts.connect }}
        timeout server {{ extraContext.timeouts.server }}
        timeout tunnel {{ extraContext.timeouts.tunnel }}
        balance {{ extraContext.balance }}
        # A Pod that is gone before its endpoint costs a retry, not a request.
        retries 3
        option redispatch 1
      {{ render_glob("defaults-*") }}

      {{ render_glob("profiles-*") }}
      {% include "profile" %}
      {{ render_glob("sections-*") }}
      frontend http from base
        {% from "listener" import bind %}
        {{ bind(extraContext.httpPort) }}
      {{ render_glob("binds-*") }}
      {% include "access-log" %}
      {% include "request-host" %}
      {% include "request-path" %}
      {% include "forwarded-headers" %}
      {% include "find-route" %}
      {{ render_glob("frontend-*") }}
      {% set ends_frontend = true %}
      {% include "serve-route" %}

      # With no servers, it answers 503 for a route whose backend is not there.
      backend unavailable from base

      {{ render_glob("backends-*") }}

  maps:
    routes.map:
      template: |
        {{ collect("routes") }}
    policies.map:
      # A request may have read its route just before that changed.
      retain: 30s
      template: |
        {{ collect("policies") }}

  files:
    inputs.lua:
      template: |
        bowline = {
          routes = Map.new("{{ pathResolver.GetPath("routes.map", "map") }}", Map._beg),
          policies = Map.new("{{ pathResolver.GetPath("policies.map", "map") }}", Map._str),
          salt = "{{ controller.secret_key | short_hash }}",
        }

  templateSnippets:
    listener:
      template: |
        {% macro bind(port) -%}
        {% set address = extraContext.bindAddress -%}
        bind {{ address }}:{{ port }}{% if address == "::" %} v4v6{% endif %}
        {%- endmacro %}

    access-log:
      template: |2
          {% if extraContext.accessLog %}
          log global
          option dontlognull
          {% if extraContext.accessLogFormat == "json" %}
          log-format "%{+json}o %(time)[request_date(ms),ms_utime(%Y-%m-%dT%H:%M:%S.%3NZ)] %(client)ci %(host)[var(txn.host)] %(method)HM %(uri)HU %(status)ST %(bytes)B %(connect_ms)Tc %(response_ms)Tr %(total_ms)Ta %(ending)tsc {% include "access-log-route" %}"
          {% elif extraContext.accessLogFormat == "text" %}
          log-format "%ci:%cp [%tr] %[var(txn.host)] %{+Q}r %ST %B %TR/%Tw/%Tc/%Tr/%Ta %tsc %[var(txn.route),field(2,|)] %b/%s"
          {% else %}{{ fail("accessLogFormat must be text or json") }}{% endif %}
          {% endif %}

    # A route's name is [KIND/]NAMESPACE/NAME, and a backend's NAMESPACE_SERVICE_PORT.
    access-log-route:
      template: >-
        %(namespace)[var(txn.route),field(2,|),field(-2,/)] %(route)[var(txn.route),field(2,|),field(-1,/)]
        %(service)[be_name,field(2,_)] %(backend)b %(server)s

    request-host:
      template: |2
          # The host becomes part of a map key, so it must not be able to spell the rest of one.
          http-request deny deny_status 400 if { req.fhdr(host) -m reg '[^][A-Za-z0-9._:-]' }
          http-request set-var(txn.host) req.fhdr(host),host_only,rtrim(.)
          http-request set-var(txn.host) str() unless { var(txn.host) -m found }

    request-path:
      template: |2
          # txn.path is the path in one spelling. Most requests come that way, and skip these rules.
          http-request set-var(txn.odd) bool(true) if { path -m reg '[^A-Za-z0-9._~/-]|/[./]' }
          # Servers disagree about a dot segment beside an encoded slash.
          http-request deny deny_status 400 if { var(txn.odd) -m found } { path -i -m reg '%00|(/|%2f)(\.|%2e){1,2}%2f|%2f(\.|%2e){1,2}(/|$)' }
          # Dot segments are resolved for the Pod too, so that it sees the path that was matched.
          http-request set-path %[path,regsub(%2e,.,gi)] if { var(txn.odd) -m found } { path -i -m reg '/(\.|%2e){1,2}(/|$)' }
          http-request normalize-uri path-strip-dot if { var(txn.odd) -m found }
          http-request normalize-uri path-strip-dotdot full if { var(txn.odd) -m found }
          # On 3.0, url_enc cuts what outgrows its buffer, and the rest would be routed as a shorter path.
          http-request set-var(txn.length) path,url_dec,length if { var(txn.odd) -m found }
          http-request deny deny_status 400 if { var(txn.odd) -m found } { path,url_dec,url_enc,url_dec,length,sub(txn.length) lt 0 }
          http-request set-var(txn.path) path unless { var(txn.odd) -m found }
          http-request set-var(txn.path) path,url_dec,url_enc,regsub(%2F,/,g),regsub(//+,/,g) if { var(txn.odd) -m found }
          http-request deny deny_status 400 unless { var(txn.path) -m beg / }

    forwarded-headers:
      template: |2
          {% set untrusted = " unless { var(txn.trusted) -m found }" | safe if extraContext.trustedProxies else "" %}
          {% for ranges in extraContext.trustedProxies | batch(32) %}
          http-request set-var(txn.trusted) bool(true) if { src{% for range in ranges %} {{ range }}{% endfor %} }
          {% endfor %}
          http-request del-header x-forwarded- -m beg{{ untrusted }}
          http-request del-header forwarded{{ untrusted }}
          {% if untrusted %}
          http-request del-header x-real-ip{{ untrusted }}
          http-request set-header x-real-ip %[src] unless { req.fhdr(x-real-ip) -m found }
          {% else %}
          http-request set-header x-real-ip %[src]
          {% endif %}
          http-request add-header x-forwarded-for %[src]
          {% for name, value in [["proto", "%[ssl_fc,iif(https,http)]"], ["host", "%[req.fhdr(host)]"]] %}
          http-request add-header x-forwarded-{{ name }} {{ value | safe }}{% if untrusted %} unless { req.fhdr(x-forwarded-{{ name }}) -m found }{% endif %}
          {% endfor %}

    find-route:
      template: |2
          {% set map = pathResolver.GetPath("routes.map", "map") %}
          # The longest prefix of HOST|PATH/? wins: for this host, then its wildcard, then any host.
          http-request set-var(txn.route) var(txn.host),concat(|,txn.path,/?),map_beg({{ map }})
          http-request set-var(txn.route) var(txn.host),regsub(^[^.]+,*),concat(|,txn.path,/?),map_beg({{ map }}) unless { var(txn.route) -m found }
          http-request set-var(txn.route) str(|),concat(,txn.path,/?),map_beg({{ map }}) unless { var(txn.route) -m found }
          http-request lua.find_rule if { var(txn.route) -m beg policy| }

    # Set `ends_frontend` before including this only if no `http-request` rule follows it.
    serve-route:
      template: |2
          http-request return status 404 content-type text/plain string "404 Not Found\n" unless { var(txn.route) -m found }
          {% if ends_frontend is defined and not render_glob("routed-*") %}
          # `allow` skips the frontend's other rules, which are all for policies. The backend's still run.
          http-request allow unless { var(txn.route) -m beg policy| }
          {% endif %}
          http-request track-sc2 src,concat(|,txn.limit_scope) table limits if { var(txn.limit_scope) -m found }
          http-request lua.count_request if { var(txn.limit_scope) -m found }
          {% for rate in ["per_second", "per_minute"] %}
          http-request sc-set-gpt({{ loop.index0 }},2) var(txn.limit_{{ rate }}) if { var(txn.limit_{{ rate }}) -m found }
          {% endfor %}
          http-request lua.apply_rule if { var(txn.route) -m beg policy| }
          http-request set-pathq %[var(txn.rewritten)] if { var(txn.rewritten) -m found }
        {{ render_glob("routed-*") }}
          http-request wait-for-body time {{ extraContext.timeouts.client }} if { var(txn.max_body) -m found }
          http-request deny deny_status 413 if { var(txn.max_body) -m found } { req.body_size,sub(txn.max_body) gt 0 }
          http-request wait-for-body time 1s at-least 8193 if { var(txn.mirror_body) -m found }
          http-request lua.mirror if { var(txn.mirror) -m found }
          http-response lua.edit_response if { var(txn.edit_response) -m found }
          http-after-response set-header Server bowline unless { res.hdr(server) -m found }
          http-after-response set-log-level silent if { var(txn.unlogged) -m found }
          use_backend %[var(txn.route),field(1,|)]
          default_backend unavailable

    route:
      template: |
        {% macro route(key, rules) %}
          {% set compiled = routes.compile(key, rules) %}
          {% for backend in compiled.backends %}{{ emit("backends", backend.name, backend) }}{% endfor %}
          {% for name, part in compiled.parts %}{{ emit("policies", name, name ~ " " ~ part) }}{% endfor %}
          {% for hash in compiled.passwords %}
            {% set line %}  user {{ hash | short_hash }} password {{ hash }}{% endset %}
            {{ emit("passwords", hash | short_hash, line) }}
          {% endfor %}
          {% set line %}{{ key }} {{ compiled.value }}{% endset %}
          {{ emit("routes", key, line) }}
        {% endmacro %}

    lua:
      template: |2
          {% if capabilities.supports_log_profiles %}
          tune.lua.bool-sample-conversion normal
          {% endif %}
          {% for name in [
            "inputs", "policy", "steps", "text", "relay", "responses",
            "access", "passwords", "external", "certificates", "limits",
          ] %}
          {% if dataplane.driver == "dataplaneapi" %}
          {# The Data Plane API keeps only the last lua-load-per-thread line. #}
          lua-load {{ pathResolver.GetPath(name ~ ".lua", "file") }}
          {% else %}
          lua-load-per-thread {{ pathResolver.GetPath(name ~ ".lua", "file") }}
          {% endif %}
          {% endfor %}
        {{ render_glob("lua-*") }}

    sections-relay:
      template: |
        frontend relay from base
          bind unix@relay.sock mode 600
          http-request set-var(txn.relay) req.fhdr(x-bowline-relay)
          http-request del-header x-bowline-relay
          use_backend %[var(txn.relay)]
          default_backend unavailable

    sections-guards:
      template: |
        backend limits from base
          stick-table type string len 64 size 256k expire 15m store conn_cur,gpt(2)

        userlist passwords
        {{ collect("passwords") }}

    # A new backend needs no reload only if its profile is there already, so the usual ones always are.
    profiles-common:
      template: |
        {% for profile in [{}, {"sticky": true}, {"balance": "hash"}, {"balance": "leastconn"}] %}
          {{ emit("profiles", routes.profile(profile).name, routes.profile(profile)) }}
        {% endfor %}

    profile:
      forEach: profiles
      template: |
        defaults {{ key }} from base
        {% if item.tcp %}
          mode tcp
          timeout server {{ extraContext.timeouts.tunnel }}
        {% else %}
          {% for name in ["server", "tunnel"] + (["connect"] if capabilities.supports_dynamic_backends else []) %}
          http-request set-timeout {{ name }} var(txn.timeout_{{ name }}) if { var(txn.timeout_{{ name }}) -m found }
          {% endfor %}
        {% endif %}
        {% if item.sticky %}
          cookie bowline-server indirect
        {% endif %}
        {% if item.balance == "hash" %}
          balance hash var(txn.hash)
          hash-type consistent
        {% elif item.balance %}
          balance {{ item.balance }}
        {% endif %}
        {% if item.retries is not none %}
          retries {{ item.retries }}
        {% endif %}
        {% if item.idempotent_only %}
          http-request disable-l7-retry if { method POST PATCH LOCK }
        {% endif %}
        {% if item.retry_on %}
          retry-on conn-failure{% for word in item.retry_on %} {{ word }}{% endfor %}
        {% endif %}

    sections-health:
      template: |
        {% if extraContext.healthPort %}
        {% from "listener" import bind %}
        frontend health from base
          {{ bind(extraContext.healthPort) }}
          monitor-uri /ready

        {% endif %}

    sections-metrics:
      template: |
        {% if extraContext.metricsPort %}
        {% from "listener" import bind %}
        frontend metrics from base
          {{ bind(extraContext.metricsPort) }}
          http-request use-service prometheus-exporter if { path /metrics }
          http-request return status 404

        {% endif %}

    sections-resolvers:
      forEach: resolvers
      template: |
        resolvers {{ key }}
          parse-resolv-conf

    backends-services:
      forEach: backends
      template: |
        {% set service = resources.services.GetSingle(item.namespace, item.service) %}
        {% set slices = resources.endpoints.Fetch(item.namespace, item.service) %}
        {% set options = item.options or {} %}
        {% set profile = routes.profile(options.profile or {}) %}
        {% if options %}{{ emit("profiles", profile.name, profile) }}{% endif %}
        backend {{ item.name }} from {{ profile.name }}
        {% for server in routes.servers(item, service, slices, extraContext.allowExternalNames) %}
          server {{ server.name }} {{ server.address }}
          {%- if options %}{% include "server-options" %}{% elif server.h2c %} proto h2{% endif %}
          {%- if server.external %} resolvers system init-addr none{{ emit("resolvers", "system", true) }}{% endif %}
        {% endfor %}
        {% if options.snippet %}{{ options.snippet | safe }}{% endif %}

    server-options:
      template: >-
        {%- set tls, h2 = options.tls, (options.h2 or server.h2c) and not profile.tcp %}
        {%- if profile.sticky %} cookie {{ ((controller.secret_key | short_hash) ~ server.name) | short_hash }}{% endif %}
        {%- if profile.balance == "hash" %} hash-key addr-port{% endif %}
        {%- if not tls %}{% if h2 %} proto h2{% endif %}
        {%- else %} ssl{% if h2 %} alpn h2{% endif %}
        {%- if tls.sni %} sni str({{ tls.sni }}){% endif %}
        {%- if tls.verify_name %} verifyhost {{ tls.verify_name }}{% endif %}
        {%- if tls.client %} crt {{ fileRegistry.Register("cert", "client-" ~ (tls.client | short_hash) ~ ".pem", tls.client) }}{% endif %}
        {%- if tls.ca == "system" %} verify required ca-file @system-ca
        {%- elif tls.ca %} verify required ca-file {{ fileRegistry.Register("file", "ca-" ~ (tls.ca | short_hash) ~ ".pem", tls.ca) }}
        {%- else %} verify none{% endif %}
        {%- endif %}
