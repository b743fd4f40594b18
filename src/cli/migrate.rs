//! `bowline migrate`

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::anyhow;
use clap::Args;
use serde_json::Value;

use super::{Configuration, Failure, Outcome, TextOrJson, print, read_manifests};
use crate::config::{Config, WatchedResource};
use crate::migrate::Report;
use crate::source::cluster::{self, explain};
use crate::store::{self, Object, ObjectRef, Watch};

/// The stores that an Ingress can refer to, with their kinds.
const REFERENCED: [(&str, &str); 3] =
    [("secrets", "Secret"), ("configmaps", "ConfigMap"), ("services", "Service")];

#[derive(Args)]
#[command(after_help = "Exit status: 0 nothing is blocked, 1 something is, 2 error.")]
pub struct Migrate {
    /// A manifest or a folder of them, with the Secrets and ConfigMaps that annotations name
    #[arg(long, value_name = "PATH", conflicts_with = "kubeconfig")]
    manifests: Option<PathBuf>,
    /// The cluster to read [default: as kubectl finds it]
    #[arg(long, value_name = "FILE")]
    kubeconfig: Option<PathBuf>,
    /// Only the Ingresses of this class [default: all]
    #[arg(long, value_name = "NAME")]
    class: Option<String>,
    /// Only the Ingresses of this namespace [default: all]
    #[arg(long, short)]
    namespace: Option<String>,
    /// Also exit with 1 when an Ingress will differ
    #[arg(long)]
    strict: bool,
    #[arg(long, short, value_enum, default_value_t)]
    output: TextOrJson,
    #[command(flatten)]
    configuration: Configuration,
}

impl Migrate {
    pub fn run(self) -> Outcome {
        // A wrong configuration must not exit as a blocked Ingress does.
        let config = self.configuration.load().map_err(|failure| match failure {
            Failure::Wrong(error) => error.into(),
            other => other,
        })?;
        let report = match &self.manifests {
            Some(path) => self.of_manifests(&config, path)?,
            None => self.of_cluster(&config)?,
        };
        print(&match self.output {
            TextOrJson::Text => report.to_string(),
            TextOrJson::Json => serde_json::to_string_pretty(&report)? + "\n",
        })?;
        let fails = report.summary.blocked > 0 || self.strict && report.summary.differs > 0;
        if fails { Err(Failure::Reported) } else { Ok(()) }
    }

    fn ingresses(&self) -> anyhow::Result<Watch> {
        let all = watch("networking.k8s.io/v1", "ingresses")?;
        Ok(self.namespace.as_ref().map(|namespace| all.in_namespace(namespace)).unwrap_or(all))
    }

    fn of_class<'a>(&self, objects: impl Iterator<Item = &'a Object>) -> Vec<Value> {
        let wanted = |ingress: &Value| {
            let legacy = ingress["metadata"]["annotations"]["kubernetes.io/ingress.class"].as_str();
            let class = ingress["spec"]["ingressClassName"].as_str().or(legacy);
            self.class.is_none() || class == self.class.as_deref()
        };
        objects.map(Object::body).filter(wanted).collect()
    }

    fn of_manifests(&self, config: &Config, path: &Path) -> Result<Report, Failure> {
        let manifests = read_manifests(path).map_err(|failure| match failure {
            Failure::Reported => anyhow!("nothing was assessed").into(),
            other => other,
        })?;
        let mut named = HashMap::new();
        for (store, _) in REFERENCED {
            let objects = manifests.select(&watch("v1", store)?).into_iter();
            named.extend(
                objects.map(|object| ((store.to_owned(), object.reference.id.clone()), object)),
            );
        }
        let mut lookup = |store: &str, namespace: &str, name: &str| {
            named.get(&(store.to_owned(), store::id(namespace, name))).map(Object::body)
        };
        Ok(Report::new(
            config,
            &self.of_class(manifests.select(&self.ingresses()?).iter()),
            &mut lookup,
        )?)
    }

    fn of_cluster(&self, config: &Config) -> anyhow::Result<Report> {
        let runtime = tokio::runtime::Runtime::new()?;
        let client = runtime.block_on(cluster::connect(self.kubeconfig.as_deref()))?;
        let listed = runtime.block_on(cluster::list(
            &client,
            &Arc::new(self.ingresses()?),
            cluster::DEADLINE,
        ));
        let ingresses = self.of_class(listed.map_err(anyhow::Error::msg)?.iter().map(Arc::as_ref));
        // A Secret that cannot be read is not a Secret that is missing.
        let mut failure = None;
        let mut lookup = |store: &str, namespace: &str, name: &str| {
            let watch = watch("v1", store)
                .ok()
                .filter(|_| crate::routes::is_dns_name(&format!("{name}.{namespace}")))?;
            let kind = watch.kind(REFERENCED.iter().find(|(name, _)| *name == store)?.1);
            let object =
                ObjectRef { created: 0, id: store::id(namespace, name), kind, uid: Box::default() };
            let found = runtime.block_on(cluster::get(&client, &watch, &object));
            let found = found.map_err(|error| {
                failure = Some(anyhow!("cannot get {object}: {}", explain(&error)))
            });
            found.ok().flatten().as_ref().map(Object::body)
        };
        let report = Report::new(config, &ingresses, &mut lookup)?;
        failure.map_or(Ok(report), Err)
    }
}

fn watch(api_version: &str, resources: &str) -> anyhow::Result<Watch> {
    let (api_version, resources) = (api_version.to_owned(), resources.to_owned());
    Watch::new(&WatchedResource { api_version, resources, ..Default::default() }, &[])
        .map_err(|(_, error)| error.into())
}
