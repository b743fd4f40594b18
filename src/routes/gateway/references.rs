//! Following references: ReferenceGrants, certificates and CA bundles.

use std::collections::BTreeMap;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use serde::{Deserialize, Serialize};
use x509_parser::oid_registry::{
    OID_PKCS1_MD5WITHRSAENC, OID_PKCS1_SHA1WITHRSA, OID_SHA1_WITH_RSA, Oid,
};
use x509_parser::parse_x509_certificate;
use x509_parser::public_key::PublicKey;

use super::{Fault, GROUP, Reference, World, fault};
use crate::routes::tls;

/// The object that holds a reference.
#[derive(Clone, Copy)]
pub struct Referrer<'a> {
    pub kind: &'a str,
    pub namespace: &'a str,
}

#[derive(Deserialize)]
struct Grant {
    spec: GrantSpec,
}

#[derive(Deserialize)]
struct GrantSpec {
    from: Vec<Party>,
    to: Vec<Party>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Party {
    group: String,
    kind: String,
    namespace: String,
    name: Option<String>,
}

#[derive(Deserialize)]
struct ConfigMap {
    data: BTreeMap<String, String>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Certificate {
    /// The Secret's `namespace/name`.
    pub name: String,
    pub pem: String,
}

impl<'a> Referrer<'a> {
    /// The namespace of the core object that `to` names, if it may be used from here.
    pub fn reach(
        self,
        world: &impl World,
        kind: &str,
        to: &'a Reference,
    ) -> Result<&'a str, Fault> {
        let namespace = to.namespace(self.namespace);
        let is_source = |from: &Party| {
            from.group == GROUP && from.kind == self.kind && from.namespace == self.namespace
        };
        let is_target = |one: &Party| {
            one.group.is_empty()
                && one.kind == kind
                && one.name.as_ref().is_none_or(|name| *name == to.name)
        };
        let permits = |Grant { spec }: &Grant| {
            spec.from.iter().any(is_source) && spec.to.iter().any(is_target)
        };
        if namespace == self.namespace
            || world.fetch("referencegrants", &[namespace]).iter().any(permits)
        {
            return Ok(namespace);
        }
        let message = format!("no ReferenceGrant allows {kind} {namespace}/{}", to.name);
        Err(fault("RefNotPermitted", message))
    }

    /// `invalid` is the reason for anything but a missing grant.
    pub fn certificate(
        self,
        world: &impl World,
        to: &'a Reference,
        invalid: &str,
    ) -> Result<Certificate, Fault> {
        if !to.is_core("Secret") {
            return Err(fault(invalid, format!("the certificate {} must be a Secret", to.name)));
        }
        let namespace = self.reach(world, "Secret", to)?;
        let name = format!("{namespace}/{}", to.name);
        match tls::pem(world.get("secrets", &[namespace, &to.name]).as_ref()) {
            Ok(pem) if is_weak(&pem) => Err(fault(
                invalid,
                format!("Secret {name} has an RSA key under 2048 bits, or uses MD5 or SHA-1"),
            )),
            Ok(pem) => Ok(Certificate { name, pem }),
            Err(problem) => Err(fault(invalid, format!("Secret {name} {problem}"))),
        }
    }

    /// The usable certificates as one PEM text, and the first reference that gave none.
    pub fn authorities(
        self,
        world: &impl World,
        references: &'a [Reference],
        wrong_kind: &str,
    ) -> (String, Option<Fault>) {
        let (mut bundle, mut first_fault) = (String::new(), None);
        for to in references {
            match self.authority(world, to, wrong_kind) {
                Ok(pem) => bundle.push_str(&pem),
                Err(fault) => first_fault = first_fault.or(Some(fault)),
            }
        }
        (bundle, first_fault)
    }

    fn authority(
        self,
        world: &impl World,
        to: &'a Reference,
        wrong_kind: &str,
    ) -> Result<String, Fault> {
        if !to.is_core("ConfigMap") {
            return Err(fault(wrong_kind, format!("the CA {} must be a ConfigMap", to.name)));
        }
        let namespace = self.reach(world, "ConfigMap", to)?;
        let map = world.get::<ConfigMap>("configmaps", &[namespace, &to.name]);
        map.and_then(|map| rewritten(map.data.get("ca.crt")?)).ok_or_else(|| {
            let name = &to.name;
            let message = format!("no ConfigMap {namespace}/{name} has PEM certificates in ca.crt");
            fault("InvalidCACertificateRef", message)
        })
    }
}

/// Whether OpenSSL would refuse the chain, and with it the other listeners of its port.
fn is_weak(pem: &str) -> bool {
    const BROKEN: [Oid; 3] = [OID_PKCS1_MD5WITHRSAENC, OID_PKCS1_SHA1WITHRSA, OID_SHA1_WITH_RSA];
    CertificateDer::pem_slice_iter(pem.as_bytes()).flatten().any(|der| {
        let Ok((_, one)) = parse_x509_certificate(&der) else { return true };
        let is_short =
            matches!(one.public_key().parsed(), Ok(PublicKey::RSA(key)) if key.key_size() < 2048);
        is_short
            || one.issuer() != one.subject() && BROKEN.contains(&one.signature_algorithm.algorithm)
    })
}

/// The certificates written afresh, so that nothing else in the text reaches HAProxy.
fn rewritten(text: &str) -> Option<String> {
    let blocks = CertificateDer::pem_slice_iter(text.as_bytes()).map(|der| {
        let der = der.ok()?;
        parse_x509_certificate(&der).is_ok().then(|| tls::block("CERTIFICATE", &der))
    });
    blocks.collect::<Option<String>>().filter(|pem| !pem.is_empty())
}
