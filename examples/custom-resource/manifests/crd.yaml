# A cluster needs this. A manifest folder works without it.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: sites.example.test
spec:
  group: example.test
  scope: Namespaced
  names: {kind: Site, plural: sites}
  versions:
    - name: v1
      served: true
      storage: true
      schema:
        openAPIV3Schema:
          type: object
          properties:
            spec:
              type: object
              required: [host, servers]
              properties:
                host: {type: string}
                servers:
                  type: array
                  items: {type: string, pattern: '^[0-9.]+:[0-9]+$'}
