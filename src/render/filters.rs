//! Filters and tests that HAProxy templates need, beside Jinja's own. All are pure.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, LazyLock};

use base64::prelude::{BASE64_STANDARD, Engine};
use minijinja::value::Rest;
use minijinja::{Environment, Error, Value};
use parking_lot::Mutex;
use regex::{Regex, RegexBuilder};
use wildmatch::WildMatch;

use super::value::{self, error, record, text};
use crate::store::Path;
use crate::{hash, yaml};

type TextFilter = fn(&str) -> Result<String, String>;

const TEXT_FILTERS: &[(&str, TextFilter)] = &[
    ("b64encode", |text| Ok(BASE64_STANDARD.encode(text))),
    ("b64decode", b64decode),
    ("sha256", |text| Ok(hash::sha256([text]))),
    ("short_hash", |text| Ok(hash::short(text))),
    ("regex_escape", |text| Ok(regex::escape(text))),
    ("percent_encode", |text| Ok(crate::routes::percent_encode(text.as_bytes()))),
    ("log_format_escape", |text| Ok(text.replace('%', "%%"))),
    ("sample_arg_escape", sample_argument),
];

/// The names of all that [`register`] adds as filters.
pub fn names() -> impl Iterator<Item = &'static str> {
    let others = "dig sort_by group_by glob_match regex_search regex_replace regex_match \
                  tojson toyaml fromjson fromyaml";
    TEXT_FILTERS.iter().map(|(name, _)| *name).chain(others.split(' '))
}

pub fn register(env: &mut Environment) {
    for (name, filter) in TEXT_FILTERS {
        env.add_filter(*name, move |input: &Value| filter(&text(input)?).map_err(error));
    }
    env.add_filter("dig", dig);
    env.add_filter("sort_by", sort_by);
    env.add_filter("group_by", group_by);
    env.add_filter("glob_match", glob_match);
    env.add_filter("regex_search", regex_search);
    env.add_filter("regex_replace", |input: &Value, pattern: &Value, with: &Value| {
        Ok(regex(pattern)?.replace_all(&text(input)?, text(with)?).into_owned())
    });
    let matches = |input: &Value, pattern: &Value| Ok(regex(pattern)?.is_match(&text(input)?));
    env.add_filter("regex_match", matches);
    env.add_test("matching", matches);
    // Jinja's own `tojson` marks its result safe, which suits HTML only.
    env.add_filter("tojson", |input: &Value| Ok(json(input)?.to_string()));
    env.add_filter("toyaml", |input: &Value| {
        serde_saphyr::to_string(&json(input)?).map_err(|cause| error(cause.to_string()))
    });
    env.add_filter("fromjson", |input: &Value| {
        value::parse_json(&text(input)?).map_err(|cause| error(format!("invalid JSON: {cause}")))
    });
    env.add_filter("fromyaml", |input: &Value| {
        let documents = yaml::File::new("", text(input)?).documents();
        Ok(value::from_rust(&documents.map_err(|cause| error(cause.message))?.first()))
    });
}

pub fn json(input: &Value) -> Result<serde_json::Value, Error> {
    value::to_rust(input)
}

fn b64decode(text: &str) -> Result<String, String> {
    let bytes = BASE64_STANDARD.decode(text.replace(char::is_whitespace, ""));
    String::from_utf8(bytes.map_err(|_| "the value is not base64")?)
        .map_err(|_| "the decoded value is not UTF-8 text".into())
}

/// Quotes an argument of a sample fetch or converter, which HAProxy unquotes a second time.
fn sample_argument(text: &str) -> Result<String, String> {
    Ok(format!("'{}'", text.replace('\'', r"'\''")))
}

/// Follows keys and indexes, and gives undefined as soon as one is missing.
fn dig(input: &Value, steps: Rest<Value>) -> Value {
    let found = steps.iter().try_fold(input.clone(), |value, step| value.get_item(step).ok());
    found.filter(|value| !value.is_none()).unwrap_or_default()
}

fn at(item: &Value, path: &str) -> Result<Value, Error> {
    let path: Path =
        path.parse().map_err(|cause: crate::diagnostic::Diagnostic| error(cause.brief()))?;
    Ok(value::from_rust(&path.select(&json(item)?).first()))
}

/// Sorts by several paths; one that ends with `:desc` sorts downwards.
fn sort_by(items: &Value, paths: Rest<Value>) -> Result<Value, Error> {
    sort_observed(items, &paths, |_, _, _, _| {})
}

