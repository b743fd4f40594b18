# Ingress v1. Each Ingress emits its claims to paths; a unit for each path then settles the route.
#
# Its collections, whose keys are route keys or HOST|:
#   paths, canaries  the claims, the oldest first
#   hosts            what an Ingress asks of a whole host
#   handshakes       by host: the backend that is to get its TLS connections unopened, or nothing
apiVersion: haproxy-haptic.org/v1alpha1
kind: HAProxyTemplateConfig
metadata:
  name: ingress
spec:
  libraries: [base]

  settings:
    annotations.allowCrossNamespace:
      type: boolean
      default: false
      description: Lets an annotation name a Secret or ConfigMap of another namespace.
    annotations.allowSnippets:
      type: boolean
      default: false
      description: Lets annotations carry HAProxy's own language.
    publishAddresses:
      type: list
      default: []
      description: The addresses or host names for each Ingress's status.
    publishService:
      type: string
      default: ""
      description: The `namespace/name` of a Service whose addresses are published instead.

  watchedResources:
    ingresses:
      apiVersion: networking.k8s.io/v1
      resources: ingresses
      enableValidationWebhook: true
    ingressclasses:
      apiVersion: networking.k8s.io/v1
      resources: ingressclasses
    configmaps:
      apiVersion: v1
      resources: configmaps
      store: on-demand

  templateSnippets:
    ingress:
      forEach: ingresses
      template: |
        {% set fallback = controller.source == "manifests" and "bowline" %}
        {% if routes.serves(item, resources.ingressclasses.List(), extraContext.controllerName, fallback) %}
          {% set allowed = dict(extraContext.annotations, tenants=extraContext.tenants, publicHttpsPort=extraContext.publicHttpsPort | default(none)) %}
          {% set ingress = routes.ingress(item, allowed, resources) %}
          {% for warning in ingress.warnings %}{{ warn(warning) }}{% endfor %}
          {% for route in ingress.routes if route.backend %}
            {% set service = resources.services.GetSingle(route.backend.namespace, route.backend.service) %}
            {% set problem = routes.service_problem(route.backend, service, extraContext.allowExternalNames) %}
            {% if problem %}{{ warn(problem) }}{% endif %}
          {% endfor %}
          {% include "ingress-claims" %}
          {% for host, backend in ingress.passthrough %}{{ emit("handshakes", host, backend) }}{% endfor %}
          {% for tls in ingress.tls %}{{ emit("tls-hosts", tls.host, dict(tls, object=item), quiet=true) }}{% endfor %}
          {% include "ingress-status" %}
          {{ render_glob("each-ingress-*") }}
        {% endif %}
      # Its paths answer 503, rather than fall through to a shorter path with weaker rules.
      onError: |
        {% set fallback = controller.source == "manifests" and "bowline" %}
        {% if routes.serves(item, resources.ingressclasses.List(), extraContext.controllerName, fallback) %}
          {% set ingress = routes.ingress(item, dict(extraContext.annotations, tenants=extraContext.tenants)) %}
          {% include "ingress-claims" %}
        {% endif %}

    ingress-claims:
      template: |
        {% for route in ingress.routes %}
          {% if route.canary %}{{ emit("canaries", route.key, route.claim) }}
          {% else %}{{ emit("paths", route.key, route.claim) }}{% endif %}
        {% endfor %}
        {% for host in ingress.opened %}{{ emit("handshakes", host, "") }}{% endfor %}
        {% for host, wish in ingress.hosts %}
          {{ emit("hosts", host, wish, quiet=true) }}
          {# A host that asks for client certificates is a TLS host, whether or not it is listed as one. #}
          {% if wish.ca and host != "|" %}{{ emit("tls-hosts", host[:-1], {"host": host[:-1], "secret": ""}, quiet=true) }}{% endif %}
        {% endfor %}

    ingress-path:
      forEach: paths
      template: |
        {% from "route" import route %}
        {% set settled = routes.settle_path(item, emitted("canaries", key), emitted("hosts", key.split("|")[0] ~ "|")) %}
        {% for warning in settled.warnings %}{{ warn(warning) }}{% endfor %}
        {% if settled.rules %}{{ route(key, settled.rules) }}{% endif %}
      onError: |
        {% from "route" import route %}{{ route(key, []) }}

    # Patterns are tried in order, so all the paths of their host share one entry.
    ingress-patterns:
      forEach: hosts
      template: |
        {% from "route" import route %}
        {% if items | selectattr("regex") | list %}
          {% set rules = routes.settle_patterns(emitted("paths", key), emitted("canaries", key), items) %}
          {% if rules %}{{ route(key ~ "/", rules) }}{% endif %}
        {% endif %}
      onError: |
        {% from "route" import route %}{{ route(key ~ "/", []) }}

    ingress-passthrough:
      forEach: handshakes
      template: |
        {% if item %}{{ emit("passthrough", key, item) }}{% endif %}

    ingress-canary:
      forEach: canaries
      template: |
        {% if not emitted("paths", key) %}{{ warn("the canary of `" ~ key ~ "` has no main Ingress with that host and path") }}{% endif %}

    ingress-status:
      template: |
        {% if extraContext.publishAddresses or extraContext.publishService %}
          {% set name = extraContext.publishService.split("/") %}
          {% set service = resources.services.GetSingle(name | first, name | last) %}
          {% set addresses = routes.addresses(extraContext.publishAddresses, service) %}
          {# An address that is briefly unknown is no reason to withdraw DNS records. #}
          {% if addresses %}{{ status(item, {"loadBalancer": {"ingress": addresses}}) }}{% endif %}
        {% endif %}
