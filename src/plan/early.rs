//! The part of a change that need not wait for its reload.

use std::collections::HashMap;
use std::ops::Range;
use std::slice;

use super::outline::outline;
use super::sections::whole_text;
use super::{Action, Change, Facts, Lane, Planner};
use crate::bundle::{Bundle, CONFIG, Document};
use crate::haproxy;
use crate::haproxy::references::Role;

/// `running` with the servers and certificates of `wanted` that the worker can take at once.
/// The plan from `running` to the result is all in the runtime lane.
pub fn early(running: &Bundle, wanted: &Bundle, facts: &Facts) -> Bundle {
    // Files that a change names are looked for in `running`: no new ones come early.
    let is_early = |add: &dyn Fn(&mut Planner)| {
        let mut planner = Planner { old: running, new: running, facts, operations: Vec::new() };
        add(&mut planner);
        planner.load_tls_files();
        !planner.operations.is_empty()
            && planner.operations.iter().all(|operation| {
                let is_wanted = matches!(
                    operation.change,
                    Change::Server { .. } | Change::Certificate { action: Action::Update, .. }
                );
                is_wanted && operation.lane == Lane::Runtime
            })
    };
    let mut early = running.clone();
    for file in running.changes(wanted) {
        let Some((old, new)) = file.old.zip(file.new) else { continue };
        let is_tls = facts.uses(file.key).iter().any(|used| matches!(used.role, Role::Tls(_)));
        let document = match &**file.key {
            CONFIG => with_servers(old, new, &is_early),
            _ => (is_tls && is_early(&|planner| planner.file(file.key, file.old, file.new)))
                .then(|| new.clone()),
        };
        early.files.extend(document.map(|document| (file.key.clone(), document)));
    }
    early
}

type Judge<'a> = &'a dyn Fn(&dyn Fn(&mut Planner)) -> bool;

fn with_servers(running: &Document, wanted: &Document, is_early: Judge) -> Option<Document> {
    let (old_text, new_text) = (whole_text(Some(running)), whole_text(Some(wanted)));
    let (old, new) = (haproxy::parse(&old_text).ok()?, haproxy::parse(&new_text).ok()?);
    let wanted: HashMap<_, _> =
        outline(slice::from_ref(&new)).into_iter().map(|node| (node.key(), node)).collect();
    let mut end = old.preamble.iter().map(|line| line.raw.len()).sum();
    let mut swaps = Vec::new();
    for old in outline(slice::from_ref(&old)) {
        let start = end;
        end += old.section.all_lines().map(|line| line.raw.len()).sum::<usize>();
        if let Some(new) = wanted.get(&old.key())
            && is_early(&|planner| planner.update_section(&old, new))
        {
            let text = new.section.to_string();
            swaps.push((start..end, if text.ends_with('\n') { text } else { text + "\n" }));
        }
    }
    Some(splice(running, &swaps))
}

/// Replaces ascending byte ranges of the whole text. Untouched chunks stay shared.
fn splice(document: &Document, mut swaps: &[(Range<usize>, String)]) -> Document {
    let mut spliced = document.clone();
    let mut end = 0;
    for (position, chunk) in &document.chunks {
        let start = end;
        end += chunk.text.len();
        swaps = &swaps[swaps.partition_point(|(range, _)| range.end <= start)..];
        let mut text = String::new();
        let mut copied = start;
        for (range, replacement) in swaps.iter().take_while(|(range, _)| range.start < end) {
            if range.start >= start {
                text.extend([&chunk.text[copied - start..range.start - start], replacement]);
            }
            copied = range.end.min(end);
        }
        if copied > start
            && let Some(target) = spliced.chunks.get_mut(position)
        {
            target.text = (text + &chunk.text[copied - start..]).into();
        }
    }
    spliced
}
