# Gateway API: a frontend for each Gateway and port, and routes as entries of base's maps.
#
# An object's key is KIND/NAMESPACE/NAME|. The collections, in the order that they are filled:
#   gateway-specs      NAMESPACE/NAME                     a Gateway without its status
#   listener-set-specs its Gateway's NAME|                a ListenerSet without its status
#   gateway-parents    a Gateway's or ListenerSet's key   its listeners, and nothing of its status
#   gateway-summaries  a Gateway's key                    what only its own status needs
#   gateway-claims     all                                the ports and addresses that each wants
#   gateway-places     a Gateway's key                    those that it got, and its Service
#   gateway-frontends  a frontend's name                  the listeners of one port
#   gateway-keys       a Secret's NAMESPACE/NAME|         a listener's certificate and key
#   gateway-key-files  the same                           its path, unless HAProxy has refused it
#   gateway-verifiers  any                                there if some port checks clients
#   gateway-served     a Gateway's key                    each port that has a frontend
#   backend-tls        a Service's key                    the BackendTLSPolicies on it
#   backend-tls-wanted a Service's key                    the same, even while their CAs load
#   gateway-rules      a key of routes.map                one route's rules for it
#   gateway-attached   a parent's key, then LISTENER|     one value for each route
#   backend-tls-users  a BackendTLSPolicy's key           the Gateways that use it
apiVersion: haproxy-haptic.org/v1alpha1
kind: HAProxyTemplateConfig
metadata:
  name: gateway
