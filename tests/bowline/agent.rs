//! `bowline agent` beside HAProxy, started as a Pod starts them.

use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::{fs, thread};

use base64::prelude::{BASE64_STANDARD, Engine};
use rustix::process::{Pid, Signal, kill_process, kill_process_group};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::dataplane_fleet::enlist_loopback;
use crate::rig::controller::bowline_at;
use crate::rig::network::free_port;
use crate::rig::*;

pub const PASSWORD: &str = "sesame-for-the-agent";

pub struct Pod {
    /// Holds the mounted Secret, the agent's and HAProxy's `log`, and the folder `haproxy`.
    pub root: TempDir,
    pub certificate: Certificate,
    pub agent_port: u16,
    health_port: u16,
    /// In HAProxy's environment, `WEB` is this port of loopback.
    pub web_port: u16,
    binary: PathBuf,
    /// Each leads a process group.
    processes: Vec<Child>,
}

impl Pod {
    pub fn start(series: &str) -> Self {
        Self::prepare(BOWLINE.as_ref()).launch(series)
    }

    pub fn prepare(binary: &Path) -> Self {
        let [agent_port, health_port, web_port] = [(); 3].map(|()| free_port());
        let (root, certificate) = (TempDir::new().unwrap(), Certificate::new("bowline-agent"));
        let write = |name, text: &str| fs::write(root.path().join(name), text).unwrap();
        write("tls.crt", &certificate.pem);
        write("tls.key", &certificate.key);
        write("dataplane_username", "admin");
        write("dataplane_password", PASSWORD);
        let (binary, processes) = (binary.to_owned(), Vec::new());
        Self { root, certificate, agent_port, health_port, web_port, binary, processes }
    }

    pub fn launch(mut self, series: &str) -> Self {
        self.init();
        self.spawn(self.agent(&["--supervise"]));
        let mut haproxy = Command::new(installed(&format!("haproxy-{series}/haproxy")));
        haproxy.args(["-W", "-db", "-dr", "-S"]).arg(self.folder().join("master.sock,mode,600"));
        haproxy.arg("-f").arg(self.folder().join("haproxy.cfg"));
        haproxy.env("WEB", format!("127.0.0.1:{}", self.web_port));
        self.spawn(haproxy);
        assert!(within(PATIENCE, || self.status()["haproxy"] == series));
        self
    }

    pub fn folder(&self) -> PathBuf {
        self.root.path().join("haproxy")
    }

    /// Makes this the cluster's only Pod, and returns the configuration that names it.
    pub fn enlist(&self, w: &mut World, config: Value) -> Value {
        let credentials = json!({"dataplane_username": "admin", "dataplane_password": PASSWORD});
        let credentials = credentials.with("ca.crt", &*self.certificate.pem);
        enlist_loopback(w, credentials, config.with("spec/dataplane/port", self.agent_port))
    }

    pub fn replace_agent(&mut self, binary: &Path) {
        kill_process(Pid::from_child(&self.processes[0]), Signal::TERM).unwrap();
        self.processes[0].wait().unwrap();
        self.binary = binary.to_owned();
        self.spawn(self.agent(&["--supervise"]));
        self.processes.swap_remove(0).wait().unwrap();
    }

    fn agent(&self, flags: &[&str]) -> Command {
        let mut command = bowline_at(&self.binary);
        command.current_dir(&self.root).arg("agent").args(flags);
        command.args(["--dir", "haproxy", "--master-socket", "haproxy/master.sock"]);
        command.args(["--secret-dir", ".", "--listen", &format!("127.0.0.1:{}", self.agent_port)]);
        command
    }

    fn init(&self) {
        let port = self.health_port.to_string();
        assert!(self.agent(&["--init", "--health-port", &port]).status().unwrap().success());
    }

    fn spawn(&mut self, mut command: Command) {
        let log = || append_to(&self.root.path().join("log"));
        self.processes.push(command.process_group(0).stdout(log()).stderr(log()).spawn().unwrap());
    }

    pub fn status(&self) -> Value {
        serde_json::from_str(&request("/v1/status", "").send(self.agent_port).body)
            .unwrap_or_default()
    }

    fn post(&self, body: &Value) -> Reply {
        request("/v1/apply", &body.to_string()).send(self.agent_port)
    }

