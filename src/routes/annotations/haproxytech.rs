//! `haproxy.org/`, with the meanings, units and defaults of HAProxy Technologies' controller.

use super::intent::needs;
use super::native::{self, CHECKS, GLOBAL, QUEUES, SLOTS, TIMEOUT, if_restricting, names, time};
use super::shared::{self, always};
use super::values::{self, boolean, choice, duration, expected, number, status, word};
use super::{Key, Reader, Vendor, alike};
use crate::routes::backend::Tls;
use crate::routes::guards::{Basic, Range};
use crate::routes::policy::{Cors, ForceHttps, PathEdit, Redirect};
use crate::routes::tls;

pub const VENDOR: Vendor = Vendor {
    library: "haproxytech",
    prefix: "haproxy.org/",
    keys: &[ROUTING, ACCESS, BACKEND, WITHOUT_EFFECT, HEALTH, TIMEOUTS, CONTROLLER],
    defaults: |_| {},
};

const NO_FILES: &str = "a `patterns/` file is not read, and closes the route";
const ON_INGRESS: &str = "it is read from the Ingress, not the Service, and sessions start afresh";

const ROUTING: &[Key] = &[
    Key::new("ssl-redirect", ssl_redirect).differs(
        "without it, a TLS host is redirected with 308; the port is publicHttpsPort by default",
    ),
    Key::new("ssl-redirect-code", |r, v| {
        status(v, 301..=303).and_then(|code| to_https(r).map(|to| to.status = code))
    }),
    Key::new("ssl-redirect-port", |r, v| {
        port(v).and_then(|port| to_https(r).map(|to| to.port = Some(port)))
    }),
    Key::new("request-redirect", redirect),
    Key::new("request-redirect-code", |r, v| {
        let code = status(v, 301..=308)?;
        needs(r.intent.settings.redirect.as_mut(), "request-redirect").map(|to| to.status = code)
    }),
    Key::new("path-rewrite", rewrite),
    Key::new("set-host", |r, v| {
        word(v).map(|host| r.intent.settings.rewrite.get_or_insert_default().host = Some(host))
    }),
    Key::new("request-set-header", native::set_request_headers).differs(
        "it is set after routing, and may hold only the samples that docs/annotations.md lists",
    ),
    Key::new("response-set-header", native::set_response_headers).differs("values are fixed text"),
    Key::new("cors-enable", |r, v| {
        boolean(v).map(|on| r.intent.settings.cors = on.then(default_cors))
    })
    .differs("HAProxy answers a preflight itself"),
    Key::new("cors-allow-origin", origin),
    Key::new("cors-allow-methods", |r, v| {
        names(&v.to_ascii_uppercase())
            .and_then(|all| r.intent.cors().map(|cors| cors.methods = all))
    }),
    Key::new("cors-allow-headers", |r, v| {
        names(v).and_then(|all| r.intent.cors().map(|cors| cors.headers = all))
    }),
    Key::new("cors-allow-credentials", |r, v| {
        boolean(v).and_then(|on| r.intent.cors().map(|cors| cors.credentials = on))
    }),
    Key::new("cors-max-age", |r, v| {
        duration(v, 1).and_then(|ms| r.intent.cors().map(|cors| cors.max_age = Some(ms / 1000)))
    }),
];

const ACCESS: &[Key] = &[
    Key::new("whitelist", allow).guard().differs(NO_FILES),
    Key::new("allow-list", allow).guard().differs(NO_FILES),
    Key::new("blacklist", deny).guard().differs(NO_FILES),
    Key::new("deny-list", deny).guard().differs(NO_FILES),
    Key::new("auth-type", basic).guard().differs("a bcrypt cost above 12 closes the route"),
    Key::new("auth-secret", |r, _| needs(r.get("auth-type"), "auth-type").map(drop)).guard(),
    Key::new("auth-realm", shared::realm),
    Key::new("rate-limit-requests", |r, v| rate(r, v, 1000))
        .differs("the allowance refills steadily, and each Ingress counts for itself"),
    Key::new("rate-limit-period", |r, v| {
        let requests = needs(r.get("rate-limit-requests"), "rate-limit-requests")?.to_owned();
        rate(r, &requests, duration(v, 1)?)
    })
    .differs("the rate is rounded up to whole requests a second or a minute"),
    Key::new("rate-limit-status-code", |r, v| {
        status(v, 200..=599).and_then(|code| r.intent.limits().map(|all| all.status = code))
    }),
    Key::new("rate-limit-whitelist", shared::exempt).differs("a `patterns/` file is not read"),
];

