//! What templates are told about the controller and its HAProxy.

use minijinja::Value;

use super::value::record;
use crate::haproxy::Version;
use crate::identity::Identity;

/// Each flag, and the first HAProxy 3.x that has it.
const CAPABILITIES: &[(&str, u16)] = &[
    ("supports_crt_list", 0),
    ("supports_crt_store", 0),
    ("supports_dynamic_servers", 0),
    ("supports_http2", 0),
    ("supports_runtime_certificates", 0),
    ("supports_runtime_maps", 0),
    ("supports_log_profiles", 1),
    ("supports_acme", 2),
    ("supports_dynamic_backends", 4),
    ("supports_headers_bin", 4),
];

#[derive(Clone, PartialEq)]
pub struct Host {
    /// The lowest version among the targets.
    pub version: Version,
    /// HAProxy runs in a folder of its own on this machine, and not in `dataplane`'s.
    pub local: bool,
    pub from_manifests: bool,
    pub identity: Identity,
}

impl Host {
    pub(super) fn capabilities(&self) -> Value {
        let Version { major, minor } = self.version;
        let flags = CAPABILITIES.iter().map(|(name, since)| {
            (*name, Value::from((u64::from(major), u64::from(minor)) >= (3, u64::from(*since))))
        });
        let version = self.version.to_string().into();
        record(flags.chain([
            ("version", version),
            ("major", major.into()),
            ("minor", minor.into()),
        ]))
    }

    pub(super) fn controller(&self, haproxy_pods: Value) -> Value {
        record([
            ("haproxy_pods", haproxy_pods),
            ("local", self.local.into()),
            ("source", if self.from_manifests { "manifests" } else { "cluster" }.into()),
            ("default_certificate", self.identity.certificate.as_str().into()),
            ("secret_key", self.identity.secret_key.as_str().into()),
        ])
    }
}
