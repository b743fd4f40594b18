//! Rewrites `haproxy.cfg` so that it binds and reaches only the sandbox's own Unix sockets.
//!
//! Each line stays one line, so HAProxy's complaints still point at the rendered file.

use std::collections::HashMap;
use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::RangeInclusive;
use std::path::Path;

use super::options::{self, ServerOptions};
use super::proxy_protocol::SERVER_TLV;
use crate::haproxy::{self, Config, Line, Section, SectionKind, SyntaxError};

pub const OVERRIDES: &str = "overrides.cfg";
pub const LUA_GUARD: &str = "guard.lua";
pub const READY_SOCKET: &str = "ready";
pub const STAND_IN_SOCKET: &str = "servers";
/// The backend that a Lua script's own connections are credited to.
pub const LUA_BACKEND: &str = "lua";

/// Global keywords, by how they start, that act on the machine or depend on its size.
#[rustfmt::skip]
const DROPPED_GLOBALS: &[&str] = &[
    "acme.", "chroot", "cpu-", "daemon", "expose-fd", "external-check", "fd-hard-limit", "gid",
    "group", "httpclient.resolvers.", "httpclient.ssl.", "insecure-", "localpeer", "log",
    "master-worker", "maxconn", "mworker-", "nbthread", "numa-", "ocsp-update.", "pidfile", "quiet",
    "server-state-", "set-dumpable", "setcap", "shm-stats-file", "ssl-passphrase-cmd", "stats",
    "thread-", "trace", "tune.ssl.ocsp-update.", "uid", "ulimit-n", "unix-bind", "user",
    "zero-warning",
];

#[rustfmt::skip]
const DROPPED_IN_PROXIES: &[&str] = &[
    "email-alert", "external-check", "load-server-state-from-file", "log", "server-state-file-name",
    "source", "transparent",
];

const SELF_CONTAINED_FILTERS: &[&str] =
    &["bwlim-in", "bwlim-out", "cache", "comp", "fcgi-app", "lua.", "spoe", "trace"];

pub struct Isolated {
    pub config: String,
    /// Loaded before the configuration.
    pub overrides: String,
    pub lua_guard: String,
    pub listeners: Vec<Listener>,
    pub servers: Vec<Server>,
    pub backends: Vec<String>,
}

/// One address of a `bind` line.
#[derive(Clone)]
pub struct Listener {
    pub address: String,
    /// None for any address.
    pub ip: Option<IpAddr>,
    /// None for a local socket.
    pub ports: Option<RangeInclusive<u16>>,
    pub tls: bool,
    pub is_tcp: bool,
    /// Whether the original line asks for a PROXY header.
    pub accepts_proxy: bool,
    pub socket: String,
    line: usize,
}

/// A server as the configuration has it.
#[derive(Clone, Debug, Default)]
pub struct Server {
    pub backend: String,
    pub name: String,
    pub address: String,
    pub options: ServerOptions,
}

struct Rewriter {
    listeners: Vec<Listener>,
    servers: Vec<Server>,
    /// From the `default-server` lines so far.
    inherited: ServerOptions,
}

pub fn isolate(text: &str, folder: &Path) -> Result<Isolated, SyntaxError> {
    let config = haproxy::parse(text)?;
    config.lines().try_for_each(refuse_unconfined)?;
    config.sections.iter().try_fold(0, refuse_uncertain_section)?;
    let listeners = listeners(&config);
    let mut rewriter = Rewriter { listeners, servers: Vec::new(), inherited: ServerOptions::new() };
    let mut rewritten: String = config.preamble.iter().map(|line| line.raw).collect();
    let (mut profiles, mut latest) = (HashMap::new(), ServerOptions::new());
    for section in &config.sections {
        rewriter.inherited = match section.profile() {
            Some(name) => profiles.get(name).cloned().unwrap_or_default(),
            None if section.kind == SectionKind::Defaults => ServerOptions::new(),
            None => latest.clone(),
        };
        for line in section.all_lines() {
            let is_neutral = line.words.is_empty() || line.keyword().starts_with('.');
            match if is_neutral { None } else { rewriter.replacement(section, line) } {
                Some(replacement) => rewritten.extend([&replacement, "\n"]),
                None => rewritten.push_str(line.raw),
            }
        }
        if section.kind == SectionKind::Defaults {
            latest = rewriter.inherited.clone();
            profiles.insert(section.name(), latest.clone());
        }
    }
    let backends = config.sections.iter().filter(|section| section.kind.is_backend());
    Ok(Isolated {
        config: rewritten,
        overrides: overrides(&config, folder),
        lua_guard: lua_guard(&rewriter.listeners),
        backends: backends.map(Section::name).chain([LUA_BACKEND]).map(String::from).collect(),
        listeners: rewriter.listeners,
        servers: rewriter.servers,
    })
}

