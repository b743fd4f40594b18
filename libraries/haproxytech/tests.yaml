# Keys that change a request, its response, or how HAProxy talks to the Pods.
# The keys and passwords were made for these tests and protect nothing.
apiVersion: haproxy-haptic.org/v1alpha1
kind: HAProxyTemplateConfig
metadata:
  name: haproxytech-tests
spec:
  libraries: [haproxytech]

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

    redirects:
      description: A redirect keeps the path and the query.
      fixtures:
        ingresses:
          - metadata:
              name: moved
              annotations:
                haproxy.org/request-redirect: "new.test:8888"
            spec:
              rules:
                - host: moved.test
                  http: &all {paths: [{path: /, pathType: Prefix, backend: {service: {name: app, port: {number: 80}}}}]}
          - metadata:
              name: code
              annotations:
                haproxy.org/request-redirect: "https://new.test"
                haproxy.org/request-redirect-code: "303"
            spec:
              rules: [{host: code.test, http: *all}]
          - metadata:
              name: plain
              annotations:
                haproxy.org/ssl-redirect: "false"
            spec:
              tls: [{hosts: [plain.test]}]
              rules: [{host: plain.test, http: *all}]
      assertions:
        - type: request
          request: {host: moved.test, path: "/a?b"}
          expect: {status: 302, responseHeaders: {location: "http://new.test:8888/a?b"}}
        - type: request
          request: {host: code.test}
          expect: {status: 303, responseHeaders: {location: "https://new.test/"}}
        - type: request
          request: {host: plain.test}
          expect: {status: 200, server: {matches: "^10[.]0[.]0[.]"}}

    rewrites:
      description: Each line whose pattern is found replaces the whole path.
      fixtures:
        ingresses:
          - metadata:
              name: fixed
              annotations:
                haproxy.org/path-rewrite: /index
                haproxy.org/set-host: inner.test
            spec:
              rules: [{host: fixed.test, http: *all}]
          - metadata:
              name: lines
              annotations:
                haproxy.org/path-rewrite: "/foo/(.*) /\\1\n/bar/(.*) /baz/\\1\n"
            spec:
              rules: [{host: lines.test, http: *all}]
          - metadata:
              name: optional
              annotations:
                haproxy.org/path-rewrite: "/api(-v1)?(.*) /inner/\\2"
            spec:
              rules: [{host: optional.test, http: *all}]
          - metadata:
              name: suffix
              annotations:
                haproxy.org/path-rewrite: "([^?]*)(\\?(.*))? \\1/foo\\2"
            spec:
              rules: [{host: suffix.test, http: *all}]
      assertions:
        - type: request
          request: {host: fixed.test, path: "/a?q=1"}
          expect: {path: "/index?q=1", requestHeaders: {host: inner.test}}
        - type: request
          request: {host: lines.test, path: "/foo/bar/x?q=1"}
          expect: {path: "/baz/x?q=1"}
        - type: request
          request: {host: lines.test, path: /other}
          expect: {path: /other}
        - type: request
          request: {host: optional.test, path: /apix}
          expect: {path: /inner/x}
        - type: request
          request: {host: optional.test, path: /api../x}
          expect: {status: 400, backend: null}
        - type: request
          request: {host: suffix.test, path: "/bar?q=1"}
          expect: {path: "/bar/foo?q=1"}

    headers:
      description: A header that cannot be set is not taken from the client either.
      fixtures:
        ingresses:
          - metadata:
              name: set
              annotations:
                haproxy.org/request-set-header: "Ingress-ID abcd\nX-Subject %[ssl_c_s_dn]\n"
                haproxy.org/response-set-header: "Cache-Control \"no-store, private\""
            spec:
              rules: [{host: set.test, http: *all}]
      assertions:
        - type: request
          request: {host: set.test, headers: {Ingress-ID: own, X-Subject: own}}
          expect:
            requestHeaders: {ingress-id: abcd, x-subject: null}
            responseHeaders: {cache-control: "no-store, private"}

    cors:
      description: The origin is a pattern, and the age is a time.
      fixtures:
        ingresses:
          - metadata:
              name: any
              annotations:
                haproxy.org/cors-enable: "true"
            spec:
              rules: [{host: any.test, http: *all}]
          - metadata:
              name: some
              annotations:
                haproxy.org/cors-enable: "true"
                haproxy.org/cors-allow-origin: "^https://(a|b)\\.test$"
                haproxy.org/cors-allow-methods: "get, put"
                haproxy.org/cors-allow-headers: X-One
                haproxy.org/cors-allow-credentials: "true"
                haproxy.org/cors-max-age: "1m"
            spec:
              rules: [{host: some.test, http: *all}]
          - metadata:
              name: wrong
              annotations:
                haproxy.org/cors-enable: "true"
                haproxy.org/cors-allow-origin: "("
            spec:
              rules: [{host: wrong.test, http: *all}]
      assertions:
        - type: request
          request: {host: any.test, method: OPTIONS, headers: {Origin: "https://a.test", Access-Control-Request-Method: PUT}}
          expect:
            responseHeaders:
              access-control-allow-origin: "*"
              access-control-max-age: "5"
              access-control-allow-credentials: null
        - type: request
          request: {host: some.test, method: OPTIONS, headers: {Origin: "https://b.test", Access-Control-Request-Method: PUT}}
          expect:
            responseHeaders:
              access-control-allow-origin: "https://b.test"
              access-control-allow-methods: "GET, PUT"
              access-control-allow-headers: X-One
              access-control-allow-credentials: "true"
              access-control-max-age: "60"
        - type: request
          request: {host: some.test, method: OPTIONS, headers: {Origin: "https://c.test", Access-Control-Request-Method: PUT}}
          expect: {responseHeaders: {access-control-allow-origin: null}}
        - type: request
          request: {host: wrong.test, method: OPTIONS, headers: {Origin: "https://a.test", Access-Control-Request-Method: PUT}}
          expect: {responseHeaders: {access-control-allow-origin: null}}

    backends:
      description: Timeouts, protocols, TLS and sessions.
      fixtures:
        ingresses:
          - metadata:
              name: hasty
              annotations:
                haproxy.org/timeout-server: "100"
            spec:
              rules: [{host: hasty.test, http: *all}]
          - metadata:
              name: h2
              annotations:
                haproxy.org/server-proto: h2
            spec:
              rules: [{host: h2.test, http: *all}]
          - metadata:
              name: tls
              annotations:
                haproxy.org/server-ssl: "true"
            spec:
              rules: [{host: tls.test, http: *all}]
          - metadata:
              name: mutual
              annotations:
                haproxy.org/server-ca: pair
                haproxy.org/server-crt: default/pair
            spec:
              rules: [{host: mutual.test, http: *all}]
          - metadata:
              name: no-ca
              annotations:
                haproxy.org/server-ca: absent
            spec:
              rules: [{host: no-ca.test, http: *all}]
          - metadata:
              name: sticky
              annotations:
                haproxy.org/cookie-persistence: pod
            spec:
              rules: [{host: sticky.test, http: *all}]
          - metadata:
              name: static
              annotations:
                haproxy.org/cookie-persistence-no-dynamic: pod
            spec:
              rules: [{host: static.test, http: *all}]
          - metadata:
              name: least
              annotations:
                haproxy.org/load-balance: leastconn
            spec:
              rules: [{host: least.test, http: *all}]
      assertions:
        - type: request
          request: {host: hasty.test}
          upstream: {delay: "2s"}
          expect: {status: 504}
        - type: request
          request: {host: h2.test}
          expect: {serverOptions: {proto: h2}}
        - type: request
          request: {host: tls.test}
          expect: {serverTls: true, serverOptions: {verify: none}}
        - type: request
          request: {host: mutual.test}
          expect: {serverOptions: {verify: required, crt: {matches: client-}}}
        - type: request
          request: {host: no-ca.test}
          expect: {status: 503, backend: null}
        - type: request
          request: {host: sticky.test}
          expect: {responseHeaders: {set-cookie: {matches: "^pod=[0-9a-f.]+; Path=/$"}}}
        - type: request
          request: {host: static.test}
          expect: {responseHeaders: {set-cookie: {matches: "^pod="}}}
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
                haproxy.org/backend-config-snippet: "http-request set-header x-snippet ran"
            spec:
              rules: [{host: header.test, http: *all}]
          - metadata:
              name: deny
              annotations:
                haproxy.org/backend-config-snippet: "http-request deny if { path_beg /admin }"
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
                haproxy.org/backend-config-snippet: "http-request deny if { path_beg /admin }\nhttp-request add-header x-snippet ran\n"
            spec:
              rules: [{host: deny.test, http: *all}]
          - metadata:
              name: other
            spec:
              rules: [{host: other.test, http: *all}]
      assertions:
        - type: request
          request: {host: deny.test}
          expect: {requestHeaders: {x-snippet: ran}}
        - type: request
          request: {host: deny.test, path: /admin}
          expect: {status: 403, backend: null}
        - type: request
          request: {host: other.test, path: /admin}
          expect: {status: 200, server: {matches: "^10[.]0[.]0[.]"}}

    closed:
      description: A guard that cannot be honoured closes its route.
      fixtures:
        ingresses:
          - metadata:
              name: file
              annotations:
                haproxy.org/allow-list: patterns/ips
            spec:
              rules: [{host: file.test, http: *all}]
          - metadata:
              name: header
              annotations:
                haproxy.org/deny-list: "10.0.0.0/8"
                haproxy.org/src-ip-header: True-Client-IP
            spec:
              rules: [{host: header.test, http: *all}]
          - metadata:
              name: resource
              annotations:
                haproxy.org/cr-backend: default/rules
            spec:
              rules: [{host: resource.test, http: *all}]
          - metadata:
              name: old
              annotations:
                haproxy.com/allow-list: "10.0.0.0/8"
            spec:
              rules: [{host: old.test, http: *all}]
          - metadata:
              name: harmless
              annotations:
                haproxy.org/pod-maxconn: "30"
                haproxy.org/check: "true"
            spec:
              rules: [{host: harmless.test, http: *all}]
      assertions:
        - type: request
          request: {host: file.test}
          expect: {status: 503, backend: null}
        - type: request
          request: {host: header.test}
          expect: {status: 503, backend: null}
        - type: request
          request: {host: resource.test}
          expect: {status: 503, backend: null}
        - type: request
          request: {host: old.test}
          expect: {status: 503, backend: null}
        - type: request
          request: {host: harmless.test}
          expect: {status: 200, server: {matches: "^10[.]0[.]0[.]"}}
