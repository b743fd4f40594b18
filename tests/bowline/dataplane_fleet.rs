//! The controller with `dataplane.driver: dataplaneapi`, a real API server and one HAProxy Pod.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpListener;
use std::rc::Rc;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::rig::cluster::Cluster;
use crate::rig::controller::bowline;
use crate::rig::dataplane::{PASSWORD, Target};
use crate::rig::*;

pub fn aimed_at(target: &Target, config: Value) -> Value {
    config
        .with("spec/dataplane/driver", "dataplaneapi")
        .with("spec/dataplane/port", target.port)
        .with("spec/dataplane/driftPreventionInterval", "300ms")
        .with("spec/dataplane/configFile", target.folder.join("haproxy.cfg").to_str())
        .with("spec/dataplane/mapsDir", target.folder.join("maps").to_str())
        .with("spec/dataplane/sslCertsDir", target.folder.join("ssl").to_str())
        .with("spec/dataplane/generalStorageDir", target.folder.join("general").to_str())
}

/// Makes `target` the only Pod, and returns the configuration that names it.
fn enlist(w: &mut World, target: &Target, config: Value) -> Value {
    let credentials = json!({"dataplane_username": "admin", "dataplane_password": PASSWORD});
    enlist_loopback(w, credentials, aimed_at(target, config))
}

/// Makes this machine the only Pod, and applies the configuration with that Pod and these credentials.
pub fn enlist_loopback(w: &mut World, credentials: Value, config: Value) -> Value {
    let labels = json!({"app": "haproxy"});
    let pod = object("v1", "Pod", "haproxy")
        .with("metadata/labels", labels.clone())
        .with("spec/containers", json!([{"name": "haproxy", "image": "haproxy"}]));
    let config = config
        .with("spec/podSelector/matchLabels", labels)
        .with("spec/credentialsSecretRef/name", "credentials");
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
        let config = enlist(w, &target, config());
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

/// Starts a controller, whose own HAProxy is the community's 3.4, with `target` as its Pod.
fn lead(target: &Target, config: Value) -> (World, Value) {
    let cluster = Rc::new(Cluster::start());
    let (mut w, kubeconfig) = (World::with_cluster(cluster.clone()), cluster.kubeconfig());
    let config = enlist(&mut w, target, config);
    w.controller.spawn(&["--kubeconfig", kubeconfig.to_str().unwrap(), "--config-name", "main"]);
    (w, config)
}

fn slots_need_no_reload_and_only_the_target_checks(series: &str, variables: &[(&str, &str)]) {
    let example = text_of(&in_checkout("examples/slots/config.yaml"));
    // The local check has no environment, so it would refuse this.
    let example = example.replace("maxconn 1000", "node \"${CARGO_PKG_NAME}\"");
    let example: Value = serde_saphyr::from_str(&example).unwrap();
    let example = config().with("spec", example["spec"].clone());
    let target = Target::start_with(series, variables);
    let (mut w, config) =
        lead(&target, example.with("spec/dataplane/minDeploymentInterval", "50ms"));
    w.answers(http("app.test"), 503);

    let worker = target.worker();
    let (first, second, third) = (w.pod(), w.pod(), w.pod_on(POD_PORT + 1));
    for pods in [&[&first][..], &[&first, &second], &[&second], &[&third]] {
        w.apply([slice("app", pods)]);
        w.reaches_only(http("app.test"), pods);
        if !Target::has_stand_in() {
            continue;
        }
        // An audit follows the end of the change, which is when `currentConfig` has it.
        let seen = target.requests().len();
        w.until("an audit", || {
            target.requests()[seen..].iter().any(|one| one.contains("/version"))
        });
        if pods[0].address == second.address {
            let slot = format!(" SRV_2 {} 2 ", second.address.ip());
            assert!(target.ask("show servers state app").contains(&slot));
        }
    }
    w.apply([slice("app", &[])]);
    w.answers(http("app.test"), 503);
    assert_eq!(target.worker(), worker);

    let template = config["spec"]["haproxyConfig"]["template"].as_str().unwrap();
    let template = template.replace("default_backend app", "http-request return status 202");
    w.cluster().apply(&config.with("spec/haproxyConfig/template", template));
    w.answers(http("app.test"), 202);
}

#[test]
fn slots_on_api_3_0_with_another_version() {
    network::isolated(|| {
        slots_need_no_reload_and_only_the_target_checks("3.0", &[("STANDIN_API_VERSION", "3.0")]);
    });
}

#[test]
fn slots_on_api_3_4_with_another_edition() {
    if Target::has_stand_in() {
        let variables = [("STANDIN_API_VERSION", "3.4"), ("STANDIN_EDITION", "enterprise")];
        network::isolated(|| slots_need_no_reload_and_only_the_target_checks("3.4", &variables));
    }
}

#[test]
fn a_unit_that_another_version_refuses_is_still_quarantined() {
    network::isolated(|| {
        let target = Target::start("3.2", "3.2");
        let (mut w, _) = lead(&target, config_with_reply_rules());
        w.answers(http("app.test"), 404);
        w.apply([reply_rule("bad", "nonsense"), reply_rule("good", "202")]);
        w.answers(http("app.test/good"), 202);
    });
}

#[test]
fn what_the_bundled_libraries_render_syncs_and_serves() {
    network::isolated(|| {
        let (target, work) = (Target::start("3.4", "3.4"), tempfile::tempdir().unwrap());
        let folders = fs::read_dir(in_checkout("libraries")).unwrap().map(Result::unwrap);
        let folders = folders.filter(|entry| entry.path().join("library.yaml").exists());
        let mut names: Vec<_> =
            folders.map(|entry| entry.file_name().into_string().unwrap()).collect();
        names.sort();
        let config = aimed_at(&target, config().with("spec/libraries", names));
        fs::write(work.path().join("config.yaml"), config.to_string()).unwrap();
        let run = |command: &mut std::process::Command| {
            let output = command.current_dir(&work).output().unwrap();
            assert!(output.status.success(), "{output:?}");
            String::from_utf8(output.stdout).unwrap()
        };
        run(bowline()
            .args(["render", "-f", "config.yaml", "--state-dir=state", "--out=out"])
            .args(["--set=httpPort=8080", "--set=bindAddress=127.0.0.1", "--manifests"])
            .arg(in_checkout("examples/quickstart")));
        let sync = || run(bowline().args(["sync", "--url", &target.url, "out"]));
        assert!(sync().contains("raw_initial"));
        let again = sync();
        assert!(
            again.contains("applied: 0 operations") && again.contains("reload: none"),
            "{again}"
        );

        let blue = TcpListener::bind("127.0.0.1:18081").unwrap();
        std::thread::spawn(move || {
            for mut stream in blue.incoming().flatten() {
                let _ = stream.read(&mut [0; 4096]);
                let _ = stream.write_all(b"HTTP/1.1 202 Accepted\r\nContent-Length: 0\r\n\r\n");
            }
        });
        assert_eq!(http("hello.example.test").send(8080).status, 202);
        assert_eq!(http("other.example.test").send(8080).status, 404);
    });
}
