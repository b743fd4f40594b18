//! A Service port, and how HAProxy talks to it.

use std::collections::BTreeSet;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::hash;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Backend {
    /// Unique, since no Kubernetes name holds an underscore. Options add their hash, so that a
    /// change to them is a new backend beside a draining one.
    pub name: String,
    pub namespace: String,
    pub service: String,
    pub port: Port,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub options: Option<Box<Options>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Port {
    Number(u16),
    Name(String),
    /// The first port that the Service lists.
    First,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Options {
    /// HTTP/2, whatever the port's `appProtocol`.
    pub h2: bool,
    pub tls: Option<Tls>,
    pub profile: Profile,
    /// `service` is an address or a host name, and not a Service.
    pub direct: bool,
    /// Lines of HAProxy's own, which the operator has allowed.
    pub snippet: Option<String>,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Tls {
    pub sni: Option<String>,
    /// PEM certificates, or `system`. With none, the server is not verified.
    pub ca: Option<String>,
    /// The name that the server's certificate must have, where that is not `sni`.
    pub verify_name: Option<String>,
    /// A PEM certificate and key to present.
    pub client: Option<String>,
}

/// It may hold a private key.
impl fmt::Debug for Tls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tls").field("sni", &self.sni).finish_non_exhaustive()
    }
}

/// What only a `defaults` section can say. A combination that none has yet costs a reload.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Profile {
    pub tcp: bool,
    /// Honours the cookie that the `affinity` setting passes on.
    pub sticky: bool,
    /// One of HAProxy's algorithms, or `hash`, which goes by `txn.hash`.
    pub balance: Option<String>,
    pub retries: Option<u32>,
    /// Words of `retry-on`, beside `conn-failure`.
    pub retry_on: BTreeSet<String>,
    /// A POST or PATCH that has been sent is not sent again.
    pub idempotent_only: bool,
}

impl Profile {
    pub fn name(&self) -> String {
        let mut words = vec![if self.tcp { "tcp" } else { "pods" }.to_owned()];
        words.extend(self.sticky.then(|| "sticky".to_owned()));
        words.extend(self.balance.clone());
        words.extend(self.retries.map(|count| format!("retries{count}")));
        words.extend(self.retry_on.iter().cloned());
        words.extend(self.idempotent_only.then(|| "idempotent".to_owned()));
        words.join("-")
    }
}

impl Backend {
    pub fn new(namespace: &str, service: &str, port: Port) -> Self {
        let name = format!("{namespace}_{service}_{port}");
        Self {
            name,
            namespace: namespace.to_owned(),
            service: service.to_owned(),
            port,
            options: None,
        }
    }

    pub fn with(self, options: Options) -> Self {
        let plain = Self::new(&self.namespace, &self.service, self.port);
        if options == Options::default() {
            return plain;
        }
        let name = format!(
            "{}_{}",
            plain.name,
            hash::short(serde_json::to_vec(&options).unwrap_or_default())
        );
        Self { name, options: Some(options.into()), ..plain }
    }
}

impl fmt::Display for Port {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Name(name) => name.fmt(f),
            Self::First => f.write_str("0"),
        }
    }
}
