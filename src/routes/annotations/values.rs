//! The kinds of value that annotations have. Each error says what was expected.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::LazyLock;

use ipnet::IpNet;
use regex::{Captures, Regex};

use crate::routes::backend::{Backend, Options, Port, Tls};
use crate::routes::guards::{Range, are_affordable, is_supported_hash};
use crate::routes::policy::{Text, is_header};
use crate::routes::{Metadata, is_dns_name};

const MAX_TEXT: usize = 2048;

/// HAProxy's longest timeout, a little over 24 days.
const MAX_MILLISECONDS: u64 = i32::MAX as u64;

pub fn expected<T>(value: &str, what: &str) -> Result<T, String> {
    Err(format!(
        "{:?} is not {what}",
        crate::secret::hide(value).chars().take(80).collect::<String>()
    ))
}

/// Go's `ParseBool`, which all three controllers use.
pub fn boolean(value: &str) -> Result<bool, String> {
    match value {
        "1" | "t" | "T" | "true" | "True" | "TRUE" => Ok(true),
        "0" | "f" | "F" | "false" | "False" | "FALSE" => Ok(false),
        _ => expected(value, "true or false"),
    }
}

pub fn choice<T: Copy>(value: &str, choices: &[(&str, T)]) -> Result<T, String> {
    let found = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(value));
    let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
    found.map_or_else(
        || expected(value, &format!("one of {}", names.join(", "))),
        |(_, one)| Ok(*one),
    )
}

pub fn number(value: &str) -> Result<u32, String> {
    let fits = |number: &u32| u64::from(*number) <= MAX_MILLISECONDS;
    value.parse().ok().filter(fits).map_or_else(|| expected(value, "a whole number from 0"), Ok)
}

pub fn status(value: &str, range: std::ops::RangeInclusive<u16>) -> Result<u16, String> {
    let what = format!("a status from {} to {}", range.start(), range.end());
    value
        .parse()
        .ok()
        .filter(|status| range.contains(status))
        .map_or_else(|| expected(value, &what), Ok)
}

fn with_unit(value: &str, units: &[(&str, u64)]) -> Option<u64> {
    let (digits, unit) =
        value.split_at(value.find(|c: char| !c.is_ascii_digit()).unwrap_or(value.len()));
    let (_, factor) = units.iter().find(|(name, _)| name.eq_ignore_ascii_case(unit))?;
    digits.parse::<u64>().ok()?.checked_mul(*factor)
}

/// A time in milliseconds. A bare number counts in `bare` milliseconds.
pub fn duration(value: &str, bare: u64) -> Result<u32, String> {
    let units =
        [("", bare), ("ms", 1), ("s", 1000), ("m", 60_000), ("h", 3_600_000), ("d", 86_400_000)];
    match with_unit(value, &units) {
        Some(milliseconds @ 1..) => Ok(milliseconds.min(MAX_MILLISECONDS) as u32),
        _ => expected(value, "a time above zero, such as 30s"),
    }
}

pub fn size(value: &str) -> Result<u64, String> {
    let bytes = with_unit(value, &[("", 1), ("k", 1 << 10), ("m", 1 << 20), ("g", 1 << 30)]);
    bytes.filter(|bytes| *bytes < 1 << 53).map_or_else(|| expected(value, "a size such as 8m"), Ok)
}

pub fn list(value: &str) -> impl Iterator<Item = &str> {
    value.split(',').map(str::trim).filter(|item| !item.is_empty())
}

/// At least one range, since an empty allowlist would mean none at all.
pub fn ranges(value: &str) -> Result<Vec<Range>, String> {
    let range = |text: &str| match text
        .parse::<IpNet>()
        .or_else(|_| text.parse::<IpAddr>().map(IpNet::from))
    {
        Ok(range) => Ok(range.trunc()),
        Err(_) => expected(text, "an address or a range such as 10.0.0.0/8"),
    };
    let ranges = list(value).map(range).collect::<Result<Vec<_>, _>>()?;
    if ranges.is_empty() {
        expected(value, "a list of address ranges")
    } else {
        Ok(IpNet::aggregate(&ranges).iter().map(IpNet::to_string).collect())
    }
}

/// One line that is safe in a header's value.
pub fn line(value: &str) -> Result<String, String> {
    match value.is_empty() || value.len() > MAX_TEXT || value.contains(char::is_control) {
        true => expected(value, "one line of text"),
        false => Ok(value.to_owned()),
    }
}