/// An SPOE file can name log targets of its own.
pub fn without_agent_logs(text: String) -> String {
    let starts = |line: &str, keyword| line.split_whitespace().next() == Some(keyword);
    if !text.lines().any(|line| starts(line, "spoe-agent")) {
        return text;
    }
    text.split_inclusive('\n').map(|line| if starts(line, "log") { "\n" } else { line }).collect()
}

fn refuse_unconfined(line: &Line) -> Result<(), SyntaxError> {
    let is_self_contained = |name: &str| SELF_CONTAINED_FILTERS.iter().any(|s| name.starts_with(s));
    let is_unknown = |index| line.words.get(index).is_some_and(|w: &haproxy::Word| !w.is_literal());
    let splits = |word: &haproxy::Word| !word.is_literal() && word.contains("[*]");
    let what = match line.keyword() {
        _ if is_unknown(0) => "a keyword that comes from a variable",
        "option" if is_unknown(1) => "an option that comes from a variable",
        "bind" | "server" | "server-template" | "default-server"
            if line.words.iter().any(splits) =>
        {
            "options that come from a variable"
        }
        "module-load" => "a module",
        "filter" if !is_self_contained(line.word(1)) => "this filter",
        _ => return Ok(()),
    };
    let message = format!("request assertions cannot keep {what} off the network");
    Err(SyntaxError { line: line.number, message })
}

/// Past the end of the branch that opened a section, a line may belong to an earlier section,
/// and need other treatment. Takes and returns the depth of `.if`s.
fn refuse_uncertain_section(at_header: usize, section: &Section) -> Result<usize, SyntaxError> {
    let (mut depth, mut is_uncertain) = (at_header, false);
    for line in section.statements() {
        match line.keyword() {
            ".if" => depth += 1,
            keyword @ (".elif" | ".else" | ".endif") => {
                is_uncertain |= depth <= at_header;
                depth = depth.saturating_sub((keyword == ".endif").into());
            }
            keyword if is_uncertain && !keyword.starts_with('.') => {
                let message = "request assertions cannot tell this line's section, which depends \
                               on an .if; keep the whole section inside the .if";
                return Err(SyntaxError { line: line.number, message: message.to_owned() });
            }
            _ => {}
        }
    }
    Ok(depth)
}

impl Rewriter {
    /// None keeps the line, and an empty text drops it.
    fn replacement(&mut self, section: &Section, line: &Line) -> Option<String> {
        use SectionKind::*;
        let (keyword, is_header) = (line.keyword(), line.number == section.header.number);
        let is_dropped = match section.kind {
            Defaults | Frontend | Backend | Listen => return self.in_proxy(section, line),
            // The overrides load the guard first, and this must come before any script.
            Global if keyword == "tune.lua.bool-sample-conversion" => true,
            Global => DROPPED_GLOBALS.iter().any(|start| keyword.starts_with(start)),
            Peers => !is_header && keyword != "table",
            Resolvers | Mailers => !is_header,
            Ring => matches!(keyword, "server" | "backing-file"),
            FcgiApp => keyword == "log-stderr",
            Acme if keyword == "directory" => {
                return Some("directory https://acme.invalid/".into());
            }
            Acme | Cache | CrtStore | Healthcheck | HttpErrors | LogProfile | Userlist => false,
            _ => true,
        };
        is_dropped.then(String::new)
    }

