//! The controller with `dataplane.driver: dataplaneapi`, a real API server and one HAProxy Pod.

use std::rc::Rc;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::rig::cluster::Cluster;
use crate::rig::controller::bowline;
use crate::rig::dataplane::{PASSWORD, Target};
use crate::rig::*;

/// Makes `target` the only Pod, and returns the configuration that names it.
fn enlist(w: &mut World, target: &Target) -> Value {
    let labels = json!({"app": "haproxy"});
    let pod = object("v1", "Pod", "haproxy")
        .with("metadata/labels", labels.clone())
        .with("spec/containers", json!([{"name": "haproxy", "image": "haproxy"}]));
    let credentials = json!({"dataplane_username": "admin", "dataplane_password": PASSWORD});
    let config = config()
        .with("spec/podSelector/matchLabels", labels)
        .with("spec/credentialsSecretRef/name", "credentials")
        .with("spec/dataplane/driver", "dataplaneapi")
        .with("spec/dataplane/port", target.port)
        .with("spec/dataplane/driftPreventionInterval", "300ms")
        .with("spec/dataplane/configFile", target.folder.join("haproxy.cfg").to_str())
        .with("spec/dataplane/mapsDir", target.folder.join("maps").to_str())
        .with("spec/dataplane/sslCertsDir", target.folder.join("ssl").to_str())
        .with("spec/dataplane/generalStorageDir", target.folder.join("general").to_str());
    let definition = bowline().arg("crd").output().unwrap().stdout;
    w.cluster().apply(&serde_saphyr::from_slice(&definition).unwrap());
    w.apply([
        object("v1", "ServiceAccount", "default"),
        object("v1", "Secret", "credentials").with("stringData", credentials),
        pod.clone(),
        config.clone(),
        ingress_class(),
    ]);
    w.cluster().apply_status(&pod.with("status", json!({"podIP": "127.0.0.1"})));
    config
}

#[test]
fn a_pod_follows_the_cluster_and_endpoints_need_no_reload() {
    network::isolated(|| {
        let (cluster, target) = (Rc::new(Cluster::start()), Target::start("3.4", "3.4"));
        let (w, kubeconfig) = (&mut World::with_cluster(cluster.clone()), cluster.kubeconfig());
        let config = enlist(w, &target);
        let flags = ["--kubeconfig", kubeconfig.to_str().unwrap(), "--config-name", "main"];
        let has_lane = |lane| cluster.read(&config)["status"].to_string().contains(lane);
        w.controller.spawn(&flags);
        w.answers(http("app.test"), 404);

        let mut pod = w.app("app");
        w.apply([ingress("app", "app.test", "app")]);
        w.reaches(http("app.test"), &pod);
        w.until("the transaction in the status", || has_lane(r#""lane":"transaction""#));

        let worker = target.worker();
        w.without_errors(http("app.test"), |w| {
            for _ in 0..3 {
                pod = w.pod();
                w.apply([slice("app", &[&pod])]);
                w.reaches(http("app.test"), &pod);
            }
        });
        w.until("the disk to catch up and the old servers to go", || {
            target.file("haproxy.cfg").contains(&pod.name())
                && target.file("general/bowline-inventory.json").contains("Unfinished\": false")
                && target.ask("show servers state").matches(&format!(" {POD_PORT} ")).count() == 1
        });

        w.controller.signal(Signal::TERM);
        w.controller.wait();
        w.controller.spawn(&flags);
        let last = w.pod();
        w.apply([slice("app", &[&last])]);
        w.reaches(http("app.test"), &last);
        assert_eq!(target.worker(), worker, "neither endpoints nor a new leader reload");

        let foreign =
            "defaults\n  timeout client 5s\nfrontend other\n  bind unix@FOLDER/other.sock\n";
        target.sync(&[("haproxy.cfg", foreign)], &["--policy", "apply-force"]);
        w.reaches(http("app.test"), &last);
    });
}
