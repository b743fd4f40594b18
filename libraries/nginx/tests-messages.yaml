# Headers, CORS, mirrors and error pages.
apiVersion: haproxy-haptic.org/v1alpha1
kind: HAProxyTemplateConfig
metadata:
  name: nginx-messages-tests
spec:
  libraries: [nginx]

  validationTests:
    _global:
      fixtures:
        services:
          - {metadata: {name: app}, spec: {ports: [{port: 80}]}}
          - {metadata: {name: other}, spec: {ports: [{port: 80}]}}
          - {metadata: {name: idle}, spec: {ports: [{port: 80}]}}
        endpoints:
          - metadata: {name: app, labels: {kubernetes.io/service-name: app}}
            ports: [{port: 8000}]
            endpoints: [{addresses: [10.0.0.1]}]
          - metadata: {name: other, labels: {kubernetes.io/service-name: other}}
            ports: [{port: 8000}]
            endpoints: [{addresses: [10.0.1.1]}]
        configmaps:
          - metadata: {name: headers}
            data:
              X-Frame-Options: DENY

    headers:
      fixtures:
        ingresses:
          - metadata:
              name: a
              annotations:
                nginx.ingress.kubernetes.io/upstream-vhost: inner.test
                nginx.ingress.kubernetes.io/x-forwarded-prefix: /shop
                nginx.ingress.kubernetes.io/custom-headers: headers
                nginx.ingress.kubernetes.io/enable-access-log: 'false'
            spec:
              rules:
                - host: a.test
                  http: &app {paths: [{path: /, pathType: Prefix, backend: {service: {name: app, port: {number: 80}}}}]}
          - metadata:
              name: b
              annotations:
                nginx.ingress.kubernetes.io/proxy-cookie-domain: inner.test b.test
                nginx.ingress.kubernetes.io/proxy-cookie-path: /app/ /
                nginx.ingress.kubernetes.io/proxy-redirect-from: 'http://inner.test/'
                nginx.ingress.kubernetes.io/proxy-redirect-to: '$scheme://$host/'
            spec: {rules: [{host: b.test, http: *app}]}
      assertions:
        - type: request
          request: {host: a.test}
          expect:
            requestHeaders: {host: inner.test, x-forwarded-prefix: /shop}
            responseHeaders: {x-frame-options: DENY}
        - type: request
          request: {host: b.test}
          upstream:
            status: 302
            headers:
              location: 'http://inner.test/next'
              set-cookie: a=1; Domain=.Inner.test; path=/app/cart
          expect:
            responseHeaders: {location: 'http://b.test/next', set-cookie: a=1; Domain=b.test; path=/cart}
        - type: request
          request: {host: b.test}
          upstream: {status: 302, headers: {location: 'http://far.test/', set-cookie: a=1; Domain=far.test}}
          expect: {responseHeaders: {location: 'http://far.test/', set-cookie: a=1; Domain=far.test}}

    cors:
      description: A preflight needs no credentials.
      fixtures:
        ingresses:
          - metadata:
              name: a
              annotations:
                nginx.ingress.kubernetes.io/enable-cors: 'true'
            spec: {rules: [{host: a.test, http: *app}]}
          - metadata:
              name: b
              annotations:
                nginx.ingress.kubernetes.io/enable-cors: 'true'
                nginx.ingress.kubernetes.io/cors-allow-origin: 'https://*.b.test'
                nginx.ingress.kubernetes.io/cors-allow-methods: 'GET, PUT'
                nginx.ingress.kubernetes.io/cors-allow-headers: X-A
                nginx.ingress.kubernetes.io/cors-expose-headers: X-B
                nginx.ingress.kubernetes.io/cors-allow-credentials: 'false'
                nginx.ingress.kubernetes.io/cors-max-age: '60'
                nginx.ingress.kubernetes.io/allowlist-source-range: 10.0.0.0/8
            spec: {rules: [{host: b.test, http: *app}]}
      assertions:
        - type: request
          request: {host: a.test, headers: {Origin: 'https://x.test'}}
          expect:
            backend: default_app_80
            responseHeaders:
              access-control-allow-origin: '*'
              access-control-allow-credentials: 'true'
              access-control-max-age: '1728000'
        - type: request
          request: {host: b.test, headers: {Origin: 'https://x.b.test'}, method: OPTIONS}
          expect:
            status: 204
            responseHeaders:
              access-control-allow-origin: 'https://x.b.test'
              access-control-allow-methods: 'GET, PUT'
              access-control-allow-headers: X-A
              access-control-expose-headers: X-B
              access-control-allow-credentials: null
              access-control-max-age: '60'
        - type: request
          request: {host: b.test, headers: {Origin: 'https://x.test'}}
          expect: {status: 403, responseHeaders: {access-control-allow-origin: null}}

    mirrors:
      fixtures:
        ingresses:
          - metadata:
              name: a
              annotations:
                nginx.ingress.kubernetes.io/mirror-target: 'http://other.default.svc/copy$request_uri'
            spec: {rules: [{host: a.test, http: *app}]}
          - metadata:
              name: b
              annotations:
                nginx.ingress.kubernetes.io/mirror-target: 'http://other.default.svc$request_uri'
                nginx.ingress.kubernetes.io/mirror-host: copy.test
                nginx.ingress.kubernetes.io/mirror-request-body: 'off'
            spec: {rules: [{host: b.test, http: *app}]}
      assertions:
        - type: request
          request: {host: a.test, path: '/x?q', method: POST, body: hello}
          expect:
            backend: default_app_80
            also: [{backend: default_other_80, path: '/copy/x?q', requestBody: hello, requestHeaders: {host: other.default.svc}}]
        - type: request
          request: {host: b.test, path: /x, method: POST, body: hello}
          expect:
            requestBody: hello
            also: [{backend: default_other_80, path: /x, requestBody: '', requestHeaders: {host: copy.test}}]

    fallback:
      fixtures:
        ingresses:
          - metadata:
              name: empty
              annotations:
                nginx.ingress.kubernetes.io/default-backend: other
            spec:
              rules:
                - host: empty.test
                  http: &idle {paths: [{path: /, pathType: Prefix, backend: {service: {name: idle, port: {number: 80}}}}]}
          - metadata:
              name: pages
              annotations:
                nginx.ingress.kubernetes.io/default-backend: other
                nginx.ingress.kubernetes.io/custom-http-errors: '403,404'
                nginx.ingress.kubernetes.io/denylist-source-range: 10.0.0.0/8
            spec: {rules: [{host: pages.test, http: *app}]}
      assertions:
        - type: request
          request: {host: empty.test, path: /a}
          expect: {backend: default_other_0, path: /a}
        - type: request
          request: {host: pages.test}
          expect: {backend: default_app_80}
        - type: request
          request: {host: pages.test, path: '/a?q', headers: {Accept: text/html}}
          upstream:
            status: 404
            backends: {default_other_0: {status: 404, body: sorry, headers: {content-type: text/html}}}
          expect:
            status: 404
            body: sorry
            responseHeaders: {content-type: text/html}
            also: [default_app_80, {backend: default_other_0, path: /, requestHeaders: {x-code: '404', x-format: text/html, x-original-uri: '/a?q', x-ingress-name: pages, x-service-name: app}}]
        - type: request
          request: {host: pages.test}
          upstream: {status: 500}
          expect: {status: 500, backend: default_app_80}
        - type: request
          request: {host: pages.test, clientAddress: 10.0.0.9}
          upstream: {status: 403, body: 'no'}
          expect:
            status: 403
            body: 'no'
            backend: null
            also: [{backend: default_other_0, requestHeaders: {x-code: '403'}}]
