//! Keys that decide who gets through.

use crate::routes::annotations::intent::needs;
use crate::routes::annotations::shared::{self, client_ca, exempt, verify_client};
use crate::routes::annotations::values::{
    self, boolean, choice, list, number, ranges, token, tokens, word,
};
use crate::routes::annotations::{Key, Reader};
use crate::routes::guards::{Basic, External, Limits};
use crate::routes::policy::Text;

pub const KEYS: &[Key] = &[
    Key::new("whitelist-source-range", |r, v| ranges(v).map(|all| r.intent.access().allowed = all))
        .guard(),
    Key::new("allowlist-source-range", |r, v| ranges(v).map(|all| r.intent.access().allowed = all))
        .guard(),
    Key::new("denylist-source-range", |r, v| ranges(v).map(|all| r.intent.access().denied = all))
        .guard(),
    Key::new("satisfy", |r, v| {
        choice(v, &[("all", false), ("any", true)]).map(|any| r.intent.access().any = any)
    }),
    Key::new("auth-type", basic).guard().differs("`digest` closes the route, and so does a bcrypt cost above 12; hashes other than `$apr1$` and `{SHA}` cost a reload when they change"),
    Key::new("auth-secret", |r, _| needs(r.get("auth-type"), "auth-type").map(drop)).guard(),
    Key::new("auth-secret-type", |r, _| needs(r.get("auth-secret"), "auth-secret").map(drop)),
    Key::new("auth-realm", shared::realm),
    Key::new("auth-url", |r, v| {
        let values::Upstream { backend, host, target } = values::upstream(v, r.metadata)?;
        r.intent.access().external =
            Some(External { backend, host, target, ..External::default() });
        Ok(())
    })
    .guard(),
    Key::new("auth-method", |r, v| {
        token(v).and_then(|m| r.intent.external().map(|auth| auth.method = Some(m)))
    }),
    Key::new("auth-signin", sign_in),
    Key::new("auth-signin-redirect-param", |r, v| {
        token(v).and(needs(r.get("auth-signin"), "auth-signin").map(drop))
    }),
    // A backend trusts these headers, so a client's own must never reach it.
    Key::new("auth-response-headers", copied_headers).guard(),
    Key::new("auth-proxy-set-headers", proxy_headers).guard(),
    Key::new("auth-request-redirect", |r, v| {
        let header = ("x-auth-request-redirect".to_owned(), values::text(v, r.metadata)?);
        r.intent.external().map(|auth| auth.headers.push(header))
    }),
    Key::new("auth-always-set-cookie", |r, v| {
        boolean(v).and_then(|on| r.intent.external().map(|auth| auth.always_set_cookie = on))
    }),
    Key::new("auth-cache-key", |r, v| {
        let key = values::text(v, r.metadata)?;
        let for_five_minutes = [200, 202, 401].map(|status| (status, 300)).into();
        r.intent
            .external()
            .map(|auth| (auth.cache_key, auth.cache_for) = (Some(key), for_five_minutes))
    })
    .differs("each thread of each HAProxy has its own cache"),
    Key::new("auth-cache-duration", cache_duration),
    Key::new("auth-tls-secret", client_ca)
        .guard()
        .differs("a `ca.crl` in the Secret closes the route, and the host serves nothing over plain HTTP, not even ACME challenges"),
    Key::new("auth-tls-verify-client", verify_client).guard(),
    Key::new("auth-tls-match-cn", |r, v| {
        values::pattern(v)
            .and_then(|pattern| r.intent.client().map(|client| client.subject = Some(pattern)))
    })
    .guard(),
    Key::new("auth-tls-error-page", shared::client_error_page),
    Key::new("auth-tls-pass-certificate-to-upstream", shared::pass_certificate),
    Key::unsupported("auth-tls-verify-depth", "any chain that the CA has signed is accepted"),
    Key::new("limit-rps", |r, v| number(v).map(|n| limits(r).per_second = n)),
    Key::new("limit-rpm", |r, v| number(v).map(|n| limits(r).per_minute = n)),
    Key::new("limit-connections", |r, v| number(v).map(|n| limits(r).connections = n)),
    Key::new("limit-burst-multiplier", |r, v| {
        number(v).and_then(|n| r.intent.limits().map(|all| all.burst = n.max(1)))
    }),
    Key::new("limit-whitelist", exempt),
    Key::new("limit-allowlist", exempt),
    Key::new("proxy-body-size", |r, v| {
        values::size(v).map(|n| r.intent.settings.max_body = (n > 0).then_some(n))
    })
    .differs("a body with no Content-Length is measured only as far as HAProxy's buffer, about 15 KiB, and the default of 1m holds only for an Ingress with some nginx annotation"),
];

