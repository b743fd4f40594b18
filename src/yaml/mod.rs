//! Reading the YAML and JSON files that users hand over, as kubectl would read them.

mod lines;

use std::io::Read;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use encoding_rs::{Encoding, UTF_8};
use serde_json::Value;

use crate::diagnostic::{Diagnostic, Place};

const MAX_BYTES: u64 = 256 << 20;
const MAX_DEPTH: usize = 64;
const MAX_NODES: usize = 20_000_000;

/// The decoded text of one file.
#[derive(Debug)]
pub struct File {
    pub name: Arc<str>,
    pub text: String,
    outline: OnceLock<lines::Outline>,
}

/// A Kubernetes object, and the steps that lead to it in its file.
pub struct Item {
    pub value: Value,
    pub path: Vec<String>,
}

impl File {
    pub fn new(name: impl Into<Arc<str>>, text: impl Into<String>) -> Self {
        Self { name: name.into(), text: text.into(), outline: OnceLock::new() }
    }

    /// Reads UTF-8, or whatever a byte-order mark declares, with any line ends.
    pub fn read(path: &Path) -> Result<Self, Diagnostic> {
        let name: Arc<str> = path.display().to_string().into();
        let error = |message: String| Diagnostic::new(message).at(Place::file(name.clone()));
        let mut bytes = Vec::new();
        std::fs::File::open(path)
            .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
            .map_err(|cause| error(format!("cannot read the file: {cause}")))?;
        if bytes.len() as u64 > MAX_BYTES {
            let limit = MAX_BYTES >> 20;
            return Err(error(format!("the file is over the size limit of {limit} MiB"))
                .hint("split it into several files"));
        }
        let (encoding, mark) = Encoding::for_bom(&bytes).unwrap_or((UTF_8, 0));
        let (text, malformed) = encoding.decode_without_bom_handling(&bytes[mark..]);
        if let Some(at) = text.find(|c| c == '\0' || (malformed && c == '\u{fffd}')) {
            let line = Some(text[..at].matches('\n').count() + 1);
            return Err(Diagnostic::new(format!("this is not {} text", encoding.name()))
                .at(Place { line, ..Place::file(name) })
                .hint("save the file as UTF-8"));
        }
        Ok(Self::new(name, text.replace("\r\n", "\n").replace('\r', "\n")))
    }

    /// Every document that is not empty.
    pub fn documents(&self) -> Result<Vec<Value>, Diagnostic> {
        if self.text.trim_start().starts_with('{') {
            let stream = serde_json::Deserializer::from_str(&self.text).into_iter();
            if let Ok(documents) = stream.collect() {
                return Ok(documents);
            }
        }
        let mut budget = serde_saphyr::Budget::default();
        budget.max_depth = MAX_DEPTH;
        budget.max_nodes = MAX_NODES;
        budget.max_events = 2 * MAX_NODES;
        budget.max_documents = MAX_NODES;
        budget.max_aliases = MAX_NODES;
        budget.max_merge_keys = MAX_NODES;
        budget.max_total_scalar_bytes = MAX_BYTES as usize;
        budget.enforce_alias_anchor_ratio = false;
        let options = serde_saphyr::options! {
            budget: Some(budget),
            legacy_octal_numbers: true,
            with_snippet: false,
        };
        let documents: Vec<Value> = serde_saphyr::from_multiple_with_options(&self.text, options)
            .map_err(|error| self.syntax_error(&error))?;
        Ok(documents.into_iter().filter(|document| !document.is_null()).collect())
    }

    fn syntax_error(&self, error: &serde_saphyr::Error) -> Diagnostic {
        let line = error.location().map(|at| at.line() as usize).filter(|line| *line > 0);
        let diagnostic = match error.budget_breach() {
            Some(breach) => Diagnostic::new(format!("the YAML is over a limit: {breach:?}")).hint(
                format!("a file may nest {MAX_DEPTH} levels deep and hold {MAX_NODES} values"),
            ),
            None => {
                let cause = error.render_with_formatter(&serde_saphyr::UserMessageFormatter);
                Diagnostic::new(format!("invalid YAML: {cause}"))
            }
        };
        diagnostic.at(Place { line, ..Place::file(self.name.clone()) })
    }

