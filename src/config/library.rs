//! One library with all that it needs, from a folder, an artifact or the binary.

use std::collections::BTreeMap;
use std::path::Path;

use walkdir::WalkDir;

use super::bundled::{self, Bundled};
use super::layer::sources;
use super::{Layer, Output, Source, libraries};
use crate::diagnostic::{Diagnostic, Place};
use crate::{hash, yaml};

/// Texts by their path in the library's folder.
pub type Files = BTreeMap<String, String>;

pub const MAIN: &str = "library.yaml";
pub const MAX_BYTES: usize = 8 << 20;
const MAX_DEPTH: usize = 8;

#[derive(Clone, Debug)]
pub struct Library {
    pub name: String,
    pub version: Option<String>,
    /// Its folder or its reference, for messages.
    pub label: String,
    pub layer: Layer,
    /// Without those of `needs`.
    pub files: Files,
    /// Those that are not bundled, by the reference that names each.
    pub needs: BTreeMap<String, Library>,
}

/// Why a resource's libraries are not at hand.
pub enum Lack {
    /// This reference has to be looked up, and put among the layer's `artifacts`.
    Artifact(String, Place),
    Wrong(Diagnostic),
}

impl From<Diagnostic> for Lack {
    fn from(error: Diagnostic) -> Self {
        Self::Wrong(error)
    }
}

impl From<Lack> for Diagnostic {
    fn from(lack: Lack) -> Self {
        match lack {
            Lack::Artifact(reference, place) => libraries::unknown(&reference).at(place),
            Lack::Wrong(error) => error,
        }
    }
}

pub fn is_folder(reference: &str) -> bool {
    reference.starts_with(['.', '/'])
}

/// The libraries that a resource names, but for the bundled ones.
pub fn needs_of(resource: &Layer) -> Result<BTreeMap<String, Library>, Lack> {
    let file = resource.field.file.as_ref().map_or("", |(file, _)| &file.name);
    let folder = Path::new(file).parent().unwrap_or(Path::new(""));
    needs(resource, &Files::new(), "", Some((folder, resource)), &[])
}

/// Where relative folders start, and the resource that holds the artifacts. An artifact has
/// neither, since it carries all that it needs.
type Outside<'a> = Option<(&'a Path, &'a Layer)>;

fn needs(
    layer: &Layer,
    files: &Files,
    label: &str,
    outside: Outside,
    chain: &[String],
) -> Result<BTreeMap<String, Library>, Lack> {
    let mut found = BTreeMap::new();
    for (index, reference) in layer.spec.libraries.iter().enumerate() {
        if bundled::find(reference).is_some() || found.contains_key(reference) {
            continue;
        }
        let mut place = layer.field.child(&["libraries", &index.to_string()]).place();
        // It may hold a password.
        place.excerpt.take_if(|line| line.contains('@'));
        let slot = slot(reference);
        let inside = files.iter().filter_map(|(path, text)| {
            Some((path.strip_prefix(&slot)?.strip_prefix('/')?.to_owned(), text.clone()))
        });
        let library = match (Files::from_iter(inside), outside) {
            (inside, _) if !inside.is_empty() => {
                Library::new(format!("{label}/{slot}"), inside, None, chain)?
            }
            (_, Some((base, resource))) if is_folder(reference) => {
                let folder: std::path::PathBuf = base.join(reference).components().collect();
                let files = read(&folder).map_err(|error| match error.place {
                    Some(_) => error,
                    None => error.at(place),
                })?;
                Library::new(folder.display().to_string(), files, Some((&folder, resource)), chain)?
            }
            (_, Some((_, resource))) => {
                let reference = resource.spec.catalog.expand(reference);
                match resource.artifacts.get(&reference) {
                    Some(artifact) => artifact.library.clone(),
                    None => return Err(Lack::Artifact(reference, place)),
                }
            }
            (_, None) => {
                let error =
                    Diagnostic::new(format!("it needs `{reference}`, and does not hold it"));
                return Err(error.at(place).hint("build it again, or upgrade bowline").into());
            }
        };
        found.insert(reference.clone(), library);
    }
    Ok(found)
}

/// The folder in which a library carries one that it needs. Another reference has another, so an
/// edit to an extracted library is never answered by the old copy.
fn slot(reference: &str) -> String {
    let last = reference.trim_end_matches('/').rsplit('/').next().unwrap_or_default();
    let name: String =
        last.chars().take_while(|c| c.is_ascii_alphanumeric() || *c == '-').collect();
    format!("vendor/{name}-{}", &hash::short(reference)[..8])
}

impl Library {
    pub fn bundled(bundled: &Bundled) -> Result<Self, Diagnostic> {
        Self::whole(format!("libraries/{}", bundled.name), bundled.files())
    }

    /// From the files that [`Library::flatten`] gives.
    pub fn whole(label: String, files: Files) -> Result<Self, Diagnostic> {
        Ok(Self::new(label, files, None, &[])?)
    }

