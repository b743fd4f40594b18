//! The notation of `table/*.txt`, which maps keywords to fields.
//!
//! `name:` begins a rule. Each indented line under it is one form; the first that fits is taken.
//!
//! | Term | Meaning |
//! |---|---|
//! | `word` | That word |
//! | `{field}`, `{field:limit}` | A value, which may be part of a word; see [`Limit::parse`] |
//! | `{field:rest}`, `{field:all}` | The words up to `if` or `unless`; all the remaining words |
//! | `{field:no}` | `disabled` if the next word is `no`, and otherwise `enabled` |
//! | `field=value` | A constant |
//! | `<rule>`, `<rule:field>` | Another rule; the same with its fields inside `field` |
//! | `[ … ]`, `[ … ]*` | At most once; any number of times |
//! | `3.1+` | The first version of the API that has this form |

use std::collections::HashMap;
use std::sync::LazyLock;

use serde_json::Value;

use super::field::{Field, Limit};
use crate::haproxy::Version;

pub const TABLE: [&str; 4] = [
    include_str!("table/endpoints.txt"),
    include_str!("table/proxies.txt"),
    include_str!("table/rules.txt"),
    include_str!("table/sections.txt"),
];

pub type Form = Vec<Term>;

#[derive(Debug)]
pub enum Term {
    Word(Vec<Piece>),
    Words { path: &'static str, stops_at_condition: bool },
    Negation(&'static str),
    Constant(&'static str, Value),
    Rule { name: &'static str, inside: Option<&'static str> },
    Optional { form: Form, repeats: bool },
    Since(Version),
}

#[derive(Debug)]
pub enum Piece {
    Literal(&'static str),
    Field(Field),
}

static RULES: LazyLock<HashMap<&str, Vec<Form>>> = LazyLock::new(|| {
    let mut rules: HashMap<_, Vec<_>> = HashMap::new();
    let mut name = "";
    for line in TABLE.iter().flat_map(|text| text.lines()) {
        match line.strip_prefix("  ") {
            // A test sees to it that every form parses.
            Some(text) => rules.entry(name).or_default().extend(form(&mut text.split(' '))),
            None => name = line.strip_suffix(':').unwrap_or(name),
        }
    }
    rules
});

pub fn forms(rule: &str) -> &'static [Form] {
    RULES.get(rule).map_or(&[], Vec::as_slice)
}

pub fn form(tokens: &mut impl Iterator<Item = &'static str>) -> Option<Form> {
    let mut outer = Vec::new();
    let mut terms = Vec::new();
    for token in tokens {
        match token {
            "[" => outer.push(std::mem::take(&mut terms)),
            "]" | "]*" => {
                let form = std::mem::replace(&mut terms, outer.pop()?);
                terms.push(Term::Optional { form, repeats: token == "]*" });
            }
            _ => terms.push(term(token)?),
        }
    }
    outer.is_empty().then_some(terms)
}

fn term(token: &'static str) -> Option<Term> {
    let between = |open, close| token.strip_prefix(open)?.strip_suffix(close);
    Some(if let Some(rule) = between("<", ">") {
        let (name, inside) = rule.split_once(':').map_or((rule, None), |(n, i)| (n, Some(i)));
        Term::Rule { name, inside }
    } else if let Some(path) = between("{", ":rest}") {
        Term::Words { path, stops_at_condition: true }
    } else if let Some(path) = between("{", ":all}") {
        Term::Words { path, stops_at_condition: false }
    } else if let Some(path) = between("{", ":no}") {
        Term::Negation(path)
    } else if let Some(version) = token.strip_suffix('+') {
        Term::Since(version.parse().ok()?)
    } else if let Some((path, value)) = token.split_once('=') {
        Term::Constant(path, value.parse::<bool>().map_or_else(|_| value.into(), Value::from))
    } else {
        Term::Word(pieces(token)?)
    })
}

fn pieces(mut rest: &'static str) -> Option<Vec<Piece>> {
    let mut pieces = Vec::new();
    while let Some((literal, after)) = rest.split_once('{') {
        let (field, after) = after.split_once('}')?;
        let (path, limit) = field.split_once(':').unwrap_or((field, ""));
        pieces.extend((!literal.is_empty()).then_some(Piece::Literal(literal)));
        pieces.push(Piece::Field(Field { path, limit: Limit::parse(limit)? }));
        rest = after;
    }
    pieces.extend((!rest.is_empty()).then_some(Piece::Literal(rest)));
    Some(pieces)
}
