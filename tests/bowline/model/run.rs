//! Plays a series, and after each batch compares the live HAProxy with everything else.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::thread;
use std::time::Duration;

use super::files::{Files, FreshHaproxy};
use super::oracle::Outcome;
use super::probes::{self, STRANGER};
use super::source::Source;
use super::state::State;
use super::step::Step;
use crate::rig::cluster::Cluster;
use crate::rig::{http, within};

/// Nothing here tampers with HAProxy, so a repair could only be hiding a wrong command.
const REPAIRS: [&str; 2] = ["HAProxy has drifted", "a reload will put HAProxy right"];

#[derive(Clone)]
pub struct Setup {
    pub series: &'static str,
    pub cluster: Option<Rc<Cluster>>,
    /// How long each comparison has to come true.
    pub patience: Duration,
}

pub struct Disagreement {
    pub what: &'static str,
    pub details: Vec<String>,
}

pub struct Failure {
    /// How many steps were begun.
    pub length: usize,
    pub disagreement: Disagreement,
    pub log: String,
}

/// What a series has been through.
#[derive(Debug, Default)]
pub struct Tally {
    pub batches: usize,
    pub batches_without_reload: usize,
    /// Batches after which HAProxy had an entry, a backend, a server and a listed certificate.
    pub full_states: usize,
    /// The probes that expected each status, with 200 for a Pod and 0 for a closed port.
    pub statuses: BTreeMap<u16, usize>,
}

impl Setup {
    pub fn play(&self, steps: &[Step]) -> Result<Tally, Failure> {
        let (mut source, mut tally) =
            (Source::start(self.series, self.cluster.clone()), Tally::default());
        let mut worker = source.world.controller.worker();
        for (index, step) in steps.iter().enumerate() {
            let result =
                catch_unwind(AssertUnwindSafe(|| self.take(step, &mut source, &mut tally)));
            let panicked = Disagreement { what: "the test panicked", details: Vec::new() };
            if let Err(disagreement) = result.unwrap_or(Err(panicked)) {
                let log = source.world.controller.log();
                // Its own complaint, of a controller that has died, would hide this one.
                let _ = catch_unwind(AssertUnwindSafe(|| drop(source)));
                return Err(Failure { length: index + 1, disagreement, log });
            }
            if !step.is_change() {
                let before = std::mem::replace(&mut worker, source.world.controller.worker());
                tally.batches += 1;
                tally.batches_without_reload += usize::from(before == worker);
                if tally.batches % 10 == 0 {
                    eprintln!("{} of {} steps agree", index + 1, steps.len());
                }
            }
        }
        Ok(tally)
    }

    fn take(
        &self,
        step: &Step,
        source: &mut Source,
        tally: &mut Tally,
    ) -> Result<(), Disagreement> {
        if !step.is_change() {
            return self.compare(source, *step == Step::Check, tally);
        }
        if let Step::Break(_) = step {
            // Otherwise it would be a matter of luck which configuration is the last good one.
            let wanted = Outcome::Edition(source.objects.edition.number);
            self.expect("a sound configuration is not in force", || {
                let reply = source.world.send(&http(&format!("{STRANGER}/edition")));
                let got = source.props.outcome(&reply);
                Vec::from_iter((got != wanted).then(|| format!("got {got:?}, not {wanted:?}")))
            })?;
        }
        source.change(step);
        Ok(())
    }

    fn compare(
        &self,
        source: &Source,
        may_linger: bool,
        tally: &mut Tally,
    ) -> Result<(), Disagreement> {
        let controller = &source.world.controller;
        let folder = controller.state.join("haproxy");

        let wanted = Files::of_a_fresh_controller(source, self.series);
        let mut files = Files::read(&folder);
        self.expect("the files differ from a fresh controller's", || {
            files = Files::read(&folder);
            files.differences(&wanted)
        })?;

        let fresh = FreshHaproxy::start(&controller.haproxy, files)
            .map_err(|log| Disagreement { what: "the files do not load", details: vec![log] })?;
        let wanted = State::read(fresh.folder.path()).unwrap();
        tally.full_states += usize::from(wanted.has_each_kind());
        self.expect("the live state differs from a fresh HAProxy's", || {
            let live = State::read(&folder);
            live.map_or_else(|e| vec![e.to_string()], |live| live.differences(&wanted, may_linger))
        })?;

        let probes = probes::all(source);
        let mistakes = |address| probes::mistakes(&probes, source, address);
        none("a fresh HAProxy differs from the model", mistakes(FreshHaproxy::ADDRESS))?;
        self.expect("the live HAProxy differs from the model", || mistakes(Ipv4Addr::LOCALHOST))?;
        for outcome in probes.iter().filter_map(|probe| probe.wanted.first()) {
            let status = match outcome {
                Outcome::Pod(..) => 200,
                Outcome::Status(status) => *status,
                Outcome::NoReply => 0,
                Outcome::Edition(_) => continue,
            };
            *tally.statuses.entry(status).or_default() += 1;
        }

        let log = controller.log();
        let repairs = log.lines().filter(|line| REPAIRS.iter().any(|text| line.contains(text)));
        none("the controller had to repair HAProxy", repairs.map(str::to_owned).collect())
    }

    fn expect(
        &self,
        what: &'static str,
        mut differences: impl FnMut() -> Vec<String>,
    ) -> Result<(), Disagreement> {
        let mut details = Vec::new();
        within(self.patience, || {
            if !details.is_empty() {
                thread::sleep(Duration::from_millis(60));
            }
            details = differences();
            details.is_empty()
        });
        none(what, details)
    }
}

fn none(what: &'static str, details: Vec<String>) -> Result<(), Disagreement> {
    if details.is_empty() { Ok(()) } else { Err(Disagreement { what, details }) }
}