spec:
  libraries: [base]

  settings:
    gateway.addressPool:
      type: list
      default: []
      description: Addresses and ranges of this machine for Gateways, when HAProxy is local.
    gateway.serviceType:
      type: string
      default: LoadBalancer
      description: The type of each Gateway's Service, in a cluster.
    gateway.namespace:
      type: string
      default: ""
      description: The namespace of HAProxy's Pods, where the Gateways' Services are made.
    gateway.podLabels:
      type: object
      default: {}
      description: The labels by which those Services select HAProxy's Pods.

  watchedResources:
    gatewayclasses:
      apiVersion: gateway.networking.k8s.io/v1
      resources: gatewayclasses
      indexBy: [metadata.name]
      optional: true
    gateways: {apiVersion: gateway.networking.k8s.io/v1, resources: gateways, optional: true}
    listenersets:
      apiVersion: gateway.networking.k8s.io/v1
      resources: listenersets
      indexBy: [spec.parentRef.name]
      optional: true
    httproutes: {apiVersion: gateway.networking.k8s.io/v1, resources: httproutes, optional: true}
    grpcroutes: {apiVersion: gateway.networking.k8s.io/v1, resources: grpcroutes, optional: true}
    tlsroutes: {apiVersion: gateway.networking.k8s.io/v1, resources: tlsroutes, optional: true}
    tcproutes: {apiVersion: gateway.networking.k8s.io/v1, resources: tcproutes, optional: true}
    referencegrants: {apiVersion: gateway.networking.k8s.io/v1, resources: referencegrants, optional: true}
    backendtlspolicies: {apiVersion: gateway.networking.k8s.io/v1, resources: backendtlspolicies, optional: true}
    namespaces: {apiVersion: v1, resources: namespaces, indexBy: [metadata.name], optional: true}
    configmaps:
      apiVersion: v1
      resources: configmaps
      store: on-demand
    secrets:
      apiVersion: v1
      resources: secrets
      fieldSelector: type!=helm.sh/release.v1
      store: on-demand

  k8sResources:
    gateway-services:
      template: |
        {{ collect("gateway-services") }}

  templateSnippets:
    lua-gateway:
      template: |2
          lua-load{{ "" if dataplane.driver == "dataplaneapi" else "-per-thread" }} {{ pathResolver.GetPath("gateway.lua", "file") }}

    gateway-class:
      forEach: gatewayclasses
      template: |
        {% if item | dig("spec", "controllerName") == extraContext.controllerName %}
          {{ status(item, routes.gateway.class_status(item)) }}
        {% endif %}

    # Each new route changes a status. Without it, that plans no listener again.
    gateway-spec:
      forEach: gateways
      template: |
        {% set name = item.metadata.namespace ~ "/" ~ item.metadata.name %}
        {{ emit("gateway-specs", name, {"metadata": item.metadata, "spec": item.spec | default({})}) }}
    gateway-listener-set-spec:
      forEach: listenersets
      template: |
        {% set parent = item | dig("spec", "parentRef", "name") %}
        {% if parent is string %}
          {{ emit("listener-set-specs", parent ~ "|", {"metadata": item.metadata, "spec": item.spec}, quiet=true) }}
        {% endif %}

    gateway:
      forEach: gateway-specs
      template: |
        {% set class = item | dig("spec", "gatewayClassName") or "" %}
        {% set fallback = controller.source == "manifests" and "bowline" %}
        {% if routes.gateway.serves(resources, class, extraContext.controllerName, fallback) %}
          {% set sets = emitted("listener-set-specs", item.metadata.name ~ "|") %}
          {% set plan = routes.gateway.plan(resources, item, class, sets=sets, tenants=extraContext.tenants) %}
          {% for parent in plan.parents %}{{ emit("gateway-parents", parent.key, parent) }}{% endfor %}
          {% for frontend in plan.frontends %}
            {{ emit("gateway-frontends", frontend.name, frontend) }}
            {% if frontend.clients %}{{ emit("gateway-verifiers", "any", true) }}{% endif %}
            {% for host in frontend.hosts %}
              {% for one in host.certificates %}{{ emit("gateway-keys", one.name ~ "|", one.pem, quiet=true) }}{% endfor %}
            {% endfor %}
          {% endfor %}
          {% if plan.claim %}{{ emit("gateway-claims", "all", plan.claim, quiet=true) }}{% endif %}
          {{ emit("gateway-summaries", plan.parents[0].key, plan.summary) }}
        {% endif %}

    # A unit of its own, so that a file which HAProxy refuses takes no other listener with it.
    gateway-key-file:
      forEach: gateway-keys
      template: |
        {{ emit("gateway-key-files", key, fileRegistry.Register("cert", key[:-1] ~ ".pem", item)) }}

    # All ports share the cache, and a client that resumes another's session is never checked.
    # Tickets belong to one port, and still work.
    global-gateway-sessions:
      forEach: gateway-verifiers
      template: |2
          tune.ssl.cachesize 0

    gateway-places:
      forEach: gateway-claims
      template: |
        {% set settings = dict(
          extraContext.gateway,
          local=controller.local or controller.source == "manifests",
          bindAddress=extraContext.bindAddress,
          takenPorts=[extraContext.httpPort, extraContext.healthPort, extraContext.metricsPort, extraContext.httpsPort | default(0)],
        ) %}
        {% for place in routes.gateway.allocate(items, settings) %}
          {{ emit("gateway-places", place.gateway, place) }}
          {% if place.service %}
            {% set text %}
        ---
        {{ place.service | tojson }}
            {% endset %}
            {{ emit("gateway-services", place.gateway, text) }}
          {% endif %}
        {% endfor %}

    # While there is a Gateway, so that its routes can ask for these without a reload.
    gateway-profiles:
      forEach: gateway-claims
      template: |
        {% set tcp = routes.profile({"tcp": true}) %}
        {{ emit("profiles", tcp.name, tcp) }}
        {% for codes in [[], ["500"], ["503"], ["502", "503", "504"], ["500", "502", "503", "504"]] %}
          {% for attempts in [1, 2, 3] %}
            {% set profile = routes.profile({"retries": attempts, "retry_on": codes + ["empty-response"]}) %}
            {{ emit("profiles", profile.name, profile) }}
          {% endfor %}
        {% endfor %}

    sections-gateways:
      forEach: gateway-frontends
      template: |
        {% set place = emitted("gateway-places", item.gateway) | first %}
        {% set sockets = place.binds | selectattr("port", "eq", item.port) | map(attribute="socket") | list if place else [] %}
        {% if sockets %}
          {{ emit("gateway-served", item.gateway, item.port, quiet=true) }}
          {% for host in item.hosts %}
            {% set line %}{{ item.scope }}={{ host.name }}| {{ host.mode }}{% endset %}
            {{ emit("routes", item.scope ~ "=" ~ host.name ~ "|", line) }}
          {% endfor %}
          {% include "gateway-shortcuts" %}
          {# Where several kinds of TLS share the port, those that end here have an inner frontend. #}
          {% set mode = item.modes[0] if item.modes | length == 1 else "passthrough" %}
          {% set inner = item.modes | reject("eq", mode) | sort %}
          {% set name = item.name %}
          {% include "gateway-frontend" %}
          {% for mode in inner %}
            {% set name = item.name ~ ":" ~ mode %}
            {% set sockets = ["unix@gateway-" ~ (name | short_hash) ~ ".sock"] %}
            {% include "gateway-frontend" %}
        backend {{ name }}:entry from tcp
          server inner {{ sockets[0] }} send-proxy-v2
          {% endfor %}
        {% endif %}

    # `SCOPE>HOSTNAME>` gives the start of the keys of that listener's routes; `SCOPE!` starts none.
    # `SCOPE>` is a prefix of every lookup, so it stands for the listener with no hostname, unless
    # a wildcard could come first.
    gateway-shortcuts:
      template: |
        {% set wildcard = namespace(found=false) %}
        {% for host in item.hosts if host.name.startswith("*") %}{% set wildcard.found = true %}{% endfor %}
        {% for host in item.hosts if host.name or not wildcard.found %}
          {% set entry = item.scope ~ ">" ~ (host.name ~ ">" if host.name else "") %}
          {% set line %}{{ entry }} {{ item.scope }}{% if host.mode in ["http", "https"] %}:{{ host.name }}:{% else %}!{% endif %}{% endset %}
          {{ emit("routes", entry, line) }}
        {% endfor %}

    gateway-frontend:
      template: |
        frontend {{ name }} from base
        {% for socket in sockets %}
          bind {{ socket }}
          {%- if socket.startswith("unix@") %} mode 600 accept-proxy{% elif socket.startswith(":::") %} v4v6{% endif %}
          {%- if mode in ["https", "terminate"] %}{% include "gateway-tls" %}{% endif %}
        {% endfor %}
        {% if mode in ["http", "https"] %}
        {% include "gateway-requests" %}
        {% else %}
        {% include "gateway-connections" %}
        {% endif %}

    gateway-tls:
      template: >-
        {%- set list %}{% include "gateway-certificates" %}{% endset %}
        {{- " ssl crt-list " | safe }}{{ fileRegistry.Register("crt-list", "gateway-" ~ (name | short_hash) ~ ".txt", list) }}
        {%- if mode == "https" %} alpn h2,http/1.1
        {%- if item.clients %} ca-file {{ fileRegistry.Register("file", "ca-" ~ (item.clients.ca | short_hash) ~ ".pem", item.clients.ca) }}
        {%- if item.clients.required %} verify required{% else %} verify optional ca-ignore-err all crt-ignore-err all{% endif %}
        {%- endif %}
        {%- endif %}

    # The first line is the default. A listener with no hostname chooses by its certificates' names.
    gateway-certificates:
      template: |
        {% for host in item.hosts if host.mode == mode and host.certificates %}
          {% for certificate in host.certificates %}
            {% for path in emitted("gateway-key-files", certificate.name ~ "|") %}
        {{ path }}
              {%- if host.name %} {{ host.name }}{% elif host.certificates | length == 1 %} !*{% endif %}
              {%- for name in host.excluded %} !{{ name }}{% endfor %}
            {% endfor %}
          {% endfor %}
        {% endfor %}

    gateway-requests:
      template: |
        {% include "access-log" %}
        {% include "request-host" %}
        {% include "request-path" %}
        {% include "forwarded-headers" %}
        {% include "gateway-find-route" %}
        {{ render_glob("each-gateway-*") }}
        {% set ends_frontend = true %}
        {% include "serve-route" %}

    gateway-find-route:
      template: |2
          {% set map = pathResolver.GetPath("routes.map", "map") %}
          # These make the first lookups that Lua would. If they find a route with no policy, none runs.
          http-request set-var(txn.route_prefix) str({{ (item.scope ~ ">") | sample_arg_escape }}),concat(,txn.host,>),map_beg({{ map }})
          http-request set-var(txn.route_prefix) var(txn.host),regsub(^.[^.]*,{{ (item.scope ~ ">*") | sample_arg_escape }}),concat(>),map_beg({{ map }}) unless { var(txn.route_prefix) -m found }
          http-request set-var(txn.route) var(txn.route_prefix),concat(,txn.host),concat(|,txn.path,/?),map_beg({{ map }}){% if mode == "https" %} if { ssl_fc_sni,lower,strcmp(txn.host) eq 0 }{% endif %}
          http-request lua.gateway_request {{ item.scope }} if !{ var(txn.route) -m found } || { var(txn.route) -m beg policy| }
          http-request return status 421 content-type text/plain string "421 Misdirected Request\n" if { var(txn.misdirected) -m found }

    gateway-connections:
      template: |2
          mode tcp
          timeout client {{ extraContext.timeouts.tunnel }}
          {% if extraContext.accessLog %}
          log global
          option dontlognull
          {% if extraContext.accessLogFormat == "json" %}
          log-format "%{+json}o %(time)[accept_date(ms),ms_utime(%Y-%m-%dT%H:%M:%S.%3NZ)] %(client)ci %(frontend)f %(bytes)B %(connect_ms)Tc %(total_ms)Tt %(ending)ts {% include "access-log-route" %}"
          {% else %}
          log-format "%ci:%cp [%t] %ft %B %Tw/%Tc/%Tt %ts %[var(txn.route),field(2,|)] %b/%s"
          {% endif %}
          {% endif %}
          {% if mode == "passthrough" %}
          tcp-request inspect-delay {{ extraContext.timeouts.request }}
          tcp-request content reject unless { req.ssl_hello_type 1 }
          tcp-request content set-var(txn.host) req.ssl_sni
          {% elif mode == "terminate" %}
          tcp-request content set-var(txn.host) ssl_fc_sni
          {% endif %}
          tcp-request content lua.gateway_connection {{ item.scope }} {{ mode }}
          {% for other in inner if mode == "passthrough" %}
          tcp-request content set-var(txn.backend) str({{ name }}:{{ other }}:entry) if { var(txn.mode) -m str {{ other }} }
          {% endfor %}
          tcp-request content reject unless { var(txn.backend) -m found }
          use_backend %[var(txn.backend)]

    backend-tls:
      forEach: backendtlspolicies
      template: |
        {% for policy in routes.gateway.backend_tls(resources, item) %}
          {{ emit("backend-tls", policy.service, policy, quiet=true) }}
        {% endfor %}

    backend-tls-wanted:
      forEach: backendtlspolicies
      template: |
        {% for policy in routes.gateway.backend_tls({}, item) %}
          {{ emit("backend-tls-wanted", policy.service, {"key": policy.key, "object": item}, quiet=true) }}
        {% endfor %}

    # With only `namespaces` to read, a route finds no Service. So it keeps its keys and answers 500.
    gateway-http-route:
      forEach: httproutes
      template: '{% set kind, stores = "HTTPRoute", resources %}{% include "gateway-route" %}'
      onError: '{% set kind, stores = "HTTPRoute", {"namespaces": resources.namespaces} %}{% include "gateway-route" %}'
    gateway-grpc-route:
      forEach: grpcroutes
      template: '{% set kind, stores = "GRPCRoute", resources %}{% include "gateway-route" %}'
      onError: '{% set kind, stores = "GRPCRoute", {"namespaces": resources.namespaces} %}{% include "gateway-route" %}'
    gateway-tls-route:
      forEach: tlsroutes
      template: '{% set kind, stores = "TLSRoute", resources %}{% include "gateway-route" %}'
      onError: '{% set kind, stores = "TLSRoute", {"namespaces": resources.namespaces} %}{% include "gateway-route" %}'
    gateway-tcp-route:
      forEach: tcproutes
      template: '{% set kind, stores = "TCPRoute", resources %}{% include "gateway-route" %}'
      onError: '{% set kind, stores = "TCPRoute", {"namespaces": resources.namespaces} %}{% include "gateway-route" %}'

    gateway-route:
      template: |
        {% set needs, found = routes.gateway.needs(item), namespace(parents=[], policies=[]) %}
        {% for key in needs.parents %}{% set found.parents = found.parents + emitted("gateway-parents", key) %}{% endfor %}
        {% for key in needs.services %}
          {% set ready = emitted("backend-tls", key) %}
          {% set found.policies = found.policies + ready %}
          {# Reading a CA that is still on its way makes this route wait, rather than go in plain text. #}
          {% for one in emitted("backend-tls-wanted", key) if not ready | selectattr("key", "eq", one.key) | list %}
            {% set found.policies = found.policies + routes.gateway.backend_tls(stores, one.object) %}
          {% endfor %}
        {% endfor %}
        {% set outcome = routes.gateway.route(stores, item, {
          "kind": kind,
          "controller": extraContext.controllerName,
          "external_names": extraContext.allowExternalNames,
          "tenants": extraContext.tenants,
          "parents": found.parents,
          "policies": found.policies,
        }) %}
        {% for entry in outcome.entries %}{{ emit("gateway-rules", entry.key, entry, quiet=true) }}{% endfor %}
        {# Nothing reads these. Losing one is what tells the newer of two routes. #}
        {% for claim in outcome.claims %}{{ emit("matches", claim, kind ~ item.metadata.namespace ~ "/" ~ item.metadata.name) }}{% endfor %}
        {% for listener in outcome.listeners %}{{ emit("gateway-attached", listener, true) }}{% endfor %}
        {% for policy, gateway in outcome.policies %}{{ emit("backend-tls-users", policy, gateway, quiet=true) }}{% endfor %}
        {% for warning in outcome.warnings %}{{ warn(warning) }}{% endfor %}
        {% if outcome.status and not error is defined %}{{ status(item, outcome.status) }}{% endif %}

    gateway-key:
      forEach: gateway-rules
      template: |
        {% from "route" import route %}
        {{ route(key, routes.gateway.merge(items)) }}
      onError: |
        {% set line %}{{ key }} unavailable|{% endset %}
        {{ emit("routes", key, line) }}

    gateway-status:
      forEach: gateways
      template: '{% set kind = "Gateway" %}{% include "gateway-parent-status" %}'
    gateway-listener-set-status:
      forEach: listenersets
      template: '{% set kind = "ListenerSet" %}{% include "gateway-parent-status" %}'

    gateway-parent-status:
      template: |
        {% set own = kind ~ "/" ~ item.metadata.namespace ~ "/" ~ item.metadata.name ~ "|" %}
        {% for parent in emitted("gateway-parents", own) %}
          {% set gateway, count = "Gateway/" ~ parent.gateway ~ "|", namespace(routes=[]) %}
          {% for listener in parent.listeners %}
            {% set count.routes = count.routes + [emitted_count("gateway-attached", own ~ listener.name ~ "|")] %}
          {% endfor %}
          {% set wanted = routes.gateway.parent_status(resources, item, {
            "parent": parent,
            "summary": emitted("gateway-summaries", own) | first,
            "place": emitted("gateway-places", gateway) | first,
            "served": emitted("gateway-served", gateway),
            "attached": count.routes,
          }) %}
          {{ status(item, wanted) }}
          {% for complaint in routes.gateway.complaints(wanted) %}{{ warn(complaint) }}{% endfor %}
        {% endfor %}

    backend-tls-status:
      forEach: backendtlspolicies
      template: |
        {% set own = "BackendTLSPolicy/" ~ item.metadata.namespace ~ "/" ~ item.metadata.name ~ "|" %}
        {% set found = namespace(rivals=[]) %}
        {% for policy in routes.gateway.backend_tls(resources, item) %}
          {% set found.rivals = found.rivals + emitted("backend-tls", policy.service) %}
        {% endfor %}
        {% set gateways = emitted("backend-tls-users", own) | unique | sort %}
        {% set wanted = routes.gateway.backend_tls_status(item, found.rivals, gateways, extraContext.controllerName) %}
        {% if wanted %}{{ status(item, wanted) }}{% endif %}
