//! Finding the units whose output HAProxy refuses: by origin, or else by bisection.

use std::collections::BTreeSet;

use crate::bundle::{Bundle, CONFIG, Chunk};
use crate::diagnostic::{Diagnostic, Place};
use crate::haproxy::check::{Checker, Complaint, Failure, Options};
use crate::origin::UnitId;
use crate::render::{Renderer, Stop};

#[derive(Debug)]
pub enum Verdict {
    /// HAProxy accepts the renderer's bundle as it now stands.
    Sound,
    /// No unit is to blame: the configuration itself is at fault.
    Broken(Diagnostic),
    /// The check could not be run.
    Unknown(String),
}

pub struct Inspector<'a> {
    pub checker: &'a Checker,
    pub options: Options,
    /// A bundle that passed. Only what differs from it is suspected.
    pub last_good: &'a Bundle,
}

impl Inspector<'_> {
    /// Quarantines units until HAProxy accepts the rest. Blocks for as long as the checks take.
    pub fn inspect(&self, renderer: &mut Renderer) -> Verdict {
        let mut first = None;
        loop {
            let complaints = match self.check(renderer) {
                Ok(complaints) if complaints.is_empty() => return Verdict::Sound,
                Ok(complaints) => complaints,
                Err(verdict) => return verdict,
            };
            let found: Vec<_> = complaints.iter().map(|one| locate(renderer, one)).collect();
            let reason = found[0].1.clone();
            let first = first.get_or_insert_with(|| reason.clone());
            let (mut seen, mut progress) = (BTreeSet::new(), false);
            for (unit, reason) in found {
                if let Some(unit) = unit.filter(|unit| seen.insert(unit.clone())) {
                    progress |= renderer.refuse(&unit, reason);
                }
            }
            if !progress {
                match self.bisect(renderer, &reason) {
                    Ok(Some(unit)) if renderer.refuse(&unit, reason.clone()) => {}
                    Ok(_) if renderer.refusals().is_empty() => {
                        return Verdict::Broken(first.clone());
                    }
                    Ok(_) => return Verdict::Broken(reason),
                    Err(verdict) => return verdict,
                }
            }
        }
    }

    fn check(&self, renderer: &mut Renderer) -> Result<Vec<Complaint>, Verdict> {
        let bundle = renderer.render().map_err(|stop| match stop {
            Stop::Failed(error) => Verdict::Broken(error),
            Stop::Pending => Verdict::Unknown("an object is not loaded yet".into()),
        })?;
        match self.checker.check(bundle, self.options.clone()) {
            Ok(()) => Ok(Vec::new()),
            Err(Failure::Refused(complaints)) => Ok(complaints),
            Err(Failure::Unavailable(cause)) => Err(Verdict::Unknown(cause)),
        }
    }

    /// The first suspect that makes the check fail. None if it fails without any of them.
    fn bisect(&self, renderer: &Renderer, reason: &Diagnostic) -> Result<Option<UnitId>, Verdict> {
        let mut suspects = BTreeSet::new();
        for file in self.last_good.changes(renderer.bundle()) {
            let chunks: Vec<&Chunk> = match (file.old, file.new) {
                (Some(old), Some(new)) => old.changes(new).filter_map(|chunk| chunk.new).collect(),
                (_, new) => new.iter().flat_map(|new| new.chunks.values()).collect(),
            };
            let origins = chunks.into_iter().filter_map(|chunk| chunk.origin.as_deref());
            // Oldest first, so that of two that clash the newer is blamed.
            suspects.extend(origins.map(|origin| (&origin.owner, &origin.unit)));
        }
        let suspects: Vec<_> =
            suspects.into_iter().map(|(_, unit)| unit).filter(|u| !renderer.is_file(u)).collect();
        let passes_with_first = |count: usize| {
            let mut trial = renderer.clone();
            for unit in &suspects[count..] {
                // Twice, to leave out its `onError` too.
                let _ = trial.refuse(unit, reason.clone()) && trial.refuse(unit, reason.clone());
            }
            self.check(&mut trial).map(|complaints| complaints.is_empty())
        };
        if suspects.is_empty() || !passes_with_first(0)? {
            return Ok(None);
        }
        let (mut passing, mut failing) = (0, suspects.len());
        while failing - passing > 1 {
            let middle = passing.midpoint(failing);
            *(if passes_with_first(middle)? { &mut passing } else { &mut failing }) = middle;
        }
        Ok(Some(suspects[passing].clone()))
    }
}

/// The units whose frontends a failed start could not bind, which no check can foresee.
pub fn unbound(renderer: &Renderer, alerts: &str) -> Vec<(UnitId, Diagnostic)> {
    let blame = |alert: &str| {
        let (_, message) = alert.split_once("] for frontend ")?;
        // By name, since the lines may have moved.
        let header = ["frontend", message.split_once(": ")?.0];
        let mut lines = renderer.bundle().files.get(CONFIG)?.lines();
        let index = lines.position(|(line, ..)| line.split_whitespace().take(2).eq(header))?;
        let message = message.to_owned();
        let complaint = Complaint { file: Some(CONFIG.into()), line: Some(index + 1), message };
        let (unit, reason) = locate(renderer, &complaint);
        Some((unit?, reason))
    };
    alerts.lines().filter(|alert| alert.contains("cannot bind socket")).filter_map(blame).collect()
}

/// Turns HAProxy's "line 8121" into a template's line, and finds the unit behind it.
pub fn locate(renderer: &Renderer, complaint: &Complaint) -> (Option<UnitId>, Diagnostic) {
    let reason = Diagnostic::new(format!("HAProxy refuses this: {}", complaint.message));
    let found = complaint.file.as_ref().and_then(|path| {
        let document = renderer.bundle().files.get(path)?;
        let whole_file = document.chunks.len() == 1 && **path != *CONFIG;
        let line = complaint.line.or(whole_file.then_some(1))?;
        let (_, chunk, index) = document.lines().nth(line.checked_sub(1)?)?;
        Some((chunk.origin.as_deref()?, index))
    });
    let Some((origin, index)) = found else {
        let place =
            complaint.file.clone().map(|file| Place { line: complaint.line, ..Place::file(file) });
        return (None, Diagnostic { place, ..reason });
    };
    let place = origin.line(index).and_then(|at| renderer.program.place(at));
    (Some(origin.unit.clone()), Diagnostic { place, ..reason })
}
