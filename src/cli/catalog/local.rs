//! The commands that change the catalog, or move libraries in and out of it as files.

use std::fs;
use std::io::{Read, Write};
use std::path::Path;

use serde_json::{Value, json};

use super::{Answer, Force, Shelf, named_as};
use crate::catalog::{Error, Reference, Result, archive, names, replace};
use crate::config::library::Library;

impl Shelf {
    pub(super) fn tag(&self, name: &str, tag: &str, Force { force }: Force) -> Result<Answer> {
        let (source, artifact) = self.get(name)?;
        let new: Reference = match tag.contains([':', '/']) {
            true => tag.parse()?,
            false => source.tagged(tag).to_string().parse()?,
        };
        let new = named_as(&new, None, &artifact)?;
        self.layout.add(&[(new.clone(), &artifact)], force)?;
        Ok(Answer::done("tagged", &new, &artifact.digest))
    }

    pub(super) fn delete(&self, name: &str) -> Result<Answer> {
        let (reference, entries): (Reference, _) = (name.parse()?, self.layout.entries()?);
        if reference.tag.is_none() && reference.digest.is_none() {
            return Err(Error::wrong(format!("`{name}` names no version"), "add :TAG or @DIGEST"));
        }
        let remote = names::remote(&reference, &self.access.settings.aliases)?;
        let named = entries.iter().filter(|entry| {
            names::is_meant(&reference, remote.as_ref(), entry)
                && reference.digest.as_ref().is_none_or(|digest| *digest == entry.digest)
                && (reference.tag.is_none() || reference.tag == entry.reference.tag)
        });
        let named = Vec::from_iter(named);
        let first = named.first().ok_or_else(|| names::absent(&reference, &entries))?;
        if named.iter().any(|entry| entry.reference.repository() != first.reference.repository()) {
            return Err(names::ambiguous(
                &reference,
                named.iter().map(|entry| entry.reference.clone()),
            ));
        }
        self.layout.delete(&named)?;
        Ok(Answer::all(
            named.iter().map(|entry| Answer::done("deleted", &entry.reference, &entry.digest)),
        ))
    }

    pub(super) fn prune(&self) -> Result<Answer> {
        let sizes = self.layout.prune()?;
        let (blobs, bytes) = (sizes.len(), sizes.iter().sum::<u64>());
        Ok(Answer::new(
            format!("removed {blobs} blobs, of {bytes} bytes\n"),
            json!({"blobs": blobs, "bytes": bytes}),
        ))
    }

    pub(super) fn save(&self, names: &[String], out: &Path) -> Result<Answer> {
        let all = names.iter().map(|name| self.get(name)).collect::<Result<Vec<_>>>()?;
        let bytes = archive::save(all.iter().map(|(name, artifact)| (name.to_string(), artifact)))?;
        if ["-", "/dev/stdout"].map(Path::new).contains(&out) {
            std::io::stdout().write_all(&bytes).map_err(Error::at_file(out))?;
            return Ok(Answer::new(String::new(), Value::Null));
        }
        // A link, a device or a pipe must not be replaced by a file.
        match out.symlink_metadata().is_ok_and(|existing| !existing.is_file()) {
            true => fs::write(out, bytes).map_err(Error::at_file(out))?,
            false => replace(out, &bytes, 0o644)?,
        }
        Ok(Answer::all(
            all.iter().map(|(name, artifact)| Answer::done("saved", name, &artifact.digest)),
        ))
    }

    pub(super) fn load(&self, file: &Path, Force { force }: Force) -> Result<Answer> {
        let mut bytes = Vec::new();
        let read = fs::File::open(file)
            .and_then(|file| file.take(archive::MAX_BYTES + 1).read_to_end(&mut bytes));
        let loaded = match read.map_err(Error::at_file(file))? as u64 {
            ..=archive::MAX_BYTES => archive::load(&bytes),
            _ => Err(Error::wrong(
                format!("it is over {} MiB", archive::MAX_BYTES >> 20),
                "save fewer at once",
            )),
        };
        let loaded = loaded.map_err(|error| error.about(file.display()))?;
        if loaded.is_empty() {
            return Err(Error::wrong("it holds no library", "save it again").about(file.display()));
        }
        let named = Vec::from_iter(loaded.iter().map(|(name, artifact)| {
            // Other tools write only a tag, or nothing.
            let whole = name.parse().ok().filter(|_| name.contains(':'));
            (whole.unwrap_or_else(|| artifact.reference()), artifact)
        }));
        self.layout.add(&named, force)?;
        Ok(Answer::all(
            named.iter().map(|(name, artifact)| Answer::done("loaded", name, &artifact.digest)),
        ))
    }

    pub(super) fn extract(&self, name: &str, out: &Path) -> Result<Answer> {
        let (reference, artifact) = self.get(name)?;
        write_folder(&artifact.library, out)?;
        Ok(Answer::done("extracted", &reference, &artifact.digest))
    }
}

/// Only into a folder that is new or empty, so that no edit is lost and no link is followed.
pub(super) fn write_folder(library: &Library, out: &Path) -> Result<()> {
    if fs::read_dir(out).is_ok_and(|mut files| files.next().is_some()) {
        return Err(Error::unable("the folder is not empty", "name a new one").about(out.display()));
    }
    library.flatten().iter().try_for_each(|(path, text)| {
        let path = out.join(path);
        let made = path.parent().map_or(Ok(()), fs::create_dir_all);
        made.and_then(|()| fs::write(&path, text)).map_err(Error::at_file(&path))
    })
}
