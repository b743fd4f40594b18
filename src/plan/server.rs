//! A server's arguments, and which changes to them the socket can make.

use std::fmt;
use std::net::SocketAddr;

use serde::Serialize;

use super::words::Words;
use crate::haproxy::references::Store;
use crate::haproxy::{Line, Word};

/// The options without a value that `add server` accepts.
#[rustfmt::skip]
const FLAGS: &[&str] = &[
    "agent-check", "allow-0rtt", "backup", "check", "check-reuse-pool", "check-send-proxy",
    "check-ssl", "check-via-socks4", "disabled", "force-tlsv10", "force-tlsv11", "force-tlsv12",
    "force-tlsv13", "no-backup", "no-check-sni-auto", "no-renegotiate", "no-send-proxy",
    "no-send-proxy-v2", "no-sni-auto", "no-ssl-reuse", "no-sslv3", "no-tfo", "no-tls-tickets",
    "no-tlsv10", "no-tlsv11", "no-tlsv12", "no-tlsv13", "renegotiate", "send-proxy",
    "send-proxy-v2", "send-proxy-v2-ssl", "send-proxy-v2-ssl-cn", "ssl", "strict-maxconn", "tfo",
    "tls-tickets",
];

/// The options with one value that it accepts, but for `track`, whose target must be static.
#[rustfmt::skip]
const VALUED: &[&str] = &[
    "addr", "agent-addr", "agent-inter", "agent-port", "agent-send", "alpn", "ca-file",
    "check-alpn", "check-pool-conn-name", "check-proto", "check-sni", "ciphers", "ciphersuites",
    "client-sigalgs", "cookie", "crl-file", "crt", "curves", "downinter", "error-limit", "fall",
    "fastinter", "guid", "hash-key", "healthcheck", "id", "idle-ping", "init-state", "inter",
    "ktls", "maxconn", "maxqueue", "minconn", "npn", "observe", "on-error", "on-marked-down",
    "on-marked-up", "pool-conn-name", "pool-low-conn", "pool-max-conn", "pool-purge-delay", "port",
    "proto", "proxy-v2-options", "rise", "shard", "sigalgs", "slowstart", "sni", "source",
    "ssl-max-ver", "ssl-min-ver", "usesrc", "verify", "verifyhost", "weight", "ws",
];

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Server {
    pub address: String,
    /// The effective `default-server` words, then the server's own. In the runtime lane they are
    /// literal and need no escaping on the socket.
    pub options: Words,
    #[serde(skip)]
    is_literal: bool,
}

impl Server {
    pub(super) fn new(line: &Line, inherited: &[String]) -> Self {
        let mut own = line.words.iter().skip(2).map(Word::to_string);
        let address = own.next().unwrap_or_default();
        let options = Words(inherited.iter().cloned().chain(own).collect());
        Self { address, options, is_literal: line.words.iter().all(Word::is_literal) }
    }

    /// The address, when it is an IP literal and a port, as it always is in the runtime lane.
    pub fn socket_address(&self) -> Option<SocketAddr> {
        let (host, port) = self.address.rsplit_once(':')?;
        let host = ["ipv4@", "ipv6@", "["].iter().fold(host, |host, p| host.trim_start_matches(p));
        // `+80` is an offset from the client's port.
        let port = Some(port).filter(|port| !port.starts_with('+'))?.parse().ok()?;
        Some(SocketAddr::new(host.trim_end_matches(']').parse().ok()?, port))
    }

    pub fn weight(&self) -> &str {
        let weights = self.settings().filter(|(option, _)| *option == "weight");
        weights.last().and_then(|(_, value)| value).unwrap_or("1")
    }

    pub fn is_disabled(&self) -> bool {
        self.is_set("disabled", "enabled")
    }

    pub fn has_check(&self) -> bool {
        self.is_set("check", "no-check")
    }

    pub fn has_agent_check(&self) -> bool {
        self.is_set("agent-check", "no-agent-check")
    }

    pub(super) fn is_backup(&self) -> bool {
        self.is_set("backup", "no-backup")
    }

    pub(super) fn tls_files(&self) -> impl Iterator<Item = (Store, &str)> {
        self.settings().filter_map(|(option, value)| Store::of_option(option).zip(value))
    }

    /// Why `add server` cannot create it.
    pub(super) fn obstacle_to_adding(&self) -> Option<String> {
        let is_accepted = |option: &str| FLAGS.contains(&option) || VALUED.contains(&option);
        self.obstacle().or_else(|| {
            let (option, _) = self.settings().find(|(option, _)| !is_accepted(option))?;
            Some(format!("`add server` does not accept `{option}`"))
        })
    }

    /// Why `set server` cannot turn it into `new`.
    pub(super) fn obstacle_to_becoming(&self, new: &Self) -> Option<String> {
        let is_fixed =
            |(option, _): &(&str, _)| !matches!(*option, "weight" | "disabled" | "enabled");
        let differs = self.settings().filter(is_fixed).ne(new.settings().filter(is_fixed));
        let reason = "only a server's address, port, weight and state change at run time";
        self.obstacle().or_else(|| new.obstacle()).or_else(|| differs.then(|| reason.to_owned()))
    }

    /// Why the socket cannot manage it at all.
    pub(super) fn obstacle(&self) -> Option<String> {
        let reason = if !self.is_literal || !self.options.iter().all(|word| is_plain(word)) {
            "the server's line holds a variable or a word that the socket would split"
        } else if self.socket_address().is_none() {
            "the server's address is not an IP address and a port"
        } else {
            return None;
        };
        Some(reason.to_owned())
    }

    fn is_set(&self, on: &str, off: &str) -> bool {
        let switches = self.settings().filter(|(option, _)| [on, off].contains(option));
        switches.last().is_some_and(|(option, _)| option == on)
    }

    fn settings(&self) -> impl Iterator<Item = (&str, Option<&str>)> {
        let mut words = self.options.iter().map(String::as_str);
        std::iter::from_fn(move || {
            let option = words.next()?;
            Some((option, if VALUED.contains(&option) { words.next() } else { None }))
        })
    }
}

/// Whether the socket reads this as the one word that it is.
pub(super) fn is_plain(word: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_graphic() && !matches!(byte, b';' | b'\\');
    !word.is_empty() && !word.starts_with("<<") && word.bytes().all(is_plain)
}

impl fmt::Display for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let space = if self.options.is_empty() { "" } else { " " };
        write!(f, "{}{space}{}", self.address, self.options)
    }
}
