apiVersion: example.test/v1
kind: Site
metadata:
  name: shop
spec:
  host: shop.example.test
  servers: ["127.0.0.1:18081"]
