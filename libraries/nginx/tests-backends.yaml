# How HAProxy talks to the Pods. The key pair was made for these tests and protects nothing.
apiVersion: haproxy-haptic.org/v1alpha1
kind: HAProxyTemplateConfig
metadata:
  name: nginx-backends-tests
spec:
  libraries: [nginx]

  validationTests:
    _global:
      fixtures:
        services:
          - {metadata: {name: app}, spec: {ports: [{port: 80}]}}
          - {metadata: {name: pair}, spec: {ports: [{port: 80}]}}
        endpoints:
          - metadata: {name: app, labels: {kubernetes.io/service-name: app}}
            ports: [{port: 8000}]
            endpoints: [{addresses: [10.0.0.1]}]
          - metadata: {name: pair, labels: {kubernetes.io/service-name: pair}}
            ports: [{port: 8000}]
            endpoints: [{addresses: [10.0.1.1]}, {addresses: [10.0.1.2]}]
        secrets:
          - metadata: {name: client}
            data:
              ca.crt: LS0tLS1CRUdJTiBDRVJUSUZJQ0FURS0tLS0tCk1JSUJkRENDQVJ1Z0F3SUJBZ0lVRXpiVFluenFCMGJxN2p3NlFoSFlTQm91ejRBd0NnWUlLb1pJemowRUF3SXcKRHpFTk1Bc0dBMVVFQXd3RWIzVnljekFnRncweU5qRXlNakV3TmpRMk1EZGFHQTh5TVRJMk1URXlOekEyTkRZdwpOMW93RHpFTk1Bc0dBMVVFQXd3RWIzVnljekJaTUJNR0J5cUdTTTQ5QWdFR0NDcUdTTTQ5QXdFSEEwSUFCRThFCnZOQUhpcWc3NGtLcTBweTNzeXlsOVptVDdOU3BOOE5OQThoeFNYbzBkMDZ6cEMrQ2VJSTRYRTc5WGc5QURJb3UKQkJxMDZES0JvV05CQW5GTUI2NmpVekJSTUIwR0ExVWREZ1FXQkJTTmU2RWJYWmFRdjN4UUF0SWlnalVwZkp2UgoxREFmQmdOVkhTTUVHREFXZ0JTTmU2RWJYWmFRdjN4UUF0SWlnalVwZkp2UjFEQVBCZ05WSFJNQkFmOEVCVEFECkFRSC9NQW9HQ0NxR1NNNDlCQU1DQTBjQU1FUUNJR3JiUThnQWhIdXlLNGdqM21qT0xSeG90N3NWVmI2ZDFHSzAKN0pETURXOFBBaUFGbFR6amRSR2JwQlpsNlpEQmxubmRJSHpDbFI5Z2pDUktjeVhSUVF4L3JnPT0KLS0tLS1FTkQgQ0VSVElGSUNBVEUtLS0tLQo=
              tls.crt: LS0tLS1CRUdJTiBDRVJUSUZJQ0FURS0tLS0tCk1JSUJpRENDQVMyZ0F3SUJBZ0lVY003UHRpT1M4WXZpOFZEUGZLZWNUL3hLT2Rnd0NnWUlLb1pJemowRUF3SXcKRHpFTk1Bc0dBMVVFQXd3RWIzVnljekFnRncweU5qRXlNakV3TmpRNU1URmFHQTh5TVRJMk1URXlOekEyTkRreApNVm93SFRFTk1Bc0dBMVVFQ2d3RWMyaHZjREVNTUFvR0ExVUVBd3dEWVdSaE1Ga3dFd1lIS29aSXpqMENBUVlJCktvWkl6ajBEQVFjRFFnQUVMR3NVOWdHV3A2VTJTNzZHVkZmRUZkbWVMdHYvYWVRenlCUktTcU80SVovM284WkIKZ1hvZk5QVFViMS9HNzhrUHlYOXBEeXBic3RxcXgwY3ArUUxYSnFOWE1GVXdFd1lEVlIwbEJBd3dDZ1lJS3dZQgpCUVVIQXdJd0hRWURWUjBPQkJZRUZGOXp0aWRzc0dGTTJ1Q2ZBOG5OYlVnNlFzd0FNQjhHQTFVZEl3UVlNQmFBCkZJMTdvUnRkbHBDL2ZGQUMwaUtDTlNsOG05SFVNQW9HQ0NxR1NNNDlCQU1DQTBrQU1FWUNJUURoVzl4czR1SlgKTktma2ZYdlpjc1pEVXhLOWxobVlvY3J1NldUNm13N09MUUloQU5Ld0tDNXdCaU40Nnl4TmpMY2dHdVJ4dmloRApUV2xiNUNDU2c4ejhDLzB6Ci0tLS0tRU5EIENFUlRJRklDQVRFLS0tLS0K
              tls.key: LS0tLS1CRUdJTiBQUklWQVRFIEtFWS0tLS0tCk1JR0hBZ0VBTUJNR0J5cUdTTTQ5QWdFR0NDcUdTTTQ5QXdFSEJHMHdhd0lCQVFRZy9TdTIzRnlML0VmajcvdDcKVFVRbmI0dXZaN2JiT3RVWHVoOEdnTUdzMWp1aFJBTkNBQVFzYXhUMkFaYW5wVFpMdm9aVVY4UVYyWjR1Mi85cAo1RFBJRkVwS283Z2huL2VqeGtHQmVoODA5TlJ2WDhidnlRL0pmMmtQS2x1eTJxckhSeW41QXRjbQotLS0tLUVORCBQUklWQVRFIEtFWS0tLS0tCg==

    timeouts:
      fixtures:
        ingresses:
          - metadata:
              name: read
              annotations:
                nginx.ingress.kubernetes.io/proxy-read-timeout: '1'
                nginx.ingress.kubernetes.io/proxy-connect-timeout: '2'
            spec:
              rules:
                - host: read.test
                  http: &app {paths: [{path: /, pathType: Prefix, backend: {service: {name: app, port: {number: 80}}}}]}
          - metadata:
              name: send
              annotations:
                nginx.ingress.kubernetes.io/proxy-send-timeout: '1'
            spec: {rules: [{host: send.test, http: *app}]}
          - metadata:
              name: typo
              annotations:
                nginx.ingress.kubernetes.io/proxy-read-timeout: soon
            spec: {rules: [{host: typo.test, http: *app}]}
      assertions:
        - type: request
          request: {host: read.test}
          expect: {backend: default_app_80}
        - type: request
          request: {host: read.test}
          upstream: {delay: 3s}
          expect: {status: 504}
        - type: request
          request: {host: send.test}
          upstream: {delay: 3s}
          expect: {status: 504}
        - type: request
          request: {host: typo.test}
          expect: {backend: default_app_80}
        - type: contains
          target: warnings
          pattern: proxy-read-timeout is ignored

    retries:
      description: Two tries bring the rotation back to where it began.
      fixtures:
        ingresses:
          - metadata:
              name: a
              annotations:
                nginx.ingress.kubernetes.io/proxy-next-upstream: error http_503
                nginx.ingress.kubernetes.io/proxy-next-upstream-tries: '2'
            spec:
              rules:
                - host: a.test
                  http: &pair {paths: [{path: /, pathType: Prefix, backend: {service: {name: pair, port: {number: 80}}}}]}
      assertions:
        - type: request
          request: {host: a.test}
          upstream: {status: 503}
          expect: {status: 503, server: '10.0.1.2:8000'}
        - type: request
          request: {host: a.test, method: POST}
          upstream: {status: 503}
          expect: {status: 503, server: '10.0.1.1:8000'}

    protocols:
      fixtures:
        ingresses:
          - metadata:
              name: grpc
              annotations:
                nginx.ingress.kubernetes.io/backend-protocol: GRPC
            spec: {rules: [{host: grpc.test, http: *app}]}
          - metadata:
              name: tls
              annotations:
                nginx.ingress.kubernetes.io/backend-protocol: HTTPS
                nginx.ingress.kubernetes.io/proxy-ssl-secret: client
                nginx.ingress.kubernetes.io/proxy-ssl-verify: 'on'
                nginx.ingress.kubernetes.io/proxy-ssl-name: pod.test
                nginx.ingress.kubernetes.io/proxy-ssl-server-name: 'on'
            spec: {rules: [{host: tls.test, http: *app}]}
      assertions:
        - type: request
          request: {host: grpc.test}
          expect: {serverOptions: {proto: h2}}
        - type: request
          request: {host: tls.test}
          expect:
            serverTls: true
            serverOptions:
              verify: required
              verifyhost: pod.test
              sni: str(pod.test)
              crt: {matches: client-}

    balancing:
      fixtures:
        ingresses:
          - metadata:
              name: turns
              annotations:
                nginx.ingress.kubernetes.io/load-balance: round_robin
            spec: {rules: [{host: turns.test, http: *pair}]}
          - metadata:
              name: hash
              annotations:
                nginx.ingress.kubernetes.io/upstream-hash-by: $arg_user
            spec: {rules: [{host: hash.test, http: *pair}]}
      assertions:
        - type: request
          request: {host: turns.test}
          expect: {server: '10.0.1.1:8000'}
        - type: request
          request: {host: turns.test}
          expect: {server: '10.0.1.2:8000'}
        - type: request
          request: {host: hash.test, path: '/?user=ada'}
          expect: {status: 200, serverOptions: {hash-key: addr-port}}

    affinity:
      fixtures:
        ingresses:
          - metadata:
              name: a
              annotations:
                nginx.ingress.kubernetes.io/affinity: cookie
                nginx.ingress.kubernetes.io/session-cookie-name: pod
                nginx.ingress.kubernetes.io/session-cookie-path: /shop
                nginx.ingress.kubernetes.io/session-cookie-domain: a.test
                nginx.ingress.kubernetes.io/session-cookie-max-age: '60'
                nginx.ingress.kubernetes.io/session-cookie-samesite: Lax
                nginx.ingress.kubernetes.io/session-cookie-secure: 'true'
            spec: {rules: [{host: a.test, http: *app}]}
          - metadata:
              name: b
              annotations:
                nginx.ingress.kubernetes.io/affinity: cookie
                nginx.ingress.kubernetes.io/session-cookie-expires: '90'
            spec: {rules: [{host: b.test, http: *app}]}
      assertions:
        - type: request
          request: {host: a.test}
          expect:
            responseHeaders:
              set-cookie:
                matches: '^pod=[0-9a-f.]+; Path=/shop; HttpOnly; Domain=a.test; Max-Age=60; SameSite=Lax; Secure$'
        - type: request
          request: {host: b.test}
          expect:
            responseHeaders:
              set-cookie: {matches: '^INGRESSCOOKIE=[0-9a-f.]+; Path=/; HttpOnly; Max-Age=90$'}
