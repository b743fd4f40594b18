//! Where a named file lies, relative to HAProxy's folder.

use std::path::Path;

use crate::bundle::Kind;
use crate::config::{Dataplane, DriverKind};
use crate::diagnostic::suggestion;
use crate::hash;

const KINDS: [(&str, Kind); 4] =
    [("map", Kind::Map), ("file", Kind::File), ("cert", Kind::Cert), ("crt-list", Kind::CrtList)];

const MAX_NAME: usize = 120;

pub fn kind(name: &str) -> Result<Kind, String> {
    KINDS.iter().find(|(known, _)| *known == name).map(|(_, kind)| *kind).ok_or_else(|| {
        format!("`{name}` is not a kind of file; {}", suggestion(name, KINDS.map(|(name, _)| name)))
    })
}

pub struct Paths {
    maps: String,
    certs: String,
    general: String,
    /// The Data Plane API renames a file that has more than one.
    max_dots: usize,
}

impl Paths {
    pub fn new(dataplane: &Dataplane) -> Self {
        let last = |folder: &str| {
            file_name(
                &Path::new(folder).file_name().unwrap_or_default().to_string_lossy(),
                usize::MAX,
            )
        };
        Self {
            maps: last(&dataplane.maps_dir),
            certs: last(&dataplane.ssl_certs_dir),
            general: last(&dataplane.general_storage_dir),
            max_dots: if dataplane.driver == DriverKind::DataplaneApi { 1 } else { usize::MAX },
        }
    }

    /// An empty name gives the folder itself.
    pub fn of(&self, name: &str, kind: Kind) -> String {
        let folder = match kind {
            Kind::Map => &self.maps,
            Kind::Cert => &self.certs,
            Kind::Config | Kind::CrtList | Kind::File => &self.general,
        };
        if name.is_empty() {
            folder.clone()
        } else {
            format!("{folder}/{}", file_name(name, self.max_dots))
        }
    }
}

/// A plain name stays. Any other is made plain and gets `__` and its hash, which no plain name has.
fn file_name(name: &str, max_dots: usize) -> String {
    let plain = |c: char| c.is_ascii_alphanumeric() || "_-".contains(c);
    let (stem, extension) = match name.rsplit_once('.') {
        Some((stem, ending)) if ending.len() <= 8 && ending.chars().all(plain) => {
            (stem, &name[stem.len()..])
        }
        _ => (name, ""),
    };
    let looks_hashed = stem.rsplit_once("__").is_some_and(|(_, tail)| tail.len() == 16);
    if name.len() <= MAX_NAME
        && name.starts_with(plain)
        && name.chars().all(|c| plain(c) || c == '.')
        && name.matches('.').count() <= max_dots
        && !looks_hashed
    {
        return name.to_owned();
    }
    let stem: String = stem.replace(|c| !plain(c), "_").chars().take(MAX_NAME - 40).collect();
    format!("{stem}__{}{extension}", hash::short(name))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn different_names_never_share_a_file_or_leave_the_folder() {
        let (long, hashed) = ("x".repeat(500), file_name("a/b.pem", usize::MAX));
        assert_eq!(file_name("a.b.pem", 1).matches('.').count(), 1);
        let names = ["a.b.pem", "a/b.pem", "a_b.pem", "a b.pem", "..", "../a", &long, &hashed];
        let files: BTreeSet<_> = names.iter().map(|name| file_name(name, usize::MAX)).collect();
        assert_eq!(files.len(), names.len());
        assert!(files.contains("a.b.pem") && files.contains("a_b.pem"));
        for file in files {
            assert!(!file.contains(['/', ' ']) && !file.starts_with('.') && file.len() <= MAX_NAME);
        }
    }
}
