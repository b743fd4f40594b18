//! One line into words, by HAProxy's quoting rules.

use std::borrow::Cow;
use std::fmt;
use std::ops::Deref;

use nom::branch::alt;
use nom::bytes::complete::{tag, take_till, take_till1, take_while, take_while_m_n};
use nom::character::complete::{char, one_of, satisfy};
use nom::combinator::{map_res, opt, recognize, success};
use nom::error::{ErrorKind, FromExternalError, ParseError};
use nom::multi::{fold_many0, fold_many1};
use nom::sequence::{delimited, preceded};
use nom::{IResult, Parser};

const MAX_WORDS: usize = 64;

/// Precedes what has no literal text: a variable, or a byte outside ASCII. No line can hold a NUL,
/// so no literal word equals a marked one.
const MARK: char = '\0';

/// A word without its quotes and escapes. An expanded `"$NAME"` differs from a literal `'$NAME'`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Word<'a>(Cow<'a, str>);

impl Word<'_> {
    /// Whether HAProxy sees exactly this text, whatever its environment.
    pub fn is_literal(&self) -> bool {
        !self.0.contains(MARK)
    }
}

impl Deref for Word<'_> {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Word<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.split(MARK).try_for_each(|part| f.write_str(part))
    }
}

/// The words of one line, or what is wrong with it. Messages never quote the line.
pub fn words(line: &str) -> Result<Box<[Word<'_>]>, &'static str> {
    if line.contains(MARK) {
        return Err("the line holds a NUL byte; save the file as UTF-8 text");
    }
    let mut rest = line.split(['\r', '\n']).next().unwrap_or_default();
    let mut words = Vec::new();
    loop {
        rest = rest.trim_start_matches(is_space);
        if rest.is_empty() || rest.starts_with('#') {
            return Ok(words.into());
        }
        if words.len() == MAX_WORDS {
            return Err("the line has more than 64 words; split it, or move its values to a file");
        }
        let (after, text) = word(rest).map_err(|error| match error {
            nom::Err::Error(Fault(message)) | nom::Err::Failure(Fault(message)) => message,
            nom::Err::Incomplete(_) => UNREADABLE,
        })?;
        words.push(Word(text));
        rest = after;
    }
}

/// The text of each word of a line that [`words`] accepts.
pub fn spellings(line: &str) -> Vec<&str> {
    let mut rest = line.split(['\r', '\n']).next().unwrap_or_default();
    let next = || {
        let (after, text) = recognize(word).parse(rest.trim_start_matches(is_space)).ok()?;
        rest = after;
        Some(text).filter(|text| !text.is_empty())
    };
    std::iter::from_fn(next).collect()
}

type Lexed<'a, T = Cow<'a, str>> = IResult<&'a str, T, Fault>;

fn word(input: &str) -> Lexed<'_> {
    // Nearly every word is one bare piece, which needs no alternatives tried.
    let (rest, bare) = take_till(is_special)(input)?;
    if !rest.starts_with(['\'', '"', '\\']) {
        return Ok((rest, bare.into()));
    }
    let piece = alt((take_till1(is_special).map(Cow::from), single_quoted, double_quoted, escape));
    fold_many1(piece, Cow::default, |word, piece| word + piece).parse(input)
}

fn single_quoted(input: &str) -> Lexed<'_> {
    let close = required(char('\''), "a single quote is not closed; close it, or write \\'");
    delimited(char('\''), take_till(|c| c == '\'').map(Cow::from), close).parse(input)
}

fn double_quoted(input: &str) -> Lexed<'_> {
    let text = take_till1(|c| matches!(c, '"' | '\\' | '$')).map(Cow::from);
    let piece = alt((text, tag("\\$").map(|_| Cow::from("$")), escape, variable));
    let pieces = fold_many0(piece, Cow::default, |word, piece| word + piece);
    let close = required(char('"'), "a double quote is not closed; close it, or write \\\"");
    delimited(char('"'), pieces, close).parse(input)
}

