//! A route of any kind: which listeners it attaches to, and what it puts under which keys.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::actions::{self, Findings, Reader};
use super::backend_tls::Policy;
use super::listeners::{Listener, Mode, Parent};
use super::matches::{self, Entry};
use super::references::Referrer;
use super::status::{Conditions, complaints, with_ours};
use super::{
    Fault, Meta, Reference, World, covers, fault, hostnames_intersect, is_hostname, object_key,
    scope,
};
use crate::routes::policy::{Match, Rule};
use crate::routes::tenants::Tenants;

#[derive(Deserialize)]
pub struct Route {
    metadata: Meta,
    #[serde(default)]
    spec: Spec,
    #[serde(default)]
    status: Value,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Spec {
    parent_refs: Vec<Reference>,
    hostnames: Vec<String>,
    /// Read one by one, so that a malformed rule takes no other with it.
    rules: Option<Vec<Value>>,
}

/// The keys under which to find what a route depends on.
#[derive(Serialize)]
pub struct Needs {
    parents: BTreeSet<String>,
    services: BTreeSet<String>,
}

#[derive(Deserialize)]
pub struct Context {
    pub(super) kind: String,
    pub(super) controller: String,
    pub(super) external_names: bool,
    pub(super) parents: Vec<Parent>,
    pub(super) policies: Vec<Policy>,
    #[serde(default)]
    pub(super) tenants: Tenants,
}

#[derive(Default, Serialize)]
pub struct Outcome {
    pub(super) entries: Vec<Entry>,
    /// Each match in words. Of two routes with the same, the newer gets no request.
    pub(super) claims: BTreeSet<String>,
    /// The keys of the listeners that count it.
    pub(super) listeners: BTreeSet<String>,
    /// The key of each BackendTLSPolicy that it meets, with the Gateway on the way.
    pub(super) policies: BTreeSet<(String, String)>,
    pub(super) warnings: BTreeSet<String>,
    /// None when the route neither is nor was ours.
    pub(super) status: Option<Value>,
}

pub fn needs(Route { metadata, spec, .. }: &Route) -> Needs {
    let own = &metadata.namespace;
    let rules =
        spec.rules.iter().flatten().filter_map(|rule| actions::Spec::deserialize(rule).ok());
    let mut services = BTreeSet::new();
    for rule in rules {
        let keys = rule.references().map(|to| object_key("Service", to.namespace(own), &to.name));
        services.extend(keys);
    }
    Needs {
        parents: spec.parent_refs.iter().filter_map(|to| to.parent_key(own)).collect(),
        services,
    }
}

/// A route's rules as one listener runs them.
#[derive(Default)]
struct Rules {
    /// Each with the path of its key.
    keyed: Vec<(String, Rule)>,
    /// What is wrong with the first rule that is invalid.
    invalid: Option<String>,
    has_valid: bool,
}

pub fn read(world: &impl World, route: &Route, context: &Context) -> Outcome {
    let (mut outcome, mut statuses) = (Outcome::default(), Vec::new());
    let (mut entries, mut done) = (BTreeMap::<_, Vec<_>>::new(), BTreeSet::new());
    let mut size = 0;
    for to in &route.spec.parent_refs {
        let key = to.parent_key(&route.metadata.namespace);
        let Some(parent) = context.parents.iter().find(|one| Some(&one.key) == key.as_ref()) else {
            continue;
        };
        let mut findings = Findings::default();
        let attached = route.attach(world, context, to, parent, &mut findings.warnings);
        let hosts: usize = attached.iter().flatten().map(|(_, hosts)| hosts.len()).sum();
        size += route.weight() * hosts.max(1);
        let excess = context.tenants.excess(size).map(|cause| fault("UnsupportedValue", cause));
        let attached = excess.clone().map_or(attached, Err);
        let mut rules_for = |listener| route.rules(world, context, parent, listener, &mut findings);
        let mut each: Vec<_> =
            attached.iter().flatten().map(|(one, _)| rules_for(Some(*one))).collect();
        if each.is_empty() && excess.is_none() {
            // Its references are judged even where it does not attach.
            each.push(rules_for(None));
        }
        let invalid = each.iter().find_map(|rules| rules.invalid.as_ref());
        let invalid = invalid.map(|message| fault("UnsupportedValue", message));
        let is_usable = invalid.is_none() || each.iter().any(|rules| rules.has_valid);

        for ((listener, hosts), rules) in attached.iter().flatten().zip(&each) {
            let key = format!("{}{}|", parent.key, listener.name);
            if done.insert(key.clone()) && listener.can_serve() && parent.refused.is_none() {
                let scope = scope(&parent.gateway, listener.port);
                for host in hosts {
                    for (path, rule) in &rules.keyed {
                        let key = format!("{scope}:{}:{host}|{path}", listener.hostname);
                        outcome.claims.insert(claim(parent, listener, host, path, &rule.when));
                        entries.entry(key).or_default().push(rule.clone());
                    }
                }
            }
            outcome.listeners.extend(is_usable.then_some(key));
        }
        let refused = attached.as_ref().err().or(invalid.as_ref().filter(|_| !is_usable));
        let conditions = Conditions::of(&route.metadata)
            .with("Accepted", refused)
            .with("ResolvedRefs", findings.unresolved.as_ref())
            .noting("PartiallyInvalid", invalid.as_ref().filter(|_| refused.is_none()));
        statuses.push(json!({
            "parentRef": to, "controllerName": context.controller, "conditions": conditions.list,
        }));
        let policies = findings.policies.into_iter().filter(|_| attached.is_ok());
        outcome.policies.extend(policies.map(|policy| (policy, parent.gateway.clone())));
        outcome.warnings.extend(findings.warnings);
    }
    outcome.entries = entries.into_iter().map(|(key, rules)| Entry { key, rules }).collect();
    outcome.warnings.extend(statuses.iter().flat_map(complaints));
    let parents = with_ours(&route.status["parents"], statuses, &context.controller);
    Outcome { status: parents.map(|parents| json!({"parents": parents})), ..outcome }
}

fn claim(parent: &Parent, listener: &Listener, host: &str, path: &str, when: &Match) -> String {
    let mut words = format!("{host}{path} on {}:{}", parent.gateway, listener.port);
    if listener.hostname != host && !listener.hostname.is_empty() {
        words = format!("{words} ({})", listener.hostname);
    }
    if *when != Match::default() {
        words =
            format!("{words} with the conditions {}", crate::hash::short(json!(when).to_string()));
    }
    words
}

/// A listener, and those of a route's hostnames that it serves there.
type Attachment<'a> = (&'a Listener, BTreeSet<&'a str>);

impl Route {
    /// As how many routes it counts for each hostname: one for a match, and one for a pattern.
    fn weight(&self) -> usize {
        let matches = self.spec.rules.iter().flatten().map(|rule| &rule["matches"]);
        let patterns = |matches: &Value| matches.to_string().matches("RegularExpression").count();
        matches.map(|all| all.as_array().map_or(1, Vec::len) + patterns(all)).sum()
    }

