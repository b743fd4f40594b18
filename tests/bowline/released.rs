//! What earlier releases left behind and said, from `tests/released/`, against this one.

mod record;
mod upgrade;

use std::fs;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use base64::prelude::{BASE64_STANDARD, Engine};
use rustix::process::Signal;
use serde_json::{Value, json};
use walkdir::WalkDir;

use crate::agent::{Pod, request};
use crate::rig::cluster::Cluster;
use crate::rig::*;

/// The recorder puts these in place of the generated pair, so that the repository holds no key.
const CERTIFICATE: &str = "@CERTIFICATE@";
const KEY: &str = "@KEY@";

const WORDS: &str = "maps/words.map";

fn releases() -> Vec<PathBuf> {
    let entries = fs::read_dir(in_checkout("tests/released")).unwrap();
    let folders: Vec<_> =
        entries.map(|one| one.unwrap().path()).filter(|one| one.is_dir()).collect();
    assert!(!folders.is_empty());
    folders
}

fn words_config() -> Value {
    serde_saphyr::from_str(&text_of(&in_checkout("tests/released/config.yaml"))).unwrap()
}

fn copy(from: &Path, to: &Path, edit: impl Fn(&str) -> String) {
    let entries = WalkDir::new(from).into_iter().map(Result::unwrap);
    for file in entries.filter(|entry| entry.file_type().is_file()) {
        let target = to.join(file.path().strip_prefix(from).unwrap());
        fs::create_dir_all(target.parent().unwrap()).unwrap();
        fs::write(target, edit(&text_of(file.path()))).unwrap();
    }
}

fn with_pair(json: &str, pair: &Certificate) -> String {
    let escaped = |pem: &str| pem.replace('\n', r"\n");
    json.replace(CERTIFICATE, &escaped(&pair.pem)).replace(KEY, &escaped(&pair.key))
}

fn pod_from(release: &Path) -> Pod {
    let pod = Pod::prepare(BOWLINE.as_ref());
    copy(&release.join("agent-dir"), &pod.folder(), str::to_owned);
    pod
}

fn word_at(port: u16, name: &str) -> String {
    http(&format!("pod/{name}")).send(port).body
}

fn lead(w: &mut World) {
    let kubeconfig = w.cluster().kubeconfig();
    w.controller.spawn(&["--kubeconfig", kubeconfig.to_str().unwrap(), "--config-name", "main"]);
}

fn resign(w: &mut World) {
    w.controller.signal(Signal::TERM);
    assert!(w.controller.wait().success());
}

fn state_secret() -> Value {
    object("v1", "Secret", "main-state")
}

/// The decoded `data` of the Secret `main-state`.
fn shared_state(w: &World) -> Value {
    let decode = |text: &Value| BASE64_STANDARD.decode(text.as_str().unwrap()).unwrap();
    let secret = w.cluster().read(&state_secret());
    let fields = secret["data"].as_object().unwrap().iter();
    fields.map(|(key, text)| (key, String::from_utf8(decode(text)).unwrap())).collect()
}

#[test]
fn a_released_state_dir_is_opened() {
    for release in releases() {
        let (mut w, pair) = (World::with_folder("3.4"), Certificate::new("kept.test"));
        copy(&release.join("state-dir"), &w.controller.state, |text| with_pair(text, &pair));
        let unwanted = w.controller.state.join("haproxy").join(WORDS);
        assert!(unwanted.exists());
        w.start();
        w.presents("unknown.test", &pair);
        // Only a file that the state lists is ever deleted.
        w.until("the earlier map go", || !unwanted.exists());
    }
}

