use proptest::prelude::*;

use super::*;
use crate::config::Config;
use crate::haproxy::Version;
use crate::haproxy::testing::seeded;
use crate::identity::Identity;
use crate::render::{Host, Program, Renderer};

static IDENTITY: LazyLock<Identity> = LazyLock::new(|| Identity::generate().unwrap());

/// Renders a general file, where no blank line is dropped afterwards. It starts on line 9.
fn render(template: &str) -> Result<String, Diagnostic> {
    let spec = format!(
        "haproxyConfig: {{template: global}}\n\
         templatingSettings: {{extraContext: {{xs: [a, b], m: {{k: v}}, empty: null}}}}\n\
         templateSnippets: {{s-1: {{template: one}}, s-2: {{template: two}}}}\n\
         files:\n  f:\n    template: |-\n      {}\n",
        template.replace('$', "extraContext.").replace('\n', "\n      ")
    );
    let identity = IDENTITY.clone();
    let host = Host { version: Version::LATEST, local: false, from_manifests: true, identity };
    let program = Program::compile(Config::parse(&spec)?, host)?;
    let path = program.path("f", crate::bundle::Kind::File);
    Ok(Renderer::new(program).render().unwrap().text(&path).unwrap())
}

#[test]
fn the_subset_means_what_it_does_in_go() {
    for (template, expected) in [
        ("{% for _, x := range $xs %}{{ x }}{% end %}", "ab"),
        ("{% for i, x := range $xs %}{{ i }}{{ x }}{% end for %}", "0a1b"),
        ("{% for k, v := range $m %}{{ k }}={{ v }}{% end %}", "k=v"),
        ("{% for i := range $xs %}{{ i }}{% end %}{% for x in $xs %}{{ x }}{% end %}", "01ab"),
        ("{% for _, x := range $gone %}x{% end %}{% for x in $empty %}x{% end %}.", "."),
        (
            "{% var a = 1 %}{% b := a + 1 %}{% if b > 1 %}{% a = 5 %}{% end if %}{{ a }}{{ b }}",
            "52",
        ),
        ("{{ $gone != nil }} {{ $empty != nil }} {{ nil != $m }}", "false false true"),
        ("{% if !true || false %}a{% else if true && !$gone %}b{% else %}c{% end %}", "b"),
        ("{{ len($xs) }}{{ len($gone) }}{{ replace('a.b', '.', '_') }}", "20a_b"),
        ("{{ render \"s-2\" }} {{- render_glob \"s-*\" }}", "twoonetwo"),
        ("a\n  {% for _, x := range $xs %} {# why #}\n  {{ x }}\n  {% end %}\nz", "a\n  a\n  b\nz"),
        ("a\n{%- for _, x := range $xs %}\n{{ x }}\n{%- end %}\nz", "a\na\nb\nz"),
        (
            "{% x := '!a&&nil' %}{{ x }}{# {% end %} #}{% raw %}{% end %}{% endraw %}",
            "!a&&nil{% end %}",
        ),
    ] {
        assert_eq!(render(template).unwrap(), expected, "{template}");
    }
}

#[test]
fn the_rest_is_refused_at_its_line_with_the_jinja_form() {
    for (template, jinja) in [
        ("{% for _, x := range $xs %}{% n = x %}{% end %}", "namespace(n="),
        ("{% if n %}{% n := 2 %}{% end %}", "set n"),
        ("{% switch n %}{% case 1 %}{% end %}", "elif"),
        ("{% f := func(a int) int { return a } %}", "macro"),
        ("{% macro M(a string) %}{% end %}", "macro name(a, b)"),
        ("{% for i := 0; i < 3; i++ %}{% end %}", "range(10)"),
        ("{{ n.(string) }}", "is string"),
        ("{% x := []string{\"a\"} %}", "[1, 2]"),
        ("{% v, ok := $m[\"k\"] %}", "is defined"),
        ("{% n++ %}", "loop.index"),
        ("{%% a := 1 %%}", "own tag"),
        ("{% if n %}{% end for %}", "endif"),
    ] {
        let error = render(&format!("{{% var n = 1 %}}\n{template}")).unwrap_err();
        assert_eq!(error.place.as_ref().unwrap().line, Some(10), "{error}");
        assert!(error.hint.as_ref().is_some_and(|hint| hint.contains(jinja)), "{error}");
    }
}

#[test]
fn jinja_is_left_alone() {
    let jinja = "{% set nil = 1 %}\n{% if a != nil %} && {{ '!' }}{# x := 1 #}\n{% endif %}\n";
    assert!(matches!(translate(jinja), Ok(Cow::Borrowed(_))));
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn any_input_keeps_its_lines(
        template in r#"(\{[%{#]-?( |\n|end|if |else |for |_, x|:=|=|range |var |x|nil|!|!=|&&|"a\n"|"1"|'|é|render |\(|raw|%|-){0,6}[%}#]\}|\n| |é|\{){0,8}"#
    ) {
        beyond(&template);
        if let Ok(jinja) = translate(&template) {
            prop_assert_eq!(jinja.matches('\n').count(), template.matches('\n').count());
        }
    }
}
