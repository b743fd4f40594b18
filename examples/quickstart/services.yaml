# Two Services. In a cluster, Kubernetes writes the EndpointSlices; these point at backends.cfg.
apiVersion: v1
kind: Service
metadata:
  name: blue
spec:
  ports:
    - name: http
      port: 80
      targetPort: 18081
---
apiVersion: discovery.k8s.io/v1
kind: EndpointSlice
metadata:
  name: blue
  labels:
    kubernetes.io/service-name: blue
addressType: IPv4
ports:
  - name: http
    port: 18081
endpoints:
  - addresses: [127.0.0.1]
---
apiVersion: v1
kind: Service
metadata:
  name: green
spec:
  ports:
    - name: http
      port: 80
      targetPort: 18082
---
apiVersion: discovery.k8s.io/v1
kind: EndpointSlice
metadata:
  name: green
  labels:
    kubernetes.io/service-name: green
addressType: IPv4
ports:
  - name: http
    port: 18082
endpoints:
  - addresses: [127.0.0.1]
