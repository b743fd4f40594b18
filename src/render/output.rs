//! Turning rendered text and collections into the chunks of a bundle.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::Arc;

use imbl::OrdMap;

use super::collections::{Collections, Contribution, Slot};
use super::escape::{self, COLLECT, Syntax};
use super::program::{Program, RESOURCES_FOLDER, Role, Target};
use super::scope::Scope;
use crate::bundle::{Bundle, Chunk, Document, Position};
use crate::diagnostic::Diagnostic;
use crate::origin::{Origin, SourceLine};

/// A file as its template left it: text, and the collections that stand between.
#[derive(Debug)]
pub struct Layout {
    pub target: Target,
    /// One more than there are collections. Text `n` has slot `2n`, collection `n` slot `2n + 1`.
    texts: Vec<Chunk>,
    collections: Vec<Arc<str>>,
}

type Line<'a> = (&'a str, SourceLine);

fn lines_of<'a>(text: &'a str, origins: &[SourceLine]) -> impl Iterator<Item = Line<'a>> {
    let last = origins.last().copied().unwrap_or_default();
    text.split_inclusive('\n').zip(origins.iter().copied().chain(std::iter::repeat(last)))
}

impl Layout {
    pub fn new(
        scope: &Scope,
        target: Target,
        text: &str,
        origins: &[SourceLine],
    ) -> Result<Arc<Self>, Diagnostic> {
        let program = &scope.program;
        let (mut parts, mut collections) = (vec![Vec::new()], Vec::new());
        for (line, at) in lines_of(text, origins) {
            let alone = !line.contains(COLLECT);
            for (index, piece) in line.split(COLLECT).enumerate() {
                if index % 2 == 1 {
                    ensure_may_collect(scope, at)?;
                    collections.push(piece.into());
                    parts.push(Vec::new());
                } else if alone || !piece.trim().is_empty() {
                    parts[collections.len()].push((piece, at));
                }
            }
        }
        let texts = parts.into_iter().enumerate().map(|(index, lines)| {
            let whole_lines = index < collections.len() || target.syntax != Syntax::Verbatim;
            let (text, lines) = finish(program, &target, lines, whole_lines)?;
            let origin = Origin { unit: scope.unit.clone(), owner: scope.owner.clone(), lines };
            Ok(Chunk { text: text.into(), origin: Some(Arc::new(origin)) })
        });
        let texts = texts.collect::<Result<_, Diagnostic>>()?;
        Ok(Arc::new(Self { target, texts, collections }))
    }

    pub fn same_content(&self, other: &Self) -> bool {
        (self.target.kind, &self.texts, &self.collections)
            == (other.target.kind, &other.texts, &other.collections)
    }

    pub fn texts(&self) -> impl Iterator<Item = &str> {
        self.texts.iter().map(|chunk| &*chunk.text)
    }
}

pub fn ensure_may_collect(scope: &Scope, at: SourceLine) -> Result<(), Diagnostic> {
    match scope.program.templates[usize::from(scope.unit.template)].role {
        Role::File(_) => Ok(()),
        Role::Unit { .. } => Err(Diagnostic {
            place: scope.program.place(at),
            ..Diagnostic::new("a unit cannot collect, or include another unit")
                .hint("do that in haproxyConfig, a map or a file")
        }),
    }
}

/// Escapes and post-processes lines, and drops the blank ones that template tags leave behind.
fn finish<'a>(
    program: &Program,
    target: &Target,
    lines: impl IntoIterator<Item = Line<'a>>,
    whole_lines: bool,
) -> Result<(String, Box<[SourceLine]>), Diagnostic> {
    let (mut text, mut origins) = (String::new(), Vec::new());
    for (line, at) in lines {
        let bare = line.strip_suffix('\n').unwrap_or(line);
        let mut done = escape::resolve(bare, target.syntax).map_err(|cause| Diagnostic {
            place: program.place(at),
            ..Diagnostic::new(cause).hint("encode the value, for example with `| percent_encode`")
        })?;
        let tidy = matches!(target.syntax, Syntax::Config | Syntax::Map | Syntax::CrtList);
        if tidy && done.trim().is_empty() && !program.is_blank(at) {
            continue;
        }
        for (pattern, replacement) in target.replacements.iter() {
            done = pattern.replace_all(&done, replacement).into_owned().into();
        }
        if let Some(base) = target.relocate.as_deref().filter(|base| done.contains(*base)) {
            done = crate::haproxy::relocate(&done, base).into_owned().into();
        }
        origins.extend(std::iter::repeat_n(at, done.matches('\n').count() + 1));
        text.push_str(&done);
        if whole_lines || bare.len() < line.len() {
            text.push('\n');
        }
    }
    Ok((text, origins.into()))
}

