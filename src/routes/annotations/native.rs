//! Values in HAProxy's own language, which the two controllers built on it pass through.

use std::sync::LazyLock;

use regex::{Captures, Regex};

use super::values::{self, boolean, expected, line, token};
use super::{Reader, shared};
use crate::routes::policy::{HeaderEdits, Text};
use crate::routes::{Metadata, percent_encode};

/// Stands for the Service of each path, in the value of a request header.
pub const SERVICE: &str = "%[service]";

pub const GLOBAL: &str =
    "it configures that controller as a whole; use a setting, a chart value or a template snippet";
pub const CHECKS: &str = "a Pod gets requests while it is ready, so its readiness probe decides";
pub const SLOTS: &str = "servers are added and removed at run time, with no slots";
pub const QUEUES: &str = "connections to a Pod are not capped, so nothing is queued";
pub const TIMEOUT: &str =
    "it is one value for the whole fleet; use `timeouts.*` or a template snippet";
pub const PROXY: &str = "Pods are not sent the PROXY protocol; have them read X-Forwarded-For";
pub const SOURCE: &str = "address lists see the connection's address, never a header; keep it with externalTrafficPolicy Local, or filter at the proxy";
pub const BALANCE: &str = "`source`, `uri`, `url_param` and `hdr` hash consistently and take no options but `whole` and `path-only`; `random` draws twice; no `first` or `rdp-cookie`";
pub const SNIPPET: &str = "it needs annotations.allowSnippets, and a change reloads";
pub const FORMAT: &str = "a value may hold only the samples that docs/annotations.md lists";
pub const PASSTHROUGH: &str = "it needs annotations.allowPassthrough; beside an address list, authentication or a limit it closes the route";

/// A log format, of which only the samples that a [`Text`] has are known.
pub fn format(value: &str, metadata: &Metadata) -> Result<Text, String> {
    static SAMPLE: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r"%(?:%|\[[^\]]*\]?|[A-Za-z{]\w*)|\$\{").expect("a valid pattern")
    });
    let (value, mut unknown) = (line(value)?, None);
    let text = SAMPLE.replace_all(&value, |found: &Captures| match &found[0] {
        "%%" => "%".to_owned(),
        "%[namespace]" => percent_encode(metadata.namespace.as_bytes()),
        SERVICE => SERVICE.to_owned(),
        sample => variable(sample).map(|name| format!("${{{name}}}")).unwrap_or_else(|| {
            unknown.get_or_insert_with(|| sample.to_owned());
            String::new()
        }),
    });
    match unknown {
        Some(sample) => expected(&sample, "a sample that is available here"),
        None => Ok(Text(text.into_owned())),
    }
}

fn variable(sample: &str) -> Option<String> {
    let name = match sample {
        "%ci" | "%[src]" => "remote_addr",
        "%[path]" => "uri",
        "%HU" | "%[pathq]" | "%[url]" => "request_uri",
        "%[query]" => "args",
        "%HM" | "%[method]" => "request_method",
        _ => {
            let call = sample.strip_prefix("%[")?.strip_suffix(")]")?;
            let (fetch, header) = call.split_once('(')?;
            let is_header = ["hdr", "req.hdr", "req.fhdr"].contains(&fetch);
            return header_variable(header).filter(|_| is_header);
        }
    };
    Some(name.to_owned())
}

fn header_variable(header: &str) -> Option<String> {
    let name = header.to_ascii_lowercase().replace('-', "_");
    is_identifier(&name).then(|| format!("http_{name}"))
}

fn is_identifier(name: &str) -> bool {
    (1..=256).contains(&name.len()) && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}

pub fn lines(value: &str) -> impl Iterator<Item = &str> {
    value.lines().map(str::trim).filter(|line| !line.is_empty())
}

/// The name and value on each line, parted by a colon or by spaces.
fn header_lines(value: &str) -> impl Iterator<Item = (&str, &str)> {
    lines(value).map(|line| {
        let (name, value) = line.split_once([':', ' ', '\t']).unwrap_or((line, ""));
        let value = value.trim();
        let unquoted = |quote| value.strip_prefix(quote)?.strip_suffix(quote);
        (name, unquoted('"').or(unquoted('\'')).unwrap_or(value))
    })
}

/// A header whose value does not depend on the request.
fn fixed_header(name: &str, value: &str, metadata: &Metadata) -> Result<(String, String), String> {
    match value {
        "" => values::header(name, ""),
        _ => match format(value, metadata)? {
            Text(text) if text.contains("${") => expected(value, "fixed text"),
            Text(text) => values::header(name, &text),
        },
    }
}

pub fn fixed_headers(value: &str, metadata: &Metadata) -> Result<Vec<(String, String)>, String> {
    header_lines(value).map(|(name, value)| fixed_header(name, value, metadata)).collect()
}

