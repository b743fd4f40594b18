# Certificates and the redirect. The key pairs were made for these tests and protect nothing.
apiVersion: haproxy-haptic.org/v1alpha1
kind: HAProxyTemplateConfig
metadata:
  name: ssl-tests
spec:
  libraries: [ingress, ssl]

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
          - metadata: {name: fallback}
            type: kubernetes.io/tls
            data:
              tls.crt: LS0tLS1CRUdJTiBDRVJUSUZJQ0FURS0tLS0tCk1JSUJmVENDQVNPZ0F3SUJBZ0lVSGhHMVZqY1h0RWlzZDIyVEhYK2JYSmRlUkVjd0NnWUlLb1pJemowRUF3SXcKRXpFUk1BOEdBMVVFQXd3SVptRnNiR0poWTJzd0lCY05Nall4TWpJeE1EWXdOek15V2hnUE1qRXlOakV4TWpjdwpOakEzTXpKYU1CTXhFVEFQQmdOVkJBTU1DR1poYkd4aVlXTnJNRmt3RXdZSEtvWkl6ajBDQVFZSUtvWkl6ajBECkFRY0RRZ0FFWEdmMjJPWDBlOVNNYmZBZ1MxYUVhRGRUUXBjdGlHQjh3dVdsMUxBZ3ZMMHo4R0dFSTZyOVF5VTIKUHJZS0RPcnpHTGhwRmwyWHBBSFVzamRnNjdheWNLTlRNRkV3SFFZRFZSME9CQllFRklpT0d3T2Z1U2U0RjFPUgppNTZ3Y3JveStETllNQjhHQTFVZEl3UVlNQmFBRklpT0d3T2Z1U2U0RjFPUmk1Nndjcm95K0ROWU1BOEdBMVVkCkV3RUIvd1FGTUFNQkFmOHdDZ1lJS29aSXpqMEVBd0lEU0FBd1JRSWdCWnE3MVRxMjRvRzNXQ2lHSk5NRzFXRDAKMmpYMEoyWG5oSDBBbmFvUy81MENJUURMMlVmL21maTg0SWdKVUg1MTVQZ3hVWTd3Z1VOSjdiUGwrYnR2eGoxNwpFUT09Ci0tLS0tRU5EIENFUlRJRklDQVRFLS0tLS0K
              tls.key: LS0tLS1CRUdJTiBQUklWQVRFIEtFWS0tLS0tCk1JR0hBZ0VBTUJNR0J5cUdTTTQ5QWdFR0NDcUdTTTQ5QXdFSEJHMHdhd0lCQVFRZ2lYbEdMQ3FXcDQydGl6Wi8KdzkrS3NxanJXZEdLcCtHQXFHR2ZTa1pGaFJlaFJBTkNBQVJjWi9iWTVmUjcxSXh0OENCTFZvUm9OMU5DbHkySQpZSHpDNWFYVXNDQzh2VFB3WVlRanF2MURKVFkrdGdvTTZ2TVl1R2tXWFpla0FkU3lOMkRydHJKdwotLS0tLUVORCBQUklWQVRFIEtFWS0tLS0tCg==
        ingresses:
          - metadata: {name: site, creationTimestamp: 2020-01-01T00:00:00Z}
            spec:
              tls: [{hosts: [a.test], secretName: first}]
              rules:
                - host: a.test
                  http:
                    paths:
                      - path: /
                        pathType: Prefix
                        backend: {service: {name: blue, port: {number: 80}}}
          - metadata: {name: wild}
            spec:
              tls: [{hosts: ["*.b.test"], secretName: second}]
              rules:
                - host: "*.b.test"
                  http:
                    paths:
                      - path: /
                        pathType: Prefix
                        backend: {service: {name: green, port: {number: 80}}}
          - metadata: {name: plain}
            spec:
              rules:
                - host: plain.test
                  http:
                    paths:
                      - path: /
                        pathType: Prefix
                        backend: {service: {name: blue, port: {number: 80}}}

    sni:
      description: SNI chooses the certificate, and Host the route.
      assertions:
        - type: request
          request: {host: a.test, tls: true}
          expect:
            certificate: first
            backend: default_blue_80
            serverTls: false
            requestHeaders: {x-forwarded-proto: https}
        - type: request
          request: {host: www.b.test, tls: true}
          expect: {certificate: second, backend: default_green_80}
        - type: request
          request: {host: www.b.test, sni: a.test}
          expect: {certificate: first, backend: default_green_80}

    generated-default:
      description: With no setting, other hosts are still served.
      assertions:
        - type: request
          request: {host: plain.test, tls: true}
          expect: {backend: default_blue_80}
        - type: request
          request: {host: unknown.test, tls: true}
          expect: {status: 404, backend: null}

    default-certificate:
      description: It serves any other name, and clients that send none.
      extraContext: {defaultCertificate: default/fallback}
      assertions:
        - type: request
          request: {host: plain.test, tls: true}
          expect: {certificate: fallback, backend: default_blue_80}
        - type: request
          request: {host: deep.www.b.test, tls: true}
          expect: {certificate: fallback, status: 404}
        - type: request
          request: {host: a.test, sni: null}
          expect: {certificate: fallback, backend: default_blue_80}

    missing-default-certificate:
      description: The generated certificate stands in for it.
      extraContext: {defaultCertificate: default/missing}
      assertions:
        - type: request
          request: {host: plain.test, tls: true}
          expect: {backend: default_blue_80}

    oldest-usable-secret:
      description: A newer Ingress supplies a certificate only where the older has none.
      fixtures:
        ingresses:
          - metadata: {name: broken, creationTimestamp: 2020-01-01T00:00:00Z}
            spec:
              tls: [{hosts: [c.test], secretName: missing}]
              defaultBackend: {service: {name: blue, port: {number: 80}}}
          - metadata: {name: newer, creationTimestamp: 2021-01-01T00:00:00Z}
            spec:
              tls: [{hosts: [a.test, c.test], secretName: second}]
              rules:
                - host: c.test
                  http:
                    paths:
                      - path: /
                        pathType: Prefix
                        backend: {service: {name: blue, port: {number: 80}}}
      assertions:
        - type: request
          request: {host: a.test, tls: true}
          expect: {certificate: first}
        - type: request
          request: {host: c.test, tls: true}
          expect: {certificate: second}

    unusable-secrets:
      description: The default certificate serves their hosts, which are still redirected.
      extraContext: {defaultCertificate: default/fallback}
      fixtures:
        secrets:
          - metadata: {name: garbage}
            type: kubernetes.io/tls
            data: {tls.crt: bm8=, tls.key: bm8=}
        ingresses:
          - metadata: {name: missing}
            spec:
              tls: [{hosts: [c.test], secretName: missing}]
              rules:
                - host: c.test
                  http:
                    paths:
                      - path: /
                        pathType: Prefix
                        backend: {service: {name: blue, port: {number: 80}}}
          - metadata: {name: garbage}
            spec:
              tls: [{hosts: [d.test], secretName: garbage}]
              rules:
                - host: d.test
                  http:
                    paths:
                      - path: /
                        pathType: Prefix
                        backend: {service: {name: blue, port: {number: 80}}}
      assertions:
        - type: request
          request: {host: c.test, tls: true}
          expect: {certificate: fallback, backend: default_blue_80}
        - type: request
          request: {host: d.test, tls: true}
          expect: {certificate: fallback, backend: default_blue_80}
        - type: request
          request: {host: c.test}
          expect: {status: 308, backend: null, responseHeaders: {location: "https://c.test/"}}

    tls-without-hosts:
      description: The entry covers the hosts of the rules.
      fixtures:
        ingresses:
          - metadata: {name: bare}
            spec:
              tls: [{secretName: second}]
              rules:
                - host: c.test
                  http:
                    paths:
                      - path: /
                        pathType: Prefix
                        backend: {service: {name: blue, port: {number: 80}}}
      assertions:
        - type: request
          request: {host: c.test, tls: true}
          expect: {certificate: second}
        - type: request
          request: {host: c.test}
          expect: {status: 308, backend: null, responseHeaders: {location: "https://c.test/"}}

    redirect:
      description: Plain requests for a TLS host are sent to HTTPS.
      assertions:
        - type: request
          request: {host: "A.test:8080", path: "/a%20b?c=d", method: POST}
          expect: {status: 308, backend: null, responseHeaders: {location: "https://a.test/a%20b?c=d"}}
        - type: request
          request: {host: www.b.test}
          expect: {status: 308, backend: null, responseHeaders: {location: "https://www.b.test/"}}
        - type: request
          request: {host: a.test, path: "//other.test/"}
          expect: {status: 308, backend: null, responseHeaders: {location: "https://a.test//other.test/"}}
        - type: request
          request: {host: a.test, headers: {X-Forwarded-Proto: https}}
          expect: {status: 308, backend: null, responseHeaders: {location: "https://a.test/"}}
        - type: request
          request: {host: plain.test}
          expect: {backend: default_blue_80}
        - type: request
          request: {host: deep.www.b.test}
          expect: {status: 404, backend: null}

    acme:
      description: A challenge is not redirected, and cannot carry another path past the redirect.
      assertions:
        - type: request
          request: {host: a.test, path: "/.well-known/acme-challenge/token"}
          expect: {backend: default_blue_80}
        - type: request
          request: {host: a.test, path: "/.well-known/acme-challenge/../../admin"}
          expect: {status: 308, backend: null, responseHeaders: {location: "https://a.test/admin"}}
        - type: request
          request: {host: a.test, path: "/.well-known/other"}
          expect: {status: 308, backend: null}

    redirect-behind-a-proxy:
      description: A trusted proxy that has ended TLS is not sent round again.
      extraContext: {trustedProxies: [10.0.0.0/8]}
      assertions:
        - type: request
          request: {host: a.test, clientAddress: 10.1.1.1, headers: {X-Forwarded-Proto: https}}
          expect: {backend: default_blue_80}
        - type: request
          request: {host: a.test, clientAddress: 10.1.1.1, headers: {X-Forwarded-Proto: http}}
          expect: {status: 308, backend: null}
        - type: request
          request: {host: a.test, headers: {X-Forwarded-Proto: https}}
          expect: {status: 308, backend: null}

    ports:
      description: The redirect names the public port, not the listener's.
      extraContext: {httpsPort: 9443, publicHttpsPort: 4443}
      assertions:
        - type: request
          request: {host: a.test}
          expect: {status: 308, backend: null, responseHeaders: {location: "https://a.test:4443/"}}
        - type: request
          request: {host: a.test, tls: true, port: 9443}
          expect: {backend: default_blue_80}

    redirect-off:
      description: Plain requests are then served.
      extraContext: {httpsRedirect: false}
      assertions:
        - type: request
          request: {host: a.test}
          expect: {backend: default_blue_80, requestHeaders: {x-forwarded-proto: http}}