    /// The documents, with each `List` replaced by its items.
    pub fn items(&self) -> Result<Vec<Item>, Diagnostic> {
        let mut items = Vec::new();
        for (index, value) in self.documents()?.into_iter().enumerate() {
            flatten(Item { value, path: vec![index.to_string()] }, &mut items);
        }
        Ok(items)
    }

    /// The line of the field at `path`, whose first step is the document's index. A field that is
    /// not there gives the line of its nearest parent.
    pub fn place(&self, path: &[String]) -> Place {
        self.line(self.outline().find(path).key_line)
    }

    /// The line on which a literal block's text starts, if the value at `path` is one.
    pub fn block_start(&self, path: &[String]) -> Option<usize> {
        self.outline().find(path).block_line
    }

    pub fn line(&self, line: usize) -> Place {
        let excerpt = self.text.lines().nth(line.wrapping_sub(1)).map(Box::from);
        Place { line: Some(line), excerpt, ..Place::file(self.name.clone()) }
    }

    fn outline(&self) -> &lines::Outline {
        self.outline.get_or_init(|| lines::Outline::of(&self.text))
    }
}

fn flatten(mut item: Item, into: &mut Vec<Item>) {
    let kind = item.value["kind"].as_str().and_then(|kind| kind.strip_suffix("List"));
    let Some(kind) = kind.map(str::to_owned).filter(|_| item.value.get("items").is_some()) else {
        return into.push(item);
    };
    let Value::Array(members) = item.value["items"].take() else { return };
    for (index, mut value) in members.into_iter().enumerate() {
        // The API server leaves the type off the items of a typed list.
        if let Some(fields) = value.as_object_mut().filter(|_| !kind.is_empty()) {
            fields.entry("kind").or_insert_with(|| kind.as_str().into());
            fields.entry("apiVersion").or_insert_with(|| item.value["apiVersion"].clone());
        }
        let path = [&item.path[..], &["items".to_owned(), index.to_string()]].concat();
        flatten(Item { value, path }, into);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: &[u8]) -> Result<Vec<Value>, Diagnostic> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        File::read(file.path())?.documents()
    }

    #[test]
    fn marks_encodings_and_line_ends_change_nothing() {
        let text = "a: |\n  é\n  two\n";
        let utf16 = format!("\u{feff}{text}");
        let variants = [
            format!("\u{feff}{text}").into_bytes(),
            text.replace('\n', "\r\n").into_bytes(),
            utf16.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            utf16.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        ];
        for bytes in variants {
            assert_eq!(read(&bytes).unwrap(), [serde_json::json!({"a": "é\ntwo\n"})]);
        }
    }

    #[test]
    fn a_legacy_code_page_is_refused_with_its_line() {
        let error = read(b"a: 1\nb: caf\xe9\n").unwrap_err();
        assert_eq!(error.place.unwrap().line, Some(2));
    }

    #[test]
    fn fields_are_found_through_lists_anchors_and_merge_keys() {
        let text = "---\n---\nx: &base\n  t: |\n\n    text\ny:\n  - {}\n  - <<: *base\n    u: 1\n";
        let file = File::new("f", text);
        let path = |text: &str| text.split('.').map(str::to_owned).collect::<Vec<_>>();
        assert_eq!(file.place(&path("0.y.1.u")).line, Some(10));
        assert_eq!(file.place(&path("0.y.1.absent")).line, Some(9));
        assert_eq!(file.block_start(&path("0.y.1.t")), Some(5));
    }

    #[test]
    fn deep_nesting_names_the_limit() {
        let error = File::new("f", "[".repeat(100) + &"]".repeat(100)).documents().unwrap_err();
        assert!(error.to_string().contains("64 levels"), "{error}");
    }
}
