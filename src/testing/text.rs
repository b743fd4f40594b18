//! What an assertion can expect of a text, and how a miss is explained.

use std::time::Duration;

use regex::Regex;
use serde_json::Value;
use similar::TextDiff;

use super::target::Target;
use crate::secret::hide_in_source;

/// The most of a line that is quoted, or compared in the search for the nearest.
const LINE_CHARS: usize = 200;
const DIFF_LINES: usize = 60;

pub enum Expectation {
    Contains(Regex),
    Lacks(Regex),
    Equals(String),
    Count(Regex, usize),
    /// The first match of each comes after the first match of the one before.
    Order(Vec<Regex>),
}

impl Expectation {
    pub fn check(&self, text: &str, target: &Target) -> Result<(), String> {
        let find =
            |pattern: &Regex| pattern.find(text).ok_or_else(|| missing(pattern, text, target));
        match self {
            Self::Contains(pattern) => find(pattern).map(drop),
            Self::Lacks(pattern) => pattern.find(text).map_or(Ok(()), |found| {
                Err(format!(
                    "pattern \"{pattern}\" found in {target}\n{}",
                    quote(text, found.start())
                ))
            }),
            Self::Equals(expected) => match (trim_blank_lines(expected), trim_blank_lines(text)) {
                (expected, actual) if expected == actual => Ok(()),
                (expected, actual) => Err(format!(
                    "{target} is not as expected\n{}",
                    diff(["expected", "rendered"], expected, actual)
                )),
            },
            Self::Count(pattern, expected) => match pattern.find_iter(text).count() {
                count if count == *expected => Ok(()),
                count => Err(format!(
                    "pattern \"{pattern}\": expected {expected} matches in {target}, found {count}"
                )),
            },
            Self::Order(patterns) => {
                let starts = patterns.iter().map(|one| Ok((one, find(one)?.start())));
                let starts = starts.collect::<Result<Vec<_>, String>>()?;
                let Some([first, second]) = starts.windows(2).find(|two| two[0].1 >= two[1].1)
                else {
                    return Ok(());
                };
                Err(format!(
                    "pattern \"{}\" does not come before \"{}\" in {target}\n{}\n{}",
                    first.0,
                    second.0,
                    quote(text, second.1),
                    quote(text, first.1)
                ))
            }
        }
    }
}

/// A string as it is, and anything else as JSON.
pub fn of(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

pub fn diff([old_name, new_name]: [&str; 2], old: &str, new: &str) -> String {
    let [old, new] = [old, new].map(|text| format!("{}\n", hide_in_source(text)));
    if old == new {
        return "they differ inside a secret".to_owned();
    }
    let diff = TextDiff::configure().timeout(Duration::from_secs(1)).diff_lines(&old, &new);
    let diff = diff.unified_diff().header(old_name, new_name).to_string();
    let mut lines = diff.lines();
    let shown = lines.by_ref().take(DIFF_LINES).collect::<Vec<_>>().join("\n");
    match lines.count() {
        0 => shown,
        rest => format!("{shown}\n… and {rest} more lines"),
    }
}

fn missing(pattern: &Regex, text: &str, target: &Target) -> String {
    let size = text.len();
    let message =
        format!("pattern \"{pattern}\" not found in {target} (target size: {size} bytes)");
    let (literal, text) = (shorten(&pattern.as_str().replace('\\', "")), hide_in_source(text));
    let scored = (text.lines().zip(1..))
        .map(|(line, number)| (strsim::sorensen_dice(&literal, &shorten(line)), number, line));
    match scored.filter(|(score, ..)| *score > 0.4).min_by(|a, b| b.0.total_cmp(&a.0)) {
        Some((_, number, line)) => {
            format!("{message}\nnearest is line {number}: {}", shorten(line))
        }
        None => message,
    }
}

/// The line that holds this byte.
fn quote(text: &str, offset: usize) -> String {
    let index = text.bytes().take(offset).filter(|byte| *byte == b'\n').count();
    format!(
        "line {}: {}",
        index + 1,
        shorten(hide_in_source(text).lines().nth(index).unwrap_or_default())
    )
}

fn shorten(line: &str) -> String {
    line.trim().chars().take(LINE_CHARS).collect()
}

fn trim_blank_lines(mut text: &str) -> &str {
    while let Some((_, rest)) = text.split_once('\n').filter(|(line, _)| line.trim().is_empty()) {
        text = rest;
    }
    while let Some((rest, _)) = text.rsplit_once('\n').filter(|(_, line)| line.trim().is_empty()) {
        text = rest;
    }
    if text.trim().is_empty() { "" } else { text }
}
