# While `make demo` runs, change the Service, the host or the path, and save: the next request follows.
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: hello
spec:
  ingressClassName: bowline
  rules:
    - host: hello.example.test
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service:
                name: blue
                port:
                  name: http
