//! Looking for planted secrets, in text and among files that others can read.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use base64::prelude::{BASE64_STANDARD, Engine};
use regex::Regex;

/// Every planted password, hash and token holds this.
pub const MARK: &str = "Zq7xPlanted";

/// Prints the files below the working directory that hold a secret and that another user can read.
pub const FIND_EXPOSED: &str = "find . -type d ! -perm /011 -prune -o -type f -perm /044 \
                                -exec grep -l -e 'PRIVATE KEY' -e Zq7xPlanted {} +";

/// Gathers every leak, so that one run shows them all. Dropping it fails the test if there is one.
#[derive(Default)]
pub struct Search {
    needles: Vec<String>,
    leaks: Vec<String>,
}

impl Search {
    pub fn new() -> Self {
        let mut search = Self::default();
        for secret in [MARK, crate::agent::PASSWORD, crate::rig::dataplane::PASSWORD] {
            search.plant(secret);
        }
        search
    }

    /// It is looked for as it is, as the bytes that `Debug` prints, and anywhere in base64.
    pub fn plant(&mut self, secret: &str) {
        let bytes = format!("{:?}", secret.as_bytes()).replace(['[', ']'], "");
        let encoded = (0..3).map(|skipped| {
            let rest = &secret.as_bytes()[skipped..];
            BASE64_STANDARD.encode(&rest[..rest.len() / 3 * 3])
        });
        // Shorter ones would turn up by chance.
        self.needles.extend(encoded.filter(|text| text.len() >= 8).chain([secret.into(), bytes]));
    }

    /// Plants each ECDSA key in this text, which may be JSON, and the identity's `secretKey`.
    pub fn plant_keys_in(&mut self, text: &str) {
        // The secret number starts after 48 characters, and goes on in the second line.
        let pattern = r#"PRIVATE KEY-----\n.{48}(.{16})\n(.{24})|"secretKey":"(\w+)"#;
        let (text, before) = (text.replace(r"\n", "\n"), self.needles.len());
        for found in Regex::new(pattern).unwrap().captures_iter(&text) {
            found.iter().skip(1).flatten().for_each(|part| self.plant(part.as_str()));
        }
        assert!(self.needles.len() > before, "there is no key to plant");
    }

    /// `proof` is a pattern that shows that the text comes from the code that it was meant to reach.
    #[track_caller]
    pub fn read(&mut self, source: &str, text: &str, proof: &str) {
        if !Regex::new(proof).unwrap().is_match(text) {
            self.leaks.push(format!("{source} does not show /{proof}/:\n{text:.3000}"));
        }
        for line in text.lines() {
            if let Some(at) = self.needles.iter().find_map(|needle| line.find(needle)) {
                let start = line.floor_char_boundary(at.saturating_sub(200));
                self.leaks.push(format!("{source} leaks: {:.300}", &line[start..]));
            }
        }
    }

    pub fn files_in(&mut self, folder: &Path) {
        let run = |script| Command::new("sh").args(["-c", script]).current_dir(folder).output();
        assert!(
            run("grep -rqs 'PRIVATE KEY' .").unwrap().status.success(),
            "{folder:?} has no key"
        );
        self.exposed(&String::from_utf8_lossy(&run(FIND_EXPOSED).unwrap().stdout));
    }

    /// What the watchful HAProxy of this folder has listed.
    pub fn checked_files(&mut self, folder: &Path) {
        match fs::read_to_string(folder.join("exposed")) {
            Ok(paths) => self.exposed(&paths),
            Err(_) => self.leaks.push("HAProxy never checked anything".into()),
        }
    }

    fn exposed(&mut self, paths: &str) {
        self.leaks.extend(paths.lines().map(|path| format!("others can read {path}")));
    }
}

impl Drop for Search {
    fn drop(&mut self) {
        assert!(std::thread::panicking() || self.leaks.is_empty(), "{}", self.leaks.join("\n"));
    }
}

#[test]
fn a_secret_is_found_wherever_it_lies_in_base64() {
    for before in ["", "a", "ab"] {
        let mut search = Search::new();
        search.read("it", &BASE64_STANDARD.encode(format!("{before}{MARK}.")), "");
        assert_eq!(std::mem::take(&mut search.leaks).len(), 1);
    }
}

#[test]
fn a_key_is_exposed_unless_its_mode_or_its_folders_keeps_others_out() {
    for (folder_mode, file_mode, leaks) in [(0o755, 0o640, 1), (0o755, 0o600, 0), (0o700, 0o644, 0)]
    {
        let (folder, mut search) = (tempfile::tempdir().unwrap(), Search::new());
        let key = folder.path().join("key");
        fs::write(&key, "PRIVATE KEY").unwrap();
        fs::set_permissions(key, Permissions::from_mode(file_mode)).unwrap();
        fs::set_permissions(&folder, Permissions::from_mode(folder_mode)).unwrap();
        search.files_in(folder.path());
        assert_eq!(std::mem::take(&mut search.leaks).len(), leaks);
    }
}
