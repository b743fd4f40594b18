//! Someone with a home folder, a catalog and libraries of their own.

use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::rig::controller::{at_home, bowline};
use crate::rig::*;

pub struct User {
    pub home: PathBuf,
    _folder: Option<TempDir>,
}

impl User {
    pub fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self { home: folder.path().to_owned(), _folder: Some(folder) }
    }

    /// The one whom the world's controller runs as.
    pub fn of(w: &World) -> Self {
        Self { home: w.path(""), _folder: None }
    }

    pub fn catalog(&self) -> PathBuf {
        self.home.join(".local/share/bowline/catalog")
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        let path = self.home.join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    /// Writes the folder of a library that answers `/NAME` with a text.
    pub fn library(&self, name: &str, text: &str, needs: &[&str]) {
        let file = format!(r#"{{{{ pathResolver.GetPath("{name}.txt", "file") }}}}"#);
        let rule = format!(
            "http-request return content-type text/plain file {file} if {{ path /{name} }}\n"
        );
        let spec = json!({"libraries": needs, "templateSnippets": {format!("frontend-{name}"): {"template": rule}}});
        let library =
            object("haproxy-haptic.org/v1alpha1", "HAProxyTemplateConfig", name).with("spec", spec);
        self.write(&format!("{name}/files/{name}.txt"), text);
        self.write(&format!("{name}/library.yaml"), library.to_string());
    }

    /// Builds such a library, and returns its digest.
    pub fn build(&self, name: &str, version: &str, text: &str) -> String {
        self.library(name, text, &[]);
        let built = self.json(&format!("catalog build {name} --version {version} --force"));
        built["digest"].as_str().unwrap().to_owned()
    }

    pub fn command(&self, line: &str) -> Command {
        let mut command = bowline();
        at_home(&mut command, &self.home).current_dir(&self.home).args(line.split(' '));
        command.env("BOWLINE_HAPROXY_BINARY", installed("haproxy-3.4/haproxy"));
        command.env("PATH", format!("{}/bin:/usr/bin:/bin", self.home.display()));
        command
    }

    /// The exit status, standard output and standard error.
    pub fn run(&self, line: &str, input: &str) -> (i32, String, String) {
        let mut command = self.command(line);
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
        let output = child.wait_with_output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        (output.status.code().unwrap(), text(output.stdout), text(output.stderr))
    }

    #[track_caller]
    pub fn ok(&self, line: &str) -> String {
        let (status, out, errors) = self.run(line, "");
        assert_eq!(status, 0, "{line}: {errors}");
        out
    }

    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("{line} -o json"))).unwrap()
    }

    /// It must also leave the catalog as it was.
    #[track_caller]
    pub fn fails(&self, line: &str, expected: i32, pattern: &str) {
        let before = contents(&self.catalog());
        let (status, out, errors) = self.run(line, "");
        let said = out + &errors;
        assert!(
            status == expected && regex::Regex::new(pattern).unwrap().is_match(&said),
            "{line}: {status}, {said}"
        );
        assert!(contents(&self.catalog()) == before, "{line} changed the catalog");
    }

    /// `NAME:TAG` for each entry that is not bundled.
    pub fn held(&self) -> Vec<String> {
        let all = self.json("catalog list");
        let own = all.as_array().unwrap().iter().filter(|entry| entry["bundled"] == false);
        own.map(|entry| format!("{}:{}", entry["name"], entry["tag"]).replace('"', "")).collect()
    }
}

pub fn contents(folder: &Path) -> BTreeMap<String, Vec<u8>> {
    let files = walkdir::WalkDir::new(folder)
        .into_iter()
        .flatten()
        .filter(|entry| entry.file_type().is_file());
    let name = |path: &Path| path.strip_prefix(folder).unwrap().to_str().unwrap().to_owned();
    files.map(|file| (name(file.path()), fs::read(file.path()).unwrap())).collect()
}
