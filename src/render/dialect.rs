//! The Go-like dialect, translated to Jinja tag by tag. Every line keeps its number.
//!
//! Patterns here see a tag's code with its strings taken out, so they never match inside one.

use std::borrow::Cow;
use std::sync::LazyLock;

use minijinja::value::ValueKind;
use minijinja::{Environment, Error, Value};
use regex::{Captures, Regex};

use super::scan::{STRING, Tag, pattern, pieces};
use crate::diagnostic::Diagnostic;

#[cfg(test)]
mod tests;

/// A regex that is compiled when it is first used.
macro_rules! regex {
    ($text:expr) => {{
        static COMPILED: LazyLock<Regex> = LazyLock::new(|| pattern(&ascii($text)));
        &*COMPILED
    }};
}

/// Names are ASCII, and Unicode classes are slow to compile.
fn ascii(text: &str) -> String {
    text.replace(r"\w", "[0-9A-Za-z_]").replace(r"\b", r"(?-u:\b)")
}

/// What the dialect leaves out: a pattern that no Jinja matches, its name, and the Jinja form.
/// A statement's code is matched with `%` before it.
const BEYOND: &[(&str, &str, &str)] = &[
    (r"^%%", "a `{%% … %%}` block", "give each statement its own tag: `{% set x = 1 %}`"),
    (
        r"^%\s*(switch|case|default|select|fallthrough)\b",
        "`switch`",
        "write `{% if x == 1 %}…{% elif x == 2 %}…{% else %}…{% endif %}`",
    ),
    (
        r"^%\s*func\b|\bfunc\s*\([^()]*\)\s*\w*\s*\{",
        "`func`",
        "write `{% macro name(a, b) %}…{% endmacro %}`",
    ),
    (
        r"^%\s*macro\s+\w+\s*(\((\s*\w+\s*,)*\s*\w+\s+(\w|[\[*.])|\([^()]*\)\s*\w)",
        "a macro with types",
        "leave the types out: `{% macro name(a, b) %}…{% endmacro %}`",
    ),
    (r"^%\s*for\b[^;]*;", "a three-clause `for`", "write `{% for i in range(10) %}…{% endfor %}`"),
    (
        r"^%\s*(else\s+)?if\b[^;]*;",
        "an `if` that starts with a statement",
        "write `{% set x = … %}{% if x %}`",
    ),
    (
        r"(\w|[)\]])\.\(",
        "a type assertion",
        "use the value as it is, or test it: `{% if x is string %}`",
    ),
    (
        r"\[\]\w+(\.\w+)?\s?\{|\bmap\[\w+\](\[\])*\w+\s?\{|\bmake\(\s*(map\[\w+\]|\[\])\w",
        "a composite literal",
        "write a list as `[1, 2]` and a mapping as `{\"a\": 1}`",
    ),
    (
        r"^%\s*(\w|\.)+\s*(\+\+|--|[-+*/]=)",
        "changing a variable in place",
        "count with `loop.index`, or write `{% set ns = namespace(n=0) %}` and then \
         `{% set ns.n = ns.n + 1 %}`",
    ),
    (
        r"^%\s*(var\s+)?\w+\s*(,\s*\w+\s*)+:?=",
        "declaring several variables at once",
        "write `{% set x = m[key] %}`, and test it with `x is defined`",
    ),
    (
        r"^%\s*var\s+\w+(\s*$|\s+(\w|[\[*]))|^%\s*(const|type)\b",
        "a declaration with a type or without a value",
        "write `{% set x = value %}`",
    ),
    (r"^%\s*show\b", "`show`", "write `{{ value }}`"),
    (r"^%\s*(return|defer|go|goto)\b", "this statement", "use `{% if … %}…{% endif %}`"),
    (r"`", "a string in backquotes", "write `\"text\"`"),
    (
        r#"\brender\s+"\d+"\s+default\b"#,
        "`render` with `default`",
        "write `{% include \"name\" ignore missing %}`",
    ),
];

/// What only the dialect has. One match makes the whole template the dialect's.
const SIGNS: &str = r#"^%\s*(end|var|else\s+if|for\s+range\s+\w+)\b|^%\s*\w+\s*=|:=|&&|\|\||!([^=]|$)|\brender(_glob)?\s+""#;

/// The functions that translated templates call.
pub fn register(env: &mut Environment) {
    env.add_test("__nil", is_nil);
    env.add_function("__pairs", pairs);
    env.add_function("__each", |value: &Value| match is_nil(value) {
        true => Value::from(Vec::<Value>::new()),
        false => value.clone(),
    });
    env.add_function("len", |value: &Value| match is_nil(value) {
        true => Ok(0),
        false => minijinja::filters::length(value),
    });
    env.add_function("replace", minijinja::filters::replace);
}

