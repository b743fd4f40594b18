//! Marked secrets go in, every command and endpoint is tried, and no output may hold one.

mod inputs;
mod planted;
mod search;

use std::fs;
use std::rc::Rc;

use base64::prelude::{BASE64_STANDARD, Engine};
use planted::{BAD_USES, GOOD_USES, config_with_uses, secret, use_of, watchful_haproxy};
use regex::Regex;
use search::{MARK, Search};
use serde_json::{Value, json};

use crate::agent::{self, Pod};
use crate::dataplane_fleet::aimed_at;
use crate::rig::cluster::Cluster;
use crate::rig::controller::bowline;
use crate::rig::dataplane::{PASSWORD, Target};
use crate::rig::*;

/// A command line, its exit status, and a pattern that shows that it got where it was meant to.
/// `inputs.rs` writes the files. `ADDRESS` is a Data Plane API's, and `MARK` a secret.
#[rustfmt::skip]
const COMMANDS: &[(&str, i32, &str)] = &[
    ("init -", 0, "HAProxyTemplateConfig"),
    // `read_controller` runs it against a controller.
    ("status --admin me:MARK@127.0.0.1:1", 2, "no controller answers"),
    ("catalog pull me:MARK@ADDRESS/a", 1, "holds a user"),
    ("XDG_DATA_HOME=data catalog diff ./library-1 ./library-2", 1, "stats auth"),
    ("crd", 0, "CustomResourceDefinition"),
    ("completions bash", 0, "migrate"),
    ("BOWLINE_SET=token=MARK run --help", 0, "BOWLINE_SET"),
    ("BOWLINE_DATAPLANE_URL=http://me:MARK@ADDRESS sync --help", 0, "BOWLINE_DATAPLANE_URL"),
    ("agent --dir config.yaml/folder --secret-dir old/ssl --listen 127.0.0.1:0", 2, "cannot create"),
    ("run --manifests good -f broken.yaml", 1, "syntax error"),
    ("run --manifests good -f tested.yaml", 1, "the test `failing` fails"),
    ("run --kubeconfig kube/malformed", 2, "cannot use the kubeconfig"),
    // Plain `render` prints haproxy.cfg, which is the product and has to hold its password hashes.
    ("render -f config.yaml --manifests good --out out --explain", 0, "(?s)x-upstream.*\"users\""),
    ("render -f config.yaml --manifests bad --out out", 1, "quarantined ConfigMap default/yaml"),
    ("render --manifests malformed", 1, "(?s)0.yaml.*7.yaml"),
    ("render --manifests good -f misplaced.yaml", 1, "unknown field"),
    ("render --manifests good --set a=json://{\"MARK", 2, "invalid JSON"),
    ("render --manifests good --set a=yaml://*MARK", 2, "invalid YAML"),
    ("render --manifests good --set httpPort=MARK", 1, "must be an integer"),
    ("validate -f broken.yaml", 1, "stats auth"),
    ("validate -f tested.yaml --verbose --dump-rendered --debug-filters --trace-templates", 1, "(?s)HAProxy refuses.*418"),
    ("validate -f tested.yaml --verbose --dump-rendered --debug-filters -o json", 1, "renderedCerts"),
    ("validate -f tested.yaml -o junit", 1, "<failure"),
    ("diff old new", 1, "(?s)user a.*stats"),
    ("diff old new -o json", 1, "dynamic-cookie-key"),
    ("render -f config.yaml --manifests keyed --out keyed-out", 0, ""),
    ("diff old keyed-out", 1, "(?s)userlist passwords.*PRIVATE KEY"),
    ("diff old unparsed", 2, "quote is not closed"),
    ("sync old --url http://admin:hunter2@ADDRESS", 0, "applied"),
    ("sync new --url http://admin:hunter2@ADDRESS --dry-run", 0, "user a"),
    ("sync new --url http://admin:hunter2@ADDRESS -o json", 0, "user a"),
    ("sync refused --url http://admin:hunter2@ADDRESS", 1, "ALERT.*redacted"),
    ("sync mismatched --url http://admin:hunter2@ADDRESS -o json", 1, "stage failed"),
    ("sync unparsed --url http://admin:hunter2@ADDRESS", 1, "quote is not closed"),
    ("sync old --url http://admin:MARK@ADDRESS", 2, "401"),
    ("sync old --url https://admin:MARK@ADDRESS", 2, "connect stage"),
    ("sync old --url admin:MARK@ADDRESS", 2, "not usable"),
    ("BOWLINE_DATAPLANE_USERNAME=a BOWLINE_DATAPLANE_PASSWORD=MARK sync old --url http://ADDRESS", 2, "401"),
    ("migrate --manifests bad", 1, "(?s)costly.*auth-url"),
    ("migrate --manifests bad -o json", 1, "auth-tls-secret"),
    ("migrate --manifests malformed", 2, "nothing was assessed"),
    ("KUBECONFIG=kube/malformed migrate", 2, "malformed"),
    ("migrate --kubeconfig kube/mistyped", 2, "malformed"),
    ("migrate --kubeconfig kube/unreachable", 2, "cannot find ingresses"),
    ("migrate --kubeconfig kube/proxy", 2, "proxy"),
    ("migrate --kubeconfig kube/failing-plugin", 2, "plugin failed"),
    ("migrate --kubeconfig kube/babbling-plugin", 2, "no ExecCredential"),
    ("migrate --kubeconfig kube/joined-key", 2, "PEM"),
];

