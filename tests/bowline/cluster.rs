//! A Kubernetes API server as the source. One serves every case in turn, because it is slow to start.

use std::env;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::migrate::a_cluster_is_assessed_with_its_secrets;
use crate::rig::cluster::Cluster;
use crate::rig::controller::bowline;
use crate::rig::*;
use crate::{endpoints, live, protocols, routing, tenants, tls};

const CASES: &[Case] = named![
    a_cluster_is_assessed_with_its_secrets,
    the_published_address_becomes_the_status_of_our_ingresses,
    a_missing_service_is_a_warning_on_the_ingress,
    a_configuration_in_the_cluster_is_followed_and_can_add_a_watch,
    changes_missed_during_an_api_server_restart_are_caught_up,
];

/// `BOWLINE_CASE=WORD` runs only the cases with that word in their name.
#[test]
fn cases_pass_in_a_real_cluster() {
    network::isolated(|| {
        let word = env::var("BOWLINE_CASE").unwrap_or_default();
        let mut cases = [
            routing::CASES,
            endpoints::CASES,
            tls::CASES,
            protocols::CASES,
            live::CASES,
            tenants::CASES,
            CASES,
        ]
        .concat();
        cases.retain(|(name, _)| name.contains(&word));
        assert!(!cases.is_empty(), "no case has {word:?} in its name");

        let cluster = Rc::new(Cluster::start());
        let mut failed = Vec::new();
        for (name, case) in cases {
            let passed =
                catch_unwind(AssertUnwindSafe(|| case(&mut World::with_cluster(cluster.clone()))))
                    .is_ok();
            eprintln!("in a cluster, {name} ... {}", if passed { "ok" } else { "FAILED" });
            if !passed {
                failed.push(name);
            }
        }
        assert!(failed.is_empty(), "failed in a cluster: {failed:#?}");
    });
}

fn the_published_address_becomes_the_status_of_our_ingresses(w: &mut World) {
    w.start_with(&["--publish-address", "10.244.255.2"]);
    let ours = ingress("ours", "ours.test", "bystander");
    let rival = ingress("rival", "rival.test", "bystander").with("spec/ingressClassName", "rival");
    w.apply([rival.clone(), ours.clone()]);

    let cluster = w.cluster();
    let addresses = |ingress| cluster.read(ingress)["status"]["loadBalancer"]["ingress"].clone();
    w.until("the address in the status", || addresses(&ours) == json!([{"ip": "10.244.255.2"}]));
    assert_eq!(addresses(&rival), Value::Null);
}

fn a_missing_service_is_a_warning_on_the_ingress(w: &mut World) {
    w.start();
    let route = ingress("dangling", "dangling.test", "nowhere");
    w.apply([route.clone()]);

    let cluster = w.cluster();
    // `kubectl describe` finds an object's Events by its uid.
    let uid = cluster.read(&route)["metadata"]["uid"].as_str().unwrap().to_owned();
    let warnings = format!(
        "/api/v1/namespaces/default/events?fieldSelector=type=Warning,involvedObject.uid={uid}"
    );
    w.until("a warning that names the Service", || {
        let events = cluster.get(&warnings);
        let mut messages = events["items"]
            .as_array()
            .unwrap()
            .iter()
            .filter_map(|event| event["message"].as_str());
        messages.any(|message| message.contains("nowhere"))
    });
}

fn a_configuration_in_the_cluster_is_followed_and_can_add_a_watch(w: &mut World) {
    let definition = bowline().arg("crd").output().unwrap().stdout;
    w.cluster().apply(&serde_saphyr::from_slice(&definition).unwrap());
    w.apply([config(), reply_rule("early", "202")]);
    w.start_with(&["--config-name", "main"]);
    let url = |name| http(&format!("{BYSTANDER}/{name}"));
    assert_eq!(w.send(&url("early")).status, 200);

    w.apply([config_with_reply_rules()]);
    w.answers(url("early"), 202);
    w.apply([reply_rule("late", "203")]);
    w.answers(url("late"), 203);

    w.apply([config()]);
    w.answers(url("late"), 200);
}

fn changes_missed_during_an_api_server_restart_are_caught_up(w: &mut World) {
    w.start();
    w.served_app("removed");
    let cluster = w.cluster();
    w.without_errors(http(BYSTANDER), |w| {
        // With its watches cut while it is paused, the controller can learn of the changes only by listing again.
        w.controller.signal(Signal::STOP);
        cluster.stop_api_server();
        cluster.start_api_server();
        let added = w.app("added");
        w.apply([ingress("added", "added.test", "added")]);
        w.delete(&ingress("removed", "removed.test", "removed"));
        cluster.stop_api_server();
        cluster.compact();
        cluster.start_api_server();
        w.controller.signal(Signal::CONT);

        w.reaches(http("added.test"), &added);
        w.answers(http("removed.test"), 404);
        w.served_app("afterwards");
    });
}
