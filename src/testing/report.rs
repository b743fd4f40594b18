//! Results as text: for people, for scripts and for CI.

use std::fmt::{self, Write};

use super::results::{AssertionResult, Results, TestResult, TracedCall};
use crate::bundle::CONFIG;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Format {
    Summary,
    Json,
    Yaml,
    Junit,
}

impl Results {
    /// With `verbose`, a summary shows the start of each target that an assertion failed on.
    pub fn report(&self, format: Format, verbose: bool) -> anyhow::Result<String> {
        let mut out = String::new();
        match format {
            Format::Summary => summary(&mut out, self, verbose)?,
            Format::Json => out = serde_json::to_string_pretty(self)? + "\n",
            Format::Yaml => out = serde_saphyr::to_string(self)?,
            Format::Junit => junit(&mut out, self)?,
        }
        Ok(out)
    }
}

fn summary(out: &mut String, results: &Results, verbose: bool) -> fmt::Result {
    for test in &results.test_results {
        if let Some(reason) = &test.skip_reason {
            writeln!(out, "- {} (skipped: {reason})\n", test.test_name)?;
            continue;
        }
        let seconds = test.duration.0.as_secs_f64();
        writeln!(out, "{} {} ({seconds:.3}s)", mark(test.passed), test.test_name)?;
        if let Some(error) = &test.render_error {
            writeln!(out, "  ✗ Rendering failed")?;
            indented(out, 4, &format!("Error: {error}"))?;
        }
        test.assertions.iter().try_for_each(|one| assertion(out, one, verbose))?;
        writeln!(out)?;
    }
    let Results { passed_tests, failed_tests, skipped_tests, total_tests, .. } = results;
    write!(out, "Tests: {passed_tests} passed, {failed_tests} failed, ")?;
    if *skipped_tests > 0 {
        write!(out, "{skipped_tests} skipped, ")?;
    }
    writeln!(out, "{total_tests} total ({:.3}s)", results.duration.0.as_secs_f64())?;
    let mut assertions = results.test_results.iter().flat_map(|test| &test.assertions);
    if !verbose && assertions.any(|one| one.target_preview.is_some()) {
        writeln!(out, "Hint: --verbose shows the start of each target, --dump-rendered all of it")?;
    }
    results.test_results.iter().try_for_each(|test| details(out, test))
}

fn assertion(out: &mut String, result: &AssertionResult, verbose: bool) -> fmt::Result {
    writeln!(out, "  {} {}", mark(result.passed), result.title())?;
    let Some(error) = &result.error else { return Ok(()) };
    indented(out, 4, &format!("Error: {error}\nAsserted at {}", result.field.place()))?;
    if let Some(preview) = result.target_preview.as_ref().filter(|_| verbose) {
        writeln!(out, "    Content preview:")?;
        indented(out, 6, preview)?;
    }
    Ok(())
}

/// What the debugging flags asked for.
fn details(out: &mut String, test: &TestResult) -> fmt::Result {
    let heading =
        |out: &mut String, title: &str| writeln!(out, "\n==> {}: {title} <==", test.test_name);
    if let Some(text) = &test.rendered_config {
        heading(out, CONFIG)?;
        indented(out, 0, text)?;
    }
    for (prefix, files) in [
        ("map", &test.rendered_maps),
        ("file", &test.rendered_files),
        ("cert", &test.rendered_certs),
    ] {
        for (name, text) in files {
            heading(out, &format!("{prefix}:{name}"))?;
            indented(out, 0, text)?;
        }
    }
    if !test.template_trace.is_empty() {
        heading(out, "template trace")?;
        call_tree(out, &test.template_trace)?;
    }
    if !test.include_stats.is_empty() {
        heading(out, "include profile")?;
        writeln!(out, "{:>12} {:>12} {:>6}  name", "total", "max", "count")?;
        for one in &test.include_stats {
            writeln!(out, "{:>12} {:>12} {:>6}  {}", one.total, one.max, one.count, one.name)?;
        }
    }
    if !test.filter_trace.is_empty() {
        heading(out, "filters")?;
        indented(out, 0, &test.filter_trace.join("\n"))?;
    }
    Ok(())
}

fn call_tree(out: &mut String, mut calls: &[TracedCall]) -> fmt::Result {
    while let [TracedCall { name, depth, duration }, rest @ ..] = calls {
        let inner;
        (inner, calls) = rest.split_at(rest.iter().take_while(|one| one.depth > *depth).count());
        indented(out, depth * 2, &format!("Rendering: {name}"))?;
        call_tree(out, inner)?;
        indented(out, depth * 2, &format!("Completed: {name} ({duration})"))?;
    }
    Ok(())
}

fn mark(passed: bool) -> char {
    if passed { '✓' } else { '✗' }
}

fn indented(out: &mut String, width: usize, text: &str) -> fmt::Result {
    text.lines().try_for_each(|line| writeln!(out, "{:width$}{line}", ""))
}

fn junit(out: &mut String, results: &Results) -> fmt::Result {
    let counts = format!(
        r#"tests="{}" failures="{}" errors="0" skipped="{}" time="{:.3}""#,
        results.total_tests,
        results.failed_tests,
        results.skipped_tests,
        results.duration.0.as_secs_f64()
    );
    writeln!(out, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
    writeln!(out, "<testsuites>\n  <testsuite name=\"validationTests\" {counts}>")?;
    for test in &results.test_results {
        let (name, time) = (xml(&test.test_name), test.duration.0.as_secs_f64());
        writeln!(out, r#"    <testcase name="{name}" classname="bowline" time="{time:.3}">"#)?;
        if let Some(reason) = &test.skip_reason {
            writeln!(out, r#"      <skipped message="{}"/>"#, xml(reason))?;
        }
        if test.failed() {
            let text = test.failures().map(|one| one.brief()).collect::<Vec<_>>().join("\n");
            let message = xml(text.lines().next().unwrap_or_default());
            writeln!(out, r#"      <failure message="{message}">{}</failure>"#, xml(&text))?;
        }
        let mut printed = String::new();
        details(&mut printed, test)?;
        if !printed.is_empty() {
            writeln!(out, "      <system-out>{}</system-out>", xml(&printed))?;
        }
        writeln!(out, "    </testcase>")?;
    }
    writeln!(out, "  </testsuite>\n</testsuites>")
}

fn xml(text: &str) -> String {
    // XML has no way to write these, even escaped.
    let forbidden =
        |c| matches!(c, '\0'..='\x1f' | '\u{fffe}' | '\u{ffff}') && !"\t\n\r".contains(c);
    let text = text.replace(forbidden, "\u{fffd}").replace('&', "&amp;");
    text.replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}