#[test]
fn a_released_agents_folder_is_opened() {
    for release in releases() {
        let pod = pod_from(&release).launch("3.4");
        assert!(pod.status()["term"].as_u64() > Some(0));
        let bundle = request("/v1/bundle", "").send(pod.agent_port).body;
        assert!(bundle.contains(WORDS) && bundle.contains(r#""retainMs":3600000"#), "{bundle}");
    }
}

#[test]
fn a_released_controller_gets_the_answers_that_it_knows() {
    for release in releases() {
        let pod = Pod::start("3.4");
        for line in text_of(&release.join("protocol.jsonl")).lines() {
            let exchange: Value = serde_json::from_str(line).unwrap();
            let body = Some(&exchange["request"]).filter(|body| !body.is_null());
            let body = body.map(Value::to_string).unwrap_or_default();
            let reply = request(exchange["path"].as_str().unwrap(), &body).send(pod.agent_port);
            let answer = serde_json::from_str(&reply.body).unwrap();
            let is_same =
                exchange["status"] == reply.status && agrees(&exchange["answer"], &answer);
            assert!(is_same, "{line}\nis now answered {} {answer}", reply.status);
        }
        assert_eq!(word_at(pod.web_port, "greeting"), "changed");
    }
}

/// A new answer may have more fields, and other words in those that no program reads.
fn agrees(old: &Value, new: &Value) -> bool {
    let Value::Object(fields) = old else { return old == new };
    fields.iter().all(|(name, old)| match &**name {
        "epoch" | "message" | "reason" | "reload" => old.is_string() == new[name].is_string(),
        _ => agrees(old, &new[name]),
    })
}

/// Each gives a file's damaged text, or nothing to put a folder in its place.
const DAMAGES: [fn(&str) -> Option<String>; 5] = [
    |_| Some(String::new()),
    |text| Some(text[..text.len() / 2].to_owned()),
    |text| Some(text.replace(r#""format":1"#, r#""format":99"#)),
    // Still JSON: a key that is none, a path outside the folder, and a term that is no number.
    |text| {
        let text = text.replace("PRIVATE KEY", "X").replace("maps/", "../");
        Some(text.replace(r#""term":"#, r#""term":-"#))
    },
    |_| None,
];

/// Damages the files, and checks after `start` that each is kept aside and written afresh.
fn rebuilds<T>(
    files: [(PathBuf, &str); 2],
    damage: fn(&str) -> Option<String>,
    start: impl FnOnce() -> T,
) {
    let damaged = files.each_ref().map(|(path, _)| {
        let text = damage(&text_of(path));
        fs::remove_file(path).unwrap();
        text.as_ref().map_or_else(|| fs::create_dir(path), |text| fs::write(path, text)).unwrap();
        text
    });
    let _running = start();
    for ((path, aside), damaged) in files.iter().zip(damaged) {
        let aside = path.with_file_name(aside);
        assert!(aside.exists(), "{} was not set aside", path.display());
        assert_eq!(fs::read_to_string(aside).ok(), damaged);
        let rebuilt: Value = serde_json::from_str(&text_of(path)).unwrap();
        assert_eq!(rebuilt["format"], 1, "{}", path.display());
    }
}

#[test]
fn each_unreadable_file_is_set_aside_and_rebuilt() {
    let (release, pair) = (&releases()[0], Certificate::new("kept.test"));
    for damage in DAMAGES {
        let mut w = World::with_folder("3.4");
        let state = w.controller.state.clone();
        copy(&release.join("state-dir"), &state, |text| with_pair(text, &pair));
        let files = [
            (state.join("identity.json"), "identity.unreadable"),
            (state.join("haproxy/.bowline/state.json"), "state.json.unreadable"),
        ];
        rebuilds(files, damage, || w.start());

        let pod = pod_from(release);
        let files = [
            (pod.folder().join(".bowline/term.json"), "term.json.unreadable"),
            (pod.folder().join(".bowline/state.json"), "state.json.unreadable"),
        ];
        rebuilds(files, damage, || {
            let pod = pod.launch("3.4");
            pod.serve(202);
            pod
        });
    }
}

#[test]
fn in_a_real_cluster_a_released_state_secret_is_opened_and_an_unreadable_one_rebuilt() {
    network::isolated(|| {
        let (mut w, pod) = (World::with_cluster(Rc::new(Cluster::start())), Pod::start("3.4"));
        let config = pod.enlist(&mut w, words_config());
        w.apply([config.clone().with("spec/haproxyConfig/template", "{{ broken")]);
        for (release, word) in releases().iter().zip('a'..) {
            let (pair, word) = (Certificate::new("kept.test"), word.to_string());
            let mut data: Value =
                serde_json::from_str(&text_of(&release.join("state-secret.json"))).unwrap();
            let identity = with_pair(data["identity.json"].as_str().unwrap(), &pair);
            data["identity.json"] = identity.clone().into();
            // The recorded agent had a port of its own.
            let spec = &mut data["last-good.v1alpha1.json"];
            let parsed: Value = serde_json::from_str(spec.as_str().unwrap()).unwrap();
            *spec = parsed.with("dataplane/port", pod.agent_port).to_string().into();
            let greeting = object("v1", "ConfigMap", "greeting").with("data/word", &*word);
            w.apply([state_secret().with("stringData", data), greeting]);
            lead(&mut w);
            w.until("the last good configuration", || word_at(pod.web_port, "greeting") == word);
            w.until("a status", || w.cluster().read(&config).to_string().contains("broken"));
            resign(&mut w);
            assert_eq!(shared_state(&w)["identity.json"], identity);
        }

        let damaged = json!({"identity.json": "{", "last-good.v1alpha1.json": "["});
        w.apply([config, state_secret().with("stringData", damaged)]);
        lead(&mut w);
        w.until("both keys rebuilt", || {
            let state = shared_state(&w);
            let holds = |key: &str, text| state[key].as_str().unwrap().contains(text);
            holds("identity.json", r#""format":1"#) && holds("last-good.v1alpha1.json", WORDS)
        });
        let state = shared_state(&w);
        assert_eq!(state["identity.json.unreadable"], "{");
        assert_eq!(state["last-good.v1alpha1.json.unreadable"], "[");
    });
}
