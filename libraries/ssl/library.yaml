# HTTPS with a certificate chosen by SNI, and the redirect from plain HTTP.
#
# It goes over these collections:
#   tls-hosts    key: a host, or *.domain    value: {host, namespace, secret, object}
#   hosts        key: HOST|                  value: {ca}, the PEM that its clients are checked against
#   passthrough  key: a host, or *.domain    value: the backend that gets its connections unopened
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
    # For each line of the crt-list, the short hash of its CA, or `-`.
    client-cas.map:
      template: |
        {{ collect("client-cas") }}
    passthrough.map:
      template: |
        {{ collect("passthrough-hosts") }}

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
          {% set listener %}
            {%- if extraContext.annotations.allowPassthrough %}bind unix@https.sock mode 600 accept-proxy
            {%- else %}{{ bind(extraContext.httpsPort) }}{% endif -%}
          {% endset %}
          # A bad client certificate ends no handshake: the route decides what becomes of it.
          {{ listener }} ssl crt-list {{ fileRegistry.Register("crt-list", "certificates.txt", list) }} alpn h2,http/1.1 ca-ignore-err all crt-ignore-err all
        {% include "client-handshake" %}

    client-handshake:
      template: |2
          {% set map = pathResolver.GetPath("client-cas.map", "map") %}
          tcp-request session set-var(sess.client_ca) ssl_fc_sni,lower,map_str({{ map }})
          tcp-request session set-var(sess.client_ca) ssl_fc_sni,lower,regsub(^[^.]+,*),map_str({{ map }}) unless { var(sess.client_ca) -m found }
          tcp-request session set-var(sess.client) ssl_c_der,sha2,hex,concat(|,sess.client_ca) if { ssl_c_used }
          tcp-request session set-var(sess.client_subject) ssl_c_s_dn(,0,rfc2253) if { ssl_c_used }
          tcp-request session set-var(sess.client_issuer) ssl_c_i_dn(,0,rfc2253) if { ssl_c_used }
          # A session can be resumed under another host's name, so only a full handshake vouches for a certificate.
          tcp-request session track-sc1 var(sess.client) table verified-clients if { ssl_c_used } { ssl_c_verify 0 } !{ ssl_fc_is_resumed }
          tcp-request session set-var(sess.client_verified) bool(true) if { ssl_c_used } { ssl_c_verify 0 } { var(sess.client),in_table(verified-clients) }
          tcp-request session track-sc1 var(sess.client) table verified-clients if { var(sess.client_verified) -m found }

    sections-verified-clients:
      template: |
        backend verified-clients from base
          stick-table type string len 96 size 256k expire 1d

    frontend-client-headers:
      template: |2
          http-request del-header ssl-client- -m beg unless { var(txn.trusted) -m found }

    sections-passthrough:
      template: |
        {% if extraContext.annotations.allowPassthrough %}
        {% from "listener" import bind %}
        {% from "passthrough-lookup" import find_passthrough %}
        frontend tls from base
          mode tcp
          {{ bind(extraContext.httpsPort) }}
          timeout client {{ extraContext.timeouts.tunnel }}
          tcp-request inspect-delay {{ extraContext.timeouts.request }}
          tcp-request content reject unless { req.ssl_hello_type 1 }
          tcp-request content set-var(txn.host) req.ssl_sni,lower
        {{ find_passthrough("tcp-request content" | safe) }}
          use_backend %[var(txn.passthrough)] if { var(txn.passthrough) -m found }
          default_backend https

        backend https from base
          mode tcp
          timeout server {{ extraContext.timeouts.tunnel }}
          server inner unix@https.sock send-proxy-v2

        {% endif %}

    # A TLS host of its own outweighs a wildcard.
    passthrough-lookup:
      template: |
        {% macro find_passthrough(rule) %}
          {% set map = pathResolver.GetPath("passthrough.map", "map") %}
          {{ rule }} set-var(txn.passthrough) var(txn.host),regsub(^[^.]+,*),map_str({{ map }}) unless { var(txn.host),map_str({{ pathResolver.GetPath("tls-hosts.map", "map") }}) -m found }
          {{ rule }} set-var(txn.passthrough) var(txn.host),map_str({{ map }})
        {% endmacro %}

    # Such a host may check its clients in its own handshake, which another SNI would skip.
    frontend-passthrough:
      template: |2
          {% if extraContext.annotations.allowPassthrough %}
          {% from "passthrough-lookup" import find_passthrough %}
        {{ find_passthrough("http-request") }}
          http-request return status 421 content-type text/plain string "421 Misdirected Request\n" if { ssl_fc } { var(txn.passthrough) -m found }
          {% endif %}

    passthrough-host:
      forEach: passthrough
      template: |
        {% set line %}{{ key }} {{ item.name }}{% endset %}
        {{ emit("backends", item.name, item) }}
        {{ emit("passthrough-hosts", key, line) }}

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

    # HAProxy prefers a wildcard's ECDSA certificate to a host's own RSA one, and would take its CA too.
    # So a wildcard's line excludes the hosts that have either.
    tls-host-with-ca:
      forEach: tls-hosts
      template: |
        {% set wildcard = "*." ~ key.split(".")[1:] | join(".") %}
        {% if key == wildcard %}
        {% elif emitted("hosts", key ~ "|") | selectattr("ca") | list %}
          {{ emit("hosts-with-ca", wildcard ~ "|" ~ key, key) }}
        {% elif emitted("tls-hosts", wildcard) %}
          {% for claim in items if claim.secret %}
            {% set certificate = routes.certificate(resources.secrets.GetSingle(claim.namespace, claim.secret)) %}
            {% if certificate.pem %}
              {% if certificate.rsa %}{{ emit("hosts-with-rsa", wildcard ~ "|" ~ key, key) }}{% endif %}
              {% break %}
            {% endif %}
          {% endfor %}
        {% endif %}

    tls-host:
      forEach: tls-hosts
      # The oldest usable Secret serves the host. Until there is one, the default certificate does.
      template: |
        {% set chosen = namespace(name=none, path=none, rsa=false, room=10000) %}
        {% for claim in items if claim.secret %}
          {% set name = claim.namespace ~ "/" ~ claim.secret %}
          {% if not chosen.name %}
            {% set certificate = routes.certificate(resources.secrets.GetSingle(claim.namespace, claim.secret)) %}
            {% if certificate.pem %}
              {% set chosen.name = name %}
              {% set chosen.rsa = certificate.rsa %}
              {% set chosen.path = fileRegistry.Register("cert", name ~ ".pem", certificate.pem) %}
            {% else %}
              {{ warn("Secret " ~ name ~ " " ~ certificate.problem ~ ", so it does not serve " ~ key, claim.object) }}
            {% endif %}
          {% elif name != chosen.name %}
            {{ warn(key ~ " is served with the certificate of an older object, not Secret " ~ name, claim.object) }}
          {% endif %}
        {% endfor %}
        {% set ca = emitted("hosts", key ~ "|") | map(attribute="ca") | select | first | default(none) %}
        {% if ca and not chosen.path %}
          {% set wildcard = "*." ~ key.split(".")[1:] | join(".") %}
          {% for claim in emitted("tls-hosts", wildcard) if claim.secret and claim.host == wildcard %}
            {% set certificate = routes.certificate(resources.secrets.GetSingle(claim.namespace, claim.secret)) %}
            {% if certificate.pem and not chosen.path %}
              {% set chosen.path = fileRegistry.Register("cert", claim.namespace ~ "/" ~ claim.secret ~ ".pem", certificate.pem) %}
            {% endif %}
          {% endfor %}
        {% endif %}
        {% if ca or chosen.path %}
          {% set line %}{{ chosen.path or pathResolver.GetPath("default.pem", "cert") }}
            {%- if ca %} [ca-file {{ fileRegistry.Register("file", "ca-" ~ (ca | short_hash) ~ ".pem", ca) }} verify optional]{% endif %} {{ key }}
            {%- for host in emitted("hosts-with-ca", key ~ "|") %} !{{ host }}{% endfor %}
            {#- The line has to fit HAProxy's socket. #}
            {%- for host in (emitted("hosts-with-rsa", key ~ "|") if key.startswith("*") and not chosen.rsa else []) %}
              {%- set chosen.room = chosen.room - host | length - 2 %}
              {%- if chosen.room >= 0 %} !{{ host }}{% endif %}
            {%- endfor %}
          {%- endset %}
          {% if chosen.room < 0 %}
            {{ warn("most clients get the certificate of " ~ key ~ " for some of the many hosts below it that have an RSA one; give them all one kind of key") }}
          {% endif %}
          {{ emit("certificates", key, line) }}
          {{ emit("client-cas", key, key ~ " " ~ (ca | short_hash if ca else "-")) }}
        {% endif %}
        {{ emit("tls-redirects", key, key ~ " https") }}
      onError: |
        {{ emit("tls-redirects", key, key ~ " https") }}
