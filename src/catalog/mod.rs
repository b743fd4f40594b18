//! Libraries as OCI artifacts: the local catalog, archives and registries. See `docs/catalog.md`.

mod access;
pub mod archive;
mod artifact;
pub mod credentials;
mod layout;
pub mod names;
mod reference;
mod registry;
mod tarball;
mod transport;

use std::collections::BTreeMap;
use std::fmt::Display;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use self::access::Access;
pub use self::artifact::Artifact;
pub use self::layout::{Entry, Layout};
pub use self::reference::{Reference, version_of};
pub use self::registry::Repository;
use crate::diagnostic::{Diagnostic, Place};

/// By the reference that named each.
pub type Artifacts = BTreeMap<String, Arc<Artifact>>;

#[derive(Clone, Debug, PartialEq)]
pub enum Error {
    /// A library, an archive or a reference is at fault.
    Wrong(Diagnostic),
    /// A registry or a disk did not give what was asked for, and may later.
    Unable(Diagnostic),
}

pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    pub fn wrong(cause: impl Into<String>, cure: impl Into<String>) -> Self {
        Self::Wrong(Diagnostic::new(cause).hint(cure))
    }

    pub fn unable(cause: impl Into<String>, cure: impl Into<String>) -> Self {
        Self::Unable(Diagnostic::new(cause).hint(cure))
    }

    /// For a failure to read or write `path`.
    pub fn at_file(path: &Path) -> impl Fn(io::Error) -> Self {
        move |cause| Self::Unable(Diagnostic::new(cause.to_string())).about(path.display())
    }

    /// Names what it is about, unless it has a place already.
    pub fn about(self, subject: impl Display) -> Self {
        self.at(Place::file(subject.to_string()))
    }

    fn at(mut self, place: Place) -> Self {
        let (Self::Wrong(error) | Self::Unable(error)) = &mut self;
        error.place.get_or_insert(place);
        self
    }

    pub fn into_diagnostic(self) -> Diagnostic {
        let (Self::Wrong(error) | Self::Unable(error)) = self;
        error
    }
}

impl From<Diagnostic> for Error {
    fn from(error: Diagnostic) -> Self {
        Self::Wrong(error)
    }
}

/// The folder in `variable`, or else `fallback` in the home folder.
pub fn xdg_folder(variable: &str, fallback: &str) -> Option<PathBuf> {
    let read = |name| std::env::var_os(name).filter(|path| !path.is_empty()).map(PathBuf::from);
    read(variable).or_else(|| Some(read("HOME")?.join(fallback)))
}

/// Writes a file whole or not at all, even if the power fails.
pub fn replace(path: &Path, bytes: &[u8], mode: u32) -> Result<()> {
    use std::os::unix::fs::PermissionsExt;
    let folder = path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
    let write = || {
        fs::create_dir_all(folder)?;
        let permissions = fs::Permissions::from_mode(mode);
        let mut draft = tempfile::Builder::new().permissions(permissions).tempfile_in(folder)?;
        draft.write_all(bytes)?;
        draft.as_file().sync_all()?;
        draft.persist(path)?;
        fs::File::open(folder)?.sync_all()
    };
    write().map_err(Error::at_file(path))
}
