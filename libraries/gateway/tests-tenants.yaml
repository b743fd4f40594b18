# Namespaces that share a Gateway.
apiVersion: haproxy-haptic.org/v1alpha1
kind: HAProxyTemplateConfig
metadata:
  name: gateway-tenant-tests
spec:
  libraries: [gateway]

  templatingSettings:
    extraContext:
      gateway: {addressPool: [198.51.100.0/24]}
      tenants: {maxRoutes: 4, reservedHosts: {www.bank.test: [bank]}}

  validationTests:
    _global:
      fixtures:
        services:
          - {metadata: {namespace: bank, name: app}, spec: &ports {ports: [{name: http, port: 80}]}}
          - {metadata: {namespace: guest, name: app}, spec: *ports}
        endpoints:
          - metadata: {namespace: bank, name: app, labels: &owner {kubernetes.io/service-name: app}}
            ports: [{name: http, port: 8000}]
            endpoints: [{addresses: [10.0.0.1]}]
          - metadata: {namespace: guest, name: app, labels: *owner}
            ports: [{name: http, port: 8000}]
            endpoints: [{addresses: [10.0.0.2]}]
        gatewayclasses:
          - metadata: {name: bowline}
            spec: {controllerName: haproxy-haptic.org/bowline}
        gateways:
          - metadata: {name: edge}
            spec:
              gatewayClassName: bowline
              allowedListeners: &all {namespaces: {from: All}}
              listeners: [{name: any, port: 80, protocol: HTTP, allowedRoutes: *all}]
        httproutes:
          - metadata: {namespace: bank, name: home, creationTimestamp: "2022-01-01T00:00:00Z"}
            spec:
              parentRefs: &edge [{namespace: default, name: edge}]
              hostnames: [www.bank.test, shared.test]
              rules: [{matches: &home [{path: {value: /home}}], backendRefs: &app [{name: app, port: 80}]}]

    reserved:
      description: No route or listener of another namespace gets a reserved host.
      fixtures:
        httproutes:
          - metadata: {namespace: guest, name: named, creationTimestamp: "2020-01-01T00:00:00Z"}
            spec: {parentRefs: *edge, hostnames: [www.bank.test, guest.test], rules: [{matches: *home, backendRefs: *app}]}
          - metadata: {namespace: guest, name: wild}
            spec: {parentRefs: *edge, hostnames: ["*.test"], rules: [{backendRefs: *app}]}
          - metadata: {namespace: guest, name: hostless}
            spec: {parentRefs: *edge, rules: [{backendRefs: *app}]}
        listenersets:
          - metadata: {namespace: guest, name: own}
            spec:
              parentRef: {namespace: default, name: edge}
              listeners: [{name: bank, port: 80, protocol: HTTP, hostname: www.bank.test}]
      assertions:
        - {type: request, request: {port: 80, host: www.bank.test, path: /home}, expect: {backend: bank_app_80}}
        - {type: request, request: {port: 80, host: www.bank.test, path: /other}, expect: {status: 404}}
        - {type: request, request: {port: 80, host: guest.test, path: /home}, expect: {backend: guest_app_80}}
        - {type: contains, target: warnings, pattern: "guest/named: www.bank.test is reserved"}

    same-match:
      description: The newer of two routes with the same match is told. Another match merges.
      fixtures:
        httproutes:
          - metadata: {namespace: guest, name: same, creationTimestamp: "2023-01-01T00:00:00Z"}
            spec: {parentRefs: *edge, hostnames: [shared.test], rules: [{matches: *home, backendRefs: *app}]}
          - metadata: {namespace: guest, name: posts, creationTimestamp: "2023-01-01T00:00:00Z"}
            spec:
              parentRefs: *edge
              hostnames: [shared.test]
              rules: [{matches: [{path: {value: /home}, method: POST}], backendRefs: *app}]
      assertions:
        - {type: request, request: {port: 80, host: shared.test, path: /home}, expect: {backend: bank_app_80}}
        - {type: request, request: {port: 80, host: shared.test, path: /home, method: POST}, expect: {backend: guest_app_80}}
        - {type: contains, target: warnings, pattern: "guest/same: .* the older HTTPRoute bank/home"}
        - {type: not_contains, target: warnings, pattern: guest/posts}

    huge:
      description: A route over the limit is not accepted.
      fixtures:
        httproutes:
          - metadata: {namespace: guest, name: fits}
            spec: {parentRefs: *edge, hostnames: [a.test, b.test, c.test, d.test], rules: [{backendRefs: *app}]}
          - metadata: {namespace: guest, name: huge}
            spec: {parentRefs: *edge, hostnames: [e.test, f.test, g.test, h.test, i.test], rules: [{backendRefs: *app}]}
      assertions:
        - {type: request, request: {port: 80, host: a.test}, expect: {backend: guest_app_80}}
        - {type: request, request: {port: 80, host: e.test}, expect: {status: 404}}
