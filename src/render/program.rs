//! A configuration's templates, compiled and put in order.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use minijinja::syntax::SyntaxConfig;
use minijinja::{AutoEscape, Environment, ErrorKind, UndefinedBehavior};
use regex::Regex;

use super::escape::{self, Syntax};
use super::order::{self, body_name, on_error_name};
use super::paths::Paths;
use super::{Host, Trace, api, dialect, filters, scan, trace, value};
use crate::bundle::{CONFIG, Kind};
use crate::config::{Config, PostProcessor, Source, WatchedResource};
use crate::diagnostic::{Diagnostic, Place};
use crate::origin::SourceLine;
use crate::store::Watch;

/// The store behind `controller.haproxy_pods`.
pub const HAPROXY_PODS: &str = "haproxy-pods";

/// The limits of work for one whole file and for one unit. A step is one instruction or 64 bytes.
const FILE_STEPS: u64 = 20_000_000;
const UNIT_STEPS: u64 = 2_000_000;

/// Where `k8sResources` are rendered to. Nothing under it reaches HAProxy.
pub const RESOURCES_FOLDER: &str = "(k8sResources)/";

pub struct Program {
    pub config: Config,
    pub host: Host,
    /// The stores that templates read; a store's number is its place here.
    pub stores: Vec<(String, Arc<Watch>)>,
    pub(super) paths: Paths,
    /// Whole files first, then units, each after all that feed it.
    pub(super) templates: Vec<Template>,
    pub(super) emitted: BTreeSet<String>,
    pub(super) for_files: Environment<'static>,
    pub(super) for_units: Environment<'static>,
    sources: Vec<Text>,
    source_ids: HashMap<String, u16>,
}

struct Text {
    source: Source,
    blank_lines: Vec<bool>,
}

pub(super) struct Template {
    /// The name that the engine knows it by.
    pub name: String,
    pub role: Role,
}

pub(super) enum Role {
    File(Target),
    Unit { snippet: String, over: Over, on_error: Option<String> },
}

#[derive(PartialEq)]
pub(super) enum Over {
    Store(u16),
    Collection(Arc<str>),
}

/// A file that a template writes, and how.
#[derive(Clone, Debug)]
pub(super) struct Target {
    pub path: Arc<str>,
    pub kind: Kind,
    pub syntax: Syntax,
    pub retain: Option<Duration>,
    pub replacements: Arc<[(Regex, String)]>,
    /// The folder to relocate to the working directory, when HAProxy runs elsewhere.
    pub relocate: Option<Arc<str>>,
}

impl Target {
    pub fn new(path: impl Into<Arc<str>>, kind: Kind) -> Self {
        let syntax = match kind {
            Kind::Config => Syntax::Config,
            Kind::Map => Syntax::Map,
            Kind::CrtList => Syntax::CrtList,
            Kind::Cert | Kind::File => Syntax::Verbatim,
        };
        let replacements = Arc::default();
        Self { path: path.into(), kind, syntax, retain: None, replacements, relocate: None }
    }
}

/// The collection that holds what a unit prints.
pub(super) fn printed_by(snippet: &str) -> String {
    format!("{snippet} (text)")
}

impl Program {
    pub fn compile(config: Config, host: Host) -> Result<Arc<Self>, Diagnostic> {
        Self::build(config, host, None)
    }

    /// A program with the same output, which records in `trace` what it does.
    pub fn compile_traced(
        config: Config,
        host: Host,
        trace: Arc<Trace>,
    ) -> Result<Arc<Self>, Diagnostic> {
        Self::build(config, host, Some(trace))
    }

