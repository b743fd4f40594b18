//! Keeping printed values text.
//!
//! A unit does not know which file its output will land in, nor where on the line. So printing only
//! brackets a value that has special characters, and [`resolve`] escapes it once both are known.

use std::borrow::Cow;
use std::fmt::Write;

use minijinja::value::ValueKind;
use minijinja::{AutoEscape, Error, Output, State, Value};

// Unicode reserves these noncharacters for a program's internal use.
const OPEN: char = '\u{fdd0}';
const CLOSE: char = '\u{fdd1}';
const NEWLINE: char = '\u{fdd2}';
/// Stands on both sides of the name of a collection that `collect` placed.
pub const COLLECT: char = '\u{fdd3}';

/// The language that a value is printed into.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Syntax {
    Config,
    Map,
    CrtList,
    Yaml,
    Verbatim,
}

fn is_mark(c: char) -> bool {
    (OPEN..=COLLECT).contains(&c)
}

fn is_special(c: char) -> bool {
    c.is_control() || " #\"'\\$[]!".contains(c) || is_mark(c)
}

pub fn is_marked(text: &str) -> bool {
    !text.is_ascii() && text.contains(is_mark)
}

/// Prints a value. Booleans are in lower case, and none is nothing.
pub fn print(out: &mut Output, state: &mut State, value: &Value) -> Result<(), Error> {
    let text = match (value.as_str(), value.kind()) {
        (Some(text), _) => Cow::Borrowed(text),
        (_, ValueKind::None | ValueKind::Undefined) => return Ok(()),
        (_, ValueKind::Bool) => value.is_true().to_string().into(),
        _ => value.to_string().into(),
    };
    let trusted = value.is_safe() || matches!(state.auto_escape(), AutoEscape::None);
    Ok(out.write_str(&if trusted { text } else { mark(&text).into_owned().into() })?)
}

fn mark(text: &str) -> Cow<'_, str> {
    if !text.contains(is_special) {
        return text.into();
    }
    format!("{OPEN}{}{CLOSE}", plain(text).replace('\n', NEWLINE.encode_utf8(&mut [0; 4]))).into()
}

/// The text with its values as they were before printing.
pub fn plain(text: &str) -> Cow<'_, str> {
    if !is_marked(text) {
        return text.into();
    }
    let restore = |c| if c == NEWLINE { Some('\n') } else { (!is_mark(c)).then_some(c) };
    text.chars().filter_map(restore).collect()
}

/// Escapes the values on one line. The error never quotes a value, which could be a secret.
pub fn resolve(line: &str, syntax: Syntax) -> Result<Cow<'_, str>, &'static str> {
    if !is_marked(line) {
        return Ok(line.into());
    }
    let mut pieces = line.split(OPEN);
    let mut out = plain(pieces.next().unwrap_or_default()).into_owned();
    for piece in pieces {
        let (value, rest) = piece.split_once(CLOSE).unwrap_or((piece, ""));
        let value = plain(value);
        match syntax {
            Syntax::Config => config_word(&mut out, &value)?,
            Syntax::Map => map_part(&mut out, &value)?,
            Syntax::CrtList if value.contains(|c: char| c.is_control() || " []!#".contains(c)) => {
                return Err("a word of a crt-list cannot hold whitespace, brackets, `#` or `!`");
            }
            Syntax::Yaml => yaml_scalar(&mut out, &value),
            Syntax::CrtList | Syntax::Verbatim => out.push_str(&value),
        }
        out.push_str(&plain(rest));
    }
    Ok(out.into())
}

#[derive(Clone, Copy, PartialEq)]
enum Quote {
    None,
    Single,
    Double,
    Comment,
}

/// The quoting in force at the end of `text`, and whether it ends with an open backslash.
fn quoting(text: &str) -> (Quote, bool) {
    text.chars().fold((Quote::None, false), |(quote, escaped), c| match (quote, c) {
        _ if escaped => (quote, false),
        (Quote::None | Quote::Double, '\\') => (quote, true),
        (Quote::None, '#') => (Quote::Comment, false),
        (Quote::None, '\'') => (Quote::Single, false),
        (Quote::None, '"') => (Quote::Double, false),
        (Quote::Single, '\'') | (Quote::Double, '"') => (Quote::None, false),
        _ => (quote, false),
    })
}

