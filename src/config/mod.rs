//! The `HAProxyTemplateConfig`: its types, and how it is loaded and merged with libraries.

pub mod bundled;
mod duration;
mod layer;
pub mod libraries;
pub mod library;
mod settings;
mod source;
mod spec;

use std::path::Path;
use std::sync::Arc;

use bundled::BUNDLED;
pub use duration::GoDuration;
use kube::CustomResourceExt;
pub use layer::{KIND, Layer, SCHEMA, read_catalog};
pub use settings::Overrides;
pub use source::{Field, Source};
pub use spec::*;

use crate::catalog::Artifacts;
use crate::diagnostic::Diagnostic;

/// A resource with its libraries merged in and its settings complete.
#[derive(Clone, Debug)]
pub struct Config {
    pub spec: Spec,
    /// The `spec` as it was written, from which this can be loaded again.
    pub written: Arc<serde_json::Value>,
    /// Where `spec` was written.
    pub field: Field,
    pub warnings: Vec<Diagnostic>,
    /// The libraries that it names and that are not bundled.
    pub libraries: Vec<LibraryStatus>,
    pub artifacts: Artifacts,
}

impl Config {
    /// All the bundled libraries.
    #[cfg(any(test, feature = "internals"))]
    pub fn bundled(overrides: &Overrides) -> Result<Self, Diagnostic> {
        Self::new(Layer::load(None)?, overrides)
    }

    /// Reads the folders that `layer` names. Its other references must have been supplied.
    pub fn new(layer: Layer, overrides: &Overrides) -> Result<Self, Diagnostic> {
        let own = library::needs_of(&layer)?;
        let (libraries, statuses) =
            (libraries::resolve(&layer, &own)?, libraries::statuses(&layer, &own));
        let Layer { mut spec, field, mut warnings, mut artifacts, .. } = layer;
        // What a folder needs is not listed, so then all of them stay.
        if !spec.libraries.iter().any(|name| library::is_folder(name)) {
            artifacts.retain(|key, _| {
                spec.libraries.iter().any(|name| spec.catalog.expand(name) == *key)
            });
        }
        warnings.extend(libraries.iter().flat_map(|(_, library)| library.warnings.clone()));
        let written = Arc::new(serde_json::to_value(&spec).unwrap_or_default());
        let own_text: String =
            layer::sources(&mut spec).into_iter().map(|(_, source)| &*source.text).collect();
        libraries::merge(&mut spec, &libraries)?;
        if spec.haproxy_config.is_none() {
            return Err(Diagnostic::new("nothing defines `haproxyConfig`")
                .at(field.place())
                .hint("write its template, or add `libraries: [base, ingress, ssl]`"));
        }

        let (declared, context) = (&spec.settings, &mut spec.templating_settings.extra_context);
        let place = |key: &str| {
            let context = field.child(&["templatingSettings", "extraContext"]);
            context.child(&key.split('.').collect::<Vec<_>>()).place()
        };
        let mut given = overrides.tree(declared);
        // The resource's own templates may read keys that nobody declared.
        let unknown = |key: &String| {
            !overrides.is_flag(key) && !key.split('.').all(|word| own_text.contains(word))
        };
        let refusal = |key: &str| {
            Diagnostic::new(format!("no template reads the setting `{key}`"))
                .suggest(key, declared.keys().map(String::as_str))
        };
        if !declared.is_empty() {
            if let Some(key) = settings::undeclared(&given, declared).into_iter().find(unknown) {
                return Err(refusal(&key));
            }
            let unread = settings::undeclared(context, declared).into_iter().filter(unknown);
            warnings.extend(unread.map(|key| refusal(&key).at(place(&key))));
        }
        settings::complete(&mut context.clone(), declared)
            .map_err(|(key, error)| error.at(place(key)))?;
        settings::fill(&mut given, context);
        settings::complete(&mut given, declared).map_err(|(_, error)| error)?;
        *context = given;

        check_dataplane(&spec.dataplane)
            .map_err(|(name, error)| error.at(field.child(&["dataplane", name]).place()))?;
        let LeaderElection { lease_duration, renew_deadline, retry_period, .. } =
            spec.controller.leader_election;
        if retry_period.0.is_zero()
            || retry_period.0 >= renew_deadline.0
            || renew_deadline.0 >= lease_duration.0
        {
            return Err(Diagnostic::new("with these durations, two replicas could lead at once")
                .at(field.child(&["controller", "leaderElection"]).place())
                .hint("keep 0 < retryPeriod < renewDeadline < leaseDuration"));
        }
        Ok(Self { spec, written, field, warnings, libraries: statuses, artifacts })
    }

