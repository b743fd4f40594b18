//! The text that an assertion looks at.

use std::fmt;
use std::str::FromStr;

use crate::bundle::{CONFIG, Kind};
use crate::diagnostic::{Diagnostic, suggestion};
use crate::render::Renderer;

const RENDERING_ERROR: &str = "rendering_error";
const WARNINGS: &str = "warnings";
const PREFIXES: [(&str, Kind); 4] =
    [("map", Kind::Map), ("file", Kind::File), ("cert", Kind::Cert), ("crt-list", Kind::CrtList)];

#[derive(Clone, PartialEq)]
pub enum Target {
    Config,
    File(Kind, String),
    RenderingError,
    Warnings,
}

impl FromStr for Target {
    type Err = Diagnostic;

    fn from_str(text: &str) -> Result<Self, Diagnostic> {
        let (prefix, name) = text.split_once(':').unwrap_or((text, ""));
        match (text, PREFIXES.iter().find(|(known, _)| *known == prefix)) {
            (CONFIG, _) => Ok(Self::Config),
            (RENDERING_ERROR, _) => Ok(Self::RenderingError),
            (WARNINGS, _) => Ok(Self::Warnings),
            (_, Some((_, kind))) if !name.is_empty() => Ok(Self::File(*kind, name.to_owned())),
            _ => {
                let name = if name.is_empty() { "NAME" } else { name };
                let files = PREFIXES.map(|(prefix, _)| format!("{prefix}:{name}"));
                let valid = files.iter().map(String::as_str);
                Err(Diagnostic::new(format!("unknown target `{text}`"))
                    .suggest(text, valid.chain([CONFIG, RENDERING_ERROR, WARNINGS])))
            }
        }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Config => f.write_str(CONFIG),
            Self::File(kind, name) => {
                let prefix = PREFIXES.iter().find(|(_, known)| known == kind);
                write!(f, "{}:{name}", prefix.map_or("file", |(prefix, _)| prefix))
            }
            Self::RenderingError => f.write_str(RENDERING_ERROR),
            Self::Warnings => f.write_str(WARNINGS),
        }
    }
}

/// The name of a file of the bundle, without its folder.
pub fn file_name(path: &str) -> &str {
    path.split_once('/').map_or(path, |(_, name)| name)
}

/// The text of a named file. The error suggests one that was rendered.
pub fn file_text(renderer: &Renderer, kind: Kind, name: &str) -> Result<String, String> {
    let bundle = renderer.bundle();
    bundle.text(&renderer.program.path(name, kind)).ok_or_else(|| {
        let files = bundle.files.iter().filter(|(_, document)| document.kind != Kind::Config);
        let rendered: Vec<_> = files
            .map(|(path, document)| Target::File(document.kind, file_name(path).into()).to_string())
            .collect();
        let wanted = Target::File(kind, name.to_owned()).to_string();
        let hint = suggestion(&wanted, rendered.iter().map(String::as_str));
        format!("{wanted} was not rendered; {hint}")
    })
}
