//! Keys that say how HAProxy talks to the Pods.

use crate::routes::annotations::intent::needs;
use crate::routes::annotations::native::{self, restricts, snippet, time};
use crate::routes::annotations::values::{self, boolean, choice, token, word};
use crate::routes::annotations::{Key, Reader, shared};
use crate::routes::backend::Tls;

pub const KEYS: &[Key] = &[
    Key::new("timeout-connect", |r, v| time(v).map(|ms| r.intent.settings.timeouts.connect = ms))
        .differs("it needs HAProxy 3.4; older ones use timeouts.connect"),
    Key::new("timeout-server", |r, v| time(v).map(|ms| r.intent.settings.timeouts.server = ms)),
    Key::new("timeout-tunnel", |r, v| time(v).map(|ms| r.intent.settings.timeouts.tunnel = ms)),
    Key::new("secure-backends", |r, v| {
        boolean(v).map(|on| r.intent.backend.tls = on.then(Tls::default))
    }),
    Key::new("backend-protocol", protocol).differs("fcgi and fcgi-ssl are not supported"),
    // Without these, requests would go to a server that nobody verified.
    Key::new("secure-crt-secret", |r, v| {
        shared::key_pair(r, v)
            .and_then(|pem| r.intent.backend_tls().map(|tls| tls.client = Some(pem)))
    })
    .guard(),
    Key::new("secure-verify-ca-secret", |r, v| {
        shared::authorities(r, v).and_then(|ca| r.intent.backend_tls().map(|tls| tls.ca = Some(ca)))
    })
    .guard()
    .differs("a `ca.crl` or `file://` closes the route"),
    Key::new("secure-verify-hostname", |r, v| {
        let (name, tls) = (values::host(v)?, r.intent.backend_tls()?);
        needs(tls.ca.as_ref(), "secure-verify-ca-secret")?;
        tls.verify_name = Some(name);
        Ok(())
    })
    .guard(),
    Key::new("secure-sni", sni).guard().differs(
        "`host` and `sni` send the rule's host, and close a rule with a wildcard or no host",
    ),
    Key::new("balance-algorithm", native::balance).differs(native::BALANCE),
    Key::new("affinity", |r, v| {
        choice(v, &[("cookie", ())])?;
        let attributes = if r.get("session-cookie-keywords").is_some() { "" } else { "; HttpOnly" };
        shared::sticky(r, "INGRESSCOOKIE", attributes)
    }),
    Key::new("session-cookie-name", |r, v| {
        let name = token(v)?;
        needs(r.intent.settings.affinity.as_mut(), "affinity").map(|affinity| affinity.name = name)
    }),
    Key::new("session-cookie-domain", |r, v| {
        r.intent.cookie_attribute(&format!("Domain={}", word(v)?))
    }),
    Key::new("session-cookie-same-site", |r, v| {
        if boolean(v)? { r.intent.cookie_attribute("SameSite=None; Secure") } else { Ok(()) }
    }),
    Key::new("session-cookie-keywords", keywords)
        .differs("only `httponly`, `secure` and `attr` have an effect"),
    Key::new("config-backend-early", snippet)
        .guard_if(restricts)
        .differs("as config-backend, and before it, but after the other annotations"),
    Key::new("config-backend", snippet).guard_if(restricts).differs(native::SNIPPET),
    Key::new("config-backend-late", snippet).guard_if(restricts).differs(native::SNIPPET),
    Key::new("ssl-passthrough", native::passthrough).guard().differs(native::PASSTHROUGH),
];

/// A plain protocol leaves `secure-backends` in force.
fn protocol(reader: &mut Reader, value: &str) -> Result<(), String> {
    let protocols = [
        ("h1", (false, false)),
        ("http", (false, false)),
        ("h1-ssl", (false, true)),
        ("https", (false, true)),
        ("h2", (true, false)),
        ("grpc", (true, false)),
        ("h2-ssl", (true, true)),
        ("grpcs", (true, true)),
    ];
    let ((h2, tls), backend) = (choice(value, &protocols)?, &mut reader.intent.backend);
    backend.h2 = h2;
    backend.tls = backend.tls.take().or(tls.then(Tls::default));
    Ok(())
}

fn sni(reader: &mut Reader, value: &str) -> Result<(), String> {
    let tls = reader.intent.backend_tls()?;
    match value {
        "host" | "sni" => reader.intent.sni_from_host = true,
        _ => tls.sni = Some(values::host(value)?),
    }
    Ok(())
}

fn keywords(reader: &mut Reader, value: &str) -> Result<(), String> {
    needs(reader.intent.settings.affinity.as_ref(), "affinity")?;
    let mut words = value.split_whitespace();
    while let Some(keyword) = words.next() {
        let attribute = match keyword {
            "httponly" => "HttpOnly".to_owned(),
            "secure" => "Secure".to_owned(),
            "attr" => word(words.next().unwrap_or_default().trim_matches('"'))?,
            _ => continue,
        };
        reader.intent.cookie_attribute(&attribute)?;
    }
    Ok(())
}
