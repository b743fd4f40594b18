//! Ingresses' claims to paths, and how those of one path or one host become rules.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::annotations::{Canary, Choice};
use super::guards::ClientCertificate;
use super::policy::{Match, Rule, Settings, Target};

/// One Ingress's wish for one route key.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Claim {
    pub key: String,
    /// How the path matches on a host that has any regular expression. With none, it keeps its key.
    pub pattern: Option<Pattern>,
    pub rule: Rule,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub canary: Option<Canary>,
    /// The CA that its own Ingress asks of clients.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_ca: Option<String>,
}

/// The highest is tried first.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Pattern {
    /// That of the path as it was written.
    pub length: usize,
    pub exact: bool,
    pub text: String,
}

/// What one Ingress asks of a whole host.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct HostWish {
    pub regex: bool,
    pub client_certificate: Option<ClientCertificate>,
    /// The PEM of that certificate's CA.
    pub ca: Option<String>,
    /// It asks for client certificates in a way that cannot be honoured.
    pub closed: bool,
}

#[derive(Debug, Default, Serialize)]
pub struct Settled {
    /// Empty when the path is served by its host's patterns.
    pub rules: Vec<Rule>,
    pub warnings: Vec<String>,
}

/// The rule for one key, from its winning claim. `host` is ordered by age.
pub fn settle_path(claim: Claim, canaries: &[Claim], host: &[HostWish]) -> Settled {
    let mut settled = Settled::default();
    let rule = settle(claim.clone(), canaries, host, &mut settled.warnings);
    if claim.pattern.is_none() || !host.iter().any(|wish| wish.regex) {
        settled.rules.push(rule);
    }
    settled
}

/// All the paths of a host with a regular expression: the longest first, ignoring case. `claims` is
/// ordered by key and then by age.
pub fn settle_patterns(claims: Vec<Claim>, canaries: &[Claim], host: &[HostWish]) -> Vec<Rule> {
    let mut seen = BTreeSet::new();
    let winners = claims.into_iter().filter(|claim| seen.insert(claim.key.clone()));
    let mut winners: Vec<_> =
        winners.filter_map(|claim| Some((claim.pattern.clone()?, claim))).collect();
    winners.sort_by(|(a, _), (b, _)| b.cmp(a));
    let rule = |(Pattern { text, .. }, claim)| {
        let when = Match { path: Some(format!("(?is)^(?:{text})")), ..Match::default() };
        Rule { when, ..settle(claim, canaries, host, &mut Vec::new()) }
    };
    winners.into_iter().map(rule).collect()
}

fn settle(claim: Claim, canaries: &[Claim], host: &[HostWish], warnings: &mut Vec<String>) -> Rule {
    let mut rule = claim.rule;
    let client = host.iter().find_map(|wish| wish.client_certificate.as_ref());
    let closure = match claim.client_ca {
        _ if host.iter().any(|wish| wish.closed) => {
            Some("its host's client certificates cannot be checked")
        }
        Some(own) if client.is_none_or(|client| client.ca != own) => {
            Some("an older Ingress checks its host's clients against another CA")
        }
        _ => None,
    };
    if let Some(cause) = closure {
        warnings.push(format!("`{}` answers 503: {cause}", claim.key));
        return Rule { name: rule.name, ..Rule::default() };
    }
    if rule.settings.client_certificate.is_none()
        && rule != (Rule { name: rule.name.clone(), ..Rule::default() })
    {
        rule.settings.client_certificate = client.cloned();
    }
    if let Some(canary) = canaries.iter().find(|canary| canary.key == claim.key) {
        // The handshake comes before the choice of a side.
        let own = &canary.rule.settings.client_certificate;
        if own.is_some() && *own != rule.settings.client_certificate {
            let (name, key) = (&canary.rule.name, &claim.key);
            warnings.push(format!(
                "the canary {name} gets no requests: it checks clients' certificates in a way \
                 that `{key}` does not; give both the same check"
            ));
        } else {
            rule.targets = split(&rule, canary).unwrap_or(rule.targets);
        }
    }
    rule
}

/// The canary gets the main route's settings. Guards of its own come on top.
fn split(main: &Rule, canary: &Claim) -> Option<Vec<Target>> {
    let (stable, own, shares) =
        (main.targets.first()?, &canary.rule.settings, canary.canary.as_ref()?);
    let options = stable.backend.as_ref()?.options.as_deref().cloned().unwrap_or_default();
    let access = own.access.clone().filter(|_| own.access != main.settings.access);
    let trial = Target {
        name: canary.rule.name.clone(),
        backend: Some(canary.rule.targets.first()?.backend.clone()?.with(options)),
        settings: Settings { access, ..Settings::default() },
        ..Target::default()
    };
    let chosen = shares.choices.iter().map(|(choice, to_canary)| {
        let when = match choice.clone() {
            Choice::Header(condition) => Match { headers: vec![condition], ..Match::default() },
            Choice::Cookie(condition) => Match { cookies: vec![condition], ..Match::default() },
        };
        Target { when, ..if *to_canary { &trial } else { stable }.clone() }
    });
    let rest = shares.total.saturating_sub(shares.weight);
    let weighted = [
        Target { weight: rest, ..stable.clone() },
        Target { weight: shares.weight, ..trial.clone() },
    ];
    Some(chosen.chain(weighted).collect())
}

#[cfg(test)]
mod tests {
    use super::super::{ingress, object};
    use super::*;

    #[test]
    fn on_a_host_with_patterns_plain_paths_keep_what_they_matched() {
        let paths = "[{path: /a/, pathType: Prefix}, {path: /a/b, pathType: Prefix}, {path: /a/b, pathType: Exact}]";
        let plain =
            object(&format!("{{metadata: {{}}, spec: {{rules: [{{http: {{paths: {paths}}}}}]}}}}"));
        let routes = ingress::read(&plain, &Default::default(), &mut |_, _, _| None, false).routes;
        let claims = routes.iter().map(|route| serde_json::from_str(&route.claim).unwrap());
        let rules = settle_patterns(claims.collect(), &[], &[]);
        let patterns: Vec<_> = rules.into_iter().filter_map(|rule| rule.when.path).collect();
        assert_eq!(patterns, ["(?is)^(?:/a/b$)", "(?is)^(?:/a/b)", "(?is)^(?:/a(/|$))"]);
    }
}