fn basic(reader: &mut Reader, kind: &str) -> Result<(), String> {
    choice(kind, &[("basic", ())])?;
    let secret = reader.get("auth-secret").ok_or("auth-secret is missing; add it")?.to_owned();
    let is_map = choice(
        reader.get("auth-secret-type").unwrap_or("auth-file"),
        &[("auth-file", false), ("auth-map", true)],
    )?;
    let data = reader.data("secrets", &secret)?;
    let users = match is_map {
        true => values::users(data)?,
        false => values::htpasswd(data.get("auth").ok_or("its Secret has no key `auth`")?)?,
    };
    reader.intent.access().basic = Some(Basic { realm: String::new(), users });
    Ok(())
}

/// The page is told where the client was going, unless its URL says so already.
fn sign_in(reader: &mut Reader, value: &str) -> Result<(), String> {
    let Text(mut url) = values::text(&word(value)?, reader.metadata)?;
    let parameter = reader.get("auth-signin-redirect-param").and_then(|name| token(name).ok());
    let parameter = parameter.filter(|name| !name.contains('$')).unwrap_or_else(|| "rd".to_owned());
    let query = url.split_once('?').map(|(_, query)| query);
    if !query.is_some_and(|query| {
        query.split('&').any(|pair| pair.split('=').next() == Some(&parameter))
    }) {
        let separator = if query.is_some() { '&' } else { '?' };
        url = format!(
            "{url}{separator}{parameter}=${{scheme}}://${{http_host}}${{escaped_request_uri}}"
        );
    }
    reader.intent.external().map(|auth| auth.sign_in = Some(Text(url)))
}

fn copied_headers(reader: &mut Reader, value: &str) -> Result<(), String> {
    let names =
        tokens(value)?.into_iter().map(|name| values::header(&name, "").map(|(name, _)| name));
    let names = names.collect::<Result<_, _>>()?;
    reader.intent.external().map(|auth| auth.copy = names)
}

fn proxy_headers(reader: &mut Reader, reference: &str) -> Result<(), String> {
    for (name, value) in reader.data("configmaps", reference)? {
        let (name, value) = values::header(&name, value.trim())?;
        let header = (name, values::text(&value, reader.metadata)?);
        reader.intent.external()?.headers.push(header);
    }
    Ok(())
}

/// Entries such as `200 202 10m`. A time alone is for 200, 301 and 302.
fn cache_duration(reader: &mut Reader, value: &str) -> Result<(), String> {
    let mut all = Vec::new();
    for entry in list(value) {
        let (statuses, time) = entry.rsplit_once(' ').unwrap_or(("200 301 302", entry));
        let seconds = values::duration(time, 1000)? / 1000;
        for status in statuses.split_whitespace() {
            all.push((values::status(status, 200..=599)?, seconds));
        }
    }
    let auth = reader.intent.external()?;
    needs(auth.cache_key.as_ref(), "auth-cache-key")?;
    auth.cache_for = all;
    Ok(())
}

fn limits<'a>(reader: &'a mut Reader) -> &'a mut Limits {
    shared::limits(reader, 5, 503)
}