fn escape(input: &str) -> Lexed<'_> {
    let digits = take_while_m_n(2, 2, |c: char| c.is_ascii_hexdigit());
    let byte = map_res(digits, |digits| u8::from_str_radix(digits, 16)).map(|byte| match byte {
        1..=0x7f => Cow::from(char::from(byte).to_string()),
        _ => Cow::from(format!("{MARK}\\x{byte:02x}")),
    });
    let escaped = alt((
        recognize(one_of(" \\#'\"")).map(Cow::from),
        char('t').map(|_| Cow::from("\t")),
        char('n').map(|_| Cow::from("\n")),
        char('r').map(|_| Cow::from("\r")),
        preceded(char('x'), required(byte, "\\x needs two hexadecimal digits after it")),
        success(Cow::from("\\")),
    ));
    preceded(char('\\'), escaped).parse(input)
}

fn variable(input: &str) -> Lexed<'_> {
    let fallback = recognize((char('-'), take_till(|c| c == '}')));
    let inside = recognize((variable_name, opt(tag("[*]")), opt(fallback)));
    let name = alt((delimited(char('{'), inside, char('}')), variable_name));
    let cure = "a $ in double quotes must begin a variable; write \\$, or use single quotes";
    preceded(char('$'), required(name, cure))
        .map(|name| Cow::from(format!("{MARK}${{{name}}}")))
        .parse(input)
}

fn variable_name(input: &str) -> Lexed<'_, &str> {
    let first = satisfy(|c| c.is_ascii_alphabetic() || matches!(c, '_' | '.'));
    recognize((first, take_while(|c: char| c.is_ascii_alphanumeric() || c == '_'))).parse(input)
}

fn is_space(c: char) -> bool {
    matches!(c, ' ' | '\t' | '\x0b' | '\x0c')
}

fn is_special(c: char) -> bool {
    is_space(c) || matches!(c, '#' | '\'' | '"' | '\\')
}

/// Makes a mismatch final, with a message.
fn required<'a, T>(
    mut parser: impl Parser<&'a str, Output = T, Error = Fault>,
    message: &'static str,
) -> impl FnMut(&'a str) -> Lexed<'a, T> {
    move |input| parser.parse(input).map_err(|_| nom::Err::Failure(Fault(message)))
}

struct Fault(&'static str);

const UNREADABLE: &str = "the line cannot be split into words; check its quotes";

impl ParseError<&str> for Fault {
    fn from_error_kind(_: &str, _: ErrorKind) -> Self {
        Self(UNREADABLE)
    }

    fn append(_: &str, _: ErrorKind, other: Self) -> Self {
        other
    }
}

impl<E> FromExternalError<&str, E> for Fault {
    fn from_external_error(_: &str, _: ErrorKind, _: E) -> Self {
        Self(UNREADABLE)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_are_decoded_as_haproxy_decodes_them() {
        let cases: &[(&str, &[&str])] = &[
            ("  a\tb  c\n", &["a", "b", "c"]),
            ("a#b 'c", &["a"]),
            ("a\rb", &["a"]),
            (r#"a'b c'"d e"f"#, &["ab cd ef"]),
            (r#"'\n $A "' "'#""#, &[r#"\n $A ""#, "'#"]),
            (r#"a\ b \# \\ \" \x41\t"#, &["a b", "#", "\\", "\"", "A\t"]),
            (r#"\d+\$ "\d\$" $A \"#, &[r"\d+\$", r"\d$", "$A", "\\"]),
            (r#""$A/${B-x y}${C[*]}${.LINE}""#, &["${A}/${B-x y}${C[*]}${.LINE}"]),
            (r#"a "" b"#, &["a", "", "b"]),
        ];
        for (line, expected) in cases {
            let found: Vec<_> = words(line).unwrap().iter().map(Word::to_string).collect();
            assert_eq!(found, *expected, "{line}");
        }
    }

    #[test]
    fn an_expanded_variable_differs_from_its_literal_name() {
        assert_eq!(words(r#""$A""#), words(r#""${A}""#));
        assert_ne!(words(r#""${A}""#), words("'${A}'"));
        assert_ne!(words(r"\xfe"), words(r"\xff"));
    }

    #[test]
    fn what_haproxy_cannot_split_is_refused() {
        for line in ["'a", "\"a", r"\xZ1", r#""^a$""#, r#""${A""#, "a\0", &"a ".repeat(65)] {
            assert!(words(line).is_err(), "{line}");
        }
        assert!(words(&"a ".repeat(64)).is_ok());
    }
}