    fn in_proxy(&mut self, section: &Section, line: &Line) -> Option<String> {
        let from = |index| line.words.get(index..).unwrap_or_default();
        Some(match (line.keyword(), line.word(1)) {
            (keyword, _) if DROPPED_IN_PROXIES.contains(&keyword) => String::new(),
            ("option", "transparent" | "external-check") => String::new(),
            ("bind", _) => match self.listeners.iter().find(|one| one.line == line.number) {
                Some(Listener { socket, .. }) => {
                    format!("bind unix@../{socket} accept-proxy{}", options::kept_on_bind(from(2)))
                }
                None => String::new(),
            },
            // Connection rules run before the PROXY header is read, and would see no address.
            ("tcp-request", "connection") if line.word(2).starts_with("expect-") => String::new(),
            ("tcp-request", "connection") => {
                format!("tcp-request session{}", options::join(from(2)))
            }
            ("default-server", _) => {
                options::record(from(1), &mut self.inherited);
                format!("default-server{}", options::kept_on_server(from(1)))
            }
            ("server" | "server-template", _) if mode(section) == Some("log") => String::new(),
            ("server", _) => self.server(section, line, 2),
            ("server-template", _) => self.server(section, line, 3),
            ("dispatch", _) => self.server(section, line, 1),
            _ => return None,
        })
    }

    fn server(&mut self, section: &Section, line: &Line, address_index: usize) -> String {
        let own = line.words.get(address_index + 1..).unwrap_or_default();
        let address = line.words.get(address_index).map(|w| w.to_string()).unwrap_or_default();
        let mut all = self.inherited.clone();
        options::record(own, &mut all);
        let (head, name) = match line.keyword() {
            "dispatch" => ("server dispatch".to_owned(), "dispatch"),
            _ => (options::join(line.words.iter().take(address_index)), line.word(1)),
        };
        let kept = options::kept_on_server(own);
        if let Some(listener) = self.listeners.iter().find(|one| one.is_reached_at(&address)) {
            let sends_proxy = all.keys().any(|name| name.starts_with("send-proxy"));
            let socket = if sends_proxy { listener.socket.clone() } else { listener.relay() };
            return format!("{head} unix@../{socket}{kept}{}", options::for_hop(&all));
        }
        let index = self.servers.len();
        let backend = section.name().to_owned();
        self.servers.push(Server { backend, name: name.to_owned(), address, options: all });
        format!(
            "{head} unix@../{STAND_IN_SOCKET}{kept} send-proxy-v2 \
             set-proxy-v2-tlv-fmt({SERVER_TLV:#x}) {index}"
        )
    }
}

fn mode<'a>(section: &'a Section) -> Option<&'a str> {
    section.statements().filter(|line| line.keyword() == "mode").last().map(|line| line.word(1))
}

fn listeners(config: &Config) -> Vec<Listener> {
    let (mut found, mut profiles, mut latest) = (Vec::new(), HashMap::new(), None);
    for section in &config.sections {
        let inherited = section.profile().and_then(|name| profiles.get(name).copied().flatten());
        if section.kind == SectionKind::Defaults {
            latest = mode(section).or(inherited);
            profiles.insert(section.name(), latest);
        }
        let is_http = mode(section).or(inherited).or(latest) == Some("http");
        let binds = section.statements().filter(|line| line.keyword() == "bind");
        for line in binds.filter(|_| section.kind.is_proxy()) {
            let has = |flag: &str| line.words.iter().skip(2).any(|word| &**word == flag);
            let addresses = line.words.get(1).map(|word| word.to_string()).unwrap_or_default();
            for address in addresses.split(',').filter(|address| !address.starts_with("quic")) {
                let (host, ports) = host_and_ports(address).unzip();
                found.push(Listener {
                    address: address.to_owned(),
                    ip: host
                        .and_then(|host| host.parse().ok())
                        .filter(|ip: &IpAddr| !ip.is_unspecified()),
                    ports,
                    tls: has("ssl"),
                    is_tcp: !is_http && !has("ssl"),
                    accepts_proxy: has("accept-proxy"),
                    socket: format!("bind-{}", line.number),
                    line: line.number,
                });
            }
        }
    }
    found
}

