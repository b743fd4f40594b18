# Ingress v1: each Ingress emits its routes, the backends that they need, and its TLS hosts.
apiVersion: haproxy-haptic.org/v1alpha1
kind: HAProxyTemplateConfig
metadata:
  name: ingress
spec:
  libraries: [base]

  settings:
    controllerName:
      type: string
      default: haproxy-haptic.org/bowline
      description: Ingresses are served when their IngressClass names this controller.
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

  templateSnippets:
    ingress:
      forEach: ingresses
      template: |
        {% set fallback = controller.source == "manifests" and "bowline" %}
        {% if routes.serves(item, resources.ingressclasses.List(), extraContext.controllerName, fallback) %}
          {% set ingress = routes.ingress(item) %}
          {% for warning in ingress.warnings %}{{ warn(warning) }}{% endfor %}
          {% for route in ingress.routes %}
            {% set backend = route.backend %}
            {% if backend %}
              {% set service = resources.services.GetSingle(backend.namespace, backend.service) %}
              {% set problem = routes.service_problem(backend, service, extraContext.allowExternalNames) %}
              {% if problem %}{{ warn(problem) }}{% endif %}
              {{ emit("backends", backend.name, backend) }}
            {% endif %}
            {% set line %}{{ route.key }} {{ backend.name if backend else "unavailable" }}|{{ ingress.name }}{% endset %}
            {{ emit("routes", route.key, line) }}
          {% endfor %}
          {% for tls in ingress.tls %}{{ emit("tls-hosts", tls.host, dict(tls, object=item), quiet=true) }}{% endfor %}
          {% include "ingress-status" %}
          {{ render_glob("each-ingress-*") }}
        {% endif %}
      # Its paths answer 503, rather than fall through to a shorter path with weaker rules.
      onError: |
        {% set fallback = controller.source == "manifests" and "bowline" %}
        {% if routes.serves(item, resources.ingressclasses.List(), extraContext.controllerName, fallback) %}
          {% set ingress = routes.ingress(item) %}
          {% for route in ingress.routes %}
            {% set line %}{{ route.key }} unavailable|{{ ingress.name }}{% endset %}
            {{ emit("routes", route.key, line) }}
          {% endfor %}
        {% endif %}

    ingress-status:
      template: |
        {% if extraContext.publishAddresses or extraContext.publishService %}
          {% set name = extraContext.publishService.split("/") %}
          {% set service = resources.services.GetSingle(name | first, name | last) %}
          {% set addresses = routes.addresses(extraContext.publishAddresses, service) %}
          {# An address that is briefly unknown is no reason to withdraw DNS records. #}
          {% if addresses %}{{ status(item, {"loadBalancer": {"ingress": addresses}}) }}{% endif %}
        {% endif %}
