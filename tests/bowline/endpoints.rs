//! Which Pods of a Service get requests.

use serde_json::{Value, json};

use crate::rig::*;

cases_for_any_source![
    named_ports_are_resolved_through_the_slice,
    slices_of_one_service_may_differ_in_port,
    only_ready_pods_get_requests,
    terminating_pods_serve_only_when_none_is_ready,
    a_route_with_no_pod_answers_503,
    ipv6_pods_are_reached,
];

fn named_ports_are_resolved_through_the_slice(w: &mut World) {
    w.start();
    let pod = w.pod_on(7301);
    let ports = json!([{"name": "metrics", "port": 80}, {"name": "http", "port": 8000, "targetPort": "app"}]);
    let pod_ports = json!([{"name": "metrics", "port": 7399}, {"name": "http", "port": 7301}]);
    let port = "spec/rules/0/http/paths/0/backend/service/port";
    w.apply([
        service("web").with("spec/ports", ports),
        slice("web", &[&pod]).with("ports", pod_ports),
        ingress("name", "name.test", "web").with(port, json!({"name": "http"})),
        ingress("number", "number.test", "web").with(port, json!({"number": 8000})),
    ]);
    w.reaches_only(http("name.test"), &[&pod]);
    w.reaches_only(http("number.test"), &[&pod]);
}

fn slices_of_one_service_may_differ_in_port(w: &mut World) {
    w.start();
    let (old, new) = (w.pod(), w.pod_on(7301));
    w.apply([
        service("web").with("spec/ports/0/targetPort", "app"),
        slice("web", &[&old]),
        slice("web", &[&new]).with("metadata/name", "web-more-pods"),
        ingress("web", "web.test", "web"),
    ]);
    w.reaches_only(http("web.test"), &[&old, &new]);
}

fn only_ready_pods_get_requests(w: &mut World) {
    w.start();
    let (ready, unstated, unready) = (w.pod(), w.pod(), w.pod());
    let pods = slice("web", &[&ready, &unstated, &unready])
        .with("endpoints/1/conditions", Value::Null)
        .with("endpoints/2/conditions/ready", false);
    w.apply([service("web"), pods, ingress("web", "web.test", "web")]);
    w.reaches_only(http("web.test"), &[&ready, &unstated]);
}

fn terminating_pods_serve_only_when_none_is_ready(w: &mut World) {
    w.start();
    let (leaving, arriving) = (w.served_app("web"), w.pod());
    let pods = slice("web", &[&leaving, &arriving]).with("endpoints/0/conditions", terminating());
    w.apply([pods.clone()]);
    w.reaches_only(http("web.test"), &[&arriving]);

    let none_ready = pods.with("endpoints/1/conditions/ready", false);
    w.apply([none_ready.clone()]);
    w.reaches_only(http("web.test"), &[&leaving]);

    w.apply([none_ready.with("endpoints/0/conditions/serving", false)]);
    w.answers(http("web.test"), 503);
}

fn a_route_with_no_pod_answers_503(w: &mut World) {
    w.start();
    let pod = w.served_app("web");
    w.apply([ingress("missing", "web.test/missing", "missing")]);
    w.answers(http("web.test/missing"), 503);

    w.apply([slice("web", &[])]);
    w.answers(http("web.test"), 503);
    w.apply([slice("web", &[&pod])]);
    w.reaches(http("web.test"), &pod);
}

fn ipv6_pods_are_reached(w: &mut World) {
    w.start();
    let pod = w.ipv6_pod();
    w.apply([service("web"), slice("web", &[&pod]), ingress("web", "web.test", "web")]);
    w.reaches(http("web.test"), &pod);
}
