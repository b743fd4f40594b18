//! Keys that decide who gets through.

use base64::prelude::{BASE64_STANDARD, Engine};
use ipnet::IpNet;
use ring::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};

use crate::routes::annotations::intent::needs;
use crate::routes::annotations::values::{self, choice, expected, list, number, token, word};
use crate::routes::annotations::{Key, Reader, native, shared};
use crate::routes::guards::{Basic, External, Range};
use crate::routes::is_dns_name;
use crate::routes::policy::Text;

pub const KEYS: &[Key] = &[
    Key::new("whitelist-source-range", |r, v| if r.get("allowlist-source-range").is_some() { Ok(()) } else { allow(r, v) }).guard(),
    Key::new("allowlist-source-range", allow).guard(),
    Key::new("denylist-source-range", |r, v| ranges(v).map(|all| r.intent.access().denied = all)).guard(),
    Key::new("auth-secret", basic).guard().differs("`file://` closes the route, and so does a bcrypt cost above 12"),
    Key::new("auth-realm", shared::realm),
    Key::new("oauth", oauth).guard().differs("if the path of oauth2-proxy has an address list or a password, every request gets 500; give it an Ingress of its own"),
    Key::new("oauth-uri-prefix", |r, _| needs(r.get("oauth"), "oauth").map(drop)),
    Key::new("oauth-headers", oauth_headers).guard().differs("a header cannot come from another name or from a variable"),
    Key::new("auth-url", external).guard().differs("an answer other than 2xx, 401 and 403 becomes a 500; `svc://` takes the Service's port"),
    Key::new("auth-method", |r, v| match v {
        "*" => expected(v, "one method"),
        _ => token(v).and_then(|method| r.intent.external().map(|auth| auth.method = Some(method))),
    })
    .guard()
    .differs("`*` is not supported, and closes the route"),
    Key::new("auth-signin", sign_in).differs("only a 401 is redirected, and `%[path]` in its query includes the request's query"),
    // A backend trusts these headers, so a client's own must never reach it.
    Key::new("auth-headers-succeed", |r, v| copy(r, list(v).filter(|name| *name != "-"))).guard(),
    Key::new("auth-tls-secret", shared::client_ca).guard().differs(
        "the Pod gets nginx's ssl-client-* headers in place of X-SSL-Client-*; a `ca.crl` or `file://` closes the route; the host serves nothing over plain HTTP",
    ),
    Key::new("auth-tls-verify-client", shared::verify_client).guard(),
    Key::new("auth-tls-error-page", shared::client_error_page),
    Key::new("auth-tls-cert-header", shared::pass_certificate).differs("it is sent in ssl-client-cert, as URL-encoded PEM"),
    Key::new("limit-rps", |r, v| number(v).map(|n| shared::limits(r, 1, 429).per_second = n))
        .differs("requests are counted, not connections"),
    Key::new("limit-connections", |r, v| number(v).map(|n| shared::limits(r, 1, 429).connections = n))
        .differs("requests in progress are counted, not connections"),
    Key::new("limit-whitelist", shared::exempt),
    Key::new("proxy-body-size", |r, v| {
        let bytes = if v == "unlimited" { 0 } else { values::size(v)? };
        r.intent.settings.max_body = (bytes > 0).then_some(bytes);
        Ok(())
    })
    .differs("a body with no Content-Length is measured only as far as HAProxy's buffer, about 15 KiB"),
];

/// The ranges of a list, less those that it marks with `!`.
fn ranges(value: &str) -> Result<Vec<Range>, String> {
    const MAX_HOLES: usize = 64;
    let (holes, whole): (Vec<_>, Vec<_>) = list(value).partition(|one| one.starts_with('!'));
    if holes.len() > MAX_HOLES {
        return Err(format!("it has more than {MAX_HOLES} exceptions"));
    }
    let parse = |text: &str| -> Result<Vec<IpNet>, String> {
        Ok(values::ranges(text)?.iter().filter_map(|range| range.parse().ok()).collect())
    };
    let holes = holes.iter().map(|hole| parse(&hole[1..])).collect::<Result<Vec<_>, _>>()?.concat();
    let (mut pending, mut kept) = (parse(&whole.join(","))?, Vec::new());
    while let Some(range) = pending.pop() {
        if holes.iter().any(|hole| hole.contains(&range)) {
            continue;
        }
        match holes.iter().any(|hole| range.contains(hole)) {
            true => pending.extend(range.subnets(range.prefix_len() + 1).into_iter().flatten()),
            false => kept.push(range.to_string()),
        }
    }
    Ok(kept)
}

