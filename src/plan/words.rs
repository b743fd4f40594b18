//! Text that a driver needs in full, and that nobody else may see in full.

use std::fmt;
use std::ops::Deref;

use serde::{Serialize, Serializer};

use crate::haproxy::{Line, Word};

const REDACTED: &str = "<redacted>";

/// A word that holds one of these, in any case, announces a secret in the rest of its line.
#[rustfmt::skip]
const SECRET_HINTS: &[&str] = &[
    "password", "passwd", "secret", "token", "authorization", "cookie-key", "api-key", "api_key",
    "apikey", "setenv", "bearer ", "basic ", "auth ", "hmac", "aes_", "jwt_verify",
];

/// The words of a line. They print and serialise without their secrets.
#[derive(Clone, PartialEq, Eq)]
pub struct Words(pub Vec<String>);

impl From<&Line<'_>> for Words {
    fn from(line: &Line) -> Self {
        Self(line.words.iter().map(Word::to_string).collect())
    }
}

impl Deref for Words {
    type Target = [String];

    fn deref(&self) -> &[String] {
        &self.0
    }
}

impl fmt::Display for Words {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, word) in self.iter().enumerate() {
            f.write_str(if index == 0 { "" } else { " " })?;
            let lower = word.to_ascii_lowercase();
            let has_credentials = word.contains("://") && word.contains('@');
            if has_credentials || lower == "auth" || SECRET_HINTS.iter().any(|h| lower.contains(h))
            {
                let is_name = word.chars().all(|c| c.is_ascii_alphabetic() || "-_.".contains(c));
                return match is_name && index + 1 < self.len() {
                    true => write!(f, "{word} {REDACTED}"),
                    false => f.write_str(REDACTED),
                };
            }
            let word = &crate::secret::hide(word);
            match word.is_empty() || word.contains(char::is_whitespace) {
                true => write!(f, "{word:?}")?,
                false => f.write_str(word)?,
            }
        }
        Ok(())
    }
}

impl fmt::Debug for Words {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{self}`")
    }
}

impl Serialize for Words {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// A map's value, which may be a credential.
#[derive(Clone, PartialEq, Eq)]
pub struct Hidden(pub String);

impl Deref for Hidden {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Hidden {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(REDACTED)
    }
}
