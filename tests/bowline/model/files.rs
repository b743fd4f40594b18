//! An HAProxy's files, and the two fresh starts: a controller on objects, and an HAProxy on files.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::net::Ipv4Addr;
use std::path::Path;
use std::process::{Child, Command};

use serde_json::json;
use tempfile::TempDir;
use walkdir::WalkDir;

use super::manifests::{SOCKET, configuration};
use super::source::Source;
use super::state;
use crate::rig::{PATIENCE, World, append_to, text_of, within};

/// The text of each file, by its path.
pub struct Files(BTreeMap<String, String>);

impl Files {
    pub fn read(folder: &Path) -> Self {
        let entries = WalkDir::new(folder).into_iter();
        let entries = entries.filter_entry(|entry| entry.file_name() != ".bowline").flatten();
        let files = entries.filter(|entry| entry.file_type().is_file()).map(|entry| {
            let name = entry.path().strip_prefix(folder).unwrap().display().to_string();
            (name, text_of(entry.path()))
        });
        Self(files.collect())
    }

    /// What a new controller writes, given the objects as they stand and the last sound
    /// configuration. `bowline render` would not do, since it never asks HAProxy what it refuses.
    pub fn of_a_fresh_controller(source: &Source, series: &'static str) -> Self {
        let (live, mut world) = (&source.world.controller, World::with_folder(series));
        let list = json!({"apiVersion": "v1", "kind": "List", "items": source.manifests()});
        world.write("manifests/all.json", &list.to_string());
        world.configure(&configuration(source.objects.edition));
        fs::create_dir(&world.controller.state).unwrap();
        let identity = "identity.json";
        fs::copy(live.state.join(identity), world.controller.state.join(identity)).unwrap();
        world.launch(&["--set", "gateway.addressPool=127.0.0.3"]);
        world.until_ready();

        let (own, gateway) = (&world.controller, source.props.gateway_port);
        Self::read(&own.state.join("haproxy"))
            .rebound(&format!("127.0.0.3:{gateway}"), &format!("127.0.0.1:{gateway}"))
            .rebound(&loopback(own.http_port), &loopback(live.http_port))
            .rebound(&loopback(own.https_port), &loopback(live.https_port))
    }

    fn rebound(mut self, from: &str, to: &str) -> Self {
        let config = self.0.get_mut("haproxy.cfg").expect("there should be a configuration");
        *config = config.replace(&format!("bind {from}"), &format!("bind {to}"));
        self
    }

    pub fn differences(&self, wanted: &Self) -> Vec<String> {
        let paths: BTreeSet<_> = self.0.keys().chain(wanted.0.keys()).collect();
        let difference = |path| match (self.0.get(path), wanted.0.get(path)) {
            (None, _) => Some(format!("{path} is missing")),
            (_, None) => Some(format!("{path} is left over")),
            (Some(own), Some(wanted)) => (own != wanted).then(|| {
                let diff = similar::TextDiff::from_lines(wanted, own);
                format!("{path}\n{}", diff.unified_diff().context_radius(1).header("fresh", "live"))
            }),
        };
        paths.into_iter().filter_map(difference).collect()
    }
}

fn loopback(port: u16) -> String {
    format!("127.0.0.1:{port}")
}

/// It has the live one's ports, on [`FreshHaproxy::ADDRESS`].
pub struct FreshHaproxy {
    process: Child,
    pub folder: TempDir,
}

impl FreshHaproxy {
    pub const ADDRESS: Ipv4Addr = Ipv4Addr::new(127, 0, 0, 2);

    /// The error is what HAProxy printed.
    pub fn start(binary: &Path, files: Files) -> Result<Self, String> {
        let folder = TempDir::new().unwrap();
        for (name, text) in files.rebound("127.0.0.1:", &format!("{}:", Self::ADDRESS)).0 {
            let path = folder.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        let (log, socket) = (folder.path().join("log"), folder.path().join(SOCKET));
        let mut command = Command::new(binary);
        command.args(["-db", "-f", "haproxy.cfg"]).current_dir(&folder);
        let process = command.stdout(append_to(&log)).stderr(append_to(&log)).spawn().unwrap();
        let mut fresh = Self { process, folder };
        let answers = || state::ask(&socket, "show version").is_ok();
        within(PATIENCE, || answers() || fresh.process.try_wait().unwrap().is_some());
        if answers() { Ok(fresh) } else { Err(text_of(&log)) }
    }
}

impl Drop for FreshHaproxy {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
