//! Request assertions: real HAProxy on a bundle, between a scripted client and stand-in servers.

mod acceptor;
mod assertion;
mod client;
mod http;
mod isolate;
mod options;
mod process;
mod proxy_protocol;
mod relay;
mod stand_in;
#[cfg(test)]
mod tests;
mod verdict;

use std::path::{Component, Path};
use std::time::Duration;
use std::{fs, io};

use acceptor::Acceptor;
pub use assertion::Assertion;
use assertion::Request;
use isolate::Listener;
use parking_lot::Mutex;
use process::Process;
use stand_in::StandIns;

use crate::bundle::{Bundle, CONFIG, Kind};
use crate::haproxy::relocate_folders;
use crate::scratch::Scratch;

/// The limit on each wait. Only a failing assertion waits this long.
const PATIENCE: Duration = Duration::from_secs(10);
/// HAProxy's working directory. The sockets are beside it, where no file of a bundle can be.
const BUNDLE_FOLDER: &str = "bundle";

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Error {
    /// Nothing is known about the bundle: no binary, a time-out, a full disk.
    #[error("{0}")]
    Unavailable(String),
    /// The bundle is at fault.
    #[error("{0}")]
    Refused(String),
}

/// A running HAProxy that has only Unix sockets, in a private folder.
pub struct Sandbox {
    // Dropped in this order: the stand-ins need HAProxy gone, and their socket still there.
    process: Mutex<Process>,
    stand_ins: StandIns,
    _relays: Vec<Acceptor>,
    listeners: Vec<Listener>,
    backends: Vec<String>,
    folder: Scratch,
}

impl Sandbox {
    /// Blocks until HAProxy serves. `base_dir` is the folder that the bundle was written for.
    pub fn start(bundle: &Bundle, haproxy: &Path, base_dir: &str) -> Result<Self, Error> {
        let leaves_folder = |path: &str| {
            Path::new(path).components().any(|part| !matches!(part, Component::Normal(_)))
        };
        if let Some(path) = bundle.files.keys().find(|path| leaves_folder(path)) {
            return Err(Error::Refused(format!("{path}: a path must be relative, with no `..`")));
        }
        let mut folders: Vec<_> =
            bundle.files.keys().filter_map(|path| Some(path.split_once('/')?.0)).collect();
        folders.dedup();
        let relocate = |text: &str| relocate_folders(text, base_dir, &folders).into_owned();
        let text = relocate(&bundle.text(CONFIG).unwrap_or_default());

        let unwritable = |error: io::Error| {
            Error::Unavailable(format!(
                "cannot prepare a sandbox under {}: {error}; set TMPDIR to a writable folder with \
                 a short path",
                std::env::temp_dir().display()
            ))
        };
        let folder = Scratch::new().map_err(unwritable)?;
        let isolated = isolate::isolate(&text, folder.path()).map_err(|error| {
            Error::Refused(format!("{CONFIG}:{}: {}", error.line, error.message))
        })?;
        let write = |path: &Path, text: &str| {
            let path = folder.path().join(path);
            let parent = path.parent().map_or(Ok(()), fs::create_dir_all);
            parent.and_then(|()| fs::write(path, text)).map_err(unwritable)
        };
        for (path, document) in &bundle.files {
            let text = match document.kind {
                _ if &**path == CONFIG => isolated.config.clone(),
                Kind::Config | Kind::CrtList => relocate(&document.text()),
                Kind::File => isolate::without_agent_logs(document.text()),
                Kind::Map | Kind::Cert => document.text(),
            };
            write(&Path::new(BUNDLE_FOLDER).join(&**path), &text)?;
        }
        write(Path::new(isolate::OVERRIDES), &isolated.overrides)?;
        write(Path::new(isolate::LUA_GUARD), &isolated.lua_guard)?;

        let stand_ins = StandIns::start(folder.path(), isolated.servers).map_err(unwritable)?;
        let mut relayed: Vec<_> = isolated.listeners.iter().collect();
        relayed.dedup_by_key(|listener| &listener.socket);
        let relays = relayed.into_iter().map(|listener| relay::start(folder.path(), listener));
        let _relays = relays.collect::<Result<_, _>>().map_err(unwritable)?;
        let process = Mutex::new(Process::start(haproxy, &folder)?);
        // A listener under a false `.if`, or in a disabled proxy, has no socket.
        let mut listeners = isolated.listeners;
        listeners.retain(|listener| folder.path().join(&listener.socket).exists());
        Ok(Self { process, stand_ins, _relays, listeners, backends: isolated.backends, folder })
    }

    /// Sends the request. An error says what was expected and what happened.
    pub fn check(&self, assertion: &Assertion) -> Result<(), String> {
        // The stand-ins follow one assertion at a time.
        let mut process = self.process.lock();
        let is_known = |name: &&String| self.backends.contains(name);
        if let Some(name) = assertion.upstream.backends.keys().find(|name| !is_known(name)) {
            return Err(format!("`upstream.backends` names `{name}`, which is not a backend"));
        }
        let request = &assertion.request;
        let listener = self.listener_for(request)?;
        let client = client::Client::new(request, listener, self.folder.path())?;
        let patience = PATIENCE + assertion.upstream.longest_delay();
        let send = || {
            self.stand_ins.prepare(&assertion.upstream);
            client.send(patience)
        };
        for _ in 1..assertion.repeat {
            send();
        }
        let outcome = send();
        // A mirror's copy may arrive after the answer.
        let visits = self.stand_ins.visits_once(|visits| {
            let arrived = |name| visits.iter().any(|visit| visit.server.backend == name);
            assertion.expect.also.iter().all(|other| arrived(other.backend.as_str()))
        });
        match process.last_words() {
            Some(words) => Err(format!("HAProxy ended during the request: {words}")),
            None => verdict::judge(assertion, &outcome, &visits),
        }
    }

    fn listener_for(&self, request: &Request) -> Result<&Listener, String> {
        let fitting = self.listeners.iter().filter(|listener| {
            let is_at_port = |port| listener.ports.as_ref().is_some_and(|all| all.contains(&port));
            request.port.is_none_or(is_at_port)
                && request.address.is_none_or(|ip| listener.ip.is_none_or(|own| own == ip))
        });
        // A TCP listener without `ssl` may pass TLS on, so it comes second for either kind.
        let ranked = fitting.filter_map(|listener| {
            let is_same_kind = listener.tls == request.uses_tls();
            let is_usable = is_same_kind || request.port.is_some() || listener.is_tcp;
            let is_elsewhere = request.address.is_some() && listener.ip != request.address;
            let rank = (listener.ports.is_none(), is_elsewhere, !is_same_kind);
            is_usable.then_some((rank, listener))
        });
        ranked.min_by_key(|(rank, _)| *rank).map(|(_, listener)| listener).ok_or_else(|| {
            let all: Vec<_> = self.listeners.iter().map(Listener::to_string).collect();
            format!(
                "no listener fits the request's `tls`, `port` and `address`; the listeners are [{}]",
                all.join(", ")
            )
        })
    }
}
