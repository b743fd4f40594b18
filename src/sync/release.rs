//! What every target should run, and how it is to get there.

use std::sync::Arc;

use imbl::OrdMap;
use tokio::sync::Semaphore;

use super::history::{Cause, KEPT};
use crate::bundle::Bundle;
use crate::config::{Dataplane, DriverKind};
use crate::haproxy::check::{Checker, Dns, Options};
use crate::render::{Wish, WishKey};

pub struct Release {
    pub number: u64,
    pub bundle: Bundle,
    pub checksum: u64,
    /// The statuses that are true once the bundle is live.
    pub wishes: OrdMap<WishKey, Arc<Wish>>,
    pub rules: Arc<Rules>,
    /// For the last releases that changed the bundle, by number, since a target may skip some.
    pub causes: OrdMap<u64, Arc<Cause>>,
    /// It is one target's bundle, which may be older than another's, so it is only for empty ones.
    pub is_borrowed: bool,
}

impl Release {
    pub fn after(
        previous: Option<&Self>,
        bundle: Bundle,
        wishes: OrdMap<WishKey, Arc<Wish>>,
        rules: Arc<Rules>,
        cause: Cause,
    ) -> Self {
        let nothing = Bundle::default();
        let change = previous.map_or(&nothing, |old| &old.bundle).checksum_change(&bundle);
        let (number, checksum, mut causes) = match previous {
            Some(old) => (old.number + 1, old.checksum ^ change, old.causes.clone()),
            None => (1, change, OrdMap::new()),
        };
        causes.extend((change != 0).then(|| (number, Arc::new(cause))));
        if causes.len() > KEPT {
            causes = causes.without_min().1;
        }
        Self { number, bundle, checksum, wishes, rules, causes, is_borrowed: false }
    }
}

/// How a configuration wants its releases deployed.
pub struct Rules {
    pub dataplane: Dataplane,
    pub checker: Checker,
    pub(super) parallel: Semaphore,
}

impl Rules {
    pub fn new(dataplane: Dataplane, haproxy: &std::path::Path) -> Arc<Self> {
        let mut checker = Checker::new(haproxy.to_owned(), dataplane.deployment_timeout.0);
        checker.leaves_enterprise_to_targets = dataplane.driver == DriverKind::DataplaneApi;
        let limit = Some(dataplane.max_parallel).filter(|limit| *limit > 0).unwrap_or(u16::MAX);
        Arc::new(Self { dataplane, checker, parallel: Semaphore::new(limit.into()) })
    }

    pub fn check_options(&self, background: bool) -> Options {
        Options { dns: Dns::Lenient, background, base_dir: self.dataplane.base_dir().to_owned() }
    }
}
