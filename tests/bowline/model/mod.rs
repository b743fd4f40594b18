//! The model test: random changes, after which the live HAProxy, a fresh start and a small model
//! must agree. It uses nothing from `src/` but the binary. See `docs/testing.md`.

mod files;
mod generate;
mod manifests;
mod oracle;
mod probes;
mod props;
mod random;
mod run;
mod shrink;
mod source;
mod state;
mod step;

use std::env;
use std::str::FromStr;
use std::time::{Duration, Instant};

use run::{Disagreement, Failure, Setup};
use step::Step;

use crate::rig::{PATIENCE, network};

/// Shrinking waits this long at each failure. It has to outlast a backend's draining.
const SHORT_PATIENCE: Duration = Duration::from_secs(8);

#[test]
fn random_changes_agree_in_a_real_cluster() {
    network::isolated(|| {
        let cluster = Some(source::prepared_cluster());
        agree(Setup { series: "3.4", cluster, patience: PATIENCE }, 1, 250);
    });
}

mod random_changes_agree_in_a_folder {
    use super::*;

    fn on(series: &'static str, seed: u64) {
        agree(Setup { series, cluster: None, patience: PATIENCE }, seed, 150);
    }

    #[test]
    fn haproxy_3_0() {
        on("3.0", 2);
    }

    #[test]
    fn haproxy_3_2() {
        on("3.2", 3);
    }

    #[test]
    fn haproxy_3_4() {
        on("3.4", 4);
    }
}

fn setting<T: FromStr>(name: &str) -> Option<T> {
    let text = env::var(name).ok()?;
    Some(text.parse().unwrap_or_else(|_| panic!("{name} must be a whole number")))
}

fn agree(setup: Setup, seed: u64, changes: usize) {
    let seed = setting("BOWLINE_SEED").unwrap_or(seed);
    let changes = setting("BOWLINE_CHANGES").unwrap_or(changes);
    let label = format!("BOWLINE_SEED={seed} BOWLINE_CHANGES={changes}");
    eprintln!("{label}");
    let (mut steps, start) = (generate::series(seed, changes), Instant::now());
    match setup.play(&steps) {
        Ok(tally) => {
            eprintln!("{changes} changes agree, in {} s: {tally:?}", start.elapsed().as_secs());
            let is_telling = tally.full_states > 0 && tally.statuses.contains_key(&200);
            assert!(is_telling, "the series never reached a Pod; make it longer");
        }
        Err(failure) => {
            eprintln!("{label} fails at step {}", failure.length);
            describe(&failure);
            steps.truncate(failure.length);
            let what = failure.disagreement.what;
            print_shrunk(Setup { patience: SHORT_PATIENCE, ..setup }, steps, what);
            panic!("{what}, with {label}");
        }
    }
}

fn print_shrunk(setup: Setup, steps: Vec<Step>, what: &str) {
    let limit = Duration::from_secs(setting("BOWLINE_SHRINK_SECONDS").unwrap_or(300));
    let (start, mut last) = (Instant::now(), None);
    let steps = shrink::shrink(steps, |steps| {
        let failure = (start.elapsed() < limit).then(|| setup.play(steps).err()).flatten();
        let failure = failure.filter(|failure| failure.disagreement.what == what)?;
        eprintln!("it also fails in {} steps", failure.length);
        Some(last.insert(failure).length)
    });
    match last {
        Some(failure) => {
            steps.iter().for_each(|step| eprintln!("    {step:?}"));
            describe(&failure);
        }
        None => eprintln!("no shorter series that was tried in {limit:?} fails in that way"),
    }
}

fn describe(Failure { disagreement: Disagreement { what, details }, log, .. }: &Failure) {
    let lines: Vec<_> = log.lines().collect();
    let tail = lines[lines.len().saturating_sub(30)..].join("\n");
    eprintln!("--- {what} ---\n{}\n--- the controller's log ---\n{tail}", details.join("\n"));
}
