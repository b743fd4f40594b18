//! A record of which templates ran, for how long, and what their filters did.

use std::cmp::Ordering;
use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use minijinja::value::{Rest, ValueKind};
use minijinja::{Environment, Error, Value};
use parking_lot::Mutex;

use super::{escape, filters};

/// How many calls, and how many filter steps, a trace keeps.
const KEPT: usize = 100_000;
const SHOWN_CHARACTERS: usize = 80;

#[derive(Debug, Default)]
pub struct Trace(Mutex<Log>);

/// One rendering of one template.
#[derive(Clone, Debug, PartialEq)]
pub struct Call {
    pub name: String,
    /// 0 for a whole file or a unit, and one more for each include.
    pub depth: usize,
    /// With all that it included. Zero if it failed.
    pub duration: Duration,
}

#[derive(Debug, Default)]
struct Log {
    calls: Vec<Call>,
    /// The calls that each thread is inside of, by their place in `calls`.
    open: HashMap<ThreadId, Vec<(usize, Instant)>>,
    steps: Vec<Step>,
    /// What went into and came out of `b64decode`. Other filters may see it, earlier or later.
    secrets: BTreeSet<String>,
}

#[derive(Debug)]
enum Step {
    Filter { name: &'static str, arguments: Vec<Value>, result: Option<Value> },
    Comparison { path: String, left: Value, right: Value, order: Ordering },
}

impl Trace {
    /// In the order in which they started.
    pub fn calls(&self) -> Vec<Call> {
        self.0.lock().calls.clone()
    }

    /// One line for each call of a bowline filter and each comparison of `sort_by`.
    pub fn filters(&self) -> Vec<String> {
        let log = self.0.lock();
        let cut = (log.steps.len() == KEPT).then(|| format!("(only {KEPT} steps are kept)"));
        log.steps.iter().map(|step| log.describe(step)).chain(cut).collect()
    }

    /// Adds the functions that [`wrap`] calls, and puts recording filters in place of the plain ones.
    pub(super) fn install(self: &Arc<Self>, env: &mut Environment) {
        let trace = self.clone();
        env.add_function("__enter", move |name: String, top: bool| trace.enter(name, top));
        let trace = self.clone();
        env.add_function("__leave", move || trace.leave());

        let mut plain = Environment::empty();
        filters::register(&mut plain);
        let trace = self.clone();
        plain.add_filter("sort_by", move |items: &Value, paths: Rest<Value>| {
            filters::sort_observed(items, &paths, |path, left, right, order| {
                let (path, left, right) = (path.to_owned(), left.clone(), right.clone());
                trace.record(Step::Comparison { path, left, right, order });
            })
        });
        let plain = Arc::new(plain);
        for name in filters::names() {
            let (trace, plain) = (self.clone(), plain.clone());
            env.add_filter(name, move |arguments: Rest<Value>| {
                let result = plain.empty_state().apply_filter(name, &arguments);
                trace.filtered(name, arguments.0, &result);
                result
            });
        }
    }

    fn enter(&self, name: String, top: bool) {
        let Log { calls, open, .. } = &mut *self.0.lock();
        let open = open.entry(thread::current().id()).or_default();
        if top {
            // A template that failed never left.
            open.clear();
        }
        open.push((calls.len(), Instant::now()));
        if calls.len() < KEPT {
            calls.push(Call { name, depth: open.len() - 1, duration: Duration::ZERO });
        }
    }

    fn leave(&self) {
        let Log { calls, open, .. } = &mut *self.0.lock();
        if let Some((index, start)) = open.get_mut(&thread::current().id()).and_then(Vec::pop)
            && let Some(call) = calls.get_mut(index)
        {
            call.duration = start.elapsed();
        }
    }

    fn filtered(&self, name: &'static str, arguments: Vec<Value>, result: &Result<Value, Error>) {
        let result = result.as_ref().ok().cloned();
        if name == "b64decode" {
            let texts = arguments.iter().chain(&result).map(Value::to_string);
            self.0.lock().secrets.extend(texts.filter(|text| !text.is_empty()));
        }
        self.record(Step::Filter { name, arguments, result });
    }

