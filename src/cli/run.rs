//! `bowline run`

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use anyhow::{Context, anyhow};
use clap::Args;
use futures::future::OptionFuture;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};

use super::admission::Admission;
use super::{Configuration, Failure, Outcome, State};
use crate::admin::{Admin, Health};
use crate::config::{GoDuration, Overrides};
use crate::controller::{Controller, Home, Origin, Settings};
use crate::haproxy::Version;
use crate::identity::{self, Identity};
use crate::render::Host;
use crate::source::{Folder, Source, cluster};
use crate::sync::Worker;
use crate::sync::local::{Haproxy, Local};
use crate::webhook::Webhook;
use crate::{logging, scratch};

const OLDEST_HAPROXY: Version = Version::new(3, 0);

#[derive(Args)]
pub struct Run {
    /// Watch this folder of manifests in place of a cluster; implies --local
    #[arg(long, env = "BOWLINE_MANIFESTS", value_name = "DIR", conflicts_with = "kubeconfig")]
    manifests: Option<PathBuf>,
    /// The cluster to watch [default: as kubectl finds it]
    #[arg(long, env = "BOWLINE_KUBECONFIG", value_name = "FILE")]
    kubeconfig: Option<PathBuf>,
    /// Run HAProxy on this machine, in place of updating Pods
    #[arg(long, env = "BOWLINE_LOCAL")]
    local: bool,
    #[command(flatten)]
    configuration: Configuration,
    /// Follow the HAProxyTemplateConfig of this name, in place of a file
    #[arg(long, env = "BOWLINE_CONFIG_NAME", value_name = "NAME", conflicts_with = "file")]
    config_name: Option<String>,
    /// The namespace of that resource and of the HAProxy Pods [default: the kubeconfig's]
    #[arg(long, short, env = "BOWLINE_NAMESPACE")]
    namespace: Option<String>,
    /// How this replica is named in the Lease
    #[arg(long, env = "BOWLINE_POD_NAME", value_name = "NAME", default_value = "bowline")]
    pod_name: String,
    #[command(flatten)]
    state: State,
    /// HAProxy 3.0 or later, to run and to check with
    #[arg(long, env = "BOWLINE_HAPROXY_BINARY", value_name = "PATH", default_value = "haproxy")]
    haproxy_binary: PathBuf,
    /// The port for plain HTTP [default: 8080]
    #[arg(long, env = "BOWLINE_HTTP_PORT", value_name = "PORT")]
    http_port: Option<u16>,
    /// The port for HTTPS [default: 8443]
    #[arg(long, env = "BOWLINE_HTTPS_PORT", value_name = "PORT")]
    https_port: Option<u16>,
    /// The address that HAProxy listens on; `::` for IPv4 and IPv6 [default: 0.0.0.0]
    #[arg(long, env = "BOWLINE_BIND", value_name = "ADDRESS")]
    bind: Option<IpAddr>,
    /// An address or host name for each Ingress's status
    #[arg(long, env = "BOWLINE_PUBLISH_ADDRESS", value_name = "IP", value_delimiter = ',')]
    publish_address: Vec<String>,
    /// Where the probes, /metrics and the status page are served
    #[arg(
        long,
        env = "BOWLINE_ADMIN",
        value_name = "ADDRESS:PORT",
        default_value = "127.0.0.1:9090"
    )]
    admin: SocketAddr,
    /// Show the status page and /debug/ to every client of --admin, and not only on loopback
    #[arg(long, env = "BOWLINE_ADMIN_OPEN")]
    admin_open: bool,
    #[command(flatten)]
    admission: Admission,
    /// How long a local HAProxy may finish its requests after SIGTERM
    #[arg(long, env = "BOWLINE_DRAIN_TIMEOUT", value_name = "DURATION", default_value = "25s")]
    drain_timeout: GoDuration,
    #[arg(long, env = "BOWLINE_LOG_FORMAT", value_enum, default_value_t)]
    log_format: logging::Format,
}

impl Run {
    pub fn run(self) -> Outcome {
        logging::start(self.log_format);
        scratch::sweep();
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()?;
        // The controller's loop gets this thread to itself.
        let outcome = runtime.block_on(self.serve());
        runtime.shutdown_background();
        scratch::remove_own();
        outcome
    }

