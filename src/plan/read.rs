//! A bundle from disk.

use std::path::Path;
use std::{fmt, fs, io};

use encoding_rs::{Encoding, UTF_8};
use walkdir::WalkDir;

use crate::bundle::{Bundle, CONFIG, Document, Kind};

const FOLDERS: [(&str, Kind); 3] =
    [("maps", Kind::Map), ("ssl", Kind::Cert), ("general", Kind::File)];

/// Reads one configuration file, or a rendered folder.
pub fn read(path: &Path) -> io::Result<Bundle> {
    let mut bundle = Bundle::default();
    let config = if path.is_dir() { &path.join(CONFIG) } else { path };
    bundle.files.insert(CONFIG.into(), document(config, Kind::Config)?);
    for (folder, kind) in FOLDERS.into_iter().filter(|(folder, _)| path.join(folder).is_dir()) {
        let entries = WalkDir::new(path.join(folder)).follow_links(true).into_iter();
        // Hidden names are editors' copies and the inner links of mounted volumes.
        for entry in entries.filter_entry(|e| !e.file_name().as_encoded_bytes().starts_with(b".")) {
            let entry = entry.map_err(io::Error::other)?;
            if entry.file_type().is_file() {
                let name = entry.path().strip_prefix(path).map_err(io::Error::other)?;
                bundle.files.insert(name.to_string_lossy().into(), document(entry.path(), kind)?);
            }
        }
    }
    Ok(bundle)
}

fn document(path: &Path, kind: Kind) -> io::Result<Document> {
    let failed = |kind, cause: &dyn fmt::Display| {
        io::Error::new(kind, format!("cannot read {}: {cause}", path.display()))
    };
    let bytes = fs::read(path).map_err(|error| failed(error.kind(), &error))?;
    let (encoding, bom) = Encoding::for_bom(&bytes).unwrap_or((UTF_8, 0));
    let text = encoding
        .decode_without_bom_handling_and_without_replacement(&bytes[bom..])
        .ok_or_else(|| failed(io::ErrorKind::InvalidData, &"it is not text; save it as UTF-8"))?;
    // An error page is an HTTP response, whose line endings are part of it.
    Ok(match kind != Kind::File && text.contains('\r') {
        true => Document::new(kind, text.replace("\r\n", "\n")),
        false => Document::new(kind, &*text),
    })
}
