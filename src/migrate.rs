//! What would change for each Ingress if bowline served it.

use std::fmt;

use serde::Serialize;
use serde_json::Value;

use crate::config::Config;
use crate::routes::annotations::{Effect, Finding, Lookup, Policy};
use crate::routes::ingress;

#[derive(Serialize)]
pub struct Report {
    pub summary: Summary,
    ingresses: Vec<Assessment>,
}

#[derive(Serialize)]
pub struct Summary {
    total: usize,
    ready: usize,
    pub differs: usize,
    pub blocked: usize,
}

#[derive(Serialize)]
struct Assessment {
    namespace: String,
    name: String,
    status: Status,
    findings: Vec<Advice>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
enum Status {
    Ready,
    Differs,
    Blocked,
}

#[derive(Serialize)]
struct Advice {
    /// None for a finding about the Ingress's `spec`.
    annotation: Option<String>,
    status: Status,
    reason: String,
    action: &'static str,
}

impl From<Finding> for Advice {
    fn from(Finding { annotation, effect, reason }: Finding) -> Self {
        let (status, action) = match effect {
            Effect::Needless => (Status::Ready, "remove it once the old controller is gone"),
            Effect::Differs => (Status::Differs, "check that the difference suits the application"),
            Effect::Ignored => (Status::Differs, "mend or replace it, or go without it"),
            Effect::Closes => {
                (Status::Blocked, "mend or replace it first: until then the routes answer 503")
            }
        };
        Self { annotation: Some(annotation), status, reason, action }
    }
}

impl Report {
    pub fn new(
        config: &Config,
        ingresses: &[Value],
        lookup: &mut Lookup,
    ) -> serde_json::Result<Self> {
        let setting = |name| config.spec.templating_settings.extra_context.get(name).cloned();
        let allowed = setting("annotations").map(serde_json::from_value).transpose()?;
        let tenants = setting("tenants").map(serde_json::from_value).transpose()?;
        let policy = Policy { tenants: tenants.unwrap_or_default(), ..allowed.unwrap_or_default() };
        let ingresses: Vec<_> = ingresses.iter().map(|one| assess(one, &policy, lookup)).collect();
        let count = |status| ingresses.iter().filter(|one| one.status == status).count();
        let summary = Summary {
            total: ingresses.len(),
            ready: count(Status::Ready),
            differs: count(Status::Differs),
            blocked: count(Status::Blocked),
        };
        Ok(Self { summary, ingresses })
    }
}

/// Uses the very code that renders, so that the report cannot disagree with the controller.
fn assess(object: &Value, policy: &Policy, lookup: &mut Lookup) -> Assessment {
    let of_spec = |reason| Advice {
        annotation: None,
        status: Status::Blocked,
        reason,
        action: "mend the Ingress's spec",
    };
    let mut findings: Vec<Advice> = match serde::Deserialize::deserialize(object) {
        Ok(parsed) => {
            let routes = ingress::read(&parsed, policy, lookup, false);
            let told: Vec<_> = routes.findings.iter().filter_map(Finding::warning).collect();
            let others = routes.warnings.into_iter().filter(|warning| !told.contains(warning));
            routes.findings.into_iter().map(Advice::from).chain(others.map(of_spec)).collect()
        }
        Err(cause) => vec![of_spec(format!("it is malformed: {cause}"))],
    };
    findings.sort_by_key(|advice| std::cmp::Reverse(advice.status));
    let text = |field| object["metadata"][field].as_str().unwrap_or_default().to_owned();
    let status = findings.first().map_or(Status::Ready, |worst| worst.status);
    Assessment { namespace: text("namespace"), name: text("name"), status, findings }
}

impl Status {
    fn word(self) -> &'static str {
        match self {
            Self::Ready => "ready",
            Self::Differs => "differs",
            Self::Blocked => "blocked",
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for Assessment { namespace, name, status, findings } in &self.ingresses {
            writeln!(f, "{:8} {namespace}/{name}", status.word())?;
            for Advice { annotation, reason, action, .. } in findings {
                writeln!(
                    f,
                    "  {}: {reason}\n    to do: {action}",
                    annotation.as_deref().unwrap_or("spec")
                )?;
            }
        }
        let Summary { total, ready, differs, blocked } = self.summary;
        writeln!(
            f,
            "\nIngresses: {ready} ready, {differs} will differ, {blocked} blocked, {total} in all"
        )
    }
}