    async fn serve(self) -> Outcome {
        let (stop, overrides) = (termination()?, self.overrides()?);
        let version = Version::of_binary(&self.haproxy_binary)
            .map_err(|error| anyhow!("{error}; install HAProxy 3, or pass --haproxy-binary"))?;
        if version < OLDEST_HAPROXY {
            let binary = self.haproxy_binary.display();
            return Err(anyhow!(
                "{binary} is HAProxy {version}; pass 3.0 or later as --haproxy-binary"
            )
            .into());
        }
        let source = match &self.manifests {
            Some(folder) => Source::Folder(Folder::open(folder)?),
            None => Source::Cluster(cluster::connect(self.kubeconfig.as_deref()).await?),
        };
        let namespace =
            self.namespace.as_deref().or(source.client().map(|c| c.default_namespace()));
        let namespace = namespace.unwrap_or("default").to_owned();
        let origin = match (&self.configuration.file, &self.config_name) {
            (Some(file), _) => Origin::file(file.clone()),
            (_, Some(name)) => Origin::resource(&namespace, name)?,
            _ => Origin::Bundled,
        };
        let name = self.config_name.clone().unwrap_or_else(|| "bowline".to_owned());
        let home = source.client().cloned().map(|client| Home {
            client,
            namespace,
            name,
            owner: Default::default(),
        });

        let from_manifests = self.manifests.is_some();
        let folder = (self.local || from_manifests).then(|| self.state.folder()).transpose()?;
        // Replicas agree on one identity through a Secret.
        let identity = folder.as_deref().map_or_else(Identity::generate, Identity::kept_in)?;
        let host = Host { version, local: folder.is_some(), from_manifests, identity };
        let replica = format!("{}_{}", self.pod_name, &identity::random_hex()?[..8]);
        let (health, haproxy) = (Health::new(), self.haproxy_binary.clone());
        let replica = folder.is_none().then_some(replica);
        let mut access = self.configuration.registry.access()?;
        access.layout.take_if(|_| replica.is_some());
        access.secrets = home.as_ref().map(Home::secrets);
        let (asker, questions) = tokio::sync::mpsc::channel(16);
        let _webhook = self.admission.start(home.as_ref(), |home| Webhook {
            questions: asker,
            client: home.client.clone(),
            configuration: self.config_name.clone().map(|name| (home.namespace.clone(), name)),
            overrides: overrides.clone(),
            access: access.clone(),
            haproxy: haproxy.clone(),
        })?;
        let (view, views) = tokio::sync::watch::channel(Default::default());
        let settings = Settings {
            origin,
            overrides,
            access,
            host,
            haproxy,
            health: health.clone(),
            view,
            home,
            replica,
            questions,
        };
        let controller = Controller::new(settings, source).await.map_err(Failure::Wrong)?;

        let managed = Haproxy::Managed(self.haproxy_binary);
        let driver =
            OptionFuture::from(folder.map(|folder| Local::open(folder.join("haproxy"), managed)));
        let worker = driver.await.transpose()?.map(|driver| {
            let (releases, targets) = controller.add_target("local");
            Worker::new("local".into(), driver, releases, targets)
        });
        let admin = TcpListener::bind(self.admin).await;
        let admin =
            admin.with_context(|| format!("cannot listen on {}; change --admin", self.admin))?;
        tokio::spawn(Admin::new(health, views, self.admin_open).serve(admin));
        let worker = worker.map(|worker| tokio::spawn(worker.run()));
        controller.run(stop).await;
        if let Some(worker) = worker {
            tracing::info!("draining");
            worker.await?.shutdown(self.drain_timeout.0).await;
        }
        Ok(())
    }

    fn overrides(&self) -> Result<Overrides, Failure> {
        let mut overrides = self.configuration.overrides()?;
        self.http_port.into_iter().for_each(|port| overrides.set("httpPort", port));
        self.https_port.into_iter().for_each(|port| overrides.set("httpsPort", port));
        self.bind.into_iter().for_each(|ip| overrides.set("bindAddress", ip.to_string()));
        if !self.publish_address.is_empty() {
            overrides.set("publishAddresses", self.publish_address.clone());
        }
        Ok(overrides)
    }
}

/// Resolves on SIGTERM or SIGINT, even one that comes before it is first polled.
pub(super) fn termination() -> std::io::Result<impl Future<Output = ()>> {
    let (mut term, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = term.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}
