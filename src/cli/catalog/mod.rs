//! `bowline catalog`

mod build;
mod local;
mod reading;
mod remote;

use std::io::Write;
use std::path::PathBuf;

use clap::{Args, Subcommand};
use serde_json::{Value, json};

use self::build::Haproxy;
use super::registry::Registry;
use super::{Failure, Outcome, TextOrJson, block_on, print};
use crate::catalog::{
    Access, Artifact, Entry, Error, Layout, Reference, Result, names, version_of,
};
use crate::config::library::{self, Library};
use crate::config::{Layer, bundled};

const OWN_VERSION: &str = env!("CARGO_PKG_VERSION");

#[derive(Args)]
pub struct Catalog {
    #[command(subcommand)]
    command: Command,
    #[arg(short, long, value_enum, default_value_t, global = true)]
    output: TextOrJson,
    #[command(flatten)]
    registry: Registry,
}

#[derive(Subcommand)]
enum Command {
    /// Test a library's folder, and pack it into the catalog
    Build {
        dir: PathBuf,
        /// A semantic version [default: metadata.version]
        #[arg(long)]
        version: Option<String>,
        #[command(flatten)]
        haproxy: Haproxy,
        #[command(flatten)]
        force: Force,
    },
    /// List the catalog's libraries, and the bundled ones
    List {
        /// List only the versions of this one
        name: Option<String>,
    },
    /// Show a library's digest, needs, settings and files
    Inspect { reference: String },
    /// Give a library another tag, such as `stable`, or another NAME:TAG
    Tag {
        reference: String,
        tag: String,
        #[command(flatten)]
        force: Force,
    },
    /// Remove one tag, or every tag of a digest, from the local catalog
    Delete { reference: String },
    /// Free the space of what has been deleted
    Prune,
    /// Write libraries to an archive, for a machine with no registry
    Save {
        #[arg(required = true)]
        references: Vec<String>,
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
    },
    /// Add an archive's libraries to the catalog
    Load {
        file: PathBuf,
        #[command(flatten)]
        force: Force,
    },
    /// Check a library's digests and templates, a folder's templates, or every library
    Verify {
        reference: Option<String>,
        /// Also run its tests, and so its Lua
        #[arg(long)]
        tests: bool,
        #[command(flatten)]
        haproxy: Haproxy,
    },
    /// Write a library's files to a new folder
    Extract {
        reference: String,
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
    },
    /// Compare two libraries or folders; exit with 1 if they differ
    Diff { old: String, new: String },
    /// Send a library to a registry
    Push {
        reference: String,
        /// REGISTRY/PATH[:TAG], or a prefix that ends with `/` [default: its own, or its alias]
        target: Option<String>,
        #[command(flatten)]
        force: Force,
    },
    /// Get a library from a registry; with no tag, its highest version
    Pull {
        reference: String,
        /// Keep it under this name
        #[arg(long = "as", value_name = "NAME")]
        name: Option<String>,
        #[command(flatten)]
        force: Force,
    },
    /// List a repository's tags as absent, present or changed in the catalog
    Tags {
        repository: String,
        /// A regular expression that a tag must hold
        pattern: Option<regex::Regex>,
    },
    /// Check a password, read from standard input, and store it
    Login {
        registry: String,
        #[arg(short, long)]
        username: String,
        /// As for Docker. The password is read there with or without it
        #[arg(long)]
        password_stdin: bool,
    },
    /// Forget a password that `login` stored
    Logout { registry: String },
}

#[derive(Args)]
struct Force {
    /// Replace a version that exists with other content
    #[arg(long)]
    force: bool,
}

/// A command's result, in both forms.
struct Answer {
    text: String,
    json: Value,
    /// The exit status is 1.
    is_bad_news: bool,
}

impl Answer {
    fn new(text: String, json: Value) -> Self {
        Self { text, json, is_bad_news: false }
    }

    /// Says what was done to one library.
    fn done(verb: &str, reference: &Reference, digest: &str) -> Self {
        let json = json!({
            "reference": reference.to_string(), "name": reference.repository(), "tag": reference.tag,
            "digest": digest,
        });
        Self::new(
            format!("{verb} {}\n", Reference { digest: Some(digest.into()), ..reference.clone() }),
            json,
        )
    }

    fn all(answers: impl IntoIterator<Item = Self>) -> Self {
        let answers = Vec::from_iter(answers);
        Self {
            text: answers.iter().map(|answer| &*answer.text).collect(),
            is_bad_news: answers.iter().any(|answer| answer.is_bad_news),
            json: answers.into_iter().map(|answer| answer.json).collect(),
        }
    }
}

