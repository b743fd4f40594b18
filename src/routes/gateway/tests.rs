//! The rules from objects to statuses. `libraries/gateway/tests.yaml` sends the requests.

use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::places::{Claim, Place, Settings};
use super::plan::Plan;
use super::route::{Context, Outcome};
use super::*;
use crate::routes::object;
use crate::routes::policy::Rule;

/// Objects, each with the name of its store.
struct Objects(Vec<(&'static str, Value)>);

impl World for Objects {
    fn fetch<T: DeserializeOwned>(&self, store: &str, keys: &[&str]) -> Vec<T> {
        let paths: &[_] = match store {
            "listenersets" => &["/spec/parentRef/name"],
            "namespaces" | "gatewayclasses" => &["/metadata/name"],
            _ => &["/metadata/namespace", "/metadata/name"],
        };
        let has_keys = |one: &Value| {
            paths.iter().zip(keys).all(|(path, key)| one.pointer(path).is_some_and(|v| v == key))
        };
        let found = self.0.iter().filter(|(name, one)| *name == store && has_keys(one));
        found.filter_map(|(_, one)| T::deserialize(one).ok()).collect()
    }
}

/// These objects, and the Service `web` in the namespaces `ns` and `other`.
fn world(objects: &[(&'static str, &str)]) -> Objects {
    let service = |namespace| {
        let metadata = json!({"namespace": namespace, "name": "web"});
        ("services", json!({"metadata": metadata, "spec": {"ports": [{"port": 80}]}}))
    };
    let objects = objects.iter().map(|(store, yaml)| (*store, object(yaml)));
    Objects(objects.chain(["ns", "other"].map(service)).collect())
}

const HTTP: &str = "listeners: [{name: http, port: 80, protocol: HTTP, hostname: '*.a.test'}]";

fn planned(world: &Objects, spec: &str) -> Plan {
    let gateway = format!("{{metadata: {{namespace: ns, name: edge}}, spec: {{{spec}}}}}");
    let gateway = object(&gateway);
    plan::plan(
        world,
        &gateway,
        "bowline",
        plan::listener_sets(world, &gateway),
        &Default::default(),
    )
    .unwrap()
}

fn routed(world: &Objects, gateway: &str, route: &str) -> Outcome {
    let context = Context {
        kind: "HTTPRoute".into(),
        controller: "us".into(),
        external_names: false,
        parents: planned(world, gateway).parents,
        policies: Vec::new(),
        tenants: Default::default(),
    };
    let route = format!("{{metadata: {{namespace: ns, name: r, generation: 7}}, {route}}}");
    route::read(world, &object(&route), &context)
}

fn with_rules(world: &Objects, rules: &str) -> Outcome {
    routed(world, HTTP, &format!("spec: {{parentRefs: [{{name: edge}}], rules: [{rules}]}}"))
}

fn reasons(conditions: &Value) -> String {
    let all = conditions.as_array().unwrap().iter().map(|one| one["reason"].as_str().unwrap());
    all.collect::<Vec<_>>().join(" ")
}

fn verdict(outcome: &Outcome) -> String {
    reasons(&outcome.status.as_ref().unwrap()["parents"][0]["conditions"])
}

fn only_rule(rule: &str) -> Rule {
    with_rules(&world(&[]), rule).entries.remove(0).rules.remove(0)
}

#[test]
fn a_wildcard_spans_labels_but_not_its_own_domain() {
    for (a, b) in [("*.a.test", "x.y.a.test"), ("*.test", "*.a.test"), ("", "a.test")] {
        assert!(hostnames_intersect(a, b) && hostnames_intersect(b, a), "{a} {b}");
    }
    for (a, b) in [("*.a.test", "a.test"), ("*.a.test", "xa.test"), ("*.a.test", "*.b.test")] {
        assert!(!hostnames_intersect(a, b) && !hostnames_intersect(b, a), "{a} {b}");
    }
}

#[test]
fn a_route_that_does_not_attach_is_told_at_which_step() {
    let closed = "listeners: [{name: a, port: 80, protocol: HTTP, allowedRoutes: \
                  {namespaces: {from: Selector, selector: {matchLabels: {team: a}}}}}]";
    for (gateway, spec, reason) in [
        (HTTP, "parentRefs: [{name: edge, port: 81}]", "NoMatchingParent"),
        (closed, "parentRefs: [{name: edge}]", "NotAllowedByListeners"),
        (HTTP, "parentRefs: [{name: edge}], hostnames: [b.test]", "NoMatchingListenerHostname"),
        (
            HTTP,
            "parentRefs: [{name: edge}], hostnames: ['x |.a.test']",
            "NoMatchingListenerHostname",
        ),
    ] {
        let outcome = routed(&world(&[]), gateway, &format!("spec: {{{spec}}}"));
        assert_eq!(verdict(&outcome), format!("{reason} ResolvedRefs"));
        assert!(outcome.entries.is_empty() && outcome.listeners.is_empty());
    }
}

#[test]
fn another_namespace_takes_a_grant_for_that_kind_and_name() {
    let rule = "{backendRefs: [{namespace: other, name: web, port: 80}]}";
    for (kind, name, reason) in [
        ("HTTPRoute", "web", "ResolvedRefs"),
        ("GRPCRoute", "web", "RefNotPermitted"),
        ("HTTPRoute", "api", "RefNotPermitted"),
    ] {
        let grant = format!(
            "{{metadata: {{namespace: other}}, spec: {{to: [{{kind: Service, name: {name}}}], \
             from: [{{group: {GROUP}, kind: {kind}, namespace: ns}}]}}}}"
        );
        let outcome = with_rules(&world(&[("referencegrants", &grant)]), rule);
        assert_eq!(verdict(&outcome), format!("Accepted {reason}"));
    }
}

#[test]
fn a_route_is_accepted_while_one_of_its_rules_is_valid() {
    let (good, bad) = ("{backendRefs: [{name: web, port: 80}]}", "{retry: {codes: [418]}}");
    let partly = with_rules(&world(&[]), &format!("{good}, {bad}"));
    assert_eq!(verdict(&partly), "Accepted ResolvedRefs UnsupportedValue");
    let wholly = with_rules(&world(&[]), bad);
    assert_eq!(verdict(&wholly), "UnsupportedValue ResolvedRefs");
    assert_eq!(wholly.entries[0].rules[0].settings.respond, Some(500));
}

#[test]
fn other_controllers_entries_stay_in_place_and_ours_go_when_the_route_leaves() {
    let status = "status: {parents: [{controllerName: us}, {controllerName: them}]}";
    let parents = |name: &str, status: &str| {
        let route = format!("spec: {{parentRefs: [{{name: {name}}}]}}, {status}");
        routed(&world(&[]), HTTP, &route).status.map(|status| status["parents"].clone())
    };
    let both = parents("edge", status).unwrap();
    assert_eq!(both[0]["conditions"][0]["observedGeneration"], 7);
    assert_eq!(both[1], json!({"controllerName": "them"}));
    assert_eq!(parents("theirs", status), Some(json!([{"controllerName": "them"}])));
    assert_eq!(parents("theirs", "status: {parents: [{controllerName: them}]}"), None);
}

#[test]
fn rules_of_one_key_go_by_method_then_headers_then_query_then_age() {
    let outcome = with_rules(
        &world(&[]),
        "{}, {}, {matches: [{queryParams: [{name: q, value: a}]}, {method: GET}, \
         {headers: [{name: H, value: a}, {name: h, value: b}]}]}",
    );
    let order = matches::merge(outcome.entries)
        .into_iter()
        .map(|Rule { when, .. }| (when.method.is_some(), when.headers.len(), when.query.len()));
    assert_eq!(Vec::from_iter(order), [(true, 0, 0), (false, 1, 0), (false, 0, 1), (false, 0, 0)]);
}

#[test]
fn the_shorter_timeout_counts_and_zero_is_none() {
    let timeout = |given: &str| only_rule(&format!("{{timeouts: {{{given}}}}}")).settings;
    assert_eq!(timeout("request: 1m30s").timeouts.server, Some(90_000));
    assert_eq!(timeout("request: 0s, backendRequest: 500ms").timeouts.server, Some(500));
    assert!(timeout("request: 0s").timeouts.server > Some(86_400_000));
    assert_eq!(timeout("request: soon").respond, Some(500));
}

#[test]
fn a_redirect_keeps_the_listeners_port_unless_it_names_a_scheme() {
    let port = |to: &str| {
        let rule = format!("{{filters: [{{type: RequestRedirect, requestRedirect: {{{to}}}}}]}}");
        only_rule(&rule).settings.redirect.unwrap().port
    };
    assert_eq!([port(""), port("scheme: https"), port("port: 8")], [Some(80), None, Some(8)]);
}

#[test]
fn within_one_object_a_conflict_has_no_winner_and_between_two_the_older_wins() {
    let set = "{metadata: {namespace: ns, name: set}, spec: {parentRef: {name: edge}, listeners: [\
               {name: d, port: 81, protocol: TCP}, {name: e, port: 81, protocol: HTTP, hostname: e}]}}";
    let plan = planned(
        &world(&[("listenersets", set)]),
        "allowedListeners: {namespaces: {from: Same}}, listeners: [{name: a, port: 80, protocol: HTTP}, \
         {name: b, port: 80, protocol: HTTP}, {name: c, port: 81, protocol: HTTP}]",
    );
    let listeners = plan.parents.iter().flat_map(|parent| &parent.listeners);
    let refusals = listeners.map(|one| one.refused.as_ref().map_or("", |fault| &fault.reason));
    assert_eq!(
        Vec::from_iter(refusals),
        ["HostnameConflict", "HostnameConflict", "", "ProtocolConflict", ""]
    );
    assert_eq!((plan.frontends.len(), plan.summary.attached_sets), (1, 1));
}

#[test]
fn a_gateway_is_programmed_only_with_a_frontend_and_an_address() {
    let conditions = |spec: &str, served: &[u16], settings: &Settings| {
        let Plan { mut parents, claim, summary, .. } = planned(&world(&[]), spec);
        let facts = status::Facts {
            parent: parents.remove(0),
            summary: Some(summary),
            place: places::allocate(claim.as_slice(), settings).unwrap().pop(),
            served: served.to_vec(),
            attached: vec![0],
        };
        reasons(&status::parent(&world(&[]), &object("metadata: {}"), &facts)["conditions"])
    };
    let local = pool("10.0.0.0/24");
    assert_eq!(conditions(HTTP, &[80], &local), "Accepted Programmed ResolvedRefs");
    assert_eq!(conditions(HTTP, &[], &local), "Accepted Invalid ResolvedRefs");
    assert_eq!(conditions(HTTP, &[80], &cluster()), "Accepted AddressNotAssigned ResolvedRefs");
    let outside = format!("{HTTP}, addresses: [{{value: 10.0.1.1}}]");
    assert_eq!(conditions(&outside, &[], &local), "Accepted AddressNotUsable ResolvedRefs");
    let parameters = format!("{HTTP}, infrastructure: {{parametersRef: {{name: a}}}}");
    assert_eq!(conditions(&parameters, &[], &local), "InvalidParameters Invalid ResolvedRefs");
}

fn pool(range: &str) -> Settings {
    Settings { local: true, address_pool: vec![range.into()], ..Settings::default() }
}

fn cluster() -> Settings {
    Settings { namespace: "edge".into(), pod_labels: json!({"app": "a"}), ..Settings::default() }
}

fn placed(gateways: &[(&str, u16)], settings: &Settings) -> Vec<Place> {
    let claim = |(name, port): &(&str, u16)| Claim {
        name: (*name).into(),
        ports: [*port].into(),
        ..Claim::default()
    };
    places::allocate(&Vec::from_iter(gateways.iter().map(claim)), settings).unwrap()
}

#[test]
fn a_gateway_keeps_its_socket_when_others_come_and_go() {
    for settings in [pool("10.0.0.0/16"), cluster()] {
        let all = placed(&[("a", 80), ("b", 80), ("c", 80)], &settings);
        assert_ne!(all[0].binds[0].socket, all[1].binds[0].socket);
        assert_eq!(placed(&[("b", 80)], &settings)[0].binds[0].socket, all[1].binds[0].socket);
    }
}

#[test]
fn a_pool_that_runs_out_is_shared_by_gateways_whose_ports_differ() {
    let places = placed(&[("a", 80), ("b", 81), ("c", 80)], &pool("10.0.0.1"));
    assert_eq!(Vec::from_iter(places.iter().map(|place| place.binds.len())), [1, 1, 0]);
    assert_eq!(places[2].fault.as_ref().unwrap().reason, "AddressNotAssigned");
    assert!(places::allocate(&[], &pool("10.0.0")).is_err());
}

#[test]
fn a_service_has_a_valid_name_however_long_the_gateways_is() {
    let name = "a.".repeat(100) + "b";
    let service = placed(&[(&name, 80)], &cluster()).remove(0).service.unwrap();
    let name = service["metadata"]["name"].as_str().unwrap();
    assert!(name.len() <= 63 && !name.contains('.'), "{name}");
}
