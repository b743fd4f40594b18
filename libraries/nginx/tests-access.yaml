# Source ranges, passwords and limits. The password of every user in `users` is "op:en".
apiVersion: haproxy-haptic.org/v1alpha1
kind: HAProxyTemplateConfig
metadata:
  name: nginx-access-tests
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
        secrets:
          - metadata: {name: users}
            data:
              auth: YXByOiRhcHIxJFpzNFgxYzlxJEVHWGFBNWRFUWdlaWd5NXVrMTFkci4Kc2hhOntTSEF9Rk9ZODdrSVZUQmw1NGphWFlEc2ZiTGp6dDF3PQpzaXg6JDYkYWJjZGVmZ2gkWG5HMWU1S3lndUMvTzVrc2Mzb3Q3dDFnNW0wZFFZMi9uOHlQcERMVG5IbFlHd25TRXJmLzk1TmF5Y3VPbEcwSDNCRGpIWkZXZHZxZ2NsTWMxeUpFQTEKYmNyeXB0OiQyeSQwNCRhYmNkZWZnaGlqa2xtbm9wcXJzdHV1d0NYeEtnLkU5dS8uNnNia0NvbHVKb2RCTHlZYThtdQo=
          - metadata: {name: map}
            data:
              six: JDUkYWJjZGVmZ2gkbzFDUFYvdUU1L2pGYjBvc3ExWDMzbWdqNW8vZ01xLktFMGxpd0xJcFQxLg==
          - metadata: {name: slow}
            data:
              auth: YWRhOiQyeSQyMCRhYmNkZWZnaGlqa2xtbm9wcXJzdHV1d0NYeEtnLkU5dS8uNnNia0NvbHVKb2RCTHlZYThtdQ==

    ranges:
      fixtures:
        ingresses:
          - metadata:
              name: a
              annotations:
                nginx.ingress.kubernetes.io/whitelist-source-range: '10.0.4.0/22, 32.0.0.0/8, 2001:db8:1::/49'
            spec:
              rules:
                - host: a.test
                  http: &app {paths: [{path: /, pathType: Prefix, backend: {service: {name: app, port: {number: 80}}}}]}
          - metadata:
              name: b
              annotations:
                nginx.ingress.kubernetes.io/allowlist-source-range: 10.0.0.0/8
                nginx.ingress.kubernetes.io/denylist-source-range: 10.0.0.7
                nginx.ingress.kubernetes.io/permanent-redirect: /x
            spec: {rules: [{host: b.test, http: *app}]}
          - metadata:
              name: typo
              annotations:
                nginx.ingress.kubernetes.io/allowlist-source-range: 10.0.0.0/33
            spec: {rules: [{host: typo.test, http: *app}]}
      assertions:
        - type: request
          request: {host: a.test, clientAddress: 10.0.7.255}
          expect: {backend: default_app_80}
        - type: request
          request: {host: a.test, clientAddress: 10.0.8.0}
          expect: {status: 403, backend: null}
        - type: request
          request: {host: a.test, clientAddress: '::ffff:10.0.4.1'}
          expect: {backend: default_app_80}
        - type: request
          request: {host: a.test, clientAddress: '2001:db8:1:7fff::1'}
          expect: {backend: default_app_80}
        - type: request
          request: {host: a.test, clientAddress: '2001:db8:1:8000::1'}
          expect: {status: 403, backend: null}
        - type: request
          request: {host: a.test, headers: {X-Forwarded-For: 10.0.4.1}}
          expect: {status: 403, backend: null}
        - type: request
          request: {host: b.test, clientAddress: 10.0.0.6}
          expect: {status: 301, backend: null}
        - type: request
          request: {host: b.test, clientAddress: 10.0.0.7}
          expect: {status: 403, backend: null}
        - type: request
          request: {host: typo.test, clientAddress: 10.0.0.1}
          expect: {status: 503, backend: null}

    defaults:
      description: An Ingress's own list replaces the operator's, under either name.
      extraContext: {annotations: {defaults: {nginx: {allowlist-source-range: 10.0.0.0/8}}}}
      fixtures:
        ingresses:
          - metadata:
              name: own
              annotations:
                nginx.ingress.kubernetes.io/whitelist-source-range: 10.1.2.3
            spec: {rules: [{host: own.test, http: *app}]}
          - metadata: {name: plain}
            spec: {rules: [{host: plain.test, http: *app}]}
      assertions:
        - {type: request, request: {host: own.test, clientAddress: 10.1.2.3}, expect: {status: 200}}
        - {type: request, request: {host: own.test, clientAddress: 10.9.9.9}, expect: {status: 403}}
        - {type: request, request: {host: plain.test, clientAddress: 10.9.9.9}, expect: {status: 200}}
        - {type: request, request: {host: plain.test, clientAddress: 192.0.2.1}, expect: {status: 403}}

    passwords:
      fixtures:
        ingresses:
          - metadata:
              name: a
              annotations:
                nginx.ingress.kubernetes.io/auth-type: basic
                nginx.ingress.kubernetes.io/auth-secret: users
                nginx.ingress.kubernetes.io/auth-realm: The "shop"
            spec: {rules: [{host: a.test, http: *app}]}
          - metadata:
              name: b
              annotations:
                nginx.ingress.kubernetes.io/auth-type: basic
                nginx.ingress.kubernetes.io/auth-secret: map
                nginx.ingress.kubernetes.io/auth-secret-type: auth-map
            spec: {rules: [{host: b.test, http: *app}]}
          - metadata:
              name: missing
              annotations:
                nginx.ingress.kubernetes.io/auth-type: basic
                nginx.ingress.kubernetes.io/auth-secret: absent
            spec: {rules: [{host: missing.test, http: *app}]}
          - metadata:
              name: slow
              annotations:
                nginx.ingress.kubernetes.io/auth-type: basic
                nginx.ingress.kubernetes.io/auth-secret: slow
            spec: {rules: [{host: slow.test, http: *app}]}
      assertions:
        - type: request
          request: {host: a.test}
          expect: {status: 401, responseHeaders: {www-authenticate: Basic realm="The \"shop\""}}
        - type: request
          request: {host: a.test, headers: {Authorization: Basic YXByOm9wOmVu}}
          repeat: 2
          expect: {backend: default_app_80, requestHeaders: {authorization: Basic YXByOm9wOmVu}}
        - type: request
          request: {host: a.test, headers: {Authorization: Basic YXByOm9w}}
          expect: {status: 401, backend: null}
        - type: request
          request: {host: a.test, headers: {Authorization: Basic c2hhOm9wOmVu}}
          repeat: 2
          expect: {backend: default_app_80, requestHeaders: {authorization: Basic c2hhOm9wOmVu}}
        - type: request
          request: {host: a.test, headers: {Authorization: Basic c2hhOm9w}}
          expect: {status: 401, backend: null}
        - type: request
          request: {host: a.test, headers: {Authorization: Basic c2l4Om9wOmVu}}
          repeat: 2
          expect: {backend: default_app_80, requestHeaders: {authorization: Basic c2l4Om9wOmVu}}
        - type: request
          request: {host: a.test, headers: {Authorization: Basic c2l4Om9w}}
          expect: {status: 401, backend: null}
        - type: request
          request: {host: a.test, headers: {Authorization: Basic YmNyeXB0Om9wOmVu}}
          repeat: 2
          expect: {backend: default_app_80, requestHeaders: {authorization: Basic YmNyeXB0Om9wOmVu}}
        - type: request
          request: {host: a.test, headers: {Authorization: Basic YmNyeXB0Om9w}}
          expect: {status: 401, backend: null}
        - type: request
          request: {host: a.test, headers: {Authorization: Basic bm9ib2R5Om9wOmVu}}
          expect: {status: 401, backend: null}
        - type: request
          request: {host: a.test, headers: {Authorization: Basic =}}
          expect: {status: 401, backend: null}
        - type: request
          request: {host: b.test, headers: {Authorization: Basic c2l4Om90aGVy}}
          expect: {backend: default_app_80}
        - type: request
          request: {host: b.test, headers: {Authorization: Basic c2l4Om9wOmVu}}
          expect: {status: 401, backend: null}
        - type: request
          request: {host: missing.test}
          expect: {status: 503, backend: null}
        - type: contains
          target: warnings
          pattern: Secret default/absent does not exist
        - type: request
          request: {host: slow.test}
          expect: {status: 503, backend: null}

    satisfy:
      fixtures:
        ingresses:
          - metadata:
              name: all
              annotations:
                nginx.ingress.kubernetes.io/auth-type: basic
                nginx.ingress.kubernetes.io/auth-secret: users
                nginx.ingress.kubernetes.io/allowlist-source-range: 10.0.0.0/8
            spec: {rules: [{host: all.test, http: *app}]}
          - metadata:
              name: any
              annotations:
                nginx.ingress.kubernetes.io/auth-type: basic
                nginx.ingress.kubernetes.io/auth-secret: users
                nginx.ingress.kubernetes.io/allowlist-source-range: 10.0.0.0/8
                nginx.ingress.kubernetes.io/satisfy: any
            spec: {rules: [{host: any.test, http: *app}]}
      assertions:
        - type: request
          request: {host: all.test, headers: {Authorization: Basic c2hhOm9wOmVu}}
          expect: {status: 403, backend: null}
        - type: request
          request: {host: all.test, clientAddress: 10.0.0.1}
          expect: {status: 401, backend: null}
        - type: request
          request: {host: all.test, headers: {Authorization: Basic c2hhOm9wOmVu}, clientAddress: 10.0.0.1}
          expect: {backend: default_app_80}
        - type: request
          request: {host: any.test}
          expect: {status: 401, backend: null}
        - type: request
          request: {host: any.test, headers: {Authorization: Basic c2hhOm9wOmVu}}
          expect: {backend: default_app_80}
        - type: request
          request: {host: any.test, clientAddress: 10.0.0.1}
          expect: {backend: default_app_80}

    rates:
      description: A client gets one request, and its burst.
      fixtures:
        ingresses:
          - metadata:
              name: a
              annotations:
                nginx.ingress.kubernetes.io/limit-rpm: '1'
                nginx.ingress.kubernetes.io/limit-whitelist: 10.0.0.0/8
            spec: {rules: [{host: a.test, http: *app}]}
          - metadata:
              name: b
              annotations:
                nginx.ingress.kubernetes.io/limit-rps: '1'
                nginx.ingress.kubernetes.io/limit-burst-multiplier: '1'
                nginx.ingress.kubernetes.io/limit-allowlist: 10.0.0.0/8
            spec: {rules: [{host: b.test, http: *app}]}
          - metadata:
              name: c
              annotations:
                nginx.ingress.kubernetes.io/limit-connections: '1'
            spec: {rules: [{host: c.test, http: *app}]}
      assertions:
        - type: request
          request: {host: a.test}
          repeat: 6
          expect: {backend: default_app_80}
        - type: request
          request: {host: a.test}
          expect: {status: 503, backend: null}
        - type: request
          request: {host: a.test, clientAddress: 192.0.2.2}
          expect: {backend: default_app_80}
        - type: request
          request: {host: a.test, clientAddress: 10.0.0.1}
          repeat: 8
          expect: {backend: default_app_80}
        - type: request
          request: {host: b.test}
          repeat: 2
          expect: {backend: default_app_80}
        - type: request
          request: {host: b.test}
          repeat: 2
          expect: {status: 503, backend: null}
        - type: request
          request: {host: b.test, clientAddress: 10.0.0.1}
          upstream: {delay: 1s}
          expect: {backend: default_app_80}
        - type: request
          request: {host: b.test}
          expect: {backend: default_app_80}
        - type: request
          request: {host: c.test}
          repeat: 3
          expect: {backend: default_app_80}

    body-size:
      description: A bad value is a warning, and the default.
      fixtures:
        ingresses:
          - metadata:
              name: a
              annotations:
                nginx.ingress.kubernetes.io/proxy-body-size: 1k
            spec: {rules: [{host: a.test, http: *app}]}
          - metadata:
              name: any
              annotations:
                nginx.ingress.kubernetes.io/proxy-body-size: '0'
            spec: {rules: [{host: any.test, http: *app}]}
          - metadata:
              name: typo
              annotations:
                nginx.ingress.kubernetes.io/proxy-body-size: lots
            spec: {rules: [{host: typo.test, http: *app}]}
      assertions:
        - type: request
          request: {host: a.test, method: POST, bodySize: 1024}
          expect: {backend: default_app_80}
        - type: request
          request: {host: a.test, method: POST, bodySize: 1025}
          expect: {status: 413, backend: null}
        - type: request
          request: {host: a.test, headers: {Transfer-Encoding: chunked}, method: POST, bodySize: 1024}
          expect: {backend: default_app_80}
        - type: request
          request: {host: a.test, headers: {Transfer-Encoding: chunked}, method: POST, bodySize: 1025}
          expect: {status: 413, backend: null}
        - type: request
          request: {host: any.test, method: POST, bodySize: 1048577}
          expect: {backend: default_app_80}
        - type: request
          request: {host: typo.test, method: POST, bodySize: 2000}
          expect: {backend: default_app_80}
        - type: request
          request: {host: typo.test, method: POST, bodySize: 1048577}
          expect: {status: 413, backend: null}
        - type: contains
          target: warnings
          pattern: proxy-body-size is ignored
