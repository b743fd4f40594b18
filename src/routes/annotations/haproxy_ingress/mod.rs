//! `haproxy-ingress.github.io/`, with the meanings, units and defaults of HAProxy Ingress.

mod access;
mod backend;
mod routing;

use super::native::{self, CHECKS, GLOBAL, QUEUES, SLOTS, TIMEOUT, if_restricting};
use super::shared::{always, beside_ranges};
use super::{Key, Vendor, alike};

pub const VENDOR: Vendor = Vendor {
    library: "haproxy-ingress",
    prefix: "haproxy-ingress.github.io/",
    keys: &[
        routing::KEYS,
        access::KEYS,
        backend::KEYS,
        WITHOUT_EFFECT,
        HEALTH,
        SCALING,
        SESSIONS,
        BLUE_GREEN,
        CIPHERS,
        TIMEOUTS,
        PAGES,
        CONTROLLER,
    ],
    defaults: |_| {},
};

const WAF: &str = "there is no web application firewall; put one in front, and remove this";
const ACME: &str = "certificates are not issued here; use cert-manager";
const MATCH: &str = "an Ingress is matched by host and path; use an HTTPRoute";
const HOST_PATTERN: &str = "hosts are not matched by pattern; use a name or a wildcard";
const FINGERPRINT: &str = "no fingerprint is sent; use auth-tls-cert-header";
const TCP: &str = "an Ingress serves only HTTP and TLS; use a TCPRoute";

const WITHOUT_EFFECT: &[Key] = &[
    Key::needless("auth-external-placement", "authentication runs once the route is chosen"),
    Key::needless("auth-tls-strict", "a CA that cannot be used always closes its hosts"),
    Key::needless("auth-type", "auth-secret switches basic authentication on"),
    Key::needless("initial-weight", "all the Pods of a Service weigh the same"),
    Key::needless(
        "service-upstream",
        "endpoint changes need no reload, so requests go straight to Pods",
    ),
    Key::needless("use-resolver", "Pods are found through EndpointSlices"),
    Key::needless("ssl-always-add-https", "every host is served over HTTPS too"),
    Key::needless(
        "ssl-always-follow-redirect",
        "only a host under spec.tls is redirected to HTTPS",
    ),
    Key::needless("var-namespace", "the access log names each route with its namespace"),
    Key::unsupported("allowlist-source-header", native::SOURCE).closing(beside_ranges),
    Key::unsupported(
        "auth-headers-request",
        "the authentication server gets all the client's headers",
    ),
    Key::unsupported("auth-headers-fail", "the headers of a refusal cannot be chosen"),
    Key::unsupported("auth-tls-default-secret", "set auth-tls-secret for each host")
        .closing(always),
    Key::unsupported("ssl-fingerprint-lower", FINGERPRINT),
    Key::unsupported("ssl-fingerprint-sha2-bits", FINGERPRINT),
    Key::unsupported("acme-preferred-chain", ACME),
    Key::unsupported("cert-signer", ACME),
    Key::unsupported("waf", WAF).closing(|r, v| {
        if v.is_empty() || r.get("waf-mode") == Some("detect") { Ok(()) } else { always(r, v) }
    }),
    Key::unsupported("waf-mode", WAF),
    Key::unsupported("http-header-match", MATCH).closing(always),
    Key::unsupported("http-header-match-regex", MATCH).closing(always),
    Key::unsupported(
        "http-frontend",
        "all routes share their ports; run a second bowline for other ports",
    )
    .closing(always),
    Key::unsupported("redirect-from-regex", HOST_PATTERN),
    Key::unsupported("server-alias-regex", HOST_PATTERN),
    Key::unsupported("fcgi-app", "FastCGI is not spoken; put a web server in the Pod"),
    Key::unsupported("maxconn-server", QUEUES),
    Key::unsupported("maxqueue-server", QUEUES),
    Key::unsupported(
        "peers-table",
        "stick tables are not shared; write peers in a template snippet",
    ),
    Key::unsupported("proxy-protocol", native::PROXY),
    Key::unsupported("source-address-intf", "the kernel chooses the source address"),
    Key::unsupported(
        "ssl-passthrough-http-port",
        "plain HTTP cannot go to another port; let clients use HTTPS",
    ),
    Key::unsupported("tcp-service-port", TCP).closing(always),
    Key::unsupported("tcp-service-log-format", TCP),
    Key::unsupported("tcp-service-proxy-protocol", TCP),
    Key::unsupported("config-tcp-service", TCP),
    Key::unsupported("config-frontend", GLOBAL).closing(if_restricting),
    Key::unsupported("config-frontend-early", GLOBAL).closing(if_restricting),
    Key::unsupported("config-frontend-late", GLOBAL).closing(if_restricting),
    Key::unsupported("config-proxy", GLOBAL).closing(if_restricting),
];

