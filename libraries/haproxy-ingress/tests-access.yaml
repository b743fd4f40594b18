# Keys that decide who gets through, and those that read the request.
# The keys and passwords were made for these tests and protect nothing.
apiVersion: haproxy-haptic.org/v1alpha1
kind: HAProxyTemplateConfig
metadata:
  name: haproxy-ingress-tests-access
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
        secrets:
          - metadata: {name: pair}
            stringData:
              tls.crt: &cert |
                -----BEGIN CERTIFICATE-----
                MIIBOTCB4KADAgECAgEBMAoGCCqGSM49BAMCMA0xCzAJBgNVBAMMAmNhMCAXDTIw
                MDEwMTAwMDAwMFoYDzIxMjAwMTAxMDAwMDAwWjANMQswCQYDVQQDDAJjYTBZMBMG
                ByqGSM49AgEGCCqGSM49AwEHA0IABDMVlP6mk6Js+6ca9zLUiPYdcu/sF5G9KLGB
                n9kfXXYZRxOIo85sSIOKBznCWmQi3BU+WMqNxz0hWdYPpz9/QzejLzAtMAwGA1Ud
                EwQFMAMBAf8wHQYDVR0OBBYEFOrlInfTpsViGXgxlJImtQKDarQeMAoGCCqGSM49
                BAMCA0gAMEUCIH86ivjQmPWkv3JZppBgUl19dPyMVYHLxjCtt+MR33t/AiEA2HQo
                fRLwYdHzcnWpOE8mKRPZqPdB6Lvv6hoYV2I9/lo=
                -----END CERTIFICATE-----
              tls.key: &key |
                -----BEGIN PRIVATE KEY-----
                MIGHAgEAMBMGByqGSM49AgEGCCqGSM49AwEHBG0wawIBAQQgcvPNB/SHUVpj51BX
                WjQd1EdIU0WapyknpJLMw9JlPPahRANCAAQzFZT+ppOibPunGvcy1Ij2HXLv7BeR
                vSixgZ/ZH112GUcTiKPObEiDigc5wlpkItwVPljKjcc9IVnWD6c/f0M3
                -----END PRIVATE KEY-----
              ca.crt: *cert
          - metadata: {name: users}
            stringData: {auth: "ann:$5$saltsalt$0IyaXrmV7.sGNS6tirgqHLqX/G.FBvgkYA.lpPdS5sA\nbob::plain\n"}

    addresses:
      description: A range with `!` is an exception to its list.
      fixtures:
        ingresses:
          - metadata:
              name: allow
              annotations:
                haproxy-ingress.github.io/allowlist-source-range: "10.0.0.0/8,!10.100.0.0/16"
                haproxy-ingress.github.io/whitelist-source-range: "192.0.2.0/24"
            spec:
              rules:
                - host: allow.test
                  http: &all {paths: [{path: /, pathType: Prefix, backend: {service: {name: app, port: {number: 80}}}}]}
          - metadata:
              name: old
              annotations:
                haproxy-ingress.github.io/whitelist-source-range: "10.0.0.0/8"
            spec:
              rules: [{host: old.test, http: *all}]
          - metadata:
              name: deny
              annotations:
                haproxy-ingress.github.io/denylist-source-range: "10.0.0.0/8,!10.1.2.3"
            spec:
              rules: [{host: deny.test, http: *all}]
          - metadata:
              name: nobody
              annotations:
                haproxy-ingress.github.io/allowlist-source-range: "10.0.0.0/16,!10.0.0.0/8"
            spec:
              rules: [{host: nobody.test, http: *all}]
      assertions:
        - type: request
          request: {host: allow.test, clientAddress: "10.101.0.1"}
          expect: {status: 200, server: {matches: "^10[.]0[.]0[.]"}}
        - type: request
          request: {host: allow.test, clientAddress: "10.100.0.1"}
          expect: {status: 403, backend: null}
        - type: request
          request: {host: allow.test}
          expect: {status: 403, backend: null}
        - type: request
          request: {host: old.test}
          expect: {status: 403, backend: null}
        - type: request
          request: {host: old.test, clientAddress: "10.0.0.9"}
          expect: {status: 200, server: {matches: "^10[.]0[.]0[.]"}}
        - type: request
          request: {host: deny.test, clientAddress: "10.1.2.2"}
          expect: {status: 403, backend: null}
        - type: request
          request: {host: deny.test, clientAddress: "10.1.2.3"}
          expect: {status: 200, server: {matches: "^10[.]0[.]0[.]"}}
        - type: request
          request: {host: nobody.test}
          expect: {status: 503, backend: null}

    passwords:
      description: A password is hashed, or in the clear after two colons.
      fixtures:
        ingresses:
          - metadata:
              name: basic
              annotations:
                haproxy-ingress.github.io/auth-secret: users
                haproxy-ingress.github.io/auth-realm: Staff
            spec:
              rules: [{host: basic.test, http: *all}]
      assertions:
        - type: request
          request: {host: basic.test}
          expect:
            status: 401
            backend: null
            responseHeaders: {www-authenticate: {matches: "realm=\"Staff\""}}
        - type: request
          request: {host: basic.test, headers: {Authorization: "Basic YW5uOnNlY3JldA=="}}
          expect: {status: 200, server: {matches: "^10[.]0[.]0[.]"}}
        - type: request
          request: {host: basic.test, headers: {Authorization: "Basic Ym9iOnBsYWlu"}}
          expect: {status: 200, server: {matches: "^10[.]0[.]0[.]"}}
        - type: request
          request: {host: basic.test, headers: {Authorization: "Basic Ym9iOnNlY3JldA=="}}
          expect: {status: 401, backend: null}

    external:
      description: Another server decides, and its headers replace the client's.
      fixtures:
        ingresses:
          - metadata:
              name: all
              annotations:
                haproxy-ingress.github.io/auth-url: "svc://sso:80/check"
            spec:
              rules: [{host: all.test, http: *all}]
          - metadata:
              name: some
              annotations:
                haproxy-ingress.github.io/auth-url: "svc://sso:80/check"
                haproxy-ingress.github.io/auth-method: HEAD
                haproxy-ingress.github.io/auth-headers-succeed: "X-User,X-Role-*"
                haproxy-ingress.github.io/auth-signin: "https://login.test/?rd=%[path]"
            spec:
              rules: [{host: some.test, http: *all}]
      assertions:
        - type: request
          request: {host: all.test, headers: {X-User: own, Content-Type: text/own}}
          upstream: {backends: {default_sso_80: {headers: {X-User: ann, Content-Type: text/html}}}}
          expect:
            status: 200
            server: {matches: "^10[.]0[.]0[.]"}
            requestHeaders: {x-user: ann, content-type: text/own}
            also: [{backend: default_sso_80, path: /check}]
        - type: request
          request: {host: all.test}
          upstream: {backends: {default_sso_80: {status: 403}}}
          expect: {status: 403, backend: null, also: [default_sso_80]}
        - type: request
          request: {host: some.test, headers: {X-User: own, X-Role-A: own}}
          upstream: {backends: {default_sso_80: {headers: {X-Role-A: staff, X-Other: one}}}}
          expect:
            requestHeaders: {x-user: null, x-role-a: staff, x-other: null}
            also: [{backend: default_sso_80, method: HEAD}]
        - type: request
          request: {host: some.test, path: /a}
          upstream: {backends: {default_sso_80: {status: 401}}}
          expect:
            status: 302
            responseHeaders: {location: "https://login.test/?rd=%2Fa"}
            also: [default_sso_80]

    oauth:
      description: oauth2-proxy serves a path of the same host, which is not put behind it.
      fixtures:
        ingresses:
          - metadata:
              name: default
              annotations:
                haproxy-ingress.github.io/oauth: oauth2_proxy
            spec:
              rules:
                - host: default.test
                  http:
                    paths:
                      - {path: /, pathType: Prefix, backend: {service: {name: app, port: {number: 80}}}}
                      - {path: /oauth2, pathType: Prefix, backend: {service: {name: sso, port: {number: 80}}}}
          - metadata:
              name: chosen
              annotations:
                haproxy-ingress.github.io/oauth: oauth2-proxy
                haproxy-ingress.github.io/oauth-uri-prefix: /sso
                haproxy-ingress.github.io/oauth-headers: X-User
            spec:
              rules:
                - host: chosen.test
                  http:
                    paths:
                      - {path: /, pathType: Prefix, backend: {service: {name: app, port: {number: 80}}}}
                      - {path: /sso, pathType: Prefix, backend: {service: {name: sso, port: {number: 80}}}}
          - metadata:
              name: alone
              annotations:
                haproxy-ingress.github.io/oauth: oauth2_proxy
            spec:
              rules: [{host: alone.test, http: *all}]
      assertions:
        - type: request
          request: {host: default.test, path: /a}
          upstream: {backends: {default_sso_80: {status: 401}}}
          expect:
            status: 302
            responseHeaders: {location: "/oauth2/start?rd=%2Fa"}
            also: [{backend: default_sso_80, path: /oauth2/auth}]
        - type: request
          request: {host: default.test, path: /oauth2/start}
          upstream: {backends: {default_sso_80: {status: 401}}}
          expect: {backend: default_sso_80, status: 401}
        - type: request
          request: {host: default.test}
          upstream: {backends: {default_sso_80: {headers: {X-Auth-Request-Email: "ann@a.test"}}}}
          expect:
            status: 200
            server: {matches: "^10[.]0[.]0[.]"}
            requestHeaders: {x-auth-request-email: "ann@a.test"}
        - type: request
          request: {host: chosen.test}
          upstream: {backends: {default_sso_80: {headers: {X-User: ann}}}}
          expect: {requestHeaders: {x-user: ann}, also: [{backend: default_sso_80, path: /sso/auth}]}
        - type: request
          request: {host: alone.test}
          expect: {status: 500, backend: null}

    client-certificates:
      description: A client shows a certificate that the CA has signed.
      fixtures:
        ingresses:
          - metadata:
              name: required
              annotations:
                haproxy-ingress.github.io/auth-tls-secret: pair
                haproxy-ingress.github.io/auth-tls-cert-header: "true"
                haproxy-ingress.github.io/auth-tls-error-page: "https://help.test/"
            spec:
              tls: [{hosts: [required.test]}]
              rules: [{host: required.test, http: *all}]
          - metadata:
              name: optional
              annotations:
                haproxy-ingress.github.io/auth-tls-secret: pair
                haproxy-ingress.github.io/auth-tls-verify-client: optional
            spec:
              tls: [{hosts: [optional.test]}]
              rules: [{host: optional.test, http: *all}]
          - metadata:
              name: absent
              annotations:
                haproxy-ingress.github.io/auth-tls-secret: absent
            spec:
              tls: [{hosts: [absent.test]}]
              rules: [{host: absent.test, http: *all}]
      assertions:
        - type: request
          request: {host: required.test, clientCertificate: {cert: *cert, key: *key}}
          expect: {requestHeaders: {ssl-client-subject-dn: "CN=ca", ssl-client-cert: {matches: "^-----BEGIN"}}}
        - type: request
          request: {host: required.test, tls: true}
          expect: {status: 302, responseHeaders: {location: "https://help.test/"}}
        - type: request
          request: {host: optional.test, tls: true}
          expect: {status: 200, server: {matches: "^10[.]0[.]0[.]"}}
        - type: request
          request: {host: absent.test, tls: true}
          expect: {status: 503, backend: null}

    limits:
      description: Rates, open requests and bodies.
      fixtures:
        ingresses:
          - metadata:
              name: rate
              annotations:
                haproxy-ingress.github.io/limit-rps: "1"
                haproxy-ingress.github.io/limit-whitelist: "10.0.0.0/8"
            spec:
              rules: [{host: rate.test, http: *all}]
          - metadata:
              name: open
              annotations:
                haproxy-ingress.github.io/limit-connections: "1"
            spec:
              rules: [{host: open.test, http: *all}]
          - metadata:
              name: body
              annotations:
                haproxy-ingress.github.io/proxy-body-size: "1k"
            spec:
              rules: [{host: body.test, http: *all}]
          - metadata:
              name: any
              annotations:
                haproxy-ingress.github.io/proxy-body-size: unlimited
            spec:
              rules: [{host: any.test, http: *all}]
      assertions:
        - type: request
          request: {host: rate.test}
          repeat: 8
          expect: {status: 429, backend: null}
        - type: request
          request: {host: rate.test, clientAddress: "10.1.2.3"}
          repeat: 8
          expect: {status: 200, server: {matches: "^10[.]0[.]0[.]"}}
        - type: request
          request: {host: open.test}
          expect: {status: 200, server: {matches: "^10[.]0[.]0[.]"}}
        - {type: contains, target: "map:policies.map", pattern: "\"connections\":1"}
        - type: request
          request: {host: body.test, method: POST, bodySize: 1024}
          expect: {status: 200, server: {matches: "^10[.]0[.]0[.]"}}
        - type: request
          request: {host: body.test, method: POST, bodySize: 1025}
          expect: {status: 413, backend: null}
        - type: request
          request: {host: any.test, method: POST, bodySize: 2000000}
          expect: {status: 200, server: {matches: "^10[.]0[.]0[.]"}}

    samples:
      description: A path, a header or a hash can come from the request.
      fixtures:
        ingresses:
          - metadata:
              name: regex
              annotations:
                haproxy-ingress.github.io/path-type: regex
                haproxy-ingress.github.io/rewrite-target: "/v\\1/\\2"
            spec:
              rules:
                - host: regex.test
                  http:
                    paths:
                      - {path: "/api([0-9]+)/(.*)", pathType: ImplementationSpecific, backend: {service: {name: app, port: {number: 80}}}}
          - metadata:
              name: header
              annotations:
                haproxy-ingress.github.io/request-set-headers: "x-client: %[src] to %[service]"
            spec:
              rules: [{host: header.test, http: *all}]
          - metadata:
              name: hash
              annotations:
                haproxy-ingress.github.io/balance-algorithm: source
            spec:
              rules: [{host: hash.test, http: *all}]
      assertions:
        - type: request
          request: {host: regex.test, path: "/api2/users?q"}
          expect: {path: "/v2/users?q"}
        - type: request
          request: {host: regex.test, path: /api/users}
          expect: {status: 404, backend: null}
        - type: request
          request: {host: header.test}
          expect: {requestHeaders: {x-client: "192.0.2.1 to app"}}
        - type: request
          request: {host: hash.test, headers: {X-User: ann}}
          expect: {serverOptions: {hash-key: addr-port}, status: 200}

    passthrough:
      description: The Pod ends TLS, unless a guard would be skipped.
      extraContext: {annotations: {allowPassthrough: true}}
      fixtures:
        ingresses:
          - metadata:
              name: through
              annotations:
                haproxy-ingress.github.io/ssl-passthrough: "true"
            spec:
              rules: [{host: through.test, http: *all}]
          - metadata:
              name: guarded
              annotations:
                haproxy-ingress.github.io/ssl-passthrough: "true"
                haproxy-ingress.github.io/allowlist-source-range: "10.0.0.0/8"
            spec:
              rules: [{host: guarded.test, http: *all}]
      assertions:
        - type: request
          request: {host: through.test, tls: true}
          expect: {certificate: stand-in.invalid}
        - type: request
          request: {host: guarded.test, tls: true}
          expect: {status: 503, backend: null}