/// `sort_by`, telling `observe` each comparison's path, values and result.
pub fn sort_observed(
    items: &Value,
    paths: &[Value],
    observe: impl Fn(&str, &Value, &Value, Ordering),
) -> Result<Value, Error> {
    let mut items: Vec<_> = items.try_iter()?.collect();
    let paths = paths.iter().flat_map(|path| match path.as_str() {
        Some(_) => vec![path.clone()],
        None => path.try_iter().into_iter().flatten().collect(),
    });
    for path in paths.collect::<Vec<_>>().iter().rev() {
        let written = text(path)?;
        let (path, descending) =
            written.strip_suffix(":desc").map_or((&*written, false), |p| (p, true));
        let keyed = items.into_iter().map(|item| Ok((at(&item, path)?, item)));
        let mut keyed = keyed.collect::<Result<Vec<_>, Error>>()?;
        keyed.sort_by(|(a, _), (b, _)| {
            let order = if descending { b.cmp(a) } else { a.cmp(b) };
            observe(&written, a, b, order);
            order
        });
        items = keyed.into_iter().map(|(_, item)| item).collect();
    }
    Ok(items.into())
}

fn group_by(items: &Value, path: &Value) -> Result<Value, Error> {
    let mut groups: BTreeMap<Value, Vec<Value>> = BTreeMap::new();
    for item in items.try_iter()? {
        groups.entry(at(&item, &text(path)?)?).or_default().push(item);
    }
    Ok(record(groups.into_iter().map(|(key, members)| (key, members.into()))))
}

/// Whether a string matches, or those strings of a list that do.
fn glob_match(input: &Value, pattern: &Value) -> Result<Value, Error> {
    let pattern = WildMatch::new(&text(pattern)?);
    let matches = |input: &Value| text(input).is_ok_and(|text| pattern.matches(&text));
    Ok(match input.as_str() {
        Some(_) => matches(input).into(),
        None => input.try_iter()?.filter(matches).collect(),
    })
}

/// The first match followed by its groups, or none.
fn regex_search(input: &Value, pattern: &Value) -> Result<Option<Value>, Error> {
    let input = text(input)?;
    let found = regex(pattern)?.captures(&input);
    Ok(found.map(|groups| groups.iter().map(|group| group.map(|group| group.as_str())).collect()))
}

fn regex(pattern: &Value) -> Result<Arc<Regex>, Error> {
    const KEPT: usize = 128;
    static COMPILED: LazyLock<Mutex<HashMap<String, Arc<Regex>>>> = LazyLock::new(Mutex::default);
    let pattern: Cow<str> = text(pattern)?;
    if let Some(regex) = COMPILED.lock().get(&*pattern) {
        return Ok(regex.clone());
    }
    let built = RegexBuilder::new(&pattern).size_limit(1 << 20).build();
    let regex = Arc::new(built.map_err(|cause| error(cause.to_string()))?);
    let mut compiled = COMPILED.lock();
    if compiled.len() >= KEPT {
        compiled.clear();
    }
    compiled.insert(pattern.into_owned(), regex.clone());
    Ok(regex)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_filter_does_what_the_manual_says() {
        let mut env = Environment::new();
        register(&mut env);
        let rows =
            "[{'n': 'b', 'w': {'v': 1}}, {'n': 'a', 'w': {'v': 1}}, {'n': 'c', 'w': {'v': 2}}]";
        let cases = [
            ("'hi' | b64encode | b64decode", "hi"),
            ("'' | short_hash", "e3b0c44298fc1c14"),
            ("'a.b' | regex_escape", r"a\.b"),
            ("'/a b' | percent_encode", "/a%20b"),
            ("'5%[src]' | log_format_escape", "5%%[src]"),
            ("\"a,'b\" | sample_arg_escape", r"'a,'\''b'"),
            ("{'a': [{'b': 1}]} | dig('a', 0, 'b')", "1"),
            ("{} | dig('a', 'b') | default('none')", "none"),
            ("ROWS | sort_by('w.v:desc', 'n') | map(attribute='n') | join", "cab"),
            ("(ROWS | group_by('w.v'))[1] | length", "2"),
            ("['a-1', 'b-1'] | glob_match('a-*') | join", "a-1"),
            ("('ab12' | regex_search('([a-z]+)([0-9]+)'))[2]", "12"),
            ("'a.b' | regex_replace('[.](.)', '_${1}')", "a_b"),
            ("'yes' if 'abc' is matching('^a')", "yes"),
            (
                "{'b': [1, true], 'a': none} | toyaml | fromyaml | tojson",
                r#"{"a":null,"b":[1,true]}"#,
            ),
            ("('{\"a\": 1}' | fromjson).a", "1"),
        ];
        for (expression, expected) in cases {
            let template = format!("{{{{ {} }}}}", expression.replace("ROWS", rows));
            assert_eq!(env.render_str(&template, ()).unwrap(), expected, "{expression}");
        }
    }
}
