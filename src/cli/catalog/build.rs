//! The commands that test a library: `build` and `verify`.

use std::path::{Path, PathBuf};

use clap::Args;
use serde_json::json;

use super::local::write_folder;
use super::{Answer, Force, Shelf, is_folder};
use crate::catalog::{Artifact, Artifacts, Error, Reference, Result};
use crate::cli::{block_on, complain};
use crate::config::library::{self, Library};
use crate::config::{Config, Layer, Overrides, bundled};
use crate::diagnostic::Diagnostic;
use crate::haproxy::Version;
use crate::identity::Identity;
use crate::render::Host;
use crate::scratch::Scratch;
use crate::testing::{self, Format, Options};

#[derive(Args)]
pub struct Haproxy {
    /// The HAProxy for the tests that need one
    #[arg(long, env = "BOWLINE_HAPROXY_BINARY", value_name = "PATH", default_value = "haproxy")]
    haproxy_binary: PathBuf,
}

impl Shelf {
    pub(super) fn build(
        &self,
        folder: &Path,
        version: Option<String>,
        haproxy: &Haproxy,
        Force { force }: Force,
    ) -> Result<Answer> {
        let (library, resource) = self.read_folder(folder)?;
        let version = version.or(library.version.clone()).unwrap_or_else(|| {
            complain("warning", "with no --version or metadata.version, this is version 0.0.0");
            "0.0.0".to_owned()
        });
        if folder.join("tests").is_dir() {
            complain("warning", "`tests/` is neither run nor packed; use tests*.yaml beside it");
        }
        let artifact = Artifact::pack(&library, &version)?;
        match self.test(&library, &resource.artifacts, Some(haproxy))? {
            0 => complain("warning", "the library has no validationTests; it was only compiled"),
            count => (self.access.progress)(&format!("tests passed: {count}")),
        }
        let reference = artifact.reference();
        self.layout.add(&[(reference.clone(), &artifact)], force)?;
        if bundled::find(&library.name).is_some() {
            complain(
                "note",
                format!("in `libraries`, write {reference}: the bare name is the bundled one"),
            );
        }
        Ok(Answer::done("built", &reference, &artifact.digest))
    }

    pub(super) fn verify(&self, name: Option<String>, haproxy: Option<&Haproxy>) -> Result<Answer> {
        let check = |(reference, artifact): (Reference, Artifact)| {
            let scratch = Scratch::new().map_err(Error::at_file(&std::env::temp_dir()))?;
            let folder = scratch.path().join(&artifact.library.name);
            write_folder(&artifact.library, &folder)?;
            self.test(&self.read_folder(&folder)?.0, &Artifacts::new(), haproxy)?;
            Ok(Answer::done("verified", &reference, &artifact.digest))
        };
        if let Some(folder) = name.as_deref().filter(|name| is_folder(name)) {
            let (library, resource) = self.read_folder(folder.as_ref())?;
            let tests = self.test(&library, &resource.artifacts, haproxy)?;
            let text = format!("verified {folder}; tests passed: {tests}\n");
            return Ok(Answer::new(text, json!({"folder": folder, "tests": tests})));
        }
        if let Some(name) = name {
            return check(self.get(&name)?);
        }
        Ok(Answer::all(self.layout.entries()?.iter().map(|entry| {
            let checked = self
                .layout
                .get(entry)
                .and_then(|artifact| check((entry.reference.clone(), artifact)));
            checked.unwrap_or_else(|error| {
                let (reference, error) =
                    (entry.reference.to_string(), error.into_diagnostic().brief());
                let text = format!("FAILED {reference}: {error}\n");
                Answer {
                    text,
                    json: json!({"reference": reference, "error": error}),
                    is_bad_news: true,
                }
            })
        })))
    }

    /// Compiles a library that was read from a folder. With `haproxy`, also runs its own tests and
    /// its files of tests, and returns how many there were.
    fn test(
        &self,
        library: &Library,
        known: &Artifacts,
        haproxy: Option<&Haproxy>,
    ) -> Result<usize> {
        let unable =
            |cause: &dyn std::fmt::Display| Error::Unable(Diagnostic::new(cause.to_string()));
        let identity = Identity::generate().map_err(|cause| unable(&cause))?;
        let host = Host { version: Version::LATEST, local: false, from_manifests: true, identity };
        let folder = std::path::absolute(&library.label).map_err(|cause| unable(&cause))?;
        let mut own = Layer { field: library.layer.field.clone(), ..Layer::default() };
        own.spec.validation_tests = library.layer.spec.validation_tests.clone();
        if !defines_configuration(library) {
            own.spec.libraries.push("base".to_owned());
        }
        let files =
            library.files.keys().filter(|path| haproxy.is_some() && library::is_suite(path));
        let suites = files.map(|path| Layer::load(Some(&Path::new(&library.label).join(path))));
        let mut count = 0;
        for suite in [Ok(own)].into_iter().chain(suites) {
            let mut suite = suite?;
            // Under its name, a suite must get this folder and not an earlier version.
            suite.spec.libraries.retain(|name| *name != library.name);
            suite.spec.libraries.push(folder.to_string_lossy().into_owned());
            block_on(self.access.supply(&mut suite, known))?;
            let config = Config::new(suite, &Overrides::default())?;
            let Some(Haproxy { haproxy_binary }) = haproxy else {
                crate::render::Program::compile(config, host.clone())?;
                continue;
            };
            let results = testing::run(&config, &host, haproxy_binary, &Options::default());
            let results = results.map_err(|error| match error {
                testing::Error::Wrong(error) => Error::Wrong(error),
                testing::Error::Unable(cause) => unable(&cause),
            })?;
            if let Some(failure) = results.first_failure() {
                (self.access.progress)(
                    results.report(Format::Summary, false).unwrap_or_default().trim_end(),
                );
                return Err(failure.into());
            }
            count += results.total_tests;
        }
        Ok(count)
    }
}

/// Otherwise it is tried on top of `base`.
fn defines_configuration(library: &Library) -> bool {
    library.layer.spec.haproxy_config.is_some() || library.needs.values().any(defines_configuration)
}