/// A line with no spaces or semicolons: a URL, a path, or a cookie's attribute.
pub fn word(value: &str) -> Result<String, String> {
    if value.contains([' ', ';']) { expected(value, "one word") } else { line(value) }
}

pub fn path(value: &str) -> Result<String, String> {
    if value.starts_with('/') {
        word(value)
    } else {
        expected(value, "a path that starts with a slash")
    }
}

pub fn origin(value: &str) -> Result<String, String> {
    match ["*", "null"].contains(&value) || value.contains("://") && !value.starts_with('~') {
        true => word(value),
        false => expected(value, "an origin such as https://a.test"),
    }
}

/// The name of a header, a cookie or a method.
pub fn token(value: &str) -> Result<String, String> {
    match http::HeaderName::from_bytes(value.as_bytes()) {
        Ok(_) if value.len() <= 256 => Ok(value.to_owned()),
        _ => expected(value, "a name that HTTP allows"),
    }
}

pub fn tokens(value: &str) -> Result<Vec<String>, String> {
    list(value).map(token).collect()
}

pub fn header(name: &str, value: &str) -> Result<(String, String), String> {
    match is_header(name, value) && value.len() <= MAX_TEXT {
        true => Ok((name.to_ascii_lowercase(), value.to_owned())),
        false => expected(name, "a header that can be set, with a value of one line"),
    }
}

pub fn host(value: &str) -> Result<String, String> {
    let host = value.to_ascii_lowercase();
    if is_dns_name(host.strip_prefix("*.").unwrap_or(&host)) {
        Ok(host)
    } else {
        expected(value, "a host name")
    }
}

/// A PCRE pattern.
pub fn pattern(value: &str) -> Result<String, String> {
    match super::pattern::is_valid(&line(value)?) {
        true => Ok(value.to_owned()),
        false => expected(value, "a regular expression"),
    }
}

/// Text with nginx's variables. Those of the Ingress are filled in now, and the rest on each request.
pub fn text(value: &str, metadata: &Metadata) -> Result<Text, String> {
    static VARIABLE: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"\$(?:\{(\w+)\}|(\d|\w*))").expect("a valid pattern"));
    let (value, mut unknown) = (line(value)?, None);
    let canonical = VARIABLE.replace_all(&value, |found: &Captures| {
        let name =
            found.get(1).or(found.get(2)).map_or("", |name| name.as_str()).to_ascii_lowercase();
        match name.as_str() {
            "namespace" => crate::routes::percent_encode(metadata.namespace.as_bytes()),
            "ingress_name" => crate::routes::percent_encode(metadata.name.as_bytes()),
            "best_http_host" => "${http_host}".to_owned(),
            "binary_remote_addr" => "${remote_addr}".to_owned(),
            "query_string" => "${args}".to_owned(),
            "pass_access_scheme" => "${scheme}".to_owned(),
            _ => {
                unknown = unknown.take().or((!Text::has_variable(&name)).then(|| name.clone()));
                format!("${{{name}}}")
            }
        }
    });
    match unknown {
        Some(name) => Err(format!("the variable ${name} is not available here")),
        None => Ok(Text(canonical.into_owned())),
    }
}

/// A server that HAProxy itself sends requests to.
pub struct Upstream {
    /// None when the host is the request's own.
    pub backend: Option<Backend>,
    pub host: Text,
    pub target: Text,
}

