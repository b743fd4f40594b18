//! A real HAProxy behind a Data Plane API: the stand-in, or the program that `DATAPLANEAPI` names.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output};
use std::time::Duration;
use std::{env, fs, thread};

use rustix::process::{Pid, Signal, kill_process_group};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::network::free_port;
use super::{BOWLINE, PATIENCE, append_to, in_checkout, installed, print_tail, text_of, within};

pub const PASSWORD: &str = "hunter2";
const AUTHORIZATION: &str = "Basic YWRtaW46aHVudGVyMg==";

const OPENAPI: &str = "../shared/data/dataplane-api/openapi-3.4.2.yaml";

const FIRST_CONFIG: &str = "global\n  maxconn 100\n\ndefaults\n  timeout client 5s\n\n\
                            frontend idle\n  bind unix@FOLDER/idle.sock\n";

pub struct Target {
    /// With the credentials.
    pub url: String,
    /// Holds HAProxy's `haproxy.cfg`, `maps`, `ssl` and `general`.
    pub folder: PathBuf,
    pub port: u16,
    processes: Vec<Child>,
    work: TempDir,
}

impl Target {
    pub fn start(series: &str, api_version: &str) -> Self {
        Self::start_with(series, &[("STANDIN_API_VERSION", api_version)])
    }

    pub fn start_with(series: &str, variables: &[(&str, &str)]) -> Self {
        Self::launch(series, variables, &[])
    }

    /// Also serves HTTPS, at [`Target::url`]. The file holds the certificate and its key.
    pub fn start_with_tls(series: &str, pem: &Path) -> Self {
        let (port, pem) = (free_port(), pem.display());
        let flags = [
            "--scheme=http".to_owned(),
            "--scheme=https".to_owned(),
            "--tls-host=127.0.0.1".to_owned(),
            format!("--tls-port={port}"),
            format!("--tls-certificate={pem}"),
            format!("--tls-key={pem}"),
        ];
        let mut target = Self::launch(series, &[], &flags);
        target.url = format!("https://admin:{PASSWORD}@127.0.0.1:{port}");
        assert!(within(PATIENCE, || TcpStream::connect((Ipv4Addr::LOCALHOST, port)).is_ok()));
        target
    }

    /// The stand-in validates every request against the specification, if that is at hand.
    fn launch(series: &str, variables: &[(&str, &str)], flags: &[String]) -> Self {
        let (work, port) = (TempDir::new().unwrap(), free_port());
        let folder = work.path().join("haproxy");
        for name in ["maps", "ssl", "general"] {
            fs::create_dir_all(folder.join(name)).unwrap();
        }
        let url = format!("http://admin:{PASSWORD}@127.0.0.1:{port}");
        let mut target = Self { url, folder, port, processes: Vec::new(), work };
        let (config, haproxy) =
            (target.folder.join("haproxy.cfg"), installed(&format!("haproxy-{series}/haproxy")));
        fs::write(&config, target.expand(FIRST_CONFIG)).unwrap();
        let socket = target.folder.join("master.sock");
        target.spawn(
            Command::new(&haproxy).args(["-W", "-db", "-S"]).arg(&socket).arg("-f").arg(&config),
        );
        assert!(target.worker().is_some(), "HAProxy did not start");

        let settings = target.work.path().join("dataplaneapi.yaml");
        fs::write(&settings, target.settings(&haproxy).to_string()).unwrap();
        let mut api = env::var_os("DATAPLANEAPI").map(Command::new).unwrap_or_else(|| {
            let mut python = Command::new(installed("venv/bin/python"));
            python.args(["-m", "standin"]).env("PYTHONPATH", in_checkout("e2e"));
            let specification = Some(in_checkout(OPENAPI)).filter(|path| path.exists());
            let specification = env::var_os("STANDIN_OPENAPI").map(PathBuf::from).or(specification);
            python.envs(specification.map(|path| ("STANDIN_OPENAPI", path)));
            python.envs(variables.iter().copied());
            python
        });
        api.arg("-f").arg(settings).args(["--host", "127.0.0.1", "--port", &port.to_string()]);
        target.spawn(api.args(flags));
        let listens = || TcpStream::connect((Ipv4Addr::LOCALHOST, port)).is_ok();
        assert!(within(PATIENCE, listens), "the API did not start");
        target
    }

    fn settings(&self, haproxy: &Path) -> Value {
        let at = |name| self.folder.join(name);
        json!({
            "config_version": 2,
            "dataplaneapi": {
                "scheme": ["http"],
                "user": [{"name": "admin", "password": PASSWORD, "insecure": true}],
                "transaction": {"transaction_dir": at("transactions")},
                "resources": {
                    "maps_dir": "maps", "ssl_certs_dir": at("ssl"),
                    "general_storage_dir": at("general"), "dataplane_storage_dir": at("api"),
                    "spoe_dir": at("spoe"), "spoe_transaction_dir": at("spoe-transactions"),
                },
            },
            "haproxy": {
                "config_file": at("haproxy.cfg"), "haproxy_bin": haproxy,
                "master_worker_mode": true, "master_runtime": at("master.sock"),
                "reload": {
                    "reload_strategy": "custom", "reload_delay": 1,
                    "reload_cmd": "/bin/false", "restart_cmd": "/bin/false",
                },
            },
        })
    }

