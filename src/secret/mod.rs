//! Keeping secrets out of text that people read, where HAProxy or a template may have quoted one.
//! Every line keeps its number.

mod known;
mod pem;

use std::sync::LazyLock;

pub use known::{note, note_data};
use regex::Regex;

const REDACTED: &str = "(redacted)";

/// In each, the group stays and the rest goes.
const SHAPES: &[&str] = &[
    r"(\$(?:apr1|[156y]|2[abxy])\\?\$|\{SHA\})[0-9A-Za-z$./+=\\]{20,}",
    r#"(://)[^ \n"'@/]*(?::[^ \n"'@]*)?@"#,
    // `-----BEGIN `, as a Secret holds it.
    r"()LS0tLS1CRUdJTi[0-9A-Za-z+/=]+",
];

/// What announces a secret in a template or a rendered file. In prose these would hide mere words.
const ANNOUNCEMENTS: &[&str] = &[
    r#"((?:password|passwd|token|secret|api[-_]?key|authorization|salt)["']? *[:=] *["'])[^"'\n]+"#,
    r#"((?:password|passwd|token|api[-_]?key): +|(?:password|cookie-key|stats auth) +["']?)[^ \n"'{=][^\n]*"#,
    r#"((?:authorization|api[-_]?key|token) +["']?(?:(?:bearer|basic)\\? +)?)[^ \n"'{%][^ \n"']{7,}"#,
    r#"([?&][a-z_-]*(?:key|token|secret|password|sig|signature)=)[^ \n"'&{]+"#,
    r#"("users":\[\[)[^\n]*?(?:\]\]|(?m:$))"#,
    // A later part of a long policy, which may begin in the middle of anything.
    r"(?m:^)([0-9a-f]{24}\.(?:[2-9]|[0-9]{2,}) )[^\n]*",
];

/// A message without private keys, password hashes, URLs' credentials, and the values of the
/// Secrets that templates have looked into.
pub fn hide(text: &str) -> String {
    static PATTERNS: LazyLock<Vec<Regex>> = LazyLock::new(|| compile(SHAPES, ""));
    known::redact(&replace(&PATTERNS, pem::redact(text)))
}

/// As [`hide`], for lines of a template or of a rendered file.
pub fn hide_in_source(text: &str) -> String {
    static PATTERNS: LazyLock<Vec<Regex>> = LazyLock::new(|| compile(ANNOUNCEMENTS, "(?i)"));
    replace(&PATTERNS, hide(text))
}

fn compile(patterns: &[&str], flags: &str) -> Vec<Regex> {
    let one = |text| Regex::new(&format!("{flags}{text}")).expect("a tested constant");
    patterns.iter().map(one).collect()
}

fn replace(patterns: &[Regex], text: String) -> String {
    let replacement = format!("${{1}}{REDACTED}");
    patterns.iter().fold(text, |text, one| one.replace_all(&text, &replacement).into_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_goes_from_a_line_and_the_code_around_it_stays() {
        for line in [
            "user a groups $apr1$salt$hunter2hunter2hunter2",
            r#"acl a "\$6\$salt\$hunter2hunter2hunter2""#,
            "https://me:a/hunter2@a.test/",
            "user a insecure-password hunter2",
            "stats auth admin:hunter2",
            r"set-header Authorization Bearer\ hunter2hunter2",
            r#"http.Fetch("http://a.test/?a=1&api_key=hunter2")"#,
            r#"{"type": "bearer", "token": "hunter2"}"#,
            "  password: hunter2",
            r#"{"users":[["a","b"],["c","hunter2"]]}"#,
            r#"{"users":[["a","b"],["c","hunter2"#,
            r#"0123456789abcdef01234567.2 hunter2"]]}"#,
        ] {
            assert!(!hide_in_source(line).contains("hunter2"), "{line}");
        }
        for line in [
            "{% set secret = resources.secrets.GetSingle('a', 'b') %}",
            "user {{ name }} password {{ hash }}",
            "redirect location https://a.test:8443/$1$2?rd=a",
        ] {
            assert_eq!(hide_in_source(line), line);
        }
    }
}
