//! What the bundled templates emit is in the table, or in the documentation's list of raw keywords.

use std::collections::BTreeSet;
use std::{env, fs};

use regex::Regex;
use serde_json::Value;
use walkdir::WalkDir;

use super::super::kinds::KINDS;
use super::super::matcher::express;
use super::in_checkout;
use crate::haproxy::{self, Line, SectionKind, Version};

const PAGE: &str = "docs/dataplane-kinds.md";
const MARKER: &str = "<!-- Generated from here on. -->\n";

/// Stands for a template's expression.
const HOLE: &str = "HOLE";
/// Stands for a statement.
const SEAM: &str = "\u{1}";
/// Tried in the place of each expression.
const FILLINGS: &[&str] =
    &["1", "a", "301", "a:1", "a/b", "", "roundrobin", "http", "ip", "none", "server"];

#[test]
fn the_documentation_lists_every_emitted_keyword_that_is_raw() {
    let mut templates = Vec::new();
    let files = ["libraries", "examples"].into_iter().flat_map(|f| WalkDir::new(in_checkout(f)));
    for path in files.map(|entry| entry.unwrap().into_path()) {
        if path.extension().is_some_and(|extension| extension == "yaml")
            && let Ok(config) = serde_saphyr::from_str::<Value>(&fs::read_to_string(path).unwrap())
        {
            let spec = &config["spec"];
            let snippets =
                spec["templateSnippets"].as_object().into_iter().flat_map(|s| s.values());
            let sources = snippets.chain([&spec["haproxyConfig"]]);
            templates.extend(sources.filter_map(|s| s["template"].as_str().map(str::to_owned)));
        }
    }
    assert!(templates.len() > 10);
    let statements = Regex::new(r"(?s)\{%.*?%\}|\{#.*?#\}").unwrap();
    let expressions = Regex::new(r"(?s)\{\{.*?\}\}").unwrap();
    let keyword = Regex::new(r"^[a-z][a-z0-9._-]*$").unwrap();
    let raw_line = |text: &str| {
        let config = haproxy::parse(text).ok()?;
        let line = config.lines().next()?;
        // It may be several options, which end another template's line.
        let ends = |start: &str| {
            let text = format!("{start} {text}");
            haproxy::parse(&text).is_ok_and(|whole| whole.lines().any(is_expressible))
        };
        let is_known = || is_expressible(line) || ends("server a a:1") || ends("bind a:1");
        (keyword.is_match(line.keyword()) && !is_known())
            .then(|| format!("- `{}`\n", line.spellings().join(" ").replace(HOLE, "…")))
    };
    let mut raw = BTreeSet::new();
    for template in &templates {
        let template = statements.replace_all(template, SEAM);
        for text in expressions.replace_all(&template, HOLE).lines() {
            let whole = text.replace(SEAM, "");
            // Branches that exclude each other make no line together, so each may stand alone.
            let mut parts = text.split(SEAM).map(str::trim).filter(|part| !part.is_empty());
            let head = parts.next().unwrap_or_default();
            let fits = |part: &str| {
                raw_line(part).is_none() || raw_line(&format!("{head} {part}")).is_none()
            };
            if let Some(line) = raw_line(&whole)
                && (raw_line(head).is_some() || !parts.all(fits))
            {
                raw.insert(line);
            }
        }
    }
    let list = if raw.is_empty() { "None.\n".to_owned() } else { raw.into_iter().collect() };
    let page = fs::read_to_string(in_checkout(PAGE)).unwrap();
    let expected = format!("{}{MARKER}\n{list}", page.split(MARKER).next().unwrap());
    if env::var_os("BOWLINE_UPDATE_DOCS").is_some() {
        return fs::write(in_checkout(PAGE), expected).unwrap();
    }
    // An entry that is no longer emitted misleads nobody.
    let is_listed = list.lines().all(|entry| entry == "None." || page.contains(entry));
    assert!(is_listed, "run `BOWLINE_UPDATE_DOCS=1 cargo test --lib emitted`:\n{list}");
}

fn is_expressible(line: &Line) -> bool {
    if let Some(section) = SectionKind::opened_by(line.keyword()) {
        return KINDS.iter().any(|kind| kind.section == section);
    }
    let rules: BTreeSet<_> = (KINDS.iter())
        .map(|kind| kind.child(line).map_or(kind.settings, |child| child.keyword))
        // A snippet may be part of a line.
        .chain(["server-option", "bind-option"])
        .collect();
    // The last expression is often an optional tail, such as a condition.
    let text = line.spellings().join(" ");
    let (head, tail) = text.rsplit_once(HOLE).unwrap_or((&text, ""));
    let lasts = if text.contains(HOLE) { FILLINGS } else { &[""] };
    FILLINGS.iter().flat_map(|others| lasts.iter().map(move |last| (others, last))).any(
        |(others, last)| {
            let text = format!("{}{last}{tail}", head.replace(HOLE, others));
            let config = haproxy::parse(&text).unwrap();
            let words = config.lines().next().map(Line::spellings).unwrap_or_default();
            rules.iter().any(|rule| express(rule, &words, Version::LATEST).is_ok())
        },
    )
}