fn is_nil(value: &Value) -> bool {
    value.is_none() || value.is_undefined()
}

/// What Go's `range` gives: keys or indexes, each with its value.
fn pairs(value: &Value) -> Result<Value, Error> {
    let pair = |key: Value, item: Value| Value::from(vec![key, item]);
    match value.kind() {
        ValueKind::None | ValueKind::Undefined => Ok(Vec::<Value>::new().into()),
        ValueKind::Map => minijinja::filters::items(value),
        ValueKind::Number => Err(super::value::error("to count, write `{% for i in range(n) %}`")),
        _ => Ok(value.try_iter()?.enumerate().map(|(at, item)| pair(at.into(), item)).collect()),
    }
}

/// An expression or a statement, taken apart.
struct Code<'a> {
    is_statement: bool,
    /// The delimiters, with their whitespace control.
    open: &'a str,
    close: &'a str,
    /// What is between them, with `"0"` in place of the first string, and so on.
    masked: String,
    strings: Vec<&'a str>,
}

impl<'a> Code<'a> {
    fn of(tag: Tag, piece: &'a str) -> Option<Self> {
        if matches!(tag, Tag::Text | Tag::Comment) {
            return None;
        }
        let inside = piece.get(2..piece.len().checked_sub(2)?)?;
        let after_open = inside.strip_prefix(['-', '+']).unwrap_or(inside);
        let body = after_open.strip_suffix(['-', '+']).unwrap_or(after_open);
        let start = 2 + inside.len() - after_open.len();
        let (mut masked, mut strings, mut done) = (String::new(), Vec::new(), 0);
        for string in regex!(STRING).find_iter(body) {
            masked += &format!("{}\"{}\"", &body[done..string.start()], strings.len());
            strings.push(string.as_str());
            done = string.end();
        }
        masked += &body[done..];
        let (open, close) = (&piece[..start], &piece[start + body.len()..]);
        Some(Self { is_statement: tag == Tag::Statement, open, close, masked, strings })
    }

    fn subject(&self) -> String {
        format!("{}{}", if self.is_statement { "%" } else { " " }, self.masked)
    }

    fn keyword(&self) -> &str {
        let code = self.masked.trim_start();
        code.split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap_or_default()
    }

    fn prints_nothing(&self) -> bool {
        self.is_statement && !matches!(self.keyword(), "include" | "call" | "endcall")
    }

    fn unmask(&self, code: &str) -> String {
        let restore = |found: &Captures| {
            let string = found[1].parse().ok().and_then(|at: usize| self.strings.get(at));
            string.map_or(&found[0], |string| string).to_owned()
        };
        regex!(r#""([0-9]+)""#).replace_all(code, restore).into_owned()
    }
}

/// Gives Jinja back as it is. An error comes with its line.
pub fn translate(template: &str) -> Result<Cow<'_, str>, (usize, Diagnostic)> {
    let pieces = pieces(template);
    let codes: Vec<_> = pieces.iter().map(|(tag, piece)| Code::of(*tag, piece)).collect();
    let subjects = || codes.iter().flatten().map(Code::subject);
    // Jinja may have a variable of that name.
    let uses_nil = subjects()
        .any(|code| regex!(r"[=!]=\s*nil\b|[^.]\bnil\s*[=!]=").is_match(&code))
        && !subjects().any(|code| regex!(r"^%\s*(set|with|for)\s+nil\b").is_match(&code));
    if !uses_nil && !subjects().any(|code| regex!(SIGNS).is_match(&code)) {
        return Ok(template.into());
    }
    let (mut blocks, mut line, mut parts) = (Blocks::default(), 1, Vec::new());
    for ((tag, piece), code) in pieces.iter().zip(&codes) {
        match code {
            Some(code) => {
                let text = blocks.tag(code, piece).map_err(|error| (line, error))?;
                // Whitespace control says by itself what becomes of the line.
                let plain = code.open.len() + code.close.len() == 4;
                let role = if plain && code.prints_nothing() { Role::Silent } else { Role::Prints };
                parts.push((role, Cow::Owned(text)));
            }
            None if *tag == Tag::Comment => parts.push((Role::Silent, Cow::Borrowed(*piece))),
            None if piece.starts_with("{%") => parts.push((Role::Prints, Cow::Borrowed(*piece))),
            None => parts.extend(piece.split_inclusive('\n').map(|text| (Role::Text, text.into()))),
        }
        line += piece.matches('\n').count();
    }
    Ok(without_statement_lines(&parts).into())
}

