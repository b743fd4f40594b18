# Switches on the annotations of HAProxy Technologies' controller. docs/annotations.md lists them.
apiVersion: haproxy-haptic.org/v1alpha1
kind: HAProxyTemplateConfig
metadata:
  name: haproxytech
spec:
  libraries: [ingress, ssl]

  settings:
    annotations.defaults.haproxytech:
      type: object
      default: {}
      description: Annotations, without their prefix, for every Ingress that does not set them.
