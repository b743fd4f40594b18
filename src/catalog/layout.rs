//! The local catalog: an OCI image layout.
//!
//! A writer holds a lock, writes the blobs, and only then replaces the index. So whenever it is
//! stopped, the index names only what is whole.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::PathBuf;

use oci_client::annotations::{
    ORG_OPENCONTAINERS_IMAGE_REF_NAME, ORG_OPENCONTAINERS_IMAGE_VERSION,
};
use oci_client::manifest::{OCI_IMAGE_INDEX_MEDIA_TYPE, OCI_IMAGE_MEDIA_TYPE};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::artifact::TYPE;
use super::names::HERE;
use super::reference::is_digest;
use super::{Artifact, Error, Reference, Result, replace, version_of, xdg_folder};

pub const INDEX: &str = "index.json";
pub const MARK: (&str, &[u8]) = ("oci-layout", br#"{"imageLayoutVersion":"1.0.0"}"#);

#[derive(Clone)]
pub struct Layout {
    pub folder: PathBuf,
}

/// What bowline does not know of, another tool may have put there, and it stays.
#[derive(Serialize, Deserialize)]
pub struct Index {
    #[serde(default)]
    pub manifests: Vec<Descriptor>,
    #[serde(flatten)]
    rest: Map<String, Value>,
}

#[derive(Serialize, Deserialize)]
pub struct Descriptor {
    pub digest: String,
    #[serde(default)]
    annotations: BTreeMap<String, String>,
    #[serde(flatten)]
    rest: Map<String, Value>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    pub reference: Reference,
    pub digest: String,
    pub version: Option<String>,
}

impl Index {
    pub fn new() -> Self {
        let fields =
            [("schemaVersion", json!(2)), ("mediaType", json!(OCI_IMAGE_INDEX_MEDIA_TYPE))];
        Self {
            manifests: Vec::new(),
            rest: fields.into_iter().map(|(name, value)| (name.into(), value)).collect(),
        }
    }

    pub fn parse(bytes: &[u8]) -> Result<Self> {
        serde_json::from_slice(bytes).map_err(|cause| {
            let cure = "restore it, or move it away and build, pull or load the libraries again";
            Error::wrong(format!("{INDEX} is not an OCI index: {cause}"), cure)
        })
    }

    pub fn put(&mut self, name: &str, artifact: &Artifact) {
        self.manifests.retain(|one| one.name() != Some(name));
        let annotations = [
            (ORG_OPENCONTAINERS_IMAGE_REF_NAME, name),
            (ORG_OPENCONTAINERS_IMAGE_VERSION, &artifact.version),
        ];
        let rest = [
            ("mediaType", json!(OCI_IMAGE_MEDIA_TYPE)),
            ("artifactType", json!(TYPE)),
            ("size", json!(artifact.manifest.len())),
        ];
        self.manifests.push(Descriptor {
            digest: artifact.digest.clone(),
            annotations: annotations.map(|(key, value)| (key.to_owned(), value.to_owned())).into(),
            rest: rest.into_iter().map(|(name, value)| (name.to_owned(), value)).collect(),
        });
    }

    pub fn to_json(&self) -> Vec<u8> {
        serde_json::to_vec(self).unwrap_or_default()
    }
}

impl Descriptor {
    pub fn name(&self) -> Option<&str> {
        self.annotations.get(ORG_OPENCONTAINERS_IMAGE_REF_NAME).map(String::as_str)
    }

    fn entry(&self) -> Option<Entry> {
        let version = self.annotations.get(ORG_OPENCONTAINERS_IMAGE_VERSION).cloned();
        Some(Entry { reference: self.name()?.parse().ok()?, digest: self.digest.clone(), version })
    }
}

pub fn blob_path(digest: &str) -> String {
    format!("blobs/{}", digest.replace(':', "/"))
}

impl Layout {
    pub fn of_user() -> Option<Self> {
        Some(Self { folder: xdg_folder("XDG_DATA_HOME", ".local/share")?.join("bowline/catalog") })
    }

    fn index(&self) -> Result<Index> {
        let path = self.folder.join(INDEX);
        match fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(Index::new()),
            read => Index::parse(&read.map_err(Error::at_file(&path))?)
                .map_err(|e| e.about(path.display())),
        }
    }

    pub fn entries(&self) -> Result<Vec<Entry>> {
        Ok(self.index()?.manifests.iter().filter_map(Descriptor::entry).collect())
    }

    pub fn get(&self, entry: &Entry) -> Result<Artifact> {
        let read = |digest: &str| {
            fs::read(self.folder.join(blob_path(digest))).map_err(|cause| {
                Error::wrong(
                    format!("the catalog cannot give {digest}: {cause}"),
                    "build, pull or load it again",
                )
            })
        };
        Artifact::read(&entry.digest, read).map_err(|error| error.about(&entry.reference))
    }

    /// Adds all of these or none. A version keeps its content unless `force` is set; other tags move.
    pub fn add(&self, new: &[(Reference, &Artifact)], force: bool) -> Result<()> {
        self.edit(|index| {
            for (reference, artifact) in new {
                let registry = reference.registry.clone().filter(|registry| registry != HERE);
                let name = Reference { registry, ..reference.clone() }.to_string();
                let held = index.manifests.iter().find(|one| one.name() == Some(&name));
                if let Some(held) = held.filter(|held| !force && held.digest != artifact.digest) {
                    refuse_to_move(reference, &held.digest, "the catalog")?;
                }
                index.put(&name, artifact);
            }
            for (digest, bytes) in new.iter().flat_map(|(_, artifact)| artifact.contents()) {
                let path = self.folder.join(blob_path(&digest));
                if !fs::read(&path).is_ok_and(|held| held == bytes) {
                    replace(&path, bytes, 0o644)?;
                }
            }
            Ok(())
        })
    }

    pub fn delete(&self, entries: &[&Entry]) -> Result<()> {
        self.edit(|index| {
            index.manifests.retain(|one| one.entry().is_none_or(|one| !entries.contains(&&one)));
            Ok(())
        })
    }

    /// Removes the blobs that no entry leads to, and returns the size of each.
    pub fn prune(&self) -> Result<Vec<u64>> {
        self.edit(|index| {
            let (mut used, mut manifests) = (BTreeSet::new(), Vec::new());
            manifests.extend(index.manifests.iter().map(|one| one.digest.clone()));
            while let Some(digest) = manifests.pop() {
                let path = self.folder.join(blob_path(&digest));
                if !is_digest(&digest) || !used.insert(path.clone()) {
                    continue;
                }
                let manifest =
                    fs::read(&path).ok().and_then(|bytes| serde_json::from_slice(&bytes).ok());
                let manifest: Value = manifest.ok_or_else(|| {
                    Error::wrong(
                        format!("the manifest {digest} is damaged"),
                        "run `bowline catalog verify`",
                    )
                })?;
                let listed = |field: &str| manifest[field].as_array().into_iter().flatten();
                let digest_of = |part: &Value| part["digest"].as_str().map(str::to_owned);
                let blobs = listed("layers").chain([&manifest["config"]]).filter_map(digest_of);
                used.extend(blobs.map(|digest| self.folder.join(blob_path(&digest))));
                manifests.extend(listed("manifests").filter_map(digest_of));
            }
            let files = |folder: &str| {
                fs::read_dir(self.folder.join(folder)).into_iter().flatten().flatten()
            };
            let drafts =
                files("").filter(|file| file.file_name().as_encoded_bytes().starts_with(b".tmp"));
            let unused =
                files("blobs/sha256").filter(|file| !used.contains(&file.path())).chain(drafts);
            let remove = |file: fs::DirEntry| {
                let size = file.metadata()?.len();
                fs::remove_file(file.path()).map(|()| size)
            };
            unused.map(remove).collect::<io::Result<_>>().map_err(Error::at_file(&self.folder))
        })
    }

    fn edit<T>(&self, change: impl FnOnce(&mut Index) -> Result<T>) -> Result<T> {
        let lock = || {
            fs::create_dir_all(self.folder.join("blobs/sha256"))?;
            let file = File::create(self.folder.join(".lock"))?;
            file.lock().map(|()| file)
        };
        let _lock = lock().map_err(Error::at_file(&self.folder))?;
        let mut index = self.index()?;
        let result = change(&mut index)?;
        if !self.folder.join(MARK.0).exists() {
            replace(&self.folder.join(MARK.0), MARK.1, 0o644)?;
        }
        replace(&self.folder.join(INDEX), &index.to_json(), 0o644)?;
        Ok(result)
    }
}

pub fn refuse_to_move(reference: &Reference, held: &str, place: &str) -> Result<()> {
    match reference.tag.as_deref().and_then(version_of) {
        Some(_) => Err(Error::wrong(
            format!("{reference} already exists in {place} with other content, {held}"),
            "use a new version, or pass --force",
        )),
        None => Ok(()),
    }
}
