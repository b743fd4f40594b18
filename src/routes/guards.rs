//! The settings of a policy that decide who gets through.
//!
//! An empty list or a false flag is left out of a policy, so none of them may ever mean "closed".

use serde::{Deserialize, Serialize};

use super::backend::Backend;
use super::policy::Text;

const MAX_BCRYPT_COST: u32 = 12;

/// Addresses in CIDR notation, with no bits set after the prefix.
pub type Range = String;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Access {
    /// If there are any, only these sources pass.
    pub allowed: Vec<Range>,
    /// These sources never pass.
    pub denied: Vec<Range>,
    pub basic: Option<Basic>,
    pub external: Option<External>,
    /// One of `allowed`, `basic` and `external` is enough.
    pub any: bool,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Basic {
    pub realm: String,
    /// Names and hashes, each accepted by [`is_supported_hash`].
    pub users: Vec<(String, String)>,
}

impl Basic {
    /// Those that are left to crypt(3). Lua checks the others.
    pub fn crypt_hashes(&self) -> impl Iterator<Item = String> {
        let hashes = self.users.iter().map(|(_, hash)| hash);
        hashes.filter(|hash| !hash.starts_with("$apr1$") && !hash.starts_with("{SHA}")).cloned()
    }
}

impl std::fmt::Debug for Basic {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Basic").field("realm", &self.realm).finish_non_exhaustive()
    }
}

/// Whether a password of an htpasswd file can be verified.
pub fn is_supported_hash(hash: &str) -> bool {
    const SCHEMES: [&str; 8] = ["$apr1$", "{SHA}", "$1$", "$2a$", "$2b$", "$2y$", "$5$", "$6$"];
    let is_des = hash.len() == 13 && !hash.contains(['$', '{']);
    (is_des || SCHEMES.iter().any(|scheme| hash.starts_with(scheme)))
        && hash.len() <= 200
        && hash.chars().all(|c| c.is_ascii_alphanumeric() || "$./+={}".contains(c))
        && cost(hash).is_some()
}

/// HAProxy computes each hash once at every check and reload, which all tenants wait for.
pub fn are_affordable<'a>(hashes: impl Iterator<Item = &'a str>) -> bool {
    hashes.filter_map(cost).map(u64::from).sum::<u64>() <= 40 << MAX_BCRYPT_COST
}

/// In rounds of bcrypt. None for a hash that takes too long: it is computed on a thread that serves
/// every tenant, and HAProxy aborts if one is stuck.
fn cost(hash: &str) -> Option<u32> {
    let at_most = |text: &str, limit| text.parse::<u32>().ok().filter(|cost| *cost <= limit);
    match hash.split('$').collect::<Vec<_>>()[..] {
        ["", "2a" | "2b" | "2y", cost, ..] => at_most(cost, MAX_BCRYPT_COST).map(|cost| 1 << cost),
        ["", "5" | "6", first, ..] => {
            at_most(first.strip_prefix("rounds=").unwrap_or("5000"), 100_000).map(|n| n / 128)
        }
        _ => Some(0),
    }
}

/// A request to another server decides: 2xx passes, 401 and 403 go to the client, and anything else
/// is a 500. It carries the client's headers, and those that say what the client asked for.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct External {
    /// With none, whatever serves `target` on the request's own host.
    pub backend: Option<Backend>,
    pub host: Text,
    /// The path and query.
    pub target: Text,
    /// GET by default.
    pub method: Option<String>,
    pub headers: Vec<(String, Text)>,
    /// Copied from its answer into the request. A client's own are always dropped. A name with `*`
    /// stands for those of the answer that it matches.
    pub copy: Vec<String>,
    /// Where a 401 is redirected to.
    pub sign_in: Option<Text>,
    /// Passes its `Set-Cookie` on whatever the backend answers, and not only on 2xx and 3xx.
    pub always_set_cookie: bool,
    pub cache_key: Option<Text>,
    /// Statuses, and for how many seconds each is cached.
    pub cache_for: Vec<(u16, u32)>,
}

/// Holds only over TLS, with an SNI that is the request's host, for a host that trusts `ca`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ClientCertificate {
    /// The short hash of the CA's PEM.
    pub ca: String,
    /// A client may bring none.
    pub optional: bool,
    /// Any certificate passes, and the backend is told whether it verified.
    pub unverified: bool,
    /// A PCRE pattern for the subject, as RFC 2253 writes it.
    pub subject: Option<String>,
    /// Where a refused client is redirected to.
    pub error_page: Option<String>,
    /// Sends the whole certificate to the backend, beside its subject and issuer.
    pub pass: bool,
}

/// Counted for each source address, on each HAProxy. Zero is no limit.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    /// Routes with the same scope share their counts.
    pub scope: String,
    pub per_second: u32,
    pub per_minute: u32,
    /// A client may run this many times its rate ahead.
    pub burst: u32,
    pub connections: u32,
    pub exempt: Vec<Range>,
    pub status: u16,
}
