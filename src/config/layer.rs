//! One resource or library, as written: checked field by field, not yet merged.

use std::path::Path;
use std::sync::{Arc, LazyLock};

use kube::CustomResourceExt;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::source::Field;
use super::{BUNDLED, Catalog, HAProxyTemplateConfig, Source, Spec};
use crate::catalog::Artifacts;
use crate::diagnostic::{Diagnostic, Place};
use crate::store::Watch;
use crate::yaml;

pub const KIND: &str = "HAProxyTemplateConfig";

/// Fields of HAPTIC that bowline accepts without acting on them.
const IGNORED: &[&str] = &[
    "spec.controller.configPublishing",
    "spec.controller.healthzPort",
    "spec.controller.metricsPort",
    "spec.controller.reconciliationDebounceInterval",
    "spec.dataplane.configPublishInterval",
    "spec.dataplane.reloadVerificationTimeout",
    "spec.dataplane.syncMaxRetries",
    "spec.dataplane.syncTimeout",
    "spec.logging.verbose",
    "spec.validators",
    "spec.watchedResources.*.cacheTTL",
    "spec.watchedResources.*.debounceInterval",
    "spec.watchedResources.*.namespaceSelector",
    "spec.webhookCertSecretRef",
];

/// The resource's OpenAPI schema.
pub static SCHEMA: LazyLock<Value> = LazyLock::new(|| {
    let crd = serde_json::to_value(HAProxyTemplateConfig::crd()).unwrap_or_default();
    let mut schema = crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"].clone();
    for (field, kind) in [("apiVersion", "string"), ("kind", "string"), ("metadata", "object")] {
        schema["properties"][field] = serde_json::json!({"type": kind});
    }
    schema
});

#[derive(Clone, Debug, Default)]
pub struct Layer {
    pub spec: Spec,
    /// Where `spec` was written.
    pub field: Field,
    pub warnings: Vec<Diagnostic>,
    pub metadata: Value,
    /// What its references to the catalog have been found to mean.
    pub artifacts: Artifacts,
}

impl Layer {
    /// The resource in `file`, or one with all the bundled libraries when there is none.
    pub fn load(file: Option<&Path>) -> Result<Self, Diagnostic> {
        match file {
            Some(path) => Self::from_file(yaml::File::read(path)?),
            None => Ok(Self::using(BUNDLED.iter().map(|one| one.name.to_owned()).collect())),
        }
    }

    pub fn using(libraries: Vec<String>) -> Self {
        Self { spec: Spec { libraries, ..Spec::default() }, ..Self::default() }
    }

    pub fn from_file(file: yaml::File) -> Result<Self, Diagnostic> {
        let mut found = file.items()?.into_iter().filter(|item| item.value["kind"] == KIND);
        let Some(item) = found.next() else {
            return Err(Diagnostic::new(format!("the file holds no {KIND}"))
                .at(Place::file(file.name))
                .hint(format!("it needs `apiVersion`, `kind: {KIND}` and `spec`")));
        };
        if let Some(second) = found.next() {
            return Err(Diagnostic::new(format!("the file holds a second {KIND}"))
                .at(file.place(&second.path))
                .hint("keep one in each file"));
        }
        Self::parse(item.value, Field { file: Some((Arc::new(file), item.path)), steps: vec![] })
    }

    /// Reads a resource that came from the API server.
    pub fn from_object(object: Value) -> Result<Self, Diagnostic> {
        Self::parse(object, Field::default())
    }

    fn parse(mut object: Value, top: Field) -> Result<Self, Diagnostic> {
        let mut warnings = Vec::new();
        if let Some(fields) = object.as_object_mut() {
            // `x-` keys are a home for YAML anchors.
            fields.retain(|key, _| key != "status" && !key.starts_with("x-"));
        }
        check_fields(&mut object, &SCHEMA, &top, "", &mut warnings)?;
        let field = top.child(&["spec"]);
        let mut spec: Spec = match object.get("spec") {
            Some(spec) => field.deserialize(spec)?,
            None => Spec::default(),
        };
        for (steps, source) in sources(&mut spec) {
            source.field = field.child(&steps);
        }
        for (name, resource) in &spec.watched_resources {
            Watch::new(resource, &[]).map_err(|(step, error)| {
                error.at(field.child(&["watchedResources", name, step]).place())
            })?;
        }
        for (index, path) in spec.watched_resources_ignore_fields.iter().enumerate() {
            path.parse::<crate::store::Path>().map_err(|error| {
                error.at(field.child(&["watchedResourcesIgnoreFields", &index.to_string()]).place())
            })?;
        }
        let metadata = object.get("metadata").cloned().unwrap_or_default();
        Ok(Self { spec, field, warnings, metadata, artifacts: Artifacts::new() })
    }
}

