//! A tenant's regular expression, checked here because HAProxy first sees it during a request.

use regex::bytes::RegexBuilder;

const MAX_LENGTH: usize = 1024;

/// Of the compiled form, in which repetitions are written out. PCRE refuses what is much larger.
const MAX_SIZE: usize = 32 * 1024;

/// The pattern as a group that can be put inside another.
pub fn group(pattern: &str) -> Result<String, String> {
    let problem = |what: &str| Err(format!("the regular expression {pattern:.80} {what}"));
    if pattern.len() > MAX_LENGTH {
        return problem(&format!("is longer than {MAX_LENGTH} bytes"));
    }
    match RegexBuilder::new(pattern).unicode(false).size_limit(MAX_SIZE).nest_limit(32).build() {
        Err(regex::Error::CompiledTooBig(_)) => problem("repeats too much"),
        Err(_) => problem("is not valid RE2 syntax"),
        Ok(_) if !means_the_same_in_pcre(pattern) => problem("has syntax that is not supported"),
        Ok(_) => Ok(format!("(?:{pattern})")),
    }
}

/// For a pattern that is known to be valid here.
fn means_the_same_in_pcre(pattern: &str) -> bool {
    let (mut rest, mut can_repeat) = (pattern, false);
    while !rest.is_empty() {
        let Some((length, is_atom)) = token(rest, can_repeat) else { return false };
        (rest, can_repeat) = (rest.get(length..).unwrap_or_default(), is_atom);
    }
    true
}

/// The length of the first token, and whether a quantifier may follow it.
fn token(text: &str, can_repeat: bool) -> Option<(usize, bool)> {
    let quantifier = |length: usize| {
        let is_lazy = text.as_bytes().get(length) == Some(&b'?');
        can_repeat.then_some((length + usize::from(is_lazy), false))
    };
    match text.as_bytes() {
        [b'\\', b'b' | b'B' | b'A' | b'z', ..] => Some((2, false)),
        [b'\\', ..] => Some((escape(text)?, true)),
        [b'[', ..] => Some((class(text)?, true)),
        [b'(', b'?', ..] => {
            let known = ["(?:", "(?i:", "(?i)"].into_iter().find(|start| text.starts_with(start));
            Some((known?.len(), false))
        }
        [b'(' | b'|' | b'^' | b'$', ..] => Some((1, false)),
        [b'*' | b'+' | b'?', ..] => quantifier(1),
        [b'{', ..] => {
            let (counts, _) = text.get(1..)?.split_once('}')?;
            let is_count = |count: &str| count.parse::<u16>().is_ok_and(|count| count <= 1000);
            counts.trim_end_matches(',').split(',').all(is_count).then_some(())?;
            quantifier(counts.len() + 2)
        }
        _ => Some((text.chars().next()?.len_utf8(), true)),
    }
}

fn escape(text: &str) -> Option<usize> {
    match text.as_bytes() {
        [_, b'x', digit, ..] => digit.is_ascii_hexdigit().then_some(4),
        [_, b'<' | b'>', ..] => None,
        [_, next, ..] => (next.is_ascii_punctuation() || b" dDsSwWtnr".contains(next)).then_some(2),
        _ => None,
    }
}

/// Classes are flat: no nesting, no set operations and no POSIX names.
fn class(text: &str) -> Option<usize> {
    let first = if text.starts_with("[^") { 2 } else { 1 };
    let mut at = first;
    loop {
        at += match text.as_bytes().get(at..)? {
            [b']', ..] if at == first => return None,
            // PCRE takes `[:a:]` and `[.a.]` for misplaced POSIX names.
            [mark @ (b':' | b'.' | b'='), b']', ..] if at > 1 && text.as_bytes()[1] == *mark => {
                return None;
            }
            [b']', ..] => return Some(at + 1),
            [] | [b'[', ..] | [b'&', b'&', ..] | [b'-', b'-', ..] | [b'~', b'~', ..] => {
                return None;
            }
            [b'\\', ..] => escape(text.get(at..)?)?,
            _ => 1,
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn everyday_patterns_pass() {
        for pattern in [r"/v[0-9]+/.*?", r"(?i)(a|b){1,3}\.\w+$", r"[^/\]-]\x41", "é", r"\d{2,}"] {
            assert_eq!(group(pattern), Ok(format!("(?:{pattern})")));
        }
    }

    #[test]
    fn what_either_engine_would_refuse_or_misread_does_not() {
        let long = "a".repeat(MAX_LENGTH + 1);
        let patterns = ["a)(b", "(a", "a**", "^*", r"\u0041", "(?x)a#", "[a&&b]", "[:a:]", "(?=a)"];
        for pattern in patterns.into_iter().chain([r"(a)\1", "(a{999}){999}", &long]) {
            assert!(group(pattern).is_err(), "{pattern}");
        }
    }
}
