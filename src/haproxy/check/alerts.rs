//! HAProxy's output as complaints, each placed as exactly as its words allow.

use std::cell::LazyCell;
use std::cmp::Reverse;
use std::collections::HashMap;
use std::sync::{Arc, LazyLock};

use regex::Regex;

use super::Complaint;
use crate::bundle::{Bundle, CONFIG, Kind};
use crate::haproxy::{parse, references};

/// Alerts that only repeat that there were alerts.
const SUMMARIES: [&str; 3] =
    ["Fatal errors found", "Error(s) found in configuration", "Failed to initialize server(s)"];

static PREFIX: LazyLock<Regex> = LazyLock::new(|| pattern(r"^\s*(\(\d+\))?[ :]*(config ?: )?"));

static PLACE: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r#"(?:line (?<before>[0-9]+) (?:of|in) file ['<]?)?(?<name>[^\s'"\[\]()<>:,]+)(?::(?<after>[0-9]+))?"#,
    )
});

static PROXY: LazyLock<Regex> = LazyLock::new(|| {
    pattern(r"(?:[Pp]roxy|[Bb]ackend|[Ff]rontend|listener|[Ss]erver) \[?'?([^\s',/]+)")
});

fn pattern(source: &str) -> Regex {
    Regex::new(source).expect("the pattern is a tested constant")
}

pub fn complaints(output: &str, bundle: &Bundle) -> Vec<Complaint> {
    let headers = LazyCell::new(|| proxy_headers(bundle));
    let place_of_proxy = |message: &str| {
        let mut names = PROXY.captures_iter(message);
        let line = names.find_map(|name| headers.get(name[1].trim_end_matches(':')))?;
        Some((CONFIG.into(), Some(*line)))
    };
    let complaint = |message: String| {
        let (file, line) = place(&message, bundle).or_else(|| place_of_proxy(&message)).unzip();
        Complaint { file, line: line.flatten(), message }
    };
    messages(output).into_iter().map(complaint).collect()
}

/// The alerts, or failing those whatever else explains the refusal.
fn messages(output: &str) -> Vec<String> {
    let mut records: Vec<(&str, String)> = Vec::new();
    for line in output.lines().filter(|line| !line.trim().is_empty()) {
        let tagged = line.strip_prefix('[').and_then(|line| line.split_once(']'));
        match (tagged, records.last_mut()) {
            (Some((level, text)), _) => {
                records.push((level, PREFIX.replace(text.trim(), "").into()))
            }
            (None, Some((_, message))) => message.extend([" ", line.trim()]),
            (None, None) => records.push(("", line.trim().to_owned())),
        }
    }
    let is_summary = |message: &str| SUMMARIES.iter().any(|summary| message.starts_with(summary));
    let has_cause = records.iter().any(|(level, text)| *level == "ALERT" && !is_summary(text));
    records.retain(|(level, text)| match has_cause {
        true => *level == "ALERT" && !is_summary(text),
        false => *level != "NOTICE" || text.contains("will not start"),
    });
    records.dedup();
    records.into_iter().map(|(_, message)| message).collect()
}

/// A bad certificate rather than the list that loads it, and that rather than the `bind` line.
fn place(message: &str, bundle: &Bundle) -> Option<(Arc<str>, Option<usize>)> {
    let places = PLACE.captures_iter(message).filter_map(|found| {
        let name = found["name"].trim_end_matches('.');
        let line =
            found.name("before").or(found.name("after")).and_then(|n| n.as_str().parse().ok());
        let path =
            if name == CONFIG { CONFIG.into() } else { references::resolve(bundle, name)?.clone() };
        let rank = match (bundle.files.get(&path)?.kind, line) {
            (Kind::Config, None) => return None,
            (Kind::Cert | Kind::File, None) => 3,
            (Kind::Config, _) => 1,
            (_, Some(_)) => 2,
            (_, None) => 0,
        };
        Some((rank, path, line))
    });
    places.min_by_key(|(rank, ..)| Reverse(*rank)).map(|(_, path, line)| (path, line))
}

fn proxy_headers(bundle: &Bundle) -> HashMap<String, usize> {
    let text = bundle.text(CONFIG).unwrap_or_default();
    let sections = parse(&text).unwrap_or_default().sections;
    let proxies = sections.iter().filter(|section| section.kind.is_proxy());
    proxies.map(|section| (section.name().to_owned(), section.header.number)).collect()
}
