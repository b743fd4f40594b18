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
            let used = ["apiVersion", "resources", "namespaces", "enableValidationWebhook"];
            watch.retain(|field, _| used.contains(&&**field));
        }
        let needs = spec["libraries"].as_array().cloned().unwrap_or_default();
        expected.insert(name, json!({"libraries": needs, "watchedResources": watches}));
    }
    let mut listed: Map<_, _> =
        serde_saphyr::from_str(&read("charts/bowline/libraries.yaml")).unwrap();
    // A library does not declare these. The conformance suite fails if one is missing.
    for library in listed.values_mut().filter_map(Value::as_object_mut) {
        library.remove("statuses");
    }
    assert_eq!(listed, expected, "update charts/bowline/libraries.yaml");
}

/// These need helm. The name makes `scripts/test` skip them where the cluster's tools are missing.
mod for_a_real_cluster {
    use std::process::Command;

    use tempfile::TempDir;

    use super::*;
    use crate::rig::controller::bowline;
    use crate::rig::{Edit, installed};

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
            [
                "configmaps",
                "endpointslices",
                "events",
                "ingressclasses",
                "services",
                "validatingwebhookconfigurations"
            ]
        );
        let role = find(&objects, "Role", "bowline:edge");
        assert_eq!(role["metadata"]["namespace"], "shop");
        assert_eq!(granted(role), ["ingresses", "ingresses/status"]);
    }

    #[test]
    fn gateways_get_a_class_permissions_and_ports() {
        let has_class = |objects: &[Value]| objects.iter().any(|o| o["kind"] == "GatewayClass");
        // `helm template` knows of no CRD.
        assert!(!has_class(&template(json!({})).unwrap()));

        let values = json!({"gatewayClass": {"create": true}, "networkPolicy": {"enabled": true}});
        let objects = template(values.clone()).unwrap();
        let class = find(&objects, "GatewayClass", "bowline");
        assert_eq!(class["spec"]["controllerName"], "haproxy-haptic.org/bowline");
        let spec = &find(&objects, "HAProxyTemplateConfig", "bowline")["spec"];
        assert_eq!(
            spec["templatingSettings"]["extraContext"]["gateway"],
            json!({"namespace": "edge", "podLabels": spec["podSelector"]["matchLabels"]})
        );
        let everywhere = granted(find(&objects, "ClusterRole", "bowline:edge"));
        assert!(everywhere.contains(&"httproutes/status"));
        assert!(!everywhere.contains(&"referencegrants/status"));
        assert!(granted(find(&objects, "Role", "bowline-controller")).contains(&"services"));
        let ports =
            &find(&objects, "NetworkPolicy", "bowline-haproxy")["spec"]["ingress"][0]["ports"];
        assert!(ports.as_array().unwrap().contains(&json!({"port": 20000, "endPort": 29999})));

        let objects = template(values.with("config/libraries", ["ingress"])).unwrap();
        assert!(!Value::from(objects).to_string().to_lowercase().contains("gateway"));
    }

    fn controller_flags(objects: &[Value]) -> String {
        let pod = &find(objects, "Deployment", "bowline-controller")["spec"]["template"]["spec"];
        let words = pod["containers"][0]["args"].as_array().unwrap();
        words.iter().filter_map(Value::as_str).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn the_webhook_checks_the_configuration_and_the_watches_that_opt_in() {
        let banners = json!({
            "apiVersion": "v1", "resources": "configmaps", "namespaces": ["shop"],
            "enableValidationWebhook": true,
        });
        let config = json!({"watchedResources": {"banners": banners, "again": banners}});
        let objects =
            template(json!({"config": config, "networkPolicy": {"enabled": true}})).unwrap();
        let webhooks =
            &find(&objects, "ValidatingWebhookConfiguration", "bowline.edge")["webhooks"];
        let checked = webhooks.as_array().unwrap().iter().map(|webhook| {
            assert_eq!(webhook["failurePolicy"], "Ignore");
            assert!(webhook["clientConfig"].get("caBundle").is_none());
            let namespaces = &webhook["namespaceSelector"]["matchExpressions"][0]["values"];
            json!([
                webhook["rules"][0]["apiGroups"][0],
                webhook["rules"][0]["resources"][0],
                namespaces
            ])
        });
        let expected = json!([
            ["haproxy-haptic.org", "haproxytemplateconfigs", ["edge"]],
            ["networking.k8s.io", "ingresses", null],
            ["", "configmaps", ["shop"]],
        ]);
        assert_eq!(checked.collect::<Value>(), expected);
        let flags = "--webhook-configuration bowline.edge --webhook-service bowline-webhook";
        assert!(controller_flags(&objects).ends_with(flags));
        let rules = &find(&objects, "ClusterRole", "bowline:edge")["rules"];
        assert_eq!(rules[1]["resourceNames"], json!(["bowline.edge"]));
        let policy = find(&objects, "NetworkPolicy", "bowline-controller");
        assert_eq!(policy["spec"]["ingress"], json!([{"ports": [{"port": 9443}]}]));
    }

    #[test]
    fn cert_manager_takes_over_the_webhooks_certificate() {
        let pem = "-----BEGIN CERTIFICATE-----\nAA==\n-----END CERTIFICATE-----\n";
        let objects =
            template(json!({"webhook": {"certManager": {"enabled": true}, "clientCA": pem}}))
                .unwrap();
        let flags = controller_flags(&objects);
        assert!(flags.contains("--webhook-cert-dir") && flags.contains("--webhook-client-ca"));
        assert_eq!(find(&objects, "ConfigMap", "bowline-webhook")["data"]["ca.crt"], pem);
        find(&objects, "Issuer", "bowline-webhook");
        let configuration = find(&objects, "ValidatingWebhookConfiguration", "bowline.edge");
        let annotations = &configuration["metadata"]["annotations"];
        assert_eq!(annotations["cert-manager.io/inject-ca-from"], "edge/bowline-webhook");
        let granted = granted(find(&objects, "ClusterRole", "bowline:edge"));
        assert!(!granted.contains(&"validatingwebhookconfigurations"));

        let issuer = json!({"kind": "ClusterIssuer", "name": "internal"});
        let objects =
            template(json!({"webhook": {"certManager": {"enabled": true, "issuerRef": issuer}}}))
                .unwrap();
        assert_eq!(find(&objects, "Certificate", "bowline-webhook")["spec"]["issuerRef"], issuer);
        assert!(objects.iter().all(|object| object["kind"] != "Issuer"));
    }

    #[test]
    fn a_disabled_webhook_leaves_nothing() {
        let webhook = json!({"enabled": false, "certManager": {"enabled": true}});
        let objects =
            template(json!({"webhook": webhook, "networkPolicy": {"enabled": true}})).unwrap();
        assert!(!Value::from(objects).to_string().contains("webhook"));
    }

    #[test]
    fn only_the_agent_holds_credentials() {
        let objects = template(json!({"credentials": {"existingSecret": "mine"}})).unwrap();
        assert!(objects.iter().all(|o| o["kind"] != "Secret" || o["data"].is_null()));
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
            (json!({"config": {"dataplane": {"driver": "dataplaneapi"}}}), "haproxy.sidecar"),
            (json!({"config": unelected}), "controller.replicas"),
        ] {
            let error = template(values).unwrap_err();
            assert!(error.contains(named), "{error}");
        }
    }
}