const BACKEND: &[Key] = &[
    Key::new("timeout-server", |r, v| time(v).map(|ms| r.intent.settings.timeouts.server = ms)),
    Key::new("load-balance", native::balance).differs(native::BALANCE),
    Key::new("cookie-persistence", |r, v| shared::sticky(r, v, "")).differs(ON_INGRESS),
    Key::new("cookie-persistence-no-dynamic", |r, v| shared::sticky(r, v, ""))
        .differs("as cookie-persistence: the cookie never holds a server's name"),
    Key::new("server-ssl", |r, v| {
        boolean(v).map(|on| r.intent.backend.tls = on.then(Tls::default))
    })
    .differs("HTTP/2 is not negotiated; ask for it with server-proto"),
    Key::new("server-proto", |r, v| choice(v, &[("h2", true)]).map(|h2| r.intent.backend.h2 = h2))
        .differs("it also holds with server-ssl"),
    Key::new("server-ca", server_ca).guard(),
    Key::new("server-crt", |r, v| {
        shared::key_pair(r, v)
            .map(|pem| r.intent.backend.tls.get_or_insert_default().client = Some(pem))
    })
    .guard(),
    Key::new("backend-config-snippet", native::snippet)
        .guard_if(native::restricts)
        .differs(native::SNIPPET),
    Key::new("ssl-passthrough", native::passthrough).guard().differs(native::PASSTHROUGH),
];

const CAPTURE: &str = "the access log's fields are fixed; replace the `access-log` snippet";

const WITHOUT_EFFECT: &[Key] = &[
    Key::needless("rate-limit-size", "all routes share the space for counting"),
    Key::needless("scale-server-slots", SLOTS),
    Key::needless("server-slots", SLOTS),
    Key::needless("servers-increment", SLOTS),
    Key::needless("standalone-backend", "one Ingress's settings never reach another's routes"),
    Key::needless("forwarded-for", "X-Forwarded-For is always sent"),
    Key::unsupported("ingress.class", "use spec.ingressClassName or kubernetes.io/ingress.class"),
    Key::unsupported("src-ip-header", native::SOURCE).closing(shared::beside_ranges),
    Key::unsupported("pod-maxconn", QUEUES),
    Key::unsupported("send-proxy-protocol", native::PROXY),
    Key::unsupported("request-capture", CAPTURE),
    Key::unsupported("request-capture-len", CAPTURE),
    Key::unsupported("route-acl", "ACLs are not run; use an HTTPRoute, or nginx's canary keys"),
    Key::unsupported(
        "cr-backend",
        "a Backend resource is not read, and may hold rules that deny; use annotations",
    )
    .closing(always),
    Key::unsupported("client-ca", "use auth-tls-secret of the library nginx or haproxy-ingress")
        .closing(always),
    Key::unsupported("frontend-config-snippet", GLOBAL).closing(if_restricting),
];

const HEALTH: &[Key] =
    alike!(needless, CHECKS: "check" "check-http" "check-interval" "timeout-check");

const TIMEOUTS: &[Key] = alike!(unsupported, TIMEOUT:
    "timeout-client" "timeout-client-fin" "timeout-connect" "timeout-http-keep-alive"
    "timeout-http-request" "timeout-queue" "timeout-server-fin" "timeout-tunnel"
);

const CONTROLLER: &[Key] = alike!(unsupported, GLOBAL:
    "clean-certs" "client-crt-optional" "client-strict-sni" "cr-defaults" "cr-global" "dontlognull"
    "generate-certificates-signer" "global-config-snippet" "hard-stop-after" "http-connection-mode"
    "http-keep-alive" "http-server-close" "log-format" "log-format-tcp" "logasap" "maxconn"
    "nbthread" "proxy-protocol" "quic-alt-svc-max-age" "ssl-certificate" "stats-config-snippet"
    "syslog-server" "tls-alpn"
);

/// Either way it takes over from the redirect that a TLS host has.
fn ssl_redirect(reader: &mut Reader, value: &str) -> Result<(), String> {
    let to = ForceHttps { status: 302, port: reader.policy.public_https_port, drop_slash: false };
    reader.intent.settings.force_https = boolean(value)?.then_some(to);
    reader.intent.settings.allow_http = true;
    Ok(())
}

