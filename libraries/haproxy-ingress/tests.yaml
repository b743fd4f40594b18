# Keys that change where a request goes, and its headers.
apiVersion: haproxy-haptic.org/v1alpha1
kind: HAProxyTemplateConfig
metadata:
  name: haproxy-ingress-tests
spec:
  libraries: [haproxy-ingress]

  validationTests:
    _global:
      fixtures:
        services:
          - metadata: {name: app}
            spec: {ports: [{name: http, port: 80}]}
          - metadata: {name: sso}
            spec: {ports: [{name: http, port: 80}]}
        endpoints:
          - metadata: {name: app, labels: {kubernetes.io/service-name: app}}
            addressType: IPv4
            ports: [{name: http, port: 8000}]
            endpoints: [{addresses: [10.0.0.1]}, {addresses: [10.0.0.2]}]
          - metadata: {name: sso, labels: {kubernetes.io/service-name: sso}}
            addressType: IPv4
            ports: [{name: http, port: 8000}]
            endpoints: [{addresses: [10.0.1.1]}]

    redirects:
      description: To a URL, from a host, and from the root.
      fixtures:
        ingresses:
          - metadata:
              name: to
              annotations:
                haproxy-ingress.github.io/redirect-to: "https://new.test/login"
            spec:
              rules:
                - host: to.test
                  http: &all {paths: [{path: /, pathType: Prefix, backend: {service: {name: app, port: {number: 80}}}}]}
          - metadata:
              name: code
              annotations:
                haproxy-ingress.github.io/redirect-to: "https://new.test/"
                haproxy-ingress.github.io/redirect-to-code: "301"
            spec:
              rules: [{host: code.test, http: *all}]
          - metadata:
              name: from
              annotations:
                haproxy-ingress.github.io/redirect-from: old.test
                haproxy-ingress.github.io/redirect-from-code: "308"
            spec:
              rules: [{host: from.test, http: *all}]
          - metadata:
              name: root
              annotations:
                haproxy-ingress.github.io/app-root: /app
                haproxy-ingress.github.io/server-alias: alias.test
            spec:
              rules: [{host: root.test, http: *all}]
          - metadata:
              name: plain
              annotations:
                haproxy-ingress.github.io/ssl-redirect: "false"
            spec:
              tls: [{hosts: [plain.test]}]
              rules: [{host: plain.test, http: *all}]
      assertions:
        - type: request
          request: {host: to.test, path: "/a?b"}
          expect: {status: 302, responseHeaders: {location: "https://new.test/login"}}
        - type: request
          request: {host: code.test}
          expect: {status: 301, responseHeaders: {location: "https://new.test/"}}
        - type: request
          request: {host: old.test, path: "/a?b"}
          expect: {status: 308, responseHeaders: {location: "http://from.test/a?b"}}
        - type: request
          request: {host: root.test}
          expect: {status: 302, responseHeaders: {location: {matches: "/app$"}}}
        - type: request
          request: {host: alias.test, path: /app}
          expect: {status: 200, server: {matches: "^10[.]0[.]0[.]"}}
        - type: request
          request: {host: plain.test}
          expect: {status: 200, server: {matches: "^10[.]0[.]0[.]"}}

    paths:
      description: The type holds only where the Ingress leaves it open, and a rewrite replaces what matched.
      fixtures:
        ingresses:
          - metadata:
              name: exact
              annotations:
                haproxy-ingress.github.io/path-type: Exact
            spec:
              rules:
                - host: exact.test
                  http:
                    paths:
                      - {path: /app, pathType: ImplementationSpecific, backend: {service: {name: app, port: {number: 80}}}}
                      - {path: /own, pathType: Prefix, backend: {service: {name: app, port: {number: 80}}}}
          - metadata:
              name: prefix
              annotations:
                haproxy-ingress.github.io/path-type: prefix
            spec:
              rules:
                - host: prefix.test
                  http:
                    paths:
                      - {path: /app, pathType: ImplementationSpecific, backend: {service: {name: app, port: {number: 80}}}}
          - metadata:
              name: rewrite
              annotations:
                haproxy-ingress.github.io/rewrite-target: /y
            spec:
              rules:
                - host: rewrite.test
                  http:
                    paths:
                      - {path: /abc, pathType: Prefix, backend: {service: {name: app, port: {number: 80}}}}
      assertions:
        - type: request
          request: {host: exact.test, path: /app}
          expect: {status: 200, server: {matches: "^10[.]0[.]0[.]"}}
        - type: request
          request: {host: exact.test, path: /app/1}
          expect: {status: 404, backend: null}
        - type: request
          request: {host: exact.test, path: /own/1}
          expect: {status: 200, server: {matches: "^10[.]0[.]0[.]"}}
        - type: request
          request: {host: prefix.test, path: /app/1}
          expect: {status: 200, server: {matches: "^10[.]0[.]0[.]"}}
        - type: request
          request: {host: prefix.test, path: /app1}
          expect: {status: 404, backend: null}
        - type: request
          request: {host: rewrite.test, path: /abc}
          expect: {path: /y}
        - type: request
          request: {host: rewrite.test, path: "/abc/x?q"}
          expect: {path: "/y/x?q"}

    headers:
      description: Headers are set, added and removed in both directions.
      fixtures:
        ingresses:
          - metadata:
              name: alias
              annotations:
                haproxy-ingress.github.io/headers: "x-path: /\nhost: %[service].%[namespace].svc\n"
            spec:
              rules: [{host: alias.test, http: *all}]
          - metadata:
              name: edits
              annotations:
                haproxy-ingress.github.io/request-set-headers: "x-set one"
                haproxy-ingress.github.io/request-add-headers: "x-add: two"
                haproxy-ingress.github.io/request-del-headers: x-del
                haproxy-ingress.github.io/response-set-headers: "x-set: three"
                haproxy-ingress.github.io/response-add-headers: "x-add: four"
                haproxy-ingress.github.io/response-del-headers: "x-del, server"
            spec:
              rules: [{host: edits.test, http: *all}]
      assertions:
        - type: request
          request: {host: alias.test}
          expect: {requestHeaders: {x-path: /, host: app.default.svc}}
        - type: request
          request: {host: edits.test, headers: {x-set: own, x-add: own, x-del: own}}
          upstream: {headers: {x-set: own, x-add: own, x-del: own}}
          expect:
            requestHeaders: {x-set: one, x-add: "own, two", x-del: null}
            responseHeaders: {x-set: three, x-add: "own, four", x-del: null}

    hsts:
      description: Any of its keys brings the header, unless it is switched off.
      fixtures:
        ingresses:
          - metadata:
              name: default
              annotations:
                haproxy-ingress.github.io/hsts: "true"
            spec:
              rules: [{host: default.test, http: *all}]
          - metadata:
              name: all
              annotations:
                haproxy-ingress.github.io/hsts-max-age: "60"
                haproxy-ingress.github.io/hsts-include-subdomains: "true"
                haproxy-ingress.github.io/hsts-preload: "true"
            spec:
              rules: [{host: all.test, http: *all}]
          - metadata:
              name: none
              annotations:
                haproxy-ingress.github.io/hsts: "false"
                haproxy-ingress.github.io/hsts-max-age: "60"
            spec:
              rules: [{host: none.test, http: *all}]
      assertions:
        - type: request
          request: {host: default.test, tls: true}
          expect: {responseHeaders: {strict-transport-security: "max-age=15768000"}}
        - type: request
          request: {host: all.test, tls: true}
          expect: {responseHeaders: {strict-transport-security: "max-age=60; includeSubDomains; preload"}}
        - type: request
          request: {host: none.test, tls: true}
          expect: {responseHeaders: {strict-transport-security: null}}

    cors:
      description: Origins are listed or matched, and the one that asked is named.
      fixtures:
        ingresses:
          - metadata:
              name: any
              annotations:
                haproxy-ingress.github.io/cors-enable: "true"
            spec:
              rules: [{host: any.test, http: *all}]
          - metadata:
              name: some
              annotations:
                haproxy-ingress.github.io/cors-enable: "true"
                haproxy-ingress.github.io/cors-allow-origin: "https://a.test"
                haproxy-ingress.github.io/cors-allow-origin-regex: "^https://b[0-9]\\.test$"
                haproxy-ingress.github.io/cors-allow-methods: "GET, PUT"
                haproxy-ingress.github.io/cors-allow-headers: X-One
                haproxy-ingress.github.io/cors-expose-headers: X-Two
                haproxy-ingress.github.io/cors-allow-credentials: "false"
                haproxy-ingress.github.io/cors-max-age: "60"
            spec:
              rules: [{host: some.test, http: *all}]
      assertions:
        - type: request
          request: {host: any.test, method: OPTIONS, headers: {Origin: "https://c.test", Access-Control-Request-Method: PUT}}
          expect:
            responseHeaders:
              access-control-allow-origin: "https://c.test"
              access-control-max-age: "86400"
              access-control-allow-credentials: "true"
        - type: request
          request: {host: some.test, method: OPTIONS, headers: {Origin: "https://a.test", Access-Control-Request-Method: PUT}}
          expect:
            responseHeaders:
              access-control-allow-origin: "https://a.test"
              access-control-allow-methods: "GET, PUT"
              access-control-allow-headers: X-One
              access-control-allow-credentials: null
              access-control-max-age: "60"
        - type: request
          request: {host: some.test, headers: {Origin: "https://b1.test"}}
          expect:
            responseHeaders:
              access-control-allow-origin: "https://b1.test"
              access-control-expose-headers: X-Two
        - type: request
          request: {host: some.test, method: OPTIONS, headers: {Origin: "https://c.test", Access-Control-Request-Method: PUT}}
          expect: {responseHeaders: {access-control-allow-origin: null}}

    closed:
      description: A guard that cannot be honoured closes its route.
      fixtures:
        ingresses:
          - metadata:
              name: waf
              annotations:
                haproxy-ingress.github.io/waf: modsecurity
            spec:
              rules: [{host: waf.test, http: *all}]
          - metadata:
              name: match
              annotations:
                haproxy-ingress.github.io/http-header-match: "X-Env: staging"
            spec:
              rules: [{host: match.test, http: *all}]
          - metadata:
              name: header
              annotations:
                haproxy-ingress.github.io/allowlist-source-range: "192.0.2.0/24"
                haproxy-ingress.github.io/allowlist-source-header: X-Real-IP
            spec:
              rules: [{host: header.test, http: *all}]
          - metadata:
              name: foreign
              annotations:
                haproxy-ingress.github.io/auth-url: "svc://other/sso:80"
            spec:
              rules: [{host: foreign.test, http: *all}]
          - metadata:
              name: old
              annotations:
                ingress.kubernetes.io/auth-secret: users
            spec:
              rules: [{host: old.test, http: *all}]
          - metadata:
              name: harmless
              annotations:
                haproxy-ingress.github.io/waf: modsecurity
                haproxy-ingress.github.io/waf-mode: detect
                haproxy-ingress.github.io/maxconn-server: "30"
            spec:
              rules: [{host: harmless.test, http: *all}]
      assertions:
        - type: request
          request: {host: waf.test}
          expect: {status: 503, backend: null}
        - type: request
          request: {host: match.test}
          expect: {status: 503, backend: null}
        - type: request
          request: {host: header.test}
          expect: {status: 503, backend: null}
        - type: request
          request: {host: foreign.test}
          expect: {status: 503, backend: null}
        - type: request
          request: {host: old.test}
          expect: {status: 503, backend: null}
        - type: request
          request: {host: harmless.test}
          expect: {status: 200, server: {matches: "^10[.]0[.]0[.]"}}
