//! A library as an OCI artifact. A value of this type has been verified whole.

use std::fmt;

use oci_client::annotations::{ORG_OPENCONTAINERS_IMAGE_TITLE, ORG_OPENCONTAINERS_IMAGE_VERSION};
use oci_client::manifest::{OCI_IMAGE_MEDIA_TYPE, OciDescriptor, OciImageManifest};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::reference::is_digest;
use super::{Error, Reference, Result, tarball, version_of};
use crate::config::library::{Files, Library, MAX_BYTES};
use crate::hash;

pub const TYPE: &str = "application/vnd.bowline.library.v1";
const CONFIG_TYPE: &str = "application/vnd.bowline.library.config.v1+json";
const LAYER_TYPE: &str = "application/vnd.bowline.library.layer.v1.tar";
pub const MAX_MANIFEST: usize = 1 << 20;

pub struct Artifact {
    pub digest: String,
    pub manifest: Vec<u8>,
    /// The configuration and the one layer.
    pub blobs: [Vec<u8>; 2],
    pub version: String,
    pub library: Library,
}

#[derive(Serialize, Deserialize)]
struct Config {
    name: String,
    version: String,
}

pub fn digest_of(bytes: &[u8]) -> String {
    format!("sha256:{}", hash::sha256([bytes]))
}

impl Artifact {
    /// It holds no time, owner or path of this machine, so one library gives one digest.
    pub fn pack(library: &Library, version: &str) -> Result<Self> {
        let name = &library.name;
        let config = json!({"name": name, "version": version}).to_string().into_bytes();
        let layer = tarball::pack(&library.flatten())?;
        let describe = |kind: &str, blob: &[u8]| json!({"mediaType": kind, "digest": digest_of(blob), "size": blob.len()});
        let mut manifest = json!({
            "schemaVersion": 2, "mediaType": OCI_IMAGE_MEDIA_TYPE, "artifactType": TYPE,
            "config": describe(CONFIG_TYPE, &config), "layers": [describe(LAYER_TYPE, &layer)],
            "annotations": {ORG_OPENCONTAINERS_IMAGE_TITLE: name, ORG_OPENCONTAINERS_IMAGE_VERSION: version},
        });
        manifest.sort_all_objects();
        let manifest = manifest.to_string().into_bytes();
        Self::open(&digest_of(&manifest), manifest, [config, layer])
            .map_err(|e| e.about(&library.label))
    }

    /// What a manifest says to read next, if it is the one with this digest, and a library's.
    pub fn parts(digest: &str, manifest: &[u8]) -> Result<[OciDescriptor; 2]> {
        verify("the manifest", digest, manifest)?;
        let other = |kind: &str| {
            let cause = format!(
                "this is no bowline library, but {:?}",
                &kind[..kind.floor_char_boundary(100)]
            );
            Error::wrong(
                cause,
                "name what `bowline catalog build` made; a later format needs a later bowline",
            )
        };
        let parsed = serde_json::from_slice(manifest);
        let OciImageManifest { config, layers, artifact_type, .. } =
            parsed.map_err(|_| other("an image index, or no manifest"))?;
        // A tool that copies it may drop `artifactType`.
        if config.media_type != CONFIG_TYPE {
            return Err(other(&artifact_type.unwrap_or(config.media_type)));
        }
        let layer = match <[_; 1]>::try_from(layers) {
            Ok([layer]) if layer.media_type == LAYER_TYPE => layer,
            _ => return Err(other("an artifact with other layers")),
        };
        for (what, part, limit) in
            [("configuration", &config, MAX_MANIFEST), ("layer", &layer, MAX_BYTES)]
        {
            if !(0..=limit as i64).contains(&part.size) {
                let cause = format!(
                    "its {what} has {} bytes, over the limit of {} MiB",
                    part.size,
                    limit >> 20
                );
                return Err(Error::wrong(cause, "serve large content to `http.Fetch`"));
            }
            if !is_digest(&part.digest) {
                return Err(Error::wrong(
                    format!("its {what} has no SHA-256 digest"),
                    "build it again",
                ));
            }
        }
        Ok([config, layer])
    }

    /// Gets the manifest and the blobs by their digests.
    pub fn read(digest: &str, get: impl Fn(&str) -> Result<Vec<u8>>) -> Result<Self> {
        if !is_digest(digest) {
            return Err(Error::wrong(format!("{digest:?} is no SHA-256 digest"), "build it again"));
        }
        let manifest = get(digest)?;
        let [config, layer] = Self::parts(digest, &manifest)?.map(|part| get(&part.digest));
        Self::open(digest, manifest, [config?, layer?])
    }

    pub fn open(digest: &str, manifest: Vec<u8>, blobs: [Vec<u8>; 2]) -> Result<Self> {
        for (part, blob) in Self::parts(digest, &manifest)?.iter().zip(&blobs) {
            verify("a blob", &part.digest, blob)?;
            if blob.len() as i64 != part.size {
                return Err(Error::wrong(
                    "a blob has not the size in its manifest",
                    "build it again",
                ));
            }
        }
        let malformed =
            |cause: String| Error::wrong(cause, "build it again with `bowline catalog build`");
        let config = serde_json::from_slice(&blobs[0]).ok();
        let Config { name, version } =
            config.ok_or_else(|| malformed("its configuration is malformed".into()))?;
        let label = format!("{name}:{version}");
        if version_of(&version).is_none() {
            let cause = format!("{version:?} is not a semantic version");
            return Err(Error::wrong(cause, "write three numbers, such as 1.4.0"));
        }
        label.parse::<Reference>()?;
        let texts = tarball::unpack(&blobs[1])?.into_iter().map(|(path, bytes)| {
            let text = String::from_utf8(bytes)
                .map_err(|_| malformed(format!("{path} is not UTF-8 text")))?;
            Ok((path, text))
        });
        let mut library = Library::whole(label, texts.collect::<Result<Files>>()?)?;
        if library.name != name {
            return Err(malformed(format!(
                "it claims to be `{name}`, but holds `{}`",
                library.name
            )));
        }
        library.version = Some(version.clone());
        Ok(Self { digest: digest.to_owned(), manifest, blobs, version, library })
    }

    /// The name that it was built under.
    pub fn reference(&self) -> Reference {
        Reference { registry: None, path: self.library.name.clone(), tag: None, digest: None }
            .tagged(&self.version)
    }

    /// The blobs, then the manifest that names them.
    pub fn contents(&self) -> impl Iterator<Item = (String, &[u8])> {
        self.blobs.iter().chain([&self.manifest]).map(|bytes| (digest_of(bytes), &bytes[..]))
    }
}

fn verify(what: &str, expected: &str, bytes: &[u8]) -> Result<()> {
    match digest_of(bytes) {
        found if found == expected => Ok(()),
        found => Err(Error::wrong(
            format!("{what} has the digest {found}, not {expected}"),
            "it is damaged or was changed; get it again from where it was built",
        )),
    }
}

impl fmt::Debug for Artifact {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}@{}", self.reference(), self.digest)
    }
}