fn config_word(out: &mut String, value: &str) -> Result<(), &'static str> {
    let (quote, escaped) = quoting(out);
    if escaped {
        out.push('\\');
    }
    for c in value.chars() {
        let code = u32::from(c);
        let _ = match (quote, c) {
            (_, '\0') => return Err("a value in haproxy.cfg cannot hold a NUL character"),
            (Quote::Comment, _) if c.is_ascii_control() => write!(out, " "),
            (Quote::Single, _) if c == '\'' || c.is_ascii_control() => {
                write!(out, "'\\x{code:02x}'")
            }
            (Quote::Single | Quote::Comment, _) => write!(out, "{c}"),
            _ if c.is_ascii_control() => write!(out, "\\x{code:02x}"),
            (Quote::Double, '"' | '\\' | '$') | (Quote::None, ' ' | '#' | '"' | '\'' | '\\') => {
                write!(out, "\\{c}")
            }
            _ => write!(out, "{c}"),
        };
    }
    Ok(())
}

fn map_part(out: &mut String, value: &str) -> Result<(), &'static str> {
    let key = out.trim_start();
    if value.contains(char::is_control) {
        return Err("a map cannot hold a control character");
    }
    if !key.contains([' ', '\t'])
        && (value.contains(' ') || key.is_empty() && value.starts_with('#'))
    {
        return Err("a map's key cannot hold whitespace or start with `#`");
    }
    out.push_str(value);
    Ok(())
}

/// Outside quotes, JSON is already one YAML node, and anything else becomes a quoted string.
fn yaml_scalar(out: &mut String, value: &str) {
    let quoted = serde_json::Value::from(value).to_string();
    match quoting(out).0 {
        Quote::Double => out.push_str(&quoted[1..quoted.len() - 1]),
        Quote::Single => out.push_str(&value.replace('\'', "''").replace(char::is_control, " ")),
        _ => match serde_json::from_str::<serde_json::Value>(value) {
            Ok(json) => out.push_str(&json.to_string()),
            Err(_) => out.push_str(&quoted),
        },
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn printed(line: &str, value: &str, syntax: Syntax) -> Result<String, &'static str> {
        resolve(&line.replace("{}", &mark(value)), syntax).map(Cow::into_owned)
    }

    #[test]
    fn any_value_stays_one_word_in_any_quoting() {
        let words = |text: &str| {
            let text = format!("global\n{text}\n");
            let config = crate::haproxy::parse(&text).unwrap();
            let lines = &config.sections[0].lines;
            assert_eq!(lines.len(), 1, "{text}");
            lines[0].words.iter().map(|word| (**word).to_owned()).collect::<Vec<_>>()
        };
        for value in ["a b", "a#b", "'\"", "a\\", "x\n  y", "\r\t", "é [!]", "a\\ b", "$ x"] {
            for line in ["k {} end", "k \"{}\" end", "k '{}' end # {}"] {
                let text = printed(line, value, Syntax::Config).unwrap();
                assert_eq!(words(&text), ["k", value, "end"], "{text}");
            }
        }
    }

    #[test]
    fn maps_and_crt_lists_refuse_what_they_cannot_hold() {
        assert_eq!(printed("key {}", "a # b", Syntax::Map).unwrap(), "key a # b");
        assert_eq!(printed("a{} v", "#b", Syntax::Map).unwrap(), "a#b v");
        for (line, value, syntax) in [
            ("{} v", "a b", Syntax::Map),
            ("  {} v", "#a", Syntax::Map),
            ("k {}", "a\nb c", Syntax::Map),
            ("f {}", "!a", Syntax::CrtList),
            ("f {}", "[verify none]", Syntax::CrtList),
        ] {
            assert!(printed(line, value, syntax).is_err(), "{value}");
        }
    }

    #[test]
    fn a_value_cannot_close_its_own_bracket() {
        let forged = format!("a{CLOSE} b{COLLECT}c{COLLECT}");
        assert_eq!(printed("k {}", &forged, Syntax::Config).unwrap(), "k a\\ bc");
    }

    #[test]
    fn yaml_gets_one_scalar() {
        assert_eq!(printed("a: {}", "x\nb: c", Syntax::Yaml).unwrap(), r#"a: "x\nb: c""#);
        assert_eq!(printed("a: {}", r#"{"b": [1]}"#, Syntax::Yaml).unwrap(), r#"a: {"b":[1]}"#);
    }
}
