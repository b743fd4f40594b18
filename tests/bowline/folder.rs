//! A folder of manifests as the source.

use serde_json::{Value, json};

use crate::rig::*;

cases![
    with_no_ingress_class_ours_and_unclassed_ingresses_are_served,
    the_older_ingress_keeps_a_contested_path,
    a_broken_manifest_is_reported_and_keeps_its_objects,
    a_file_may_hold_documents_and_lists,
];

fn with_no_ingress_class_ours_and_unclassed_ingresses_are_served(w: &mut World) {
    let pod = w.app("web");
    w.apply([
        ingress("ours", "ours.test", "web"),
        ingress("plain", "plain.test", "web").with("spec/ingressClassName", Value::Null),
        ingress("rival", "rival.test", "web").with("spec/ingressClassName", "rival"),
    ]);
    w.launch(&[]);
    w.reaches(http("ours.test"), &pod);
    w.reaches(http("plain.test"), &pod);
    assert_eq!(w.send(&http("rival.test")).status, 404);
}

fn the_older_ingress_keeps_a_contested_path(w: &mut World) {
    w.start();
    let (young, old) = (w.app("young"), w.app("old"));
    // Neither the order of names nor the order of arrival favours the older one.
    let younger = ingress("a", "site.test", "young")
        .with("metadata/creationTimestamp", "2024-06-01T00:00:00Z");
    let older =
        ingress("z", "site.test", "old").with("metadata/creationTimestamp", "2023-06-01T00:00:00Z");
    w.apply([younger]);
    w.reaches(http("site.test"), &young);
    w.apply([older.clone()]);
    w.reaches_only(http("site.test"), &[&old]);
    w.delete(&older);
    w.reaches_only(http("site.test"), &[&young]);
}

fn a_broken_manifest_is_reported_and_keeps_its_objects(w: &mut World) {
    w.start();
    let pod = w.app("web");
    w.write("manifests/route.yaml", &ingress("web", "web.test", "web").to_string());
    w.reaches(http("web.test"), &pod);

    w.write(
        "manifests/route.yaml",
        "apiVersion: networking.k8s.io/v1\nkind: Ingress\nmetadata: name: web\n",
    );
    w.logs(r"route\.yaml(:|.*line[ =])3\b");
    w.settle();
    assert_eq!(w.send(&http("web.test")).echo().pod, pod.name());

    w.write("manifests/route.yaml", &ingress("web", "mended.test", "web").to_string());
    w.reaches(http("mended.test"), &pod);
    w.answers(http("web.test"), 404);
}

fn a_file_may_hold_documents_and_lists(w: &mut World) {
    w.start();
    let (pod, certificate) = (w.pod(), Certificate::new("web.test"));
    let list = json!({"apiVersion": "v1", "kind": "List", "items": [service("web"), slice("web", &[&pod])]});
    let route = tls_ingress("web", "web.test", "web").with("metadata/namespace", Value::Null);
    let secret = tls_secret("web", "", "")
        .with("data", Value::Null)
        .with("stringData", json!({"tls.crt": certificate.pem, "tls.key": certificate.key}));
    w.write(
        "manifests/all.yml",
        &format!("{list}\n---\n# Nothing here.\n---\n{route}\n---\n{secret}\n"),
    );
    w.reaches(https("web.test"), &pod);
    w.presents("web.test", &certificate);

    w.remove("manifests/all.yml");
    w.answers(https("web.test"), 404);
}