/// Each with a pattern that its answer shows.
const ADMIN_PATHS: &[(&str, &str)] = &[
    ("/healthz", "ok"),
    ("/readyz", "."),
    ("/metrics", "bowline_build_info"),
    ("/debug/", "paths"),
    ("/debug/status", "quarantined"),
    ("/debug/problems", "(?s)cannot use.*cure"),
    ("/debug/changes", "ConfigMap default/"),
    ("/debug/reloads", "total"),
    ("/debug/routes", "members.test"),
    ("/debug/certificates", "default.pem"),
    ("/debug/files", "policies.map"),
    ("/debug/config", "x-upstream"),
];

/// Each with a body. `/v1/bundle` is left out: it is there to give the controller the keys.
const AGENT_PATHS: &[(&str, &str)] = &[
    ("/v1/status", ""),
    ("/v1/watch", r#"{"term": "MARK"}"#),
    ("/v1/audit", r#"["MARK"#),
    ("/v1/apply", r#"{"files": [{"path": "a", "kind": "MARK"}]}"#),
];

/// All that the controller writes to, apart from its own two Secrets.
const LISTS: &[(&str, &str)] = &[
    ("/api/v1/events", "(?s)Quarantined.*Misconfigured|Misconfigured.*Quarantined"),
    ("/api/v1/configmaps", "listed-site"),
    ("/api/v1/services", "app"),
    ("/apis/coordination.k8s.io/v1/leases", "holderIdentity"),
    ("/apis/admissionregistration.k8s.io/v1/validatingwebhookconfigurations", "hooks"),
];

#[test]
fn every_command_and_endpoint_is_listed() {
    let help = String::from_utf8(bowline().arg("--help").output().unwrap().stdout).unwrap();
    let commands = Regex::new(r"(?m)^  ([a-z][a-z-]*)  ").unwrap();
    let commands: Vec<_> = commands.captures_iter(&help).map(|one| one[1].to_owned()).collect();
    assert!(commands.contains(&"run".to_owned()), "{help}");
    for command in commands.iter().filter(|command| *command != "help") {
        let runs = |line: &str| line.split(' ').find(|word| !word.contains('=')) == Some(command);
        assert!(COMMANDS.iter().any(|(line, ..)| runs(line)), "add `{command}` to COMMANDS");
    }

    let paths = Regex::new(r#"(?:\.route\(\s*|&str = )"(/[^"]*)"|"(/debug/\w+)""#).unwrap();
    for (file, listed) in [
        ("src/admin/mod.rs", ADMIN_PATHS),
        ("src/agent/protocol.rs", &[AGENT_PATHS, &[("/v1/bundle", "")]].concat()),
        ("src/webhook/mod.rs", &[("/validate", "")]),
    ] {
        let source = text_of(&in_checkout(file));
        let mut served: Vec<_> =
            paths.captures_iter(&source).map(|one| one.extract::<1>().1[0].to_owned()).collect();
        let mut listed: Vec<_> = listed.iter().map(|(path, _)| *path).collect();
        served.sort();
        listed.sort_unstable();
        assert_eq!(served, listed, "the paths of {file}");
    }
}

#[test]
fn no_command_prints_a_secret_or_exposes_a_key() {
    let (work, api) = (tempfile::tempdir().unwrap(), Target::start("3.4", "3.4"));
    let (folder, mut search) = (work.path(), Search::new());
    inputs::write(folder, &mut search);
    let (haproxy, address) = (watchful_haproxy(folder), format!("127.0.0.1:{}", api.port));
    let mut outputs = Vec::new();
    for (line, status, proof) in COMMANDS {
        let filled = line.replace("MARK", MARK).replace("ADDRESS", &address);
        let words: Vec<_> = filled.split(' ').collect();
        let assignments = words.iter().take_while(|word| word.contains('=')).count();
        let (variables, arguments) = words.split_at(assignments);
        let mut command = bowline();
        command.current_dir(folder).args(arguments).env("BOWLINE_HAPROXY_BINARY", &haproxy);
        command.env("BOWLINE_STATE_DIR", "state").env("BOWLINE_BIND", "127.0.0.1");
        let output = command.envs(variables.iter().filter_map(|one| one.split_once('='))).output();
        let output = output.unwrap();
        let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        outputs.push((line, format!("{}\n{text}", output.status), status, proof));
    }
    search.plant_keys_in(&text_of(&folder.join("state/identity.json")));
    for (line, text, status, proof) in outputs {
        search.read(line, &text, &format!("^exit status: {status}\n(?s:.*)(?:{proof})"));
    }
    search.files_in(&folder.join("out"));
    search.files_in(&folder.join("state"));
    search.checked_files(folder);
}

/// Serves the planted objects, then makes each use of a Secret, and waits for all to be reported.
fn provoke(w: &mut World, search: &mut Search) {
    w.app("app");
    w.apply(planted::objects(search));
    w.answers(https("site.test"), 200);
    let credentials = format!("Basic {}", BASE64_STANDARD.encode(format!("a:{MARK}")));
    w.answers(http("members.test").header("Authorization", &credentials), 401);
    w.apply([use_of(GOOD_USES[0])]);
    w.until_reply(https("site.test"), "the secret itself", |reply| reply.body.contains(MARK));
    w.apply(GOOD_USES.into_iter().chain(BAD_USES).map(use_of));
    BAD_USES.iter().for_each(|name| w.logs(&format!("ConfigMap default/{name}:")));
}

fn read_controller(w: &World, search: &mut Search) {
    let port = w.controller.admin_port;
    let get = |path: &str, query: &str| {
        http(&format!("localhost{path}?limit=1000&{query}")).send(port).body
    };
    for (path, proof) in ADMIN_PATHS {
        w.until(proof, || Regex::new(proof).unwrap().is_match(&get(path, "")));
        search.read(path, &get(path, ""), proof);
        let found: Value =
            serde_json::from_str(&get(path, &format!("q={MARK}"))).unwrap_or_default();
        assert!(found["total"].as_u64().is_none_or(|total| total == 0), "{path} finds a secret");
    }
    let files: Value = serde_json::from_str(&get("/debug/files", "")).unwrap();
    let listed = files["items"].as_array().unwrap().iter().filter_map(Value::as_str);
    for file in listed.chain(["ssl/default.pem"]) {
        search.read(file, &get("/debug/config", &format!("file={file}")), "total");
    }
    for list in ["routes", "problems", "changes", "reloads"] {
        let output =
            bowline().args(["status", list, &format!("--admin=127.0.0.1:{port}")]).output();
        search.read(list, &format!("{:?}", output.unwrap()), list);
    }
    search.read("the log", &w.controller.log(), "(?s)DEBUG.*x-upstream");
}

#[test]
fn a_local_controller_logs_no_secret_and_exposes_no_key() {
    let (mut w, mut search) = (World::with_folder("3.4"), Search::new());
    w.controller.haproxy = watchful_haproxy(&w.path(""));
    // As a volume would be: open to all.
    fs::create_dir_all(w.controller.state.join("haproxy/ssl")).unwrap();
    w.configure(&config_with_uses());
    w.start_with(&["--log-format", "json"]);
    search.plant_keys_in(&text_of(&w.controller.state.join("identity.json")));
    provoke(&mut w, &mut search);
    for (index, text) in planted::malformed_manifests().iter().enumerate() {
        w.write(&format!("manifests/malformed-{index}.yaml"), text);
        w.logs(&format!("malformed-{index}.yaml"));
    }
    read_controller(&w, &mut search);
    search.read("the access log", &w.controller.access_log(), "401");
    search.files_in(&w.controller.state);
    search.checked_files(&w.path(""));
}

#[test]
fn in_a_real_cluster_no_secret_reaches_a_log_an_object_or_an_answer() {
    network::isolated(|| {
        let (cluster, pod) = (Rc::new(Cluster::start()), Pod::start("3.4"));
        let (mut w, mut search) = (World::with_cluster(cluster.clone()), Search::new());
        let outputs = "{% for one in resources.ingresses.List() %}\n---\napiVersion: v1\n\
                       kind: ConfigMap\nmetadata: {name: listed-{{ one.metadata.name }}}\n{% endfor %}";
        let config = config_with_uses().with("spec/k8sResources/listed/template", outputs);
        let config = pod.enlist(&mut w, config);
        let hooks =
            object("admissionregistration.k8s.io/v1", "ValidatingWebhookConfiguration", "hooks");
        w.apply([hooks.with("metadata/namespace", Value::Null)]);
        let kubeconfig = cluster.kubeconfig();
        let flags = format!(
            "--kubeconfig {} --config-name main --publish-address 10.244.255.2 \
             --webhook 127.0.0.1:9443 --webhook-configuration hooks --webhook-service hooks",
            kubeconfig.display()
        );
        w.controller.spawn(&flags.split(' ').collect::<Vec<_>>());
        provoke(&mut w, &mut search);

        search.plant(crate::rig::cluster::TOKEN);
        search.plant_keys_in(&pod.certificate.key);
        for (name, key) in [("main-state", "identity.json"), ("main-webhook", "tls.key")] {
            w.until(name, || cluster.get("/api/v1/secrets").to_string().contains(name));
            let own = cluster.read(&object("v1", "Secret", name));
            let text = BASE64_STANDARD.decode(own["data"][key].as_str().unwrap()).unwrap();
            search.plant_keys_in(&String::from_utf8(text).unwrap());
        }
        ask_webhook(&w, &config, &mut search);
        for (path, body) in AGENT_PATHS {
            let reply = agent::request(path, &body.replace("MARK", MARK)).send(pod.agent_port);
            search.read(path, &reply.body, "epoch|not understood");
        }
        let migrate = bowline().arg("migrate").arg("--kubeconfig").arg(kubeconfig).output();
        search.read("migrate", &format!("{:?}", migrate.unwrap()), "costly");

        let status_says = |w: &World, search: &mut Search, words: &str| {
            let status = || cluster.read(&config)["status"].to_string();
            w.until(words, || status().contains(words));
            search.read("the status", &status(), "conditions");
        };
        let offer = |w: &mut World, password: &str, ca: &str| {
            let data =
                [("dataplane_username", "admin"), ("dataplane_password", password), ("ca.crt", ca)];
            w.apply([secret("credentials", &data)]);
        };
        status_says(&w, &mut search, "x-encoded");
        offer(&mut w, MARK, &pod.certificate.pem);
        status_says(&w, &mut search, "refused the credentials");
        offer(&mut w, MARK, &pod.certificate.key);
        status_says(&w, &mut search, "not a PEM certificate");
        search.read("the agent's log", &text_of(&pod.root.path().join("log")), "reloaded HAProxy");
        search.files_in(&pod.folder());
        drop(pod);

        let api = Target::start("3.4", "3.4");
        offer(&mut w, MARK, "");
        w.apply([aimed_at(&api, config.clone())]);
        status_says(&w, &mut search, "401");
        offer(&mut w, PASSWORD, "");
        w.answers(https("site.test"), 200);
        status_says(&w, &mut search, "lastReload");

        for (path, proof) in LISTS {
            let shown = Regex::new(proof).unwrap();
            w.until(proof, || shown.is_match(&cluster.get(path).to_string()));
            search.read(path, &format!("{:#}", cluster.get(path)), "");
        }
        let ingresses = cluster.get("/apis/networking.k8s.io/v1/ingresses");
        let statuses = ingresses["items"].as_array().unwrap().iter().map(|one| &one["status"]);
        search.read("statuses", &json!(statuses.collect::<Vec<_>>()).to_string(), "10.244.255.2");
        read_controller(&w, &mut search);
    });
}

fn ask_webhook(w: &World, config: &Value, search: &mut Search) {
    let review = |group: &str, resource: &str, object: Value| {
        let request = json!({"resource": {"group": group, "resource": resource}, "object": object});
        let request =
            https("hooks/validate").with_body("POST", &json!({"request": request}).to_string());
        request.header("Content-Type", "application/json").send(9443)
    };
    w.until("the webhook", || review("", "", Value::Null).status == 200);
    for name in BAD_USES {
        let object = use_of(&format!("{name}.again"));
        search.read(
            name,
            &review("", "configmaps", object).body,
            r#""allowed":false|not tried|counts as empty"#,
        );
    }
    let copy = tls_ingress("mismatched", "copy.test", "app");
    search.read("an Ingress", &review("networking.k8s.io", "ingresses", copy).body, "tls.key");
    let line = format!("stats auth admin:{MARK} {{{{ broken");
    let broken = config.clone().with("spec/haproxyConfig/template", line);
    search.read("a configuration", &review("", "", broken).body, "syntax error");
}
