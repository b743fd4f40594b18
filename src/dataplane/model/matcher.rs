//! The interpreter of the table: the words of a line into fields.

use std::borrow::Cow;

use serde_json::Value;

use super::field::Field;
use super::grammar::{Piece, Term, forms};
use crate::haproxy::{Line, Version};

/// Where [`understand`] puts the options that the table lacks.
const UNKNOWN: &str = "unknown.+";

/// Paths and their values, in the order of the line.
pub type Fields = Vec<(Cow<'static, str>, Value)>;

/// The fields that make the API write this line, or why there are none. The API writes a value
/// as it gets it, so `words` keep their quotes.
pub fn express(rule: &str, words: &[&str], api: Version) -> Result<Fields, String> {
    let mut matcher = Matcher::new(words, Some(api));
    if matcher.whole(rule) {
        return Ok(matcher.fields);
    }
    Err(match matcher.obstacle {
        Some((at, Obstacle::Limit(field))) if at >= matcher.furthest => field.to_string(),
        Some((_, Obstacle::Version(first))) => format!("it needs version {first} of the API"),
        _ => format!("no field is known for word {}", words.len().min(matcher.furthest + 1)),
    })
}

/// Fields that are equal for two spellings of one line.
pub fn understand(rule: &str, line: &Line) -> Option<Fields> {
    let words: Vec<&str> = line.words.iter().map(|word| &**word).collect();
    let mut matcher = Matcher::new(&words, None);
    matcher.whole(rule).then_some(matcher.fields)
}

enum Obstacle {
    Limit(&'static Field),
    Version(Version),
}

struct Matcher<'a> {
    words: &'a [&'a str],
    /// Absent when the fields are only compared, and never sent.
    api: Option<Version>,
    at: usize,
    fields: Fields,
    furthest: usize,
    obstacle: Option<(usize, Obstacle)>,
}

impl<'a> Matcher<'a> {
    fn new(words: &'a [&'a str], api: Option<Version>) -> Self {
        Self { words, api, at: 0, fields: Vec::new(), furthest: 0, obstacle: None }
    }

    fn whole(&mut self, rule: &str) -> bool {
        forms(rule).iter().any(|form| {
            (self.at, self.fields) = (0, Vec::new());
            self.form(form) && self.at == self.words.len()
        })
    }

    /// Consumes nothing unless all of it fits.
    fn form(&mut self, form: &'static [Term]) -> bool {
        let (at, count) = (self.at, self.fields.len());
        let fits = form.iter().all(|term| self.term(term));
        if !fits {
            self.at = at;
            self.fields.truncate(count);
        }
        fits
    }

    fn term(&mut self, term: &'static Term) -> bool {
        let rest = self.words.get(self.at..).unwrap_or_default();
        match term {
            Term::Word(pieces) => {
                let is_value =
                    matches!(**pieces, [Piece::Field(Field { path, .. })] if path != "cond");
                let word = rest.first().filter(|word| !(is_value && is_condition(word)));
                if !word.is_some_and(|word| self.pieces(pieces, word)) {
                    return false;
                }
                self.advance(1);
            }
            Term::Words { path, stops_at_condition } => {
                let is_taken = |word: &&&str| !(*stops_at_condition && is_condition(word));
                let taken: Vec<_> = rest.iter().take_while(is_taken).copied().collect();
                if taken.is_empty() {
                    return false;
                }
                self.advance(taken.len());
                // Without its quotes, a word may hold a space.
                let value = if self.api.is_some() { taken.join(" ").into() } else { taken.into() };
                self.fields.push((Cow::from(*path), value));
            }
            Term::Negation(path) => {
                let is_negated = rest.first() == Some(&"no");
                self.advance(usize::from(is_negated));
                let state = if is_negated { "disabled" } else { "enabled" };
                self.fields.push((Cow::from(*path), state.into()));
            }
            Term::Constant(path, value) => self.fields.push((Cow::from(*path), value.clone())),
            Term::Rule { name, inside } => {
                let count = self.fields.len();
                if !forms(name).iter().any(|form| self.form(form)) && !self.unknown_option(name) {
                    return false;
                }
                if let Some(inside) = inside {
                    for (path, _) in self.fields.iter_mut().skip(count) {
                        *path = format!("{inside}.{path}").into();
                    }
                }
            }
            Term::Optional { form, repeats } => {
                let mut at = self.at;
                while self.form(form) && *repeats && self.at > at {
                    at = self.at;
                }
            }
            Term::Since(first) => {
                if self.api.is_some_and(|api| api < *first) {
                    self.obstacle = Some((usize::MAX, Obstacle::Version(*first)));
                    return false;
                }
            }
        }
        true
    }

    /// One unknown option must not hide that the others were only respelt.
    fn unknown_option(&mut self, rule: &str) -> bool {
        let is_skipped = self.api.is_none() && matches!(rule, "server-option" | "bind-option");
        let Some(word) = self.words.get(self.at).filter(|_| is_skipped) else { return false };
        self.fields.push((UNKNOWN.into(), (*word).into()));
        self.advance(1);
        true
    }

    fn pieces(&mut self, pieces: &'static [Piece], text: &str) -> bool {
        match pieces {
            [] => text.is_empty(),
            [Piece::Literal(literal), others @ ..] => {
                text.strip_prefix(literal).is_some_and(|rest| self.pieces(others, rest))
            }
            [Piece::Field(field), others @ ..] => match others.first() {
                Some(Piece::Literal(next)) => text.match_indices(next).any(|(end, _)| {
                    let ((value, rest), count) = (text.split_at(end), self.fields.len());
                    let fits = self.field(field, value) && self.pieces(others, rest);
                    self.fields.truncate(if fits { usize::MAX } else { count });
                    fits
                }),
                _ => self.field(field, text),
            },
        }
    }

    fn field(&mut self, field: &'static Field, text: &str) -> bool {
        let Some(value) = field.limit.value(text) else {
            // A form that begins with a choice of keywords was not meant for this word.
            let is_keyword = matches!(field.path, "type" | "action" | "cond");
            if !is_keyword && self.obstacle.as_ref().is_none_or(|(at, _)| *at < self.at) {
                self.obstacle = Some((self.at, Obstacle::Limit(field)));
            }
            return false;
        };
        self.fields.push((field.path.into(), value));
        true
    }

    fn advance(&mut self, count: usize) {
        self.at += count;
        self.furthest = self.furthest.max(self.at);
    }
}

fn is_condition(word: &str) -> bool {
    matches!(word, "if" | "unless")
}