    fn attach<'a>(
        &'a self,
        world: &impl World,
        context: &Context,
        to: &Reference,
        parent: &'a Parent,
        warnings: &mut impl Extend<String>,
    ) -> Result<Vec<Attachment<'a>>, Fault> {
        let kind = &context.kind;
        let mut listeners: Vec<_> = parent.listeners.iter().collect();
        let mut narrow = |reason, message: &str, keep: &dyn Fn(&Listener) -> bool| {
            listeners.retain(|listener| keep(listener));
            if listeners.is_empty() { Err(fault(reason, message)) } else { Ok(()) }
        };
        narrow("NoMatchingParent", "the parent has no such listener", &|listener| {
            to.section_name.as_ref().is_none_or(|name| *name == listener.name)
                && to.port.is_none_or(|port| port == listener.port)
        })?;
        narrow(
            "NotAllowedByListeners",
            "no listener admits this kind and namespace",
            &|listener| {
                listener.kinds.iter().any(|allowed| allowed == kind)
                    && listener.namespaces.admit(world, &parent.namespace, &self.metadata.namespace)
            },
        )?;
        narrow(
            "NoMatchingListenerHostname",
            "no listener has any of its hostnames",
            &|listener| !self.hostnames(listener).is_empty(),
        )?;
        // A namespace's own Gateway has an address of its own, and takes no host from anyone.
        let namespace = &self.metadata.namespace;
        let is_guest = parent.gateway.split('/').next() != Some(namespace);
        let (mut attached, mut refusals) = (Vec::new(), Vec::new());
        for listener in listeners {
            let mut hosts = self.hostnames(listener);
            if is_guest && listener.mode != Some(Mode::Tcp) {
                hosts.retain(|host| {
                    let narrower =
                        if covers(host, &listener.hostname) { &*listener.hostname } else { host };
                    context
                        .tenants
                        .refusal(namespace, narrower)
                        .map(|one| refusals.push(one))
                        .is_none()
                });
            }
            attached.extend((!hosts.is_empty()).then_some((listener, hosts)));
        }
        if attached.is_empty() {
            return Err(fault("NotAllowedByListeners", refusals.pop().unwrap_or_default()));
        }
        warnings.extend(refusals.into_iter().map(|cause| cause + ", so it is left out"));
        Ok(attached)
    }

    /// Those that the listener can receive, with the empty name for a route that has none.
    fn hostnames(&self, listener: &Listener) -> BTreeSet<&str> {
        if self.spec.hostnames.is_empty() || listener.mode == Some(Mode::Tcp) {
            return [""].into();
        }
        let names = self.spec.hostnames.iter().map(String::as_str);
        names
            .filter(|name| is_hostname(name) && hostnames_intersect(name, &listener.hostname))
            .collect()
    }

    /// An invalid match is left out. A match whose action is invalid answers 500, since the
    /// action may have been a guard.
    fn rules(
        &self,
        world: &impl World,
        context: &Context,
        parent: &Parent,
        listener: Option<&Listener>,
        findings: &mut Findings,
    ) -> Rules {
        let mut reader = Reader {
            world,
            route: Referrer { kind: &context.kind, namespace: &self.metadata.namespace },
            policies: &context.policies,
            external_names: context.external_names,
            client: parent.client.as_deref(),
            mode: listener.and_then(|listener| listener.mode).unwrap_or(Mode::Http),
            port: listener.map_or(0, |listener| listener.port),
            findings,
        };
        let (name, everything) = (format!("{}/{}", context.kind, self.metadata.id()), [json!({})]);
        let malformed = |error: serde_json::Error| format!("it is malformed: {error}");
        let mut found = Rules::default();
        for (index, given) in self.spec.rules.as_deref().unwrap_or(&everything).iter().enumerate() {
            let action = actions::Spec::deserialize(given).map_err(malformed);
            let matches = match &given["matches"] {
                Value::Array(matches) if !matches.is_empty() => matches,
                Value::Array(_) | Value::Null => &everything[..],
                other => std::slice::from_ref(other),
            };
            for one in matches {
                let matcher = matches::Spec::deserialize(one).map_err(malformed);
                let matcher = match matcher.and_then(|spec| spec.read()) {
                    Ok(matcher) => matcher,
                    Err(cause) => {
                        found.invalid.get_or_insert(format!("Dropped Rule {index}: {cause}"));
                        continue;
                    }
                };
                let rule = action.as_ref().map_err(String::clone).and_then(|action| {
                    reader.rule(action, &format!("{name}/{index}"), matcher.segments)
                });
                found.has_valid |= rule.is_ok();
                let rule = rule.unwrap_or_else(|cause| {
                    let message = format!("Dropped Rule {index}, which answers 500: {cause}");
                    found.invalid.get_or_insert(message);
                    Rule { settings: actions::closed(), ..Rule::default() }
                });
                let rule = Rule { name: name.clone(), when: matcher.when, ..rule };
                found.keyed.push((matcher.path, rule));
            }
        }
        found
    }
}
