apiVersion: haproxy-haptic.org/v1alpha1
kind: HAProxyTemplateConfig
metadata:
  name: bowline
spec:
  # These route Ingresses to their Services' endpoints. Add `ssl` for HTTPS.
  libraries: [base, ingress]

  templateSnippets:
    # A snippet named frontend-* becomes part of the frontend.
    frontend-headers:
      template: |2
          http-after-response set-header x-served-by bowline

  # `bowline validate` renders the templates over each test's fixtures, and checks the result.
  validationTests:
    routes-an-ingress:
      description: An Ingress gets a backend, and responses get the header
      fixtures: &shop
        ingressclasses:
          - apiVersion: networking.k8s.io/v1
            kind: IngressClass
            metadata: {name: bowline}
            spec: {controller: haproxy-haptic.org/bowline}
        ingresses:
          - apiVersion: networking.k8s.io/v1
            kind: Ingress
            metadata: {namespace: default, name: shop}
            spec:
              ingressClassName: bowline
              rules:
                - host: shop.example.com
                  http:
                    paths:
                      - path: /
                        pathType: Prefix
                        backend:
                          service: {name: shop, port: {number: 80}}
        services:
          - apiVersion: v1
            kind: Service
            metadata: {namespace: default, name: shop}
            spec:
              ports: [{name: http, port: 80}]
        endpoints:
          - apiVersion: discovery.k8s.io/v1
            kind: EndpointSlice
            metadata:
              namespace: default
              name: shop-1
              labels: {kubernetes.io/service-name: shop}
            addressType: IPv4
            ports: [{name: http, port: 8080}]
            endpoints: [{addresses: [192.0.2.10]}]
      assertions:
        - type: haproxy_valid
        - type: contains
          target: haproxy.cfg
          pattern: 'server .* 192\.0\.2\.10:8080'
        - type: contains
          target: haproxy.cfg
          pattern: set-header x-served-by bowline
