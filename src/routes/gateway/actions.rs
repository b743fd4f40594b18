//! What a rule does with a request: its filters, backends, timeouts, retries and sessions.

use std::collections::BTreeSet;

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde::Deserialize;

use super::backend_tls::{self, Policy};
use super::listeners::Mode;
use super::references::Referrer;
use super::{Fault, Reference, World, fault};
use crate::hash;
use crate::routes::backend::{Backend, Options, Port, Profile, Tls};
use crate::routes::policy::{
    Affinity, Cors, HeaderEdits, Mirror, PathEdit, Redirect, Rewrite, Rule, Settings, Target,
    is_header,
};
use crate::routes::{endpoints, is_dns_name};

/// The longest timeout that HAProxy takes, in milliseconds, which stands for none.
const FOREVER: u32 = 24 * 24 * 3_600_000;

/// The statuses that `retry-on` knows in every supported version.
const RETRIED: [u16; 10] = [401, 403, 404, 408, 425, 500, 501, 502, 503, 504];

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Spec {
    filters: Vec<Filter>,
    backend_refs: Vec<BackendRef>,
    timeouts: Timeouts,
    retry: Option<Retry>,
    session_persistence: Option<Session>,
}

#[derive(Deserialize)]
struct BackendRef {
    #[serde(flatten)]
    to: Reference,
    weight: Option<u32>,
    #[serde(default)]
    filters: Vec<Filter>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Filter {
    #[serde(rename = "type")]
    kind: String,
    request_header_modifier: Option<Modifier>,
    response_header_modifier: Option<Modifier>,
    request_redirect: Option<Destination>,
    url_rewrite: Option<Destination>,
    request_mirror: Option<MirrorFilter>,
    cors: Option<CorsFilter>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Modifier {
    set: Vec<Header>,
    add: Vec<Header>,
    remove: Vec<String>,
}

#[derive(Deserialize)]
struct Header {
    name: String,
    value: String,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Destination {
    scheme: Option<String>,
    hostname: Option<String>,
    port: Option<u16>,
    path: Option<NewPath>,
    status_code: Option<u16>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct NewPath {
    replace_full_path: Option<String>,
    replace_prefix_match: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct MirrorFilter {
    backend_ref: Reference,
    percent: Option<u32>,
    fraction: Option<Fraction>,
}

#[derive(Deserialize)]
struct Fraction {
    numerator: u32,
    denominator: Option<u32>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct CorsFilter {
    allow_origins: Vec<String>,
    allow_methods: Vec<String>,
    allow_headers: Vec<String>,
    expose_headers: Vec<String>,
    allow_credentials: bool,
    max_age: Option<u32>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Timeouts {
    request: Option<String>,
    backend_request: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Retry {
    codes: Vec<u16>,
    attempts: Option<u32>,
    backoff: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Session {
    session_name: Option<String>,
    #[serde(rename = "type")]
    kind: String,
    absolute_timeout: Option<String>,
    cookie_config: CookieConfig,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct CookieConfig {
    lifetime_type: String,
}

impl Spec {
    /// Everything that may be a Service.
    pub fn references(&self) -> impl Iterator<Item = &Reference> {
        let filters = self.backend_refs.iter().flat_map(|one| &one.filters).chain(&self.filters);
        let mirrors =
            filters.filter_map(|filter| Some(&filter.request_mirror.as_ref()?.backend_ref));
        self.backend_refs.iter().map(|one| &one.to).chain(mirrors)
    }
}

/// What came up while a route's rules were read.
#[derive(Default)]
pub struct Findings {
    pub unresolved: Option<Fault>,
    pub warnings: BTreeSet<String>,
    /// The keys of the BackendTLSPolicies that were met.
    pub policies: BTreeSet<String>,
}

/// Reads a route's rules for one listener.
pub struct Reader<'a, W> {
    pub world: &'a W,
    pub route: Referrer<'a>,
    pub policies: &'a [Policy],
    pub external_names: bool,
    pub client: Option<&'a str>,
    pub mode: Mode,
    pub port: u16,
    pub findings: &'a mut Findings,
}

pub fn closed() -> Settings {
    Settings { respond: Some(500), ..Settings::default() }
}

impl<W: World> Reader<'_, W> {
    /// `id` tells the rule from every other. `segments` are those of the prefix that matched.
    pub fn rule(&mut self, spec: &Spec, id: &str, segments: Option<usize>) -> Result<Rule, String> {
        let mut settings = self.filters(&spec.filters, segments)?;
        settings.timeouts.server = timeout(&spec.timeouts)?;
        let session = spec.session_persistence.as_ref();
        settings.affinity = session.map(|session| self.affinity(session, id)).transpose()?;
        let mut profile =
            spec.retry.as_ref().map_or(Ok(Profile::default()), |r| self.retries(r))?;
        profile.sticky = settings.affinity.is_some();
        profile.tcp = !matches!(self.mode, Mode::Http | Mode::Https);
        let mut targets = Vec::new();
        for BackendRef { to, weight, filters } in &spec.backend_refs {
            let (own, backend) = (self.filters(filters, segments)?, self.backend(to, &profile));
            let (settings, weight) =
                (backend.as_ref().map_or_else(closed, |_| own), weight.unwrap_or(1));
            if weight > 0 {
                targets.push(Target { backend, weight, settings, ..Target::default() });
            }
        }
        if targets.is_empty() && settings.redirect.is_none() {
            // As a target, so that a CORS preflight is still answered.
            targets.push(Target { weight: 1, settings: closed(), ..Target::default() });
        }
        Ok(Rule { targets, settings, ..Rule::default() })
    }

    fn backend(&mut self, to: &Reference, profile: &Profile) -> Option<Backend> {
        let plain = self.service(to).map_err(|fault| self.findings.unresolved.get_or_insert(fault));
        let plain = plain.ok()?;
        let mut tls = None;
        if self.mode != Mode::Passthrough {
            let relevant = backend_tls::relevant(self.world, self.policies, &plain);
            self.findings.policies.extend(relevant.iter().map(|policy| policy.key.clone()));
            if let Some(policy) = relevant.first() {
                let client = self.client.map(str::to_owned);
                tls = Some(Tls { client, ..policy.tls.clone()? });
            }
        }
        let h2 = self.route.kind == "GRPCRoute";
        Some(plain.with(Options { h2, tls, profile: profile.clone(), ..Options::default() }))
    }

    fn service(&self, to: &Reference) -> Result<Backend, Fault> {
        if !to.is_core("Service") {
            return Err(fault("InvalidKind", format!("the backend {} must be a Service", to.name)));
        }
        let namespace = self.route.reach(self.world, "Service", to)?;
        let port = to.port.filter(|_| is_dns_name(namespace) && is_dns_name(&to.name));
        let port = port.ok_or_else(|| {
            fault("BackendNotFound", format!("the backend {:?} needs a name and a port", to.name))
        })?;
        let backend = Backend::new(namespace, &to.name, Port::Number(port));
        let service = self.world.get("services", &[namespace, &to.name]);
        match endpoints::problem(&backend, service.as_ref(), self.external_names) {
            // What follows the comma is about an Ingress's status code.
            Some(problem) => {
                Err(fault("BackendNotFound", problem.split(", so").next().unwrap_or("")))
            }
            None => Ok(backend),
        }
    }

    fn filters(&mut self, filters: &[Filter], segments: Option<usize>) -> Result<Settings, String> {
        let mut settings = Settings::default();
        for filter in filters {
            match (filter.kind.as_str(), filter) {
                ("RequestHeaderModifier", Filter { request_header_modifier: Some(edits), .. }) => {
                    settings.request_headers = header_edits(edits)?;
                }
                (
                    "ResponseHeaderModifier",
                    Filter { response_header_modifier: Some(edits), .. },
                ) => {
                    settings.response_headers = header_edits(edits)?;
                }
                ("RequestRedirect", Filter { request_redirect: Some(to), .. }) => {
                    settings.redirect = Some(self.redirect(to, segments)?);
                }
                ("URLRewrite", Filter { url_rewrite: Some(to), .. }) => {
                    settings.rewrite = Some(Rewrite { host: to.host()?, path: to.path(segments)? });
                }
                ("RequestMirror", Filter { request_mirror: Some(mirror), .. }) => {
                    let backend = self.backend(&mirror.backend_ref, &Profile::default());
                    let share = mirror.share();
                    let copy = |backend| Mirror {
                        backend,
                        share,
                        host: None,
                        target: None,
                        without_body: false,
                    };
                    settings.mirrors.extend(backend.map(copy));
                }
                ("CORS", Filter { cors: Some(given), .. }) => settings.cors = Some(cors(given)?),
                ("ExtensionRef", _) => {
                    let unknown = fault("InvalidKind", "bowline has no extension filters");
                    self.findings.unresolved.get_or_insert(unknown);
                    return Ok(closed());
                }
                (kind, _) => return Err(format!("the filter {kind:?} is unsupported or empty")),
            }
        }
        Ok(settings)
    }

    fn redirect(&self, to: &Destination, segments: Option<usize>) -> Result<Redirect, String> {
        let own = if self.mode == Mode::Https { "https" } else { "http" };
        let (scheme, status) = (to.scheme.as_deref().unwrap_or(own), to.status_code.unwrap_or(302));
        if !matches!((scheme, status), ("http" | "https", 301..=303 | 307 | 308)) {
            return Err(format!("a redirect to {scheme:?} with {status} is not supported"));
        }
        Ok(Redirect {
            status,
            scheme: Some(scheme.to_owned()),
            host: to.host()?,
            port: to.port.or(to.scheme.is_none().then_some(self.port)),
            path: to.path(segments)?,
            ..Redirect::default()
        })
    }

    fn retries(&mut self, retry: &Retry) -> Result<Profile, String> {
        if let Some(code) = retry.codes.iter().find(|code| !RETRIED.contains(code)) {
            return Err(format!("HAProxy cannot retry on {code}, only on {RETRIED:?}"));
        }
        if retry.backoff.is_some() {
            self.findings.warnings.insert("retry.backoff is ignored: HAProxy has none".into());
        }
        let retry_on = retry.codes.iter().map(u16::to_string).chain(["empty-response".into()]);
        let retries = Some(retry.attempts.unwrap_or(1).min(100));
        Ok(Profile { retries, retry_on: retry_on.collect(), ..Profile::default() })
    }

    fn affinity(&mut self, session: &Session, id: &str) -> Result<Affinity, String> {
        let name = session.session_name.clone().unwrap_or(format!("session-{}", hash::short(id)));
        if !is_header(&name, "") {
            return Err(format!("{name:?} cannot name a session"));
        }
        let mut attributes = "; Path=/; HttpOnly".to_owned();
        if self.mode == Mode::Https {
            attributes += "; Secure";
        }
        let header = session.kind == "Header";
        match &session.absolute_timeout {
            Some(timeout) if !header && session.cookie_config.lifetime_type == "Permanent" => {
                attributes += &format!("; Max-Age={}", milliseconds(timeout)?.div_ceil(1000));
            }
            Some(_) => {
                let warning = "absoluteTimeout is ignored, except for a Permanent cookie";
                self.findings.warnings.insert(warning.into());
            }
            None => {}
        }
        let name = if header { name.to_ascii_lowercase() } else { name };
        Ok(Affinity { name, header, attributes })
    }
}

impl Destination {
    fn host(&self) -> Result<Option<String>, String> {
        match &self.hostname {
            Some(name) if !is_dns_name(name) => Err(format!("{name:?} is not a DNS name")),
            name => Ok(name.clone()),
        }
    }

    fn path(&self, segments: Option<usize>) -> Result<Option<PathEdit>, String> {
        const NOT_IN_A_PATH: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'#').add(b'?');
        let encoded = |path: &str| {
            format!("/{}", utf8_percent_encode(path.trim_start_matches('/'), NOT_IN_A_PATH))
        };
        let Some(path) = &self.path else { return Ok(None) };
        match (&path.replace_full_path, &path.replace_prefix_match, segments) {
            (Some(full), None, _) => Ok(Some(PathEdit::Full(encoded(full)))),
            (None, Some(with), Some(segments)) => {
                Ok(Some(PathEdit::Prefix { segments, with: encoded(with) }))
            }
            _ => {
                Err("a path needs replaceFullPath, or replacePrefixMatch with a PathPrefix".into())
            }
        }
    }
}

impl MirrorFilter {
    fn share(&self) -> f64 {
        let (part, whole) = match &self.fraction {
            Some(fraction) => (fraction.numerator, fraction.denominator.unwrap_or(100)),
            None => (self.percent.unwrap_or(100), 100),
        };
        f64::from(part) / f64::from(whole.max(1))
    }
}

fn checked(name: &str, value: &str) -> Result<(String, String), String> {
    match is_header(name, value) {
        true => Ok((name.to_ascii_lowercase(), value.to_owned())),
        false => Err(format!("the header {name:?} cannot be changed, or not to that value")),
    }
}

fn header_edits(Modifier { set, add, remove }: &Modifier) -> Result<HeaderEdits, String> {
    let pairs = |headers: &[Header]| -> Result<Vec<_>, String> {
        headers.iter().map(|header| checked(&header.name, &header.value)).collect()
    };
    let remove = remove.iter().map(|name| checked(name, "").map(|(name, _)| name));
    Ok(HeaderEdits {
        set: pairs(set)?,
        add: pairs(add)?,
        remove: remove.collect::<Result<_, _>>()?,
    })
}

fn cors(given: &CorsFilter) -> Result<Cors, String> {
    let list = |names: &[String]| {
        checked("access-control", &names.concat())?;
        let is_any = names.iter().any(|name| name == "*");
        Ok::<_, String>(if is_any { vec!["*".to_owned()] } else { names.to_vec() })
    };
    Ok(Cors {
        origins: list(&given.allow_origins)?,
        methods: list(&given.allow_methods)?,
        headers: list(&given.allow_headers)?,
        expose: list(&given.expose_headers)?,
        credentials: given.allow_credentials,
        max_age: Some(given.max_age.unwrap_or(5)),
        ..Cors::default()
    })
}

/// HAProxy has one timer for both, so the shorter counts.
fn timeout(Timeouts { request, backend_request }: &Timeouts) -> Result<Option<u32>, String> {
    let given = request.iter().chain(backend_request).map(|text| milliseconds(text));
    let given = given.collect::<Result<Vec<_>, _>>()?;
    Ok(given.into_iter().map(|time| if time == 0 { FOREVER } else { time }).min())
}

/// Reads a duration such as `1m30s`.
fn milliseconds(text: &str) -> Result<u32, String> {
    const UNITS: [(&str, u32); 4] = [("ms", 1), ("s", 1000), ("m", 60_000), ("h", 3_600_000)];
    let part = |text| {
        let unit = str::trim_start_matches(text, |c: char| c.is_ascii_digit());
        let count: u32 = text.strip_suffix(unit)?.parse().ok()?;
        UNITS
            .iter()
            .find_map(|(name, size)| Some((count.saturating_mul(*size), unit.strip_prefix(name)?)))
    };
    let (mut total, mut rest) = (0_u32, text);
    loop {
        let (time, after) = part(rest).ok_or_else(|| format!("{text:?} is not a duration"))?;
        (total, rest) = (total.saturating_add(time), after);
        if rest.is_empty() {
            return Ok(total.min(FOREVER));
        }
    }
}