    fn record(&self, step: Step) {
        let steps = &mut self.0.lock().steps;
        if steps.len() < KEPT {
            steps.push(step);
        }
    }
}

impl Log {
    fn describe(&self, step: &Step) -> String {
        match step {
            Step::Comparison { path, left, right, order } => {
                let verdict = match order {
                    Ordering::Less => "comes before",
                    Ordering::Equal => "ties with",
                    Ordering::Greater => "comes after",
                };
                format!("sort_by {path}: {} {verdict} {}", self.show(left), self.show(right))
            }
            Step::Filter { name, arguments, result } => {
                let mut shown = arguments.iter().map(|argument| self.show(argument));
                let mut input = shown.next().unwrap_or_default();
                // A digest often stands in for what must not be shown.
                if matches!(*name, "short_hash" | "sha256") {
                    input = "(hidden)".into();
                }
                let result = result.as_ref().map_or("an error".into(), |value| self.show(value));
                format!("{input} | {name}({}) gives {result}", shown.collect::<Vec<_>>().join(", "))
            }
        }
    }

    /// Lists and mappings show only their size, since one may be a whole Secret.
    fn show(&self, value: &Value) -> String {
        let size = value.len().map(|size| format!(" of {size}")).unwrap_or_default();
        match value.kind() {
            ValueKind::Map => format!("(mapping{size})"),
            ValueKind::Seq | ValueKind::Iterable => format!("(list{size})"),
            ValueKind::Undefined => "undefined".into(),
            kind => {
                let text = crate::secret::hide(&escape::plain(&value.to_string()));
                let overlaps = |secret: &String| text.contains(secret) || secret.contains(&text);
                let start: String = text.chars().take(SHOWN_CHARACTERS).collect();
                match kind {
                    _ if !text.is_empty() && self.secrets.iter().any(overlaps) => "(hidden)".into(),
                    ValueKind::String if start.len() < text.len() => format!("{start:?}…"),
                    ValueKind::String => format!("{start:?}"),
                    _ => start.to_lowercase(),
                }
            }
        }
    }
}

/// The template between calls that time it. Its output and its line numbers stay the same.
pub(super) fn wrap(text: &str, name: &str, top: bool) -> String {
    let name = if top { name.rsplit_once(" (").map_or(name, |(plain, _)| plain) } else { name };
    let name = serde_json::Value::from(name);
    // A last brace would join the tag after it.
    let (text, brace) = text.strip_suffix('{').map_or((text, ""), |text| (text, "{{ '{' }}"));
    format!(
        "{{% if __enter({name}, {top}) %}}{{% endif %}}{text}{brace}{{% if __leave() %}}{{% endif %}}"
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bundle::CONFIG;
    use crate::config::Config;
    use crate::haproxy::Version;
    use crate::identity::Identity;
    use crate::render::{Host, Program, Renderer};

    fn traced(spec: &str) -> (Arc<Trace>, String) {
        let (trace, identity) = (Arc::<Trace>::default(), Identity::generate().unwrap());
        let host = Host { version: Version::LATEST, local: false, from_manifests: true, identity };
        let program = Program::compile_traced(Config::parse(spec).unwrap(), host, trace.clone());
        (trace, Renderer::new(program.unwrap()).render().unwrap().text(CONFIG).unwrap())
    }

    #[test]
    fn calls_nest_in_start_order() {
        let (trace, text) = traced(
            r#"
haproxyConfig: {template: "{% include 'a' %} {{ render_glob('b*') }}"}
maps: {m.map: {template: ""}}
templateSnippets: {a: {template: "a{{ render('b') }}"}, b: {template: "b{"}}
"#,
        );
        assert_eq!(text, "ab{ b{\n");
        let calls: Vec<_> =
            trace.calls().iter().map(|c| format!("{}{}", c.depth, c.name)).collect();
        assert_eq!(calls, ["0haproxy.cfg", "1a", "2b", "1b", "0m.map"]);
        assert!(trace.calls().iter().all(|call| !call.duration.is_zero()));
    }

    #[test]
    fn filters_are_shown_without_secrets() {
        let (trace, _) = traced(
            r#"
haproxyConfig:
  template: |
    {{ [{'n': 7}, {'n': 9}] | sort_by('n:desc') | length }}{{ {} | dig('a') | dig('b') | default }}
    {{ {'key': 'aHVudGVy'} | dig('key') | b64decode | regex_escape }}
"#,
        );
        let lines = trace.filters().join("\n");
        assert!(lines.contains("sort_by n:desc: 9 comes before 7"), "{lines}");
        assert!(lines.contains("(mapping of 1) | dig(\"key\") gives (hidden)"), "{lines}");
        assert!(!lines.contains("hunter") && !lines.contains("aHVudGVy"), "{lines}");
    }
}
