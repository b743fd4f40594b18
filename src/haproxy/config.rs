//! A configuration as sections and lines. Nothing is dropped: printing gives back the same bytes.

use std::{fmt, mem};

use serde::{Serialize, Serializer};

use super::lexer::{self, Word};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {message}")]
pub struct SyntaxError {
    pub line: usize,
    pub message: String,
}

#[derive(Clone, Debug, Default)]
pub struct Config<'a> {
    /// The lines before the first section.
    pub preamble: Vec<Line<'a>>,
    pub sections: Vec<Section<'a>>,
}

#[derive(Clone, Debug)]
pub struct Section<'a> {
    pub kind: SectionKind,
    pub name: Option<Word<'a>>,
    pub header: Line<'a>,
    pub lines: Vec<Line<'a>>,
}

#[derive(Clone, Debug)]
pub struct Line<'a> {
    /// The text as written, with its line ending.
    pub raw: &'a str,
    /// Empty for a blank line or a comment.
    pub words: Box<[Word<'a>]>,
    /// Counted from 1.
    pub number: usize,
}

pub fn parse(text: &str) -> Result<Config<'_>, SyntaxError> {
    let mut config = Config::default();
    let mut pending = Vec::new();
    let mut open_conditions = Vec::new();
    for (raw, number) in text.split_inclusive('\n').zip(1..) {
        let error = |message: &str| SyntaxError { line: number, message: message.to_owned() };
        let line = Line { raw, words: lexer::words(raw).map_err(error)?, number };
        match line.keyword() {
            ".if" => open_conditions.push(number),
            ".elif" | ".else" | ".endif" if open_conditions.is_empty() => {
                return Err(error("this directive has no .if before it; add one, or remove it"));
            }
            ".endif" => drop(open_conditions.pop()),
            _ => {}
        }
        let Some(kind) = SectionKind::opened_by(line.keyword()) else {
            pending.push(line);
            continue;
        };
        config.close_section(mem::take(&mut pending));
        let is_anonymous = kind == SectionKind::Defaults && line.words.len() == 3;
        let name = line.words.get(1).filter(|_| !is_anonymous).cloned();
        config.sections.push(Section { kind, name, header: line, lines: Vec::new() });
    }
    config.close_section(pending);
    match open_conditions.pop() {
        Some(line) => Err(SyntaxError { line, message: "this .if needs an .endif".to_owned() }),
        None => Ok(config),
    }
}

impl<'a> Config<'a> {
    /// Every line in order, headers included.
    pub fn lines(&self) -> impl Iterator<Item = &Line<'a>> {
        self.preamble.iter().chain(self.sections.iter().flat_map(Section::all_lines))
    }

    fn close_section(&mut self, mut lines: Vec<Line<'a>>) {
        lines.shrink_to_fit();
        match self.sections.last_mut() {
            Some(section) => section.lines = lines,
            None => self.preamble = lines,
        }
    }
}

impl<'a> Section<'a> {
    /// The name, or nothing for a section such as `global`.
    pub fn name(&self) -> &str {
        self.name.as_deref().unwrap_or_default()
    }

    /// The `defaults` section that the header names with `from`.
    pub fn profile(&self) -> Option<&str> {
        match &*self.header.words {
            [_, .., from, profile] if &**from == "from" => Some(profile),
            _ => None,
        }
    }

    /// The lines below the header, without blanks and comments.
    pub fn statements(&self) -> impl Iterator<Item = &Line<'a>> + Clone {
        self.lines.iter().filter(|line| !line.words.is_empty())
    }

    pub fn all_lines(&self) -> impl Iterator<Item = &Line<'a>> {
        std::iter::once(&self.header).chain(&self.lines)
    }
}

impl Line<'_> {
    /// The word at `index`, or nothing past the end, as in HAProxy.
    pub fn word(&self, index: usize) -> &str {
        self.words.get(index).map_or("", |word| word)
    }

    pub fn keyword(&self) -> &str {
        self.word(0)
    }

    /// The words as written, with their quotes and escapes.
    pub fn spellings(&self) -> Vec<&str> {
        lexer::spellings(self.raw)
    }

    pub fn is_conditional(&self) -> bool {
        matches!(self.keyword(), ".if" | ".elif" | ".else" | ".endif")
    }
}

