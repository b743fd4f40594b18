//! Makes `tests/released/VERSION/` with the binary of that release.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::thread;

use parking_lot::Mutex;
use regex::Regex;
use rustls::pki_types::PrivateKeyDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ServerConfig, ServerConnection, StreamOwned};

use super::upgrade::released_binary;
use super::*;
use crate::rig::client::{parse_headers, provider};
use crate::rig::controller::bowline_at;

type Exchanges = Arc<Mutex<Vec<Value>>>;

#[test]
#[ignore = "it needs a release's binary in BOWLINE_RELEASED, and writes fixtures"]
fn record_a_release() {
    network::isolated(|| {
        let binary = released_binary();
        let banner = bowline_at(&binary).arg("--version").output().unwrap().stdout;
        let version = String::from_utf8(banner).unwrap().replace("bowline ", "");
        let folder = in_checkout("tests/released").join(version.trim());
        fs::create_dir(&folder).expect("a release is recorded only once");
        record_local(&binary, &folder);
        record_fleet(&binary, &folder);
    });
}

fn word(name: &str, word: &str) -> Value {
    object("v1", "ConfigMap", name).with("data/word", word)
}

fn without_keys(text: &str) -> String {
    let block = |label| format!(r"-----BEGIN {label}-----.*?-----END {label}-----\\n");
    let patterns = [
        (block("CERTIFICATE"), CERTIFICATE),
        (block("PRIVATE KEY"), KEY),
        (r#""secretKey":"\w+""#.to_owned(), r#""secretKey":"only-a-test-key""#),
    ];
    patterns.iter().fold(text.to_owned(), |text, (pattern, mark)| {
        Regex::new(pattern).unwrap().replace(&text, *mark).into_owned()
    })
}

fn record_local(binary: &Path, folder: &Path) {
    let mut w = World::with_folder("3.4");
    w.controller.binary = binary.to_owned();
    w.configure(&words_config());
    w.apply([word("greeting", "hello")]);
    w.launch(&[]);
    w.until("the word", || word_at(8080, "greeting") == "hello");
    resign(&mut w);
    copy(&w.controller.state, &folder.join("state-dir"), without_keys);
}

fn record_fleet(binary: &Path, folder: &Path) {
    let mut w = World::with_cluster(Rc::new(Cluster::start()));
    let mut pod = Pod::prepare(binary).launch("3.4");
    let (port, exchanges) = eavesdrop(&pod);
    let config = pod.enlist(&mut w, words_config()).with("spec/dataplane/port", port);
    let has_seen = |text| exchanges.lock().iter().any(|one| one.to_string().contains(text));
    w.controller.binary = binary.to_owned();
    w.apply([config, word("greeting", "hello"), word("farewell", "bye")]);
    lead(&mut w);
    w.until("the word", || word_at(pod.web_port, "farewell") == "bye");
    w.delete(&word("farewell", ""));
    w.apply([word("greeting", "changed")]);
    w.until("the change", || word_at(pod.web_port, "greeting") == "changed");
    w.until("an audit", || has_seen("/v1/audit"));
    w.until("the state", || w.cluster().get("/api/v1/secrets").to_string().contains("last-good"));
    resign(&mut w);

    // What a controller asks only now and then, and each kind of refusal.
    let (term, id) = (pod.status()["term"].clone(), json!({"sender": "other", "number": 1}));
    let apply = json!({"term": term, "id": id, "permit": "reload", "files": []});
    let outside = json!([{"path": "../outside", "kind": "file"}]);
    for (path, body) in [
        ("/v1/status", String::new()),
        ("/v1/bundle", String::new()),
        ("/v1/apply", apply.clone().with("term", 1).to_string()),
        ("/v1/apply", apply.clone().with("base", id).to_string()),
        ("/v1/apply", apply.clone().with("files", outside).to_string()),
        ("/v1/apply", apply.with("permit", "unknown").to_string()),
    ] {
        request(path, &body).send(port);
    }
    let lines: String = exchanges.lock().iter().map(|one| format!("{one}\n")).collect();
    fs::write(folder.join("protocol.jsonl"), lines).unwrap();

    // An agent that stops has written its files.
    pod.replace_agent(binary);
    copy(&pod.folder(), &folder.join("agent-dir"), str::to_owned);
    let mut data = shared_state(&w);
    data["identity.json"] = without_keys(data["identity.json"].as_str().unwrap()).into();
    fs::write(folder.join("state-secret.json"), format!("{data:#}\n")).unwrap();
}

/// Stands in front of the Pod's agent, with its certificate, at the port that it returns.
fn eavesdrop(pod: &Pod) -> (u16, Exchanges) {
    let key = PrivateKeyDer::from_pem_slice(pod.certificate.key.as_bytes()).unwrap();
    let config = ServerConfig::builder_with_provider(provider().into());
    let config = config.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
    let config = config.with_single_cert(vec![pod.certificate.der.clone().into()], key);
    let (config, agent_port) = (Arc::new(config.unwrap()), pod.agent_port);
    let (listener, exchanges) = (TcpListener::bind("127.0.0.1:0").unwrap(), Exchanges::default());
    let found = (listener.local_addr().unwrap().port(), exchanges.clone());
    thread::spawn(move || {
        for tcp in listener.incoming().flatten() {
            let tls = StreamOwned::new(ServerConnection::new(config.clone()).unwrap(), tcp);
            let exchanges = exchanges.clone();
            thread::spawn(move || relay(tls, agent_port, &exchanges));
        }
    });
    found
}

fn relay(
    tls: StreamOwned<ServerConnection, TcpStream>,
    agent_port: u16,
    exchanges: &Exchanges,
) -> Option<()> {
    let mut stream = BufReader::new(tls);
    let mut head = (&mut stream).lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    let path = head.next()?.split(' ').nth(1)?.to_owned();
    let length = parse_headers(head).get("content-length").map_or(0, |n| n.parse().unwrap());
    let body = std::io::read_to_string((&mut stream).take(length)).ok()?;
    let Reply { status, body: answer, .. } = request(&path, &body).send(agent_port);
    let [asked, answered] = [&body, &answer].map(|text| serde_json::from_str::<Value>(text).ok());
    let exchange = json!({"path": path, "request": asked, "status": status, "answer": answered?});
    exchanges.lock().push(exchange);
    let head = format!("content-length: {}\r\nconnection: close", answer.len());
    write!(stream.get_mut(), "HTTP/1.1 {status} X\r\n{head}\r\n\r\n{answer}").ok()?;
    stream.get_mut().flush().ok()
}
