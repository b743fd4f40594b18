//! Changes under traffic: no request fails, and HAProxy is not reloaded where it has a runtime command.

use std::collections::BTreeSet;

use crate::rig::client::assert_echoes;
use crate::rig::*;

cases_for_any_source![
    a_route_comes_and_goes_without_a_reload,
    a_tls_host_is_added_without_a_reload,
    a_certificate_is_renewed_without_a_reload,
    a_service_scales_up_and_down_without_a_reload,
    a_rollout_fails_no_request,
    switching_services_fails_no_request,
    a_stream_outlasts_new_routes_and_its_pods_termination,
];

fn a_route_comes_and_goes_without_a_reload(w: &mut World) {
    w.start();
    w.without_errors(http(BYSTANDER), |w| {
        w.without_reload_on_3_4(|w| {
            let (pod, route) = (w.app("web"), ingress("web", "web.test", "web"));
            // The second round wants a backend again while it is being removed.
            for _ in 0..2 {
                w.apply([route.clone()]);
                w.reaches(http("web.test"), &pod);
                w.delete(&route);
                w.answers(http("web.test"), 404);
            }
        });
    });
}

fn a_tls_host_is_added_without_a_reload(w: &mut World) {
    w.start();
    w.without_reload_on_3_4(|w| {
        let (pod, certificate) = (w.app("shop"), Certificate::new("shop.test"));
        w.apply([certificate.secret("shop"), tls_ingress("shop", "shop.test", "shop")]);
        w.presents("shop.test", &certificate);
        w.reaches(https("shop.test"), &pod);
    });
}

fn a_certificate_is_renewed_without_a_reload(w: &mut World) {
    let (old, new) = (Certificate::new("shop.test"), Certificate::new("shop.test"));
    w.apply([old.secret("shop"), tls_ingress("shop", "shop.test", "bystander")]);
    w.start();
    w.presents("shop.test", &old);
    w.without_errors(https("shop.test"), |w| {
        w.without_reload(|w| {
            w.apply([new.secret("shop")]);
            w.presents("shop.test", &new);
        });
    });
}

fn a_service_scales_up_and_down_without_a_reload(w: &mut World) {
    w.start();
    w.served_app("web");
    let pods: Vec<_> = (0..64).map(|_| w.pod()).collect();
    w.without_errors(http("web.test"), |w| {
        w.without_reload(|w| {
            w.apply([slice("web", &Vec::from_iter(&pods))]);
            let mut seen = BTreeSet::new();
            w.until("every Pod answer", || {
                seen.extend(w.pods_behind(&http("web.test")));
                pods.iter().all(|pod| seen.contains(&pod.name()))
            });
            w.apply([slice("web", &[&pods[40]])]);
            w.reaches_only(http("web.test"), &[&pods[40]]);
        });
    });
}

fn a_rollout_fails_no_request(w: &mut World) {
    w.start();
    let mut current = w.served_app("web");
    w.without_errors(http("web.test"), |w| {
        w.without_reload(|w| {
            for _ in 0..5 {
                let next = w.pod();
                w.apply([
                    slice("web", &[&current, &next]).with("endpoints/0/conditions", terminating())
                ]);
                w.reaches_only(http("web.test"), &[&next]);
                current.stop();
                w.apply([slice("web", &[&next])]);
                current = next;
            }
        });
    });
}

fn switching_services_fails_no_request(w: &mut World) {
    w.start();
    let (stable, next) = (w.served_app("web"), w.app("next"));
    w.settle();
    w.without_errors(http("web.test"), |w| {
        w.without_reload_on_3_4(|w| {
            for (service, pod) in [("next", &next), ("web", &stable)].repeat(3) {
                w.apply([ingress("web", "web.test", service)]);
                w.reaches(http("web.test"), pod);
            }
        });
    });
}

fn a_stream_outlasts_new_routes_and_its_pods_termination(w: &mut World) {
    w.start();
    let (leaving, arriving) = (w.served_app("chat"), w.pod());
    let mut stream = http("chat.test").upgrade(w.controller.http_port);
    w.apply([slice("chat", &[&leaving, &arriving]).with("endpoints/0/conditions", terminating())]);
    w.reaches_only(http("chat.test"), &[&arriving]);
    w.settle();
    assert_echoes(&mut stream, "still open");
}
