//! The files that a configuration names, and what it uses them for.

use std::sync::Arc;

use serde::Serialize;

use super::{Config, Line, SectionKind};
use crate::bundle::{Bundle, CONFIG};

/// One of the three places where HAProxy keeps TLS files, each with its own socket commands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Store {
    Cert,
    CaFile,
    CrlFile,
}

impl Store {
    /// The word for it in `set ssl …`.
    pub fn keyword(self) -> &'static str {
        match self {
            Self::Cert => "cert",
            Self::CaFile => "ca-file",
            Self::CrlFile => "crl-file",
        }
    }

    /// The store for the file that follows this option of a bind, a server or a crt-list entry.
    pub fn of_option(option: &str) -> Option<Self> {
        match option {
            "crt" | "default-crt" => Some(Self::Cert),
            "ca-file" | "ca-verify-file" => Some(Self::CaFile),
            "crl-file" => Some(Self::CrlFile),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// A map in which the first matching line wins.
    FirstMatchMap,
    /// A map in which the order of lines is irrelevant.
    TreeMap,
    /// The patterns of an ACL, from `-f`.
    Patterns,
    Tls(Store),
    CrtList,
    /// Any other word that may be a path.
    Other,
}

/// The folders that `crt-base` and `ca-base` put before relative names.
#[derive(Clone, Debug, Default)]
pub struct Bases {
    crt: Option<String>,
    ca: Option<String>,
}

impl Bases {
    pub fn of(config: &Config) -> Self {
        let globals = config.sections.iter().filter(|section| section.kind == SectionKind::Global);
        let base = |keyword| {
            let mut lines = globals.clone().flat_map(|section| &section.lines);
            lines.rfind(|line| line.keyword() == keyword).map(|line| line.word(1).to_owned())
        };
        Self { crt: base("crt-base"), ca: base("ca-base") }
    }

    /// The name under which HAProxy stores a file that the configuration writes as `written`.
    pub fn name(&self, store: Store, written: &str) -> String {
        match if store == Store::Cert { &self.crt } else { &self.ca } {
            Some(base) if !written.starts_with(['/', '@']) => format!("{base}/{written}"),
            _ => written.to_owned(),
        }
    }
}

/// Calls `found` with everything on the line that is, or may be, the name of a file.
pub fn files<'a>(line: &'a Line, mut found: impl FnMut(Role, &'a str)) {
    let takes_tls =
        matches!(line.keyword(), "bind" | "server" | "default-server" | "server-template");
    for index in 1..line.words.len() {
        let (option, word) = (line.word(index - 1), line.word(index));
        match (option, Store::of_option(option)) {
            (_, Some(store)) if takes_tls => found(Role::Tls(store), word),
            ("crt-list", _) => found(Role::CrtList, word),
            ("-f", _) if line.words.iter().any(|flag| &**flag == "-M") => {
                found(Role::FirstMatchMap, word);
            }
            ("-f", _) => found(Role::Patterns, word),
            _ if word.contains('(') => {
                for (function, argument) in calls(word) {
                    // These actions edit a file that something else has loaded.
                    if !matches!(function, "set-map" | "del-map" | "add-acl" | "del-acl") {
                        found(map_role(function).unwrap_or(Role::Other), argument);
                    }
                }
            }
            _ => found(Role::Other, word),
        }
    }
}

/// Each `function(argument` in a word, with its first argument only.
pub fn calls(word: &str) -> impl Iterator<Item = (&str, &str)> {
    word.match_indices('(').filter_map(|(open, _)| {
        let is_in_name = |c: char| c.is_ascii_alphanumeric() || matches!(c, '_' | '-' | '.');
        let function = word[..open].rsplit(|c| !is_in_name(c)).next()?;
        let argument = word[open + 1..].split([',', ')', '(']).next()?;
        Some((function, argument.trim_matches(['"', '\''])))
    })
}

fn map_role(converter: &str) -> Option<Role> {
    let mut parts = converter.split('_');
    (parts.next() == Some("map")).then(|| match parts.next() {
        None | Some("str" | "beg" | "ip") => Role::TreeMap,
        Some(_) => Role::FirstMatchMap,
    })
}

/// The paths in a bundle that a name may mean: itself, or any suffix of an absolute one.
pub fn candidates(name: &str) -> impl Iterator<Item = &str> {
    let name = name.trim_start_matches("opt@").trim_start_matches("file@");
    let name = name.trim_start_matches("./").trim_end_matches('/');
    let absolute = if name.starts_with('/') { name } else { "" };
    let suffixes = absolute.match_indices('/').map(move |(slash, _)| &absolute[slash + 1..]);
    std::iter::once(name).chain(suffixes).filter(|path| *path != CONFIG)
}

/// The file of the bundle that a name means.
pub fn resolve<'a>(bundle: &'a Bundle, name: &str) -> Option<&'a Arc<str>> {
    let name = if name.contains("//") { &name.replace("//", "/") } else { name };
    candidates(name).find_map(|path| Some(bundle.files.get_key_value(path)?.0))
}

/// The files directly inside a folder of the bundle, in the order that HAProxy loads them.
pub fn files_in<'a>(
    bundle: &'a Bundle,
    folder: &str,
) -> impl Iterator<Item = &'a Arc<str>> + use<'a> {
    let prefix: Arc<str> = format!("{folder}/").into();
    let length = prefix.len();
    let paths = bundle.files.range(prefix.clone()..).map(|(path, _)| path);
    paths
        .take_while(move |path| path.starts_with(&*prefix))
        .filter(move |path| !path[length..].contains('/'))
}
