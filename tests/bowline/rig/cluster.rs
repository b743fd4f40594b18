//! A real etcd and kube-apiserver, with no nodes and no controllers. Start it inside `network::isolated`.

use std::cell::RefCell;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::time::Duration;

use serde_json::{Value, json};
use tempfile::TempDir;

use super::{PATIENCE, Reply, append_to, http, https, installed, print_tail, within};

const API_PORT: u16 = 6443;
const ETCD_PORT: u16 = 2379;
pub const TOKEN: &str = "bowline-tests";

pub struct Cluster {
    api_server: RefCell<Daemon>,
    _etcd: Daemon,
    work: TempDir,
}

struct Daemon(Child);

impl Daemon {
    fn start(work: &Path, name: &str, flags: &[&str]) -> Self {
        let log = work.join(format!("{name}.log"));
        let mut command = Command::new(installed(&format!("bin/{name}")));
        Self(
            command
                .args(flags)
                .current_dir(work)
                .stdout(append_to(&log))
                .stderr(append_to(&log))
                .spawn()
                .unwrap(),
        )
    }

    fn kill(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.kill();
    }
}

impl Cluster {
    pub fn start() -> Self {
        let work = TempDir::new().unwrap();
        let kubeconfig = json!({
            "apiVersion": "v1",
            "kind": "Config",
            "current-context": "tests",
            "contexts": [{"name": "tests", "context": {"cluster": "tests", "user": "admin", "namespace": "default"}}],
            "clusters": [{
                "name": "tests",
                "cluster": {"server": format!("https://127.0.0.1:{API_PORT}"), "insecure-skip-tls-verify": true},
            }],
            "users": [{"name": "admin", "user": {"token": TOKEN}}],
        });
        let key = rcgen::KeyPair::generate().unwrap();
        for (name, text) in [
            ("kubeconfig", kubeconfig.to_string()),
            ("tokens.csv", format!("{TOKEN},admin,1,system:masters\n")),
            ("accounts.key", key.serialize_pem()),
            ("accounts.pub", key.public_key_pem()),
        ] {
            fs::write(work.path().join(name), text).unwrap();
        }
        let etcd = Daemon::start(work.path(), "etcd", &["--data-dir=etcd", "--unsafe-no-fsync"]);
        let cluster =
            Self { api_server: RefCell::new(start_api_server(work.path())), _etcd: etcd, work };
        cluster.wait_until_ready();
        cluster
    }

    pub fn kubeconfig(&self) -> PathBuf {
        self.work.path().join("kubeconfig")
    }

    pub fn stop_api_server(&self) {
        self.api_server.borrow_mut().kill();
    }

    pub fn start_api_server(&self) {
        self.api_server.replace(start_api_server(self.work.path()));
        self.wait_until_ready();
    }

    /// Makes etcd forget its history, so that no watch can resume.
    pub fn compact(&self) {
        let call = |method: &str, body: Value| {
            let reply = http(&format!("localhost/v3/kv/{method}"))
                .with_body("POST", &body.to_string())
                .send(ETCD_PORT);
            assert_eq!(reply.status, 200, "{}", reply.body);
            serde_json::from_str::<Value>(&reply.body).unwrap()
        };
        let any_read = call("range", json!({"key": "AA=="}));
        call("compaction", json!({"revision": any_read["header"]["revision"], "physical": true}));
    }

    pub fn apply(&self, object: &Value) {
        self.store(object);
    }

    /// Applies an object, and returns it as the API server has it.
    pub fn store(&self, object: &Value) -> Value {
        let path =
            format!("{}?fieldManager=tests&force=true&fieldValidation=Strict", path_of(object));
        let mut reply = Reply::default();
        // A custom resource is not found until its definition is established.
        within(PATIENCE, || {
            reply = call("PATCH", &path, &object.to_string());
            reply.status != 404
        });
        assert!(matches!(reply.status, 200 | 201), "applying {path}: {}", reply.body);
        serde_json::from_str(&reply.body).unwrap()
    }

    pub fn apply_status(&self, object: &Value) {
        let path = format!("{}/status?fieldManager=tests&force=true", path_of(object));
        let reply = call("PATCH", &path, &object.to_string());
        assert_eq!(reply.status, 200, "applying {path}: {}", reply.body);
    }

    pub fn delete(&self, object: &Value) {
        call("DELETE", &path_of(object), "");
    }

    /// The object as the API server has it.
    pub fn read(&self, object: &Value) -> Value {
        self.get(&path_of(object))
    }

    pub fn get(&self, path: &str) -> Value {
        let reply = call("GET", path, "");
        assert_eq!(reply.status, 200, "reading {path}: {}", reply.body);
        serde_json::from_str(&reply.body).unwrap()
    }

    fn wait_until_ready(&self) {
        let ready = || {
            ["/readyz", "/api/v1/namespaces/default"]
                .iter()
                .all(|path| call("GET", path, "").status == 200)
        };
        let mut api_server = self.api_server.borrow_mut();
        within(Duration::from_secs(240), || {
            std::thread::sleep(Duration::from_millis(250));
            ready() || api_server.0.try_wait().unwrap().is_some()
        });
        if !ready() {
            print_tail(&self.work.path().join("etcd.log"), 10);
            print_tail(&self.work.path().join("kube-apiserver.log"), 30);
            panic!("kube-apiserver did not become ready");
        }
    }
}

fn start_api_server(work: &Path) -> Daemon {
    let flags = [
        &format!("--etcd-servers=http://127.0.0.1:{ETCD_PORT}"),
        &format!("--secure-port={API_PORT}"),
        "--bind-address=127.0.0.1",
        "--advertise-address=10.244.255.1",
        "--service-cluster-ip-range=10.96.0.0/20",
        "--cert-dir=certificates",
        "--token-auth-file=tokens.csv",
        "--authorization-mode=RBAC",
        "--service-account-issuer=https://issuer.test",
        "--service-account-key-file=accounts.pub",
        "--service-account-signing-key-file=accounts.key",
    ];
    Daemon::start(work, "kube-apiserver", &flags)
}

fn call(method: &'static str, path: &str, body: &str) -> Reply {
    https(&format!("localhost{path}"))
        .header("Authorization", &format!("Bearer {TOKEN}"))
        .header("Content-Type", "application/apply-patch+yaml")
        .with_body(method, body)
        .send(API_PORT)
}

fn path_of(object: &Value) -> String {
    let text = |pointer| object.pointer(pointer).and_then(Value::as_str);
    let version = text("/apiVersion").unwrap();
    let root = if version.contains('/') { "apis" } else { "api" };
    let scope =
        text("/metadata/namespace").map(|name| format!("/namespaces/{name}")).unwrap_or_default();
    let kind = text("/kind").unwrap().to_lowercase();
    let plural = if kind.ends_with('s') { "es" } else { "s" };
    format!("/{root}/{version}{scope}/{kind}{plural}/{}", text("/metadata/name").unwrap())
}
