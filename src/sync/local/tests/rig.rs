//! A driver with a real HAProxy, and applications behind it, on loopback.

use std::collections::BTreeMap;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process_group};
use rustls::pki_types::{CertificateDer, ServerName};
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::time::{Instant, timeout};

use crate::bundle::{Bundle, CONFIG, Chunk, Document, Kind, Position};
use crate::haproxy::{Version, testing};
use crate::sync::local::socket::{self, Command, Session, WorkerId};
use crate::sync::local::{Haproxy, Local};
use crate::sync::{Outcome, Permit};

pub const RETAIN: Duration = Duration::from_millis(500);

/// What a test wants served. `/tag` answers with the values that its query finds in the maps.
#[derive(Clone)]
pub struct Site {
    pub port: u16,
    pub tls_port: u16,
    pub frontend: String,
    pub backends: BTreeMap<&'static str, String>,
    pub files: BTreeMap<&'static str, String>,
}

impl Site {
    pub fn set(&mut self, path: &'static str, text: impl Into<String>) {
        self.files.insert(path, text.into());
    }

    pub fn serve(&mut self, backend: &'static str, ports: &[u16]) {
        let servers = ports.iter().map(|port| format!("  server s{port} 127.0.0.1:{port}\n"));
        self.backends.insert(backend, servers.collect());
    }

    pub fn bundle(&self) -> Bundle {
        let Self { port, tls_port, frontend, .. } = self;
        let tags = "%[query,map(maps/plain.map,-)]|%[query,map(maps/kept.map,-)]|\
                    %[query,map_reg(maps/regex.map,-)]";
        let head = format!(
            "global\n  nbthread 1\n  maxconn 100\n\
             defaults base\n  mode http\n  balance roundrobin\n  timeout connect 5s\n  \
             timeout client 60s\n  timeout server 60s\n\
             frontend web from base\n  bind 127.0.0.1:{port}\n  \
             bind 127.0.0.1:{tls_port} ssl crt-list certs.list\n{frontend}\n  \
             http-request deny if {{ path -f denied.acl }}\n  \
             http-request return status 200 content-type text/plain lf-string {tags} \
             if {{ path /tag }}\n  \
             use_backend %[path,map(maps/routes.map)]\n"
        );
        let mut config = Document::new(Kind::Config, head);
        for (name, servers) in &self.backends {
            let text = format!("backend {name} from base\n{servers}").into();
            let position = Position { slot: 1, key: (*name).into() };
            config.chunks.insert(position, Chunk { text, origin: None });
        }
        let files = self.files.iter().map(|(path, text)| {
            let kind = match path.rsplit('.').next() {
                Some("map") => Kind::Map,
                Some("pem") => Kind::Cert,
                Some("list") => Kind::CrtList,
                _ => Kind::File,
            };
            let retain = matches!(*path, "maps/kept.map" | "maps/regex.map").then_some(RETAIN);
            (*path, Document { retain, ..Document::new(kind, text.as_str()) })
        });
        Bundle { files: files.chain([(CONFIG, config)]).collect() }
    }
}

pub struct Rig {
    pub version: Version,
    pub binary: PathBuf,
    pub folder: PathBuf,
    pub site: Site,
    pub driver: Option<Local>,
    /// Bound, with no listener, so that no other test is given these ports.
    _ports: [TcpSocket; 2],
    _root: TempDir,
}

/// Runs the test on each version at once, with a driver that has not yet applied anything.
pub async fn on_each_version(test: impl AsyncFn(&mut Rig)) {
    let runs = testing::binaries().into_iter().map(async |(version, binary)| {
        let mut rig = Rig::new(version, binary).await;
        test(&mut rig).await;
    });
    futures::future::join_all(runs).await;
}

