# Which Ingress, rule and Pod a request reaches.
apiVersion: haproxy-haptic.org/v1alpha1
kind: HAProxyTemplateConfig
metadata:
  name: ingress-tests
spec:
  libraries: [ingress]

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

    classes:
      description: An Ingress is served when its class names this controller.
      fixtures:
        ingressclasses:
          - metadata:
              name: ours
            spec: {controller: haproxy-haptic.org/bowline}
          - metadata:
              name: theirs
            spec: {controller: example.com/other}
        ingresses:
          - metadata: {name: named}
            spec:
              ingressClassName: ours
              rules:
                - host: named.test
                  http:
                    paths:
                      - path: /
                        pathType: Prefix
                        backend: {service: {name: blue, port: {number: 80}}}
          - metadata: {name: annotated, annotations: {kubernetes.io/ingress.class: ours}}
            spec:
              rules:
                - host: annotated.test
                  http:
                    paths:
                      - path: /
                        pathType: Prefix
                        backend: {service: {name: blue, port: {number: 80}}}
          - metadata: {name: foreign}
            spec:
              ingressClassName: theirs
              rules:
                - host: foreign.test
                  http:
                    paths:
                      - path: /
                        pathType: Prefix
                        backend: {service: {name: blue, port: {number: 80}}}
          - metadata: {name: classless}
            spec:
              rules:
                - host: classless.test
                  http:
                    paths:
                      - path: /
                        pathType: Prefix
                        backend: {service: {name: blue, port: {number: 80}}}
      assertions:
        - type: request
          request: {host: named.test}
          expect: {backend: default_blue_80}
        - type: request
          request: {host: annotated.test}
          expect: {backend: default_blue_80}
        - type: request
          request: {host: foreign.test}
          expect: {status: 404, backend: null}
        - type: request
          request: {host: classless.test}
          expect: {status: 404, backend: null}

    default-class:
      description: The default class serves an Ingress that names none.
      fixtures:
        ingressclasses:
          - metadata:
              name: ours
              annotations: {ingressclass.kubernetes.io/is-default-class: "true"}
            spec: {controller: haproxy-haptic.org/bowline}
        ingresses:
          - metadata: {name: classless}
            spec:
              rules:
                - host: a.test
                  http:
                    paths:
                      - path: /
                        pathType: Prefix
                        backend: {service: {name: blue, port: {number: 80}}}
      assertions:
        - type: request
          request: {host: a.test}
          expect: {backend: default_blue_80}

    path-types:
      description: The longest path wins, and Exact beats Prefix.
      fixtures:
        ingresses:
          - metadata: {name: site}
            spec:
              rules:
                - host: a.test
                  http:
                    paths:
                      - path: /shop
                        pathType: Prefix
                        backend: {service: {name: blue, port: {number: 80}}}
                      - path: /shop
                        pathType: Exact
                        backend: {service: {name: green, port: {number: 80}}}
                      - path: /shop/api/
                        pathType: Prefix
                        backend: {service: {name: green, port: {number: 80}}}
                      - path: /app
                        pathType: ImplementationSpecific
                        backend: {service: {name: blue, port: {number: 80}}}
      assertions:
        - type: request
          request: {host: a.test, path: "/shop"}
          expect: {backend: default_green_80}
        - type: request
          request: {host: a.test, path: "/shop?a=b"}
          expect: {backend: default_green_80}
        - type: request
          request: {host: a.test, path: "/shop/"}
          expect: {backend: default_blue_80}
        - type: request
          request: {host: a.test, path: "/shop/cart"}
          expect: {backend: default_blue_80}
        - type: request
          request: {host: a.test, path: "/shopping"}
          expect: {status: 404, backend: null}
        - type: request
          request: {host: a.test, path: "/shop/api"}
          expect: {backend: default_green_80}
        - type: request
          request: {host: a.test, path: "/shop/api/v1"}
          expect: {backend: default_green_80}
        - type: request
          request: {host: a.test, path: "/shop/apiary"}
          expect: {backend: default_blue_80}
        - type: request
          request: {host: a.test, path: "/app"}
          expect: {backend: default_blue_80}
        - type: request
          request: {host: a.test, path: "/apple"}
          expect: {backend: default_blue_80}
        - type: request
          request: {host: a.test, path: "/"}
          expect: {status: 404, backend: null}

    host-order:
      description: A host's own rules come first, then its wildcard's, then those with no host.
      fixtures:
        ingresses:
          - metadata: {name: site}
            spec:
              rules:
                - host: www.a.test
                  http:
                    paths:
                      - path: /own
                        pathType: Prefix
                        backend: {service: {name: blue, port: {number: 80}}}
                - host: "*.a.test"
                  http:
                    paths:
                      - path: /own/deep
                        pathType: Prefix
                        backend: {service: {name: green, port: {number: 80}}}
                      - path: /wild
                        pathType: Prefix
                        backend: {service: {name: green, port: {number: 80}}}
                - http:
                    paths:
                      - path: /
                        pathType: Prefix
                        backend: {service: {name: blue, port: {number: 80}}}
                      - path: /wild/deep
                        pathType: Prefix
                        backend: {service: {name: blue, port: {number: 80}}}
      assertions:
        - type: request
          request: {host: www.a.test, path: "/own/deep"}
          expect: {backend: default_blue_80}
        - type: request
          request: {host: www.a.test, path: "/wild/deep"}
          expect: {backend: default_green_80}
        - type: request
          request: {host: www.a.test, path: "/other"}
          expect: {backend: default_blue_80}
        - type: request
          request: {host: shop.a.test, path: "/own/deep"}
          expect: {backend: default_green_80}
        - type: request
          request: {host: deep.shop.a.test, path: "/wild"}
          expect: {backend: default_blue_80}
        - type: request
          request: {host: a.test, path: "/wild"}
          expect: {backend: default_blue_80}

    default-backend:
      description: A defaultBackend serves the other paths of its own hosts.
      fixtures:
        ingresses:
          - metadata: {name: site}
            spec:
              defaultBackend: {service: {name: green, port: {number: 80}}}
              rules:
                - host: a.test
                  http:
                    paths:
                      - path: /shop
                        pathType: Prefix
                        backend: {service: {name: blue, port: {number: 80}}}
      assertions:
        - type: request
          request: {host: a.test, path: "/shop"}
          expect: {backend: default_blue_80}
        - type: request
          request: {host: a.test, path: "/other"}
          expect: {backend: default_green_80}
        - type: request
          request: {host: b.test}
          expect: {status: 404, backend: null}

    catch-all:
      description: With no rules, a defaultBackend serves every unmatched request.
      fixtures:
        ingresses:
          - metadata: {name: site}
            spec:
              rules:
                - host: a.test
                  http:
                    paths:
                      - path: /shop
                        pathType: Prefix
                        backend: {service: {name: blue, port: {number: 80}}}
          - metadata: {name: rest}
            spec:
              defaultBackend: {service: {name: green, port: {number: 80}}}
      assertions:
        - type: request
          request: {host: a.test, path: "/shop"}
          expect: {backend: default_blue_80}
        - type: request
          request: {host: a.test, path: "/other"}
          expect: {backend: default_green_80}
        - type: request
          request: {host: b.test}
          expect: {backend: default_green_80}

    merging:
      description: Paths merge across namespaces, and the older Ingress keeps a contested one.
      fixtures:
        services:
          - metadata: {name: blue, namespace: apps}
            spec: {ports: [{name: http, port: 80}]}
        endpoints:
          - metadata: {name: blue, namespace: apps, labels: {kubernetes.io/service-name: blue}}
            addressType: IPv4
            ports: [{name: http, port: 8000}]
            endpoints: [{addresses: [10.0.1.1]}]
        ingresses:
          - metadata: {name: older, creationTimestamp: 2020-01-01T00:00:00Z}
            spec:
              rules:
                - host: a.test
                  http:
                    paths:
                      - path: /
                        pathType: Prefix
                        backend: {service: {name: blue, port: {number: 80}}}
          - metadata: {name: newer, namespace: apps, creationTimestamp: 2021-01-01T00:00:00Z}
            spec:
              rules:
                - host: a.test
                  http:
                    paths:
                      - path: /
                        pathType: Prefix
                        backend: {service: {name: blue, port: {number: 80}}}
                      - path: /team
                        pathType: Prefix
                        backend: {service: {name: blue, port: {number: 80}}}
      assertions:
        - type: request
          request: {host: a.test}
          expect: {backend: default_blue_80}
        - type: request
          request: {host: a.test, path: "/team"}
          expect: {backend: apps_blue_80, server: 10.0.1.1:8000}

    nothing-to-reach:
      description: A route with no endpoint answers 503, and does not fall to a shorter path.
      fixtures:
        services:
          - metadata: {name: idle}
            spec: {ports: [{name: http, port: 80}]}
        endpoints:
          - metadata: {name: idle, labels: {kubernetes.io/service-name: idle}}
            addressType: IPv4
            ports: [{name: http, port: 8000}]
            endpoints: [{addresses: [10.0.0.3], conditions: {ready: false}}]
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
                      - path: /idle
                        pathType: Prefix
                        backend: {service: {name: idle, port: {number: 80}}}
                      - path: /missing
                        pathType: Prefix
                        backend: {service: {name: missing, port: {number: 80}}}
                      - path: /port
                        pathType: Prefix
                        backend: {service: {name: green, port: {number: 81}}}
      assertions:
        - type: request
          request: {host: a.test, path: "/idle"}
          expect: {status: 503, backend: null}
        - type: request
          request: {host: a.test, path: "/missing"}
          expect: {status: 503, backend: null}
        - type: request
          request: {host: a.test, path: "/port"}
          expect: {status: 503, backend: null}

    terminating-pods:
      description: A terminating Pod is used only when none is ready.
      fixtures:
        endpoints:
          - metadata: {name: blue, labels: {kubernetes.io/service-name: blue}}
            addressType: IPv4
            ports: [{name: http, port: 8000}]
            endpoints:
              - {addresses: [10.0.0.3], conditions: {ready: false, serving: true, terminating: true}}
              - {addresses: [10.0.0.4], conditions: {ready: true}}
          - metadata: {name: green, labels: {kubernetes.io/service-name: green}}
            addressType: IPv4
            ports: [{name: http, port: 8000}]
            endpoints: [{addresses: [10.0.0.5], conditions: {ready: false, serving: true, terminating: true}}]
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
                - host: b.test
                  http:
                    paths:
                      - path: /
                        pathType: Prefix
                        backend: {service: {name: green, port: {number: 80}}}
      assertions:
        - type: request
          request: {host: a.test}
          expect: {server: 10.0.0.4:8000}
        - type: request
          request: {host: a.test}
          expect: {server: 10.0.0.4:8000}
        - type: request
          request: {host: b.test}
          expect: {server: 10.0.0.5:8000}

    balancing:
      description: Ready Pods take turns.
      fixtures:
        endpoints:
          - metadata: {name: blue, labels: {kubernetes.io/service-name: blue}}
            addressType: IPv4
            ports: [{name: http, port: 8000}]
            endpoints:
              - {addresses: [10.0.0.3]}
              - {addresses: [10.0.0.4]}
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
      assertions:
        - type: request
          request: {host: a.test}
          expect: {server: 10.0.0.3:8000}
        - type: request
          request: {host: a.test}
          expect: {server: 10.0.0.4:8000}

    service-ports:
      description: A port may be named, have IPv6 Pods, or ask for HTTP/2.
      fixtures:
        services:
          - metadata: {name: green}
            spec: {ports: [{name: http, port: 80, appProtocol: kubernetes.io/h2c}]}
        endpoints:
          - metadata: {name: blue, labels: {kubernetes.io/service-name: blue}}
            addressType: IPv6
            ports: [{name: http, port: 8000}]
            endpoints: [{addresses: ["fd00::1"]}]
          - metadata: {name: green, labels: {kubernetes.io/service-name: green}}
            addressType: IPv4
            ports: [{name: http, port: 8000, appProtocol: kubernetes.io/h2c}]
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
                        backend: {service: {name: blue, port: {name: http}}}
                - host: b.test
                  http:
                    paths:
                      - path: /
                        pathType: Prefix
                        backend: {service: {name: green, port: {number: 80}}}
      assertions:
        - type: request
          request: {host: a.test}
          expect: {server: "[fd00::1]:8000", serverOptions: {proto: null}}
        - type: request
          request: {host: b.test}
          expect: {backend: default_green_80, serverOptions: {proto: h2}, serverTls: false}

    external-name-off:
      description: An ExternalName Service is not followed by default.
      fixtures:
        services:
          - metadata: {name: far}
            spec: {type: ExternalName, externalName: far.invalid}
        ingresses:
          - metadata: {name: site}
            spec:
              rules:
                - host: a.test
                  http:
                    paths:
                      - path: /
                        pathType: Prefix
                        backend: {service: {name: far, port: {number: 80}}}
      assertions:
        - type: request
          request: {host: a.test}
          expect: {status: 503, backend: null}

    external-name-on:
      description: The operator can allow it.
      extraContext: {allowExternalNames: true}
      fixtures:
        services:
          - metadata: {name: far}
            spec: {type: ExternalName, externalName: far.invalid}
        ingresses:
          - metadata: {name: site}
            spec:
              rules:
                - host: a.test
                  http:
                    paths:
                      - path: /
                        pathType: Prefix
                        backend: {service: {name: far, port: {number: 80}}}
      assertions:
        - type: request
          request: {host: a.test}
          expect: {backend: default_far_80, server: far.invalid:80}