    fn new(
        label: String,
        mut files: Files,
        outside: Outside,
        chain: &[String],
    ) -> Result<Self, Lack> {
        let main = format!("{label}/{MAIN}");
        let wrong = |message: String| Diagnostic::new(message).at(Place::file(main.clone()));
        let text = files.get(MAIN).ok_or_else(|| {
            wrong("there is no such file".into())
                .hint("a library is a folder with one; `bowline catalog extract ssl --out DIR` gives an example")
        })?;
        let layer = Layer::from_file(yaml::File::new(main.clone(), text))?;
        let name = layer.metadata["name"].as_str().filter(|name| crate::routes::is_dns_name(name));
        let name = name.ok_or_else(|| {
            wrong("a library needs a `metadata.name`".into())
                .hint("use lower-case letters, digits and `-`")
        })?;
        let version = &layer.metadata["version"];
        let version =
            version.as_str().map(str::to_owned).or(version.as_number().map(ToString::to_string));
        let mut library = Self {
            name: name.to_owned(),
            version,
            label,
            layer,
            files: Files::new(),
            needs: BTreeMap::new(),
        };
        library.refuse_cycle(chain).map_err(|error| error.at(Place::file(main.clone())))?;
        let chain = [chain, std::slice::from_ref(&library.name)].concat();
        library.needs = needs(&library.layer, &files, &library.label, outside, &chain)?;
        files.retain(|path, _| !path.starts_with("vendor/"));
        Ok(Self { files, ..library })
    }

    /// `chain` holds the names of those that need this one, in turn.
    pub(super) fn refuse_cycle(&self, chain: &[String]) -> Result<(), Diagnostic> {
        let what = match chain.contains(&self.name) {
            true => "make a cycle".to_owned(),
            false if chain.len() >= MAX_DEPTH => format!("are over {MAX_DEPTH} deep"),
            false => return Ok(()),
        };
        let chain = chain.join(" needs ");
        Err(Diagnostic::new(format!("the libraries {what}: {chain} needs {}", self.name))
            .hint("move what they share into a library of its own"))
    }

    /// The one of this name among these libraries, or else among all that they need.
    pub(super) fn find<'a>(among: &'a BTreeMap<String, Self>, name: &str) -> Option<&'a Self> {
        let direct = among.values().find(|library| library.name == name);
        direct.or_else(|| among.values().find_map(|library| Self::find(&library.needs, name)))
    }

    /// Its files, and under `vendor/` those of all that it needs.
    pub fn flatten(&self) -> Files {
        let vendored = self.needs.iter().flat_map(|(reference, library)| {
            let files = library.flatten().into_iter();
            files.map(move |(path, text)| (format!("{}/{path}", slot(reference)), text))
        });
        self.files.clone().into_iter().chain(vendored).collect()
    }

    /// With what it has under `files/`, which are not templates.
    pub(super) fn into_layer(mut self) -> Layer {
        for (path, text) in &self.files {
            if let Some(name) = path.strip_prefix("files/") {
                let template = Source::verbatim(&format!("{}/{path}", self.label), text);
                let output = Output { template, post_processing: vec![] };
                self.layer.spec.files.insert(name.to_owned(), output);
            }
        }
        sources(&mut self.layer.spec).into_iter().for_each(|(_, source)| source.in_library = true);
        self.layer
    }
}

pub fn is_suite(path: &str) -> bool {
    path.starts_with("tests")
        && (path.ends_with(".yaml") || path.ends_with(".yml"))
        && !path.contains('/')
}

/// What belongs to the library in `folder`, as plain text whatever its encoding and line ends.
fn read(folder: &Path) -> Result<Files, Diagnostic> {
    let failed = |cause: &dyn std::fmt::Display| {
        Diagnostic::new(format!("cannot read the library {}: {cause}", folder.display()))
    };
    let root = folder.canonicalize().map_err(|cause| failed(&cause))?;
    let belongs = |entry: &walkdir::DirEntry| {
        let name = entry.file_name().to_string_lossy();
        let is_known = [MAIN, "files", "vendor", "README.md", "LICENSE"].contains(&&*name);
        entry.depth() == 0
            || !name.starts_with('.') && (entry.depth() > 1 || is_known || is_suite(&name))
    };
    let (mut files, mut size) = (Files::new(), 0);
    for entry in
        WalkDir::new(folder).follow_links(true).min_depth(1).into_iter().filter_entry(belongs)
    {
        let entry = entry.map_err(|cause| failed(&cause))?;
        let wrong = |cause: &str| {
            Diagnostic::new(cause).at(Place::file(entry.path().display().to_string()))
        };
        if !entry.path().canonicalize().is_ok_and(|target| target.starts_with(&root)) {
            return Err(
                wrong("this link leads out of the library's folder").hint("put a copy there")
            );
        }
        if entry.file_type().is_file() {
            size += entry.metadata().map_err(|cause| failed(&cause))?.len();
            if size > MAX_BYTES as u64 {
                let cause = format!("with this file the library is over {} MiB", MAX_BYTES >> 20);
                return Err(wrong(&cause).hint("serve large content to `http.Fetch`"));
            }
            let path = entry.path().strip_prefix(folder).ok().and_then(Path::to_str);
            let path = path.ok_or_else(|| wrong("its name is not UTF-8").hint("rename it"))?;
            files.insert(path.to_owned(), yaml::File::read(entry.path())?.text);
        }
    }
    Ok(files)
}
