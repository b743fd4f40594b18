//! Checking a tenant's PCRE pattern, in time that follows its length. Compiling would not.

use std::sync::LazyLock;

use regex::Regex;
use regex_syntax::ast::parse::Parser;
use regex_syntax::ast::{Ast, RepetitionKind, RepetitionRange};

/// With counted repetitions written out. PCRE refuses what is much larger.
const MAX_ATOMS: u64 = 20_000;

/// Look-around is checked as a plain group.
pub fn is_valid(pattern: &str) -> bool {
    static ESCAPE: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"(\\[pP](?:\{[^}]*\}|.))|\\.").expect("a valid pattern"));
    let opens = ["(?=", "(?!", "(?<=", "(?<!"];
    let plain = opens.iter().fold(pattern.to_owned(), |text, open| text.replace(open, "(?:"));
    let mut properties = ESCAPE.captures_iter(pattern).filter_map(|escape| escape.get(1));
    Parser::new().parse(&plain).is_ok_and(|ast| atoms(&ast) <= MAX_ATOMS)
        && properties.all(|property| regex_syntax::parse(property.as_str()).is_ok())
}

fn atoms(ast: &Ast) -> u64 {
    let sum = |parts: &[Ast]| parts.iter().map(atoms).fold(0, u64::saturating_add);
    match ast {
        Ast::Group(group) => atoms(&group.ast),
        Ast::Concat(all) => sum(&all.asts),
        Ast::Alternation(any) => sum(&any.asts),
        Ast::Repetition(repeated) => {
            use RepetitionRange::{AtLeast, Bounded, Exactly};
            let times = match repeated.op.kind {
                RepetitionKind::Range(Exactly(most) | AtLeast(most) | Bounded(_, most)) => most,
                _ => 1,
            };
            atoms(&repeated.ast).saturating_mul(times.max(1).into())
        }
        _ => 1,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_is_judged_by_its_syntax_and_its_written_out_size() {
        for valid in [r"/a(/|$)(.*)", r"/(?!x)\w{1,255}", r"\p{L}\\page"] {
            assert!(is_valid(valid), "{valid}");
        }
        for invalid in ["(", "a)(b", r"\p{Nothing}", "(a{999}){999}", "[b-a]"] {
            assert!(!is_valid(invalid), "{invalid}");
        }
    }
}
