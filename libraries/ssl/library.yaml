# HTTPS with a certificate chosen by SNI, and the redirect from plain HTTP.
#
# It goes over one collection:
#   tls-hosts  key: a host, or *.domain    value: {namespace, secret, object}
apiVersion: haproxy-haptic.org/v1alpha1
kind: HAProxyTemplateConfig
metadata:
  name: ssl
spec:
  libraries: [base]

  settings:
    httpsPort:
      type: integer
      default: 8443
      description: The port for HTTPS.
    httpsRedirect:
      type: boolean
      default: true
      description: Redirects plain HTTP requests for a TLS host.
    publicHttpsPort:
      type: integer
      default: 443
      description: The port that clients reach HTTPS on, for redirects.
    annotations.allowPassthrough:
      type: boolean
      default: false
      description: Lets an Ingress take TLS connections unopened, which adds a hop to all HTTPS.
    defaultCertificate:
      type: string
      default: ""
      description: The `namespace/name` of a TLS Secret that replaces the generated default.

  watchedResources:
    secrets:
      apiVersion: v1
      resources: secrets
      fieldSelector: type!=helm.sh/release.v1
      store: on-demand

  maps:
    tls-hosts.map:
      template: |
        {{ collect("tls-redirects") }}

  sslCertificates:
    default.pem:
      template: |
        {% set chosen = namespace(pem=controller.default_certificate) %}
        {%- if extraContext.defaultCertificate %}
          {%- set name = extraContext.defaultCertificate.split("/") %}
          {%- set certificate = routes.certificate(resources.secrets.GetSingle(name | first, name | last)) %}
          {%- if certificate.pem %}
            {%- set chosen.pem = certificate.pem %}
          {%- else %}
            {{- warn("the Secret of `defaultCertificate` " ~ certificate.problem) }}
          {%- endif %}
        {%- endif %}
        {{- chosen.pem -}}

  templateSnippets:
    binds-https:
      template: |2
          {% from "listener" import bind %}
          {% set list %}
        {{ pathResolver.GetPath("default.pem", "cert") }} !*
        {{ collect("certificates") }}
          {% endset %}
          {{ bind(extraContext.httpsPort) }} ssl crt-list {{ fileRegistry.Register("crt-list", "certificates.txt", list) }} alpn h2,http/1.1

    frontend-https-redirect:
      template: |2
          {% if extraContext.httpsRedirect %}
          {% set map = pathResolver.GetPath("tls-hosts.map", "map") %}
          {% set port = "" if extraContext.publicHttpsPort == 443 else ":" ~ extraContext.publicHttpsPort %}
          acl tls_host var(txn.host),map_str({{ map }}) -m found
          acl tls_host var(txn.host),regsub(^[^.]+,*),map_str({{ map }}) -m found
          # X-Forwarded-Proto is ours, or that of a trusted proxy which has already ended TLS.
          http-request redirect code 308 location https://%[var(txn.host)]{{ port }}%[pathq] if !{ ssl_fc } tls_host !{ var(txn.allow_http) -m found } !{ req.hdr(x-forwarded-proto) -m str https } !{ var(txn.path) -m beg /.well-known/acme-challenge/ }
          {% endif %}

    tls-host:
      forEach: tls-hosts
      # The oldest usable Secret serves the host. Until there is one, the default certificate does.
      template: |
        {% set chosen = namespace(name=none) %}
        {% for claim in items if claim.secret %}
          {% set name = claim.namespace ~ "/" ~ claim.secret %}
          {% if not chosen.name %}
            {% set certificate = routes.certificate(resources.secrets.GetSingle(claim.namespace, claim.secret)) %}
            {% if certificate.pem %}
              {% set chosen.name = name %}
              {% set path = fileRegistry.Register("cert", name ~ ".pem", certificate.pem) %}
              {% set line %}{{ path }} {{ key }}{% endset %}
              {{ emit("certificates", key, line) }}
            {% else %}
              {{ warn("Secret " ~ name ~ " " ~ certificate.problem ~ ", so it does not serve " ~ key, claim.object) }}
            {% endif %}
          {% elif name != chosen.name %}
            {{ warn(key ~ " is served with the certificate of an older object, not Secret " ~ name, claim.object) }}
          {% endif %}
        {% endfor %}
        {{ emit("tls-redirects", key, key ~ " https") }}
      onError: |
        {{ emit("tls-redirects", key, key ~ " https") }}