fn allow(reader: &mut Reader, value: &str) -> Result<(), String> {
    match ranges(value)? {
        none if none.is_empty() => Err("its exceptions leave no address".into()),
        all => {
            reader.intent.access().allowed = all;
            Ok(())
        }
    }
}

/// `NAME::PASSWORD` is in the clear. It is hashed here, so that no map holds it.
fn basic(reader: &mut Reader, reference: &str) -> Result<(), String> {
    let data = reader.data("secrets", reference)?;
    let hashed = |line: &str| match line.split_once("::") {
        Some((name, password)) if !name.contains(':') && !password.is_empty() => {
            let hash = digest(&SHA1_FOR_LEGACY_USE_ONLY, password.as_bytes());
            format!("{name}:{{SHA}}{}\n", BASE64_STANDARD.encode(hash))
        }
        _ => format!("{line}\n"),
    };
    let file = data.get("auth").ok_or("its Secret has no key `auth`")?;
    let users = values::htpasswd(&file.lines().map(hashed).collect::<String>())?;
    reader.intent.access().basic = Some(Basic { realm: "localhost".to_owned(), users });
    Ok(())
}

/// oauth2-proxy serves a path of the same host. `auth-url` outranks it.
fn oauth(reader: &mut Reader, value: &str) -> Result<(), String> {
    choice(value, &[("oauth2_proxy", ()), ("oauth2-proxy", ())])?;
    if reader.get("auth-url").is_some() {
        return Ok(());
    }
    let given = reader.get("oauth-uri-prefix").unwrap_or("/oauth2");
    let prefix = values::path(given.trim_end_matches('/'))?;
    if prefix.contains(['$', '?', '#']) {
        return expected(&prefix, "a plain path");
    }
    reader.intent.access().external = Some(External {
        host: Text("${http_host}".to_owned()),
        target: Text(format!("{prefix}/auth")),
        sign_in: Some(Text(format!("{prefix}/start?rd=${{escaped_request_uri}}"))),
        copy: vec!["x-auth-request-email".to_owned()],
        ..External::default()
    });
    reader.intent.sign_in_path = Some(prefix);
    Ok(())
}

fn oauth_headers(reader: &mut Reader, value: &str) -> Result<(), String> {
    needs(reader.get("oauth"), "oauth")?;
    let same = |entry| match str::split_once(entry, ':') {
        Some((name, source)) if name.eq_ignore_ascii_case(source) => name,
        _ => entry,
    };
    copy(reader, list(value).map(same))
}

fn copy<'a>(reader: &mut Reader, names: impl Iterator<Item = &'a str>) -> Result<(), String> {
    let names = names.map(|name| values::header(name, "").map(|(name, _)| name));
    let names = names.collect::<Result<_, _>>()?;
    reader.intent.external().map(|auth| auth.copy = names)
}

fn external(reader: &mut Reader, value: &str) -> Result<(), String> {
    let url = match value.split_once("://") {
        Some(("svc" | "service", rest)) => service_url(reader, rest)?,
        _ => value.to_owned(),
    };
    let values::Upstream { backend, host, target } =
        values::upstream(&url.replace('$', "%24"), reader.metadata)?;
    let copy = vec!["*".to_owned()];
    reader.intent.access().external =
        Some(External { backend, host, target, copy, ..External::default() });
    Ok(())
}

/// From `[NAMESPACE/]NAME:PORT[/PATH]`.
fn service_url(reader: &Reader, value: &str) -> Result<String, String> {
    let (service, rest) = value.split_once(':').unwrap_or_default();
    let own = reader.metadata.namespace.as_str();
    let (namespace, name) = service.split_once('/').unwrap_or((own, service));
    let is_label = |name: &str| is_dns_name(name) && !name.contains('.');
    let port = rest.split('/').next().and_then(|port| port.parse::<u16>().ok());
    if !is_label(namespace) || !is_label(name) || port.is_none() {
        return expected(value, "a Service's name and port number");
    }
    if namespace != own && !reader.policy.allow_cross_namespace {
        return Err(format!(
            "{service} is in another namespace; set annotations.allowCrossNamespace"
        ));
    }
    Ok(format!("http://{name}.{namespace}.svc:{rest}"))
}

fn sign_in(reader: &mut Reader, value: &str) -> Result<(), String> {
    let Text(url) = native::format(&word(value)?, reader.metadata)?;
    let url = match url.split_once('?') {
        Some((page, query)) => {
            format!("{page}?{}", query.replace("${uri}", "${escaped_request_uri}"))
        }
        None => url,
    };
    reader.intent.external().map(|auth| auth.sign_in = Some(Text(url)))
}