const HEALTH: &[Key] = alike!(needless, CHECKS:
    "agent-check-addr" "agent-check-interval" "agent-check-port" "agent-check-send"
    "backend-check-interval" "health-check-addr" "health-check-fall-count" "health-check-interval"
    "health-check-port" "health-check-rise-count" "health-check-uri"
);

const SCALING: &[Key] = alike!(needless, SLOTS:
    "assign-backend-server-id" "backend-server-naming" "backend-server-slots-increment"
    "dynamic-scaling" "slots-min-free"
);

const SESSIONS: &[Key] = alike!(unsupported, "HAProxy always inserts the cookie, with a keyed hash as its value and at most one domain":
    "session-cookie-dynamic" "session-cookie-preserve" "session-cookie-shared"
    "session-cookie-strategy" "session-cookie-value-strategy"
);

const BLUE_GREEN: &[Key] = alike!(unsupported, "Pods are not chosen by label; give each group a Service, and use an HTTPRoute or nginx's canary keys":
    "blue-green-balance" "blue-green-cookie" "blue-green-deploy" "blue-green-header" "blue-green-mode"
);

const CIPHERS: &[Key] = alike!(unsupported, "TLS is tuned for the whole fleet, in a `global-*` snippet":
    "ssl-cipher-suites" "ssl-cipher-suites-backend" "ssl-ciphers" "ssl-ciphers-backend"
    "ssl-options" "ssl-options-backend" "ssl-options-host" "tls-alpn"
);

const TIMEOUTS: &[Key] = alike!(unsupported, TIMEOUT:
    "timeout-client" "timeout-client-fin" "timeout-http-request" "timeout-keep-alive"
    "timeout-queue" "timeout-server-fin"
);

const PAGES: &[Key] = alike!(unsupported, "HAProxy's own pages are the same for all routes; change them in a template snippet":
    "http-response-200" "http-response-400" "http-response-401" "http-response-403"
    "http-response-404" "http-response-405" "http-response-407" "http-response-408"
    "http-response-410" "http-response-413" "http-response-421" "http-response-425"
    "http-response-429" "http-response-495" "http-response-496" "http-response-500"
    "http-response-501" "http-response-502" "http-response-503" "http-response-504"
);

const CONTROLLER: &[Key] = alike!(unsupported, GLOBAL:
    "acme-emails" "acme-endpoint" "acme-expiring" "acme-shared" "acme-terms-agreed"
    "allow-local-bind" "auth-log-format" "auth-proxy" "bind-http" "bind-http-passthrough"
    "bind-https" "bind-ip-addr-healthz" "bind-ip-addr-http" "bind-ip-addr-prometheus"
    "bind-ip-addr-stats" "bind-ip-addr-tcp" "close-sessions-duration" "config-defaults"
    "config-global" "config-peers" "config-sections" "config-tcp" "cookie-key" "cpu-map"
    "create-default-frontends" "cross-namespace-secrets-ca" "cross-namespace-secrets-crt"
    "cross-namespace-secrets-passwd" "cross-namespace-services" "default-backend-redirect"
    "default-backend-redirect-code" "dns-accepted-payload-size" "dns-cluster-domain"
    "dns-hold-obsolete" "dns-hold-valid" "dns-resolvers" "dns-timeout-retry" "drain-support"
    "drain-support-redispatch" "external-has-lua" "fcgi-enabled-apps" "forwardfor" "groupname"
    "healthz-port" "http-frontends" "http-log-format" "http-passthrough" "http-passthrough-port"
    "http-port" "http-response-prometheus-root" "https-log-format" "https-port" "load-server-state"
    "master-exit-on-failure" "max-connections" "modsecurity-args" "modsecurity-endpoints"
    "modsecurity-timeout-connect" "modsecurity-timeout-hello" "modsecurity-timeout-idle"
    "modsecurity-timeout-processing" "modsecurity-timeout-server" "modsecurity-use-coraza"
    "nbthread" "no-redirect-locations" "no-tls-redirect-locations" "original-forwarded-for-hdr"
    "path-type-order" "peers-name" "peers-port" "peers-table-global" "prometheus-port" "real-ip-hdr"
    "ssl-dh-default-max-size" "ssl-dh-param" "ssl-engine" "ssl-headers-prefix" "ssl-mode-async"
    "ssl-redirect-code" "stats-auth" "stats-port" "stats-proxy-protocol" "stats-ssl-cert"
    "strict-host" "syslog-endpoint" "syslog-format" "syslog-length" "syslog-tag" "tcp-log-format"
    "timeout-stop" "use-chroot" "use-cpu-map" "use-forwarded-proto" "use-haproxy-user"
    "use-proxy-protocol" "username" "worker-max-reloads"
);
