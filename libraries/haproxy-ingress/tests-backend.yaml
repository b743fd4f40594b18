# Keys that say how HAProxy talks to the Pods.
# The keys and passwords were made for these tests and protect nothing.
apiVersion: haproxy-haptic.org/v1alpha1
kind: HAProxyTemplateConfig
metadata:
  name: haproxy-ingress-tests-backend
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

    timeouts:
      description: A time without a unit is in milliseconds.
      fixtures:
        ingresses:
          - metadata:
              name: server
              annotations:
                haproxy-ingress.github.io/timeout-server: "100"
            spec:
              rules:
                - host: server.test
                  http: &all {paths: [{path: /, pathType: Prefix, backend: {service: {name: app, port: {number: 80}}}}]}
          - metadata:
              name: others
              annotations:
                haproxy-ingress.github.io/timeout-connect: "2s"
                haproxy-ingress.github.io/timeout-tunnel: "1m"
            spec:
              rules: [{host: others.test, http: *all}]
      assertions:
        - type: request
          request: {host: server.test}
          upstream: {delay: "2s"}
          expect: {status: 504}
        - type: request
          request: {host: others.test}
          expect: {status: 200, server: {matches: "^10[.]0[.]0[.]"}}
        - {type: contains, target: "map:policies.map", pattern: "\"connect\":2000,\"tunnel\":60000"}

    protocols:
      description: A plain protocol leaves secure-backends in force.
      fixtures:
        ingresses:
          - metadata:
              name: grpc
              annotations:
                haproxy-ingress.github.io/backend-protocol: grpc
            spec:
              rules: [{host: grpc.test, http: *all}]
          - metadata:
              name: secure
              annotations:
                haproxy-ingress.github.io/backend-protocol: H1
                haproxy-ingress.github.io/secure-backends: "true"
                haproxy-ingress.github.io/secure-sni: host
            spec:
              rules: [{host: secure.test, http: *all}]
          - metadata:
              name: mutual
              annotations:
                haproxy-ingress.github.io/backend-protocol: h2-ssl
                haproxy-ingress.github.io/secure-crt-secret: pair
                haproxy-ingress.github.io/secure-verify-ca-secret: pair
                haproxy-ingress.github.io/secure-verify-hostname: inner.test
                haproxy-ingress.github.io/secure-sni: name.test
            spec:
              rules: [{host: mutual.test, http: *all}]
          - metadata:
              name: no-ca
              annotations:
                haproxy-ingress.github.io/secure-backends: "true"
                haproxy-ingress.github.io/secure-verify-ca-secret: absent
            spec:
              rules: [{host: no-ca.test, http: *all}]
      assertions:
        - type: request
          request: {host: grpc.test}
          expect: {serverTls: false, serverOptions: {proto: h2}}
        - type: request
          request: {host: secure.test}
          expect: {serverTls: true, serverOptions: {sni: "str(secure.test)"}}
        - type: request
          request: {host: mutual.test}
          expect:
            serverOptions:
              alpn: h2
              verify: required
              verifyhost: inner.test
              sni: "str(name.test)"
              crt: {matches: client-}
        - type: request
          request: {host: no-ca.test}
          expect: {status: 503, backend: null}

    balancing:
      description: A cookie names the Pod.
      fixtures:
        ingresses:
          - metadata:
              name: default
              annotations:
                haproxy-ingress.github.io/affinity: cookie
            spec:
              rules: [{host: default.test, http: *all}]
          - metadata:
              name: chosen
              annotations:
                haproxy-ingress.github.io/affinity: cookie
                haproxy-ingress.github.io/session-cookie-name: pod
                haproxy-ingress.github.io/session-cookie-domain: chosen.test
                haproxy-ingress.github.io/session-cookie-same-site: "true"
                haproxy-ingress.github.io/session-cookie-keywords: "indirect attr Partitioned"
            spec:
              rules: [{host: chosen.test, http: *all}]
          - metadata:
              name: least
              annotations:
                haproxy-ingress.github.io/balance-algorithm: leastconn
            spec:
              rules: [{host: least.test, http: *all}]
      assertions:
        - type: request
          request: {host: default.test}
          expect: {responseHeaders: {set-cookie: {matches: "^INGRESSCOOKIE=[0-9a-f.]+; Path=/; HttpOnly$"}}}
        - type: request
          request: {host: chosen.test}
          expect:
            responseHeaders:
              set-cookie: {matches: "^pod=[0-9a-f.]+; Path=/; Domain=chosen.test; SameSite=None; Secure; Partitioned$"}
        - type: request
          request: {host: least.test}
          expect: {status: 200, server: {matches: "^10[.]0[.]0[.]"}}
        - {type: contains, target: haproxy.cfg, pattern: "backend default_app_80_\\w+ from pods-leastconn"}

    snippets-off:
      description: A snippet is left out, and closes its route if it could refuse a request.
      fixtures:
        ingresses:
          - metadata:
              name: header
              annotations:
                haproxy-ingress.github.io/config-backend: "http-request set-header x-snippet ran"
            spec:
              rules: [{host: header.test, http: *all}]
          - metadata:
              name: deny
              annotations:
                haproxy-ingress.github.io/config-backend: "http-request deny if { path_beg /admin }"
            spec:
              rules: [{host: deny.test, http: *all}]
      assertions:
        - type: request
          request: {host: header.test}
          expect: {status: 200, server: {matches: "^10[.]0[.]0[.]"}, requestHeaders: {x-snippet: null}}
        - type: request
          request: {host: deny.test}
          expect: {status: 503, backend: null}
        - {type: contains, target: warnings, pattern: allowSnippets}

    snippets-on:
      description: An allowed snippet runs in its own backend only.
      extraContext: {annotations: {allowSnippets: true}}
      fixtures:
        ingresses:
          - metadata:
              name: deny
              annotations:
                haproxy-ingress.github.io/config-backend-early: "http-request add-header x-snippet early"
                haproxy-ingress.github.io/config-backend-late: "http-request add-header x-snippet late"
                haproxy-ingress.github.io/config-backend: "http-request deny if { path_beg /admin }\nhttp-request add-header x-snippet ran\n"
            spec:
              rules: [{host: deny.test, http: *all}]
          - metadata:
              name: other
            spec:
              rules: [{host: other.test, http: *all}]
      assertions:
        - type: request
          request: {host: deny.test}
          expect: {requestHeaders: {x-snippet: "early, ran, late"}}
        - type: request
          request: {host: deny.test, path: /admin}
          expect: {status: 403, backend: null}
        - type: request
          request: {host: other.test, path: /admin}
          expect: {status: 200, server: {matches: "^10[.]0[.]0[.]"}}
