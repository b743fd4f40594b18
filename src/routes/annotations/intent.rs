//! What an Ingress's annotations ask for, in no vendor's words.

use serde::{Deserialize, Serialize};

use crate::routes::backend::{Options, Tls};
use crate::routes::guards::{Access, ClientCertificate, External, Limits};
use crate::routes::policy::{Condition, Cors, Mirror, Settings, Text};

#[derive(Debug, Default)]
pub struct Intent {
    /// A guard cannot be honoured.
    pub closed: bool,
    /// A guard of whole hosts cannot be honoured.
    pub hosts_closed: bool,
    pub settings: Settings,
    pub backend: Options,
    /// Its paths are patterns, and every path of its hosts then ignores case.
    pub regex: bool,
    /// The new path of a request, in which `${1}` is a group of the path's pattern.
    pub rewrite_target: Option<Text>,
    /// Replaces the part of the path that was matched.
    pub rewrite_prefix: Option<String>,
    /// The `pathType` that stands in for `ImplementationSpecific`.
    pub path_type: Option<&'static str>,
    /// A host that is redirected to its first one, with this status.
    pub redirect_from: Option<(String, u16)>,
    /// The path that serves external authentication, and so is not put behind it.
    pub sign_in_path: Option<String>,
    /// Each rule's host is the SNI for its backend.
    pub sni_from_host: bool,
    /// Where `/` is redirected to.
    pub app_root: Option<String>,
    /// More hosts for its rules.
    pub aliases: Vec<String>,
    /// Redirects from each host with `www.` added or removed.
    pub www_redirect: bool,
    /// TLS is not ended here: the backend of `/` gets the connection.
    pub passthrough: bool,
    pub canary: Option<Canary>,
    /// It applies to whole hosts, with the PEM of its CA.
    pub client_certificate: Option<(ClientCertificate, String)>,
    /// The Service that answers for a backend with no Pod, and makes error pages.
    pub fallback_service: Option<String>,
    pub error_codes: Vec<u16>,
    /// The affinity cookie's path, where it is not that of the route.
    pub cookie_path: Option<String>,
}

/// An Ingress that takes a share of another's traffic.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Canary {
    /// Tried in order. Each says whether the canary gets the request.
    pub choices: Vec<(Choice, bool)>,
    pub weight: u32,
    pub total: u32,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Choice {
    Header(Condition),
    Cookie(Condition),
}

/// Parts that one key switches on and others refine. The error is for a refinement that stands alone.
impl Intent {
    pub fn access(&mut self) -> &mut Access {
        self.settings.access.get_or_insert_default()
    }

    pub fn external(&mut self) -> Result<&mut External, String> {
        needs(
            self.settings.access.as_mut().and_then(|access| access.external.as_mut()),
            "an authentication URL",
        )
    }

    pub fn client(&mut self) -> Result<&mut ClientCertificate, String> {
        needs(
            self.client_certificate.as_mut().map(|(client, _)| client),
            "a usable Secret with a CA",
        )
    }

    pub fn cors(&mut self) -> Result<&mut Cors, String> {
        needs(self.settings.cors.as_mut(), "CORS switched on")
    }

    pub fn canary(&mut self) -> Result<&mut Canary, String> {
        needs(self.canary.as_mut(), "`canary: \"true\"`")
    }

    pub fn limits(&mut self) -> Result<&mut Limits, String> {
        needs(self.settings.limits.as_mut(), "a limit")
    }

    pub fn mirror(&mut self) -> Result<&mut Mirror, String> {
        needs(self.settings.mirrors.last_mut(), "a mirror's target")
    }

    pub fn backend_tls(&mut self) -> Result<&mut Tls, String> {
        needs(self.backend.tls.as_mut(), "a backend protocol with TLS")
    }

    pub fn require_client_certificate(&mut self, ca: Option<&str>) -> Result<(), String> {
        let ca = crate::routes::tls::authorities(ca)?;
        let client =
            ClientCertificate { ca: crate::hash::short(&ca), ..ClientCertificate::default() };
        self.client_certificate = Some((client, ca));
        Ok(())
    }

    /// Adds an attribute to the affinity cookie.
    pub fn cookie_attribute(&mut self, attribute: &str) -> Result<(), String> {
        let affinity = needs(self.settings.affinity.as_mut(), "cookie affinity")?;
        affinity.attributes = format!("{}; {attribute}", affinity.attributes);
        Ok(())
    }
}

pub fn needs<T>(part: Option<T>, what: &str) -> Result<T, String> {
    part.ok_or_else(|| format!("it has no effect without {what}"))
}