impl Catalog {
    pub fn run(self) -> Outcome {
        let progress = |line: &str| drop(writeln!(std::io::stderr(), "{line}"));
        let access = Access { progress, ..self.registry.access()? };
        let layout = access.layout.clone();
        let layout =
            layout.ok_or_else(|| Error::unable("there is no home folder", "set XDG_DATA_HOME"))?;
        let shelf = Shelf { access, layout };
        let answer = match self.command {
            Command::Build { dir, version, haproxy, force } => {
                shelf.build(&dir, version, &haproxy, force)
            }
            Command::Verify { reference, tests, haproxy } => {
                shelf.verify(reference, tests.then_some(&haproxy))
            }
            Command::List { name } => shelf.list(name),
            Command::Inspect { reference } => shelf.inspect(&reference),
            Command::Diff { old, new } => {
                shelf.diff(&old, &new).map_err(|error| Error::Unable(error.into_diagnostic()))
            }
            Command::Tag { reference, tag, force } => shelf.tag(&reference, &tag, force),
            Command::Delete { reference } => shelf.delete(&reference),
            Command::Prune => shelf.prune(),
            Command::Save { references, out } => shelf.save(&references, &out),
            Command::Load { file, force } => shelf.load(&file, force),
            Command::Extract { reference, out } => shelf.extract(&reference, &out),
            Command::Push { reference, target, force } => {
                block_on(shelf.push(&reference, target, force))
            }
            Command::Pull { reference, name, force } => {
                block_on(shelf.pull(&reference, name, force))
            }
            Command::Tags { repository, pattern } => block_on(shelf.tags(&repository, pattern)),
            Command::Login { registry, username, .. } => block_on(shelf.login(&registry, username)),
            Command::Logout { registry } => remote::logout(&registry),
        }?;
        print(&match self.output {
            // Much of it is a library's author's.
            TextOrJson::Text => {
                answer.text.replace(|c: char| c.is_control() && !"\n\t".contains(c), "\u{fffd}")
            }
            TextOrJson::Json if answer.json.is_null() => String::new(),
            TextOrJson::Json => format!("{:#}\n", answer.json),
        })?;
        if answer.is_bad_news { Err(Failure::Reported) } else { Ok(()) }
    }
}

/// The catalog with the bundled libraries, which count as having bowline's version.
struct Shelf {
    access: Access,
    layout: Layout,
}

impl Shelf {
    fn get(&self, name: &str) -> Result<(Reference, Artifact)> {
        let (reference, mut entries): (Reference, _) = (name.parse()?, self.layout.entries()?);
        let bundled = bundled::find(reference.name()).map(pack_bundled).transpose()?;
        entries.splice(..0, bundled.iter().map(entry_of));
        let entry = names::find(&reference, &self.access.settings.aliases, &entries, false)?;
        let entry = entry.ok_or_else(|| names::absent(&reference, &entries))?;
        let artifact = bundled.filter(|bundled| bundled.digest == entry.digest);
        Ok((entry.reference.clone(), artifact.map_or_else(|| self.layout.get(entry), Ok)?))
    }

    /// Also gives a resource that uses it, with all that it needs supplied.
    fn read_folder(&self, folder: &std::path::Path) -> Result<(Library, Layer)> {
        let name = folder.to_string_lossy();
        let name = if library::is_folder(&name) { name.into_owned() } else { format!("./{name}") };
        let mut layer = Layer::using(vec![name.clone()]);
        block_on(self.access.supply(&mut layer, &Default::default()))?;
        let found =
            library::needs_of(&layer).map_err(|lack| Error::Wrong(lack.into()))?.remove(&name);
        Ok((
            found
                .ok_or_else(|| Error::wrong(format!("{name} is no library"), "name its folder"))?,
            layer,
        ))
    }
}

/// `name` with its own tag, or else `usual`, or else the version. No tag may claim another version.
fn named_as(name: &Reference, usual: Option<&String>, artifact: &Artifact) -> Result<Reference> {
    let named = name.tagged(name.tag.as_ref().or(usual).unwrap_or(&artifact.version));
    match name.tag.as_deref().and_then(version_of) {
        Some(claimed) if Some(&claimed) != version_of(&artifact.version).as_ref() => {
            Err(Error::wrong(
                format!("this is version {}, so it cannot be {named}", artifact.version),
                "use a word such as `stable`, or build that version",
            ))
        }
        _ => Ok(named),
    }
}

/// Here a folder may also end with a slash, as a shell completes it.
fn is_folder(name: &str) -> bool {
    library::is_folder(name) || name.ends_with('/')
}

fn pack_bundled(bundled: &bundled::Bundled) -> Result<Artifact> {
    Artifact::pack(&Library::bundled(bundled)?, OWN_VERSION)
}

fn entry_of(artifact: &Artifact) -> Entry {
    Entry {
        reference: artifact.reference(),
        digest: artifact.digest.clone(),
        version: Some(artifact.version.clone()),
    }
}
