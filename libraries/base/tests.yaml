# What the frontend does with any request. Ingresses are only the means to get routes.
apiVersion: haproxy-haptic.org/v1alpha1
kind: HAProxyTemplateConfig
metadata:
  name: base-tests
spec:
  libraries: [base, ingress]

  validationTests:
    _global:
      fixtures:
        services:
          - metadata: {name: blue}
            spec: {ports: [{name: http, port: 80}]}
          - metadata: {name: green}
            spec: {ports: [{name: http, port: 80}]}
        endpoints:
          - metadata: {name: blue, labels: {kubernetes.io/service-name: blue}}
            addressType: IPv4
            ports: [{name: http, port: 8000}]
            endpoints: [{addresses: [10.0.0.1]}]
          - metadata: {name: green, labels: {kubernetes.io/service-name: green}}
            addressType: IPv4
            ports: [{name: http, port: 8000}]
            endpoints: [{addresses: [10.0.0.2]}]
        ingresses:
          - metadata: {name: site}
            spec:
              rules:
                - host: a.test
                  http:
                    paths:
                      - path: /
                        pathType: Prefix
                        backend: {service: {name: blue, port: {number: 80}}}
                      - path: /admin
                        pathType: Prefix
                        backend: {service: {name: green, port: {number: 80}}}
                      - path: /caf%C3%A9
                        pathType: Prefix
                        backend: {service: {name: green, port: {number: 80}}}

    exchange:
      description: A request and its answer pass unchanged.
      assertions:
        - type: request
          request: {host: a.test, path: "/a?b=%20&c", method: POST, body: sent, headers: {X-Own: kept}}
          expect:
            backend: default_blue_80
            server: 10.0.0.1:8000
            method: POST
            path: /a?b=%20&c
            requestHeaders: {host: a.test, x-own: kept}
            requestBody: sent
            status: 201
            responseHeaders: {server: pod}
            body: made
          upstream: {status: 201, headers: {Server: pod}, body: made}
        - type: request
          request: {host: unknown.test}
          expect: {status: 404, backend: null, body: "404 Not Found\n", responseHeaders: {server: bowline}}

    host-spellings:
      description: The host is matched without its port, case and final dot.
      assertions:
        - type: request
          request: {host: "A.Test"}
          expect: {backend: default_blue_80, requestHeaders: {host: "A.Test"}}
        - type: request
          request: {host: "a.test:8080"}
          expect: {backend: default_blue_80, requestHeaders: {host: "a.test:8080"}}
        - type: request
          request: {host: "a.test."}
          expect: {backend: default_blue_80, requestHeaders: {host: "a.test."}}
        - type: request
          request: {host: "A.TEST.:80"}
          expect: {backend: default_blue_80, requestHeaders: {host: "A.TEST.:80"}}
        - type: request
          request: {host: "[2001:db8::1]:8080"}
          expect: {status: 404, backend: null}

    hostile-hosts:
      description: A host cannot spell the rest of a route's key.
      assertions:
        - type: request
          request: {host: "a.test|/admin/"}
          expect: {status: 400, backend: null}
        - type: request
          request: {host: "a.test/admin"}
          expect: {status: 400, backend: null}
        - type: request
          request: {host: "a.test b.test"}
          expect: {status: 400, backend: null}
        - type: request
          request: {host: "b.test,a.test"}
          expect: {status: 400, backend: null}
        - type: request
          request: {host: "*.test"}
          expect: {status: 400, backend: null}
        - type: request
          request: {host: "user@a.test"}
          expect: {status: 400, backend: null}
        - type: request
          request: {host: a.test, headers: {Host: b.test}}
          expect: {status: 400, backend: null}
        - type: request
          request: {host: b.test, path: "http://a.test/admin"}
          expect: {status: 400, backend: null}

    no-host:
      description: HTTP/1.0 with no Host is served by rules with no host, and only by those.
      fixtures:
        ingresses:
          - metadata: {name: any}
            spec:
              rules:
                - http:
                    paths:
                      - path: /open
                        pathType: Prefix
                        backend: {service: {name: green, port: {number: 80}}}
      assertions:
        - type: request
          request: {version: "1.0", path: /open}
          expect: {backend: default_green_80}
        - type: request
          request: {version: "1.0", path: /admin}
          expect: {status: 404, backend: null}

    odd-paths:
      description: Paths are matched decoded and merged, and the Pod gets them as they were sent.
      assertions:
        - type: request
          request: {host: a.test, path: "/%61dmin"}
          expect: {backend: default_green_80, path: "/%61dmin"}
        - type: request
          request: {host: a.test, path: "//admin"}
          expect: {backend: default_green_80, path: "//admin"}
        - type: request
          request: {host: a.test, path: "/admin//x"}
          expect: {backend: default_green_80, path: "/admin//x"}
        - type: request
          request: {host: a.test, path: "/admin%2Fx"}
          expect: {backend: default_green_80, path: "/admin%2Fx"}
        - type: request
          request: {host: a.test, path: "/caf%c3%a9"}
          expect: {backend: default_green_80, path: "/caf%c3%a9"}
        - type: request
          request: {host: a.test, path: "/%2561dmin"}
          expect: {backend: default_blue_80, path: "/%2561dmin"}
        - type: request
          request: {host: a.test, path: "/Admin"}
          expect: {backend: default_blue_80, path: "/Admin"}
        - type: request
          request: {host: a.test, path: "/.admin/..x"}
          expect: {backend: default_blue_80, path: "/.admin/..x"}
        - type: request
          request: {host: a.test, path: "/a+b%20c"}
          expect: {backend: default_blue_80, path: "/a+b%20c"}
        - type: request
          request: {host: a.test, path: "/?/../admin"}
          expect: {backend: default_blue_80, path: "/?/../admin"}

    dot-segments:
      description: Dot segments are resolved for the Pod too.
      assertions:
        - type: request
          request: {host: a.test, path: "/x/../admin"}
          expect: {backend: default_green_80, path: "/admin"}
        - type: request
          request: {host: a.test, path: "/./admin/."}
          expect: {backend: default_green_80, path: "/admin/"}
        - type: request
          request: {host: a.test, path: "/x/%2e%2E/admin?a=.."}
          expect: {backend: default_green_80, path: "/admin?a=.."}
        - type: request
          request: {host: a.test, path: "/../../admin"}
          expect: {backend: default_green_80, path: "/admin"}
        - type: request
          request: {host: a.test, path: "/admin/../x"}
          expect: {backend: default_blue_80, path: "/x"}

    refused-paths:
      description: A path that servers would read in different ways is refused.
      assertions:
        - type: request
          request: {host: a.test, path: "/admin%00"}
          expect: {status: 400, backend: null}
        - type: request
          request: {host: a.test, path: "/x/..%2fadmin"}
          expect: {status: 400, backend: null}
        - type: request
          request: {host: a.test, path: "/x%2F../admin"}
          expect: {status: 400, backend: null}
        - type: request
          request: {host: a.test, path: "/x%2f%2e%2e%2fadmin"}
          expect: {status: 400, backend: null}
        - type: request
          request: {host: a.test, path: "/%zz"}
          expect: {status: 400, backend: null}
        - type: request
          request: {host: a.test, path: "admin"}
          expect: {status: 400, backend: null}

    forwarded-headers:
      description: What a client claims about itself is dropped.
      assertions:
        - type: request
          request:
            host: a.test
            clientAddress: 198.51.100.7
            headers:
              X-Forwarded-For: 203.0.113.9
              X-Forwarded-Proto: https
              X-Forwarded-Host: other.test
              X-Forwarded-Port: "1"
              X-Real-IP: 203.0.113.9
              Forwarded: for=203.0.113.9
          expect:
            requestHeaders:
              x-forwarded-for: 198.51.100.7
              x-forwarded-proto: http
              x-forwarded-host: a.test
              x-forwarded-port: null
              x-real-ip: 198.51.100.7
              forwarded: null
        - type: request
          request: {host: a.test, clientAddress: "2001:db8::7"}
          expect:
            requestHeaders:
              x-forwarded-for: "2001:db8::7"
              x-forwarded-proto: http
              x-forwarded-host: a.test
              x-forwarded-port: null
              x-real-ip: "2001:db8::7"
              forwarded: null

    trusted-proxies:
      description: Only a trusted proxy's claims are kept.
      extraContext: {trustedProxies: [32.0.0.0/8, "fd00::/8"]}
      assertions:
        - type: request
          request: {host: a.test, clientAddress: 32.1.2.3, headers: {X-Forwarded-For: [203.0.113.8, 203.0.113.9]}}
          expect: {requestHeaders: {x-forwarded-for: "203.0.113.8, 203.0.113.9, 32.1.2.3", x-real-ip: 32.1.2.3}}
        - type: request
          request:
            host: a.test
            clientAddress: 32.1.2.3
            headers:
              X-Forwarded-For: 203.0.113.9
              X-Forwarded-Proto: https
              X-Forwarded-Host: other.test
              X-Forwarded-Port: "1"
              X-Real-IP: 203.0.113.9
              Forwarded: for=203.0.113.9
          expect:
            requestHeaders:
              x-forwarded-for: 203.0.113.9, 32.1.2.3
              x-forwarded-proto: https
              x-forwarded-host: other.test
              x-forwarded-port: "1"
              x-real-ip: 203.0.113.9
              forwarded: for=203.0.113.9
        - type: request
          request: {host: a.test, clientAddress: "fd00::7"}
          expect: {requestHeaders: {x-forwarded-for: "fd00::7", x-forwarded-proto: http}}
        - type: request
          request:
            host: a.test
            clientAddress: 198.51.100.7
            headers:
              X-Forwarded-For: 203.0.113.9
              X-Forwarded-Proto: https
              X-Forwarded-Host: other.test
              X-Forwarded-Port: "1"
              X-Real-IP: 203.0.113.9
              Forwarded: for=203.0.113.9
          expect:
            requestHeaders:
              x-forwarded-for: 198.51.100.7
              x-forwarded-proto: http
              x-forwarded-host: a.test
              x-forwarded-port: null
              x-real-ip: 198.51.100.7
              forwarded: null
        - type: request
          request:
            host: a.test
            clientAddress: "2001:db8::7"
            headers:
              X-Forwarded-For: 203.0.113.9
              X-Forwarded-Proto: https
              X-Forwarded-Host: other.test
              X-Forwarded-Port: "1"
              X-Real-IP: 203.0.113.9
              Forwarded: for=203.0.113.9
          expect:
            requestHeaders:
              x-forwarded-for: "2001:db8::7"
              x-forwarded-proto: http
              x-forwarded-host: a.test
              x-forwarded-port: null
              x-real-ip: "2001:db8::7"
              forwarded: null

    websocket:
      description: An upgrade reaches the Pod, and its consent the client.
      assertions:
        - type: request
          request:
            host: a.test
            headers:
              Connection: Upgrade
              Upgrade: websocket
              Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==
          expect: {status: 101, backend: default_blue_80, requestHeaders: {upgrade: websocket}}
          upstream:
            status: 101
            headers:
              Connection: Upgrade
              Upgrade: websocket
              Sec-WebSocket-Accept: ICX+Yqv66kxgM0FcWaLWlFLwTAI=

    ports:
      description: The listeners follow their settings.
      extraContext: {httpPort: 81, healthPort: 82}
      assertions:
        - type: request
          request: {host: a.test, port: 81}
          expect: {backend: default_blue_80}
        - type: request
          request: {port: 82, path: /ready}
          expect: {status: 200, backend: null}

    server-timeout:
      description: A silent Pod gets its client a 504.
      extraContext: {timeouts: {server: 50ms}}
      assertions:
        - type: request
          request: {host: a.test}
          expect: {status: 504}
          upstream: {delay: 30s}
