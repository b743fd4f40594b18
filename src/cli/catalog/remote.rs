//! The commands that talk to a registry.

use std::io::{IsTerminal, stdin};

use regex::Regex;
use serde_json::json;

use super::{Answer, Force, Shelf, named_as};
use crate::catalog::{Error, Reference, Result, credentials, names, version_of};
use crate::cli::table::table;

impl Shelf {
    /// A short name means its alias, or else the one repository that it was pulled from.
    fn remote(&self, reference: &Reference) -> Result<Reference> {
        if let Some(remote) = names::remote(reference, &self.access.settings.aliases)? {
            return Ok(remote);
        }
        let entries = self.layout.entries()?.into_iter();
        let pulled = entries.filter(|one| {
            one.reference.registry.is_some() && names::is_meant(reference, None, one)
        });
        let same_version = |one: Reference| Reference {
            registry: one.registry,
            path: one.path,
            ..reference.clone()
        };
        match &Vec::from_iter(pulled.map(|entry| same_version(entry.reference)))[..] {
            [] => Err(Error::wrong(
                format!("`{reference}` names no registry"),
                "write REGISTRY/PATH, or give it an alias in catalog.yaml",
            )),
            all @ [first, ..] if all.iter().all(|other| other == first) => Ok(first.clone()),
            all => Err(names::ambiguous(reference, all.iter().cloned())),
        }
    }

    pub(super) async fn push(
        &self,
        name: &str,
        target: Option<String>,
        Force { force }: Force,
    ) -> Result<Answer> {
        let (source, artifact) = self.get(name)?;
        let target = self.remote(&match target {
            Some(prefix) if prefix.ends_with('/') => {
                format!("{prefix}{}", source.name()).parse()?
            }
            Some(target) => target.parse()?,
            None => source.clone(),
        })?;
        if target.digest.as_ref().is_some_and(|digest| *digest != artifact.digest) {
            return Err(Error::wrong(
                format!("{source} has another digest"),
                "leave the target's out",
            ));
        }
        let target = named_as(&target, source.tag.as_ref(), &artifact)?;
        let tag = target.tag.clone().unwrap_or_default();
        self.access.repository(&target, None)?.push(&artifact, &tag, force).await?;
        Ok(Answer::done("pushed", &target, &artifact.digest))
    }

    pub(super) async fn pull(
        &self,
        name: &str,
        new_name: Option<String>,
        Force { force }: Force,
    ) -> Result<Answer> {
        let new_name = new_name.as_deref().map(str::parse::<Reference>).transpose()?;
        let (pulled, artifact) =
            self.access.repository(&self.remote(&name.parse()?)?, None)?.pull().await?;
        let kept = match new_name {
            Some(new) => named_as(&new, pulled.tag.as_ref(), &artifact)?,
            None => pulled,
        };
        self.layout.add(&[(kept.clone(), &artifact)], force)?;
        Ok(Answer::done("pulled", &kept, &artifact.digest))
    }

    pub(super) async fn tags(&self, name: &str, pattern: Option<Regex>) -> Result<Answer> {
        let (remote, entries) = (self.remote(&name.parse()?)?, self.layout.entries()?);
        let mut repository = self.access.repository(&remote, None)?;
        let mut tags = Vec::from_iter(repository.tags().await?);
        tags.retain(|tag| pattern.as_ref().is_none_or(|pattern| pattern.is_match(tag)));
        tags.sort_by_cached_key(|tag| version_of(tag));
        let (mut rows, mut json) = (Vec::new(), Vec::new());
        for tag in tags {
            let Some(digest) = repository.digest(&tag).await? else { continue };
            // The copy that was pulled, or else the one that was built here.
            let pulled = remote.tagged(&tag);
            let built =
                Reference { registry: None, path: remote.name().to_owned(), ..pulled.clone() };
            let local = [pulled, built]
                .into_iter()
                .find_map(|name| entries.iter().find(|one| one.reference == name));
            let pinned = Reference { tag: None, digest: Some(digest.clone()), ..remote.clone() };
            let local = local.or_else(|| entries.iter().find(|one| one.reference == pinned));
            let state =
                local.map_or(
                    "absent",
                    |local| if local.digest == digest { "present" } else { "changed" },
                );
            json.push(json!({"tag": tag, "state": state, "digest": digest, "localDigest": local.map(|one| &one.digest)}));
            rows.push([tag, state.to_owned(), digest]);
        }
        Ok(Answer::new(table(["TAG", "STATE", "DIGEST"], rows), json.into()))
    }

    pub(super) async fn login(&self, registry: &str, user: String) -> Result<Answer> {
        let registry = credentials::key(registry);
        let probe: Reference = format!("{registry}/login").parse()?;
        if probe.registry.is_none() {
            return Err(Error::wrong(
                format!("{registry:?} is no registry"),
                "write HOST or HOST:PORT",
            ));
        }
        // A terminal would show it.
        let password =
            if stdin().is_terminal() { None } else { std::io::read_to_string(stdin()).ok() };
        let password = password.map(|text| text.trim_end_matches(['\r', '\n']).to_owned());
        let password = password.filter(|password| !password.is_empty());
        let login = (
            user,
            password.ok_or_else(|| {
                Error::unable("there is no password", "pipe it to standard input")
            })?,
        );
        self.access.repository(&probe, Some(login.clone()))?.greet().await.map_err(
            |mut error| {
                let (Error::Wrong(cause) | Error::Unable(cause)) = &mut error;
                cause.place = None;
                error.about(&registry)
            },
        )?;
        credentials::store(&registry, Some(&login))?;
        Ok(Answer::new(format!("logged in to {registry}\n"), json!({"registry": registry})))
    }
}

pub(super) fn logout(registry: &str) -> Result<Answer> {
    let (removed, registry) = (credentials::store(registry, None)?, credentials::key(registry));
    let text = match removed {
        true => format!("logged out of {registry}\n"),
        false => {
            format!("bowline holds no login for {registry}; those of Docker and Podman stay\n")
        }
    };
    Ok(Answer::new(text, json!({"registry": registry, "removed": removed})))
}
