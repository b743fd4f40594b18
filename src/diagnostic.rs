//! A message about bad input: the place, the cause and the cure. It prints without secrets.

use std::fmt;
use std::sync::Arc;

use crate::secret::{hide, hide_in_source};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    pub place: Option<Place>,
    pub message: String,
    pub hint: Option<Box<str>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    pub file: Arc<str>,
    pub line: Option<usize>,
    /// The template that the line belongs to.
    pub template: Option<Box<str>>,
    /// The text of that line. Left out where it could be a secret.
    pub excerpt: Option<Box<str>>,
}

impl Place {
    pub fn file(file: impl Into<Arc<str>>) -> Self {
        Self { file: file.into(), line: None, template: None, excerpt: None }
    }
}

impl Diagnostic {
    pub fn new(message: impl Into<String>) -> Self {
        Self { place: None, message: message.into(), hint: None }
    }

    pub fn at(self, place: Place) -> Self {
        Self { place: Some(place), ..self }
    }

    pub fn hint(self, hint: impl Into<String>) -> Self {
        Self { hint: Some(hint.into().into()), ..self }
    }

    /// Hints at the nearest of the valid names, or lists them when none is near.
    pub fn suggest<'a>(self, wrong: &str, valid: impl IntoIterator<Item = &'a str>) -> Self {
        self.hint(suggestion(wrong, valid))
    }

    /// The same on one line, for logs, Events and conditions.
    pub fn brief(&self) -> String {
        let place = self.place.as_ref().map(|place| format!("{place}: ")).unwrap_or_default();
        let hint = self.hint.as_ref().map(|hint| format!(" ({hint})")).unwrap_or_default();
        format!("{place}{}{hint}", hide(&self.message))
    }
}

/// The valid name that `wrong` is most likely a slip for.
pub fn nearest<'a>(wrong: &str, valid: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let lower = wrong.to_lowercase();
    let distance = |name: &&str| strsim::damerau_levenshtein(&lower, &name.to_lowercase());
    valid.into_iter().min_by_key(distance).filter(|name| distance(name) <= (wrong.len() / 3).max(2))
}

pub fn suggestion<'a>(wrong: &str, valid: impl IntoIterator<Item = &'a str>) -> String {
    let valid: Vec<_> = valid.into_iter().collect();
    match nearest(wrong, valid.iter().copied()) {
        Some(name) => format!("did you mean `{name}`?"),
        None if valid.is_empty() => "none is defined".to_owned(),
        None => format!("the choices are: {}", valid.join(", ")),
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.file)?;
        self.line.iter().try_for_each(|line| write!(f, ":{line}"))?;
        self.template.iter().try_for_each(|template| write!(f, ": in {template}"))
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(place) = &self.place {
            write!(f, "{place}: ")?;
        }
        f.write_str(&hide(&self.message))?;
        if let Some(Place { line: Some(line), excerpt: Some(excerpt), .. }) = &self.place {
            let shown: String = hide_in_source(excerpt.trim()).chars().take(160).collect();
            write!(f, "\n{line:>6} | {shown}")?;
        }
        match &self.hint {
            Some(hint) => write!(f, "\n  hint: {hint}"),
            None => Ok(()),
        }
    }
}

impl std::error::Error for Diagnostic {}
