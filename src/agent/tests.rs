//! The client, the agent and a real HAProxy, on loopback.

use std::fs;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process_group};
use tempfile::TempDir;
use tokio::net::TcpSocket;
use tokio::sync::{oneshot, watch};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

use super::protocol::{Delta, SERVER_NAME};
use super::*;
use crate::bundle::{Bundle, CONFIG, Chunk, Document, Kind, Position};
use crate::haproxy::{Version, testing};
use crate::sync::local::ask_master;
use crate::sync::{Driver, Error, Outcome, Permit, Report};

const PATIENCE: Duration = Duration::from_secs(30);
const MAP: &str = "maps/tags.map";

struct Rig {
    root: TempDir,
    version: Version,
    haproxy: Child,
    /// For the agent and for HAProxy. Bound, with no listener, so that no other test gets them.
    ports: [TcpSocket; 2],
    agent: Option<(oneshot::Sender<()>, JoinHandle<anyhow::Result<()>>)>,
    access: watch::Sender<Access>,
}

impl Rig {
    async fn start() -> Option<Self> {
        #[expect(deprecated, reason = "it is the provider that `main` installs")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let (version, binary) = testing::binaries().pop()?;
        let root = TempDir::new().unwrap();
        let ports = [(); 2].map(|()| {
            let socket = TcpSocket::new_v4().unwrap();
            socket.set_reuseaddr(true).unwrap();
            socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
            socket
        });
        let folder = root.path().join("haproxy");
        pod::bootstrap(&folder, ports[1].local_addr().unwrap().port()).unwrap();
        let mut haproxy = Command::new(binary);
        haproxy.args(["-W", "-db", "-S", "unix@master.sock", "-f", CONFIG]).current_dir(&folder);
        let haproxy = haproxy.process_group(0).stderr(Stdio::null()).spawn().unwrap();
        let access = watch::Sender::new(Ok(write_secret(root.path(), "first").into()));
        let mut rig = Self { root, version, haproxy, ports, agent: None, access };
        rig.restart_agent().await;
        Some(rig)
    }

    async fn stop_agent(&mut self) {
        if let Some((stop, task)) = self.agent.take() {
            drop(stop);
            task.await.unwrap().unwrap();
        }
    }

    /// On a runtime of its own, so that its connections end with it.
    async fn restart_agent(&mut self) {
        self.stop_agent().await;
        let (folder, secret) = (self.root.path().join("haproxy"), self.root.path().to_owned());
        let (master_socket, listen) = (folder.join("master.sock"), self.address(0));
        let settings = Settings { folder, master_socket, listen, metrics: None, secret };
        let (stop, stopped) = oneshot::channel::<()>();
        let task = tokio::task::spawn_blocking(|| {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
            runtime.block_on(serve(settings, async { stopped.await.unwrap_or(()) }))
        });
        self.agent = Some((stop, task));
        let listening = async {
            while tokio::net::TcpStream::connect(listen).await.is_err() {
                sleep(Duration::from_millis(10)).await;
            }
        };
        timeout(PATIENCE, listening).await.unwrap();
    }

    fn address(&self, index: usize) -> SocketAddr {
        self.ports[index].local_addr().unwrap()
    }

    fn remote(&self, term: u64) -> Remote {
        Remote::new(self.address(0), self.access.subscribe(), term, PATIENCE)
    }

    /// A leader that has learnt HAProxy's version and deployed the tag `one`.
    async fn leader(&self, term: u64) -> Remote {
        let mut remote = self.remote(term);
        while remote.version() != Some(self.version) {
            chores(&mut remote).await;
        }
        remote.apply(&self.bundle("one"), Permit::Reload).await.unwrap();
        remote
    }

    fn bundle(&self, tag: &str) -> Bundle {
        let config = format!(
            "global\n  maxconn 100\nfrontend web\n  mode http\n  timeout client 5s\n  bind {}\n  \
             http-request return content-type text/plain lf-string %[path,map({MAP})]\n",
            self.address(1)
        );
        let map = Document::new(Kind::Map, format!("/ {tag}\n"));
        let files = [(CONFIG, Document::new(Kind::Config, config)), (MAP, map)];
        Bundle { files: files.into_iter().collect() }
    }

    async fn tag(&self) -> String {
        let client = reqwest::Client::builder().no_proxy().tls_certs_only([]).build().unwrap();
        let url = format!("http://{}/", self.address(1));
        // The worker before a reload may take one last connection.
        for _ in 0..100 {
            match client.get(&url).header("connection", "close").send().await {
                Ok(reply) if reply.status() == 200 => return reply.text().await.unwrap(),
                _ => sleep(Duration::from_millis(50)).await,
            }
        }
        panic!("HAProxy does not serve the bundle");
    }

