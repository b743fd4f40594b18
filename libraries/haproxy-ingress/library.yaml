# Switches on the annotations of HAProxy Ingress. docs/annotations.md lists them.
apiVersion: haproxy-haptic.org/v1alpha1
kind: HAProxyTemplateConfig
metadata:
  name: haproxy-ingress
spec:
  libraries: [ingress, ssl]

  settings:
    annotations.defaults.haproxy-ingress:
      type: object
      default: {}
      description: Annotations, without their prefix, for every Ingress that does not set them.
