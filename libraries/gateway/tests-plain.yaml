# Which requests need no Lua. Here the action that finds a route answers 421 to all that reach it.
apiVersion: haproxy-haptic.org/v1alpha1
kind: HAProxyTemplateConfig
metadata:
  name: gateway-plain-tests
spec:
  libraries: [gateway]

  templatingSettings:
    extraContext:
      gateway: {addressPool: [198.51.100.0/24]}

  files:
    refuse.lua:
      template: |
        core.register_action("gateway_request", { "http-req" }, function(txn) txn:set_var("txn.misdirected", true) end, 1)

  templateSnippets:
    lua-gateway:
      template: |2
          lua-load-per-thread {{ pathResolver.GetPath("refuse.lua", "file") }}
    routed-mark:
      template: |2
          http-request set-header x-routed yes

  validationTests:
    plain-routes:
      description: A plain route for an exact host is found by HAProxy alone, and still meets `routed-*`.
      fixtures:
        services:
          - {metadata: {name: blue}, spec: {ports: [{port: 80}]}}
        endpoints:
          - metadata: {name: blue, labels: {kubernetes.io/service-name: blue}}
            ports: [{port: 8000}]
            endpoints: [{addresses: [10.0.0.1]}]
        secrets:
          - metadata: {name: first}
            type: kubernetes.io/tls
            data:
              tls.crt: LS0tLS1CRUdJTiBDRVJUSUZJQ0FURS0tLS0tCk1JSUJlRENDQVIyZ0F3SUJBZ0lVYUpoQjJHMDZzaWx4YndGL0FLdzNNTlFhSUdBd0NnWUlLb1pJemowRUF3SXcKRURFT01Bd0dBMVVFQXd3RlptbHljM1F3SUJjTk1qWXhNakl4TURZd056TXlXaGdQTWpFeU5qRXhNamN3TmpBMwpNekphTUJBeERqQU1CZ05WQkFNTUJXWnBjbk4wTUZrd0V3WUhLb1pJemowQ0FRWUlLb1pJemowREFRY0RRZ0FFCnVWUU82Q2ZkRlRNd1BaMVVRSjhyTXlEUHh5ZW1NYUF6OStqbjV6dHFOWktqcTZwa0hUNFBmdEZxa1ZUbERPdFMKTFdUVkcyMmxHOWlGZ1JEOHJXZTlLS05UTUZFd0hRWURWUjBPQkJZRUZIbzNETnFEaVdUMlRrSE03Mkg5L3FtbgpxZmU3TUI4R0ExVWRJd1FZTUJhQUZIbzNETnFEaVdUMlRrSE03Mkg5L3FtbnFmZTdNQThHQTFVZEV3RUIvd1FGCk1BTUJBZjh3Q2dZSUtvWkl6ajBFQXdJRFNRQXdSZ0loQU51cUI5TGgrc2NsK0V6Y2thL21pbytISk9aeWhoYk0KeDJTSkJUQitjNFdRQWlFQXlMYkNVQXRVL3UrNEtMZXRRby9QY2RKbi9IbUZnTHkzVFVUbEJJYThMSmc9Ci0tLS0tRU5EIENFUlRJRklDQVRFLS0tLS0K
              tls.key: LS0tLS1CRUdJTiBQUklWQVRFIEtFWS0tLS0tCk1JR0hBZ0VBTUJNR0J5cUdTTTQ5QWdFR0NDcUdTTTQ5QXdFSEJHMHdhd0lCQVFRZ25hd3YrZVl0cElqeGV3YUkKWnNUZGlnTStIMlFDZnF3OFljYUZsellZZDJPaFJBTkNBQVM1VkE3b0o5MFZNekE5blZSQW55c3pJTS9ISjZZeApvRFAzNk9mbk8ybzFrcU9ycW1RZFBnOSswV3FSVk9VTTYxSXRaTlViYmFVYjJJV0JFUHl0WjcwbwotLS0tLUVORCBQUklWQVRFIEtFWS0tLS0tCg==
        gatewayclasses:
          - metadata: {name: bowline}
            spec: {controllerName: haproxy-haptic.org/bowline}
        gateways:
          - metadata: {name: edge}
            spec:
              gatewayClassName: bowline
              listeners:
                - {name: any, port: 80, protocol: HTTP}
                - {name: own, port: 80, protocol: HTTP, hostname: b.test}
                - {name: wild, port: 443, protocol: HTTPS, hostname: "*.test", tls: {certificateRefs: [{name: first}]}}
        httproutes:
          - metadata: {name: web}
            spec:
              parentRefs: [{name: edge}]
              hostnames: [a.test, b.test]
              rules:
                - backendRefs: &blue [{name: blue, port: 80}]
                - {matches: [{path: {value: /policy}, method: GET}], backendRefs: *blue}
      assertions:
        - type: request
          request: {port: 80, host: a.test}
          expect: &served {backend: default_blue_80, requestHeaders: {x-routed: "yes"}}
        - {type: request, request: {port: 80, host: b.test}, expect: *served}
        - {type: request, request: {port: 443, host: a.test, tls: true}, expect: *served}
        - {type: request, request: {port: 443, host: a.test, sni: b.test}, expect: &lua {status: 421}}
        - {type: request, request: {port: 80, host: a.test, path: /policy}, expect: *lua}
        - {type: request, request: {port: 80, host: c.test}, expect: *lua}
