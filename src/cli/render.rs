//! `bowline render`

use std::fmt::Write as _;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::Context;
use clap::Args;

use super::{Configuration, Failure, Outcome, State, complain, print, read_manifests};
use crate::bundle::{Bundle, CONFIG, Document};
use crate::haproxy::Version;
use crate::identity::Identity;
use crate::logging;
use crate::render::{HAPROXY_PODS, Host, Program, Renderer, Severity, Stop};
use crate::secret::hide_in_source;
use crate::store::{Store, Update};

/// Lists what the last `--out` wrote, so that the next removes those files and no others.
const WRITTEN: &str = ".bowline-render";

#[derive(Args)]
pub struct Render {
    #[command(flatten)]
    configuration: Configuration,
    /// A manifest, or a folder of them
    #[arg(long, value_name = "PATH")]
    manifests: PathBuf,
    /// Write haproxy.cfg, maps/, ssl/ and general/ here, in place of printing haproxy.cfg
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Print each line beside the template line and the object that made it
    #[arg(long)]
    explain: bool,
    /// The HAProxy to render for
    #[arg(long, default_value_t = Version::LATEST)]
    haproxy_version: Version,
    #[command(flatten)]
    state: State,
}

impl Render {
    pub fn run(self) -> Outcome {
        logging::start(logging::Format::Text);
        let config = self.configuration.load()?;
        let kept = self.state.folder().and_then(|folder| Identity::kept_in(&folder));
        let identity = kept.or_else(|error| {
            complain(
                "warning",
                format!("{error:#}; the default certificate will differ next time"),
            );
            Identity::generate()
        })?;
        let host =
            Host { version: self.haproxy_version, local: false, from_manifests: true, identity };
        let mut renderer = Renderer::new(Program::compile(config, host).map_err(Failure::Wrong)?);

        let manifests = read_manifests(&self.manifests)?;
        for (name, watch) in &renderer.program.clone().stores {
            if name != HAPROXY_PODS || !watch.labels.selects_all() {
                let mut store = Store::default();
                store.apply(Update::Replace { namespace: None, objects: manifests.select(watch) });
                renderer.set_store(name, &store);
            }
        }
        if let Err(Stop::Failed(error)) = renderer.render() {
            return Err(Failure::Wrong(error));
        }

        match &self.out {
            Some(folder) => write(renderer.bundle(), folder)
                .with_context(|| format!("cannot write to {}", folder.display()))?,
            None if self.explain => {}
            None => print(&renderer.bundle().text(CONFIG).unwrap_or_default())?,
        }
        if self.explain {
            print(&explain(&renderer))?;
        }
        let mut outcome = Ok(());
        for problem in renderer.problems().values() {
            let object = problem.object.as_ref().map(|object| format!("{object}: "));
            let message = format!("{}{}", object.unwrap_or_default(), problem.diagnostic);
            match problem.severity {
                Severity::Warning => complain("warning", message),
                Severity::Rejected | Severity::Broken => {
                    complain("error", format!("quarantined {message}"));
                    outcome = Err(Failure::Reported);
                }
            }
        }
        outcome
    }
}

fn write(bundle: &Bundle, folder: &Path) -> anyhow::Result<()> {
    for name in ["maps", "ssl", "general"] {
        fs::create_dir_all(folder.join(name))?;
    }
    for (path, document) in &bundle.files {
        let path = folder.join(&**path);
        let parent = path.parent().unwrap_or(folder);
        fs::create_dir_all(parent)?;
        // A temporary file is readable only by its owner, as a private key should be.
        let mut file = tempfile::NamedTempFile::new_in(parent)?;
        file.write_all(document.text().as_bytes())?;
        file.persist(&path)?;
    }
    let earlier = fs::read_to_string(folder.join(WRITTEN)).unwrap_or_default();
    let inside = |path: &&str| !path.starts_with('/') && !path.split('/').any(|part| part == "..");
    for stale in earlier.lines().filter(inside).filter(|path| !bundle.files.contains_key(*path)) {
        let _ = fs::remove_file(folder.join(stale));
    }
    let list: String = bundle.files.keys().map(|path| format!("{path}\n")).collect();
    Ok(fs::write(folder.join(WRITTEN), list)?)
}

fn explain(renderer: &Renderer) -> String {
    let files = &renderer.bundle().files;
    let others = files.iter().filter(|(path, _)| ***path != *CONFIG);
    let mut text = String::new();
    for (path, document) in files.get_key_value(CONFIG).into_iter().chain(others) {
        let rows = rows(renderer, document);
        let width = rows.iter().map(|(origin, _)| origin.len()).max().unwrap_or(0);
        let _ = writeln!(text, "==> {path} <==");
        for (origin, line) in rows {
            let _ = writeln!(text, "{origin:width$} | {line}");
        }
    }
    text
}

fn rows(renderer: &Renderer, document: &Document) -> Vec<(String, String)> {
    let rows = document.lines().map(|(line, chunk, index)| {
        let origin = chunk.origin.as_deref();
        let template = origin.and_then(|origin| renderer.program.place(origin.line(index)?));
        let template = template.map(|place| place.to_string());
        let object =
            origin.and_then(|origin| origin.owner.as_ref()).map(|one| format!(" for {one}"));
        (template.unwrap_or_default() + &object.unwrap_or_default(), hide_in_source(line))
    });
    match document.holds_key() {
        true => rows.take(1).map(|(origin, _)| (origin, "(not shown)".into())).collect(),
        false => rows.collect(),
    }
}
