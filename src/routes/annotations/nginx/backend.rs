//! Keys that say how HAProxy talks to the Pods.

use crate::routes::annotations::intent::needs;
use crate::routes::annotations::values::{self, boolean, choice, duration, number, token, word};
use crate::routes::annotations::{Key, Reader};
use crate::routes::backend::Tls;
use crate::routes::policy::Affinity;
use crate::routes::tls;

const ONE_TIMEOUT: &str =
    "HAProxy has one timeout for reading and sending, which gets the longer of the two";

pub const KEYS: &[Key] = &[
    Key::new("proxy-connect-timeout", |r, v| duration(v, 1000).map(|ms| r.intent.settings.timeouts.connect = Some(ms)))
        .differs("it needs HAProxy 3.4; older ones use timeouts.connect"),
    Key::new("proxy-read-timeout", silence),
    Key::new("proxy-send-timeout", silence).differs(ONE_TIMEOUT),
    Key::new("proxy-next-upstream", retry_on).differs("a new combination costs one reload, and only requests that fit HAProxy's buffer are sent again"),
    Key::new("proxy-next-upstream-tries", |r, v| {
        // Zero is as many as there are Pods.
        let tries = number(v).map(|tries| if tries == 0 { 10 } else { tries.min(10) })?;
        r.intent.backend.profile.retries.get_or_insert(tries - 1);
        Ok(())
    })
    .differs("at most 10, and a new number costs one reload"),
    Key::new("backend-protocol", protocol).differs("FCGI and AUTO_HTTP are not supported"),
    // Without its CA, requests would go to a server that nobody verified.
    Key::new("proxy-ssl-secret", client_secret).guard(),
    Key::new("proxy-ssl-verify", verify).guard(),
    Key::new("proxy-ssl-name", |r, v| {
        values::host(v).and_then(|name| r.intent.backend_tls().map(|tls| tls.verify_name = Some(name)))
    }),
    Key::new("proxy-ssl-server-name", |r, v| {
        let sends = choice(v, &[("on", true), ("off", false)])?;
        r.intent.backend_tls().map(|tls| tls.sni = tls.verify_name.clone().filter(|_| sends))
    }),
    Key::new("ssl-passthrough", |r, v| boolean(v).and_then(|on| r.pass_through(on)))
        .guard()
        .differs("beside source ranges or authentication, which it would skip, it closes the route"),
    Key::new("load-balance", |r, v| {
        let balance = choice(v, &[("round_robin", "roundrobin"), ("ewma", "leastconn")])?;
        r.intent.backend.profile.balance = Some(balance.to_owned());
        Ok(())
    })
    .differs("`ewma` becomes HAProxy's leastconn"),
    Key::new("upstream-hash-by", |r, v| {
        r.intent.settings.hash = Some(values::text(v, r.metadata)?);
        r.intent.backend.profile.balance = Some("hash".to_owned());
        Ok(())
    }),
    Key::new("affinity", |r, v| {
        choice(v, &[("cookie", ())])?;
        let (name, attributes) = ("INGRESSCOOKIE".to_owned(), "; HttpOnly".to_owned());
        r.intent.settings.affinity = Some(Affinity { name, attributes, header: false });
        r.intent.backend.profile.sticky = true;
        Ok(())
    }),
    Key::needless("affinity-mode", "a session always stays with its Pod, as with `persistent`"),
    Key::needless("affinity-canary-behavior", "a session always stays on its side, as with `sticky`"),
    Key::new("session-cookie-name", |r, v| {
        let name = token(v)?;
        needs(r.intent.settings.affinity.as_mut(), "affinity").map(|affinity| affinity.name = name)
    }),
    Key::new("session-cookie-path", |r, v| {
        needs(r.intent.settings.affinity.as_ref(), "affinity")?;
        word(v).map(|path| r.intent.cookie_path = Some(path))
    }),
    Key::new("session-cookie-domain", |r, v| r.intent.cookie_attribute(&format!("Domain={}", word(v)?))),
    Key::new("session-cookie-max-age", max_age),
    Key::new("session-cookie-expires", |r, v| if r.get("session-cookie-max-age").is_some() { Ok(()) } else { max_age(r, v) })
        .differs("it is sent as Max-Age"),
    Key::new("session-cookie-samesite", |r, v| {
        let value = choice(v, &[("None", "None"), ("Lax", "Lax"), ("Strict", "Strict")])?;
        r.intent.cookie_attribute(&format!("SameSite={value}"))
    }),
    Key::new("session-cookie-secure", |r, v| if boolean(v)? { r.intent.cookie_attribute("Secure") } else { Ok(()) }),
];

/// nginx's timeouts also end a silent WebSocket.
fn silence(reader: &mut Reader, value: &str) -> Result<(), String> {
    let timeouts = &mut reader.intent.settings.timeouts;
    timeouts.server = timeouts.server.max(Some(duration(value, 1000)?));
    timeouts.tunnel = timeouts.server;
    Ok(())
}

fn retry_on(reader: &mut Reader, value: &str) -> Result<(), String> {
    const CASES: &[(&str, &str)] = &[
        ("error", "empty-response"),
        ("timeout", "response-timeout"),
        ("invalid_header", "junk-response"),
        ("http_403", "403"),
        ("http_404", "404"),
        ("http_500", "500"),
        ("http_502", "502"),
        ("http_503", "503"),
        ("http_504", "504"),
        ("non_idempotent", ""),
        ("off", ""),
    ];
    let words =
        value.split_whitespace().map(|case| choice(case, CASES)).collect::<Result<Vec<_>, _>>()?;
    let profile = &mut reader.intent.backend.profile;
    profile.retry_on =
        words.into_iter().filter(|word| !word.is_empty()).map(str::to_owned).collect();
    profile.idempotent_only = !profile.retry_on.is_empty() && !value.contains("non_idempotent");
    profile.retries = value.contains("off").then_some(0);
    Ok(())
}

fn protocol(reader: &mut Reader, value: &str) -> Result<(), String> {
    let protocols = [
        ("HTTP", (false, false)),
        ("HTTPS", (false, true)),
        ("GRPC", (true, false)),
        ("GRPCS", (true, true)),
    ];
    let (h2, tls) = choice(value, &protocols)?;
    (reader.intent.backend.h2, reader.intent.backend.tls) = (h2, tls.then(Tls::default));
    Ok(())
}

fn client_secret(reader: &mut Reader, reference: &str) -> Result<(), String> {
    let data = reader.data("secrets", reference)?;
    let pair = data.get("tls.crt").zip(data.get("tls.key"));
    let client = pair.map(|(chain, key)| tls::pair(chain.as_bytes(), key.as_bytes())).transpose();
    let client = client.map_err(|problem| format!("its Secret {problem}"))?;
    reader.intent.backend_tls().map(|tls| tls.client = client)
}

fn verify(reader: &mut Reader, value: &str) -> Result<(), String> {
    if !choice(value, &[("on", true), ("off", false)])? {
        return Ok(());
    }
    let secret =
        reader.get("proxy-ssl-secret").ok_or("proxy-ssl-secret is missing; add it")?.to_owned();
    let ca = tls::authorities(reader.data("secrets", &secret)?.get("ca.crt").map(String::as_str))?;
    reader.intent.backend_tls().map(|tls| tls.ca = Some(ca))
}

fn max_age(reader: &mut Reader, value: &str) -> Result<(), String> {
    reader.intent.cookie_attribute(&format!("Max-Age={}", number(value)?))
}