    fn spawn(&mut self, command: &mut Command) {
        let log = || append_to(&self.work.path().join("log"));
        let command = command.current_dir(&self.folder).process_group(0);
        self.processes.push(command.stdout(log()).stderr(log()).spawn().unwrap());
    }

    /// False, with a note, for the real program, which cannot be made to fail or to pose.
    pub fn has_stand_in() -> bool {
        let is_real = env::var_os("DATAPLANEAPI").is_some();
        if is_real {
            eprintln!("skipped: this case needs the stand-in, and DATAPLANEAPI is set");
        }
        !is_real
    }

    fn expand(&self, text: &str) -> String {
        text.replace("FOLDER", &self.folder.to_string_lossy())
    }

    /// `bowline sync` of these files, in which `FOLDER` stands for [`Target::folder`].
    pub fn command(&self, files: &[(&str, &str)], arguments: &[&str]) -> Command {
        let wanted = TempDir::new_in(self.work.path()).unwrap().keep();
        for (path, text) in files {
            fs::create_dir_all(wanted.join(path).parent().unwrap()).unwrap();
            fs::write(wanted.join(path), self.expand(text)).unwrap();
        }
        let mut command = Command::new(BOWLINE);
        command.args(["sync", "--url", &self.url]).arg(wanted).args(arguments);
        command
    }

    pub fn run(&self, files: &[(&str, &str)], arguments: &[&str]) -> Output {
        self.command(files, arguments).output().unwrap()
    }

    /// The report of a sync that has to succeed.
    #[track_caller]
    pub fn sync(&self, files: &[(&str, &str)], arguments: &[&str]) -> Value {
        let output = self.command(files, arguments).args(["--output", "json"]).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        serde_json::from_slice(&output.stdout).unwrap()
    }

    /// The current worker's process id, which each reload changes.
    pub fn worker(&self) -> Option<u32> {
        let mut pid = None;
        // The master does not answer in the middle of a reload.
        within(PATIENCE, || {
            let info = self.ask("show info");
            pid = info.lines().find_map(|line| line.strip_prefix("Pid: ")?.parse().ok());
            pid.is_some()
        });
        pid
    }

    /// The current worker's answer to a socket command.
    pub fn ask(&self, command: &str) -> String {
        let mut answer = String::new();
        if let Ok(mut socket) = UnixStream::connect(self.folder.join("master.sock")) {
            // A master whose worker is still starting may never answer.
            let _ = socket.set_read_timeout(Some(Duration::from_secs(3)));
            let _ = writeln!(socket, "@1 {command}");
            let _ = socket.shutdown(std::net::Shutdown::Write);
            let _ = socket.read_to_string(&mut answer);
        }
        answer
    }

    /// A file under [`Target::folder`], or nothing.
    pub fn file(&self, path: &str) -> String {
        text_of(&self.folder.join(path))
    }

    /// One request to the API, and its answer's JSON.
    pub fn call(&self, method: &str, path: &str, body: &Value) -> Value {
        let body = if body.is_null() { String::new() } else { body.to_string() };
        let mut stream = TcpStream::connect((Ipv4Addr::LOCALHOST, self.port)).unwrap();
        let request = format!(
            "{method} {path} HTTP/1.0\r\nHost: localhost\r\nAuthorization: {AUTHORIZATION}\r\n\
             Content-Type: application/json\r\nContent-Length: {}\r\n\r\n{body}",
            body.len()
        );
        stream.write_all(request.as_bytes()).unwrap();
        let mut reply = String::new();
        stream.read_to_string(&mut reply).unwrap();
        serde_json::from_str(reply.split_once("\r\n\r\n").unwrap().1).unwrap_or_default()
    }

    /// What the stand-in has been asked, each as `METHOD PATH?QUERY`.
    pub fn requests(&self) -> Vec<String> {
        let line = |one: &Value| {
            let [method, path, query] =
                ["method", "path", "query"].map(|key| one[key].as_str().unwrap());
            format!("{method} {path}?{query}")
        };
        self.call("GET", "/standin/requests", &Value::Null)
            .as_array()
            .unwrap()
            .iter()
            .map(line)
            .collect()
    }

    pub fn open_transactions(&self) -> usize {
        let path = "/v3/services/haproxy/transactions?status=in_progress";
        self.call("GET", path, &Value::Null).as_array().map_or(0, Vec::len)
    }
}

impl Drop for Target {
    fn drop(&mut self) {
        for process in &mut self.processes {
            let _ = kill_process_group(Pid::from_child(process), Signal::KILL);
            let _ = process.wait();
        }
        if thread::panicking() {
            print_tail(&self.work.path().join("log"), 15);
        }
    }
}
