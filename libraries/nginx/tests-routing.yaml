# Redirects, rewrites and hosts.
apiVersion: haproxy-haptic.org/v1alpha1
kind: HAProxyTemplateConfig
metadata:
  name: nginx-routing-tests
spec:
  libraries: [nginx]

  validationTests:
    _global:
      fixtures:
        services:
          - {metadata: {name: app}, spec: {ports: [{port: 80}]}}
          - {metadata: {name: other}, spec: {ports: [{port: 80}]}}
        endpoints:
          - metadata: {name: app, labels: {kubernetes.io/service-name: app}}
            ports: [{port: 8000}]
            endpoints: [{addresses: [10.0.0.1]}]
          - metadata: {name: other, labels: {kubernetes.io/service-name: other}}
            ports: [{port: 8000}]
            endpoints: [{addresses: [10.0.1.1]}]

    https:
      description: ACME challenges stay on plain HTTP.
      fixtures:
        ingresses:
          - metadata:
              name: plain
              annotations:
                nginx.ingress.kubernetes.io/ssl-redirect: 'false'
            spec:
              tls: [{hosts: [plain.test]}]
              rules:
                - host: plain.test
                  http: &app {paths: [{path: /, pathType: Prefix, backend: {service: {name: app, port: {number: 80}}}}]}
          - metadata:
              name: forced
              annotations:
                nginx.ingress.kubernetes.io/force-ssl-redirect: 'true'
            spec: {rules: [{host: forced.test, http: *app}]}
          - metadata:
              name: slash
              annotations:
                nginx.ingress.kubernetes.io/force-ssl-redirect: 'true'
                nginx.ingress.kubernetes.io/preserve-trailing-slash: 'false'
            spec: {rules: [{host: slash.test, http: *app}]}
      assertions:
        - type: request
          request: {host: plain.test}
          expect: {backend: default_app_80}
        - type: request
          request: {host: forced.test, path: '/a/?q'}
          expect: {status: 308, responseHeaders: {location: 'https://forced.test/a/?q'}}
        - type: request
          request: {host: forced.test, headers: {X-Forwarded-Proto: https}}
          expect: {status: 308, backend: null}
        - type: request
          request: {host: forced.test, tls: true}
          expect: {backend: default_app_80}
        - type: request
          request: {host: forced.test, path: /.well-known/acme-challenge/x}
          expect: {backend: default_app_80}
        - type: request
          request: {host: slash.test, path: '/a/?q=/'}
          expect: {status: 308, responseHeaders: {location: 'https://slash.test/a?q=/'}}
        - type: request
          request: {host: slash.test, path: /a/}
          expect: {status: 308, responseHeaders: {location: 'https://slash.test/a'}}
        - type: request
          request: {host: slash.test}
          expect: {status: 308, responseHeaders: {location: 'https://slash.test/'}}

    redirects:
      fixtures:
        ingresses:
          - metadata:
              name: moved
              annotations:
                nginx.ingress.kubernetes.io/permanent-redirect: 'https://new.test$request_uri'
            spec: {rules: [{host: moved.test, http: *app}]}
          - metadata:
              name: kept
              annotations:
                nginx.ingress.kubernetes.io/permanent-redirect: 'https://new.test'
                nginx.ingress.kubernetes.io/permanent-redirect-code: '308'
            spec: {rules: [{host: kept.test, http: *app}]}
          - metadata:
              name: away
              annotations:
                nginx.ingress.kubernetes.io/temporal-redirect: 'https://new.test/?from=$http_x_from'
                nginx.ingress.kubernetes.io/temporal-redirect-code: '307'
            spec: {rules: [{host: away.test, http: *app}]}
          - metadata:
              name: root
              annotations:
                nginx.ingress.kubernetes.io/app-root: /home
            spec: {rules: [{host: root.test, http: *app}]}
          - metadata:
              name: site
              annotations:
                nginx.ingress.kubernetes.io/from-to-www-redirect: 'true'
                nginx.ingress.kubernetes.io/server-alias: alias.test
            spec: {rules: [{host: site.test, http: *app}]}
      assertions:
        - type: request
          request: {host: moved.test, path: '/a?q'}
          expect: {status: 301, responseHeaders: {location: 'https://new.test/a?q'}}
        - type: request
          request: {host: moved.test, path: /.well-known/acme-challenge/x}
          expect: {backend: default_app_80}
        - type: request
          request: {host: kept.test, path: /a}
          expect: {status: 308, responseHeaders: {location: 'https://new.test'}}
        - type: request
          request: {host: away.test, headers: {X-From: a b&c}}
          expect: {status: 307, responseHeaders: {location: 'https://new.test/?from=a%20b%26c'}}
        - type: request
          request: {host: root.test}
          expect: {status: 302, responseHeaders: {location: 'http://root.test/home'}}
        - type: request
          request: {host: root.test, path: /home}
          expect: {backend: default_app_80}
        - type: request
          request: {host: www.site.test, path: '/a?q'}
          expect: {status: 308, responseHeaders: {location: 'http://site.test/a?q'}}
        - type: request
          request: {host: www.site.test, path: /.well-known/acme-challenge/x}
          expect: {status: 404, backend: null}
        - type: request
          request: {host: alias.test}
          expect: {backend: default_app_80}

    closed-patterns:
      description: A path that cannot be served closes a neighbour's longer path only for the sake of a guard.
      extraContext: {tenants: {maxRoutes: 3}}
      fixtures:
        ingresses:
          - metadata:
              name: large
              creationTimestamp: "2020-01-01T00:00:00Z"
            spec:
              rules:
                - host: large.test
                  http: {paths: [{path: /a}, {path: /b}, {path: /c}, {path: /d}]}
          - metadata:
              name: large-and-guarded
              annotations:
                nginx.ingress.kubernetes.io/allowlist-source-range: 10.0.0.0/8
            spec:
              rules:
                - host: wide.test
                  http: {paths: [{path: /v1/alpha}, {path: /v1/beta}, {path: /v1/gamma}, {path: /v1/delta}]}
          - metadata:
              name: wide
              annotations:
                nginx.ingress.kubernetes.io/use-regex: 'true'
            spec: {rules: [{host: wide.test, http: {paths: [{path: /(.*), backend: {service: {name: app, port: {number: 80}}}}]}}]}
          - metadata:
              name: neighbour
              creationTimestamp: "2021-01-01T00:00:00Z"
              annotations:
                nginx.ingress.kubernetes.io/use-regex: 'true'
            spec:
              rules:
                - {host: large.test, http: &shop {paths: [{path: /shop, pathType: Prefix, backend: {service: {name: app, port: {number: 80}}}}]}}
                - {host: typo.test, http: *shop}
                - {host: guarded.test, http: *shop}
          - metadata:
              name: typo
              annotations:
                nginx.ingress.kubernetes.io/use-regex: 'true'
            spec: {rules: [{host: typo.test, http: &broken {paths: [{path: '/(api|v1', backend: {service: {name: other, port: {number: 80}}}}, {path: '/x(?<=a+)b', backend: {service: {name: other, port: {number: 80}}}}]}}]}
          - metadata:
              name: guarded
              annotations:
                nginx.ingress.kubernetes.io/use-regex: 'true'
                nginx.ingress.kubernetes.io/allowlist-source-range: 10.0.0.0/8
            spec: {rules: [{host: guarded.test, http: *broken}]}
      assertions:
        - {type: request, request: {host: large.test, path: /shop}, expect: {backend: default_app_80}}
        - {type: request, request: {host: large.test, path: /a}, expect: {status: 503, backend: null}}
        - {type: request, request: {host: wide.test, path: /v1/beta}, expect: {status: 503, backend: null}}
        - {type: request, request: {host: typo.test, path: /shop}, expect: {backend: default_app_80}}
        - {type: request, request: {host: typo.test, path: /api}, expect: {status: 503, backend: null}}
        - {type: request, request: {host: guarded.test, path: /shop}, expect: {status: 503, backend: null}}

    rewrites:
      description: What a group captured stays text.
      fixtures:
        ingresses:
          - metadata:
              name: api
              annotations:
                nginx.ingress.kubernetes.io/use-regex: 'true'
                nginx.ingress.kubernetes.io/rewrite-target: /$2
                nginx.ingress.kubernetes.io/x-forwarded-prefix: /api/$2
            spec:
              rules:
                - host: api.test
                  http: {paths: [{path: /api(/|$)(.*), pathType: ImplementationSpecific, backend: {service: {name: app, port: {number: 80}}}}]}
          - metadata: {name: neighbour}
            spec:
              rules:
                - host: api.test
                  http: {paths: [{path: /docs, pathType: Prefix, backend: {service: {name: other, port: {number: 80}}}}]}
          - metadata:
              name: optional
              annotations:
                nginx.ingress.kubernetes.io/rewrite-target: /$2
            spec:
              rules:
                - host: optional.test
                  http: {paths: [{path: '/a(/b)?/(.*)', pathType: ImplementationSpecific, backend: {service: {name: app, port: {number: 80}}}}]}
          - metadata:
              name: query
              annotations:
                nginx.ingress.kubernetes.io/rewrite-target: '/find?name=$1'
            spec:
              rules:
                - host: query.test
                  http: {paths: [{path: /(.*), pathType: ImplementationSpecific, backend: {service: {name: app, port: {number: 80}}}}]}
          - metadata:
              name: bare
              annotations:
                nginx.ingress.kubernetes.io/rewrite-target: '/$1?'
            spec:
              rules:
                - host: bare.test
                  http: {paths: [{path: /(.*), pathType: ImplementationSpecific, backend: {service: {name: app, port: {number: 80}}}}]}
          - metadata:
              name: files
              annotations:
                nginx.ingress.kubernetes.io/rewrite-target: /public/$1
            spec:
              rules:
                - host: files.test
                  http: {paths: [{path: /img(.*), pathType: ImplementationSpecific, backend: {service: {name: app, port: {number: 80}}}}]}
          - metadata:
              name: url
              annotations:
                nginx.ingress.kubernetes.io/rewrite-target: 'https://new.test/$1'
            spec:
              rules:
                - host: url.test
                  http: {paths: [{path: /(.*), pathType: ImplementationSpecific, backend: {service: {name: app, port: {number: 80}}}}]}
      assertions:
        - type: request
          request: {host: api.test, path: '/api/v1?page=2'}
          expect: {path: '/v1?page=2'}
        - type: request
          request: {host: api.test, path: /API}
          expect: {path: /}
        - type: request
          request: {host: api.test, path: /DOCS}
          expect: {backend: default_other_80, path: /DOCS}
        - type: request
          request: {host: api.test, path: /api/a%20b%3F%25%0D%0Ax}
          expect: {path: /a%20b%3F%25%0D%0Ax, requestHeaders: {x-forwarded-prefix: '/api/a b?%%0D%0Ax'}}
        - type: request
          request: {host: optional.test, path: /a/c}
          expect: {path: /c}
        - type: request
          request: {host: optional.test, path: /a/b/c}
          expect: {path: /c}
        - type: request
          request: {host: query.test, path: '/a&b=c?d'}
          expect: {path: '/find?name=a%26b%3Dc&d'}
        - type: request
          request: {host: bare.test, path: '/a?q'}
          expect: {path: /a}
        - type: request
          request: {host: files.test, path: /img../secret}
          expect: {status: 400, backend: null}
        - type: request
          request: {host: url.test, path: '/a?q'}
          expect: {status: 302, responseHeaders: {location: 'https://new.test/a?q'}}

    canaries:
      description: A header comes before a cookie, and a cookie before the weight.
      fixtures:
        ingresses:
          - metadata: {name: a}
            spec: {rules: [{host: a.test, http: *app}]}
          - metadata:
              name: a-trial
              annotations:
                nginx.ingress.kubernetes.io/canary: 'true'
                nginx.ingress.kubernetes.io/canary-by-header: X-Trial
                nginx.ingress.kubernetes.io/canary-by-cookie: trial
            spec:
              rules:
                - host: a.test
                  http: &other {paths: [{path: /, pathType: Prefix, backend: {service: {name: other, port: {number: 80}}}}]}
          - metadata:
              name: b
              annotations:
                nginx.ingress.kubernetes.io/upstream-vhost: inner.test
            spec: {rules: [{host: b.test, http: *app}]}
          - metadata:
              name: b-trial
              annotations:
                nginx.ingress.kubernetes.io/canary: 'true'
                nginx.ingress.kubernetes.io/canary-by-header: X-Trial
                nginx.ingress.kubernetes.io/canary-by-header-value: mine
            spec: {rules: [{host: b.test, http: *other}]}
          - metadata: {name: c}
            spec: {rules: [{host: c.test, http: *app}]}
          - metadata:
              name: c-trial
              annotations:
                nginx.ingress.kubernetes.io/canary: 'true'
                nginx.ingress.kubernetes.io/canary-by-header: X-Trial
                nginx.ingress.kubernetes.io/canary-by-header-pattern: '^v[0-9]$'
            spec: {rules: [{host: c.test, http: *other}]}
          - metadata:
              name: d
              annotations:
                nginx.ingress.kubernetes.io/denylist-source-range: 10.0.0.0/8
            spec: {rules: [{host: d.test, http: *app}]}
          - metadata:
              name: d-trial
              annotations:
                nginx.ingress.kubernetes.io/canary: 'true'
                nginx.ingress.kubernetes.io/canary-weight: '1000'
                nginx.ingress.kubernetes.io/canary-weight-total: '1000'
            spec: {rules: [{host: d.test, http: *other}]}
      assertions:
        - type: request
          request: {host: a.test}
          expect: {backend: default_app_80}
        - type: request
          request: {host: a.test, headers: {X-Trial: always}}
          expect: {backend: default_other_80}
        - type: request
          request: {host: a.test, headers: {Cookie: trial=always}}
          expect: {backend: default_other_80}
        - type: request
          request: {host: a.test, headers: {X-Trial: never, Cookie: trial=always}}
          expect: {backend: default_app_80}
        - type: request
          request: {host: b.test, headers: {X-Trial: mine}}
          expect: {backend: default_other_80, requestHeaders: {host: inner.test}}
        - type: request
          request: {host: b.test, headers: {X-Trial: always}}
          expect: {backend: default_app_80}
        - type: request
          request: {host: c.test, headers: {X-Trial: v2}}
          expect: {backend: default_other_80}
        - type: request
          request: {host: c.test, headers: {X-Trial: v22}}
          expect: {backend: default_app_80}
        - type: request
          request: {host: d.test}
          expect: {backend: default_other_80}
        - type: request
          request: {host: d.test, clientAddress: 10.1.1.1}
          expect: {status: 403, backend: null}
