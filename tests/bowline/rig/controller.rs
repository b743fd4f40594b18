//! One `bowline run` process, and the HAProxy under its state folder.

use std::io::{self, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::{env, fs, thread};

use rustix::process::{Pid, Signal, kill_process};

use super::network::free_port;
use super::{BOWLINE, PATIENCE, append_to, print_tail, text_of, within};

pub struct Controller {
    pub http_port: u16,
    pub https_port: u16,
    pub admin_port: u16,
    pub state: PathBuf,
    pub haproxy: PathBuf,
    pub binary: PathBuf,
    home: PathBuf,
    stdout: PathBuf,
    stderr: PathBuf,
    child: Option<Child>,
}

/// The binary under test, without the settings that it would take from the developer's environment.
pub fn bowline() -> Command {
    bowline_at(BOWLINE.as_ref())
}

pub fn bowline_at(binary: &Path) -> Command {
    let mut command = Command::new(binary);
    for (name, _) in
        env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("BOWLINE_"))
    {
        command.env_remove(name);
    }
    command.env("KUBECONFIG", "/dev/null").stdin(Stdio::null());
    for name in [
        "XDG_DATA_HOME",
        "XDG_CONFIG_HOME",
        "DOCKER_CONFIG",
        "XDG_RUNTIME_DIR",
        "REGISTRY_AUTH_FILE",
    ] {
        command.env(name, "/nonexistent");
    }
    command
}

/// Keeps the catalog, its settings and credentials in `home`.
pub fn at_home<'a>(command: &'a mut Command, home: &Path) -> &'a mut Command {
    command
        .env("HOME", home)
        .env_remove("XDG_DATA_HOME")
        .env_remove("XDG_CONFIG_HOME")
        .env_remove("DOCKER_CONFIG")
}

impl Controller {
    pub fn new(work: &Path, haproxy: PathBuf) -> Self {
        Self {
            http_port: free_port(),
            https_port: free_port(),
            admin_port: free_port(),
            state: work.join("state"),
            haproxy,
            binary: BOWLINE.into(),
            home: work.to_owned(),
            stdout: work.join("stdout.log"),
            stderr: work.join("stderr.log"),
            child: None,
        }
    }

    pub fn spawn(&mut self, flags: &[&str]) {
        assert!(self.child.is_none(), "the controller is already running");
        let mut command = bowline_at(&self.binary);
        at_home(&mut command, &self.home)
            .arg("run")
            .args(flags)
            .arg("--state-dir")
            .arg(&self.state)
            .arg("--haproxy-binary")
            .arg(&self.haproxy);
        command.args(["--bind", "127.0.0.1", "--admin", &format!("127.0.0.1:{}", self.admin_port)]);
        command.args([
            "--http-port",
            &self.http_port.to_string(),
            "--https-port",
            &self.https_port.to_string(),
        ]);
        self.child = Some(
            command
                .stdout(append_to(&self.stdout))
                .stderr(append_to(&self.stderr))
                .spawn()
                .unwrap(),
        );
    }

    pub fn log(&self) -> String {
        text_of(&self.stderr)
    }

    pub fn access_log(&self) -> String {
        text_of(&self.stdout)
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(
            Pid::from_child(self.child.as_ref().expect("the controller should be running")),
            signal,
        )
        .unwrap();
    }

    /// Whether the controller has exited without being waited for.
    pub fn has_died(&self) -> bool {
        self.child.as_ref().is_some_and(|child| {
            fs::read_to_string(format!("/proc/{}/status", child.id()))
                .is_ok_and(|text| text.contains("State:\tZ"))
        })
    }

    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        assert!(within(PATIENCE, || self.has_died()), "the controller did not exit");
        self.child.take().unwrap().wait().unwrap()
    }

    /// Sends a command to HAProxy's master process. `@1 COMMAND` reaches the worker.
    pub fn ask_haproxy(&self, command: &str) -> io::Result<String> {
        let mut socket = UnixStream::connect(self.state.join("haproxy/master.sock"))?;
        socket.set_read_timeout(Some(PATIENCE))?;
        socket.write_all(format!("{command}\n").as_bytes())?;
        socket.shutdown(Shutdown::Write)?;
        io::read_to_string(socket)
    }

    /// The id of the current worker, which every reload changes.
    #[track_caller]
    pub fn worker(&self) -> u32 {
        let mut worker = None;
        // The master does not answer in the middle of a reload.
        within(PATIENCE, || {
            let table = self.ask_haproxy("show proc").unwrap_or_default();
            let row = table.lines().skip_while(|line| *line != "# workers").nth(1);
            worker = row.and_then(|row| row.split_whitespace().next()?.parse().ok());
            worker.is_some()
        });
        worker.expect("HAProxy should have a worker")
    }

    /// The live processes that were started on this controller's private state folder.
    pub fn processes(&self) -> Vec<Pid> {
        let state = self.state.to_str().unwrap();
        let ours = |entry: &fs::DirEntry| {
            text_of(&entry.path().join("cmdline")).contains(state)
                || fs::read_link(entry.path().join("cwd")).is_ok_and(|cwd| cwd.starts_with(state))
        };
        let entries = fs::read_dir("/proc").unwrap().flatten().filter(ours);
        entries
            .filter_map(|entry| Pid::from_raw(entry.file_name().to_str()?.parse().ok()?))
            .collect()
    }
}

impl Drop for Controller {
    fn drop(&mut self) {
        let failed = thread::panicking();
        if failed {
            print_tail(&self.stderr, 60);
            print_tail(&self.stdout, 5);
        }
        let stopped = failed || self.child.is_none() || {
            self.signal(Signal::TERM);
            within(PATIENCE, || self.has_died() && self.processes().is_empty())
        };
        if let Some(mut child) = self.child.take() {
            let _ = child.kill();
            let _ = child.wait();
        }
        for pid in self.processes() {
            let _ = kill_process(pid, Signal::KILL);
        }
        if !failed {
            let log = self.log();
            assert!(stopped, "SIGTERM left a process running:\n{log}");
            assert!(!log.contains("panicked at"), "the controller panicked:\n{log}");
        }
    }
}
