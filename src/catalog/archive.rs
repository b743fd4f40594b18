//! Artifacts in one file: an OCI image layout as a tar.

use std::collections::BTreeMap;

use super::layout::{INDEX, Index, MARK, blob_path};
use super::{Artifact, Error, Result, tarball};

pub const MAX_BYTES: u64 = 256 << 20;

/// Each under a name.
pub fn save<'a>(artifacts: impl IntoIterator<Item = (String, &'a Artifact)>) -> Result<Vec<u8>> {
    let (mut index, mut files) = (Index::new(), BTreeMap::from([(MARK.0.to_owned(), MARK.1)]));
    for (name, artifact) in artifacts {
        index.put(&name, artifact);
        files.extend(artifact.contents().map(|(digest, bytes)| (blob_path(&digest), bytes)));
    }
    let index = index.to_json();
    files.insert(INDEX.to_owned(), &index);
    tarball::pack(&files)
}

/// Each with its name, which is empty where another tool gave none.
pub fn load(bytes: &[u8]) -> Result<Vec<(String, Artifact)>> {
    let files = tarball::unpack(bytes)?;
    let get = |path: &str| {
        let cure = "make the archive again with `bowline catalog save`";
        files
            .get(path)
            .cloned()
            .ok_or_else(|| Error::wrong(format!("the archive has no {path}"), cure))
    };
    let index = Index::parse(&get(INDEX)?)?;
    let artifacts = index.manifests.iter().map(|one| {
        let artifact = Artifact::read(&one.digest, |digest| get(&blob_path(digest)))?;
        Ok((one.name().unwrap_or_default().to_owned(), artifact))
    });
    artifacts.collect()
}
