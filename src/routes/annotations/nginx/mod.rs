//! `nginx.ingress.kubernetes.io/`, with the meanings, units and defaults of ingress-nginx.

mod access;
mod backend;
mod routing;

use super::{Key, Vendor, values};

pub const VENDOR: Vendor = Vendor {
    library: "nginx",
    prefix: "nginx.ingress.kubernetes.io/",
    keys: &[routing::KEYS, access::KEYS, backend::KEYS, WITHOUT_EFFECT],
    defaults: |reader| reader.intent.settings.max_body = Some(1 << 20),
};

const STREAMS: &str = "HAProxy streams bodies and keeps nothing on disk";
const POOLED: &str = "HAProxy pools its connections by itself";
const SNIPPET: &str = "nginx's language is never run; use other annotations, or a template snippet";
const WAF: &str = "there is no web application firewall; put one in front, and remove this";
const TRACING: &str = "requests are not traced; trace headers reach the Pod unchanged";
const CIPHERS: &str = "ciphers are chosen for the whole fleet, in a `global-*` snippet";

const WITHOUT_EFFECT: &[Key] = &[
    Key::needless("client-body-buffer-size", STREAMS),
    Key::needless("proxy-buffering", STREAMS),
    Key::needless("proxy-buffers-number", STREAMS),
    Key::needless("proxy-busy-buffers-size", STREAMS),
    Key::needless("proxy-max-temp-file-size", STREAMS),
    Key::needless("proxy-request-buffering", STREAMS),
    Key::needless(
        "proxy-buffer-size",
        "response headers may take 15 KiB; raise tune.bufsize in a `global-*` snippet for more",
    ),
    Key::needless("auth-keepalive", POOLED),
    Key::needless("auth-keepalive-requests", POOLED),
    Key::needless("auth-keepalive-share-vars", POOLED),
    Key::needless("auth-keepalive-timeout", POOLED),
    Key::needless("connection-proxy-header", POOLED),
    Key::needless(
        "enable-global-auth",
        "there is no global authentication; annotations.defaults.nginx can give every Ingress one",
    ),
    Key::needless("enable-rewrite-log", "the access log names the route that was chosen"),
    Key::needless("http2-push-preload", "browsers have dropped HTTP/2 push"),
    Key::needless(
        "service-upstream",
        "endpoint changes need no reload, so requests go straight to Pods",
    ),
    Key::needless(
        "session-cookie-change-on-failure",
        "a session always moves when its Pod is gone",
    ),
    Key::unsupported("configuration-snippet", SNIPPET).closing(restricts),
    Key::unsupported("server-snippet", SNIPPET).closing(restricts),
    Key::unsupported("stream-snippet", SNIPPET),
    Key::unsupported("auth-snippet", SNIPPET).closing(|_, _| Err(String::new())),
    Key::unsupported("enable-modsecurity", WAF).closing(unless_off),
    Key::unsupported("enable-owasp-core-rules", WAF).closing(unless_off),
    Key::unsupported("modsecurity-snippet", WAF).closing(|_, _| Err(String::new())),
    Key::unsupported("modsecurity-transaction-id", WAF),
    Key::unsupported(
        "disable-proxy-intercept-errors",
        "leave the status out of `custom-http-errors`",
    ),
    Key::unsupported(
        "relative-redirects",
        "give the redirect the very location that it should send",
    ),
    Key::unsupported("use-port-in-redirects", "publicHttpsPort sets the port for every route"),
    Key::unsupported("enable-opentelemetry", TRACING),
    Key::unsupported("opentelemetry-operation-name", TRACING),
    Key::unsupported("opentelemetry-trust-incoming-span", TRACING),
    Key::unsupported("ssl-ciphers", CIPHERS),
    Key::unsupported("ssl-prefer-server-ciphers", CIPHERS),
    Key::unsupported("proxy-ssl-ciphers", CIPHERS),
    Key::unsupported("proxy-ssl-protocols", "backends get TLS 1.2 or later"),
    Key::unsupported("proxy-ssl-verify-depth", "any chain to the CA is accepted"),
    Key::unsupported(
        "proxy-http-version",
        "backends get HTTP/1.1, or HTTP/2 with `backend-protocol: GRPC`",
    ),
    Key::unsupported(
        "proxy-next-upstream-timeout",
        "retries are bounded by their number, not by time",
    ),
    Key::unsupported("limit-rate", "bandwidth is not limited"),
    Key::unsupported("limit-rate-after", "bandwidth is not limited"),
    Key::unsupported(
        "session-cookie-conditional-samesite-none",
        "SameSite is sent to every browser",
    ),
    Key::unsupported("upstream-hash-by-subset", "a key always goes to one Pod"),
    Key::unsupported("upstream-hash-by-subset-size", "a key always goes to one Pod"),
    Key::unsupported("fastcgi-index", "FastCGI is not spoken; put a web server in the Pod"),
    Key::unsupported(
        "fastcgi-params-configmap",
        "FastCGI is not spoken; put a web server in the Pod",
    ),
];

fn unless_off(_: &mut super::Reader, value: &str) -> Result<(), String> {
    if values::boolean(value)? { Err(String::new()) } else { Ok(()) }
}

/// Whether a snippet has any word that can refuse a request.
fn restricts(_: &mut super::Reader, snippet: &str) -> Result<(), String> {
    const STARTS: [&str; 9] = [
        "access_by_",
        "allow",
        "auth_",
        "deny",
        "internal",
        "limit_except",
        "modsecurity",
        "satisfy",
        "ssl_verify",
    ];
    let words: Vec<_> = snippet
        .split(|c: char| c.is_whitespace() || ";{}".contains(c))
        .filter(|w| !w.is_empty())
        .collect();
    let refuses =
        words.windows(2).any(|pair| pair[0] == "return" && pair[1].starts_with(['4', '5']));
    let guards = words.iter().any(|word| STARTS.iter().any(|start| word.starts_with(start)));
    if refuses || guards { Err(String::new()) } else { Ok(()) }
}
