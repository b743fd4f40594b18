//! Joining an Ingress's hosts and paths with what its annotations ask for.

use percent_encoding::percent_decode_str;

use super::{Path, Route, Routes, Rule, Target, backend, path_key};
use crate::routes::annotations::{Intent, SERVICE, values};
use crate::routes::backend::{Backend, Options, Port, Profile};
use crate::routes::claims::{Claim, HostWish, Pattern};
use crate::routes::policy::{self, Fallback, PathEdit, Redirect, Settings, Text};
use crate::routes::{Metadata, is_dns_name};

/// Every route repeats the annotations, so a modest Ingress can make a vast output.
const MAX_WEIGHT: usize = 8 << 20;

pub(super) struct Builder<'a> {
    pub found: Routes,
    pub metadata: &'a Metadata,
    pub intent: Intent,
    /// The bytes of the claims so far.
    pub weight: usize,
}

impl Builder<'_> {
    pub(super) fn or_warn<T>(&mut self, result: Result<T, String>) -> Option<T> {
        result.map_err(|warning| self.found.warnings.push(warning)).ok()
    }

    pub(super) fn add_wish(&mut self, host: &str) {
        let intent = &self.intent;
        let (client_certificate, ca) = intent.client_certificate.clone().unzip();
        let wish = HostWish {
            regex: self.is_regex(),
            client_certificate,
            ca,
            closed: intent.hosts_closed,
        };
        if wish != HostWish::default() && intent.canary.is_none() {
            self.found.hosts.push((format!("{host}|"), wish));
        }
    }

    pub(super) fn add_host(&mut self, host: &str, rules: &[Rule]) {
        if self.intent.canary.is_some() {
            return;
        }
        self.add_wish(host);
        let redirect = |redirect| policy::Rule {
            settings: Settings { redirect: Some(redirect), ..Settings::default() },
            ..policy::Rule::default()
        };
        if let Some(root) = self.intent.app_root.clone() {
            let location =
                Text(format!("${{scheme}}://${{http_host}}{}", root.replace('$', "%24")));
            let to = Redirect { status: 302, location: Some(location), ..Redirect::default() };
            self.claim(format!("{host}|//?"), None, redirect(to));
        }
        let is_own = |name: &str| rules.iter().any(|rule| rule.host == name);
        if is_dns_name(host)
            && is_own(host)
            && let Some((from, status)) = self.intent.redirect_from.take()
            && !is_own(&from)
        {
            let to = Redirect { status, host: Some(host.to_owned()), ..Redirect::default() };
            self.claim(format!("{from}|"), None, redirect(to));
        }
        let other = host.strip_prefix("www.").map_or_else(|| format!("www.{host}"), str::to_owned);
        if self.intent.www_redirect
            && is_dns_name(host)
            && rules.iter().all(|rule| rule.host != other)
        {
            let to = Redirect { status: 308, host: Some(host.to_owned()), ..Redirect::default() };
            self.claim(format!("{other}|"), None, redirect(to));
        }
    }

    pub(super) fn is_regex(&self) -> bool {
        self.intent.regex || self.intent.rewrite_target.is_some()
    }

    /// Matches whatever starts with `stem`, for a path of this `length` that cannot be served. It
    /// takes other Ingresses' longer paths along only where it has a guard that they might lack.
    pub(super) fn closing(&self, stem: &str, length: usize) -> Pattern {
        let is_guarded = self.intent.closed || self.intent.settings.access.is_some();
        let length = if is_guarded { length } else { stem.len().saturating_sub(1) };
        Pattern { length, exact: false, text: prefix(&regex::escape(stem)) }
    }

    pub(super) fn add_path(&mut self, host: &str, path: &Path) {
        let is_open = matches!(path.path_type.as_str(), "ImplementationSpecific" | "");
        let path_type = self.intent.path_type.filter(|_| is_open).unwrap_or(&path.path_type);
        let Some(key) = self.or_warn(path_key(&path.path, path_type)) else { return };
        let text = if path.path.is_empty() { "/" } else { &path.path };
        let mut rule = self.rule(host, &path.backend, text);
        // Another Ingress's patterns must not take from this path what it would match without them.
        let literal = regex::escape(&percent_decode_str(text).decode_utf8_lossy());
        let exact = path_type == "Exact";
        let plain = match path_type {
            "Prefix" => prefix(&literal),
            "Exact" => literal + "$",
            _ => literal,
        };
        let written = if self.is_regex() { values::pattern(text) } else { Ok(plain) };
        let written = written.map_err(|cause| format!("a path answers 503: {cause}"));
        let pattern = match self.or_warn(written) {
            Some(valid) => Pattern { length: text.len(), exact, text: valid },
            None => {
                rule = policy::Rule::default();
                self.closing(stem(text), text.len())
            }
        };
        let intent = &self.intent;
        let is_open = !intent.closed && intent.canary.is_none();
        let passes = intent.passthrough && is_open && text == "/" && !host.is_empty();
        let has_guard = rule.settings.access.is_some() || intent.client_certificate.is_some();
        if passes && has_guard {
            let cause = "passthrough would skip its source ranges or authentication";
            self.found.warnings.push(format!("`{host}/` answers 503: {cause}"));
            rule = policy::Rule::default();
        }
        if let Some(backend) =
            rule.targets.first().and_then(|one| one.backend.clone()).filter(|_| passes)
        {
            let profile = Profile { tcp: true, ..Profile::default() };
            self.found
                .passthrough
                .push((host.to_owned(), backend.with(Options { profile, ..Options::default() })));
        }
        self.claim(format!("{host}|{key}"), Some(pattern), rule);
    }

    pub(super) fn rule(&mut self, host: &str, target: &Target, path: &str) -> policy::Rule {
        let backend = backend(target, &self.metadata.namespace);
        let backend =
            self.or_warn(backend.map_err(|cause| format!("`{host}{path}` answers 503: {cause}")));
        let (Some(backend), intent, ..=MAX_WEIGHT) = (backend, &self.intent, self.weight) else {
            return policy::Rule::default();
        };
        let mut settings = intent.settings.clone();
        settings.client_certificate =
            intent.client_certificate.as_ref().map(|(client, _)| client.clone());
        if let Some(affinity) = &mut settings.affinity {
            let own = values::word(path).ok().filter(|_| !self.is_regex());
            let path = intent.cookie_path.clone().or(own).unwrap_or_else(|| "/".to_owned());
            affinity.attributes = format!("; Path={path}{}", affinity.attributes);
        }
        settings.fallback =
            intent.fallback_service.as_ref().filter(|name| is_dns_name(name)).map(|name| {
                Fallback {
                    backend: Backend::new(&self.metadata.namespace, name, Port::First),
                    statuses: intent.error_codes.clone(),
                }
            });
        if let Some(with) = intent.rewrite_prefix.clone() {
            let segments = path.split('/').filter(|segment| !segment.is_empty()).count();
            settings.rewrite.get_or_insert_default().path =
                Some(PathEdit::Prefix { segments, with });
        }
        // As in nginx, a target that is the path itself rewrites nothing.
        if let Some(target) = intent.rewrite_target.clone().filter(|target| target.0 != path) {
            settings.rewrite.get_or_insert_default().path = Some(PathEdit::Computed(target));
        }
        if let Some(access) = &mut settings.access
            && intent.sign_in_path.as_deref() == Some(path.trim_end_matches('/'))
        {
            access.external = None;
        }
        let edits = [&mut settings.request_headers, &mut settings.response_headers];
        let fixed = edits.into_iter().flat_map(|edits| edits.set.iter_mut().chain(&mut edits.add));
        let computed = settings.computed_headers.iter_mut().map(|(_, text)| &mut text.0);
        for value in fixed.map(|(_, value)| value).chain(computed) {
            *value = value.replace(SERVICE, &backend.service);
        }
        let mut options = intent.backend.clone();
        if let Some(tls) = options.tls.as_mut().filter(|_| intent.sni_from_host) {
            if !is_dns_name(host) {
                self.found.warnings.push(format!(
                    "`{host}{path}` answers 503: its backend's SNI needs one host name"
                ));
                return policy::Rule::default();
            }
            tls.sni = Some(host.to_owned());
        }
        let backend = Some(backend.with(options));
        let target = policy::Target { backend, weight: 1, ..policy::Target::default() };
        policy::Rule { targets: vec![target], settings, ..policy::Rule::default() }
    }

    pub(super) fn claim(&mut self, key: String, pattern: Option<Pattern>, rule: policy::Rule) {
        let intent = &self.intent;
        let rule = if intent.closed { policy::Rule::default() } else { rule };
        let backend = rule.targets.first().and_then(|target| target.backend.clone());
        let claim = Claim {
            key: key.clone(),
            pattern,
            rule: policy::Rule { name: self.found.name.clone(), ..rule },
            canary: intent.canary.clone(),
            client_ca: intent.client_certificate.as_ref().map(|(client, _)| client.ca.clone()),
        };
        let (canary, claim) =
            (claim.canary.is_some(), serde_json::to_string(&claim).unwrap_or_default());
        let before = self.weight;
        self.weight += claim.len();
        if before <= MAX_WEIGHT && self.weight > MAX_WEIGHT {
            let cause = format!("its routes' settings add up to over {} MiB", MAX_WEIGHT >> 20);
            self.found
                .warnings
                .push(format!("the paths after `{key}` answer 503: {cause}; split it"));
        }
        self.found.routes.push(Route { key, backend, canary, claim });
    }
}

/// What a regular expression starts with, literally.
pub(super) fn stem(pattern: &str) -> &str {
    pattern.split(|c| "\\.^$*+?()[]{}|".contains(c)).next().unwrap_or_default()
}

/// A last slash may be left out of the request.
fn prefix(literal: &str) -> String {
    literal.strip_suffix('/').map_or_else(|| literal.to_owned(), |rest| format!("{rest}(/|$)"))
}
