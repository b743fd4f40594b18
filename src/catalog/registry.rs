//! One repository of an OCI registry.

use std::collections::BTreeSet;

use http::{Method, StatusCode, header};
use oci_client::client::TagResponse;
use oci_client::manifest::OCI_IMAGE_MEDIA_TYPE;

use super::artifact::{MAX_MANIFEST, digest_of};
use super::layout::refuse_to_move;
use super::reference::is_digest;
use super::transport::{Reply, Request, Transport};
use super::{Artifact, Error, Reference, Result, version_of};

/// All of them, so that another kind of artifact is named as such and not as missing.
pub const MANIFEST_TYPES: &str = "application/vnd.oci.image.manifest.v1+json, \
    application/vnd.oci.image.index.v1+json, application/vnd.docker.distribution.manifest.v2+json, \
    application/vnd.docker.distribution.manifest.list.v2+json, */*";
const MAX_TAG_LIST: usize = 16 << 20;
const MAX_PAGES: usize = 1000;

pub struct Repository {
    pub(super) reference: Reference,
    pub(super) transport: Transport,
}

impl Repository {
    /// Gives a success or a 404.
    async fn ask(&mut self, method: Method, path: &str, limit: usize) -> Result<Reply> {
        let reply = self.transport.send(Request { method, path, body: None, limit }).await;
        reply.map_err(|error| error.about(&self.reference))
    }

    async fn get(&mut self, path: &str, limit: usize) -> Result<Reply> {
        let reply = self.ask(Method::GET, path, limit).await.and_then(|reply| self.found(reply))?;
        if reply.body.len() > limit {
            let cause = format!("the registry sends over {limit} bytes for {path}");
            return Err(Error::wrong(cause, "do not trust this artifact").about(&self.reference));
        }
        Ok(reply)
    }