/// A file with the fields of `spec.catalog`.
pub fn read_catalog(path: &Path) -> Result<Catalog, Diagnostic> {
    let file = yaml::File::read(path)?;
    let Some(mut value) = file.documents()?.into_iter().next() else {
        return Ok(Catalog::default());
    };
    let field = Field { file: Some((Arc::new(file), vec!["0".into()])), steps: vec![] };
    let schema = &SCHEMA["properties"]["spec"]["properties"]["catalog"];
    check_fields(&mut value, schema, &field, "", &mut Vec::new())?;
    field.deserialize(&value)
}

impl Field {
    /// Reads this field's value, and points an error at the part that is wrong.
    pub fn deserialize<T: DeserializeOwned>(&self, value: &Value) -> Result<T, Diagnostic> {
        serde_path_to_error::deserialize(value).map_err(|error| {
            let mut field = self.clone();
            field.steps.extend(error.path().iter().map(|step| match step {
                serde_path_to_error::Segment::Seq { index } => index.to_string(),
                step => step.to_string(),
            }));
            let (name, cause) = (field.steps.join("."), error.inner().to_string());
            // serde quotes the unknown field, and then the known ones.
            let mut quoted = cause.split('`').skip(1).step_by(2);
            match quoted.next().filter(|_| cause.starts_with("unknown field")) {
                Some(key) => {
                    Diagnostic::new(format!("unknown field `{name}`")).suggest(key, quoted)
                }
                None => Diagnostic::new(format!("{name}: {cause}")),
            }
            .at(field.place())
        })
    }
}

/// Refuses fields that the schema does not have, and drops empty ones as the API server does.
pub fn check_fields(
    value: &mut Value,
    schema: &Value,
    field: &Field,
    pattern: &str,
    warnings: &mut Vec<Diagnostic>,
) -> Result<(), Diagnostic> {
    match (value, schema["properties"].as_object()) {
        (Value::Object(fields), Some(known)) => {
            fields.retain(|key, value| !value.is_null() || !known.contains_key(key));
            for (key, value) in fields {
                let (field, pattern) = (field.child(&[key]), format!("{pattern}.{key}"));
                let name = field.steps.join(".");
                if let Some(schema) = known.get(key) {
                    check_fields(value, schema, &field, &pattern, warnings)?;
                } else if IGNORED.contains(&&pattern[1..]) {
                    let message = format!("bowline does not act on `{name}`");
                    warnings.push(Diagnostic::new(message).at(field.place()).hint("remove it"));
                } else {
                    return Err(Diagnostic::new(format!("unknown field `{name}`"))
                        .at(field.place())
                        .suggest(key, known.keys().map(String::as_str)));
                }
            }
        }
        (Value::Object(fields), None) if schema["additionalProperties"].is_object() => {
            let (schema, pattern) = (&schema["additionalProperties"], format!("{pattern}.*"));
            for (key, value) in fields {
                check_fields(value, schema, &field.child(&[key]), &pattern, warnings)?;
            }
        }
        (Value::Array(items), _) => {
            for (index, item) in items.iter_mut().enumerate() {
                let field = field.child(&[&index.to_string()]);
                check_fields(item, &schema["items"], &field, pattern, warnings)?;
            }
        }
        _ => {}
    }
    Ok(())
}

/// Every template, with the steps that lead to it from `spec`.
pub(super) fn sources(spec: &mut Spec) -> Vec<(Vec<&str>, &mut Source)> {
    let mut all = Vec::new();
    if let Some(output) = &mut spec.haproxy_config {
        all.push((vec!["haproxyConfig", "template"], &mut output.template));
    }
    for (name, snippet) in &mut spec.template_snippets {
        all.push((vec!["templateSnippets", name, "template"], &mut snippet.template));
        if let Some(source) = &mut snippet.on_error {
            all.push((vec!["templateSnippets", name, "onError"], source));
        }
    }
    for (name, map) in &mut spec.maps {
        all.push((vec!["maps", name, "template"], &mut map.template));
    }
    for (group, outputs) in [
        ("files", &mut spec.files),
        ("sslCertificates", &mut spec.ssl_certificates),
        ("k8sResources", &mut spec.k8s_resources),
    ] {
        for (name, output) in outputs {
            all.push((vec![group, name, "template"], &mut output.template));
        }
    }
    all
}
