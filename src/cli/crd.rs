//! `bowline crd`

use clap::Args;
use serde_json::{Value, json};

use super::{Outcome, print};
use crate::config::{self, KIND, SCHEMA};

#[derive(Args)]
pub struct Crd {
    /// Print a JSON Schema for editors instead
    #[arg(long)]
    json_schema: bool,
}

impl Crd {
    pub fn run(self) -> Outcome {
        match self.json_schema {
            true => print(&format!("{:#}\n", json_schema())),
            false => print(&config::crd()?),
        }
    }
}

fn json_schema() -> Value {
    let mut schema = SCHEMA.clone();
    close(&mut schema);
    schema["$schema"] = json!("http://json-schema.org/draft-07/schema#");
    schema["title"] = json!(KIND);
    schema["properties"]["kind"] = json!({"const": KIND});
    schema["required"] = json!(["apiVersion", "kind", "spec"]);
    // A home for YAML anchors.
    schema["patternProperties"] = json!({"^x-": {}});
    schema
}

/// Turns Kubernetes' OpenAPI into JSON Schema that refuses unknown fields, as loading does.
fn close(schema: &mut Value) {
    let Some(keywords) = schema.as_object_mut() else { return };
    let is_open = keywords.remove("x-kubernetes-preserve-unknown-fields").is_some();
    if keywords.contains_key("properties") && !is_open {
        keywords.entry("additionalProperties").or_insert(false.into());
    }
    // Formats such as `uint16` are not JSON Schema's.
    keywords.remove("format");
    let is_nullable = keywords.remove("nullable").is_some();
    for (keyword, value) in keywords {
        match (keyword.as_str(), value) {
            ("type", kind) if is_nullable => *kind = json!([kind, "null"]),
            ("properties", Value::Object(fields)) => fields.values_mut().for_each(close),
            ("items" | "additionalProperties", inner) => close(inner),
            _ => {}
        }
    }
}