/// Explains a template that the engine refused, if it holds Go that the dialect leaves out.
pub fn beyond(template: &str) -> Option<(usize, Diagnostic)> {
    static PATTERNS: LazyLock<Vec<Regex>> =
        LazyLock::new(|| BEYOND.iter().map(|(text, ..)| pattern(&ascii(text))).collect());
    let mut line = 1;
    for (tag, piece) in pieces(template) {
        if let Some(subject) = Code::of(tag, piece).map(|code| code.subject())
            && let Some(index) = PATTERNS.iter().position(|one| one.is_match(&subject))
        {
            return Some((line, left_out(BEYOND[index].1, BEYOND[index].2)));
        }
        line += piece.matches('\n').count();
    }
    None
}

fn left_out(what: &str, jinja: &str) -> Diagnostic {
    Diagnostic::new(format!("{what} is not part of the Go-like dialect")).hint(jinja)
}

#[derive(PartialEq)]
enum Role {
    Text,
    Silent,
    Prints,
}

/// Drops the whitespace of lines that hold only statements. A comment keeps the line's end.
fn without_statement_lines(parts: &[(Role, Cow<str>)]) -> String {
    let mut out = String::new();
    for line in parts.split_inclusive(|(role, text)| *role == Role::Text && text.ends_with('\n')) {
        let silent = line.iter().any(|(role, _)| *role == Role::Silent)
            && line.iter().all(|(role, text)| *role == Role::Silent || text.trim().is_empty());
        for (role, text) in line {
            match role {
                Role::Text if silent && text.ends_with('\n') => out.push_str("{#\n#}"),
                Role::Text if silent => {}
                _ => out.push_str(text),
            }
        }
    }
    out
}

/// The blocks that are open, outermost first, and the variables that can be seen from there.
#[derive(Default)]
struct Blocks {
    open: Vec<String>,
    /// Each with how many blocks were open around it.
    variables: Vec<(String, usize)>,
}

impl Blocks {
    fn tag(&mut self, code: &Code, original: &str) -> Result<String, Diagnostic> {
        let (mut open, mut close) = (code.open.to_owned(), code.close.to_owned());
        let body = operators(&code.masked);
        let body = if code.is_statement {
            self.statement(code.keyword(), body.trim())?
        } else if let Some(found) = regex!(r#"^\s*render\s+("\d+")\s*$"#).captures(&code.masked) {
            // An include keeps the origin of each line.
            (open, close) = (open.replace("{{", "{%"), close.replace("}}", "%}"));
            format!("include {}", &found[1])
        } else {
            body.trim().to_owned()
        };
        let body = code.unmask(&body);
        let lost = original.matches('\n').count().saturating_sub(body.matches('\n').count());
        let leading =
            code.masked[..code.masked.len() - code.masked.trim_start().len()].matches('\n');
        let leading = leading.count().min(lost);
        Ok(format!("{open}{} {body} {}{close}", "\n".repeat(leading), "\n".repeat(lost - leading)))
    }

    fn statement(&mut self, keyword: &str, code: &str) -> Result<String, Diagnostic> {
        let rest = code.strip_prefix(keyword).unwrap_or(code).trim_start();
        if let Some(found) = regex!(r"(?s)^(var\s+)?(\w+)\s*(:?)=([^=].*)$").captures(code) {
            match found.get(1).is_some() || !found[3].is_empty() {
                true => self.declare(&found[2])?,
                false => self.assign(&found[2])?,
            }
            return Ok(format!("set {} ={}", &found[2], &found[4]));
        }
        match keyword {
            "end" => return self.end(rest),
            "for" => return self.each(rest),
            "else" | "elif" => {
                self.forget(self.open.len());
                if let Some(found) = regex!(r"(?s)^else\s+if\b(.*)$").captures(code) {
                    return Ok(format!("elif{}", &found[1]));
                }
            }
            "set" if rest.contains('=') => {
                let name = rest.split('=').next().unwrap_or_default().trim();
                self.variables.push((name.to_owned(), self.open.len()));
            }
            "if" | "macro" | "set" | "block" | "filter" | "with" | "call" | "autoescape" => {
                self.open.push(keyword.to_owned());
            }
            "raw" => {
                return Err(Diagnostic::new("`raw` is never closed").hint("write `{% endraw %}`"));
            }
            _ if keyword.starts_with("end") => drop(self.close()),
            _ => {}
        }
        Ok(code.to_owned())
    }

