//! Makes a failing series shorter.

use std::collections::BTreeSet;

use super::step::Step;

/// `fails` gives the number of steps after which a series fails, if it does. The last step, which
/// is where it failed, always stays.
pub fn shrink(mut steps: Vec<Step>, mut fails: impl FnMut(&[Step]) -> Option<usize>) -> Vec<Step> {
    let mut adopt = |steps: &mut Vec<Step>, mut shorter: Vec<Step>| {
        let length = (shorter.len() < steps.len()).then(|| fails(&shorter)).flatten();
        length.inspect(|length| shorter.truncate(*length)).map(|_| *steps = shorter).is_some()
    };
    // Most faults need little history, and a long series takes minutes to play.
    for batches in [0, 1, 2, 8] {
        let shorter = with_history_of(&steps, batches);
        if adopt(&mut steps, shorter) {
            break;
        }
    }
    let mut size = steps.len() / 2;
    while size > 0 {
        let mut start = 0;
        while start < steps.len() - 1 {
            let end = (start + size).min(steps.len() - 1);
            let shorter = [&steps[..start], &steps[end..]].concat();
            if !adopt(&mut steps, shorter) {
                start = end;
            }
        }
        size = if size == 1 { 0 } else { size.div_ceil(2).min(steps.len() / 2) };
    }
    steps
}

/// Keeps the last `batches`. Of those before them, it keeps only what they left behind.
fn with_history_of(steps: &[Step], batches: usize) -> Vec<Step> {
    let ends = steps.iter().enumerate().rev().filter(|(_, step)| !step.is_change());
    let (old, recent) = steps.split_at(ends.map(|(index, _)| index).nth(batches).unwrap_or(0));
    let mut seen = BTreeSet::new();
    let lasts = |step: &&Step| match step {
        Step::Put(id, _) => seen.insert(Some(*id)),
        Step::Delete(id) => {
            seen.insert(Some(*id));
            false
        }
        Step::Configure(_) => seen.insert(None),
        _ => false,
    };
    let left: Vec<_> = old.iter().rev().filter(lasts).collect();
    left.into_iter().rev().chain(recent).cloned().collect()
}

#[test]
fn a_long_series_shrinks_to_the_steps_that_fail() {
    use super::step::{Id, Kind, Spec};
    let id = Id(Kind::ReferenceGrant, "red", "routes");
    let cause = [Step::Put(id, Spec::Grant), Step::Delete(id)];
    let fails = |steps: &[Step]| {
        let mut rest = steps.iter();
        let is_met = cause.iter().all(|wanted| rest.any(|step| step == wanted));
        (is_met && rest.any(|step| !step.is_change())).then(|| steps.len() - rest.len())
    };
    let mut steps = super::generate::series(1, 5000);
    steps.truncate(fails(&steps).expect("so long a series should delete a grant"));
    let shrunk = shrink(steps, fails);
    assert_eq!((&shrunk[..2], shrunk.len()), (&cause[..], 3));
}
