//! What a template names, read from its text before it runs.

use std::sync::LazyLock;

use regex::{Captures, Regex};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Tag {
    Text,
    Expression,
    Statement,
    Comment,
}

/// Splits a template into text and tags, delimiters included. Joined, the pieces are the template.
pub fn pieces(mut rest: &str) -> Vec<(Tag, &str)> {
    static OPEN: LazyLock<Regex> = LazyLock::new(|| pattern(r"\{[{%#]"));
    static RAW: LazyLock<Regex> =
        LazyLock::new(|| pattern(r"(?s)^\{%[-+]?\s*raw\s*[-+]?%\}.*?\{%[-+]?\s*endraw\s*[-+]?%\}"));
    let mut found = Vec::new();
    while !rest.is_empty() {
        let (tag, length) = match (OPEN.find(rest), RAW.find(rest)) {
            (_, Some(raw)) => (Tag::Text, Some(raw.end())),
            (None, _) => (Tag::Text, None),
            (Some(open), _) if open.start() > 0 => (Tag::Text, Some(open.start())),
            _ if rest.starts_with("{#") => (Tag::Comment, rest[2..].find("#}").map(|at| at + 4)),
            _ if rest.starts_with("{{") => (Tag::Expression, tag_length(rest, "}}")),
            _ => (Tag::Statement, tag_length(rest, "%}")),
        };
        let (piece, tail) = rest.split_at(length.unwrap_or(rest.len()));
        found.push((if length.is_some() { tag } else { Tag::Text }, piece));
        rest = tail;
    }
    found
}

/// Finds the delimiter that is outside all strings and braces.
fn tag_length(tag: &str, close: &str) -> Option<usize> {
    let (mut quote, mut depth, mut chars) = (None, 0_usize, tag.char_indices().skip(2));
    while let Some((at, c)) = chars.next() {
        match (quote, c) {
            (Some(_), '\\') => drop(chars.next()),
            (Some(open), _) => quote = (open != c).then_some(open),
            _ if depth == 0 && tag[at..].starts_with(close) => return Some(at + 2),
            (_, '"' | '\'') => quote = Some(c),
            (_, '{') => depth += 1,
            (_, '}') => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    None
}

pub fn pattern(text: &str) -> Regex {
    Regex::new(text).expect("a valid pattern")
}

/// Matches a string literal, so that a pattern that starts with it skips what strings hold.
pub const STRING: &str = r#""(?:[^"\\]|\\(?s:.))*"|'(?:[^'\\]|\\(?s:.))*'"#;

#[derive(Debug, Default)]
pub struct Scanned {
    /// The template, ready for the engine. Every line keeps its number.
    pub text: String,
    /// Collections that it emits to; none for a computed name.
    pub emits: Vec<Option<String>>,
    /// Collections that it reads with `emitted`.
    pub reads: Vec<String>,
    /// Names or patterns of the snippets that it includes or imports.
    pub includes: Vec<String>,
}

/// Notes what the template names, and makes two rewrites that keep origins exact: `emit` and
/// `Register` are told their line, and a printed `render_glob` becomes real includes.
pub fn scan(template: &str) -> Scanned {
    static CALL: LazyLock<Regex> = LazyLock::new(|| {
        pattern(&format!(
            r"{STRING}|\.\s*emit\b|\b(emit|emitted_count|emitted|fileRegistry\.Register|render_glob|render)\s*\((\s*({STRING})\s*[,)])?"
        ))
    });
    static INCLUDE: LazyLock<Regex> = LazyLock::new(|| {
        pattern(&format!(r"^\{{%[-+]?\s*(?:include|import|from|extends)\s+({STRING})"))
    });
    static GLOB: LazyLock<Regex> = LazyLock::new(|| {
        pattern(&format!(r"^\{{\{{([-+]?\s*)render_glob(\((?:{STRING}|[^()])*\))(\s*[-+]?)\}}\}}$"))
    });
    let unquote = |literal: regex::Match| literal.as_str()[1..literal.len() - 1].to_owned();
    let (mut scanned, mut line) = (Scanned::default(), 1);
    for (tag, piece) in pieces(template) {
        if matches!(tag, Tag::Text | Tag::Comment) {
            scanned.text.push_str(piece);
        } else {
            scanned.includes.extend(INCLUDE.captures(piece).and_then(|c| c.get(1)).map(unquote));
            let told = CALL.replace_all(piece, |call: &Captures| {
                let name = call.get(3).map(unquote);
                match call.get(1).map(|function| function.as_str()) {
                    Some("emit") => scanned.emits.push(name),
                    Some("emitted" | "emitted_count") => {
                        scanned.reads.extend(name);
                        return call[0].to_owned();
                    }
                    Some("fileRegistry.Register") => {}
                    Some(_) => {
                        scanned.includes.extend(name);
                        return call[0].to_owned();
                    }
                    None => return call[0].to_owned(),
                }
                call[0].replacen('(', &format!("({line}, "), 1)
            });
            let includes = "{%${1} for __name in __glob${2} %}{% include __name %}{% endfor ${3}%}";
            scanned.text.push_str(&GLOB.replace(&told, includes));
        }
        line += piece.matches('\n').count();
    }
    scanned
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_real_calls_count() {
        let scanned = scan(
            "emit('text') {# emit('comment') #}{% raw %}{{ emit('raw') }}{% endraw %}\n\
             {{ [{'a': {'b': \"}} emit('string')\"}}, emit('real', 1, 2), emit('x' ~ y, 1, 2)] }}\n\
             {%- from 'macros' import m %}{{- render_glob('a-*') }}",
        );
        assert_eq!(scanned.emits, [Some("real".to_owned()), None]);
        assert_eq!(scanned.includes, ["macros", "a-*"]);
        assert!(scanned.text.contains("emit(2, 'real', 1, 2)"), "{}", scanned.text);
        assert!(scanned.text.contains("{{ emit('raw') }}"));
    }
}