impl fmt::Display for Config<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.lines().try_for_each(|line| f.write_str(line.raw))
    }
}

impl fmt::Display for Section<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.all_lines().try_for_each(|line| f.write_str(line.raw))
    }
}

macro_rules! section_kinds {
    ($($kind:ident $keyword:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum SectionKind {
            $($kind,)*
        }

        impl SectionKind {
            pub fn opened_by(keyword: &str) -> Option<Self> {
                match keyword {
                    $($keyword => Some(Self::$kind),)*
                    _ => None,
                }
            }

            pub const fn keyword(self) -> &'static str {
                match self {
                    $(Self::$kind => $keyword,)*
                }
            }
        }
    };
}

section_kinds! {
    Global "global",
    Defaults "defaults",
    Frontend "frontend",
    Backend "backend",
    Listen "listen",
    Acme "acme",
    Cache "cache",
    CrtStore "crt-store",
    FcgiApp "fcgi-app",
    Healthcheck "healthcheck",
    HttpErrors "http-errors",
    LogForward "log-forward",
    LogProfile "log-profile",
    Mailers "mailers",
    Peers "peers",
    Program "program",
    Resolvers "resolvers",
    Ring "ring",
    Traces "traces",
    Userlist "userlist",
    // HAProxy Enterprise
    BotmgmtProfile "botmgmt-profile",
    Captcha "captcha",
    DynamicUpdate "dynamic-update",
    UdpLb "udp-lb",
    WafGlobal "waf-global",
    WafProfile "waf-profile",
}

impl SectionKind {
    pub fn is_proxy(self) -> bool {
        matches!(self, Self::Frontend | Self::Backend | Self::Listen)
    }

    pub fn is_backend(self) -> bool {
        matches!(self, Self::Backend | Self::Listen)
    }
}

impl fmt::Display for SectionKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.keyword())
    }
}

impl Serialize for SectionKind {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.keyword())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::haproxy::testing::seeded;

    #[test]
    fn a_section_keyword_opens_a_section_whatever_its_indentation() {
        let text = "# top\nglobal\ndefaults from a\n  'backend' b from c\nmode http\nwaf-global";
        let config = parse(text).unwrap();
        let found: Vec<_> =
            config.sections.iter().map(|s| (s.kind.keyword(), s.name(), s.profile())).collect();
        let expected = [
            ("global", "", None),
            ("defaults", "", Some("a")),
            ("backend", "b", Some("c")),
            ("waf-global", "", None),
        ];
        assert_eq!(found, expected);
        assert_eq!(config.sections[2].lines[0].number, 5);
    }

    #[test]
    fn an_error_names_its_line_without_quoting_it() {
        for text in ["global\n user 'hunter2\n", "global\n.endif\n", "global\n.if 1\nbackend b\n"] {
            let error = parse(text).unwrap_err();
            assert_eq!(error.line, 2);
            assert!(!error.message.contains("hunter2"));
        }
    }

    #[rustfmt::skip]
    const PIECES: &[&str] = &[
        "\n", "\n", "\nbackend ", "\ndefaults", "\r\n", " ", " ", "\t", "a", "from", "é", "#", "'",
        "'a b'", "\"", "\"$A\"", "\\", "\\x", "41", "$", "{", "}", "-", "\n.if ", "\n.endif",
    ];

    proptest! {
        #![proptest_config(seeded(2000))]

        #[test]
        fn printing_returns_the_bytes_that_were_parsed(
            pieces in prop::collection::vec(prop::sample::select(PIECES), 0..24),
        ) {
            let text = pieces.concat();
            if let Ok(config) = parse(&text) {
                prop_assert_eq!(config.to_string(), text.as_str());
            }
        }
    }
}