fn to_https<'a>(reader: &'a mut Reader) -> Result<&'a mut ForceHttps, String> {
    needs(reader.intent.settings.force_https.as_mut(), "`ssl-redirect: \"true\"`")
}

fn port(value: &str) -> Result<u16, String> {
    value.parse().ok().filter(|port| *port > 0).map_or_else(|| expected(value, "a port"), Ok)
}

fn redirect(reader: &mut Reader, value: &str) -> Result<(), String> {
    let (scheme, authority) = match value.split_once("://") {
        Some((scheme @ ("http" | "https"), rest)) => (Some(scheme.to_owned()), rest),
        _ => (None, value),
    };
    let (host, port) = match authority.split_once(':') {
        Some((host, number)) => (host, Some(port(number)?)),
        None => (authority, None),
    };
    let host = Some(values::host(host)?);
    reader.intent.settings.redirect =
        Some(Redirect { status: 302, scheme, host, port, ..Redirect::default() });
    Ok(())
}

fn rewrite(reader: &mut Reader, value: &str) -> Result<(), String> {
    let edit = |line: &str| match line.split_whitespace().collect::<Vec<_>>()[..] {
        [path] => Ok(("(.*)".to_owned(), values::line(path)?)),
        [pattern, path] => Ok((values::pattern(pattern)?, values::line(path)?)),
        _ => expected(line, "a path, or a pattern and a path"),
    };
    let edits = native::lines(value).map(edit).collect::<Result<Vec<_>, _>>()?;
    if !(1..=16).contains(&edits.len()) {
        return expected(value, "from 1 to 16 lines");
    }
    reader.intent.settings.rewrite.get_or_insert_default().path = Some(PathEdit::Replace(edits));
    Ok(())
}

fn default_cors() -> Cors {
    let any = || vec!["*".to_owned()];
    Cors {
        origins: any(),
        methods: any(),
        headers: any(),
        max_age: Some(5),
        literal: true,
        ..Cors::default()
    }
}

/// A pattern that is wrong allows no origin, rather than all of them.
fn origin(reader: &mut Reader, value: &str) -> Result<(), String> {
    let cors = reader.intent.cors()?;
    if value != "*" {
        cors.origins.clear();
        cors.origins.push(native::origin_pattern(value)?);
    }
    Ok(())
}

fn ranges(value: &str) -> Result<Vec<Range>, String> {
    match value.starts_with("patterns/") {
        true => Err("pattern files are not read; list the ranges here".into()),
        false => values::ranges(value),
    }
}

fn allow(reader: &mut Reader, value: &str) -> Result<(), String> {
    ranges(value).map(|all| reader.intent.access().allowed = all)
}

fn deny(reader: &mut Reader, value: &str) -> Result<(), String> {
    ranges(value).map(|all| reader.intent.access().denied.extend(all))
}

/// Each key of the Secret is a user.
fn basic(reader: &mut Reader, kind: &str) -> Result<(), String> {
    choice(kind, &[("basic-auth", ())])?;
    let secret = reader.get("auth-secret").ok_or("auth-secret is missing; add it")?.to_owned();
    let users = values::users(reader.data("secrets", &secret)?)?;
    reader.intent.access().basic = Some(Basic { realm: "Protected Content".to_owned(), users });
    Ok(())
}

/// Limits are by the second or the minute, so a longer period becomes a larger burst.
fn rate(reader: &mut Reader, requests: &str, period: u32) -> Result<(), String> {
    let requests = u64::from(number(requests)?);
    let per = |unit: u32| {
        let rate = (requests * u64::from(unit)).div_ceil(period.into());
        u32::try_from(rate).unwrap_or(u32::MAX)
    };
    let limits = shared::limits(reader, 1, 403);
    (limits.per_second, limits.per_minute, limits.burst) =
        match period < 60_000 && requests * 1000 >= period.into() {
            true => (per(1000), 0, (period / 1000).max(1)),
            false => (0, per(60_000), (period / 60_000).max(1)),
        };
    Ok(())
}

/// This controller keeps a CA under `tls.crt`.
fn server_ca(reader: &mut Reader, reference: &str) -> Result<(), String> {
    let data = reader.data("secrets", reference)?;
    let ca = tls::authorities(data.get("tls.crt").map(String::as_str))
        .map_err(|_| "its Secret has no tls.crt with PEM certificates")?;
    reader.intent.backend.tls.get_or_insert_default().ca = Some(ca);
    Ok(())
}