    async fn tell_haproxy(&self, command: &str) {
        let socket = self.root.path().join("haproxy/master.sock");
        ask_master(&socket, &format!("{command}\n"), PATIENCE).await.unwrap();
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        let _ = kill_process_group(Pid::from_child(&self.haproxy), Signal::KILL);
        let _ = self.haproxy.wait();
    }
}

/// Also makes a new CA.
fn write_secret(folder: &Path, password: &str) -> Credentials {
    let pair = rcgen::generate_simple_self_signed([SERVER_NAME.to_owned()]).unwrap();
    fs::write(folder.join("tls.crt"), pair.cert.pem()).unwrap();
    fs::write(folder.join("tls.key"), pair.signing_key.serialize_pem()).unwrap();
    fs::write(folder.join("dataplane_username"), "admin").unwrap();
    fs::write(folder.join("dataplane_password"), password).unwrap();
    Credentials { username: "admin".into(), password: password.into(), ca: pair.cert.pem() }
}

async fn chores(remote: &mut Remote) -> bool {
    timeout(PATIENCE, remote.chore_due()).await.expect("a chore should be due");
    remote.chores().await
}

async fn apply_live(remote: &mut Remote, bundle: &Bundle) -> usize {
    match remote.apply(bundle, Permit::Runtime).await {
        Ok(Outcome::Live(Report { operations, reload: None, .. })) => operations,
        other => panic!("not applied at run time: {other:?}"),
    }
}

async fn assert_refused(remote: &mut Remote, bundle: &Bundle, cause: &str) {
    let result = remote.apply(bundle, Permit::Reload).await;
    assert!(matches!(&result, Err(Error::Permanent(text)) if text.contains(cause)), "{result:?}");
}