/// A contribution as it would stand in `target`.
fn chunk(program: &Program, target: &Target, one: &Contribution) -> Result<Chunk, Diagnostic> {
    let refuse = |message: &str, hint: &str| Diagnostic {
        place: one.origin.line(0).and_then(|at| program.place(at)),
        ..Diagnostic::new(format!("this value is collected into {}, {message}", target.path))
            .hint(hint)
    };
    let capture = "build the text in `{% set text %}…{% endset %}`, where values are escaped";
    let Some(raw) = one.value.as_str() else {
        return Err(refuse("and is not text", "emit text, or go over the data with `forEach`"));
    };
    let trusted = one.value.is_safe() || !program.config.spec.templating_settings.autoescape;
    let line = raw.strip_suffix('\n').unwrap_or(raw);
    let raw = match target.syntax {
        _ if trusted => Cow::Borrowed(raw),
        Syntax::Config | Syntax::Yaml => return Err(refuse("and is not escaped", capture)),
        Syntax::Map | Syntax::CrtList if line.contains(char::is_control) => {
            return Err(refuse("and holds a control character", capture));
        }
        _ => escape::plain(raw),
    };
    let (text, lines) = finish(program, target, lines_of(&raw, &one.origin.lines), true)?;
    let origin = match *lines == *one.origin.lines {
        true => one.origin.clone(),
        false => Arc::new(Origin {
            unit: one.origin.unit.clone(),
            owner: one.origin.owner.clone(),
            lines,
        }),
    };
    Ok(Chunk { text: text.into(), origin: Some(origin) })
}

/// The files as they stand.
#[derive(Clone, Default)]
pub struct Output {
    pub bundle: Bundle,
    /// The text of `k8sResources`.
    pub resources: Bundle,
    layouts: OrdMap<Arc<str>, Arc<Layout>>,
    /// For each collection: the files and slots that hold it.
    placements: OrdMap<Arc<str>, BTreeSet<(Arc<str>, u32)>>,
}

impl Output {
    pub fn layout(&self, path: &str) -> Option<&Arc<Layout>> {
        self.layouts.get(path)
    }

    /// Returns whether the collections that the file holds have changed.
    pub fn set_file(
        &mut self,
        program: &Program,
        path: &Arc<str>,
        layout: Option<Arc<Layout>>,
        collections: &Collections,
    ) -> bool {
        let old = match &layout {
            Some(layout) => self.layouts.insert(path.clone(), layout.clone()),
            None => self.layouts.remove(path),
        };
        let held = |layout: &Option<Arc<Layout>>| -> Vec<(Arc<str>, u32)> {
            let names = layout.iter().flat_map(|layout| layout.collections.clone());
            names.zip((1..).step_by(2)).collect()
        };
        let (before, after) = (held(&old), held(&layout));
        let kind = |layout: &Option<Arc<Layout>>| layout.as_ref().map(|one| one.target.kind);
        if before != after || kind(&old) != kind(&layout) {
            self.files(path).remove(path);
            for (name, slot) in &before {
                self.placements.entry(name.clone()).or_default().remove(&(path.clone(), *slot));
            }
            for (name, slot) in &after {
                self.placements.entry(name.clone()).or_default().insert((path.clone(), *slot));
                for (key, winner) in collections.winners(name) {
                    self.place_in(
                        program,
                        path,
                        Position { slot: *slot, key: key.clone() },
                        Some(winner),
                    );
                }
            }
        }
        for (text, slot) in layout.iter().flat_map(|layout| &layout.texts).zip((0..).step_by(2)) {
            let chunk = Some(text.clone()).filter(|chunk| !chunk.text.is_empty());
            self.put(path, Position { slot, key: Arc::default() }, chunk);
        }
        before != after
    }

    /// Whether a contribution could stand in every file that holds its collection.
    pub fn admit(
        &self,
        program: &Program,
        slot: &Slot,
        one: &Contribution,
    ) -> Result<(), Diagnostic> {
        if one.value.is_safe() && !one.value.as_str().is_some_and(escape::is_marked) {
            return Ok(());
        }
        let files = self.placements.get(&slot.collection).into_iter().flatten();
        let mut layouts = files.filter_map(|(path, _)| self.layouts.get(path));
        layouts.try_for_each(|layout| chunk(program, &layout.target, one).map(drop))
    }

    pub fn place(&mut self, program: &Program, slot: &Slot, winner: Option<&Contribution>) {
        for (path, number) in self.placements.get(&slot.collection).cloned().unwrap_or_default() {
            self.place_in(program, &path, Position { slot: number, key: slot.key.clone() }, winner);
        }
    }

    fn place_in(
        &mut self,
        program: &Program,
        path: &Arc<str>,
        at: Position,
        winner: Option<&Contribution>,
    ) {
        // What does not fit was admitted before this file held its collection. Its unit is about to
        // be rendered again, and is refused then.
        let layout = self.layouts.get(path);
        let chunk =
            winner.zip(layout).and_then(|(one, file)| chunk(program, &file.target, one).ok());
        self.put(path, at, chunk.filter(|chunk| !chunk.text.is_empty()));
    }

    fn put(&mut self, path: &Arc<str>, at: Position, chunk: Option<Chunk>) {
        let Some(layout) = self.layouts.get(path) else { return };
        let Target { kind, retain, .. } = layout.target;
        let empty = || Document { kind, retain, chunks: OrdMap::new() };
        let chunks = &mut self.files(path).entry(path.clone()).or_insert_with(empty).chunks;
        match chunk {
            Some(chunk) => chunks.insert(at, chunk),
            None => chunks.remove(&at),
        };
    }

    fn files(&mut self, path: &str) -> &mut OrdMap<Arc<str>, Document> {
        match path.starts_with(RESOURCES_FOLDER) {
            true => &mut self.resources.files,
            false => &mut self.bundle.files,
        }
    }
}
