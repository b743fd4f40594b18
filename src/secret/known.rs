//! The secret values that have passed through this process lately.

use std::collections::BTreeSet;
use std::ops::Bound;

use parking_lot::RwLock;
use serde_json::Value;

use super::REDACTED;
use crate::routes::tls::decode;

/// Anything shorter would too often be an ordinary word.
const SHORTEST: usize = 8;
const LONGEST: usize = 4096;
/// When the newer values reach this many bytes, the older ones are forgotten.
const GENERATION: usize = 1 << 20;

static KNOWN: RwLock<Known> = RwLock::new(Known::new());

struct Known {
    newer: BTreeSet<Box<str>>,
    older: BTreeSet<Box<str>>,
    bytes: usize,
}

/// Also notes its lines and fields, since a template may take an htpasswd file apart.
pub fn note(value: &str) {
    let fields = value.split(|c: char| c.is_whitespace() || ":,".contains(c));
    let mut known = KNOWN.write();
    value.lines().map(str::trim).chain(fields).for_each(|piece| known.add(piece));
}

/// Notes the `data` of a Secret, encoded and decoded. PEM is known by its look.
pub fn note_data(secret: &Value) {
    let values = secret["data"].as_object().into_iter().flatten();
    for encoded in values.filter_map(|(_, value)| value.as_str()) {
        let decoded = decode(encoded).unwrap_or_default();
        if !decoded.starts_with("-----BEGIN") {
            note(encoded);
            note(&decoded);
        }
    }
}

pub fn redact(text: &str) -> String {
    KNOWN.read().redact(text)
}

impl Known {
    const fn new() -> Self {
        Self { newer: BTreeSet::new(), older: BTreeSet::new(), bytes: 0 }
    }

    fn add(&mut self, value: &str) {
        if (SHORTEST..=LONGEST).contains(&value.len()) && self.newer.insert(value.into()) {
            self.bytes += value.len();
        }
        if self.bytes > GENERATION {
            (self.older, self.bytes) = (std::mem::take(&mut self.newer), 0);
        }
    }

    fn redact(&self, mut text: &str) -> String {
        let mut shown = String::with_capacity(text.len());
        while let Some(first) = text.chars().next() {
            let length = longest_prefix(&self.newer, text).max(longest_prefix(&self.older, text));
            shown.push_str(length.map_or(&text[..first.len_utf8()], |_| REDACTED));
            text = &text[length.unwrap_or(first.len_utf8())..];
        }
        shown
    }
}

/// The length of the longest value that `text` starts with.
fn longest_prefix(values: &BTreeSet<Box<str>>, mut text: &str) -> Option<usize> {
    loop {
        let nearest =
            values.range::<str, _>((Bound::Unbounded, Bound::Included(text))).next_back()?;
        if text.starts_with(&**nearest) {
            return Some(nearest.len());
        }
        // A shorter value can only lie within what the two share.
        let shared = text.bytes().zip(nearest.bytes()).take_while(|(a, b)| a == b).count();
        text = &text[..text.floor_char_boundary(shared)];
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_longest_value_goes_until_it_is_two_generations_old() {
        let mut known = Known::new();
        ["short", "sésame-1", "sésame-1-a", "sésame-1-b"].iter().for_each(|one| known.add(one));
        assert_eq!(known.redact("short sésame-1-b sésame-1-c"), "short (redacted) (redacted)-c");

        let mut filler = (0..).map(|number| format!("{number:0LONGEST$}"));
        for expected in [REDACTED, "sésame-1"] {
            filler.by_ref().take(GENERATION / LONGEST + 1).for_each(|one| known.add(&one));
            assert_eq!(known.redact("sésame-1"), expected);
        }
    }
}
