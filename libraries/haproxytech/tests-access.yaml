# Keys that decide who gets through, and those that read the request.
# The keys and passwords were made for these tests and protect nothing.
apiVersion: haproxy-haptic.org/v1alpha1
kind: HAProxyTemplateConfig
metadata:
  name: haproxytech-tests-access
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
          - metadata: {name: users}
            stringData: {ann: "$5$saltsalt$0IyaXrmV7.sGNS6tirgqHLqX/G.FBvgkYA.lpPdS5sA"}

    https:
      description: The redirect to HTTPS has its own status and port.
      fixtures:
        ingresses:
          - metadata:
              name: default
              annotations:
                haproxy.org/ssl-redirect: "true"
            spec:
              tls: [{hosts: [default.test]}]
              rules:
                - host: default.test
                  http: &all {paths: [{path: /, pathType: Prefix, backend: {service: {name: app, port: {number: 80}}}}]}
          - metadata:
              name: chosen
              annotations:
                haproxy.org/ssl-redirect: "true"
                haproxy.org/ssl-redirect-code: "301"
                haproxy.org/ssl-redirect-port: "8443"
            spec:
              rules: [{host: chosen.test, http: *all}]
      assertions:
        - type: request
          request: {host: default.test, path: "/a?b"}
          expect: {status: 302, responseHeaders: {location: "https://default.test/a?b"}}
        - type: request
          request: {host: default.test, tls: true}
          expect: {status: 200, server: {matches: "^10[.]0[.]0[.]"}}
        - type: request
          request: {host: chosen.test}
          expect: {status: 301, responseHeaders: {location: "https://chosen.test:8443/"}}
        - type: request
          request: {host: chosen.test, path: /.well-known/acme-challenge/x}
          expect: {status: 200, server: {matches: "^10[.]0[.]0[.]"}}

    addresses:
      description: The old names mean what the new ones do.
      fixtures:
        ingresses:
          - metadata:
              name: allow-list
              annotations:
                haproxy.org/allow-list: "10.0.0.0/8, 198.51.100.7"
            spec:
              rules: [{host: allow-list.test, http: *all}]
          - metadata:
              name: whitelist
              annotations:
                haproxy.org/whitelist: "10.0.0.0/8, 198.51.100.7"
            spec:
              rules: [{host: whitelist.test, http: *all}]
          - metadata:
              name: deny-list
              annotations:
                haproxy.org/deny-list: "10.0.0.0/8, 198.51.100.7"
            spec:
              rules: [{host: deny-list.test, http: *all}]
          - metadata:
              name: blacklist
              annotations:
                haproxy.org/blacklist: "10.0.0.0/8, 198.51.100.7"
            spec:
              rules: [{host: blacklist.test, http: *all}]
      assertions:
        - type: request
          request: {host: allow-list.test, clientAddress: "198.51.100.7"}
          expect: {status: 200, server: {matches: "^10[.]0[.]0[.]"}}
        - type: request
          request: {host: allow-list.test}
          expect: {status: 403, backend: null}
        - type: request
          request: {host: whitelist.test, clientAddress: "198.51.100.7"}
          expect: {status: 200, server: {matches: "^10[.]0[.]0[.]"}}
        - type: request
          request: {host: whitelist.test}
          expect: {status: 403, backend: null}
        - type: request
          request: {host: deny-list.test, clientAddress: "10.1.2.3"}
          expect: {status: 403, backend: null}
        - type: request
          request: {host: deny-list.test}
          expect: {status: 200, server: {matches: "^10[.]0[.]0[.]"}}
        - type: request
          request: {host: blacklist.test, clientAddress: "10.1.2.3"}
          expect: {status: 403, backend: null}
        - type: request
          request: {host: blacklist.test}
          expect: {status: 200, server: {matches: "^10[.]0[.]0[.]"}}

    passwords:
      description: Each key of the Secret is a user.
      fixtures:
        ingresses:
          - metadata:
              name: basic
              annotations:
                haproxy.org/auth-type: basic-auth
                haproxy.org/auth-secret: default/users
                haproxy.org/auth-realm: Staff
            spec:
              rules: [{host: basic.test, http: *all}]
          - metadata:
              name: absent
              annotations:
                haproxy.org/auth-type: basic-auth
                haproxy.org/auth-secret: absent
            spec:
              rules: [{host: absent.test, http: *all}]
      assertions:
        - type: request
          request: {host: basic.test}
          expect:
            status: 401
            backend: null
            responseHeaders: {www-authenticate: {matches: "realm=\"Staff\""}}
        - type: request
          request: {host: basic.test, headers: {Authorization: "Basic YW5uOndyb25n"}}
          expect: {status: 401, backend: null}
        - type: request
          request: {host: basic.test, headers: {Authorization: "Basic YW5uOnNlY3JldA=="}}
          expect: {status: 200, server: {matches: "^10[.]0[.]0[.]"}}
        - type: request
          request: {host: absent.test}
          expect: {status: 503, backend: null}

    rates:
      description: A client gets so many requests in a period.
      fixtures:
        ingresses:
          - metadata:
              name: second
              annotations:
                haproxy.org/rate-limit-requests: "1"
            spec:
              rules: [{host: second.test, http: *all}]
          - metadata:
              name: minute
              annotations:
                haproxy.org/rate-limit-requests: "3"
                haproxy.org/rate-limit-period: "1m"
                haproxy.org/rate-limit-status-code: "429"
                haproxy.org/rate-limit-whitelist: "10.0.0.0/8"
            spec:
              rules: [{host: minute.test, http: *all}]
      assertions:
        - type: request
          request: {host: second.test}
          repeat: 8
          expect: {status: 403, backend: null}
        - type: request
          request: {host: minute.test}
          repeat: 3
          expect: {status: 200, server: {matches: "^10[.]0[.]0[.]"}}
        - type: request
          request: {host: minute.test}
          repeat: 2
          expect: {status: 429, backend: null}
        - type: request
          request: {host: minute.test, clientAddress: "10.1.2.3"}
          repeat: 6
          expect: {status: 200, server: {matches: "^10[.]0[.]0[.]"}}

    samples:
      description: A header or a hash can come from the request.
      fixtures:
        ingresses:
          - metadata:
              name: header
              annotations:
                haproxy.org/request-set-header: "X-Client %ci/%[hdr(x-user)]"
            spec:
              rules: [{host: header.test, http: *all}]
          - metadata:
              name: hash
              annotations:
                haproxy.org/load-balance: "hdr(X-User)"
            spec:
              rules: [{host: hash.test, http: *all}]
      assertions:
        - type: request
          request: {host: header.test, headers: {X-User: ann}}
          expect: {requestHeaders: {x-client: "192.0.2.1/ann"}}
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
                haproxy.org/ssl-passthrough: "true"
            spec:
              rules: [{host: through.test, http: *all}]
          - metadata:
              name: guarded
              annotations:
                haproxy.org/ssl-passthrough: "true"
                haproxy.org/allow-list: "10.0.0.0/8"
            spec:
              rules: [{host: guarded.test, http: *all}]
      assertions:
        - type: request
          request: {host: through.test, tls: true}
          expect: {certificate: stand-in.invalid}
        - type: request
          request: {host: guarded.test, tls: true}
          expect: {status: 503, backend: null}
