# Here the unit of a BackendTLSPolicy gives nothing, as it does while its CA is being loaded.
apiVersion: haproxy-haptic.org/v1alpha1
kind: HAProxyTemplateConfig
metadata:
  name: gateway-waiting-tests
spec:
  libraries: [gateway]

  templateSnippets:
    backend-tls: {forEach: backendtlspolicies, template: "\n"}

  validationTests:
    never-in-plain-text:
      description: The route finds the policy itself, and the port that it names is the TCP one.
      fixtures:
        services:
          - {metadata: {name: app}, spec: {ports: [{name: quic, port: 443, protocol: UDP}, {name: https, port: 443}]}}
        endpoints:
          - metadata: {name: app, labels: {kubernetes.io/service-name: app}}
            ports: [{name: https, port: 8443}]
            endpoints: [{addresses: [10.0.0.1]}]
        gatewayclasses:
          - {metadata: {name: bowline}, spec: {controllerName: haproxy-haptic.org/bowline}}
        gateways:
          - metadata: {name: edge}
            spec: {gatewayClassName: bowline, listeners: [{name: any, port: 80, protocol: HTTP}]}
        httproutes:
          - metadata: {name: web}
            spec: {parentRefs: [{name: edge}], rules: [{backendRefs: [{name: app, port: 443}]}]}
        backendtlspolicies:
          - metadata: {name: app}
            spec:
              targetRefs: [{kind: Service, name: app, sectionName: https}]
              validation: {hostname: pod.test, wellKnownCACertificates: System}
      assertions:
        - {type: request, request: {port: 80, host: a.test}, expect: {serverTls: true}}