/// A URL whose host is a Service's name in the cluster, any other name, an address, or `$host`.
pub fn upstream(value: &str, metadata: &Metadata) -> Result<Upstream, String> {
    let Text(url) = text(&word(value)?, metadata)?;
    let malformed = || expected(value, "an http or https URL");
    let Some((scheme @ ("http" | "https" | "${scheme}"), rest)) = url.split_once("://") else {
        return malformed();
    };
    let own = ["${host}", "${http_host}"].into_iter().find(|own| rest.starts_with(own));
    let (authority, target) =
        rest.split_at(own.map(str::len).or(rest.find(['/', '$', '?'])).unwrap_or(rest.len()));
    let target =
        Text(if target.starts_with(['/', '$']) { target.to_owned() } else { format!("/{target}") });
    let host = Text(authority.to_owned());
    if own.is_some() {
        return Ok(Upstream { backend: None, host, target });
    }
    let Some(parsed) =
        authority.parse::<http::uri::Authority>().ok().filter(|_| !authority.contains('@'))
    else {
        return malformed();
    };
    let name = parsed.host().trim_matches(['[', ']']).trim_end_matches('.').to_ascii_lowercase();
    let port =
        Port::Number(parsed.port_u16().filter(|port| *port > 0).unwrap_or(if scheme == "https" {
            443
        } else {
            80
        }));
    let address = name.parse::<IpAddr>().ok().map(|address| address.to_canonical());
    match address {
        Some(IpAddr::V4(v4)) if v4.is_link_local() => {
            return Err("a link-local address is not allowed".into());
        }
        Some(address) if address.is_unspecified() => return malformed(),
        None if !is_dns_name(&name) || !name.contains(|c: char| c.is_ascii_lowercase()) => {
            return malformed();
        }
        _ => {}
    }
    let tls = (scheme == "https")
        .then(|| Tls { sni: address.is_none().then(|| name.clone()), ..Tls::default() });
    let backend = match name.trim_end_matches(".cluster.local").split('.').collect::<Vec<_>>()[..] {
        [service, namespace, "svc"] => {
            Backend::new(namespace, service, port).with(Options { tls, ..Options::default() })
        }
        _ => Backend::new("direct", &name, port).with(Options {
            tls,
            direct: true,
            ..Options::default()
        }),
    };
    Ok(Upstream { backend: Some(backend), host, target })
}

/// Users and hashes, from an htpasswd file's lines. The error quotes no hash.
pub fn htpasswd(file: &str) -> Result<Vec<(String, String)>, String> {
    let lines =
        file.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'));
    let pairs = lines.map(|line| {
        let mut fields = line.split(':').map(str::to_owned);
        (fields.next().unwrap_or_default(), fields.next().unwrap_or_default())
    });
    users(pairs.rev().collect())
}

pub fn users(hashes: BTreeMap<String, String>) -> Result<Vec<(String, String)>, String> {
    let users: Vec<_> =
        hashes.into_iter().map(|(name, hash)| (name, hash.trim().to_owned())).collect();
    let is_valid = |(name, hash): &(String, String)| {
        line(name).is_ok() && name.len() <= 128 && is_supported_hash(hash)
    };
    match users.is_empty() || !users.iter().all(is_valid) {
        true => Err("its Secret has no users, or an entry that is not NAME:HASH with a hash that htpasswd makes, with a bcrypt cost of at most 12".into()),
        false if !are_affordable(users.iter().map(|(_, hash)| &**hash)) => Err("its Secret's hashes together cost more than 40 of bcrypt at cost 12; lower their cost, or use an authentication URL".into()),
        false => Ok(users),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_names_a_service_an_address_or_the_requests_own_host() {
        let read = |url| {
            let Upstream { backend, target, .. } = upstream(url, &Metadata::default())?;
            Ok::<_, String>((
                backend.map(|one| format!("{}/{}:{}", one.namespace, one.service, one.port)),
                target.0,
            ))
        };
        let cases = [
            ("http://sso.auth.svc.cluster.local:4180/check", Some("auth/sso:4180"), "/check"),
            ("https://a.test$request_uri", Some("direct/a.test:443"), "${request_uri}"),
            ("http://[fd00::1]?q", Some("direct/fd00::1:80"), "/?q"),
            ("https://$host/oauth2/auth", None, "/oauth2/auth"),
        ];
        for (url, backend, target) in cases {
            assert_eq!(read(url).unwrap(), (backend.map(str::to_owned), target.to_owned()));
        }
        for url in [
            "a.test",
            "ftp://a.test",
            "http://169.254.1.1/",
            "http://u@a.test",
            "http://a.test/$nope",
            "http://1234",
        ] {
            assert!(read(url).is_err(), "{url}");
        }
    }

    #[test]
    fn a_secret_has_room_for_few_costly_hashes_or_many_cheap_ones() {
        let file = |cost: &str, count| -> String {
            (0..count).map(|n| format!("u{n}:$2y${cost}${n:053}\n")).collect()
        };
        assert!(htpasswd(&file("12", 40)).is_ok() && htpasswd(&file("05", 2000)).is_ok());
        assert!(htpasswd(&file("12", 41)).unwrap_err().contains("together"));
    }

    #[test]
    fn an_empty_or_partly_wrong_list_of_ranges_is_no_list() {
        assert_eq!(ranges("10.1.2.3/8, ::1").unwrap(), ["10.0.0.0/8", "::1/128"]);
        assert!(ranges(" , ").is_err() && ranges("10.0.0.0/8,x").is_err());
    }
}
