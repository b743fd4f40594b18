//! Checking a tenant's PCRE pattern, in time that follows its length. Compiling would not.

use std::sync::LazyLock;

use regex::{Captures, Regex};
use regex_syntax::ast::RepetitionRange::{AtLeast, Bounded, Exactly};
use regex_syntax::ast::parse::Parser;
use regex_syntax::ast::{Ast, RepetitionKind};

/// With counted repetitions written out. PCRE refuses what is much larger.
const MAX_ATOMS: u64 = 20_000;

/// Look-around is checked as a plain group, whose opening has the same length.
pub fn is_valid(pattern: &str) -> bool {
    static TOKEN: LazyLock<Regex> = LazyLock::new(|| {
        let property = r"\\[pP](?:\{[^}]*\}|.)";
        // Characters beyond a byte, flags that PCRE lacks, and a comment that would hide what follows.
        let foreign = r"\\[uU]|\\x\{0*[[:xdigit:]--0][[:xdigit:]]{2,}|\(\?[a-zA-Z-]*(?:[uR]|x.*#)";
        Regex::new(&format!(r"({property})|({foreign})|\\.")).expect("a valid pattern")
    });
    let opens = [("(?=", "(?:"), ("(?!", "(?:"), ("(?<=", "(?i:"), ("(?<!", "(?i:")];
    let plain = opens.iter().fold(pattern.to_owned(), |text, (old, new)| text.replace(old, new));
    let is_known = |token: Captures| {
        token.get(2).is_none()
            && token.get(1).is_none_or(|property| regex_syntax::parse(property.as_str()).is_ok())
    };
    let atoms = Parser::new().parse(&plain).ok().and_then(|ast| atoms(&ast, pattern));
    atoms.is_some_and(|atoms| atoms <= MAX_ATOMS) && TOKEN.captures_iter(pattern).all(is_known)
}

/// None for what PCRE refuses.
fn atoms(ast: &Ast, pattern: &str) -> Option<u64> {
    let sum = |parts: &[Ast]| {
        parts.iter().try_fold(0, |sum: u64, part| Some(sum.saturating_add(atoms(part, pattern)?)))
    };
    let rest = pattern.get(ast.span().start.offset..).unwrap_or_default();
    let looks_behind = rest.starts_with("(?<=") || rest.starts_with("(?<!");
    match ast {
        Ast::Group(group) if looks_behind && !has_fixed_lengths(&group.ast) => None,
        Ast::Group(group) => atoms(&group.ast, pattern),
        Ast::Concat(all) => sum(&all.asts),
        Ast::Alternation(any) => sum(&any.asts),
        Ast::Repetition(repeated) => {
            let times = match repeated.op.kind {
                RepetitionKind::Range(Exactly(most) | AtLeast(most) | Bounded(_, most)) => most,
                _ => 1,
            };
            Some(atoms(&repeated.ast, pattern)?.saturating_mul(times.max(1).into()))
        }
        _ => Some(1),
    }
}

/// PCRE looks behind by a known length, which may differ between the outermost alternatives.
fn has_fixed_lengths(ast: &Ast) -> bool {
    match ast {
        Ast::Alternation(any) => any.asts.iter().all(|one| length(one).is_some()),
        _ => length(ast).is_some(),
    }
}

fn length(ast: &Ast) -> Option<u32> {
    match ast {
        Ast::Group(group) => length(&group.ast),
        Ast::Concat(all) => all.asts.iter().try_fold(0, |sum, one| length(one)?.checked_add(sum)),
        Ast::Alternation(any) => {
            any.asts.iter().map(length).reduce(|a, b| a.filter(|_| a == b)).flatten()
        }
        Ast::Repetition(repeated) => match repeated.op.kind {
            RepetitionKind::Range(Exactly(times)) => length(&repeated.ast)?.checked_mul(times),
            _ => None,
        },
        Ast::Empty(_) | Ast::Flags(_) | Ast::Assertion(_) => Some(0),
        _ => Some(1),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_is_judged_by_its_syntax_and_its_written_out_size() {
        for valid in
            [r"/a(/|$)(.*)", r"/(?!x)\w{1,255}", r"\p{L}\\page\\u\x{0e9}", r"(?<!^/a{2}|(b|c))d+"]
        {
            assert!(is_valid(valid), "{valid}");
        }
        let only_pcre_refuses = ["/x(?<=a+)b", "(?<!(a|bc))", r"[\u0041]", r"\x{4e2d}", "(?x)a#"];
        let invalid = ["(", "a)(b", r"\p{Nothing}", "(a{999}){999}", "[b-a]"];
        for invalid in invalid.into_iter().chain(only_pcre_refuses) {
            assert!(!is_valid(invalid), "{invalid}");
        }
    }
}
