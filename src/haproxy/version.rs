//! A release series of HAProxy, which decides what its socket can do.

use std::path::Path;
use std::process::{Command, Stdio};
use std::str::FromStr;
use std::{fmt, io};

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Version {
    pub major: u32,
    pub minor: u32,
}

impl Version {
    pub const LATEST: Self = Self::new(3, 4);

    pub const fn new(major: u32, minor: u32) -> Self {
        Self { major, minor }
    }

    /// Asks the binary, with `-v`.
    pub fn of_binary(binary: &Path) -> io::Result<Self> {
        let command = format!("`{} -v`", binary.display());
        let output = Command::new(binary).arg("-v").stdin(Stdio::null()).output();
        let output = output.map_err(|error| {
            io::Error::new(error.kind(), format!("cannot run {command}: {error}"))
        })?;
        let banner = String::from_utf8_lossy(&output.stdout);
        let number = banner.split_whitespace().skip_while(|word| *word != "version").nth(1);
        let version = number.filter(|_| banner.starts_with("HA")).and_then(|n| n.parse().ok());
        version.ok_or_else(|| {
            io::Error::other(format!("{command} printed no HAProxy version; is it HAProxy?"))
        })
    }
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("`{0}` is not an HAProxy version; write it like 3.4")]
pub struct InvalidVersion(String);

impl FromStr for Version {
    type Err = InvalidVersion;

    fn from_str(text: &str) -> Result<Self, InvalidVersion> {
        let parts = text.trim().trim_start_matches('v').split_once('.');
        let version = parts.and_then(|(major, rest)| {
            let minor = rest.split(|c: char| !c.is_ascii_digit()).next()?;
            Some(Self::new(major.parse().ok()?, minor.parse().ok()?))
        });
        version.ok_or_else(|| InvalidVersion(text.to_owned()))
    }
}

impl TryFrom<String> for Version {
    type Error = InvalidVersion;

    fn try_from(text: String) -> Result<Self, InvalidVersion> {
        text.parse()
    }
}

impl From<Version> for String {
    fn from(version: Version) -> Self {
        version.to_string()
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.major, self.minor)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_version_is_the_first_two_numbers() {
        for text in ["3.4", "3.4.7-1~bpo13+1", "v3.4", "3.4-dev2", "3.4r1"] {
            assert_eq!(text.parse(), Ok(Version::new(3, 4)), "{text}");
        }
        for text in ["", "3", "3.", "latest"] {
            assert!(text.parse::<Version>().is_err(), "{text}");
        }
    }

    #[test]
    fn each_binary_reports_its_series() {
        for (version, binary) in crate::haproxy::testing::binaries() {
            assert_eq!(Version::of_binary(&binary).unwrap(), version);
        }
    }
}
