# Authentication by another server.
apiVersion: haproxy-haptic.org/v1alpha1
kind: HAProxyTemplateConfig
metadata:
  name: nginx-external-auth-tests
spec:
  libraries: [nginx]

  validationTests:
    _global:
      fixtures:
        services:
          - {metadata: {name: app}, spec: {ports: [{port: 80}]}}
          - {metadata: {name: auth}, spec: {ports: [{port: 80}]}}
        endpoints:
          - metadata: {name: app, labels: {kubernetes.io/service-name: app}}
            ports: [{port: 8000}]
            endpoints: [{addresses: [10.0.0.1]}]
          - metadata: {name: auth, labels: {kubernetes.io/service-name: auth}}
            ports: [{port: 8000}]
            endpoints: [{addresses: [10.0.1.1]}]
        configmaps:
          - metadata: {name: extra}
            data:
              X-Site: $host

    verdicts:
      fixtures:
        ingresses:
          - metadata:
              name: a
              annotations:
                nginx.ingress.kubernetes.io/auth-url: 'http://auth.default.svc.cluster.local/check'
                nginx.ingress.kubernetes.io/auth-response-headers: 'X-User, X-Role'
            spec:
              rules:
                - host: a.test
                  http: &app {paths: [{path: /, pathType: Prefix, backend: {service: {name: app, port: {number: 80}}}}]}
          - metadata:
              name: down
              annotations:
                nginx.ingress.kubernetes.io/auth-url: 'http://absent.default.svc/'
            spec: {rules: [{host: down.test, http: *app}]}
      assertions:
        - type: request
          request:
            host: a.test
            path: '/x?q'
            headers: {Cookie: s=1, X-User: root, X-Role: admin, X_Role: admin, X-Original-URL: /open}
            method: POST
            body: hi
          upstream: {backends: {default_auth_80: {status: 202, headers: {x-user: ada, set-cookie: s=2}}}}
          expect:
            backend: default_app_80
            requestBody: hi
            requestHeaders: {x-user: ada, x-role: null, x_role: null}
            responseHeaders: {set-cookie: s=2}
            also: [{backend: default_auth_80, method: GET, path: /check, requestBody: '', requestHeaders: {cookie: s=1, x-original-url: 'http://a.test/x?q', x-original-method: POST, x-auth-request-redirect: '/x?q', x-real-ip: 192.0.2.1}}]
        - type: request
          request: {host: a.test}
          upstream: {status: 404, backends: {default_auth_80: {status: 200, headers: {set-cookie: s=2}}}}
          expect: {status: 404, responseHeaders: {set-cookie: null}}
        - type: request
          request: {host: a.test}
          upstream: {backends: {default_auth_80: {status: 401, headers: {www-authenticate: Bearer}}}}
          expect:
            status: 401
            backend: null
            also: [default_auth_80]
            responseHeaders: {www-authenticate: Bearer}
        - type: request
          request: {host: a.test}
          upstream: {backends: {default_auth_80: {status: 403}}}
          expect: {status: 403, backend: null, also: [default_auth_80]}
        - type: request
          request: {host: a.test}
          upstream: {backends: {default_auth_80: {status: 302}}}
          expect: {status: 500, backend: null, also: [default_auth_80]}
        - type: request
          request: {host: down.test}
          expect: {status: 500, backend: null}

    options:
      fixtures:
        ingresses:
          - metadata:
              name: a
              annotations:
                nginx.ingress.kubernetes.io/auth-url: 'http://auth.default.svc.cluster.local/check'
                nginx.ingress.kubernetes.io/auth-method: POST
                nginx.ingress.kubernetes.io/auth-proxy-set-headers: extra
                nginx.ingress.kubernetes.io/auth-request-redirect: /back
                nginx.ingress.kubernetes.io/auth-always-set-cookie: 'true'
                nginx.ingress.kubernetes.io/auth-signin: 'https://login.test/start'
                nginx.ingress.kubernetes.io/auth-signin-redirect-param: next
            spec: {rules: [{host: a.test, http: *app}]}
          - metadata:
              name: any
              annotations:
                nginx.ingress.kubernetes.io/auth-url: 'http://auth.default.svc.cluster.local/check'
                nginx.ingress.kubernetes.io/auth-response-headers: X-User
                nginx.ingress.kubernetes.io/satisfy: any
                nginx.ingress.kubernetes.io/allowlist-source-range: 10.0.0.0/8
            spec: {rules: [{host: any.test, http: *app}]}
      assertions:
        - type: request
          request: {host: a.test}
          upstream: {status: 404, backends: {default_auth_80: {status: 200, headers: {set-cookie: s=2}}}}
          expect:
            status: 404
            responseHeaders: {set-cookie: s=2}
            also: [{backend: default_auth_80, method: POST, requestHeaders: {x-site: a.test, x-auth-request-redirect: /back}}]
        - type: request
          request: {host: a.test, path: '/x?a&b'}
          upstream: {backends: {default_auth_80: {status: 401, headers: {set-cookie: s=}}}}
          expect:
            status: 302
            backend: null
            also: [default_auth_80]
            responseHeaders:
              location: 'https://login.test/start?next=http://a.test%2Fx%3Fa%26b'
              set-cookie: s=
        - type: request
          request: {host: any.test, headers: {X-User: root}, clientAddress: 10.0.0.1}
          upstream: {backends: {default_auth_80: {status: 401}}}
          expect: {backend: default_app_80, requestHeaders: {x-user: null}}
        - type: request
          request: {host: any.test}
          upstream: {backends: {default_auth_80: {status: 401}}}
          expect: {status: 401, backend: null, also: [default_auth_80]}
        - type: request
          request: {host: any.test}
          expect: {backend: default_app_80}

    own-host:
      description: As oauth2-proxy is set up. Without its Ingress, the application must not judge its own requests.
      fixtures:
        ingresses:
          - metadata:
              name: a
              annotations:
                nginx.ingress.kubernetes.io/auth-url: 'https://$host/oauth2/auth'
            spec: {rules: [{host: a.test, http: *app}]}
          - metadata: {name: proxy}
            spec:
              rules:
                - host: a.test
                  http: {paths: [{path: /oauth2, pathType: Prefix, backend: {service: {name: auth, port: {number: 80}}}}]}
          - metadata:
              name: alone
              annotations:
                nginx.ingress.kubernetes.io/auth-url: 'https://$host/oauth2/auth'
            spec: {rules: [{host: alone.test, http: *app}]}
      assertions:
        - type: request
          request: {host: a.test}
          expect:
            backend: default_app_80
            also: [{backend: default_auth_80, path: /oauth2/auth, requestHeaders: {host: a.test}}]
        - type: request
          request: {host: a.test}
          upstream: {backends: {default_auth_80: {status: 401}}}
          expect: {status: 401, backend: null, also: [default_auth_80]}
        - type: request
          request: {host: alone.test}
          expect: {status: 500, backend: null}

    cache:
      fixtures:
        ingresses:
          - metadata:
              name: a
              annotations:
                nginx.ingress.kubernetes.io/auth-url: 'http://auth.default.svc.cluster.local/check'
                nginx.ingress.kubernetes.io/auth-cache-key: $cookie_s
                nginx.ingress.kubernetes.io/auth-cache-duration: 200 10m
                nginx.ingress.kubernetes.io/auth-response-headers: X-User
            spec: {rules: [{host: a.test, http: *app}]}
      assertions:
        - type: request
          request: {host: a.test, headers: {Cookie: s=1}}
          upstream: {backends: {default_auth_80: {status: 200, headers: {x-user: ada}}}}
          expect: {backend: default_app_80}
        - type: request
          request: {host: a.test, headers: {Cookie: s=1}}
          upstream: {backends: {default_auth_80: {status: 401}}}
          expect: {backend: default_app_80, requestHeaders: {x-user: ada}}
        - type: request
          request: {host: a.test, headers: {Cookie: s=2}}
          upstream: {backends: {default_auth_80: {status: 401}}}
          expect: {status: 401, backend: null, also: [default_auth_80]}
        - type: request
          request: {host: a.test, headers: {Cookie: s=2}}
          expect: {backend: default_app_80}