    /// The same with `context`, which was written at `field`, merged over its `extraContext`.
    pub fn with_context(
        &self,
        mut context: serde_json::Map<String, serde_json::Value>,
        field: &Field,
    ) -> Result<Self, Diagnostic> {
        settings::fill(&mut context, &self.spec.templating_settings.extra_context);
        settings::complete(&mut context, &self.spec.settings).map_err(|(key, error)| {
            error.at(field.child(&key.split('.').collect::<Vec<_>>()).place())
        })?;
        let mut config = self.clone();
        config.spec.templating_settings.extra_context = context;
        Ok(config)
    }

    #[cfg(test)]
    pub fn parse(spec: &str) -> Result<Self, Diagnostic> {
        let indented = spec.replace('\n', "\n  ");
        let text = format!("kind: {KIND}\nspec:\n  {indented}\n");
        Self::new(Layer::from_file(crate::yaml::File::new("test.yaml", text))?, &Default::default())
    }
}

fn check_dataplane(dataplane: &Dataplane) -> Result<(), (&'static str, Diagnostic)> {
    for (name, duration) in [
        ("driftPreventionInterval", dataplane.drift_prevention_interval),
        ("deploymentTimeout", dataplane.deployment_timeout),
    ] {
        if duration.0.is_zero() {
            return Err((name, Diagnostic::new(format!("`{name}` must be more than zero"))));
        }
    }
    for (name, folder) in [
        ("mapsDir", &dataplane.maps_dir),
        ("sslCertsDir", &dataplane.ssl_certs_dir),
        ("generalStorageDir", &dataplane.general_storage_dir),
    ] {
        if Path::new(folder).file_name().is_none() {
            let error = Diagnostic::new(format!("`{name}` must end with a folder's name"));
            return Err((name, error.hint("for example /etc/haproxy/maps")));
        }
    }
    Ok(())
}

/// The CustomResourceDefinition, as YAML.
pub fn crd() -> Result<String, serde_saphyr::SerializeError> {
    serde_saphyr::to_string(&HAProxyTemplateConfig::crd())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn error(spec: &str) -> String {
        Config::parse(spec).unwrap_err().brief()
    }

    #[test]
    fn mistakes_name_their_line_and_cure() {
        let cases = [
            ("libraries: [base]\nwatchedResource: {}", ":4: ", "did you mean `watchedResources`"),
            ("libraries: [ingres]", ":3: ", "did you mean `ingress`"),
            ("libraries: [base]\ndataplane:\n  port: many", ":5: ", "spec.dataplane.port"),
            ("dataplane:\n  deploymentTimeout: 3 days", ":4: ", "not a duration"),
            ("maps: {}", ":2: ", "nothing defines `haproxyConfig`"),
            (
                "libraries: [base]\ntemplatingSettings:\n  extraContext:\n    httpPort: eighty",
                ":6: ",
                "must be an integer",
            ),
            (
                "watchedResources:\n  a:\n    apiVersion: v1\n    resources: pods\n    indexBy: ['a[']",
                ":7: ",
                "is not a path",
            ),
        ];
        for (spec, line, cause) in cases {
            let error = error(spec);
            assert!(error.contains(line) && error.contains(cause), "{error}");
        }
    }

    #[test]
    fn a_field_of_haptic_is_only_a_warning() {
        let config = Config::parse("libraries: [base]\ncontroller:\n  metricsPort: 1").unwrap();
        assert!(config.warnings[0].message.contains("spec.controller.metricsPort"));
    }

    #[test]
    fn the_resource_wins_over_libraries_which_bring_what_they_need() {
        let config = Config::parse("libraries: [ssl]\nhaproxyConfig: {template: mine}").unwrap();
        assert_eq!(config.spec.haproxy_config.unwrap().template.text, "mine");
        assert_eq!(config.spec.templating_settings.extra_context["httpPort"], 8080);
    }

    #[test]
    fn two_libraries_with_one_name_are_both_named() {
        let layer =
            Layer::from_object(serde_json::json!({"spec": {"maps": {"m": {"template": ""}}}}));
        let libraries = ["one", "two"].map(|name| (name.to_owned(), layer.clone().unwrap()));
        let error = libraries::merge(&mut Spec::default(), &libraries).unwrap_err();
        assert!(error.message.contains("`one` and `two` both define `maps.m`"), "{error}");
    }

    #[test]
    fn a_misspelt_override_suggests_the_setting() {
        let mut overrides = Overrides::default();
        overrides.parse("timeouts.sever=1s").unwrap();
        let error = Config::bundled(&overrides).unwrap_err();
        assert_eq!(&*error.hint.unwrap(), "did you mean `timeouts.server`?");
    }
}
