# Client certificates and passthrough. The key pairs were made for these tests and protect nothing.
apiVersion: haproxy-haptic.org/v1alpha1
kind: HAProxyTemplateConfig
metadata:
  name: nginx-tls-tests
spec:
  libraries: [nginx]

  validationTests:
    _global:
      fixtures:
        services:
          - {metadata: {name: app}, spec: {ports: [{port: 80}]}}
          - {metadata: {name: other}, spec: {ports: [{port: 80}]}}
        endpoints:
          - metadata: {name: app, labels: {kubernetes.io/service-name: app}}
            ports: [{port: 8000}]
            endpoints: [{addresses: [10.0.0.1]}]
          - metadata: {name: other, labels: {kubernetes.io/service-name: other}}
            ports: [{port: 8000}]
            endpoints: [{addresses: [10.0.1.1]}]
        secrets:
          - metadata: {name: ours}
            data:
              ca.crt: LS0tLS1CRUdJTiBDRVJUSUZJQ0FURS0tLS0tCk1JSUJkRENDQVJ1Z0F3SUJBZ0lVRXpiVFluenFCMGJxN2p3NlFoSFlTQm91ejRBd0NnWUlLb1pJemowRUF3SXcKRHpFTk1Bc0dBMVVFQXd3RWIzVnljekFnRncweU5qRXlNakV3TmpRMk1EZGFHQTh5TVRJMk1URXlOekEyTkRZdwpOMW93RHpFTk1Bc0dBMVVFQXd3RWIzVnljekJaTUJNR0J5cUdTTTQ5QWdFR0NDcUdTTTQ5QXdFSEEwSUFCRThFCnZOQUhpcWc3NGtLcTBweTNzeXlsOVptVDdOU3BOOE5OQThoeFNYbzBkMDZ6cEMrQ2VJSTRYRTc5WGc5QURJb3UKQkJxMDZES0JvV05CQW5GTUI2NmpVekJSTUIwR0ExVWREZ1FXQkJTTmU2RWJYWmFRdjN4UUF0SWlnalVwZkp2UgoxREFmQmdOVkhTTUVHREFXZ0JTTmU2RWJYWmFRdjN4UUF0SWlnalVwZkp2UjFEQVBCZ05WSFJNQkFmOEVCVEFECkFRSC9NQW9HQ0NxR1NNNDlCQU1DQTBjQU1FUUNJR3JiUThnQWhIdXlLNGdqM21qT0xSeG90N3NWVmI2ZDFHSzAKN0pETURXOFBBaUFGbFR6amRSR2JwQlpsNlpEQmxubmRJSHpDbFI5Z2pDUktjeVhSUVF4L3JnPT0KLS0tLS1FTkQgQ0VSVElGSUNBVEUtLS0tLQo=
          - metadata: {name: theirs}
            data:
              ca.crt: LS0tLS1CRUdJTiBDRVJUSUZJQ0FURS0tLS0tCk1JSUJlRENDQVIrZ0F3SUJBZ0lVZEJGK2pqN09yMm5uVC8xdjFkWC9Zd0ovQVFnd0NnWUlLb1pJemowRUF3SXcKRVRFUE1BMEdBMVVFQXd3R2RHaGxhWEp6TUNBWERUSTJNVEl5TVRBMk5EWXdOMW9ZRHpJeE1qWXhNVEkzTURZMApOakEzV2pBUk1ROHdEUVlEVlFRRERBWjBhR1ZwY25Nd1dUQVRCZ2NxaGtqT1BRSUJCZ2dxaGtqT1BRTUJCd05DCkFBUVdhczFXS2YxN000cGZYcjhWZFhTaHFRd0xnRm03d1NGa0xnaHlvN0xYUXNFQUMvOVRJbHB5SmFvVlg3bmkKWXBMeEh1b3dIVkxRL0RWTVBTV2hPTHNZbzFNd1VUQWRCZ05WSFE0RUZnUVVFME91WDV1Z0NRQlprVFBuSlcxZgpKNk1zR2Vrd0h3WURWUjBqQkJnd0ZvQVVFME91WDV1Z0NRQlprVFBuSlcxZko2TXNHZWt3RHdZRFZSMFRBUUgvCkJBVXdBd0VCL3pBS0JnZ3Foa2pPUFFRREFnTkhBREJFQWlBZW5HTitmZmxBRCsrVkJxQVdVTjNITWZuWjVicFcKNE0rV0lLQnh4d1IzUUFJZ2ZncXBHQkpMZVpmRGdiSkRGWnAyNC9XY3JIWmVuYkdteFIySTRVNlpQVnc9Ci0tLS0tRU5EIENFUlRJRklDQVRFLS0tLS0K
          - metadata: {name: wildcard}
            data:
              tls.crt: LS0tLS1CRUdJTiBDRVJUSUZJQ0FURS0tLS0tCk1JSUJmRENDQVNPZ0F3SUJBZ0lVY291YUV5eExzZVcvaFpya1pZdVc1NCtxVm9Zd0NnWUlLb1pJemowRUF3SXcKRXpFUk1BOEdBMVVFQXd3SWQybHNaR05oY21Rd0lCY05Nall4TWpJeE1EWTBOakEzV2hnUE1qRXlOakV4TWpjdwpOalEyTURkYU1CTXhFVEFQQmdOVkJBTU1DSGRwYkdSallYSmtNRmt3RXdZSEtvWkl6ajBDQVFZSUtvWkl6ajBECkFRY0RRZ0FFUWFKRUE2ZDBCS0hteTR4V3RIWU1RUnhmTjd3YitGRytTQnJ3T2tZSlY2V2xGa01vd3NvVGl0TUUKQXpBV085NlV1Wko1QXc5anNFRDMvRjBmL3BJVHNhTlRNRkV3SFFZRFZSME9CQllFRkZyU2pFSWVQZ3p0ZnovNQpGUzZQNmkwRE9MSHdNQjhHQTFVZEl3UVlNQmFBRkZyU2pFSWVQZ3p0ZnovNUZTNlA2aTBET0xId01BOEdBMVVkCkV3RUIvd1FGTUFNQkFmOHdDZ1lJS29aSXpqMEVBd0lEUndBd1JBSWdmS1NQQzVXQTdIcE9HV242VnpvK2g1NisKTHN3MmFIcGNrdlBISXE1bFVhTUNJQjFvWGplUlBKeHhzd0R2Q0RHei8ySmxLL1l3WFFCN0RvYWNWZkwvMWxUZQotLS0tLUVORCBDRVJUSUZJQ0FURS0tLS0tCg==
              tls.key: LS0tLS1CRUdJTiBQUklWQVRFIEtFWS0tLS0tCk1JR0hBZ0VBTUJNR0J5cUdTTTQ5QWdFR0NDcUdTTTQ5QXdFSEJHMHdhd0lCQVFRZ3k5UUcySWxyL3lPY0d0WVgKak5yMDlQOTRnVXVxT3FaTkJVY3lZa1hSNU5taFJBTkNBQVJCb2tRRHAzUUVvZWJMakZhMGRneEJIRjgzdkJ2NApVYjVJR3ZBNlJnbFhwYVVXUXlqQ3loT0swd1FETUJZNzNwUzVrbmtERDJPd1FQZjhYUi8ra2hPeAotLS0tLUVORCBQUklWQVRFIEtFWS0tLS0tCg==
          - metadata: {name: rsa}
            data:
              tls.crt: LS0tLS1CRUdJTiBDRVJUSUZJQ0FURS0tLS0tCk1JSUMvekNDQWVlZ0F3SUJBZ0lVS0IyeE80VDRwNC85T2pTZGEzQmY1M0hrYTdFd0RRWUpLb1pJaHZjTkFRRUwKQlFBd0RqRU1NQW9HQTFVRUF3d0Rjbk5oTUNBWERUSTJNVEl5TVRBMk5EWXhNMW9ZRHpJeE1qWXhNVEkzTURZMApOakV6V2pBT01Rd3dDZ1lEVlFRRERBTnljMkV3Z2dFaU1BMEdDU3FHU0liM0RRRUJBUVVBQTRJQkR3QXdnZ0VLCkFvSUJBUUN2MnNZMm1FUWlpN3dnRVFERGI1ZTd0ci9oSFp4YUFmRHdTQy9mMC9IUXRSWE9XRUlPakxWNzdTNEoKSlJKaFRRTHYvYmg2SjRVQ1V6Z2orMUtZRjNwdFRRZS9IRkI3am9TVGZDaXN6anZ5UEhCYmNlQ3M5d2JZTlVyZwo3VnV4K0JFV1ZIRGxnZ2FQQ1dFOTI5UlpUVVBOTWhsRUhhQVRyUUtJZGxpdWVrU1ZQTG5nYXMrTmhhNTJPd1FUCm5nWFpRMXc2dm9pbVN1N2FuSUE0NFdLbjdXeDY1M0RlUDFjOVdMclZvbmJWcUZHMkdJSUxZWU9YaTRQNVlqazMKRFNraUhMeU9NSW1vMG5pbEtKV0taYzl0YUdjRUxkaG94RE5xdW80Z01nVVRFYjhqRVJJNzRDRmt6ck5TWU1maQpsbTlQWXNrVlQwWk5xTWV1MmxVaVlacDFTYnl0QWdNQkFBR2pVekJSTUIwR0ExVWREZ1FXQkJSd09jQmp3UkdQCjRaN1p3a0U1LzZydkpKUml3akFmQmdOVkhTTUVHREFXZ0JSd09jQmp3UkdQNFo3WndrRTUvNnJ2SkpSaXdqQVAKQmdOVkhSTUJBZjhFQlRBREFRSC9NQTBHQ1NxR1NJYjNEUUVCQ3dVQUE0SUJBUUIzNmJMdUxvVnI3aTdPcWlIaQpjdmNaWE9nWDBIdHViSmVZQkhlZHNZQXR0Nml2WW9sR20xU2VwUHhzNEh0bm9XNEM5d25TSHlDMHEyaVFOcExoCjFGLzhqZmI4OXA4N01yMlk4TFg4NnYrM3U2TXJ2b29OVkxNU2hmblBrMktWK3Y0bWdBNVVXbElZV2Jod0hJSmcKRzdreXJOT04zSnE1b3RNeGtrQVh2K3VtK25mY2RKNWF2MnFqZXZESnlnenRoWTI0ek5hdkVFd1NkRktqTXhkRQovNzdvbloxQzB3c0R2NzkvTnl4Z0dTcUJDdkl1TVVjQ2NGUzR2MTI4S3VlVHNwUUx4SVVMRjF3TS9QZ3ptZ1pPCkRzM01xVkRqR2xrN1VXOXg0MDJhR0h1Zm03SnNnRlIrZFdLUzNzT0ZINUtVK3U3S2tYTGpndTJvdkRLWGpya1cKaGdTZAotLS0tLUVORCBDRVJUSUZJQ0FURS0tLS0tCg==
              tls.key: LS0tLS1CRUdJTiBQUklWQVRFIEtFWS0tLS0tCk1JSUV2UUlCQURBTkJna3Foa2lHOXcwQkFRRUZBQVNDQktjd2dnU2pBZ0VBQW9JQkFRQ3Yyc1kybUVRaWk3d2cKRVFERGI1ZTd0ci9oSFp4YUFmRHdTQy9mMC9IUXRSWE9XRUlPakxWNzdTNEpKUkpoVFFMdi9iaDZKNFVDVXpnagorMUtZRjNwdFRRZS9IRkI3am9TVGZDaXN6anZ5UEhCYmNlQ3M5d2JZTlVyZzdWdXgrQkVXVkhEbGdnYVBDV0U5CjI5UlpUVVBOTWhsRUhhQVRyUUtJZGxpdWVrU1ZQTG5nYXMrTmhhNTJPd1FUbmdYWlExdzZ2b2ltU3U3YW5JQTQKNFdLbjdXeDY1M0RlUDFjOVdMclZvbmJWcUZHMkdJSUxZWU9YaTRQNVlqazNEU2tpSEx5T01JbW8wbmlsS0pXSwpaYzl0YUdjRUxkaG94RE5xdW80Z01nVVRFYjhqRVJJNzRDRmt6ck5TWU1maWxtOVBZc2tWVDBaTnFNZXUybFVpCllacDFTYnl0QWdNQkFBRUNnZ0VBUkJQaXBpSCtSbzFuNzlZRlFLT0R6eFNwWmFITDlJQko0UXRoRlRwOG83cG0KemJJWEtJREtoVVpGaXg3QjVjOGxjdmo3SUxjSjQrT0ptVXhqSmlQNHJqV2k2Ull5QmhNZk9lVlg3Y1lOS1BMQwo0SFBPY2NkVDdBRjlrbVB4R28yWk45Ykt1ZDdEWVQ1VldkZ3ZkYjdXbjZwa1k1MUFhajJRL0hrc1RhZGh3NC9QCmJJb1FTR1VMTjVhRXZ3OExXYmRBWmYwN280V21ieUtLWnJuSmx5cW1OVnU3Wm5IeXJneER2RlhvOFY4MUlheG4KMERabFdDSHdHcjg3ZlV1YXV6UFdxYW9NY2doVlBCczRtTHZDNDNvdnlwZm9QVXVWcEc0TmdOQWg4RnR3TXJMWQpDSk9tTFVRbTFUV2w5QTZTOWhrT2c4Rk5YN2M2cjVINS9sZDFLZmhkbFFLQmdRRDRLNTk5VnZ6b1J6b3NaZ2oxCjFuWWhmc0I1K3lWUWhsL1hBTUFOM0laOEJTUXFLZk45YVFEUTdhMTJxWXQ3bFkvbDQ5WGFEZW9EdjIvY2JFdDUKYWtzaHNFTk5aZmt6VVlhZXRyUzBmM05KdkZYcUtJcGdLTG5Tc1JDM1RoUXdtdml3ZUVYWllTNWhVRGxhVkhQegpVN1FjaVViMmtlV0hHdE1zSkI1VkszQjlod0tCZ1FDMVp4V09scWt3SC8zY3pFOHB4aGUwV1k0NGVaYzhPVDdxCmN6b1pnUytSL0IxKzRwT3BlaHRWZmhMTFhmeStqQjdqc0N6NE9lbzZwYWdvQTc3VW9WSmpaOStoOHpBM1JEcjMKUGJkM1ExbkFmaW1TbVZoSFBER21naDBSZ1dtRVZzM01JYUI5UXVZaVJJc0crd2lYcnloWXBmeUk2aTZSZHJxdwp3U1E2V0tmaEt3S0JnUURGd1FVclBLajFjdVNoUW9GN1hIVHZ4ZkFjZzRzOWVvWmVibU9iNkJGbVBEYVFQck9mClNJLzA3S0JnUVVRN3EzZHFLajVicnVDK01jc3lhejFOTiswOG9CZFJVcVBjUitldEMwdzkxSjJLc1VBSkFsc1oKdXZvd01SWnY2eERkbG0vN055djV4NTNNdjcra0FrNFBKTEVPV0RtcSs2RmFJbjhKMnBJdExodEtld0tCZ0FSZwovcVk0Z05FR2xLdzF5bHRweXJ5eHhMc2NSRWhSNFhEcll5V21kcTJCZG56UG4xemg4N0wybmlHR25VbEVQS0ttCmFBOTk1bWVRQkNVaklnSWorc2NuaE1CMkRGM3BLYnM2SkNtZTJKWEs5ZG55RmExeWlJaEtiOFV5YUllblNNUjYKczFNU3dGZG5iQ3U0OTVZaHhrbU5pREVONWgzZ3pkVGlkS3RyNUhHTkFvR0FXMzJYVGhiMFJteUpjazdkbmh4QgpqYkcwSzN6dk9PdjRkMmRIeUV1enAxek9pUmY3VTdzeFU0MTFEUEtRSmU0Y3Fvajl3MFVvcjl3VEx2VkdHSDkwCjg2VjQ1K05DdEJqaW10dTI5czZHUjhLS2VTRjZLekg3MUhvc2VySzV0eE1VbGRGU3hRY2w4eEtUSXYvbldSdk8KZFg5SE8yQ0JaWDErUDdGVmFJODhXN0U9Ci0tLS0tRU5EIFBSSVZBVEUgS0VZLS0tLS0K

    required:
      description: The whole host is guarded, however a client comes to it.
      fixtures:
        ingresses:
          - metadata:
              name: a
              annotations:
                nginx.ingress.kubernetes.io/auth-tls-secret: ours
                nginx.ingress.kubernetes.io/ssl-redirect: 'false'
            spec:
              rules:
                - host: a.test
                  http: &app {paths: [{path: /, pathType: Prefix, backend: {service: {name: app, port: {number: 80}}}}]}
          - metadata: {name: neighbour}
            spec:
              rules:
                - host: a.test
                  http: {paths: [{path: /other, pathType: Prefix, backend: {service: {name: other, port: {number: 80}}}}]}
          - metadata:
              name: b
              annotations:
                nginx.ingress.kubernetes.io/auth-tls-secret: theirs
            spec: {rules: [{host: b.test, http: *app}]}
          - metadata: {name: open}
            spec: {rules: [{host: open.test, http: *app}]}
          - metadata:
              name: missing
              annotations:
                nginx.ingress.kubernetes.io/auth-tls-secret: absent
            spec: {rules: [{host: missing.test, http: *app}]}
      assertions:
        - type: request
          request:
            host: a.test
            headers: {ssl-client-cert: forged}
            clientCertificate: &ada {"cert": "-----BEGIN CERTIFICATE-----\nMIIBiDCCAS2gAwIBAgIUcM7PtiOS8Yvi8VDPfKecT/xKOdgwCgYIKoZIzj0EAwIw\nDzENMAsGA1UEAwwEb3VyczAgFw0yNjEyMjEwNjQ5MTFaGA8yMTI2MTEyNzA2NDkx\nMVowHTENMAsGA1UECgwEc2hvcDEMMAoGA1UEAwwDYWRhMFkwEwYHKoZIzj0CAQYI\nKoZIzj0DAQcDQgAELGsU9gGWp6U2S76GVFfEFdmeLtv/aeQzyBRKSqO4IZ/3o8ZB\ngXofNPTUb1/G78kPyX9pDypbstqqx0cp+QLXJqNXMFUwEwYDVR0lBAwwCgYIKwYB\nBQUHAwIwHQYDVR0OBBYEFF9ztidssGFM2uCfA8nNbUg6QswAMB8GA1UdIwQYMBaA\nFI17oRtdlpC/fFAC0iKCNSl8m9HUMAoGCCqGSM49BAMCA0kAMEYCIQDhW9xs4uJX\nNKfkfXvZcsZDUxK9lhmYocru6WT6mw7OLQIhANKwKC5wBiN46yxNjLcgGuRxvihD\nTWlb5CCSg8z8C/0z\n-----END CERTIFICATE-----\n", "key": "-----BEGIN PRIVATE KEY-----\nMIGHAgEAMBMGByqGSM49AgEGCCqGSM49AwEHBG0wawIBAQQg/Su23FyL/Efj7/t7\nTUQnb4uvZ7bbOtUXuh8GgMGs1juhRANCAAQsaxT2AZanpTZLvoZUV8QV2Z4u2/9p\n5DPIFEpKo7ghn/ejxkGBeh809NRvX8bvyQ/Jf2kPKluy2qrHRyn5Atcm\n-----END PRIVATE KEY-----\n"}
          expect:
            backend: default_app_80
            requestHeaders:
              ssl-client-verify: SUCCESS
              ssl-client-subject-dn: 'CN=ada,O=shop'
              ssl-client-issuer-dn: CN=ours
              ssl-client-cert: null
        - type: request
          request: {host: a.test, tls: true}
          expect: {status: 400, backend: null}
        - type: request
          request: {host: a.test}
          expect: {status: 403, backend: null}
        - type: request
          request:
            host: a.test
            clientCertificate: &eve {"cert": "-----BEGIN CERTIFICATE-----\nMIIBiDCCAS6gAwIBAgITQTb+wwfRcy9xgkJ84HhEmpybPDAKBggqhkjOPQQDAjAR\nMQ8wDQYDVQQDDAZ0aGVpcnMwIBcNMjYxMjIxMDY0OTExWhgPMjEyNjExMjcwNjQ5\nMTFaMB0xDTALBgNVBAoMBHNob3AxDDAKBgNVBAMMA2V2ZTBZMBMGByqGSM49AgEG\nCCqGSM49AwEHA0IABEMJ9ZTRYsdtAKNB0JceyKpx8k5ewOxbtFC1b0YvTZNzRk2B\n+sjr3zGjpyMU9Ha3GCpLLTIlAyeT6zZcbt0NfS2jVzBVMBMGA1UdJQQMMAoGCCsG\nAQUFBwMCMB0GA1UdDgQWBBSkZs6oiuhuQ3A3JM/w6BRbmFhrrDAfBgNVHSMEGDAW\ngBQTQ65fm6AJAFmRM+clbV8noywZ6TAKBggqhkjOPQQDAgNIADBFAiABVvlpZTmh\nr6Qh609uOLks+D0PPiXeHJc7UkQBs7nY2QIhAPavL3my+b/u36dE4Xd+Znv+U2C6\n2EdK1pDHIYmB6z0J\n-----END CERTIFICATE-----\n", "key": "-----BEGIN PRIVATE KEY-----\nMIGHAgEAMBMGByqGSM49AgEGCCqGSM49AwEHBG0wawIBAQQglZWklnTa4F5uhsKT\neyhcnQkSwng7yRNYHrcZxlCMrIGhRANCAARDCfWU0WLHbQCjQdCXHsiqcfJOXsDs\nW7RQtW9GL02Tc0ZNgfrI698xo6cjFPR2txgqSy0yJQMnk+s2XG7dDX0t\n-----END PRIVATE KEY-----\n"}
          expect: {status: 400, backend: null}
        - type: request
          request:
            host: a.test
            sni: b.test
            clientCertificate: *eve
          expect: {status: 421, backend: null}
        - type: request
          request: {host: a.test, sni: open.test}
          expect: {status: 421, backend: null}
        - type: request
          request:
            host: a.test
            sni: null
            clientCertificate: *ada
          expect: {status: 421, backend: null}
        - type: request
          request: {host: a.test, path: /other, tls: true}
          expect: {status: 400, backend: null}
        - type: request
          request:
            host: a.test
            path: /other
            clientCertificate: *ada
          expect: {backend: default_other_80}
        - type: request
          request: {host: open.test, headers: {ssl-client-verify: SUCCESS}, tls: true}
          expect: {backend: default_app_80, requestHeaders: {ssl-client-verify: null}}
        - type: request
          request: {host: missing.test, tls: true}
          expect: {status: 503, backend: null}

    options:
      fixtures:
        ingresses:
          - metadata:
              name: optional
              annotations:
                nginx.ingress.kubernetes.io/auth-tls-secret: ours
                nginx.ingress.kubernetes.io/auth-tls-verify-client: optional
                nginx.ingress.kubernetes.io/auth-tls-pass-certificate-to-upstream: 'true'
            spec: {rules: [{host: optional.test, http: *app}]}
          - metadata:
              name: lax
              annotations:
                nginx.ingress.kubernetes.io/auth-tls-secret: ours
                nginx.ingress.kubernetes.io/auth-tls-verify-client: optional_no_ca
            spec: {rules: [{host: lax.test, http: *app}]}
          - metadata:
              name: ada
              annotations:
                nginx.ingress.kubernetes.io/auth-tls-secret: ours
                nginx.ingress.kubernetes.io/auth-tls-match-cn: CN=ada
                nginx.ingress.kubernetes.io/auth-tls-error-page: 'https://help.test/'
            spec: {rules: [{host: ada.test, http: *app}]}
          - metadata:
              name: bob
              annotations:
                nginx.ingress.kubernetes.io/auth-tls-secret: ours
                nginx.ingress.kubernetes.io/auth-tls-match-cn: CN=bob
            spec: {rules: [{host: bob.test, http: *app}]}
      assertions:
        - type: request
          request: {host: optional.test, tls: true}
          expect: {requestHeaders: {ssl-client-verify: NONE}}
        - type: request
          request:
            host: optional.test
            clientCertificate: *ada
          expect: {requestHeaders: {ssl-client-cert: {matches: ^-----BEGIN%20CERTIFICATE-----%0AMII}}}
        - type: request
          request:
            host: optional.test
            clientCertificate: *eve
          expect: {status: 400, backend: null}
        - type: request
          request:
            host: lax.test
            clientCertificate: *eve
          expect: {requestHeaders: {ssl-client-verify: FAILED}}
        - type: request
          request:
            host: ada.test
            clientCertificate: *ada
          expect: {backend: default_app_80}
        - type: request
          request: {host: ada.test, tls: true}
          expect: {status: 302, responseHeaders: {location: 'https://help.test/'}}
        - type: request
          request:
            host: bob.test
            clientCertificate: *ada
          expect: {status: 403, backend: null}

    under-a-wildcard:
      description: A host keeps its own certificate and CA, even where the wildcard has the better kind of key.
      fixtures:
        ingresses:
          - metadata:
              name: wild
              annotations:
                nginx.ingress.kubernetes.io/auth-tls-secret: theirs
            spec:
              tls: [{hosts: ['*.w.test'], secretName: wildcard}]
              rules: [{host: '*.w.test', http: *app}]
          - metadata:
              name: own
              annotations:
                nginx.ingress.kubernetes.io/auth-tls-secret: ours
            spec:
              tls: [{hosts: [own.w.test], secretName: rsa}]
              rules: [{host: own.w.test, http: *app}]
          - metadata:
              name: bare
              annotations:
                nginx.ingress.kubernetes.io/auth-tls-secret: ours
            spec: {rules: [{host: bare.w.test, http: *app}]}
          - metadata: {name: open}
            spec:
              tls: [{hosts: [open.w.test], secretName: rsa}]
              rules: [{host: open.w.test, http: *app}]
      assertions:
        - type: request
          request: {host: open.w.test, tls: true}
          expect: {backend: default_app_80, certificate: rsa}
        - type: request
          request:
            host: x.w.test
            clientCertificate: *eve
          expect: {backend: default_app_80}
        - type: request
          request:
            host: own.w.test
            clientCertificate: *eve
          expect: {status: 400, backend: null}
        - type: request
          request:
            host: own.w.test
            clientCertificate: *ada
          expect: {backend: default_app_80, certificate: rsa}
        - type: request
          request:
            host: bare.w.test
            clientCertificate: *ada
          expect: {backend: default_app_80, certificate: wildcard}
        - type: request
          request:
            host: bare.w.test
            clientCertificate: *eve
          expect: {status: 400, backend: null}

    passthrough:
      extraContext: {annotations: {allowPassthrough: true}}
      fixtures:
        ingresses:
          - metadata:
              name: a
              annotations:
                nginx.ingress.kubernetes.io/ssl-passthrough: 'true'
            spec: {rules: [{host: a.test, http: *app}]}
          - metadata:
              name: ended
              annotations:
                nginx.ingress.kubernetes.io/auth-tls-secret: ours
            spec: {rules: [{host: ended.test, http: *app}]}
          - metadata:
              name: guarded
              annotations:
                nginx.ingress.kubernetes.io/ssl-passthrough: 'true'
                nginx.ingress.kubernetes.io/allowlist-source-range: 10.0.0.0/8
            spec: {rules: [{host: guarded.test, http: *app}]}
      assertions:
        - type: request
          request: {host: a.test, tls: true, port: 8443}
          expect: {certificate: stand-in.invalid, server: '10.0.0.1:8000'}
        - type: request
          request: {host: a.test, sni: ended.test, port: 8443}
          expect: {status: 421, backend: null}
        - type: request
          request:
            host: ended.test
            port: 8443
            clientAddress: 198.51.100.7
            clientCertificate: *ada
          expect: {backend: default_app_80, requestHeaders: {x-forwarded-for: 198.51.100.7}}
        - type: request
          request: {host: guarded.test, tls: true, port: 8443}
          expect: {status: 503, backend: null}

    passthrough-and-age:
      description: The older Ingress decides whether a host's connections are opened, and the other is told.
      extraContext: {annotations: {allowPassthrough: true}}
      fixtures:
        ingresses:
          - metadata: {name: first, creationTimestamp: "2020-01-01T00:00:00Z"}
            spec:
              tls: [{hosts: [certified.test], secretName: rsa}]
              rules: [{host: root.test, http: *app}]
          - metadata:
              name: passed
              creationTimestamp: "2021-01-01T00:00:00Z"
              annotations:
                nginx.ingress.kubernetes.io/ssl-passthrough: 'true'
            spec:
              tls: [{hosts: [own.test], secretName: rsa}]
              rules:
                - {host: certified.test, http: &other {paths: [{path: /, pathType: Prefix, backend: {service: {name: other, port: {number: 80}}}}]}}
                - {host: root.test, http: *other}
                - {host: own.test, http: *other}
          - metadata: {name: last, creationTimestamp: "2022-01-01T00:00:00Z"}
            spec: {tls: [{hosts: [own.test], secretName: wildcard}]}
      assertions:
        - type: request
          request: {host: certified.test, tls: true, port: 8443}
          expect: {certificate: rsa}
        - type: request
          request: {host: root.test, tls: true, port: 8443}
          expect: {backend: default_app_80}
        - type: request
          request: {host: own.test, tls: true, port: 8443}
          expect: {certificate: stand-in.invalid, server: '10.0.1.1:8000'}
        - {type: contains, target: warnings, pattern: "default/passed: `certified.test` in handshakes .* default/first"}
        - {type: contains, target: warnings, pattern: "default/last: `own.test` in handshakes .* default/passed"}

    oversize:
      description: An Ingress that grows too large takes neither the check nor the certificate from its hosts.
      extraContext: {tenants: {maxRoutes: 2}}
      fixtures:
        ingresses:
          - metadata:
              name: large
              annotations:
                nginx.ingress.kubernetes.io/auth-tls-secret: ours
                nginx.ingress.kubernetes.io/server-alias: alias.test
            spec:
              tls: [{hosts: [a.test], secretName: rsa}]
              rules:
                - host: a.test
                  http: {paths: [{path: /large/1, pathType: Prefix}, {path: /large/2, pathType: Prefix}]}
          - metadata: {name: neighbour}
            spec: {rules: [{host: a.test, http: *app}, {host: alias.test, http: *app}]}
      assertions:
        - type: request
          request: {host: a.test, tls: true}
          expect: {status: 400, backend: null, certificate: rsa}
        - type: request
          request: {host: a.test, clientCertificate: *ada}
          expect: {backend: default_app_80}
        - type: request
          request: {host: alias.test, path: /large/1, clientCertificate: *ada}
          expect: {status: 503, backend: null}

    half-a-check:
      description: Where any part of a host's check is wrong, no route makes do with the rest.
      fixtures:
        ingresses:
          - metadata:
              name: typo
              annotations:
                nginx.ingress.kubernetes.io/auth-tls-secret: ours
                nginx.ingress.kubernetes.io/auth-tls-match-cn: CN=(bob
            spec: {rules: [{host: typo.test}]}
          - metadata:
              name: unread
              annotations:
                ingress.kubernetes.io/auth-tls-secret: ours
            spec: {rules: [{host: unread.test}]}
          - metadata: {name: neighbour}
            spec: {rules: [{host: typo.test, http: *app}, {host: unread.test, http: *app}]}
      assertions:
        - {type: request, request: {host: typo.test, clientCertificate: *ada}, expect: {status: 503, backend: null}}
        - {type: request, request: {host: unread.test}, expect: {status: 503, backend: null}}

    canary:
      description: A canary gets no request that has not passed its check.
      fixtures:
        ingresses:
          - metadata: {name: open}
            spec: {rules: [{host: open.test, http: *app}]}
          - metadata:
              name: checked
              annotations:
                nginx.ingress.kubernetes.io/auth-tls-secret: ours
            spec: {rules: [{host: checked.test, http: *app}]}
          - metadata:
              name: trial
              annotations:
                nginx.ingress.kubernetes.io/auth-tls-secret: ours
                nginx.ingress.kubernetes.io/canary: 'true'
                nginx.ingress.kubernetes.io/canary-weight: '100'
            spec: {rules: [{host: open.test, http: *other}, {host: checked.test, http: *other}]}
      assertions:
        - type: request
          request: {host: open.test}
          expect: {backend: default_app_80}
        - type: request
          request: {host: checked.test, clientCertificate: *ada}
          expect: {backend: default_other_80}
        - {type: contains, target: warnings, pattern: "the canary default/trial gets no requests"}

    passthrough-off:
      fixtures:
        ingresses:
          - metadata:
              name: a
              annotations:
                nginx.ingress.kubernetes.io/ssl-passthrough: 'true'
            spec: {rules: [{host: a.test, http: *app}]}
      assertions:
        - type: request
          request: {host: a.test, tls: true}
          expect: {status: 503, backend: null}
