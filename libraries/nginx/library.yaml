# Switches on the annotations of ingress-nginx. docs/annotations.md lists them.
apiVersion: haproxy-haptic.org/v1alpha1
kind: HAProxyTemplateConfig
metadata:
  name: nginx
spec:
  libraries: [ingress, ssl]

  settings:
    annotations.defaults.nginx:
      type: object
      default: {}
      description: Annotations, without their prefix, for every Ingress that does not set them.