fn host_and_ports(address: &str) -> Option<(&str, RangeInclusive<u16>)> {
    let address = address.split_once('@').map_or(address, |(_, rest)| rest);
    let (host, ports) = address.rsplit_once(':')?;
    let (first, last) = ports.split_once('-').unwrap_or((ports, ports));
    Some((host.trim_matches(['[', ']']), first.parse().ok()?..=last.parse().ok()?))
}

impl Listener {
    /// The socket for those who send no PROXY header.
    pub fn relay(&self) -> String {
        format!("{}-relay", self.socket)
    }

    /// Whether a server with this address is HAProxy talking to itself.
    fn is_reached_at(&self, address: &str) -> bool {
        match (&self.ports, host_and_ports(address)) {
            (Some(own), Some((host, ports))) => {
                let ip = if host == "localhost" { "127.0.0.1" } else { host }.parse::<IpAddr>();
                // Fixtures use the rest of 127.0.0.0/8 for Pods.
                let is_local = |ip| ip == Ipv4Addr::LOCALHOST || ip == Ipv6Addr::LOCALHOST;
                let is_own = |ip: IpAddr| self.ip.map_or(is_local(ip), |own| own == ip);
                own.contains(ports.start()) && ip.is_ok_and(is_own)
            }
            _ => self.address.trim_start_matches("unix@") == address.trim_start_matches("unix@"),
        }
    }
}

impl fmt::Display for Listener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.address, if self.tls { " ssl" } else { "" })
    }
}

fn overrides(config: &Config, folder: &Path) -> String {
    let mut text = format!(
        "global\nnbthread 1\nmaxconn 256\nstats socket unix@../{READY_SOCKET}\n\
         httpclient.resolvers.disabled on\nhttpclient.ssl.verify none\nocsp-update.disable on\n"
    );
    let lines = |keyword| config.lines().filter(move |line| line.keyword() == keyword);
    if let Some(line) = lines("tune.lua.bool-sample-conversion").last() {
        let line = options::join(&line.words);
        text += &format!(".if version_atleast(3.1)\n{line}\n.endif\n");
    }
    let guard = options::literal(&folder.join(LUA_GUARD).to_string_lossy());
    for load in ["lua-load", "lua-load-per-thread"] {
        if lines(load).next().is_some() {
            text += &format!("{load} {guard}\n");
        }
    }
    // Without one of this name, HAProxy makes it from the machine's own name servers.
    let is_default = |s: &Section| s.kind == SectionKind::Resolvers && s.name() == "default";
    if !config.sections.iter().any(is_default) {
        text += "resolvers default\n";
    }
    text
}

fn lua_guard(listeners: &[Listener]) -> String {
    let mut table = String::new();
    for listener in listeners {
        let candidates = match &listener.ports {
            Some(ports) => {
                let own = listener.ip.map(|ip| ip.to_string());
                let hosts = own.iter().map(String::as_str).chain(["127.0.0.1", "localhost"]);
                hosts.map(|host| format!("{host}:{}", ports.start())).collect()
            }
            None => vec![listener.address.trim_start_matches("unix@").to_owned()],
        };
        for address in candidates.iter().filter(|address| listener.is_reached_at(address)) {
            let escaped: String = address.bytes().map(|byte| format!("\\x{byte:02x}")).collect();
            table += &format!("[\"{escaped}\"] = \"{}\", ", listener.relay());
        }
    }
    format!(
        "local listeners, stand_in = {{ {table}}}, \"{STAND_IN_SOCKET}\"\n{}",
        include_str!("guard.lua")
    )
}
