//! Where libraries are looked for, with what trust and credentials, and finding a resource's.

use std::sync::Arc;

use k8s_openapi::api::core::v1::Secret;
use kube::Api;

use super::credentials::{Auths, Login, key};
use super::transport::{Transport, Trust};
use super::{Artifact, Artifacts, Error, Layout, Reference, Repository, Result, names, xdg_folder};
use crate::config::library::Lack;
use crate::config::{self, Layer, LibraryStatus, libraries};
use crate::source::cluster::{call, explain};

#[derive(Clone)]
pub struct Access {
    /// A replica has none: it keeps what it pulls in its state Secret.
    pub layout: Option<Layout>,
    pub settings: config::Catalog,
    /// For every registry.
    pub is_insecure: bool,
    /// Where pull Secrets are.
    pub secrets: Option<Api<Secret>>,
    pub progress: fn(&str),
}

impl Access {
    /// With the user's catalog and `catalog.yaml`.
    pub fn of_user() -> Result<Self> {
        let file = xdg_folder("XDG_CONFIG_HOME", ".config")
            .map(|folder| folder.join("bowline/catalog.yaml"));
        let settings = file.filter(|file| file.exists()).map(|file| config::read_catalog(&file));
        Ok(Self {
            layout: Layout::of_user(),
            settings: settings.transpose()?.unwrap_or_default(),
            is_insecure: false,
            secrets: None,
            progress: |line| tracing::info!("{line}"),
        })
    }

    /// With no `login`, the user's own is looked for.
    pub fn repository(&self, reference: &Reference, login: Option<Login>) -> Result<Repository> {
        let is_listed = |host: &String| Some(key(host)) == reference.registry;
        let is_insecure =
            self.is_insecure || self.settings.insecure_registries.iter().any(is_listed);
        let trust = Trust { ca: self.settings.ca.clone(), is_insecure };
        let transport = Transport::new(reference, trust, login, self.progress)?;
        Ok(Repository { reference: reference.clone(), transport })
    }

    /// Gives `layer` the artifacts that it names: from `known`, or the catalog, or their registry.
    /// So a reference keeps its meaning for as long as the caller remembers it.
    pub async fn supply(&self, layer: &mut Layer, known: &Artifacts) -> Result<Vec<LibraryStatus>> {
        let (mut access, own) = (self.clone(), layer.spec.catalog.clone());
        access.settings.ca = format!("{}\n{}", own.ca, self.settings.ca);
        access.settings.insecure_registries.extend(own.insecure_registries);
        access.settings.pull_secrets.extend(own.pull_secrets);
        loop {
            let (name, place) = match libraries::describe(layer) {
                Ok(libraries) => return Ok(libraries),
                Err(Lack::Wrong(error)) => return Err(error.into()),
                Err(Lack::Artifact(name, place)) => (name, place),
            };
            let artifact = match known.get(&name) {
                Some(artifact) => artifact.clone(),
                None => Arc::new(access.obtain(&name).await.map_err(|error| error.at(place))?),
            };
            layer.artifacts.insert(name, artifact);
        }
    }

    async fn obtain(&self, name: &str) -> Result<Artifact> {
        let (reference, aliases) = (name.parse()?, &self.settings.aliases);
        let entries = self.layout.as_ref().map(Layout::entries).transpose()?.unwrap_or_default();
        if let Some((layout, entry)) =
            self.layout.as_ref().zip(names::find(&reference, aliases, &entries, true)?)
        {
            return layout.get(entry);
        }
        let remote = names::remote(&reference, aliases)?
            .ok_or_else(|| names::absent(&reference, &entries))?;
        let login = self.pull_secret(&remote).await?;
        let (name, artifact) = self.repository(&remote, login)?.pull().await?;
        if let Some(Err(error)) =
            self.layout.as_ref().map(|layout| layout.add(&[(name, &artifact)], false))
        {
            (self.progress)(&format!("{remote} is not kept: {}", error.into_diagnostic().brief()));
        }
        Ok(artifact)
    }

    /// Away from a cluster, the user's own credentials stand in.
    async fn pull_secret(&self, reference: &Reference) -> Result<Option<Login>> {
        let Some(secrets) = &self.secrets else { return Ok(None) };
        for name in &self.settings.pull_secrets {
            let cure = "make it in the controller's namespace, with `kubectl create secret docker-registry`";
            let unusable =
                |cause: &str| Error::unable(format!("the pull Secret {name} {cause}"), cure);
            let secret = call(secrets.get(name)).await;
            let secret = secret
                .map_err(|error| unusable(&format!("cannot be read: {}", explain(&error))))?;
            let json = secret.data.unwrap_or_default().remove(".dockerconfigjson");
            let json = json.ok_or_else(|| unusable("has no .dockerconfigjson"))?;
            let auths =
                Auths::parse(&json.0).map_err(|error| error.about(format!("Secret {name}")))?;
            if let Some(login) = auths.stored(reference) {
                return Ok(Some(login));
            }
        }
        Ok(None)
    }
}
