//! What the operator lets a namespace claim: `extraContext.tenants`.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::is_dns_name;

#[derive(Clone, Debug, Deserialize)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
pub struct Tenants {
    reserved_hosts: BTreeMap<Reserved, Vec<String>>,
    pub max_routes: usize,
}

impl Default for Tenants {
    fn default() -> Self {
        Self { reserved_hosts: BTreeMap::new(), max_routes: 2000 }
    }
}

/// A host, `*.DOMAIN` for all below it, `*` for everything, or nothing for rules with no host.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(try_from = "String")]
struct Reserved(String);

impl TryFrom<String> for Reserved {
    type Error = String;

    fn try_from(given: String) -> Result<Self, String> {
        let host = given.trim_end_matches('.').to_ascii_lowercase();
        if matches!(&*given, "" | "*") || is_dns_name(host.strip_prefix("*.").unwrap_or(&host)) {
            return Ok(Self(host));
        }
        Err(format!("tenants.reservedHosts has {given:?}; write a host, `*.DOMAIN` or `*`"))
    }
}

impl Tenants {
    /// Why `namespace` may not have `host`, which may be a wildcard, or empty for any host.
    pub fn refusal(&self, namespace: &str, host: &str) -> Option<String> {
        let has_entry = self.reserved_hosts.contains_key(&Reserved(host.to_owned()));
        self.reserved(namespace, host)
            .or_else(|| if has_entry { None } else { self.covered(namespace, host) })
    }

    /// The same for a listener. It keeps every request that it gets, so no entry excuses it.
    pub fn listener_refusal(&self, namespace: &str, host: &str) -> Option<String> {
        self.reserved(namespace, host).or_else(|| self.covered(namespace, host))
    }

    fn reserved(&self, namespace: &str, host: &str) -> Option<String> {
        let parents = host.match_indices('.').map(|(dot, _)| format!("*{}", &host[dot..]));
        let mut closest = [host.to_owned()].into_iter().chain(parents).chain(["*".to_owned()]);
        let owners = closest.find_map(|name| self.reserved_hosts.get(&Reserved(name)))?;
        excludes(owners, namespace)
            .then(|| format!("{} is reserved to other namespaces", claim(host)))
    }

    /// A wider claim would get every request that the owner of a host below it has no route for.
    fn covered(&self, namespace: &str, host: &str) -> Option<String> {
        let suffix = if host.is_empty() { "" } else { host.strip_prefix('*')? };
        let mut below = self.reserved_hosts.iter().filter(|(name, _)| name.0.ends_with(suffix));
        let (Reserved(taken), _) = below.find(|(_, owners)| excludes(owners, namespace))?;
        Some(format!("{} covers {taken}, which is reserved to other namespaces", claim(host)))
    }

    pub fn excess(&self, routes: usize) -> Option<String> {
        let most = self.max_routes;
        (routes > most).then(|| {
            format!(
                "it makes {routes} routes, over the limit of {most} (tenants.maxRoutes); split it"
            )
        })
    }
}

fn excludes(owners: &[String], namespace: &str) -> bool {
    owners.iter().all(|owner| owner != namespace)
}

fn claim(host: &str) -> &str {
    if host.is_empty() { "a rule with no host" } else { host }
}

#[cfg(test)]
mod tests {
    use super::super::object;
    use super::*;

    fn allowed(reserved: &str, host: &str) -> String {
        let tenants: Tenants = object(&format!("reservedHosts: {{{reserved}}}"));
        ["a", "b", "c"].into_iter().filter(|one| tenants.refusal(one, host).is_none()).collect()
    }

    #[test]
    fn the_closest_reservation_decides() {
        let reserved = "'*.x.test': [a], Shop.x.test.: [b], '*.in.x.test': [a, b]";
        let cases = [
            ("shop.x.test", "b"),
            ("deep.shop.x.test", "a"),
            ("*.x.test", "a"),
            ("w.in.x.test", "ab"),
            ("x.test", "abc"),
            ("ax.test", "abc"),
        ];
        for (host, namespaces) in cases {
            assert_eq!(allowed(reserved, host), namespaces, "{host}");
        }
        assert_eq!(allowed("'*': [c], x.test: [a]", "y.test"), "c");
    }

    #[test]
    fn nobody_else_gets_a_reserved_host_through_a_wider_claim() {
        for host in ["", "*.test", "*.x.test"] {
            assert_eq!(allowed("shop.x.test: [a]", host), "a", "{host}");
        }
        for host in ["", "*.x.test"] {
            assert_eq!(allowed("'*': [a, c], shop.x.test: [a]", host), "a", "{host}");
        }
        assert_eq!(allowed("shop.x.test: [a]", "*.y.test"), "abc");
        assert_eq!(allowed("shop.x.test: [a], '': [c]", ""), "c");
    }

    #[test]
    fn a_listener_never_covers_a_reserved_host() {
        let tenants: Tenants = object("reservedHosts: {'*.x.test': [a, c], shop.x.test: [a]}");
        assert_eq!(tenants.refusal("c", "*.x.test"), None);
        assert!(tenants.listener_refusal("c", "*.x.test").unwrap().contains("covers shop.x.test"));
        assert_eq!(tenants.listener_refusal("a", "*.x.test"), None);
    }
}
