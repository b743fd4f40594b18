apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: haproxytemplateconfigs.haproxy-haptic.org
spec:
  group: haproxy-haptic.org
  names:
    kind: HAProxyTemplateConfig
    plural: haproxytemplateconfigs
    shortNames:
    - htplcfg
    singular: haproxytemplateconfig
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.validationStatus
      name: Status
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.validationMessage
      name: Message
      priority: 1
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: Templates that turn Kubernetes objects into a running HAProxy.
        properties:
          spec:
            description: What to watch, and the templates that turn it into HAProxy's files.
            properties:
              catalog:
                description: How the references in `libraries` are found.
                properties:
                  aliases:
                    additionalProperties:
                      type: string
                    default: {}
                    description: For a short name, the repository that it stands for.
                    type: object
                  ca:
                    default: ""
                    description: PEM certificates to trust, beside the system's.
                    type: string
                  insecureRegistries:
                    default: []
                    description: Registries, as `HOST[:PORT]`, that may use plain HTTP or any certificate.
                    items:
                      type: string
                    type: array
                  pullSecrets:
                    default: []
                    description: Secrets of type `kubernetes.io/dockerconfigjson`, in the controller's namespace.
                    items:
                      type: string
                    type: array
                type: object
              controller:
                default:
                  leaderElection:
                    enabled: true
                    leaseDuration: 15s
                    leaseName: ""
                    renewDeadline: 10s
                    retryPeriod: 2s
                description: How the controller itself runs.
                properties:
                  leaderElection:
                    default:
                      enabled: true
                      leaseDuration: 15s
                      leaseName: ""
                      renewDeadline: 10s
                      retryPeriod: 2s
                    description: Which replica renders and deploys.
                    properties:
                      enabled:
                        default: true
                        description: Switch this off only where a single replica runs.
                        type: boolean
                      leaseDuration:
                        default: 15s
                        description: How long followers wait for a silent leader.
                        pattern: ^(0|([0-9.]+(ns|us|µs|ms|s|m|h))+)$
                        type: string
                      leaseName:
                        default: ""
                        description: The Lease's name; this resource's name when empty.
                        type: string
                      renewDeadline:
                        default: 10s
                        description: How long a leader that cannot renew keeps leading.
                        pattern: ^(0|([0-9.]+(ns|us|µs|ms|s|m|h))+)$
                        type: string
                      retryPeriod:
                        default: 2s
                        description: The time between renewals.
                        pattern: ^(0|([0-9.]+(ns|us|µs|ms|s|m|h))+)$
                        type: string
                    type: object
                type: object
              credentialsSecretRef:
                description: The Secret that holds `dataplane_username` and `dataplane_password`.
                nullable: true
                properties:
                  name:
                    description: The Secret's name.
                    type: string
                  namespace:
                    description: The Secret's namespace; this resource's own by default.
                    nullable: true
                    type: string
                required:
                - name
                type: object
              dataplane:
                default:
                  configFile: /etc/haproxy/haproxy.cfg
                  deploymentTimeout: 30s
                  driftPreventionInterval: 60s
                  driver: agent
                  generalStorageDir: /etc/haproxy/general
                  mapsDir: /etc/haproxy/maps
                  maxParallel: 0
                  minDeploymentInterval: 2s
                  port: 5555
                  rawPushThreshold: 100
                  sslCertsDir: /etc/haproxy/ssl
                description: How changes reach HAProxy.
                properties:
                  configFile:
                    default: /etc/haproxy/haproxy.cfg
                    description: The path of the main configuration. The three folders lie beside it.
                    type: string
                  deploymentTimeout:
                    default: 30s
                    description: The time limit of one deployment, and of one check.
                    pattern: ^(0|([0-9.]+(ns|us|µs|ms|s|m|h))+)$
                    type: string
                  driftPreventionInterval:
                    default: 60s
                    description: How often each HAProxy is compared with what it should run.
                    pattern: ^(0|([0-9.]+(ns|us|µs|ms|s|m|h))+)$
                    type: string
                  driver:
                    default: agent
                    description: The sidecar that applies changes in each HAProxy Pod.
                    enum:
                    - agent
                    - dataplaneapi
                    type: string
                  generalStorageDir:
                    default: /etc/haproxy/general
                    description: The folder of general files and crt-lists.
                    type: string
                  mapsDir:
                    default: /etc/haproxy/maps
                    description: The folder of map files.
                    type: string
                  maxParallel:
                    default: 0
                    description: How many Pods are updated at once; 0 for no limit.
                    format: int32
                    maximum: 65535.0
                    minimum: 0.0
                    type: integer
                  minDeploymentInterval:
                    default: 2s
                    description: The least time between two reloads. Changes that need no reload never wait.
                    pattern: ^(0|([0-9.]+(ns|us|µs|ms|s|m|h))+)$
                    type: string
                  port:
                    default: 5555
                    description: The sidecar's port.
                    format: int32
                    maximum: 65535.0
                    minimum: 1.0
                    type: integer
                  rawPushThreshold:
                    default: 100
                    description: Above this many structural operations, the Data Plane API gets whole files.
                    format: int32
                    minimum: 0.0
                    type: integer
                  sslCertsDir:
                    default: /etc/haproxy/ssl
                    description: The folder of certificates.
                    type: string
                type: object
              files:
                additionalProperties:
                  properties:
                    postProcessing:
                      default: []
                      description: Steps applied, in order, to each rendered line.
                      items:
                        properties:
                          params:
                            description: The step's parameters.
                            properties:
                              pattern:
                                description: A regular expression.
                                type: string
                              replace:
                                default: ""
                                description: What replaces each match; `${1}` is its first group.
                                type: string
                            required:
                            - pattern
                            type: object
                          type:
                            description: The kind of step.
                            enum:
                            - regex_replace
                            type: string
                        required:
                        - params
                        - type
                        type: object
                      type: array
                    template:
                      description: The template's text.
                      type: string
                  required:
                  - template
                  type: object
                default: {}
                description: Templates of general files, by file name.
                type: object
              haproxyConfig:
                description: The template of `haproxy.cfg`.
                nullable: true
                properties:
                  postProcessing:
                    default: []
                    description: Steps applied, in order, to each rendered line.
                    items:
                      properties:
                        params:
                          description: The step's parameters.
                          properties:
                            pattern:
                              description: A regular expression.
                              type: string
                            replace:
                              default: ""
                              description: What replaces each match; `${1}` is its first group.
                              type: string
                          required:
                          - pattern
                          type: object
                        type:
                          description: The kind of step.
                          enum:
                          - regex_replace
                          type: string
                      required:
                      - params
                      - type
                      type: object
                    type: array
                  template:
                    description: The template's text.
                    type: string
                required:
                - template
                type: object
              k8sResources:
                additionalProperties:
                  properties:
                    postProcessing:
                      default: []
                      description: Steps applied, in order, to each rendered line.
                      items:
                        properties:
                          params:
                            description: The step's parameters.
                            properties:
                              pattern:
                                description: A regular expression.
                                type: string
                              replace:
                                default: ""
                                description: What replaces each match; `${1}` is its first group.
                                type: string
                            required:
                            - pattern
                            type: object
                          type:
                            description: The kind of step.
                            enum:
                            - regex_replace
                            type: string
                        required:
                        - params
                        - type
                        type: object
                      type: array
                    template:
                      description: The template's text.
                      type: string
                  required:
                  - template
                  type: object
                default: {}
                description: Templates of Kubernetes objects that the controller applies, owns and prunes.
                type: object
              libraries:
                default: []
                description: |-
                  Libraries to merge, in order: bundled names, catalog references, or folders that start with
                  `.` or `/`. This resource's own entries win over theirs.
                items:
                  type: string
                type: array
              logging:
                default:
                  level: INFO
                description: What the controller logs.
                properties:
                  level:
                    default: INFO
                    description: The least severe level that is logged.
                    enum:
                    - TRACE
                    - DEBUG
                    - INFO
                    - WARN
                    - ERROR
                    type: string
                type: object
              maps:
                additionalProperties:
                  properties:
                    postProcessing:
                      default: []
                      description: Steps applied, in order, to each rendered line.
                      items:
                        properties:
                          params:
                            description: The step's parameters.
                            properties:
                              pattern:
                                description: A regular expression.
                                type: string
                              replace:
                                default: ""
                                description: What replaces each match; `${1}` is its first group.
                                type: string
                            required:
                            - pattern
                            type: object
                          type:
                            description: The kind of step.
                            enum:
                            - regex_replace
                            type: string
                        required:
                        - params
                        - type
                        type: object
                      type: array
                    retain:
                      description: >-
                        Entries are added before other maps change, and removed this long after they
                        leave.
                      nullable: true
                      pattern: ^(0|([0-9.]+(ns|us|µs|ms|s|m|h))+)$
                      type: string
                    template:
                      description: The template's text.
                      type: string
                  required:
                  - template
                  type: object
                default: {}
                description: Templates of map files, by file name.
                type: object
              podSelector:
                default:
                  matchLabels: {}
                description: Selects the HAProxy Pods, in this resource's namespace.
                properties:
                  matchLabels:
                    additionalProperties:
                      type: string
                    default: {}
                    description: Labels that every HAProxy Pod carries.
                    type: object
                type: object
              settings:
                additionalProperties:
                  properties:
                    default:
                      description: The value when none is given.
                      x-kubernetes-preserve-unknown-fields: true
                    description:
                      default: ""
                      description: What the setting does.
                      type: string
                    type:
                      description: The type that the value must have.
                      enum:
                      - string
                      - integer
                      - boolean
                      - list
                      - object
                      type: string
                  required:
                  - type
                  type: object
                default: {}
                description: >-
                  The keys of `extraContext` that the templates read, with their types and
                  defaults.
                type: object
              sslCertificates:
                additionalProperties:
                  properties:
                    postProcessing:
                      default: []
                      description: Steps applied, in order, to each rendered line.
                      items:
                        properties:
                          params:
                            description: The step's parameters.
                            properties:
                              pattern:
                                description: A regular expression.
                                type: string
                              replace:
                                default: ""
                                description: What replaces each match; `${1}` is its first group.
                                type: string
                            required:
                            - pattern
                            type: object
                          type:
                            description: The kind of step.
                            enum:
                            - regex_replace
                            type: string
                        required:
                        - params
                        - type
                        type: object
                      type: array
                    template:
                      description: The template's text.
                      type: string
                  required:
                  - template
                  type: object
                default: {}
                description: Templates of certificate files, by file name.
                type: object
              templateSnippets:
                additionalProperties:
                  properties:
                    forEach:
                      description: >-
                        A watched resource or a collection. The snippet is rendered once for each
                        object or key.
                      nullable: true
                      type: string
                    onError:
                      description: Rendered in place of a unit that fails, or whose output HAProxy refuses.
                      nullable: true
                      type: string
                    template:
                      description: The snippet's text.
                      type: string
                  required:
                  - template
                  type: object
                default: {}
                description: Named templates that others include.
                type: object
              templatingSettings:
                default:
                  autoescape: true
                  engine: ""
                  extraContext: {}
                description: Values and options for every template.
                properties:
                  autoescape:
                    default: true
                    description: Escapes each printed value for the kind of file that it lands in.
                    type: boolean
                  engine:
                    default: ""
                    description: "Accepted for compatibility: the language is recognised from each template."
                    type: string
                  extraContext:
                    default: {}
                    description: Values that templates read as `extraContext`. They print as they are, unescaped.
                    type: object
                    x-kubernetes-preserve-unknown-fields: true
                type: object
              validationTests:
                description: "Tests of the templates: a map by name, or a list whose entries have a `name`."
                x-kubernetes-preserve-unknown-fields: true
              watchedResources:
                additionalProperties:
                  properties:
                    apiVersion:
                      description: The group and version, such as `networking.k8s.io/v1`.
                      type: string
                    enableValidationWebhook:
                      default: false
                      description: The admission webhook tries changes to these objects before they are stored.
                      type: boolean
                    fieldSelector:
                      default: ""
                      description: Terms such as `spec.type!=ExternalName`, separated by commas. Any path works.
                      type: string
                    indexBy:
                      default: []
                      description: >-
                        The paths whose values `Fetch` and `GetSingle` take; namespace and name by
                        default.
                      items:
                        type: string
                      type: array
                    labelSelector:
                      description: >-
                        A selector as kubectl takes it, or an object with `matchLabels` and
                        `matchExpressions`.
                      x-kubernetes-preserve-unknown-fields: true
                    namespaces:
                      default: []
                      description: The namespaces to watch; all when empty.
                      items:
                        type: string
                      type: array
                    optional:
                      default: false
                      description: The resource's CRD may be absent, or appear later.
                      type: boolean
                    resources:
                      description: The plural name, such as `ingresses`.
                      type: string
                    store:
                      default: full
                      description: "`on-demand` holds only the objects that templates read."
                      enum:
                      - full
                      - on-demand
                      type: string
                  required:
                  - apiVersion
                  - resources
                  type: object
                default: {}
                description: The resources that templates read, as `resources.NAME`.
                type: object
              watchedResourcesIgnoreFields:
                default: []
                description: >-
                  Paths that are dropped before an object is stored. A change to them renders
                  nothing.
                items:
                  type: string
                type: array
            type: object
          status:
            description: What the controller made of the resource.
            nullable: true
            properties:
              conditions:
                description: "`Valid` says whether this generation is in force, `Ready` whether every HAProxy runs it."
                items:
                  description: >-
                    Condition contains details for one aspect of the current state of this API
                    Resource.
                  properties:
                    lastTransitionTime:
                      description: >-
                        lastTransitionTime is the last time the condition transitioned from one status
                        to another. This should be when the underlying condition changed.  If that is not
                        known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: >-
                        message is a human readable message indicating details about the transition.
                        This may be an empty string.
                      type: string
                    observedGeneration:
                      description: >-
                        observedGeneration represents the .metadata.generation that the condition was
                        set based upon. For instance, if .metadata.generation is currently 12, but the
                        .status.conditions[x].observedGeneration is 9, the condition is out of date with
                        respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: >-
                        reason contains a programmatic identifier indicating the reason for the
                        condition's last transition. Producers of specific condition types may define expected
                        values and meanings for this field, and whether the values are considered a
                        guaranteed API. The value should be a CamelCase string. This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                nullable: true
                type: array
              libraries:
                description: The libraries in force that are not bundled.
                items:
                  properties:
                    checksum:
                      description: For a folder, a digest of its files.
                      nullable: true
                      type: string
                    digest:
                      description: The verified digest of its artifact.
                      nullable: true
                      type: string
                    name:
                      description: The library's own name.
                      type: string
                    reference:
                      description: As `spec.libraries` has it.
                      type: string
                    version:
                      description: The version that it was built as.
                      nullable: true
                      type: string
                  required:
                  - name
                  - reference
                  type: object
                nullable: true
                type: array
              observedGeneration:
                description: The generation that this status describes.
                format: int64
                nullable: true
                type: integer
              pods:
                description: Each HAProxy.
                items:
                  properties:
                    checksum:
                      description: A digest of the files that it runs.
                      nullable: true
                      type: string
                    lane:
                      description: "How the last change was applied: `runtime`, `transaction` or `raw`."
                      nullable: true
                      type: string
                    lastError:
                      description: Why the Pod is behind, while it is.
                      nullable: true
                      type: string
                    lastReload:
                      description: When HAProxy was last reloaded.
                      nullable: true
                      type: string
                    lastReloadReason:
                      description: The operation that forced that reload.
                      nullable: true
                      type: string
                    name:
                      description: The Pod's name.
                      type: string
                  required:
                  - name
                  type: object
                nullable: true
                type: array
              validationMessage:
                description: Why the resource is not valid.
                nullable: true
                type: string
              validationStatus:
                description: "`Valid`, `Invalid` or `Pending`."
                nullable: true
                type: string
            type: object
        required:
        - spec
        title: HAProxyTemplateConfig
        type: object
    served: true
    storage: true
    subresources:
      status: {}
