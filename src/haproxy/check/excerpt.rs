//! A bundle without the bulk that has passed before, so that a check costs what has changed.

use std::collections::HashSet;
use std::sync::Arc;

use crate::bundle::{Bundle, Chunk, Document, Kind, Position};
use crate::haproxy::references::resolve;

/// With fewer chunks to leave out, HAProxy's own start is most of a check.
const WORTHWHILE: usize = 256;

/// `new` without the collected backends, map entries and certificates that are as in `good`.
///
/// A fault that needs one of those to show is missed, and what remains may name one of them. So a
/// pass is provisional, and a failure means nothing until the whole bundle fails too.
pub fn excerpt(good: &Bundle, new: &Bundle) -> Option<Bundle> {
    let (mut short, mut left_out, mut proven) = (Bundle::default(), 0, Vec::new());
    for (path, document) in &new.files {
        let old = good.files.get(path);
        if document.kind == Kind::Cert && old == Some(document) {
            proven.push((path, document));
            continue;
        }
        let kept = match (old, document.kind) {
            (Some(old), Kind::CrtList) => new_lines(old, document),
            (Some(old), Kind::Config | Kind::Map) => new_chunks(old, document),
            _ => document.clone(),
        };
        left_out += document.chunks.len().saturating_sub(kept.chunks.len());
        short.files.insert(path.clone(), kept);
    }
    let naming =
        short.files.values().filter(|one| matches!(one.kind, Kind::Config | Kind::CrtList));
    let words =
        naming.flat_map(Document::lines).flat_map(|(line, ..)| line.split([' ', '\t', '[', ']']));
    let named: HashSet<&Arc<str>> = words.filter_map(|word| resolve(new, word)).collect();
    left_out += proven.extract_if(.., |(path, _)| !named.contains(path)).count();
    short.files.extend(proven.into_iter().map(|(path, one)| (path.clone(), one.clone())));
    (left_out >= WORTHWHILE).then_some(short)
}

fn new_chunks(old: &Document, new: &Document) -> Document {
    let changed: HashSet<&Position> = old.changes(new).map(|change| change.key).collect();
    let is_bulk = |at: &Position, chunk: &Chunk| {
        at.is_collected() && (new.kind == Kind::Map || chunk.text.starts_with("backend "))
    };
    let kept = new.chunks.iter().filter(|(at, chunk)| !is_bulk(at, chunk) || changed.contains(at));
    let chunks = kept.map(|(at, chunk)| (at.clone(), chunk.clone())).collect();
    Document { chunks, ..*new }
}

/// The first stays too, since a listener needs a certificate.
fn new_lines(old: &Document, new: &Document) -> Document {
    let known: HashSet<_> = old.lines().map(|(line, ..)| line).collect();
    let mut lines = new.lines().map(|(line, ..)| line.trim_start());
    let first = lines.find(|line| !line.is_empty() && !line.starts_with('#'));
    let added = new.lines().map(|(line, ..)| line).filter(|line| !known.contains(line));
    let kept = first.into_iter().chain(added.filter(|line| Some(line.trim_start()) != first));
    Document::new(new.kind, kept.flat_map(|line| [line, "\n"]).collect::<String>())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bundle::CONFIG;

    fn put(bundle: &mut Bundle, path: &str, key: &str, text: String) {
        let at = Position { slot: 1, key: key.into() };
        bundle.files[path].chunks.insert(at, Chunk { text: text.into(), origin: None });
    }

    fn add_site(bundle: &mut Bundle, name: &str) {
        put(bundle, CONFIG, name, format!("backend {name}\n"));
        put(bundle, "list", name, format!("ssl/{name}.pem {name}.test\n"));
        bundle.files.insert(format!("ssl/{name}.pem").into(), Document::new(Kind::Cert, name));
    }

    fn sites(count: usize) -> Bundle {
        let files = [
            (CONFIG, Document::new(Kind::Config, "global\n")),
            ("list", Document::new(Kind::CrtList, "ssl/s0.pem !*\n")),
        ];
        let mut bundle = Bundle { files: files.into_iter().collect() };
        (0..count).for_each(|number| add_site(&mut bundle, &format!("s{number}")));
        put(&mut bundle, CONFIG, "a", "defaults a\n".into());
        bundle
    }

    #[test]
    fn what_changed_stays_with_all_that_it_can_depend_on() {
        let good = sites(200);
        let mut new = good.clone();
        add_site(&mut new, "new");
        put(&mut new, "list", "s7", "ssl/s7.pem other.test\n".into());
        let short = excerpt(&good, &new).unwrap();
        assert_eq!(short.text(CONFIG).unwrap(), "global\ndefaults a\nbackend new\n");
        let paths: Vec<_> = short.files.keys().map(|path| &**path).collect();
        assert_eq!(paths, [CONFIG, "list", "ssl/new.pem", "ssl/s0.pem", "ssl/s7.pem"]);
    }

    #[test]
    fn a_small_or_unproven_bundle_is_checked_whole() {
        assert_eq!(excerpt(&sites(20), &sites(21)), None);
        assert_eq!(excerpt(&Bundle::default(), &sites(200)), None);
    }
}