    fn build(
        config: Config,
        host: Host,
        trace: Option<Arc<Trace>>,
    ) -> Result<Arc<Self>, Diagnostic> {
        let (spec, paths) = (&config.spec, Paths::new(&config.spec.dataplane));
        let stores = stores(&config)?;
        let (mut templates, mut sources) = (Vec::new(), Vec::new());
        for (name, source, target) in files(&config, &paths, &host)? {
            sources.push((name.clone(), source));
            templates.push(Template { name, role: Role::File(target) });
        }
        let mut env = environment(&config, &host);
        if let Some(trace) = &trace {
            trace.install(&mut env);
        }
        for (name, snippet) in &spec.template_snippets {
            if snippet.for_each.is_none() {
                sources.push((name.clone(), &snippet.template));
                continue;
            }
            sources.push((body_name(name), &snippet.template));
            sources.extend(snippet.on_error.iter().map(|source| (on_error_name(name), source)));
            // Including a unit places the text of all its renderings.
            let placement = format!("{0}{1}{0}", escape::COLLECT, printed_by(name));
            env.add_template_owned(name.clone(), placement).map_err(|_| {
                Diagnostic::new(format!("`{name}` is not valid as a snippet's name"))
            })?;
        }
        if sources.len() >= usize::from(u16::MAX) {
            return Err(Diagnostic::new("there are more templates than the limit of 65534"));
        }

        let mut scanned = BTreeMap::new();
        for (name, source) in &sources {
            let is_top = !spec.template_snippets.contains_key(name);
            let found = add_template(&mut env, name, &source.text, trace.as_ref().map(|_| is_top))
                .map_err(|error| {
                    let (line, error) = dialect::beyond(&source.text).unwrap_or(error);
                    error.at(source.place(line))
                })?;
            if scanned.insert(name.clone(), found).is_some() {
                return Err(Diagnostic::new(format!("two templates are named `{name}`"))
                    .at(source.place(1)));
            }
        }
        let order = order::order(spec, &scanned)?;
        for name in order.units {
            let snippet = &spec.template_snippets[name];
            let over = snippet.for_each.as_deref().unwrap_or_default();
            let over = match stores.iter().position(|(store, _)| store == over) {
                Some(index) => Over::Store(index as u16),
                None => Over::Collection(over.into()),
            };
            let on_error = snippet.on_error.as_ref().map(|_| on_error_name(name));
            let role = Role::Unit { snippet: name.to_owned(), over, on_error };
            templates.push(Template { name: body_name(name), role });
        }

        let mut for_units = env.clone();
        for_units.set_fuel(Some(UNIT_STEPS));
        let text = |(_, source): &(String, &Source)| Text {
            source: (*source).clone(),
            blank_lines: source.text.lines().map(|line| line.trim().is_empty()).collect(),
        };
        Ok(Arc::new(Self {
            source_ids: sources.iter().map(|(name, _)| name.clone()).zip(0..).collect(),
            sources: sources.iter().map(text).collect(),
            emitted: order.emitted,
            for_files: env,
            config,
            host,
            stores,
            paths,
            templates,
            for_units,
        }))
    }

    /// Where a map, file or certificate of this name is in the bundle.
    pub fn path(&self, name: &str, kind: Kind) -> String {
        self.paths.of(name, kind)
    }

    pub(super) fn store_index(&self, name: &str) -> Option<u16> {
        self.stores.iter().position(|(store, _)| store == name).map(|index| index as u16)
    }

    /// The numbers of the unit templates that go over `over`.
    pub(super) fn units_over<'a>(&'a self, wanted: &'a Over) -> impl Iterator<Item = u16> + 'a {
        let goes_over =
            move |role: &Role| matches!(role, Role::Unit { over, .. } if over == wanted);
        self.templates.iter().zip(0..).filter(move |(t, _)| goes_over(&t.role)).map(|(_, n)| n)
    }

    pub(super) fn source_line(&self, template: &str, line: usize) -> SourceLine {
        let source = self.source_ids.get(template).copied().unwrap_or(u16::MAX);
        SourceLine { source, line: line.try_into().unwrap_or(u16::MAX) }
    }

    pub(super) fn is_blank(&self, at: SourceLine) -> bool {
        let blank = self.sources.get(usize::from(at.source)).map(|one| &one.blank_lines);
        blank.and_then(|blank| blank.get(usize::from(at.line).wrapping_sub(1))) == Some(&true)
    }

    pub fn place(&self, at: SourceLine) -> Option<Place> {
        self.sources.get(usize::from(at.source)).map(|one| one.source.place(at.line.into()))
    }

    /// The innermost cause of an error, at its line in the configuration.
    pub(super) fn diagnose(&self, mut error: &minijinja::Error) -> Diagnostic {
        while let Some(cause) = std::error::Error::source(error).and_then(|e| e.downcast_ref()) {
            error = cause;
        }
        let at = self.source_line(error.name().unwrap_or_default(), error.line().unwrap_or(1));
        let mut diagnostic = Diagnostic { place: self.place(at), ..explain(error) };
        if error.kind() == ErrorKind::TemplateNotFound {
            let wrong = error.detail().and_then(|detail| detail.split(['"', '\'']).nth(1));
            let snippets = self.config.spec.template_snippets.keys().map(String::as_str);
            diagnostic = diagnostic.suggest(wrong.unwrap_or_default(), snippets);
        }
        diagnostic
    }
}

/// With `traced`, which says whether it is a top-level template, it reports to the trace.
fn add_template(
    env: &mut Environment<'static>,
    name: &str,
    text: &str,
    traced: Option<bool>,
) -> Result<scan::Scanned, (usize, Diagnostic)> {
    let mut found = scan::scan(&dialect::translate(text)?);
    let text = std::mem::take(&mut found.text);
    let wrapped = traced.map(|is_top| trace::wrap(&text, name, is_top));
    // The plain text goes first, so that a syntax error reads the same with and without a trace.
    for text in std::iter::once(text).chain(wrapped) {
        env.add_template_owned(name.to_owned(), text)
            .map_err(|error| (error.line().unwrap_or(1), explain(&error)))?;
    }
    Ok(found)
}