impl Rig {
    async fn new(version: Version, binary: PathBuf) -> Self {
        let _root = TempDir::new().unwrap();
        let folder = _root.path().join("deeper-than-a-socket-address-allows-".repeat(4));
        let _ports = [(); 2].map(|()| {
            let socket = TcpSocket::new_v4().unwrap();
            socket.set_reuseport(true).unwrap();
            socket.set_reuseaddr(true).unwrap();
            socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
            socket
        });
        let [port, tls_port] = _ports.each_ref().map(|socket| socket.local_addr().unwrap().port());
        let (frontend, backends, files) = Default::default();
        let mut site = Site { port, tls_port, frontend, backends, files };
        for path in ["maps/plain.map", "maps/kept.map", "maps/regex.map", "denied.acl"] {
            site.set(path, "");
        }
        site.set("maps/routes.map", "/ app\n");
        site.set("certs/default.pem", certificate("default.test").0);
        site.set("certs.list", "certs/default.pem\n");
        site.serve("app", &[application("one").await]);
        let mut rig = Self { version, binary, folder, site, driver: None, _ports, _root };
        rig.reopen().await;
        rig
    }

    pub fn local(&mut self) -> &mut Local {
        self.driver.as_mut().unwrap()
    }

    /// As if the controller had been killed and started again.
    pub async fn reopen(&mut self) {
        self.driver = None;
        let haproxy = Haproxy::Managed(self.binary.clone());
        self.driver = Some(Local::open(self.folder.clone(), haproxy).await.unwrap());
    }

    pub async fn apply(&mut self, permit: Permit) -> Outcome {
        let bundle = self.site.bundle();
        self.local().apply(&bundle, permit).await.unwrap()
    }

    pub async fn live(&mut self) {
        let outcome = self.apply(Permit::Runtime).await;
        assert!(matches!(outcome, Outcome::Live(_)), "{}: {outcome:?}", self.version);
    }

    pub async fn needs_reload(&mut self) -> String {
        match self.apply(Permit::Runtime).await {
            Outcome::ReloadNeeded { reason } => reason,
            outcome => panic!("{}: {outcome:?}", self.version),
        }
    }

    pub async fn reload(&mut self) {
        let outcome = self.apply(Permit::Reload).await;
        assert!(
            matches!(&outcome, Outcome::Live(report) if report.reload.is_some()),
            "{outcome:?}"
        );
    }

    /// Returns whether the driver asked for another `apply`.
    pub async fn audit(&mut self) -> bool {
        self.local().audit().await | self.finish_audit().await
    }

    pub async fn finish_audit(&mut self) -> bool {
        let mut again = false;
        while self.is_auditing() {
            self.local().chore_due().await;
            again |= self.local().chores().await;
        }
        again
    }

    pub fn is_auditing(&mut self) -> bool {
        self.local().running.as_ref().is_some_and(|running| running.audit.is_some())
    }

    pub async fn worker(&self) -> WorkerId {
        self.session().await.worker
    }

    pub async fn master(&self) -> Option<Pid> {
        Pid::from_raw(socket::master_pid(&self.folder.join("master.sock")).await.ok()??)
    }

    /// Sends a command behind the driver's back.
    pub async fn ask(&self, command: &str) -> String {
        self.session().await.ask(Command::new(command)).await.unwrap()
    }

    pub async fn list(&self, command: &str) -> String {
        self.session().await.list(Command::new(command)).await.unwrap()
    }

    pub async fn session(&self) -> Session {
        Session::open(&self.folder.join("master.sock")).await.unwrap()
    }

    /// Does the driver's chores until the condition holds.
    pub async fn until(&mut self, what: &str, condition: impl AsyncFn(&Self) -> bool) {
        let deadline = Instant::now() + Duration::from_secs(60);
        while !condition(self).await {
            assert!(Instant::now() < deadline, "{}: waited in vain for {what}", self.version);
            self.chores_for(Duration::from_millis(50)).await;
        }
    }

    /// Returns whether the driver asked for another `apply`.
    pub async fn chores_for(&mut self, time: Duration) -> bool {
        let (deadline, mut again) = (Instant::now() + time, false);
        while Instant::now() < deadline && timeout(time, self.local().chore_due()).await.is_ok() {
            again |= self.local().chores().await;
        }
        again
    }

    pub async fn is_written(&self) -> bool {
        self.site.bundle().files.iter().all(|(path, file)| self.read(path) == Some(file.text()))
    }

