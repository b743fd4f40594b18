//! The public API: a thin, stable face over the planner and the Data Plane API syncer.

use std::fmt;
use std::path::Path;
use std::time::Duration;

use crate::bundle::{Bundle, CONFIG, Document, Kind};
use crate::dataplane::{self, Applied, Client, Endpoint, Error, Mode, Settings, Stage, Syncer};
use crate::haproxy::Version;
use crate::plan::{self, Facts, Plan};

/// An HAProxy configuration, with its maps, certificates and other files.
#[derive(Clone, Debug)]
pub struct Configuration(Bundle);

impl Configuration {
    /// The text of `haproxy.cfg`, with no other files.
    pub fn new(text: &str) -> Self {
        Self(Bundle::default()).with(CONFIG, Kind::Config, text)
    }

    /// Reads one file, or a folder that holds `haproxy.cfg`, `maps/`, `ssl/` and `general/`.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, Error> {
        let hint = "name a configuration file, or a folder that holds haproxy.cfg";
        plan::read(path.as_ref()).map(Self).map_err(|error| Error::setup(Stage::Parse, error, hint))
    }

    /// Adds a file under `maps/`, `ssl/` or `general/`. CA files, CRLs and crt-lists are general.
    pub fn file(self, path: &str, content: &str) -> Self {
        let kind = match path.split_once('/') {
            Some(("maps", _)) => Kind::Map,
            Some(("ssl", _)) => Kind::Cert,
            _ => Kind::File,
        };
        self.with(path, kind, content)
    }

    fn with(mut self, path: &str, kind: Kind, content: &str) -> Self {
        self.0.files.insert(path.into(), Document::new(kind, content));
        self
    }

    fn parsed(&self) -> Result<&Bundle, Error> {
        dataplane::parse(&self.0.text(CONFIG).unwrap_or_default()).map(|_| &self.0)
    }
}

/// A Data Plane API, and how to treat it. Printing it shows neither the URL nor the credentials.
#[derive(Clone)]
pub struct Target {
    endpoint: Endpoint,
    settings: Settings,
}

impl Target {
    /// A URL such as `http://admin:secret@127.0.0.1:5555`, with or without `/v3`.
    pub fn new(url: &str) -> Self {
        let (url, timeout) = (url.to_owned(), Duration::from_secs(30));
        Self {
            endpoint: Endpoint { url, credentials: None, ca: None, address: None, timeout },
            settings: Settings { raw_push_threshold: 100, insists: false },
        }
    }

    /// The credentials to use if the URL holds none.
    pub fn credentials(mut self, username: &str, password: &str) -> Self {
        self.endpoint.credentials = Some((username.to_owned(), password.to_owned()));
        self
    }

    /// Trusts these PEM certificates in place of the system's.
    pub fn ca(mut self, pem: &str) -> Self {
        self.endpoint.ca = Some(pem.to_owned());
        self
    }

    /// The time limit of each request, a reload included. The default is 30 seconds.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.endpoint.timeout = timeout;
        self
    }

    /// Above this many operations the configuration goes whole. The default is 100; 0 is no limit.
    pub fn raw_push_threshold(mut self, operations: usize) -> Self {
        self.settings.raw_push_threshold = operations;
        self
    }

    /// Retries version conflicts without limit, rather than three times.
    pub fn force(mut self, force: bool) -> Self {
        self.settings.insists = force;
        self
    }

    pub(crate) fn syncer(&self) -> Result<Syncer, Error> {
        Ok(Syncer::new(Client::new(&self.endpoint)?, self.settings))
    }
}

impl fmt::Debug for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Target").finish_non_exhaustive()
    }
}

/// What a sync did, or what a dry run found that it would do.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// How the configuration travelled.
    pub mode: Mode,
    /// Why the mode is [`Mode::RawFallback`].
    pub fallback: Option<String>,
    /// Each difference in words, with no secrets. The wording may change between releases.
    pub operations: Vec<String>,
    /// What forced a reload, if anything did.
    pub reload: Option<String>,
    /// How often the sync began again, after a conflict or a fault.
    pub retries: usize,
    /// False after a dry run that HAProxy could not check, because files would have to change.
    pub checked: bool,
}

impl Report {
    fn new(Applied { plan, mode, fallback, reload, retries, .. }: Applied, checked: bool) -> Self {
        Self { mode, fallback, operations: summaries(&plan), reload, retries, checked }
    }
}

/// Makes the target hold and run `wanted`, with a reload only if one is needed.
///
/// It needs a Tokio runtime. A configuration that is refused leaves the target as it was. If the
/// future is dropped, its transaction is deleted in the background and the next sync repairs the rest.
///
/// ```no_run
/// # async fn deploy() -> Result<(), bowline::Error> {
/// let target = bowline::Target::new("http://127.0.0.1:5555").credentials("admin", "secret");
/// let report = bowline::sync(&target, &bowline::Configuration::read("rendered")?).await?;
/// println!("{}: {} operations", report.mode, report.operations.len());
/// # Ok(())
/// # }
/// ```
pub async fn sync(target: &Target, wanted: &Configuration) -> Result<Report, Error> {
    sync_with(&mut target.syncer()?, wanted).await
}

pub(crate) async fn sync_with(
    syncer: &mut Syncer,
    wanted: &Configuration,
) -> Result<Report, Error> {
    let result = syncer.sync(wanted.parsed()?).await;
    syncer.reap(None).await;
    syncer.client.finish().await;
    Ok(Report::new(result?, true))
}

/// Reports what [`sync()`] would do, and changes nothing.
pub async fn dry_run(target: &Target, wanted: &Configuration) -> Result<Report, Error> {
    let (applied, checked) = target.syncer()?.preview(wanted.parsed()?).await?;
    Ok(Report::new(applied, checked))
}

/// The operations that turn `old` into `new`, in words. Comments and spacing make none.
pub fn diff(old: &Configuration, new: &Configuration) -> Result<Vec<String>, Error> {
    let (old, new) = (old.parsed()?, new.parsed()?);
    let plan = plan::plan(old, new, &Facts::of(old, Version::LATEST));
    let hint = "correct the configuration";
    Ok(summaries(&plan.map_err(|error| Error::refused(Stage::Parse, error, hint))?))
}

fn summaries(plan: &Plan) -> Vec<String> {
    plan.operations.iter().map(ToString::to_string).collect()
}
