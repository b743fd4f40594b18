//! The options of `bind` and `server` lines, and which of them a sandbox keeps.

use std::collections::BTreeMap;

use crate::haproxy::Word;

/// By name. An option that takes no value has an empty one.
pub type ServerOptions = BTreeMap<String, String>;

#[rustfmt::skip]
const SERVER_FLAGS: &[&str] = &[
    "agent-check", "allow-0rtt", "backup", "check", "check-reuse-pool", "check-send-proxy",
    "check-sni-auto", "check-ssl", "check-via-socks4", "disabled", "enabled", "non-stick",
    "renegotiate", "sni-auto", "ssl", "ssl-reuse", "stick", "strict-maxconn", "tfo", "tls-tickets",
];

/// Those that bear on which server is chosen. Any other might open a connection of its own.
#[rustfmt::skip]
const KEPT_ON_SERVERS: &[&str] = &[
    "backup", "cookie", "disabled", "enabled", "id", "maxconn", "maxqueue", "minconn", "no-backup",
    "non-stick", "redir", "stick", "weight",
];

#[rustfmt::skip]
const DROPPED_BIND_FLAGS: &[&str] = &[
    "accept-proxy", "defer-accept", "tfo", "transparent", "v4v6", "v6only",
];

#[rustfmt::skip]
const DROPPED_BIND_SETTINGS: &[&str] = &[
    "accept-netscaler-cip", "cc", "gid", "group", "guid-prefix", "id", "interface", "ktls", "mode",
    "mss", "namespace", "nbconn", "shards", "tcp-md5sig", "tcp-ss", "tcp-ut", "thread", "uid", "user",
];

/// Their values are free text, which may spell an option.
const NAMING_BIND_SETTINGS: &[&str] = &["ca-file", "crt", "crt-list", "label", "name"];

fn server_options<'a>(words: &'a [Word]) -> impl Iterator<Item = &'a [Word<'a>]> {
    let mut rest = words;
    std::iter::from_fn(move || {
        let name = &**rest.first()?;
        let is_flag = SERVER_FLAGS.contains(&name)
            || ["no-", "force-", "send-proxy"].iter().any(|start| name.starts_with(start));
        let option;
        (option, rest) = rest.split_at(if is_flag { 1 } else { rest.len().min(2) });
        Some(option)
    })
}

/// Lays the options of a line over those that it inherits.
pub fn record(words: &[Word], options: &mut ServerOptions) {
    for option in server_options(words) {
        let name = option[0].to_string();
        match name.strip_prefix("no-") {
            Some(negated) if options.remove(negated).is_some() => {}
            _ => drop(options.insert(name, option.get(1).map(Word::to_string).unwrap_or_default())),
        }
    }
}

pub fn kept_on_server(words: &[Word]) -> String {
    let kept = server_options(words).filter(|option| KEPT_ON_SERVERS.contains(&&*option[0]));
    join(kept.flatten())
}

/// What a server needs in order to talk to one of the configuration's own listeners.
pub fn for_hop(options: &ServerOptions) -> String {
    let wanted = options.iter().filter_map(|(name, value)| match name.as_str() {
        "ssl" => Some(" ssl verify none".to_owned()),
        "alpn" | "proto" | "proxy-v2-options" | "sni" => {
            Some(format!(" {name} {}", literal(value)))
        }
        tlv if tlv.starts_with("set-proxy-v2-tlv-fmt(") => {
            Some(format!(" {} {}", literal(tlv), literal(value)))
        }
        flag if flag.starts_with("send-proxy") => Some(format!(" {}", literal(flag))),
        _ => None,
    });
    wanted.collect()
}

pub fn kept_on_bind(words: &[Word]) -> String {
    let (mut kept, mut words) = (Vec::new(), words.iter());
    while let Some(word) = words.next() {
        if DROPPED_BIND_SETTINGS.contains(&&**word) {
            words.next();
        } else if NAMING_BIND_SETTINGS.contains(&&**word) {
            kept.push(word);
            kept.extend(words.next());
        } else if !DROPPED_BIND_FLAGS.contains(&&**word) {
            kept.push(word);
        }
    }
    join(kept)
}

/// The words as HAProxy will read them back, each after a space.
pub fn join<'a>(words: impl IntoIterator<Item = &'a Word<'a>>) -> String {
    let quoted = words.into_iter().map(|word| match word.is_literal() {
        true => format!(" {}", literal(word)),
        false => format!(" \"{}\"", word.to_string().replace(['"', '\n', '\r'], "")),
    });
    quoted.collect()
}

pub fn literal(text: &str) -> String {
    let escaped = text.replace('\'', r"'\''").replace('\n', r"'\n'").replace('\r', r"'\r'");
    format!("'{escaped}'")
}