    pub fn read(&self, path: &str) -> Option<String> {
        std::fs::read_to_string(self.folder.join(path)).ok()
    }

    /// The body of a 200, or else the status.
    pub async fn get(&self, path: &str) -> String {
        let Ok(mut stream) = TcpStream::connect(("127.0.0.1", self.site.port)).await else {
            return "refused".to_owned();
        };
        let mut response = String::new();
        let _ = stream.write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes()).await;
        let _ = stream.read_to_string(&mut response).await;
        match response.get(9..12).unwrap_or("closed") {
            "200" => response.split_once("\r\n\r\n").unwrap().1.to_owned(),
            status => status.to_owned(),
        }
    }

    /// A stream through HAProxy to the application, which echoes it.
    pub async fn tunnel(&self) -> TcpStream {
        let mut stream = TcpStream::connect(("127.0.0.1", self.site.port)).await.unwrap();
        let request = "GET / HTTP/1.1\r\nhost: a\r\nconnection: upgrade\r\nupgrade: echo\r\n\r\n";
        stream.write_all(request.as_bytes()).await.unwrap();
        let mut response = Vec::new();
        while !response.ends_with(b"\r\n\r\n") {
            response.push(stream.read_u8().await.unwrap());
        }
        stream
    }

    /// Whether HAProxy shows this certificate for the host.
    pub fn presents(&self, host: &str, certificate: &CertificateDer<'static>) -> bool {
        let mut roots = rustls::RootCertStore::empty();
        roots.add(certificate.clone()).unwrap();
        #[allow(deprecated, reason = "ring is the only provider that this crate builds")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let config = rustls::ClientConfig::builder_with_provider(provider);
        let config = config.with_safe_default_protocol_versions().unwrap();
        let config = Arc::new(config.with_root_certificates(roots).with_no_client_auth());
        let name = ServerName::try_from(host.to_owned()).unwrap();
        let connection = rustls::ClientConnection::new(config, name).unwrap();
        let socket = std::net::TcpStream::connect(("127.0.0.1", self.site.tls_port)).unwrap();
        let mut stream = rustls::StreamOwned::new(connection, socket);
        stream.write_all(b"GET /tag HTTP/1.0\r\n\r\n").is_ok() && stream.read(&mut [0]).is_ok()
    }
}

/// Ends this rig's HAProxy, even after a failed assertion.
impl Drop for Rig {
    fn drop(&mut self) {
        if let Some(process) = self.driver.as_ref().and_then(|local| local.process.as_ref()) {
            let _ = kill_process_group(process.pid, Signal::KILL);
        }
    }
}

pub async fn echoes(stream: &mut TcpStream) -> bool {
    stream.write_u8(7).await.is_ok() && stream.read_u8().await.is_ok_and(|byte| byte == 7)
}

/// Starts an application that answers with its name, and returns its port.
pub async fn application(name: &'static str) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let port = listener.local_addr().unwrap().port();
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            tokio::spawn(answer(stream, name));
        }
    });
    port
}

async fn answer(mut stream: TcpStream, name: &str) -> std::io::Result<()> {
    let (reader, mut writer) = stream.split();
    let (mut reader, mut request) = (BufReader::new(reader), String::new());
    while reader.read_line(&mut request).await? > 2 {}
    if !request.contains("upgrade: echo") {
        return writer.write_all(format!("HTTP/1.0 200 OK\r\n\r\n{name}").as_bytes()).await;
    }
    writer.write_all(b"HTTP/1.1 101 OK\r\nconnection: upgrade\r\nupgrade: echo\r\n\r\n").await?;
    tokio::io::copy(&mut reader, &mut writer).await.map(drop)
}

/// A certificate and its key, with a blank line between them, and the certificate alone.
pub fn certificate(host: &str) -> (String, CertificateDer<'static>) {
    let pair = rcgen::generate_simple_self_signed([host.to_owned()]).unwrap();
    (format!("{}\n{}", pair.cert.pem(), pair.signing_key.serialize_pem()), pair.cert.der().clone())
}

pub fn mode(path: &Path) -> u32 {
    std::os::unix::fs::MetadataExt::mode(&path.metadata().unwrap()) & 0o777
}
