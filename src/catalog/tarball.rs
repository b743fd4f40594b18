//! Tar files that hold nothing but names and contents, so that equal files give equal bytes.

use std::collections::BTreeMap;
use std::io::Read;

use tar::{Archive, Builder, EntryType, Header};

use super::{Error, Result};

const BLOCK: usize = 512;

pub fn pack<P: AsRef<str>, C: AsRef<[u8]>>(files: &BTreeMap<P, C>) -> Result<Vec<u8>> {
    let mut builder = Builder::new(Vec::new());
    let written = files.iter().try_for_each(|(path, content)| {
        let mut header = Header::new_gnu();
        header.set_size(content.as_ref().len() as u64);
        header.set_mode(0o644);
        header.set_uid(0);
        header.set_gid(0);
        header.set_entry_type(EntryType::Regular);
        builder.append_data(&mut header, path.as_ref(), content.as_ref())
    });
    let packed = written.and_then(|()| builder.into_inner());
    packed.map_err(|cause| Error::wrong(format!("cannot pack a file: {cause}"), "rename it"))
}

pub fn unpack(bytes: &[u8]) -> Result<BTreeMap<String, Vec<u8>>> {
    let damaged = |cause: &dyn std::fmt::Display| {
        let cause: String = cause.to_string().escape_debug().take(200).collect();
        Error::wrong(format!("this is not a whole tar archive: {cause}"), "copy or save it again")
    };
    if bytes.starts_with(b"\x1f\x8b") {
        return Err(Error::wrong("the archive is compressed", "run gunzip on it first"));
    }
    if !bytes.len().is_multiple_of(BLOCK) || !bytes.ends_with(&[0; 2 * BLOCK]) {
        return Err(damaged(&"it is truncated, or something else"));
    }
    let (mut archive, mut files) = (Archive::new(bytes), BTreeMap::new());
    for entry in archive.entries().map_err(|cause| damaged(&cause))? {
        let mut entry = entry.map_err(|cause| damaged(&cause))?;
        let name = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
        let refuse = |cause| {
            Error::wrong(format!("the entry {name:?} {cause}"), "do not trust this artifact")
        };
        let path = name.strip_prefix("./").unwrap_or(&name);
        let is_odd = |step| matches!(step, "" | "." | "..");
        match entry.header().entry_type() {
            EntryType::Directory | EntryType::XGlobalHeader => continue,
            EntryType::Regular if path.split('/').any(is_odd) => {
                return Err(refuse("escapes its folder"));
            }
            EntryType::Regular if path.contains(char::is_control) => {
                return Err(refuse("has a control character"));
            }
            EntryType::Regular => {}
            _ => return Err(refuse("is a link or a device, which could escape its folder")),
        }
        let mut content = Vec::new();
        entry.read_to_end(&mut content).map_err(|cause| damaged(&cause))?;
        if content.len() as u64 != entry.size() {
            return Err(damaged(&"it is truncated"));
        }
        if files.insert(path.to_owned(), content).is_some() {
            return Err(refuse("is there twice"));
        }
    }
    Ok(files)
}