    fn each(&mut self, head: &str) -> Result<String, Diagnostic> {
        self.open.push("for".to_owned());
        if let Some(found) = regex!(r"(?s)^(\w+(?:\s*,\s*\w+)*)\s+in\b(.+)$").captures(head) {
            self.variables.push((found[1].to_owned(), self.open.len()));
            return Ok(match regex!(r"\s(if|recursive)\b").is_match(&found[2]) {
                true => format!("for {head}"),
                false => format!("for {} in __each({})", &found[1], &found[2]),
            });
        }
        let range = regex!(r"(?s)^(?:(\w+)\s*(?:,\s*(\w+)\s*)?:=\s*)?range\b(.+)$");
        let Some(found) = range.captures(head) else {
            return Err(left_out(
                "this kind of `for`",
                "write `{% for x in items %}…{% endfor %}`",
            ));
        };
        let [key, item] = [1, 2].map(|at| found.get(at).map_or("_", |name| name.as_str()));
        self.variables.extend([key, item].map(|name| (name.to_owned(), self.open.len())));
        Ok(format!("for {key}, {item} in __pairs({})", &found[3]))
    }

    fn end(&mut self, named: &str) -> Result<String, Diagnostic> {
        match self.close() {
            Some(block) if named.is_empty() || named == block => Ok(format!("end{block}")),
            Some(block) => Err(Diagnostic::new(format!("the block that ends here is `{block}`"))
                .hint(format!("write `{{% end{block} %}}`"))),
            None => Err(Diagnostic::new("this `end` has no block to close")
                .hint("remove it, or look for a missing `{% if … %}` or `{% for … %}`")),
        }
    }

    fn close(&mut self) -> Option<String> {
        self.forget(self.open.len().max(1));
        self.open.pop()
    }

    fn forget(&mut self, depth: usize) {
        while self.variables.pop_if(|(_, declared)| *declared >= depth).is_some() {}
    }

    /// Where `name` was declared, if Jinja's `set` would change it: only `if` has no scope.
    fn within_reach(&self, name: &str) -> Option<usize> {
        let scope = self.open.iter().rposition(|block| block != "if").map_or(0, |at| at + 1);
        let (_, depth) = self.variables.iter().rfind(|(known, _)| known == name)?;
        (*depth >= scope).then_some(*depth)
    }

    fn declare(&mut self, name: &str) -> Result<(), Diagnostic> {
        if name != "_" && self.within_reach(name).is_some_and(|depth| depth < self.open.len()) {
            let hint = format!("choose another name, or change it with `{{% set {name} = … %}}`");
            return Err(left_out("hiding a variable inside an `if`", &hint));
        }
        self.variables.push((name.to_owned(), self.open.len()));
        Ok(())
    }

    fn assign(&self, name: &str) -> Result<(), Diagnostic> {
        if name == "_" || self.within_reach(name).is_some() {
            return Ok(());
        }
        let hint = format!(
            "write `{{% set ns = namespace({name}=…) %}}` outside, `{{% set ns.{name} = … %}}` \
             here, and read `ns.{name}`"
        );
        Err(left_out("assignment to an outer variable", &hint))
    }
}

/// Rewrites what may stand anywhere in an expression.
fn operators(code: &str) -> String {
    let nil_first = regex!(r"(^|[^.])\bnil\s*([=!]=)\s*((?:\w|\.|\([^()]*\)|\[[^\[\]]*\])+)");
    let code = nil_first.replace_all(code, "${1}${3} ${2} nil");
    let operator = regex!(
        r#"\.\s*\w+|([=!])=\s*nil\b|!=|&&|\|\||!|\bnil\b|\b(render|render_glob)\s+("\d+")(?:\s+inherit_context\b)?"#
    );
    let jinja = |found: &Captures| match (&found[0], found.get(1), found.get(2)) {
        (_, Some(sign), _) if sign.as_str() == "=" => " is __nil".to_owned(),
        (_, Some(_), _) => " is not __nil".to_owned(),
        (_, _, Some(function)) => format!("{}({})", function.as_str(), &found[3]),
        ("&&", ..) => " and ".to_owned(),
        ("||", ..) => " or ".to_owned(),
        ("!", ..) => " not ".to_owned(),
        ("nil", ..) => "none".to_owned(),
        (other, ..) => other.to_owned(),
    };
    operator.replace_all(&code, jinja).into_owned()
}