fn explain(error: &minijinja::Error) -> Diagnostic {
    let kind = error.kind();
    let message = match (kind, error.detail()) {
        (ErrorKind::InvalidOperation, Some(detail)) => detail.to_owned(),
        (_, Some(detail)) => format!("{kind}: {detail}"),
        (_, None) => kind.to_string(),
    };
    match kind {
        ErrorKind::OutOfFuel => Diagnostic::new(format!(
            "the template is over the work limit: {FILE_STEPS} steps for a file, {UNIT_STEPS} for a unit"
        ))
        .hint("look for an endless loop, or split the work with `forEach`"),
        ErrorKind::UndefinedError => Diagnostic::new(message)
            .hint("test it with `is defined`, or use `| dig(\"a\", \"b\") | default(…)`"),
        _ => Diagnostic::new(message),
    }
}

fn environment(config: &Config, host: &Host) -> Environment<'static> {
    let (mut env, settings) = (Environment::new(), &config.spec.templating_settings);
    if let Ok(syntax) = SyntaxConfig::builder().keep_trailing_newline(true).build() {
        env.set_syntax(syntax);
    }
    let escaping =
        if settings.autoescape { AutoEscape::Custom("haproxy".into()) } else { AutoEscape::None };
    env.set_auto_escape_callback(move |_| escaping.clone());
    env.set_formatter(escape::print);
    env.set_undefined_behavior(UndefinedBehavior::SemiStrict);
    env.set_unknown_method_callback(minijinja_contrib::pycompat::unknown_method_callback);
    env.set_fuel(Some(FILE_STEPS));
    env.set_recursion_limit(200);
    env.set_debug(true);
    // It would print every variable, Secrets included.
    env.remove_global("debug");
    env.add_global("extraContext", value::trusted(&settings.extra_context.clone().into()));
    let dataplane = serde_json::to_value(&config.spec.dataplane).unwrap_or_default();
    env.add_global("dataplane", value::trusted(&dataplane));
    env.add_global("capabilities", host.capabilities());
    filters::register(&mut env);
    dialect::register(&mut env);
    api::register(&mut env);
    env
}

fn stores(config: &Config) -> Result<Vec<(String, Arc<Watch>)>, Diagnostic> {
    let spec = &config.spec;
    let pods = WatchedResource {
        api_version: "v1".into(),
        resources: "pods".into(),
        label_selector: serde_json::json!({"matchLabels": spec.pod_selector.match_labels}),
        ..WatchedResource::default()
    };
    let own = spec.watched_resources.iter().filter(|(name, _)| *name != HAPROXY_PODS);
    let all = own.map(|(name, resource)| (name.as_str(), resource)).chain([(HAPROXY_PODS, &pods)]);
    all.map(|(name, resource)| {
        let watch = Watch::new(resource, &spec.watched_resources_ignore_fields);
        Ok((name.to_owned(), Arc::new(watch.map_err(|(_, error)| error)?)))
    })
    .collect()
}

/// The templates that make whole files.
fn files<'a>(
    config: &'a Config,
    paths: &Paths,
    host: &Host,
) -> Result<Vec<(String, &'a Source, Target)>, Diagnostic> {
    let (spec, mut all) = (&config.spec, Vec::new());
    let mut add = |name, source: &'a Source, steps: &[PostProcessor], target: Target| {
        let replacements = steps.iter().map(|PostProcessor { params, .. }| {
            let regex = Regex::new(&params.pattern).map_err(|cause| {
                Diagnostic::new(cause.to_string()).at(source.sibling("postProcessing"))
            })?;
            Ok((regex, params.replace.clone()))
        });
        let replacements = replacements.collect::<Result<_, Diagnostic>>()?;
        all.push((name, source, Target { replacements, ..target }));
        Ok::<_, Diagnostic>(())
    };
    if let Some(output) = &spec.haproxy_config {
        let relocate = host.local.then(|| spec.dataplane.base_dir().into());
        let target = Target { relocate, ..Target::new(CONFIG, Kind::Config) };
        add(format!("{CONFIG} (file)"), &output.template, &output.post_processing, target)?;
    }
    for (name, map) in &spec.maps {
        let retain = map.retain.map(|duration| duration.0);
        let target = Target { retain, ..Target::new(paths.of(name, Kind::Map), Kind::Map) };
        add(format!("{name} (map)"), &map.template, &map.post_processing, target)?;
    }
    for (outputs, kind, label) in
        [(&spec.files, Kind::File, "file"), (&spec.ssl_certificates, Kind::Cert, "cert")]
    {
        for (name, output) in outputs {
            let target = Target::new(paths.of(name, kind), kind);
            add(format!("{name} ({label})"), &output.template, &output.post_processing, target)?;
        }
    }
    for (name, output) in &spec.k8s_resources {
        let path = format!("{RESOURCES_FOLDER}{name}");
        let target = Target { syntax: Syntax::Yaml, ..Target::new(path, Kind::File) };
        add(format!("{name} (k8s)"), &output.template, &output.post_processing, target)?;
    }
    Ok(all)
}