    async fn write(
        &mut self,
        method: Method,
        path: &str,
        body: (&'static str, &[u8]),
    ) -> Result<Reply> {
        let reply = self.transport.send(Request { method, path, body: Some(body), limit: 0 }).await;
        self.found(reply.map_err(|error| error.about(&self.reference))?)
    }

    fn found(&self, reply: Reply) -> Result<Reply> {
        match reply.status {
            StatusCode::NOT_FOUND => Err(self.transport.refusal(&reply).about(&self.reference)),
            _ => Ok(reply),
        }
    }

    /// Whether the registry takes the credentials.
    pub async fn greet(&mut self) -> Result<()> {
        self.get("/v2/", MAX_MANIFEST).await.map(drop)
    }

    pub async fn tags(&mut self) -> Result<BTreeSet<String>> {
        let (mut tags, mut path) = (BTreeSet::new(), "tags/list?n=1000".to_owned());
        for _ in 0..MAX_PAGES {
            let reply = self.get(&path, MAX_TAG_LIST).await?;
            let page = serde_json::from_slice::<TagResponse>(&reply.body).map_err(|_| {
                Error::unable("the answer is no list of tags", "check that this is a registry")
                    .about(&self.reference)
            })?;
            let before = tags.len();
            tags.extend(page.tags.into_iter().filter(|tag| {
                format!("a:{tag}")
                    .parse::<Reference>()
                    .is_ok_and(|one| one.tag.as_ref() == Some(tag))
            }));
            let links =
                reply.headers.get_all(header::LINK).iter().filter_map(|link| link.to_str().ok());
            let next = links.flat_map(|links| links.split(',')).find_map(|link| {
                let (target, relation) = link.trim().strip_prefix('<')?.split_once('>')?;
                relation.contains("next").then_some(target)
            });
            match next.filter(|_| tags.len() > before) {
                Some(next) => next.clone_into(&mut path),
                None => return Ok(tags),
            }
        }
        Err(Error::unable(format!("its tags take over {MAX_PAGES} pages"), "name a tag")
            .about(&self.reference))
    }

    /// What a tag points at, if it exists.
    pub async fn digest(&mut self, tag: &str) -> Result<Option<String>> {
        let path = format!("manifests/{tag}");
        let reply = self.ask(Method::HEAD, &path, 0).await?;
        match claimed_digest(&reply) {
            _ if reply.status == StatusCode::NOT_FOUND => Ok(None),
            Some(digest) => Ok(Some(digest)),
            None => Ok(Some(digest_of(&self.get(&path, MAX_MANIFEST).await?.body))),
        }
    }

    /// With neither a tag nor a digest, the highest version. Also gives the name to keep it under.
    pub async fn pull(&mut self) -> Result<(Reference, Artifact)> {
        let name = match self.reference.clone() {
            Reference { tag: None, digest: None, .. } => {
                let tags = self.tags().await?.into_iter();
                let highest = tags.filter_map(|tag| Some((version_of(&tag)?, tag))).max();
                self.reference.tagged(highest.as_ref().map_or("latest", |(_, tag)| tag))
            }
            // The digest decides, and the tag may point elsewhere by now.
            pinned @ Reference { digest: Some(_), .. } => Reference { tag: None, ..pinned },
            tagged => tagged,
        };
        let wanted = name.digest.clone().or(name.tag.clone()).unwrap_or_default();
        let manifest = self.get(&format!("manifests/{wanted}"), MAX_MANIFEST).await?;
        let digest = name.digest.clone().or(claimed_digest(&manifest));
        let digest = digest.unwrap_or_else(|| digest_of(&manifest.body));
        let parts = Artifact::parts(&digest, &manifest.body).map_err(|error| error.about(&name))?;
        let mut blobs = [Vec::new(), Vec::new()];
        for ((part, blob), step) in parts.iter().zip(&mut blobs).zip(1..) {
            (self.transport.progress)(&format!(
                "pulling {step} of 2: {}, {} bytes",
                &part.digest[..19],
                part.size
            ));
            *blob = self.get(&format!("blobs/{}", part.digest), part.size as usize).await?.body;
        }
        let artifact =
            Artifact::open(&digest, manifest.body, blobs).map_err(|error| error.about(&name))?;
        Ok((name, artifact))
    }

    /// The tag comes last, so an interrupted push changes nothing that can be pulled.
    pub async fn push(&mut self, artifact: &Artifact, tag: &str, force: bool) -> Result<()> {
        if let Some(held) =
            self.digest(tag).await?.filter(|held| !force && *held != artifact.digest)
        {
            refuse_to_move(&self.reference.tagged(tag), &held, "the registry")?;
        }
        const BYTES: &str = "application/octet-stream";
        for ((digest, blob), step) in artifact.contents().zip(1..=2) {
            let is_there =
                self.ask(Method::HEAD, &format!("blobs/{digest}"), 0).await?.status.is_success();
            let size =
                if is_there { "already there".to_owned() } else { format!("{} bytes", blob.len()) };
            (self.transport.progress)(&format!("pushing {step} of 2: {}, {size}", &digest[..19]));
            if !is_there {
                let upload = self.write(Method::POST, "blobs/uploads/", (BYTES, &[])).await?;
                let place =
                    upload.headers.get(header::LOCATION).and_then(|place| place.to_str().ok());
                let place = place.ok_or_else(|| {
                    Error::unable("the registry names no place for the upload", "see its log")
                })?;
                let joiner = if place.contains('?') { '&' } else { '?' };
                self.write(Method::PUT, &format!("{place}{joiner}digest={digest}"), (BYTES, blob))
                    .await?;
            }
        }
        let manifest = (OCI_IMAGE_MEDIA_TYPE, &artifact.manifest[..]);
        self.write(Method::PUT, &format!("manifests/{tag}"), manifest).await.map(drop)
    }
}

fn claimed_digest(reply: &Reply) -> Option<String> {
    let digest = reply.headers.get("docker-content-digest")?.to_str().ok()?;
    is_digest(digest).then(|| digest.to_owned())
}
