//! Private keys, known by their armour.

use super::REDACTED;

/// Without the word before it, since the space between them may be escaped.
const MARK: &str = "KEY-----";

/// Hides the body of each PEM private key. Every line keeps its number.
pub fn redact(mut text: &str) -> String {
    let mut shown = String::new();
    while let Some(start) = text.find(MARK) {
        let (before, rest) = text.split_at(start + MARK.len());
        shown.push_str(before);
        let label = before[..start].rsplit("-----").next().unwrap_or_default();
        let opens = label.starts_with("BEGIN") && label.contains("PRIVATE");
        let length = if opens { rest.find("-----END").unwrap_or(rest.len()) } else { 0 };
        let lines = rest[..length].split('\n');
        let lines = lines.map(|line| if line.trim().is_empty() { line } else { REDACTED });
        shown.push_str(&lines.collect::<Vec<_>>().join("\n"));
        text = &rest[length..];
    }
    shown + text
}

#[cfg(test)]
mod tests {
    use super::redact;

    #[test]
    fn only_the_body_goes_even_when_it_has_no_end() {
        let pem = |body| format!("-----BEGIN EC PRIVATE KEY-----\n{body}\n");
        let whole =
            |body| format!("a\n{}-----END EC PRIVATE KEY-----\nb\n{}", pem(body), pem(body));
        assert_eq!(redact(&whole("secret")), whole("(redacted)"));
    }
}