pub fn set_response_headers(reader: &mut Reader, value: &str) -> Result<(), String> {
    let headers = fixed_headers(value, reader.metadata)?;
    reader.intent.settings.response_headers.set.extend(headers);
    Ok(())
}

/// A header that cannot be set is removed, since the Pod would take the client's for HAProxy's.
pub fn set_request_headers(reader: &mut Reader, value: &str) -> Result<(), String> {
    let (settings, mut result) = (&mut reader.intent.settings, Ok(()));
    for (name, value) in header_lines(value) {
        let HeaderEdits { set, remove, .. } = &mut settings.request_headers;
        let fixed = fixed_header(name, value, reader.metadata);
        match (fixed, values::header(name, ""), format(value, reader.metadata)) {
            (Ok(header), ..) => set.push(header),
            (_, Ok((name, _)), Ok(text)) => settings.computed_headers.push((name, text)),
            (Err(cause), name, _) => {
                remove.extend(name.ok().map(|(name, _)| name).filter(|name| name != "host"));
                result = result.and(Err(format!("one line is left out: {cause}")));
            }
        }
    }
    result
}

pub fn balance(reader: &mut Reader, value: &str) -> Result<(), String> {
    let argument = |word: &str, name| {
        Some(word.strip_prefix(name)?.strip_prefix('(')?.strip_suffix(')')?.to_owned())
    };
    let mut plain = |name: &str| {
        reader.intent.backend.profile.balance = Some(name.to_owned());
        Ok(())
    };
    let key = match value.split_whitespace().collect::<Vec<_>>()[..] {
        ["roundrobin" | "static-rr"] => return plain("roundrobin"),
        ["leastconn"] => return plain("leastconn"),
        [word] if word == "random" || argument(word, "random").is_some() => return plain("random"),
        ["source"] => Some("remote_addr".to_owned()),
        ["uri"] | ["uri", "path-only"] => Some("uri".to_owned()),
        ["uri", "whole"] => Some("request_uri".to_owned()),
        ["url_param", name] if is_identifier(name) => Some(format!("arg_{name}")),
        [word] => argument(word, "hdr").and_then(|name| header_variable(&name)),
        _ => None,
    };
    let Some(key) = key else { return expected(value, "an algorithm that is available here") };
    shared::hash_by(reader, Text(format!("${{{key}}}")));
    Ok(())
}

/// A time without a unit is in milliseconds.
pub fn time(value: &str) -> Result<Option<u32>, String> {
    values::duration(value, 1).map(Some)
}

/// Names parted by commas or spaces.
pub fn names(value: &str) -> Result<Vec<String>, String> {
    value.split([',', ' ', '\n']).filter(|name| !name.is_empty()).map(token).collect()
}

/// An entry of `Cors::origins` that is a pattern.
pub fn origin_pattern(value: &str) -> Result<String, String> {
    values::pattern(value).map(|pattern| format!("~{pattern}"))
}

/// An unopened connection meets no guard, so this comes after all of them.
pub fn passthrough(reader: &mut Reader, value: &str) -> Result<(), String> {
    let (wanted, intent) = (boolean(value)?, &reader.intent);
    let is_guarded = intent.settings.access.is_some()
        || intent.settings.limits.is_some()
        || intent.client_certificate.is_some()
        || intent.backend.snippet.as_deref().is_some_and(restricts);
    if wanted && is_guarded {
        return Err(
            "a connection that is passed through cannot be guarded; guard it in the Pod".into()
        );
    }
    reader.pass_through(wanted)
}

pub fn snippet(reader: &mut Reader, value: &str) -> Result<(), String> {
    if !reader.policy.allow_snippets {
        return Err(
            "snippets are off; use other annotations, or set annotations.allowSnippets".into()
        );
    }
    if value.contains(|c: char| c.is_control() && !"\t\r\n".contains(c)) {
        return expected(value, "lines of text");
    }
    let snippet = reader.intent.backend.snippet.get_or_insert_default();
    snippet.extend(lines(value).flat_map(|line| ["  ", line, "\n"]));
    Ok(())
}

/// Whether a snippet has any word that can refuse a request, or hide a part of one.
pub fn restricts(snippet: &str) -> bool {
    const WORDS: &str = "auth close del-header deny filter redirect reject return send-spoe-group \
        silent-drop tarpit use-service";
    let code = snippet.lines().filter(|line| !line.trim_start().starts_with('#'));
    code.flat_map(str::split_whitespace).any(|word| {
        let word = word.replace(['"', '\''], "");
        word.starts_with("lua.") || WORDS.split(' ').any(|known| known == word)
    })
}

/// For a snippet that is never run.
pub fn if_restricting(_: &mut Reader, snippet: &str) -> Result<(), String> {
    if restricts(snippet) { Err(String::new()) } else { Ok(()) }
}
