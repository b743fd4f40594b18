//! The routes of sections and their children. `table/*.txt` holds the rules that they name.

use crate::haproxy::{Line, SectionKind, Version};

pub struct Kind {
    pub section: SectionKind,
    /// Under `configuration/`.
    pub route: &'static str,
    /// The rule for the lines that are not children.
    pub settings: &'static str,
    /// The rule for the header.
    pub header: &'static str,
    pub children: &'static [Child],
    pub since: Version,
    pub until: Option<Version>,
    /// Whether the API can replace its settings.
    pub is_editable: bool,
}

#[derive(Clone, Copy)]
pub struct Child {
    /// It is also the name of the rule.
    pub keyword: &'static str,
    /// Under `configuration/`, with `{}` for the section's name.
    pub route: &'static str,
    /// The field that names it. Without one, it is known by its index.
    pub key: Option<&'static str>,
    pub since: Version,
}

const FIRST: Version = Version::new(3, 0);

const fn kind(section: SectionKind, route: &'static str, header: &'static str) -> Kind {
    let settings = section.keyword();
    Kind {
        section,
        route,
        settings,
        header,
        children: &[],
        since: FIRST,
        until: None,
        is_editable: true,
    }
}

const fn list(keyword: &'static str, route: &'static str) -> Child {
    Child { keyword, route, key: None, since: FIRST }
}

const fn named(keyword: &'static str, route: &'static str, key: &'static str) -> Child {
    Child { keyword, route, key: Some(key), since: FIRST }
}

impl Child {
    const fn since(self, minor: u32) -> Self {
        Self { since: Version::new(3, minor), ..self }
    }
}

impl Kind {
    const fn with(self, children: &'static [Child]) -> Self {
        Self { children, ..self }
    }

    const fn since(self, minor: u32) -> Self {
        Self { since: Version::new(3, minor), ..self }
    }

    const fn until(self, minor: u32) -> Self {
        Self { until: Some(Version::new(3, minor)), ..self }
    }

    const fn without_put(self) -> Self {
        Self { is_editable: false, ..self }
    }

    pub fn of(section: SectionKind) -> Option<&'static Self> {
        KINDS.iter().find(|kind| kind.section == section)
    }

    pub fn child(&self, line: &Line) -> Option<&'static Child> {
        let keyword = line.word(usize::from(line.keyword() == "no"));
        self.children.iter().find(|child| child.keyword == keyword)
    }

    pub fn is_singleton(&self) -> bool {
        self.header == "no-name"
    }
}

#[rustfmt::skip]
pub static KINDS: &[Kind] = { use SectionKind::*; &[
    kind(Global, "global", "no-name").with(&[list("log", "global/log_targets")]),
    kind(Defaults, "defaults", "proxy-name").with(&[
        list("log", "defaults/{}/log_targets"),
        list("http-check", "defaults/{}/http_checks"),
        list("tcp-check", "defaults/{}/tcp_checks"),
        list("http-error", "defaults/{}/http_error_rules"),
        list("quic-initial", "defaults/{}/quic_initial_rules").since(1),
        list("acl", "defaults/{}/acls").since(4),
        list("http-request", "defaults/{}/http_request_rules").since(4),
        list("http-response", "defaults/{}/http_response_rules").since(4),
        list("http-after-response", "defaults/{}/http_after_response_rules").since(4),
        list("tcp-request", "defaults/{}/tcp_request_rules").since(4),
        list("tcp-response", "defaults/{}/tcp_response_rules").since(4),
    ]),
    kind(Frontend, "frontends", "proxy-name").with(&[
        named("bind", "frontends/{}/binds", "name"),
        list("acl", "frontends/{}/acls"),
        list("declare", "frontends/{}/captures"),
        list("filter", "frontends/{}/filters"),
        list("log", "frontends/{}/log_targets"),
        list("http-request", "frontends/{}/http_request_rules"),
        list("http-response", "frontends/{}/http_response_rules"),
        list("http-after-response", "frontends/{}/http_after_response_rules"),
        list("http-error", "frontends/{}/http_error_rules"),
        list("tcp-request", "frontends/{}/tcp_request_rules"),
        list("quic-initial", "frontends/{}/quic_initial_rules").since(1),
        list("use_backend", "frontends/{}/backend_switching_rules"),
    ]),
    kind(Backend, "backends", "proxy-name").with(&[
        named("server", "backends/{}/servers", "name"),
        named("server-template", "backends/{}/server_templates", "prefix"),
        list("acl", "backends/{}/acls"),
        list("filter", "backends/{}/filters"),
        list("log", "backends/{}/log_targets"),
        list("http-request", "backends/{}/http_request_rules"),
        list("http-response", "backends/{}/http_response_rules"),
        list("http-after-response", "backends/{}/http_after_response_rules"),
        list("http-error", "backends/{}/http_error_rules"),
        list("tcp-request", "backends/{}/tcp_request_rules"),
        list("tcp-response", "backends/{}/tcp_response_rules"),
        list("http-check", "backends/{}/http_checks"),
        list("tcp-check", "backends/{}/tcp_checks"),
        list("stick", "backends/{}/stick_rules"),
        list("use-server", "backends/{}/server_switching_rules"),
    ]),
    kind(Acme, "acme", "name").since(2),
    kind(Cache, "caches", "name"),
    kind(CrtStore, "crt_stores", "plain-name").with(&[
        named("load", "crt_stores/{}/crt_loads", "certificate").since(4),
    ]),
    kind(FcgiApp, "fcgi_apps", "name").with(&[list("acl", "fcgi_apps/{}/acls")]),
    kind(HttpErrors, "http_errors_sections", "plain-name"),
    kind(LogForward, "log_forwards", "name").with(&[
        named("bind", "log_forwards/{}/binds", "name"),
        named("dgram-bind", "log_forwards/{}/dgram_binds", "name"),
        list("log", "log_forwards/{}/log_targets"),
    ]),
    kind(LogProfile, "log_profiles", "name").since(1),
    kind(Mailers, "mailers_section", "plain-name").with(&[
        named("mailer", "mailer_entries?mailers_section={}", "name"),
    ]),
    kind(Peers, "peer_section", "name").without_put().with(&[
        named("peer", "peer_entries?peer_section={}", "name"),
        named("bind", "peers/{}/binds", "name"),
        named("server", "peers/{}/servers", "name"),
        list("log", "peers/{}/log_targets"),
    ]),
    kind(Program, "programs", "name").until(2),
    kind(Resolvers, "resolvers", "name").with(&[
        named("nameserver", "nameservers?resolver={}", "name"),
    ]),
    kind(Ring, "rings", "name").with(&[named("server", "rings/{}/servers", "name")]),
    kind(Traces, "traces", "no-name").since(1),
    kind(Userlist, "userlists", "name").without_put().with(&[
        named("group", "groups?userlist={}", "name"),
        named("user", "users?userlist={}", "username"),
    ]),
]};
