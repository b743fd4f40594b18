# Gateways and their routes. The key pairs were made for tests and protect nothing.
apiVersion: haproxy-haptic.org/v1alpha1
kind: HAProxyTemplateConfig
metadata:
  name: gateway-tests
spec:
  libraries: [gateway, ingress]

  templatingSettings:
    extraContext:
      gateway: {addressPool: [198.51.100.0/24]}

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
        secrets:
          - metadata: {name: first}
            type: kubernetes.io/tls
            data:
              tls.crt: LS0tLS1CRUdJTiBDRVJUSUZJQ0FURS0tLS0tCk1JSUJlRENDQVIyZ0F3SUJBZ0lVYUpoQjJHMDZzaWx4YndGL0FLdzNNTlFhSUdBd0NnWUlLb1pJemowRUF3SXcKRURFT01Bd0dBMVVFQXd3RlptbHljM1F3SUJjTk1qWXhNakl4TURZd056TXlXaGdQTWpFeU5qRXhNamN3TmpBMwpNekphTUJBeERqQU1CZ05WQkFNTUJXWnBjbk4wTUZrd0V3WUhLb1pJemowQ0FRWUlLb1pJemowREFRY0RRZ0FFCnVWUU82Q2ZkRlRNd1BaMVVRSjhyTXlEUHh5ZW1NYUF6OStqbjV6dHFOWktqcTZwa0hUNFBmdEZxa1ZUbERPdFMKTFdUVkcyMmxHOWlGZ1JEOHJXZTlLS05UTUZFd0hRWURWUjBPQkJZRUZIbzNETnFEaVdUMlRrSE03Mkg5L3FtbgpxZmU3TUI4R0ExVWRJd1FZTUJhQUZIbzNETnFEaVdUMlRrSE03Mkg5L3FtbnFmZTdNQThHQTFVZEV3RUIvd1FGCk1BTUJBZjh3Q2dZSUtvWkl6ajBFQXdJRFNRQXdSZ0loQU51cUI5TGgrc2NsK0V6Y2thL21pbytISk9aeWhoYk0KeDJTSkJUQitjNFdRQWlFQXlMYkNVQXRVL3UrNEtMZXRRby9QY2RKbi9IbUZnTHkzVFVUbEJJYThMSmc9Ci0tLS0tRU5EIENFUlRJRklDQVRFLS0tLS0K
              tls.key: LS0tLS1CRUdJTiBQUklWQVRFIEtFWS0tLS0tCk1JR0hBZ0VBTUJNR0J5cUdTTTQ5QWdFR0NDcUdTTTQ5QXdFSEJHMHdhd0lCQVFRZ25hd3YrZVl0cElqeGV3YUkKWnNUZGlnTStIMlFDZnF3OFljYUZsellZZDJPaFJBTkNBQVM1VkE3b0o5MFZNekE5blZSQW55c3pJTS9ISjZZeApvRFAzNk9mbk8ybzFrcU9ycW1RZFBnOSswV3FSVk9VTTYxSXRaTlViYmFVYjJJV0JFUHl0WjcwbwotLS0tLUVORCBQUklWQVRFIEtFWS0tLS0tCg==
          - metadata: {name: second}
            type: kubernetes.io/tls
            data:
              tls.crt: LS0tLS1CRUdJTiBDRVJUSUZJQ0FURS0tLS0tCk1JSUJlVENDQVIrZ0F3SUJBZ0lVUHhlTEtoenBGVWQ2dDc0OUtud3ErcHZtUXU4d0NnWUlLb1pJemowRUF3SXcKRVRFUE1BMEdBMVVFQXd3R2MyVmpiMjVrTUNBWERUSTJNVEl5TVRBMk1EY3pNbG9ZRHpJeE1qWXhNVEkzTURZdwpOek15V2pBUk1ROHdEUVlEVlFRRERBWnpaV052Ym1Rd1dUQVRCZ2NxaGtqT1BRSUJCZ2dxaGtqT1BRTUJCd05DCkFBUmdOWW1FNmdaVVpmWDFNRjFlODlaZzlpWmQzcGRyT05pZWpjTHFTbGVkT1ZYYm5BVzY3N1d2R0lTM2RrSGUKVG1Vbm5RVzR4S0szbE5SNm9oSTBwRHFObzFNd1VUQWRCZ05WSFE0RUZnUVVRQ3NVR0RRUFNwaUZiclhmb29nYwpOVUFJR0t3d0h3WURWUjBqQkJnd0ZvQVVRQ3NVR0RRUFNwaUZiclhmb29nY05VQUlHS3d3RHdZRFZSMFRBUUgvCkJBVXdBd0VCL3pBS0JnZ3Foa2pPUFFRREFnTklBREJGQWlCUmtrS2NRU2FISEJlaks0V2d3ZDYxRVAzV3U1VmwKdG5neXAwWFdJOHo4YndJaEFJVC9JaS9aVmZwWGlSeXlSRE9Za1VNWHRwSm5Jb01mRUh6UFBrTTROaTZLCi0tLS0tRU5EIENFUlRJRklDQVRFLS0tLS0K
              tls.key: LS0tLS1CRUdJTiBQUklWQVRFIEtFWS0tLS0tCk1JR0hBZ0VBTUJNR0J5cUdTTTQ5QWdFR0NDcUdTTTQ5QXdFSEJHMHdhd0lCQVFRZ0UxRDVDQVovSDdUb2tOaHMKMVl1cFdqbnBMRFJPOTNvQmRKT1NudEV0TjBPaFJBTkNBQVJnTlltRTZnWlVaZlgxTUYxZTg5Wmc5aVpkM3BkcgpPTmllamNMcVNsZWRPVlhibkFXNjc3V3ZHSVMzZGtIZVRtVW5uUVc0eEtLM2xOUjZvaEkwcERxTgotLS0tLUVORCBQUklWQVRFIEtFWS0tLS0tCg==
        configmaps:
          - metadata: {name: ca}
            data:
              ca.crt: &first-certificate |
                -----BEGIN CERTIFICATE-----
                MIIBeDCCAR2gAwIBAgIUaJhB2G06silxbwF/AKw3MNQaIGAwCgYIKoZIzj0EAwIw
                EDEOMAwGA1UEAwwFZmlyc3QwIBcNMjYxMjIxMDYwNzMyWhgPMjEyNjExMjcwNjA3
                MzJaMBAxDjAMBgNVBAMMBWZpcnN0MFkwEwYHKoZIzj0CAQYIKoZIzj0DAQcDQgAE
                uVQO6CfdFTMwPZ1UQJ8rMyDPxyemMaAz9+jn5ztqNZKjq6pkHT4PftFqkVTlDOtS
                LWTVG22lG9iFgRD8rWe9KKNTMFEwHQYDVR0OBBYEFHo3DNqDiWT2TkHM72H9/qmn
                qfe7MB8GA1UdIwQYMBaAFHo3DNqDiWT2TkHM72H9/qmnqfe7MA8GA1UdEwEB/wQF
                MAMBAf8wCgYIKoZIzj0EAwIDSQAwRgIhANuqB9Lh+scl+Ezcka/mio+HJOZyhhbM
                x2SJBTB+c4WQAiEAyLbCUAtU/u+4KLetQo/PcdJn/HmFgLy3TUTlBIa8LJg=
                -----END CERTIFICATE-----
        gatewayclasses:
          - metadata: {name: bowline}
            spec: {controllerName: haproxy-haptic.org/bowline}
        gateways:
          - metadata: {name: edge}
            spec:
              gatewayClassName: bowline
              listeners:
                - {name: any, port: 80, protocol: HTTP}
                - {name: wild, port: 80, protocol: HTTP, hostname: "*.wild.test"}

    precedence:
      description: Host, then path, then method, headers and query, and the next rule when none holds.
      fixtures:
        httproutes:
          - metadata: {name: wide}
            spec:
              parentRefs: &edge [{name: edge, sectionName: any}]
              hostnames: ["*.test"]
              rules: [{backendRefs: &blue [{name: blue, port: 80}]}]
          - metadata: {name: narrow}
            spec:
              parentRefs: *edge
              hostnames: [a.test]
              rules:
                - matches: [{path: {value: /api}, queryParams: [{name: q, value: "1"}]}]
                  backendRefs: *blue
                - matches: [{path: {value: /api}, method: POST}, {path: {type: Exact, value: /one}}]
                  backendRefs: &green [{name: green, port: 80}]
      assertions:
        - {type: request, request: {port: 80, host: a.test, path: "/api?q=1", method: POST}, expect: {backend: default_green_80}}
        - {type: request, request: {port: 80, host: a.test, path: /api}, expect: {backend: default_blue_80}}
        - {type: request, request: {port: 80, host: "A.test:80", path: /one}, expect: {backend: default_green_80}}
        - {type: request, request: {port: 80, host: a.test, path: /one/}, expect: {backend: default_blue_80}}
        - {type: request, request: {port: 80, host: x.y.z.test}, expect: {backend: default_blue_80}}
        - {type: request, request: {port: 80, host: test}, expect: {status: 404}}
        # Another listener has this host, and no route.
        - {type: request, request: {port: 80, host: x.wild.test}, expect: {status: 404}}

    listeners:
      description: A plain route of a wider listener never serves the host of a narrower one.
      fixtures:
        gateways:
          - metadata: {name: edge}
            spec:
              gatewayClassName: bowline
              listeners:
                - {name: any, port: 80, protocol: HTTP}
                - {name: wild, port: 80, protocol: HTTP, hostname: "*.wild.test"}
                - {name: own, port: 80, protocol: HTTP, hostname: own.wild.test}
                - {name: other-any, port: 81, protocol: HTTP}
                - {name: other-own, port: 81, protocol: HTTP, hostname: own.wild.test}
        httproutes:
          - metadata: {name: any}
            spec:
              parentRefs: [{name: edge, sectionName: any}, {name: edge, sectionName: other-any}]
              hostnames: [a.test, a.wild.test, a.b.wild.test, own.wild.test]
              rules: [{backendRefs: *blue}]
          - metadata: {name: wild}
            spec:
              parentRefs: [{name: edge, sectionName: wild}]
              hostnames: [a.wild.test, a.b.wild.test, own.wild.test]
              rules: [{backendRefs: *green}]
      assertions:
        - {type: request, request: {port: 80, host: a.test}, expect: {backend: default_blue_80}}
        - {type: request, request: {port: 80, host: a.wild.test}, expect: {backend: default_green_80}}
        - {type: request, request: {port: 80, host: a.b.wild.test}, expect: {backend: default_green_80}}
        - {type: request, request: {port: 80, host: own.wild.test}, expect: {status: 404}}
        - {type: request, request: {port: 80, version: "1.0"}, expect: {status: 404}}
        - {type: request, request: {port: 81, host: a.b.wild.test}, expect: {backend: default_blue_80}}
        - {type: request, request: {port: 81, host: own.wild.test}, expect: {status: 404}}

    regular-expressions:
      description: A pattern matches the whole value, and a bad one costs only its own match.
      fixtures:
        httproutes:
          - metadata: {name: patterns}
            spec:
              parentRefs: *edge
              rules:
                - backendRefs: *blue
                - matches:
                    - path: {type: RegularExpression, value: "/a)|(/b"}
                    - path: {type: RegularExpression, value: "/v[0-9]+|/latest"}
                    - headers: [{type: RegularExpression, name: X-Tier, value: "(?i)gold"}]
                    - queryParams: [{type: RegularExpression, name: id, value: '\d{3}'}]
                  backendRefs: *green
        grpcroutes:
          - metadata: {name: methods}
            spec:
              parentRefs: *edge
              rules: [{matches: [{method: {method: Ping}}], backendRefs: *green}]
      assertions:
        - {type: request, request: {port: 80, host: a.test, path: /v12}, expect: {backend: default_green_80}}
        - {type: request, request: {port: 80, host: a.test, path: /v12/x}, expect: {backend: default_blue_80}}
        - {type: request, request: {port: 80, host: a.test, path: /b}, expect: {backend: default_blue_80}}
        - {type: request, request: {port: 80, host: a.test, headers: {x-tier: GOLD}}, expect: {backend: default_green_80}}
        - {type: request, request: {port: 80, host: a.test, path: "/?id=123"}, expect: {backend: default_green_80}}
        - {type: request, request: {port: 80, host: a.test, path: "/?id=1234"}, expect: {backend: default_blue_80}}
        - type: request
          request: {port: 80, host: a.test, method: POST, path: /any.Service/Ping}
          expect: {server: "10.0.0.2:8000", serverOptions: {proto: h2}}

    invalid-rules:
      description: A rule that cannot be carried out answers 500, and does not fall through.
      fixtures:
        httproutes:
          - metadata: {name: mixed}
            spec:
              parentRefs: *edge
              rules:
                - backendRefs: *blue
                - {matches: [{path: {value: /missing}}], backendRefs: [{name: missing, port: 80}]}
                - {matches: [{path: {value: /foreign}}], backendRefs: [{name: blue, namespace: other, port: 80}]}
                - {matches: [{path: {value: /malformed}}], backendRefs: blue}
                - {matches: [{path: {value: /guarded}}], filters: [{type: ExternalAuth}], backendRefs: *blue}
                - matches: [{path: {value: /header}}]
                  filters: [{type: RequestHeaderModifier, requestHeaderModifier: {set: [{name: a, value: "1\r\nb: 2"}]}}]
                  backendRefs: *blue
      assertions:
        - {type: request, request: {port: 80, host: a.test}, expect: {backend: default_blue_80}}
        - {type: request, request: {port: 80, host: a.test, path: /missing}, expect: &closed {status: 500, backend: null}}
        - {type: request, request: {port: 80, host: a.test, path: /foreign}, expect: *closed}
        - {type: request, request: {port: 80, host: a.test, path: /malformed}, expect: *closed}
        - {type: request, request: {port: 80, host: a.test, path: /guarded}, expect: *closed}
        - {type: request, request: {port: 80, host: a.test, path: /header}, expect: *closed}

    session-persistence:
      description: A session is given out once, and outweighs the weights.
      fixtures:
        httproutes:
          - metadata: {name: sticky}
            spec:
              parentRefs: *edge
              rules:
                - sessionPersistence: {sessionName: cart, absoluteTimeout: 1h30m, cookieConfig: {lifetimeType: Permanent}}
                  backendRefs: *blue
                - matches: [{path: {value: /header}}]
                  sessionPersistence: {sessionName: X-Session, type: Header}
                  backendRefs: *blue
      assertions:
        - type: request
          request: {port: 80, host: a.test}
          expect: {responseHeaders: {set-cookie: {matches: '^cart=\w+\.\w+; Path=/; HttpOnly; Max-Age=5400$'}}}
        - type: request
          request: {port: 80, host: a.test, path: /header}
          expect: {responseHeaders: {x-session: {matches: '^\w+\.\w+$'}, set-cookie: null}}

    beside-an-ingress:
      description: An Ingress and an HTTPRoute with one name, host and path share nothing.
      fixtures:
        ingressclasses:
          - metadata: {name: bowline}
            spec: {controller: haproxy-haptic.org/bowline}
        ingresses:
          - metadata: {name: shop}
            spec:
              ingressClassName: bowline
              rules:
                - host: a.test
                  http: {paths: [{path: /, pathType: Prefix, backend: {service: {name: blue, port: {number: 80}}}}]}
        httproutes:
          - metadata: {name: shop}
            spec:
              parentRefs: *edge
              hostnames: [a.test]
              rules:
                - filters: [{type: RequestHeaderModifier, requestHeaderModifier: {set: [{name: x-via, value: gateway}]}}]
                  backendRefs: *green
      assertions:
        - {type: request, request: {port: 8080, host: a.test}, expect: {backend: default_blue_80, requestHeaders: {x-via: null}}}
        - {type: request, request: {port: 80, host: a.test}, expect: {backend: default_green_80, requestHeaders: {x-via: gateway}}}
        - {type: request, request: {port: 8080, host: "@default/edge:80::a.test"}, expect: {status: 400}}

    one-port-for-all-tls:
      description: The SNI chooses among HTTPS, passthrough and termination, and binds the request to it.
      fixtures:
        gateways:
          - metadata: {name: edge}
            spec:
              gatewayClassName: bowline
              listeners:
                - {name: a, port: 443, protocol: HTTPS, hostname: a.test, tls: {certificateRefs: [{name: first}]}}
                - {name: b, port: 443, protocol: HTTPS, hostname: b.test, tls: {certificateRefs: [{name: second}]}}
                - {name: pass, port: 443, protocol: TLS, hostname: "*.pass.test", tls: {mode: Passthrough}}
                - {name: end, port: 443, protocol: TLS, hostname: end.test, tls: {certificateRefs: [{name: second}]}}
                - {name: tcp, port: 5432, protocol: TCP}
        httproutes:
          - {metadata: {name: web}, spec: {parentRefs: [{name: edge}], rules: [{backendRefs: *blue}]}}
        tlsroutes:
          - metadata: {name: raw}
            spec: {parentRefs: [{name: edge}], hostnames: [x.pass.test, end.test], rules: [{backendRefs: *green}]}
        tcproutes:
          - metadata: {name: database}
            spec:
              parentRefs: [{name: edge}]
              rules: [{backendRefs: [{name: green, port: 80, weight: 0}, {name: blue, port: 80}, {name: blue, port: 80}]}]
      assertions:
        - type: request
          request: {port: 443, host: a.test, tls: true, clientAddress: 203.0.113.9}
          expect: {certificate: first, backend: default_blue_80, requestHeaders: {x-forwarded-for: 203.0.113.9}}
        - {type: request, request: {port: 443, host: b.test, tls: true}, expect: {certificate: second, status: 200}}
        - {type: request, request: {port: 443, host: b.test, sni: a.test}, expect: {status: 421}}
        - {type: request, request: {port: 443, host: x.pass.test, sni: a.test}, expect: {status: 421}}
        - type: request
          request: {port: 443, host: x.pass.test, tls: true}
          expect: {certificate: stand-in.invalid, server: "10.0.0.2:8000"}
        - {type: request, request: {port: 443, host: y.pass.test, tls: true}, expect: {closed: true}}
        - {type: request, request: {port: 443, host: end.test, tls: true}, expect: {certificate: second, server: "10.0.0.2:8000"}}
        - {type: request, request: {port: 5432, host: any.test}, expect: {server: "10.0.0.1:8000"}}

    under-a-wildcard:
      description: A listener keeps its certificate, even where a wildcard has the better kind of key.
      fixtures:
        secrets:
          - metadata: {name: rsa}
            data:
              tls.crt: LS0tLS1CRUdJTiBDRVJUSUZJQ0FURS0tLS0tCk1JSUMvekNDQWVlZ0F3SUJBZ0lVS2l4VDNNdjlwc1F5RzZyRWVyRWVtZ2k1R0U0d0RRWUpLb1pJaHZjTkFRRUwKQlFBd0RqRU1NQW9HQTFVRUF3d0Rjbk5oTUNBWERUSTJNVEl5TVRFM05ESXpPVm9ZRHpJeE1qWXhNVEkzTVRjMApNak01V2pBT01Rd3dDZ1lEVlFRRERBTnljMkV3Z2dFaU1BMEdDU3FHU0liM0RRRUJBUVVBQTRJQkR3QXdnZ0VLCkFvSUJBUURBeVhRelVYb0xHaW9ERVBpdzRpYVJBcmIvRjFaNGxPZEpnZTIwRDBITHlSd3FlWHVydmxFc3dsQXcKdGNSamhrTzgzY1lVbDRMb3FtYXZUb3N1WEY2VlJtb1N1R2pCd1gyOU5QWHIwQnFDMmVjTDk0MEpnRnBjRm9SbgpyQmhhRXJRejFGNkdWWWsyVVY4N0hta0l0TXQyUlZQTFhRcENlaXlXaWZnWEprc1U4ZzVqOXdSSVN2NU9vTzZ2CnQvSEFNMjVLRDhacjJhQ3RZRlVOMXM3U3VZZTZ4NnEyajJKaVZwTERyZlNoWFM5SFZueXZpa1hadWx0cytmS0QKYlFIVWt0MHpMQkNlYzcvaHYzWGc1WEcwc2c0TWFFckpnenBBRCtIeTlGNjhUNWRpdEFsL0RhMng3ZWh3U1NkUwo3TFN5MXI2KzQ1M2U5WUNlMFNKeUh0Q1hNN3Z6QWdNQkFBR2pVekJSTUIwR0ExVWREZ1FXQkJUMzlQNlR6TkpKCkhHZjVSc2pTWFJ3elZhM1Y5ekFmQmdOVkhTTUVHREFXZ0JUMzlQNlR6TkpKSEdmNVJzalNYUnd6VmEzVjl6QVAKQmdOVkhSTUJBZjhFQlRBREFRSC9NQTBHQ1NxR1NJYjNEUUVCQ3dVQUE0SUJBUUFpdlVLMmU2ZXlTRlNqclRiaApRdi8rM2c3eGVOaURvRWx6dnV4VC9iaklBSEkvVFowOExJdFlIS0o0cFVNT2tYT3Q5cXVaTzdvaFE0V1JkN0tyClhXKzExdXgzd2kxaTRPeWVmWGN4b1l5VWZNclpTVTlmMzZleFZ2QmVwa1FRaDZic1hOSDJZTGRpd29HTGZ4WDYKK2lHZGllUE5zVE1kaTJqTlVvSEV4SzBtSHJmSDBrdzhzWWJIaWVrV2JUVEVzOVBSSDljT0N4QjZuVDFaUENwbwoyaHRzMllDdUtSSzhFWDhPZXU1SGVjbXowaXRway8zZDNHRXhGMGszeHZtZGtGTU94OVprK1ByeWRibUk1MFhOCk1HYWJSbXlhM1JET3pESUlBaHZmS2FYcnprU0VscW5JUGJvUUJndi9oWGtWZlc0bUExRSttTFJScGFhM0ZWeXEKZHpaVQotLS0tLUVORCBDRVJUSUZJQ0FURS0tLS0tCg==
              tls.key: LS0tLS1CRUdJTiBQUklWQVRFIEtFWS0tLS0tCk1JSUV2QUlCQURBTkJna3Foa2lHOXcwQkFRRUZBQVNDQktZd2dnU2lBZ0VBQW9JQkFRREF5WFF6VVhvTEdpb0QKRVBpdzRpYVJBcmIvRjFaNGxPZEpnZTIwRDBITHlSd3FlWHVydmxFc3dsQXd0Y1JqaGtPODNjWVVsNExvcW1hdgpUb3N1WEY2VlJtb1N1R2pCd1gyOU5QWHIwQnFDMmVjTDk0MEpnRnBjRm9SbnJCaGFFclF6MUY2R1ZZazJVVjg3Ckhta0l0TXQyUlZQTFhRcENlaXlXaWZnWEprc1U4ZzVqOXdSSVN2NU9vTzZ2dC9IQU0yNUtEOFpyMmFDdFlGVU4KMXM3U3VZZTZ4NnEyajJKaVZwTERyZlNoWFM5SFZueXZpa1hadWx0cytmS0RiUUhVa3QwekxCQ2VjNy9odjNYZwo1WEcwc2c0TWFFckpnenBBRCtIeTlGNjhUNWRpdEFsL0RhMng3ZWh3U1NkUzdMU3kxcjYrNDUzZTlZQ2UwU0p5Ckh0Q1hNN3Z6QWdNQkFBRUNnZ0VBVTBrVXByRHR5UXNTR0VZR01pQlpLZTlpMER3c1VxWjlidCt2S2Nrbmt4cTgKVE1zenRzUGUvTGVyZmdlZ29xQlg5aWxYRUFGT2dDWlJleTJ5NmlIa2lKZWxicFgxUjdOSUYydmdTL0lZNmV1cQpLWnpWOU1OYkJncUNRK2x3a2NVZnpYNVRJYlNsTk82ZGRnUlN1dnlrSTJHYTdER3pJM24xZGtsL2dMeTkxZnRsCjFySS9sSzg0RDlKQmJiQlRjMEJpbkJScmpYSG1ZWmRkL0JKdEl1UGw0bzNCR1QrNWViNExSN0QzQVhLek5qdkIKcWlqMjlQRjBqcEM1d2JMSUVZWDBXQk95YXM0WkNHbzlvbWhRT25TUVZqVTFrWmpCUlJkQ2tvRFlmNi9vQXBIeQpJZFRYUFcxeUhjdDEvVlp2SWhYWTJCeDZvdWdQMG5hRkd5K0tMbGVrWFFLQmdRRHdpYkNETmhzZDIvaUMwT29SCmdhUjJPSTRRR3V4ZHFmanJ6ZGY4U2pqaHVjVCtGSElmYVFnZHU2SVdydzJJUDdxZ2RvcWNyK3dvdG41dTJpU0UKdmNxSHZSSW8rSTFLVmJHUW5jR3FNb1dnb3Y2UlZBUjdEKzlId1I3YW9Vd0locWtNZlYzanQzQXhSdGZxOEtrSQpQaW52RG9hdWRacUJ3d3J2MVBqZ3lXYk9Cd0tCZ1FETkxmaXJLOEpxMDAzcDdkZmFQRHgyYVdtRTdpVGQ1STlFCmI2N3orZnV0LzFtWkFmZ3pnTjRjWGxoUGIvQWk3cHV2VWpUWlZjZ2dYZFV0QWl5Vk1TcXZLb21NNFdlMTcwVGYKNkhqZkw5azVyaXdKcmtzdFpJQ21IVFNoK3RSNGFKclcyZ0xJeVh0b3pWOCtqa1NFODRydnNGQ2RBa01QT0R2bwozSVJ2YnBjbnRRS0JnRmUrc3FBNnhZdVA2Y2kyc3h3dHdiUEtqN0E2VWcwYzZ3d0I3QTlCZUJ5SHF0L1F6NHk3CndOVXYxRUlZRzRTZlV0SWtUQTQ2Y3BpcmNkVzRSK2dRWCtoQ1JYU2lycy8yRUs4ampUa3I4dWtWYkczUlMwMGwKRS9HRjlsNWt4cHE1bk1OTW5FcHNhVVhnaFBWVVV5VUpvRHh2ZlJ2NUZLTFBacGIwaHRGaFJ0cFRBb0dBT1pzTwpsZ0JUTldyZUZTK1J5dFBlcGVBeW4vKzhtZy94cVdVeDJZMzErNFFWdzcrcHo4ditrRGhzMHVDNnF4UVM0Y1pTCjBESWxYZkQ2U1Fpek82L3lLL3ZsWW9obWRjNFhxRVc4cWV6bE1DeVdjS0ZldWYvZG5zWFVZU1hyUVdNZEZmVmYKa3IvK3hnM2pEODBocjdJdzc5cXd4MlE3TDZxNkowYkNhQWJFcVlFQ2dZQVhPN2VRWUJPdXJLYkFFUm0yYU5vaQo5NHlhdnVqK1N2M2RZdFhDcHoxQ0pXdWJqVkhHbjRoNTQ2aEJ5VDR4a0FSbnBtL0ZqN0Z1SThUcjdGZFJIZFJNCkhaSkxrRk51Zmk2MkF2U2F5U3lPcGljMDhQNVA1ME9TZWFRSnk5NVFyTzh6dXRFR2xUclRKaDFjZVdVTExXY3IKWlBzbUJDelRLWXBsaWw3bDUwOGxCUT09Ci0tLS0tRU5EIFBSSVZBVEUgS0VZLS0tLS0K
        gateways:
          - metadata: {name: edge}
            spec:
              gatewayClassName: bowline
              listeners:
                - {name: wild, port: 443, protocol: HTTPS, hostname: "*.test", tls: {certificateRefs: [{name: first}]}}
                - {name: own, port: 443, protocol: HTTPS, hostname: own.test, tls: {certificateRefs: [{name: rsa}]}}
      assertions:
        - {type: request, request: {port: 443, host: own.test, tls: true}, expect: {certificate: rsa}}
        - {type: request, request: {port: 443, host: other.test, tls: true}, expect: {certificate: first}}

    client-certificates:
      description: No choice of SNI gets a client past the check.
      fixtures:
        gateways:
          - metadata: {name: edge}
            spec:
              gatewayClassName: bowline
              tls: {frontend: {default: {validation: {caCertificateRefs: [{kind: ConfigMap, name: ca}]}}}}
              listeners: [{name: a, port: 443, protocol: HTTPS, hostname: a.test, tls: {certificateRefs: [{name: second}]}}]
        httproutes:
          - {metadata: {name: web}, spec: {parentRefs: [{name: edge}], rules: [{backendRefs: *blue}]}}
      assertions:
        - type: request
          request:
            port: 443
            host: a.test
            clientCertificate:
              cert: *first-certificate
              key: |
                -----BEGIN PRIVATE KEY-----
                MIGHAgEAMBMGByqGSM49AgEGCCqGSM49AwEHBG0wawIBAQQgnawv+eYtpIjxewaI
                ZsTdigM+H2QCfqw8YcaFlzYYd2OhRANCAAS5VA7oJ90VMzA9nVRAnyszIM/HJ6Yx
                oDP36OfnO2o1kqOrqmQdPg9+0WqRVOUM61ItZNUbbaUb2IWBEPytZ70o
                -----END PRIVATE KEY-----
          expect: {backend: default_blue_80}
        - {type: request, request: {port: 443, host: a.test, tls: true}, expect: {closed: true}}
        - {type: request, request: {port: 443, host: a.test, sni: other.test}, expect: {closed: true}}
        - {type: request, request: {port: 443, host: a.test, tls: true, sni: null}, expect: {closed: true}}

    backend-tls:
      description: A policy turns TLS on, and one that is broken closes its Service.
      fixtures:
        backendtlspolicies:
          - metadata: {name: good}
            spec:
              targetRefs: [{kind: Service, name: blue, sectionName: http}]
              validation: {hostname: pod.test, caCertificateRefs: [{kind: ConfigMap, name: ca}]}
          - metadata: {name: broken}
            spec: {targetRefs: [{kind: Service, name: green}], validation: {hostname: [pod.test]}}
        httproutes:
          - metadata: {name: web}
            spec:
              parentRefs: *edge
              rules: [{backendRefs: *blue}, {matches: [{path: {value: /green}}], backendRefs: *green}]
      assertions:
        - type: request
          request: {port: 80, host: a.test}
          expect: {serverTls: true, serverOptions: {verify: required, sni: str(pod.test)}}
        - {type: request, request: {port: 80, host: a.test, path: /green}, expect: *closed}
