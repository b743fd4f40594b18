//! `[HOST[:PORT]/]PATH[:TAG][@sha256:DIGEST]`

use std::fmt;
use std::str::FromStr;
use std::sync::LazyLock;

use regex::Regex;
use semver::Version;

use super::Error;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reference {
    pub registry: Option<String>,
    pub path: String,
    pub tag: Option<String>,
    pub digest: Option<String>,
}

impl Reference {
    /// With its registry.
    pub fn repository(&self) -> String {
        self.registry.iter().chain([&self.path]).cloned().collect::<Vec<_>>().join("/")
    }

    pub fn name(&self) -> &str {
        self.path.rsplit('/').next().unwrap_or_default()
    }

    pub fn tagged(&self, tag: &str) -> Self {
        Self { tag: Some(tag.replace('+', "_")), digest: None, ..self.clone() }
    }
}

/// The version that a tag spells. A tag cannot hold `+`, so `_` stands for it.
pub fn version_of(tag: &str) -> Option<Version> {
    tag.strip_prefix('v').unwrap_or(tag).replace('_', "+").parse().ok()
}

pub fn is_digest(text: &str) -> bool {
    let is_hex = |byte: u8| matches!(byte, b'0'..=b'9' | b'a'..=b'f');
    text.strip_prefix("sha256:").is_some_and(|hex| hex.len() == 64 && hex.bytes().all(is_hex))
}

impl FromStr for Reference {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        static SHAPES: LazyLock<[Regex; 3]> = LazyLock::new(|| {
            let (label, step) =
                ("[a-z0-9]([a-z0-9-]*[a-z0-9])?", "[a-z0-9]+(([._]|__|-+)[a-z0-9]+)*");
            let host = format!(r"({label}(\.{label})*|\[[0-9a-f:]+\])(:[0-9]{{1,5}})?");
            [host, format!("{step}(/{step})*"), "[A-Za-z0-9_][A-Za-z0-9._-]{0,127}".to_owned()]
                .map(|shape| Regex::new(&format!("^(?:{shape})$")).expect("a tested constant"))
        });
        let [host_shape, path_shape, tag_shape] = &*SHAPES;
        let wrong = |part: &str, cure: &str| {
            Err(Error::wrong(format!("the reference {text:?} has {part}"), cure))
        };
        let rest = text.strip_prefix("oci://").unwrap_or(text);
        if rest.split_once('@').is_some_and(|(_, after)| after.contains('/')) {
            return Err(Error::wrong("a reference holds a user", "use `bowline catalog login`"));
        }
        if rest.contains("://") {
            return wrong("a scheme", "leave it out; --insecure allows plain HTTP");
        }
        let (rest, digest) = match rest.rsplit_once('@') {
            Some((rest, digest)) if digest.contains(':') => (rest, Some(digest.to_owned())),
            _ => (rest, None),
        };
        let is_host = |first: &str| first.contains(['.', ':']) || first == "localhost";
        let (registry, rest) = match rest.split_once('/').filter(|(first, _)| is_host(first)) {
            Some((host, rest)) => (Some(host.to_lowercase()), rest),
            None => (None, rest),
        };
        let (path, tag) = match rest.split_once([':', '@']) {
            Some((path, tag)) => (path, Some(tag.replace('+', "_"))),
            None => (rest, None),
        };
        if registry.as_ref().is_some_and(|host| !host_shape.is_match(host)) {
            wrong("no valid registry", "write HOST or HOST:PORT")
        } else if !path_shape.is_match(path) || path.len() > 255 {
            wrong(
                "no valid name",
                "use lower-case letters, digits and `-`; a folder starts with `./`",
            )
        } else if tag.as_ref().is_some_and(|tag| !tag_shape.is_match(tag)) {
            wrong("no valid tag", "use up to 128 letters, digits, `.`, `_` and `-`")
        } else if digest.as_ref().is_some_and(|digest| !is_digest(digest)) {
            wrong("no valid digest", "write `sha256:` and 64 lower-case hexadecimal digits")
        } else {
            Ok(Self { registry, path: path.to_owned(), tag, digest })
        }
    }
}

impl fmt::Display for Reference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.repository())?;
        self.tag.iter().try_for_each(|tag| write!(f, ":{tag}"))?;
        self.digest.iter().try_for_each(|digest| write!(f, "@{digest}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_part_is_found() {
        let digest = format!("sha256:{}", "ab".repeat(32));
        for (text, registry, path, tag) in [
            ("waf", None, "waf", None),
            ("team/waf:stable", None, "team/waf", Some("stable")),
            ("waf@1.2.0+a", None, "waf", Some("1.2.0_a")),
            ("oci://A.test:5000/a/b/waf:1", Some("a.test:5000"), "a/b/waf", Some("1")),
            ("localhost:5000/waf", Some("localhost:5000"), "waf", None),
            ("[::1]:5000/waf", Some("[::1]:5000"), "waf", None),
        ] {
            let found: Reference = format!("{text}@{digest}").parse().unwrap();
            let parts = (found.registry.as_deref(), &*found.path, found.tag.as_deref());
            assert_eq!((parts, found.digest.as_ref()), ((registry, path, tag), Some(&digest)));
            assert_eq!(found.to_string().parse(), Ok(found));
        }
    }

    #[test]
    fn a_mistake_is_named() {
        for (text, part) in [
            ("", "name"),
            ("Waf", "name"),
            ("a.test/../waf", "name"),
            ("a.test:port/waf", "registry"),
            ("waf:", "tag"),
            ("waf:a/b", "registry"),
            ("waf@sha256:abc", "digest"),
            ("https://a.test/waf", "scheme"),
            ("me:hunter2@a.test/waf", "a user"),
        ] {
            let message = text.parse::<Reference>().unwrap_err().into_diagnostic().message;
            assert!(message.ends_with(part) && !message.contains("hunter2"), "{message}");
        }
    }
}