#[test]
fn a_delta_rebuilds_the_bundle_and_does_not_grow_with_it() {
    let place = |n: usize| Position { slot: 1, key: n.to_string().into() };
    let chunk = |text: &str| Chunk { text: text.into(), origin: None };
    let sizes = [10, 10_000].map(|routes| {
        let mut map = Document::new(Kind::Map, "");
        map.chunks.extend((0..routes).map(|n| (place(n), chunk("old\n"))));
        let files = [(MAP, map.clone()), ("gone", Document::new(Kind::File, "x"))];
        let old = Bundle { files: files.into_iter().collect() };
        map.chunks.insert(place(1), chunk("new\n"));
        map.chunks.remove(&place(2));
        map.retain = Some(Duration::from_secs(3));
        let empty = Document { kind: Kind::File, retain: None, chunks: imbl::OrdMap::new() };
        let new = Bundle { files: [(MAP, map), ("empty", empty)].into_iter().collect() };
        let json = serde_json::to_string(&Delta::between(&old, &new)).unwrap();
        let from_a_later_release = json.replace(r#""path""#, r#""novelty":1,"path""#);
        assert_eq!(serde_json::from_str::<Delta>(&from_a_later_release).unwrap().onto(old), new);
        json.len()
    });
    assert_eq!(sizes[0], sizes[1]);
}

#[tokio::test]
async fn changes_go_live_and_a_restarted_agent_is_sent_everything() {
    let Some(mut rig) = Rig::start().await else { return };
    assert_eq!(rig.remote(1).fetch().await, Ok(None));
    let first = rig.remote(1).apply(&rig.bundle("one"), Permit::Runtime).await;
    assert!(matches!(first, Ok(Outcome::ReloadNeeded { .. })), "{first:?}");
    let mut remote = rig.leader(1).await;
    assert_eq!(apply_live(&mut remote, &rig.bundle("two")).await, 1);
    assert_eq!(rig.tag().await, "two");

    rig.stop_agent().await;
    // Nothing is sent, or this would fail.
    assert_eq!(apply_live(&mut remote, &rig.bundle("two")).await, 0);
    assert!(chores(&mut remote).await);
    let lost = remote.apply(&rig.bundle("three"), Permit::Runtime).await;
    assert!(matches!(lost, Err(Error::Passing(_))), "{lost:?}");

    rig.restart_agent().await;
    assert_eq!(remote.fetch().await, Ok(Some(rig.bundle("two"))));
    assert!(chores(&mut remote).await);
    assert_eq!(apply_live(&mut remote, &rig.bundle("three")).await, 1);
    assert_eq!(rig.tag().await, "three");
}

#[tokio::test]
async fn drift_is_repaired_and_a_foreign_reload_is_announced() {
    let Some(rig) = Rig::start().await else { return };
    let mut remote = rig.leader(1).await;
    rig.tell_haproxy(&format!("@1 set map {MAP} / drifted")).await;
    assert_eq!(rig.tag().await, "drifted");
    remote.audit().await;
    let repaired = async { while rig.tag().await != "one" {} };
    tokio::time::timeout(Duration::from_secs(60), repaired).await.unwrap();

    rig.tell_haproxy("reload").await;
    while let Outcome::Live(_) = remote.apply(&rig.bundle("one"), Permit::Runtime).await.unwrap() {
        chores(&mut remote).await;
    }
}

#[tokio::test]
async fn an_audit_that_needs_a_reload_is_announced() {
    let Some(rig) = Rig::start().await else { return };
    let (mut remote, mut bundle) = (rig.leader(1).await, rig.bundle("one"));
    let pair = rcgen::generate_simple_self_signed(["a.test".to_owned()]).unwrap();
    let pem = pair.cert.pem() + &pair.signing_key.serialize_pem();
    let config = bundle.text(CONFIG).unwrap() + "  bind unix@tls.sock ssl crt-list list\n";
    bundle.files.insert(CONFIG.into(), Document::new(Kind::Config, config));
    bundle.files.insert("list".into(), Document::new(Kind::CrtList, "a.pem\nb.pem b.test\n"));
    for path in ["a.pem", "b.pem"] {
        bundle.files.insert(path.into(), Document::new(Kind::Cert, pem.as_str()));
    }
    remote.apply(&bundle, Permit::Reload).await.unwrap();

    rig.tell_haproxy("@1 del ssl crt-list list b.pem").await;
    remote.audit().await;
    let reason = loop {
        match remote.apply(&bundle, Permit::Runtime).await.unwrap() {
            Outcome::Live(_) => chores(&mut remote).await,
            Outcome::ReloadNeeded { reason } => break reason,
        };
    };
    assert!(reason.contains("list"), "{reason}");
    remote.apply(&bundle, Permit::Reload).await.unwrap();
    assert_eq!(apply_live(&mut remote, &bundle).await, 0);
}

#[tokio::test]
async fn bad_credentials_are_named_and_rotation_needs_no_restart() {
    let Some(rig) = Rig::start().await else { return };
    let (mut remote, two) = (rig.leader(1).await, rig.bundle("two"));
    let old = rig.access.borrow().clone().unwrap();
    let new = write_secret(rig.root.path(), "second");
    let offer = |credentials| drop(rig.access.send_replace(Ok(Arc::new(credentials))));

    offer(Credentials { ca: old.ca.clone(), ..new.clone() });
    assert_refused(&mut remote, &two, "signed by ca.crt").await;
    offer(Credentials { ca: "text".into(), ..new.clone() });
    assert_refused(&mut remote, &two, "not a PEM certificate").await;
    offer(Credentials { password: old.password.clone(), ..new.clone() });
    assert_refused(&mut remote, &two, "dataplane_password").await;
    drop(rig.access.send_replace(Err("the Secret is missing".into())));
    assert_refused(&mut remote, &two, "the Secret is missing").await;
    assert_eq!(rig.tag().await, "one");

    offer(new);
    assert!(chores(&mut remote).await);
    apply_live(&mut remote, &two).await;

    offer(write_secret(rig.root.path(), ""));
    assert_refused(&mut remote, &rig.bundle("three"), "dataplane_password").await;
    assert_eq!(rig.tag().await, "two");
}

#[tokio::test]
async fn a_deposed_leader_is_refused_even_after_a_restart() {
    let Some(mut rig) = Rig::start().await else { return };
    let (mut old, mut new) = (rig.leader(1).await, rig.remote(2));
    chores(&mut new).await;
    assert_refused(&mut old, &rig.bundle("stale"), "term 2 has taken over").await;
    rig.restart_agent().await;
    assert_refused(&mut old, &rig.bundle("stale"), "term 2 has taken over").await;
    assert_eq!(apply_live(&mut new, &rig.bundle("one")).await, 0);
}

#[tokio::test]
async fn paths_outside_the_folder_are_refused() {
    let Some(rig) = Rig::start().await else { return };
    let (mut remote, outside) = (rig.leader(1).await, rig.root.path().join("outside"));
    for path in ["../outside", outside.to_str().unwrap(), ".bowline/term.json", "master.sock"] {
        let mut bundle = rig.bundle("two");
        bundle.files.insert(path.into(), Document::new(Kind::File, "text"));
        assert_refused(&mut remote, &bundle, "cannot write").await;
    }
    assert!(!outside.exists());
    assert_eq!(apply_live(&mut remote, &rig.bundle("two")).await, 1);
}