    /// Has HAProxy answer with this status, and says whether that took a reload.
    pub fn serve(&self, status: u16) -> bool {
        let Self { health_port, web_port, .. } = self;
        let config = format!(
            "global\n  maxconn 100\ndefaults\n  mode http\n  timeout client 5s\n\
             frontend health\n  bind 127.0.0.1:{health_port}\n  monitor-uri /ready\n\
             frontend web\n  bind 127.0.0.1:{web_port}\n  http-request return status {status}\n"
        );
        let chunks = json!([{"slot": 0, "key": "", "text": config}]);
        let reply = self.post(&json!({
            "term": 1,
            "id": {"sender": "test", "number": 1},
            "permit": "reload",
            "files": [{"path": "haproxy.cfg", "kind": "config", "chunks": chunks}],
        }));
        assert_eq!(reply.status, 200, "{}", reply.body);
        assert!(within(PATIENCE, || self.web() == status));
        serde_json::from_str::<Value>(&reply.body).unwrap()["live"]["reload"].is_string()
    }

    fn readiness(&self) -> u16 {
        http("pod/ready").send(self.health_port).status
    }

    fn web(&self) -> u16 {
        http("pod/").send(self.web_port).status
    }

    fn supervised(&self) -> Option<Pid> {
        let parent = format!("\nPPid:\t{}\n", self.processes[0].id());
        let mut processes = fs::read_dir("/proc").unwrap().flatten();
        let child = processes.find(|entry| text_of(&entry.path().join("status")).contains(&parent));
        Pid::from_raw(child?.file_name().to_str()?.parse().ok()?)
    }
}

/// With the credentials: a POST, or a GET if there is no body.
pub fn request(path: &str, body: &str) -> Request {
    let credentials = format!("Basic {}", BASE64_STANDARD.encode(format!("admin:{PASSWORD}")));
    let request = https(&format!("bowline-agent{path}")).header("Authorization", &credentials);
    if body.is_empty() { request } else { request.with_body("POST", body) }
}

impl Drop for Pod {
    fn drop(&mut self) {
        for process in &mut self.processes {
            if let Ok(None) = process.try_wait() {
                let _ = kill_process_group(Pid::from_child(process), Signal::KILL);
                let _ = process.wait();
            }
        }
        if thread::panicking() {
            print_tail(&self.root.path().join("log"), 40);
        }
    }
}

#[test]
fn a_pod_is_ready_from_its_first_configuration_until_it_drains() {
    for series in ["3.0", "3.2", "3.4"] {
        let mut pod = Pod::start(series);
        assert_eq!(pod.readiness(), 503);
        assert!(pod.serve(200));
        assert!(within(PATIENCE, || pod.readiness() == 200));
        pod.init();
        assert!(text_of(&pod.root.path().join("haproxy/haproxy.cfg")).contains("monitor-uri"));

        pod.spawn(pod.agent(&["--drain", "1h"]));
        assert!(within(PATIENCE, || pod.readiness() != 200), "{series}");
        assert_eq!(pod.web(), 200);
        assert!(pod.serve(202));
        assert!(within(PATIENCE, || pod.readiness() != 200), "{series}");
        assert!(pod.agent(&["--drain", "10ms"]).status().unwrap().success());
    }
}

#[test]
fn haproxy_outlives_the_agent_and_is_adopted_with_no_reload() {
    let mut pod = Pod::start("3.4");
    pod.serve(200);
    assert!(within(PATIENCE, || pod.readiness() == 200));
    kill_process(pod.supervised().unwrap(), Signal::KILL).unwrap();
    assert!(within(PATIENCE, || {
        assert_eq!((pod.web(), pod.readiness()), (200, 200));
        pod.status()["live"] == false
    }));
    assert!(!pod.serve(200));

    kill_process(Pid::from_child(&pod.processes[0]), Signal::TERM).unwrap();
    assert!(within(PATIENCE, || pod.processes[0].try_wait().unwrap().is_some()));
    assert!(pod.processes[0].wait().unwrap().success());
    assert_eq!((pod.status(), pod.web()), (Value::Null, 200));
}

#[test]
fn strangers_and_malformed_requests_learn_nothing() {
    let pod = Pod::start("3.4");
    for path in ["v1/status", "v1/bundle", "other"] {
        assert_eq!(https(&format!("bowline-agent/{path}")).send(pod.agent_port).status, 401);
    }
    // The body never comes, so an answer shows that the agent did not wait for it.
    let unsent = https("bowline-agent/v1/apply").header("Content-Length", "1000");
    assert_eq!(unsent.header("Authorization", "Basic YTpi").send(pod.agent_port).status, 401);

    let reply = pod.post(&json!({"term": "private"}));
    assert_eq!((reply.status, reply.body.contains("private")), (400, false));
}
