//! The Helm chart: what it copies from the rest of the project, and what it renders.

use std::fs;

use serde_json::{Map, Value, json};

use crate::rig::in_checkout;

fn read(path: &str) -> String {
    fs::read_to_string(in_checkout(path)).unwrap_or_else(|error| panic!("{path}: {error}"))
}

#[test]
fn the_crd_is_the_projects() {
    let crd = "crds/haproxytemplateconfigs.yaml";
    assert!(read(&format!("charts/bowline/{crd}")) == read(crd), "link the chart's CRD to {crd}");
}

#[test]
fn the_list_of_watches_matches_the_libraries() {
    let mut expected = Map::new();
    for folder in fs::read_dir(in_checkout("libraries")).unwrap() {
        let name = folder.unwrap().file_name().into_string().unwrap();
        let library: Value =
            serde_saphyr::from_str(&read(&format!("libraries/{name}/library.yaml"))).unwrap();
        let spec = &library["spec"];
        let mut watches = spec["watchedResources"].as_object().cloned().unwrap_or_default();
        for watch in watches.values_mut().filter_map(Value::as_object_mut) {
            watch.retain(|field, _| ["apiVersion", "resources", "namespaces"].contains(&&**field));
        }
        let needs = spec["libraries"].as_array().cloned().unwrap_or_default();
        expected.insert(name, json!({"libraries": needs, "watchedResources": watches}));
    }
    let listed: Map<_, _> = serde_saphyr::from_str(&read("charts/bowline/libraries.yaml")).unwrap();
    assert_eq!(listed, expected, "update charts/bowline/libraries.yaml");
}

/// These need helm. The name makes `scripts/test` skip them where the cluster's tools are missing.
mod for_a_real_cluster {
    use std::process::Command;

    use tempfile::TempDir;

    use super::*;
    use crate::rig::controller::bowline;
    use crate::rig::installed;

    fn template(values: Value) -> Result<Vec<Value>, String> {
        let folder = TempDir::new().unwrap();
        let file = folder.path().join("values.json");
        fs::write(&file, values.to_string()).unwrap();
        let output = Command::new(installed("bin/helm"))
            .args(["template", "bowline", "--namespace", "edge", "--values"])
            .args([file, in_checkout("charts/bowline")])
            .output()
            .unwrap();
        if !output.status.success() {
            return Err(String::from_utf8(output.stderr).unwrap());
        }
        let text = String::from_utf8(output.stdout).unwrap();
        let documents = text.split("\n---\n");
        Ok(documents.map(|document| serde_saphyr::from_str(document).unwrap()).collect())
    }

    fn find<'a>(objects: &'a [Value], kind: &str, name: &str) -> &'a Value {
        let found = objects.iter().find(|o| o["kind"] == kind && o["metadata"]["name"] == name);
        found.unwrap_or_else(|| panic!("there is no {kind} {name}"))
    }

    fn granted(role: &Value) -> Vec<&str> {
        let rules = role["rules"].as_array().unwrap().iter();
        let mut names: Vec<_> = rules.map(|rule| rule["resources"][0].as_str().unwrap()).collect();
        names.sort_unstable();
        names
    }

    #[test]
    fn the_configuration_renders_and_keeps_its_templates() {
        let text = "  # {{ extraContext.httpPort }} <&> \"quoted\"\n\n";
        let config = json!({"templateSnippets": {"global-note": {"template": text}}});
        let objects = template(json!({"config": config})).unwrap();
        let resource = find(&objects, "HAProxyTemplateConfig", "bowline");
        assert_eq!(resource["spec"]["templateSnippets"], config["templateSnippets"]);

        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("config.yaml"), resource.to_string()).unwrap();
        let output = bowline()
            .current_dir(&folder)
            .args(["render", "-f", "config.yaml", "--out", "out", "--manifests"])
            .arg(in_checkout("examples/quickstart"))
            .output()
            .unwrap();
        assert!(output.status.success(), "{output:?}");
        let rendered = fs::read_to_string(folder.path().join("out/haproxy.cfg")).unwrap();
        assert!(rendered.contains("# 8080 <&>") && rendered.contains(":1042"), "{rendered}");
    }

    #[test]
    fn rbac_follows_the_watches() {
        let ingresses = json!({
            "apiVersion": "networking.k8s.io/v1", "resources": "ingresses", "namespaces": ["shop"],
        });
        let config =
            json!({"libraries": ["ingress"], "watchedResources": {"ingresses": ingresses}});
        let objects = template(json!({"config": config})).unwrap();
        assert_eq!(
            granted(find(&objects, "ClusterRole", "bowline:edge")),
            ["endpointslices", "events", "ingressclasses", "services"]
        );
        let role = find(&objects, "Role", "bowline:edge");
        assert_eq!(role["metadata"]["namespace"], "shop");
        assert_eq!(granted(role), ["ingresses", "ingresses/status"]);
    }

    #[test]
    fn only_the_agent_holds_credentials() {
        let objects = template(json!({"credentials": {"existingSecret": "mine"}})).unwrap();
        assert!(objects.iter().all(|object| object["kind"] != "Secret"));
        let pod = &find(&objects, "Deployment", "bowline-haproxy")["spec"]["template"]["spec"];
        assert_eq!(pod["automountServiceAccountToken"], false);
        assert_eq!(pod["volumes"][1]["secret"]["secretName"], "mine");
        for container in pod["containers"].as_array().unwrap() {
            let mounts = container["volumeMounts"].as_array().unwrap();
            let holds = mounts.iter().any(|mount| mount["name"] == pod["volumes"][1]["name"]);
            assert_eq!(holds, container["name"] == "agent");
        }
    }

    #[test]
    fn bad_values_are_refused_by_name() {
        let unelected = json!({"controller": {"leaderElection": {"enabled": false}}});
        for (values, named) in [
            (json!({"haproxy": {"replica": 3}}), "'replica'"),
            (json!({"haproxy": {"drainSeconds": 90}}), "terminationGracePeriodSeconds"),
            (json!({"config": unelected}), "controller.replicas"),
        ] {
            let error = template(values).unwrap_err();
            assert!(error.contains(named), "{error}");
        }
    }
}
