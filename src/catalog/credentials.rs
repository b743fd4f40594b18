//! Passwords for registries, in the files and helpers of Docker and Podman, and in bowline's own.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;
use std::{env, fs};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::io::AsyncWriteExt;
use tokio::process::Command;
use tokio::time::timeout;

use super::{Error, Reference, Result, replace, xdg_folder};
use crate::routes::tls::decode;

const HELPER_TIME: Duration = Duration::from_secs(30);
/// The name that Docker keeps its own registry under.
const HUB: &str = "https://index.docker.io/v1/";

/// A user and a password.
pub type Login = (String, String);

/// Docker's `config.json`, which is also what a pull Secret holds.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Auths {
    auths: BTreeMap<String, Value>,
    cred_helpers: BTreeMap<String, String>,
    creds_store: String,
}

impl Auths {
    /// The error quotes nothing, since any word may be a password.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let (text, ..) = encoding_rs::UTF_8.decode(bytes);
        serde_json::from_str(if text.trim().is_empty() { "{}" } else { &text }).map_err(|error| {
            let cause = format!("the credentials are malformed at line {}", error.line());
            Error::unable(cause, "correct them, or remove them and log in again")
        })
    }

    /// Podman's keys may have a path, and the longest that fits wins.
    pub fn stored(&self, reference: &Reference) -> Option<Login> {
        let wanted = format!("{}/", key(&reference.repository()));
        let fitting =
            self.auths.iter().filter(|(name, _)| wanted.starts_with(&format!("{}/", key(name))));
        let (_, entry) = fitting.max_by_key(|(name, _)| key(name).len())?;
        let field =
            |name: &str| entry[name].as_str().filter(|text| !text.is_empty()).map(str::to_owned);
        let joined = field("auth").and_then(|auth| decode(&auth));
        let split = joined.as_ref().and_then(|joined| joined.split_once(':'));
        let (user, password) =
            split.map(|(user, password)| (user.to_owned(), password.to_owned())).unzip();
        user.or_else(|| field("username"))
            .zip(field("identitytoken").or(password).or_else(|| field("password")))
    }
}

/// A registry and perhaps a path, without the scheme and the API's version that old keys have.
pub fn key(name: &str) -> String {
    let name = match name.split_once("://") {
        Some((_, rest)) => rest.split('/').next().unwrap_or_default(),
        None => name.trim_end_matches('/'),
    };
    let hub =
        ["index.docker.io", "registry-1.docker.io"].iter().find_map(|host| name.strip_prefix(host));
    hub.map_or_else(|| name.to_lowercase(), |rest| format!("docker.io{rest}"))
}

fn own_file() -> Option<PathBuf> {
    Some(xdg_folder("XDG_CONFIG_HOME", ".config")?.join("bowline/auth.json"))
}

fn read(path: &Path) -> Result<Auths> {
    match fs::read(path) {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            Ok(Auths::default())
        }
        bytes => {
            Auths::parse(&bytes.map_err(Error::at_file(path))?).map_err(|e| e.about(path.display()))
        }
    }
}

/// A file or a helper that fails is passed over, with a warning.
pub async fn find(reference: &Reference, warn: fn(&str)) -> Option<Login> {
    let files = [
        own_file(),
        env::var_os("REGISTRY_AUTH_FILE").map(PathBuf::from),
        xdg_folder("DOCKER_CONFIG", ".docker").map(|folder| folder.join("config.json")),
        env::var_os("XDG_RUNTIME_DIR")
            .map(|folder| Path::new(&folder).join("containers/auth.json")),
        xdg_folder("XDG_CONFIG_HOME", ".config").map(|folder| folder.join("containers/auth.json")),
    ];
    for path in files.into_iter().flatten() {
        match find_in(&path, reference).await {
            Ok(None) => {}
            Ok(login) => return login,
            Err(error) => warn(&error.about(path.display()).into_diagnostic().brief()),
        }
    }
    None
}

async fn find_in(path: &Path, reference: &Reference) -> Result<Option<Login>> {
    let (file, host) = (read(path)?, key(reference.registry.as_deref().unwrap_or_default()));
    let own_helper = file.cred_helpers.iter().find(|(name, _)| key(name) == host);
    match (own_helper, file.stored(reference)) {
        (Some((_, helper)), _) => ask(helper, &host).await,
        (None, None) if !file.creds_store.is_empty() => ask(&file.creds_store, &host).await,
        (None, stored) => Ok(stored),
    }
}

async fn ask(helper: &str, host: &str) -> Result<Option<Login>> {
    let program = format!("docker-credential-{helper}");
    let run = async {
        let mut command = Command::new(&program);
        command.arg("get").stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        let mut child = command.kill_on_drop(true).spawn()?;
        if let Some(mut input) = child.stdin.take() {
            // A helper with one answer need not read the question.
            let _ = input.write_all(if host == "docker.io" { HUB } else { host }.as_bytes()).await;
        }
        child.wait_with_output().await
    };
    let failed = |cause: String| {
        Error::unable(format!("{program} {cause}"), "mend it, or use `bowline catalog login`")
    };
    let output = timeout(HELPER_TIME, run).await.map_err(|_| failed("does not answer".into()))?;
    let output = output.map_err(|cause| failed(format!("cannot be run: {cause}")))?;
    let answer: Value = serde_json::from_slice(&output.stdout).unwrap_or_default();
    match answer["Username"].as_str().zip(answer["Secret"].as_str()) {
        Some((user, password)) => {
            Ok((!password.is_empty()).then(|| (user.to_owned(), password.to_owned())))
        }
        None if String::from_utf8_lossy(&output.stdout).contains("not found") => Ok(None),
        None => Err(failed(format!("gave no credentials, and ended with {}", output.status))),
    }
}

/// Stores a login in bowline's own file, or removes it. Returns whether there was one.
pub fn store(registry: &str, login: Option<&Login>) -> Result<bool> {
    let path = own_file()
        .ok_or_else(|| Error::unable("there is no home folder", "set XDG_CONFIG_HOME"))?;
    let mut auths = read(&path)?.auths;
    let had_one = auths.remove(&key(registry)).is_some();
    if let Some((user, password)) = login {
        auths.insert(
            key(registry),
            json!({"auth": BASE64_STANDARD.encode(format!("{user}:{password}"))}),
        );
    }
    if had_one || login.is_some() {
        replace(&path, format!("{:#}\n", json!({"auths": auths})).as_bytes(), 0o600)?;
    }
    Ok(had_one)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_login_goes_only_to_its_own_registry_and_path() {
        let login = |user: &str| json!({"username": user, "password": "p"});
        let auths = json!({"auths": {
            HUB: login("hub"), "https://a.test": login("host"), "a.test/team": login("team"),
            "b.test:5000": {"auth": BASE64_STANDARD.encode("b:with:colons")},
        }});
        let auths = Auths::parse(auths.to_string().as_bytes()).unwrap();
        let user = |name: &str| {
            auths.stored(&name.parse().unwrap()).map(|(user, _)| user).unwrap_or_default()
        };
        let names = [
            "docker.io/a/b",
            "a.test/teams/x",
            "a.test/team/x",
            "a.test.evil/x",
            "a.test:1/x",
            "b.test/x",
        ];
        assert_eq!(names.map(user), ["hub", "host", "team", "", "", ""]);
        assert_eq!(auths.stored(&"b.test:5000/x".parse().unwrap()).unwrap().1, "with:colons");
    }
}
