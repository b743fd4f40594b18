//! The `jsonpath` assertion: a path into what templates see.

use std::str::FromStr;

use serde_json::Value;

use super::text;
use crate::diagnostic::Diagnostic;
use crate::render::Renderer;
use crate::secret::hide_in_source;
use crate::store::Path;

/// The template engine evaluates the start of a query, and a path selects from the result.
pub struct Query {
    written: String,
    expression: String,
    path: Path,
}

impl FromStr for Query {
    type Err = Diagnostic;

    fn from_str(written: &str) -> Result<Self, Diagnostic> {
        let bare = written.trim();
        let bare = bare.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')).unwrap_or(bare);
        let (expression, rest) = split(bare.trim().trim_start_matches(['$', '.']));
        let path = if rest.is_empty() { Some(Path::of(&[])) } else { rest.parse().ok() };
        match path.filter(|_| !expression.is_empty() && !bare.contains("[?(")) {
            Some(path) => Ok(Self { written: written.to_owned(), expression, path }),
            None => Err(Diagnostic::new(format!("`{written}` is not a path that bowline reads"))
                .hint(
                    "write it like {.resources.services[0].metadata.name}; there are no filters",
                )),
        }
    }
}

/// The expression that a query starts with, and the path that follows it.
fn split(query: &str) -> (String, &str) {
    if let Some(call_end) = query.rfind(')') {
        let (call, rest) = query.split_at(call_end + 1);
        return (call.to_owned(), rest);
    }
    let (root, rest) = first_name(query);
    match (root, first_name(rest.trim_start_matches('.'))) {
        ("resources", (store, rest)) => (format!("resources[{store:?}].List()"), rest),
        ("controller", ("haproxy_pods", rest)) => ("controller.haproxy_pods.List()".into(), rest),
        _ => (root.to_owned(), rest),
    }
}

fn first_name(path: &str) -> (&str, &str) {
    path.split_at(path.find(['.', '[']).unwrap_or(path.len()))
}

impl Query {
    /// With nothing expected, any result will do.
    pub fn check(&self, renderer: &Renderer, expected: Option<&Value>) -> Result<(), String> {
        let written = &self.written;
        let root = (renderer.evaluate(&self.expression))
            .map_err(|error| format!("{written}: {}", error.message))?;
        let mut found = self.path.select(&root);
        found.retain(|value| !value.is_null());
        if found.is_empty() {
            return Err(format!("{written} gives no result"));
        }
        // Several results are joined as kubectl joins them.
        let actual = found.into_iter().map(text::of).collect::<Vec<_>>().join(" ");
        match expected.map(text::of) {
            Some(expected) if expected != actual => Err(format!(
                "{written} gives \"{}\", expected \"{}\"",
                hide_in_source(&actual),
                hide_in_source(&expected)
            )),
            _ => Ok(()),
        }
    }
}
