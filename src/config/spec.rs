//! The `HAProxyTemplateConfig` resource. Doc comments here become the CRD's descriptions.

use std::collections::BTreeMap;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use kube::CustomResource;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::{GoDuration, Source};

/// What to watch, and the templates that turn it into HAProxy's files.
#[derive(CustomResource, Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[kube(
    group = "haproxy-haptic.org",
    version = "v1alpha1",
    kind = "HAProxyTemplateConfig",
    shortname = "htplcfg",
    namespaced,
    status = "Status",
    doc = "Templates that turn Kubernetes objects into a running HAProxy.",
    printcolumn = r#"{"name":"Status","type":"string","jsonPath":".status.validationStatus"}"#,
    printcolumn = r#"{"name":"Ready","type":"string","jsonPath":".status.conditions[?(@.type==\"Ready\")].status"}"#,
    printcolumn = r#"{"name":"Message","type":"string","priority":1,"jsonPath":".status.validationMessage"}"#,
    printcolumn = r#"{"name":"Age","type":"date","jsonPath":".metadata.creationTimestamp"}"#
)]
#[serde(default, rename_all = "camelCase")]
pub struct Spec {
    /// Libraries to merge, in order: bundled names, catalog references, or folders that start with
    /// `.` or `/`. This resource's own entries win over theirs.
    pub libraries: Vec<String>,
    /// How the references in `libraries` are found.
    // Left out where unused, so that an earlier release can read the stored `spec`.
    #[serde(skip_serializing_if = "Catalog::is_empty")]
    pub catalog: Catalog,
    /// Selects the HAProxy Pods, in this resource's namespace.
    pub pod_selector: PodSelector,
    /// The Secret that holds `dataplane_username` and `dataplane_password`.
    pub credentials_secret_ref: Option<SecretRef>,
    /// How the controller itself runs.
    pub controller: Controller,
    /// What the controller logs.
    pub logging: Logging,
    /// How changes reach HAProxy.
    pub dataplane: Dataplane,
    /// Values and options for every template.
    pub templating_settings: TemplatingSettings,
    /// The keys of `extraContext` that the templates read, with their types and defaults.
    pub settings: BTreeMap<String, Setting>,
    /// The resources that templates read, as `resources.NAME`.
    pub watched_resources: BTreeMap<String, WatchedResource>,
    /// Paths that are dropped before an object is stored. A change to them renders nothing.
    pub watched_resources_ignore_fields: Vec<String>,
    /// Named templates that others include.
    pub template_snippets: BTreeMap<String, Snippet>,
    /// The template of `haproxy.cfg`.
    pub haproxy_config: Option<Output>,
    /// Templates of map files, by file name.
    pub maps: BTreeMap<String, MapOutput>,
    /// Templates of general files, by file name.
    pub files: BTreeMap<String, Output>,
    /// Templates of certificate files, by file name.
    pub ssl_certificates: BTreeMap<String, Output>,
    /// Templates of Kubernetes objects that the controller applies, owns and prunes.
    pub k8s_resources: BTreeMap<String, Output>,
    /// Tests of the templates: a map by name, or a list whose entries have a `name`.
    #[schemars(schema_with = "anything")]
    #[serde(skip_serializing_if = "Value::is_null")]
    pub validation_tests: Value,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct Catalog {
    /// For a short name, the repository that it stands for.
    pub aliases: BTreeMap<String, String>,
    /// Secrets of type `kubernetes.io/dockerconfigjson`, in the controller's namespace.
    pub pull_secrets: Vec<String>,
    /// PEM certificates to trust, beside the system's.
    pub ca: String,
    /// Registries, as `HOST[:PORT]`, that may use plain HTTP or any certificate.
    pub insecure_registries: Vec<String>,
}

impl Catalog {
    fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// The reference with its alias, if it has one, written out.
    pub fn expand(&self, reference: &str) -> String {
        let (name, rest) =
            reference.split_at(reference.find([':', '@']).unwrap_or(reference.len()));
        format!("{}{rest}", self.aliases.get(name).map_or(name, String::as_str))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct PodSelector {
    /// Labels that every HAProxy Pod carries.
    pub match_labels: BTreeMap<String, String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SecretRef {
    /// The Secret's name.
    pub name: String,
    /// The Secret's namespace; this resource's own by default.
    pub namespace: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct Controller {
    /// Which replica renders and deploys.
    pub leader_election: LeaderElection,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct LeaderElection {
    /// Switch this off only where a single replica runs.
    pub enabled: bool,
    /// The Lease's name; this resource's name when empty.
    pub lease_name: String,
    /// How long followers wait for a silent leader.
    pub lease_duration: GoDuration,
    /// How long a leader that cannot renew keeps leading.
    pub renew_deadline: GoDuration,
    /// The time between renewals.
    pub retry_period: GoDuration,
}

impl Default for LeaderElection {
    fn default() -> Self {
        Self {
            enabled: true,
            lease_name: String::new(),
            lease_duration: GoDuration::seconds(15),
            renew_deadline: GoDuration::seconds(10),
            retry_period: GoDuration::seconds(2),
        }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Logging {
    /// The least severe level that is logged.
    pub level: Level,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "UPPERCASE")]
pub enum Level {
    #[serde(alias = "trace")]
    Trace,
    #[serde(alias = "debug")]
    Debug,
    #[default]
    #[serde(alias = "info")]
    Info,
    #[serde(alias = "warn", alias = "WARNING")]
    Warn,
    #[serde(alias = "error")]
    Error,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct Dataplane {
    /// The sidecar that applies changes in each HAProxy Pod.
    pub driver: DriverKind,
    /// The sidecar's port.
    #[schemars(with = "i32", range(min = 1, max = 65535))]
    pub port: u16,
    /// The least time between two reloads. Changes that need no reload never wait.
    pub min_deployment_interval: GoDuration,
    /// How often each HAProxy is compared with what it should run.
    pub drift_prevention_interval: GoDuration,
    /// The time limit of one deployment, and of one check.
    pub deployment_timeout: GoDuration,
    /// How many Pods are updated at once; 0 for no limit.
    #[schemars(with = "i32", range(min = 0, max = 65535))]
    pub max_parallel: u16,
    /// Above this many structural operations, the Data Plane API gets whole files.
    #[schemars(with = "i32", range(min = 0))]
    pub raw_push_threshold: u32,
    /// The folder of map files.
    pub maps_dir: String,
    /// The folder of certificates.
    pub ssl_certs_dir: String,
    /// The folder of general files and crt-lists.
    pub general_storage_dir: String,
    /// The path of the main configuration. The three folders lie beside it.
    pub config_file: String,
}

impl Default for Dataplane {
    fn default() -> Self {
        Self {
            driver: DriverKind::Agent,
            port: 5555,
            min_deployment_interval: GoDuration::seconds(2),
            drift_prevention_interval: GoDuration::seconds(60),
            deployment_timeout: GoDuration::seconds(30),
            max_parallel: 0,
            raw_push_threshold: 100,
            maps_dir: "/etc/haproxy/maps".into(),
            ssl_certs_dir: "/etc/haproxy/ssl".into(),
            general_storage_dir: "/etc/haproxy/general".into(),
            config_file: "/etc/haproxy/haproxy.cfg".into(),
        }
    }
}

impl Dataplane {
    /// The folder that `default-path origin` names.
    pub fn base_dir(&self) -> &str {
        self.config_file.rsplit_once('/').map_or(".", |(folder, _)| folder)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum DriverKind {
    Agent,
    DataplaneApi,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct TemplatingSettings {
    /// Values that templates read as `extraContext`. They print as they are, unescaped.
    #[schemars(schema_with = "any_object")]
    pub extra_context: Map<String, Value>,
    /// Accepted for compatibility: the language is recognised from each template.
    pub engine: String,
    /// Escapes each printed value for the kind of file that it lands in.
    pub autoescape: bool,
}

impl Default for TemplatingSettings {
    fn default() -> Self {
        Self { extra_context: Map::new(), engine: String::new(), autoescape: true }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Setting {
    /// The type that the value must have.
    #[serde(rename = "type")]
    pub kind: SettingType,
    /// The value when none is given.
    #[serde(default, skip_serializing_if = "Value::is_null")]
    #[schemars(schema_with = "anything")]
    pub default: Value,
    /// What the setting does.
    #[serde(default)]
    pub description: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum SettingType {
    String,
    Integer,
    Boolean,
    List,
    Object,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct WatchedResource {
    /// The group and version, such as `networking.k8s.io/v1`.
    pub api_version: String,
    /// The plural name, such as `ingresses`.
    pub resources: String,
    /// The paths whose values `Fetch` and `GetSingle` take; namespace and name by default.
    #[serde(default)]
    pub index_by: Vec<String>,
    /// A selector as kubectl takes it, or an object with `matchLabels` and `matchExpressions`.
    #[serde(default, skip_serializing_if = "Value::is_null")]
    #[schemars(schema_with = "anything")]
    pub label_selector: Value,
    /// Terms such as `spec.type!=ExternalName`, separated by commas. Any path works.
    #[serde(default)]
    pub field_selector: String,
    /// The namespaces to watch; all when empty.
    #[serde(default)]
    pub namespaces: Vec<String>,
    /// `on-demand` holds only the objects that templates read.
    #[serde(default)]
    pub store: StoreKind,
    /// The resource's CRD may be absent, or appear later.
    #[serde(default)]
    pub optional: bool,
    /// The admission webhook tries changes to these objects before they are stored.
    #[serde(default)]
    pub enable_validation_webhook: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum StoreKind {
    #[default]
    Full,
    OnDemand,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Snippet {
    /// The snippet's text.
    pub template: Source,
    /// A watched resource or a collection. The snippet is rendered once for each object or key.
    pub for_each: Option<String>,
    /// Rendered in place of a unit that fails, or whose output HAProxy refuses.
    pub on_error: Option<Source>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Output {
    /// The template's text.
    pub template: Source,
    /// Steps applied, in order, to each rendered line.
    #[serde(default)]
    pub post_processing: Vec<PostProcessor>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct MapOutput {
    /// The template's text.
    pub template: Source,
    /// Steps applied, in order, to each rendered line.
    #[serde(default)]
    pub post_processing: Vec<PostProcessor>,
    /// Entries are added before other maps change, and removed this long after they leave.
    pub retain: Option<GoDuration>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PostProcessor {
    /// The kind of step.
    #[serde(rename = "type")]
    pub kind: PostProcessorType,
    /// The step's parameters.
    pub params: Replacement,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum PostProcessorType {
    RegexReplace,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Replacement {
    /// A regular expression.
    pub pattern: String,
    /// What replaces each match; `${1}` is its first group.
    #[serde(default)]
    pub replace: String,
}

/// What the controller made of the resource.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Status {
    /// The generation that this status describes.
    pub observed_generation: Option<i64>,
    /// `Valid`, `Invalid` or `Pending`.
    pub validation_status: Option<String>,
    /// Why the resource is not valid.
    pub validation_message: Option<String>,
    /// `Valid` says whether this generation is in force, `Ready` whether every HAProxy runs it.
    pub conditions: Option<Vec<Condition>>,
    /// Each HAProxy.
    pub pods: Option<Vec<PodStatus>>,
    /// The libraries in force that are not bundled.
    pub libraries: Option<Vec<LibraryStatus>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct LibraryStatus {
    /// As `spec.libraries` has it.
    pub reference: String,
    /// The library's own name.
    pub name: String,
    /// The version that it was built as.
    pub version: Option<String>,
    /// The verified digest of its artifact.
    pub digest: Option<String>,
    /// For a folder, a digest of its files.
    pub checksum: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct PodStatus {
    /// The Pod's name.
    pub name: String,
    /// A digest of the files that it runs.
    pub checksum: Option<String>,
    /// How the last change was applied: `runtime`, `transaction` or `raw`.
    pub lane: Option<String>,
    /// When HAProxy was last reloaded.
    pub last_reload: Option<String>,
    /// The operation that forced that reload.
    pub last_reload_reason: Option<String>,
    /// Why the Pod is behind, while it is.
    pub last_error: Option<String>,
}

fn anything(_: &mut SchemaGenerator) -> Schema {
    json_schema!({"x-kubernetes-preserve-unknown-fields": true})
}

fn any_object(_: &mut SchemaGenerator) -> Schema {
    json_schema!({"type": "object", "x-kubernetes-preserve-unknown-fields": true})
}
