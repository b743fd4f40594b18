# The image of the controller and the agent. None is published: build it from the Dockerfile.
image:
  repository: bowline
  # The chart's appVersion when empty.
  tag: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# Merged over the spec of the HAProxyTemplateConfig: maps key by key, lists whole.
# Helm does not evaluate the templates in it.
config:
  libraries: [base, ingress, ssl, gateway, nginx, haproxytech, haproxy-ingress]

credentials:
  # A Secret with dataplane_username, dataplane_password, ca.crt, tls.crt and tls.key.
  # Set it wherever the chart is rendered without a cluster, as by `helm template` or Argo CD:
  # there, each render would generate new credentials.
  existingSecret: ""

controller:
  replicas: 2
  # text or json
  logFormat: text
  # Shows the status page to whoever reaches the admin port, and not only through port-forward.
  openStatusPage: false
  resources:
    requests: {cpu: 100m, memory: 128Mi}
  podAnnotations: {}
  podLabels: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ""
  # A constraint with no labelSelector selects these Pods.
  topologySpreadConstraints:
    - {topologyKey: kubernetes.io/hostname, maxSkew: 1, whenUnsatisfiable: ScheduleAnyway}
    - {topologyKey: topology.kubernetes.io/zone, maxSkew: 1, whenUnsatisfiable: ScheduleAnyway}
  disruptionBudget:
    enabled: true
    maxUnavailable: 1

haproxy:
  image:
    repository: haproxy
    # The controller checks configurations with the HAProxy in its own image: keep them in step.
    tag: "3.4"
    pullPolicy: IfNotPresent
  # What applies changes in each Pod: agent, or dataplaneapi for the HAProxy Data Plane API.
  sidecar: agent
  replicas: 2
  autoscaling:
    enabled: false
    minReplicas: 2
    maxReplicas: 10
    targetCPUUtilizationPercentage: 70
  # How long a stopping Pod still accepts connections, while load balancers take it out.
  drainSeconds: 5
  # Includes drainSeconds; open requests get the rest.
  terminationGracePeriodSeconds: 60
  resources:
    requests: {cpu: 250m, memory: 256Mi}
  podAnnotations: {}
  podLabels: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ""
  topologySpreadConstraints:
    - {topologyKey: kubernetes.io/hostname, maxSkew: 1, whenUnsatisfiable: ScheduleAnyway}
    - {topologyKey: topology.kubernetes.io/zone, maxSkew: 1, whenUnsatisfiable: ScheduleAnyway}
  disruptionBudget:
    enabled: true
    maxUnavailable: 1

agent:
  resources:
    requests: {cpu: 50m, memory: 64Mi}

# With haproxy.sidecar: dataplaneapi. Tested only against a stand-in, never with this image.
dataplaneapi:
  # Needs sh, dataplaneapi and haproxy on its PATH.
  image:
    repository: haproxytech/haproxy-debian
    # haproxy.image.tag when empty.
    tag: ""
    pullPolicy: IfNotPresent
  resources:
    requests: {cpu: 100m, memory: 256Mi}

# For every Pod. HAProxy and its agent share files and a socket, so they must be one user.
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 99
  runAsGroup: 99
  fsGroup: 99
  seccompProfile: {type: RuntimeDefault}

service:
  type: LoadBalancer
  annotations: {}
  httpPort: 80
  httpsPort: 443
  # Service ports for listeners of your own, such as {name: mqtt, port: 1883, targetPort: 1883}.
  extraPorts: []
  # Local keeps the client's address.
  externalTrafficPolicy: Cluster
  loadBalancerClass: ""
  loadBalancerSourceRanges: []
  # With IPv6 among them, or a dual-stack policy, HAProxy listens on both families.
  ipFamilies: []
  ipFamilyPolicy: ""

ingressClass:
  create: true
  name: bowline
  # Also takes the Ingresses that name no class.
  default: false

gatewayClass:
  # auto, true or false. With auto, only if the cluster has the Gateway API's CRDs.
  create: auto
  name: bowline

# Refuses a broken configuration, and objects that the templates reject, when they are applied.
webhook:
  enabled: true
  # With Fail, nothing that it checks can change while no controller is ready.
  failurePolicy: Ignore
  timeoutSeconds: 10
  # Without cert-manager, the controller makes and renews the certificate.
  certManager:
    enabled: false
    # Such as {kind: ClusterIssuer, name: internal}. A self-signed Issuer when empty.
    issuerRef: {}
  # PEM. When set, the API server must present a client certificate from this CA.
  clientCA: ""

rbac:
  # Cluster-wide rules beyond reading the watched resources: for status() and k8sResources.
  extraRules: []

# The monitors and the alerts need the Prometheus Operator's CRDs.
monitoring:
  # A ServiceMonitor for the controller, and a PodMonitor for HAProxy and the agent.
  monitors:
    enabled: false
    labels: {}
    interval: 30s
    # `backend` adds some 60 series for each Service and Pod, and `server` as many for each endpoint.
    haproxyScopes: [global, frontend]
  alerts:
    enabled: false
    labels: {}
    # Where your team reads docs/runbook.md.
    runbookUrl: docs/runbook.md
    # The names of alerts to leave out.
    disabled: []
  # A ConfigMap for Grafana's sidecar to find.
  dashboard:
    enabled: false
    labels: {grafana_dashboard: "1"}

networkPolicy:
  # Lets only the controller reach the agents.
  enabled: false
  # The peers that may reach the controller's admin port and the Pods' metrics, such as Prometheus.
  adminFrom: []
  # The API server's addresses, such as {ipBlock: {cidr: 10.0.0.0/28}}. Any address when empty.
  webhookFrom: []
